//! Triage of plain agents: the outage loop, the gate on restarts, and the process and external runners.

use crate::support::*;

const PROCESS: &str = "[agents.a]\ncommand = ['beater']\nrunner = 'process'\n";

/// A test tightens the thresholds only once the agent has failed, so a slow machine cannot fail it.
fn agent(keys: &str) -> String {
    format!("{PROCESS}{keys}")
}

#[test]
fn row_01_a_killed_agent_is_started_and_each_sender_is_told_once() {
    let world = World::with(PROCESS);
    let first = world.start();
    world.write("mute", "");
    kill(first);
    assert_eq!(world.decision()["reason"], "it was killed by signal 9");
    for endpoint in ["1", "2", "1"] {
        world.run(&format!("degraded-flag gate a --channel chat --endpoint {endpoint}")).exits(1);
    }
    assert_eq!((world.tick(), world.is_degraded("a")), ("nothing".into(), true));
    world.ok("notify-channels").quietly();
    assert!(world.sent("chat").is_empty());

    world.remove("mute");
    world.recover("a");
    (0..2).for_each(|_| world.ok("notify-channels").quietly());
    let mut told: Vec<_> = world
        .sent("chat")
        .into_iter()
        .map(|sent| [sent.endpoint, sent.kind, sent.agent, sent.text].join(" "))
        .collect();
    told.sort();
    assert_eq!(told, ["1 recovery_notice a The assistant is back.", "2 recovery_notice a The assistant is back."]);
    assert_eq!((world.alerts(), world.pids("a").len()), (vec!["restarted".to_owned()], 2));
    world.ok("boot-triage").quietly();
}

#[test]
fn row_02_a_hung_agent_is_restarted_after_the_timeout_and_not_before() {
    let world = World::with(PROCESS);
    let first = world.start();
    world.hang("a");
    let last_beat = world.json("state/agents/a/ack.json")["watchchain"]["beat"]["wall"].as_f64().unwrap();
    world.configure(&agent("timeout = 2"));
    world.tick_until("restart", &["nothing"]);
    assert!(world.events("restart")[0]["epoch"].as_f64().unwrap() - last_beat >= 2.0);
    assert!(!is_running(first));
}

#[test]
fn row_03_everything_of_the_agents_is_ended_and_nothing_else() {
    let world = World::with("[agents.a]\ncommand = ['stubborn']\nrunner = 'process'\nstop_grace = '0.3s'");
    // Python, because an orphan is known by its environment, and macOS hides that of sleep and sh.
    let python = world::program("python3");
    let apart = format!("{} -c 'import os, time; os.setsid(); time.sleep(600)'", python.display());
    world.script("stubborn", &format!("trap '' TERM\n{apart} & echo $! >> kin\n({apart} & echo $! >> kin)\nenv -i HOME=\"$HOME\" sleep 600 & echo $! >> kin\nexec beater"));
    let stranger = world.spawn("sleep 600");
    let mut family = vec![world.start()];
    family.extend(world.lines("kin").iter().map(|pid| pid.parse::<u32>().unwrap()));
    assert!(family.len() == 4 && family.iter().all(|&pid| is_running(pid)));
    world.ok("watchchain restart a --now");
    assert!(family.iter().all(|&pid| !is_running(pid)));
    assert!(is_running(stranger.0.id()));
}

#[test]
fn row_04_an_agent_that_always_dies_gets_growing_backoff_then_one_alert() {
    let world = World::with(&agent("backoff = '0.5s'"));
    world.write("die", "");
    world.tick_until("give_up", &["start", "wait", "nothing"]);
    let history = world.json("state/agents/a/health.json");
    let restarts: Vec<f64> =
        history["restarts"].as_array().unwrap().iter().map(|at| at["awake"].as_f64().unwrap()).collect();
    assert!(matches!(restarts[..], [one, two, three] if two - one >= 0.5 && three - two >= 1.0), "{restarts:?}");
    (0..3).for_each(|_| assert_eq!(world.tick(), "give_up"));
    assert_eq!((world.alerts(), world.pids("a").len()), (vec!["gave_up".to_owned()], 4));

    world.remove("die");
    world.ok("watchchain resume a");
    world.start();
    assert_eq!(world.alerts(), ["gave_up", "all_clear"]);
}

#[test]
fn row_04_an_agent_that_always_hangs_is_given_up_on_and_tried_again_later() {
    let keys = "timeout = '0.3s'\nbackoff = 0\nrestart_window = '0.1s'\n";
    let world = World::with(&agent(keys));
    world.beat_ago("a", 5.0);
    world.write("mute", "");
    world.tick_until("give_up", &["start", "restart", "nothing"]);
    assert_eq!((world.events("restart").len(), world.alerts()), (3, vec!["gave_up".to_owned()]));
    world.configure(&agent(&format!("{keys}retry_after = '0.1s'")));
    assert!(world.tick_until("restart", &["give_up"])["reason"].as_str().unwrap().ends_with("one new try"));
}

#[test]
fn row_05_a_beat_does_not_refill_the_budget() {
    let world =
        World::with("[agents.a]\ncommand = 'hb-ack; echo $$ >> pids-a; exit 1'\nrunner = 'process'\nbackoff = 0");
    world.tick_until("give_up", &["start", "nothing"]);
    assert_eq!((world.tick(), world.pids("a").len()), ("give_up".into(), 4));
}

#[test]
fn row_06_a_slow_start_is_left_alone_and_an_old_ack_is_no_recovery() {
    let world = World::with(&agent("timeout = '0.1s'\nstart_grace = '1h'"));
    world.ok("hb-ack a");
    world.write("mute", "");
    assert_eq!(world.tick(), "start");
    until("the timeout to pass", || {
        let decision = world.decision();
        assert_eq!(decision["action"], "nothing");
        decision["age_secs"] != 0
    });
    assert!(world.is_degraded("a"));
}

#[test]
fn row_07_a_lease_holds_until_it_or_max_busy_ends() {
    for ending in ["lease", "max_busy", "command"] {
        let world = World::with(PROCESS);
        world.start();
        world.hang("a");
        let task = world.spawn(if ending == "command" { "hb-ack a -- sleep 600" } else { "hb-ack a --busy-for 1h" });
        until("the lease", || world.read("state/agents/a/busy.json").contains("leases"));
        world.ok("hb-ack a");
        world.beat_ago("a", 0.0);
        world.configure(&agent("timeout = '0.2s'"));
        until("the timeout to pass", || world.tick_until("nothing", &[])["age_secs"] != 0);
        world.ok("tripwire-check --max-age 0.1s");
        match ending {
            "lease" => world.ok("hb-ack a --busy-for 0").quietly(),
            "max_busy" => world.configure(&agent("timeout = '0.2s'\nmax_busy = '0.5s'")),
            _ => drop(task),
        }
        world.tick_until("restart", &["nothing"]);
    }
}

#[test]
fn row_12_a_pid_that_has_passed_to_another_process_is_never_signalled() {
    let world = World::with(PROCESS);
    kill(world.start());
    until("the keeper to finish", || !world.json("state/agents/a/run.json")["exit"].is_null());
    let stranger = world.spawn("sleep 600");
    world.edit("state/agents/a/run.json", |run| {
        (run["process"]["pid"], run["process"]["start"]) = (stranger.0.id().into(), 1.into())
    });
    assert_eq!(world.tick(), "start");
    assert!(is_running(stranger.0.id()));
}

#[test]
fn row_13_an_orphan_that_goes_on_acking_hides_no_death_and_clears_no_flag() {
    let world = World::with(
        "[agents.a]\ncommand = 'echo $$ >> pids-a; [ -e mute ] || (echo \"$HB_RUN\" > run; HB_AGENT=a exec orphan) & exec sleep 600'\nrunner = 'process'",
    );
    // Under Python, because macOS hides the environment of sh.
    let python = world::program("python3");
    world.script("orphan", &format!("exec {} -c 'import subprocess; subprocess.run(\"beater\")'", python.display()));
    world.start();
    let [agent, helper] = world.pids("a")[..] else { panic!("an agent and its helper") };
    kill(agent);
    world.write("mute", "");
    assert_eq!(world.tick(), "start");
    assert!(!is_running(helper));
    assert!(world.command("hb-ack a").env("HB_RUN", world.read("run").trim()).status().unwrap().success());
    assert_eq!((world.tick(), world.is_degraded("a")), ("nothing".into(), true));
}

#[test]
fn row_14_racing_and_killed_triages_leave_exactly_one_copy() {
    let mut dice = Dice::new(14);
    for runner in ["process", "tmux"] {
        let world = World::with(&format!(
            "[agents.a]\ncommand = ['beater']\nrunner = '{runner}'\nbackoff = 0\nmax_restarts = 999\nrestart_at_once = false"
        ));
        let copies = || world.pids("a").into_iter().filter(|&pid| is_running(pid)).count();
        world.race((0..20).map(|_| "boot-triage".to_owned())).into_iter().for_each(|ran| drop(ran.exits(0)));
        world.recover("a");
        assert_eq!(world.pids("a").len(), 1);
        for _ in 0..12 {
            kill(world.pid("a"));
            let victim = world.spawn("boot-triage");
            std::thread::sleep(std::time::Duration::from_micros(dice.below(90_000)));
            drop(victim);
            until("a copy", || !world.tick().is_empty() && !world.is_degraded("a") && is_running(world.pid("a")));
            assert_eq!(copies(), 1);
        }
    }
}

#[test]
fn row_14_a_triage_killed_while_the_agent_ignores_its_term_leaves_no_second_copy() {
    let config = "[agents.a]\ncommand = 'trap \"touch termed\" TERM; . beater'\nrunner = 'process'\n";
    let world = World::with(&format!("{config}stop_grace = '1h'"));
    let first = world.start();
    world.ok("watchchain restart a");
    let triage = world.spawn("boot-triage");
    until("the TERM", || world.has("termed"));
    drop(triage);
    world.configure(&format!("{config}stop_grace = 0"));
    assert_eq!((world.tick(), is_running(first)), ("restart".into(), false));
}

#[test]
fn a_marker_keeps_others_out_until_its_owner_dies_or_its_time_is_up() {
    let world = World::with("[agents.a]");
    let skipped = || world.ok("boot-triage --json").json() == json!({"agents": [], "skipped": true});
    let owner = world.spawn("sleep 600");
    world.write("state/.boot-running", json!({"pid": owner.0.id()}).to_string());
    assert!(skipped());
    drop(owner);
    assert!(!skipped());
    world.write("state/.boot-running", "");
    assert!(skipped());
    let mut named = world.spawn("boot-triage a");
    assert!(skipped() && named.0.try_wait().unwrap().is_none(), "a named triage waits its turn");
    world.configure("boot_ttl = '0.2s'\n[agents.a]");
    until("the TTL", || !skipped());
    assert!(named.0.wait().unwrap().success());
}

#[test]
fn a_slow_agent_delays_no_other() {
    let slow: String = (0..6)
        .map(|n| {
            format!(
                "[agents.{n}]\nalive_command = 'until [ -e pids-a ]; do sleep 0.05; done'\ncommand_timeout = '1h'\n"
            )
        })
        .collect();
    let world = World::with(&format!("{slow}{PROCESS}"));
    let mut tick = world.spawn("boot-triage");
    until("the tick", || tick.0.try_wait().unwrap().is_some());
    assert_eq!(world.pids("a").len(), 1);
}

#[test]
fn a_command_that_cannot_run_is_one_alert_with_the_cause() {
    for (command, cause) in [
        ("['no-such-agent']", "no-such-agent: it is not found on the PATH"),
        ("'no-such-agent --flag'", "no-such-agent: "),
        ("['beater']\ncwd = 'nowhere'", "nowhere does not exist"),
    ] {
        let world = World::with(&format!("[agents.a]\nrunner = 'process'\nbackoff = '1h'\ncommand = {command}"));
        world.tick_until("wait", &["start", "nothing"]);
        assert_eq!(world.alerts(), ["alarm"]);
        assert!(world.sent("ops")[0].text.contains(cause), "{:?}", world.sent("ops"));
    }
}

#[test]
fn an_external_agent_goes_by_its_alive_command_and_a_failed_look_restarts_nothing() {
    let keys = "[agents.a]\nstart_command = 'echo start >> calls'\nstop_command = 'echo stop >> calls'\nalive_command = '. ./alive'\nbackoff = 0\n";
    let world = World::with(&format!("{keys}command_timeout = 1"));
    world.ok("hb-ack a");
    for blind in ["exit 127", "exit 126", "kill -9 $$", "sleep 600"] {
        world.write("alive", blind);
        assert!(world.tick_until("nothing", &[])["reason"].as_str().unwrap().starts_with("could not look"), "{blind}");
    }
    assert!(!world.is_degraded("a") && !world.has("calls"));
    world.configure(keys);
    world.write("alive", "exit 3");
    assert_eq!(world.tick(), "start");
    world.write("alive", "exit 0");
    world.configure(&format!("{keys}timeout = '0.2s'"));
    world.tick_until("restart", &["nothing"]);
    assert_eq!(world.lines("calls"), ["start", "stop", "start"]);
}

#[test]
fn each_policy_answers_silence_in_its_own_way() {
    for (policy, stale, silent) in
        [("escalate", "nothing", "wake"), ("restart", "nudge", "restart"), ("alert", "nothing", "alert")]
    {
        let world = World::with(&format!(
            "[agents.a]\npolicy = '{policy}'\nstart_command = 'true'\nnudge_command = 'cat >> heard'"
        ));
        world.beat_ago("a", 400.0);
        assert_eq!([world.tick(), world.tick()], [stale, "nothing"]);
        assert_eq!((world.is_degraded("a"), world.read("heard").contains("hb-ack")), (false, policy == "restart"));
        world.beat_ago("a", 1000.0);
        assert_eq!((world.tick(), world.is_degraded("a")), (silent.into(), true));
        world.ok("hb-ack a");
        assert_eq!((world.tick(), world.is_degraded("a")), ("nothing".into(), false));
    }
}

#[test]
fn work_in_the_inbox_is_announced_once_until_it_changes() {
    let world = World::with(
        "[agents.a]\nnudge_command = 'cat >> heard'\ninbox = 'mail'\nstale_after = '0.01s'\ntimeout = '1h'",
    );
    world.beat_ago("a", 10.0);
    std::fs::create_dir_all(world.path("mail/new")).unwrap();
    assert_eq!(world.tick(), "nothing");
    world.write("mail/new/1", "");
    assert_eq!([world.tick(), world.tick(), world.tick()], ["nudge", "nothing", "nothing"]);
    world.write("mail/new/2", "");
    world.tick_until("nudge", &["nothing"]);
    assert_eq!(world.lines("heard").len(), 2);
}

#[test]
fn an_agent_that_never_beats_is_a_set_up_fault_and_is_not_restarted() {
    let world = World::with(&agent("timeout = '0.3s'"));
    world.write("mute", "");
    world.tick_until("alert", &["start", "nothing"]);
    assert_eq!(
        (world.tick(), world.alerts(), world.events("start").len()),
        ("alert".into(), vec!["alarm".to_owned()], 1)
    );
}

#[test]
fn a_requested_restart_waits_out_a_lease_and_hands_over_its_text() {
    let world = World::with(&agent("nudge_command = 'cat >> heard'\nmax_restarts = 0"));
    assert_eq!(world.tick(), "start");
    let first = world.pid("a");
    world.ok("hb-ack a --busy-for 1h");
    world.ok("watchchain restart a --handoff 'finish $(the) report'");
    assert_eq!(world.tick(), "nothing");
    world.ok("hb-ack a --busy-for 0");
    assert_eq!([world.tick(), world.tick(), world.tick()], ["restart", "nothing", "nothing"]);
    assert_eq!((world.lines("heard"), is_running(first)), (vec!["finish $(the) report".to_owned()], false));
}

#[test]
fn a_clean_exit_is_a_stop_under_restart_on_failure() {
    let world = World::with("[agents.a]\ncommand = 'true'\nrunner = 'process'\nrestart_on = 'failure'");
    assert_eq!(world.tick(), "start");
    until("the stop", || world.tick() == "nothing" && !world.events("stop").is_empty());
    assert_eq!(world.status()["state"], "stopped");
    world.ok("watchchain resume");
    assert_eq!(world.tick(), "start");
}

#[test]
fn a_flag_set_by_hand_is_left_and_a_dry_run_changes_nothing() {
    let world = World::with(PROCESS);
    world.ok("boot-triage --dry-run").says("a: start");
    assert!(!world.has("state"));
    world.start();
    world.write("state/agents/a/.degraded", "");
    world.ok("hb-ack a");
    assert_eq!((world.tick(), world.is_degraded("a")), ("nothing".into(), true));
}

#[test]
fn the_judge_can_overrule_the_table_but_not_the_gate_nor_max_busy() {
    let config = "[agents.a]\nstart_command = 'true'\njudge = 'cat > \"$HOME/asked\"; . \"$HOME/verdict\"'\n";
    for (verdict, keys, age, action, reason) in [
        (r#"echo 'Hm. ```{"action": "nothing", "reason": "it thinks"}```'"#, "", 1000.0, "nothing", "it thinks"),
        (r#"echo '{"action": "nothing"}'"#, "", 8000.0, "restart", "no sign of life"),
        (
            r#"echo '{"action": "restart"}'"#,
            "max_restarts = 0\nnudge_command = 'cat'",
            1000.0,
            "give_up",
            "judge says restart",
        ),
        ("echo banana", "", 1000.0, "restart", "holds no verdict"),
        ("sleep 600", "judge_timeout = 2", 1000.0, "restart", "timed out"),
    ] {
        let world = World::with(&format!("{config}{keys}"));
        world.write("verdict", verdict);
        world.beat_ago("a", age);
        let decision = world.decision();
        assert!(decision["action"] == action && decision["reason"].as_str().unwrap().contains(reason), "{decision}");
        assert_eq!(world.read("asked").contains("\"silent_secs\""), age < 7200.0);
    }
}

#[test]
fn a_secret_that_an_agent_prints_reaches_no_alert_and_no_post_mortem() {
    let mut world = World::with(
        "[agents.a]\ncommand = 'echo \"key $API_KEY by $AUTHOR\"; exit 1'\nrunner = 'process'\nmax_restarts = 1",
    );
    world.env.extend([("API_KEY".into(), "sk-0123456789".into()), ("AUTHOR".into(), "the owner".into())]);
    world.tick_until("give_up", &["start", "nothing"]);
    assert!(world.sent("ops")[0].text.ends_with("key [secret] by the owner"));
    world.ok("watchchain log a").says("key [secret] by");
}

#[test]
fn a_process_agents_log_stays_bounded() {
    let world =
        World::with("[agents.a]\ncommand = 'yes | head -c 20000000; touch done; exec sleep 600'\nrunner = 'process'");
    assert_eq!(world.tick(), "start");
    let size = |name: &str| world.path(&format!("state/agents/a/{name}")).metadata().map(|found| found.len()).ok();
    until("the trim", || world.has("done") && size("output.log") <= Some(4 << 20) && size("output.log.1").is_some());
    assert!(size("output.log.1") <= Some(4 << 20));
}

#[test]
fn the_post_mortem_has_the_last_words_even_if_they_fill_the_log() {
    let world = World::with(
        "[agents.a]\ncommand = 'yes | head -c 4194304; echo last words; exit 7'\nrunner = 'process'\nmax_restarts = 1",
    );
    world.tick_until("give_up", &["start", "nothing"]);
    let size = |name: &str| world.path(name).metadata().unwrap().len();
    assert!(size("state/agents/a/output.log") <= 4 << 20 && size("state/agents/a/output.log.1") <= 4 << 20);
    world.ok("watchchain log a").says("it exited with status 7").says("last words");
}
