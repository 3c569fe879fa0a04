//! The tripwire, and the watchers watching each other.

use crate::support::http::{Server, answer};
use crate::support::*;

/// Makes a timer command's last run an hour old.
pub fn age_watcher(world: &World, command: &str) {
    world.write(&format!("state/watchers/{command}.json"), json!({"at": {"wall": now() - 3600.0}}).to_string());
}

#[test]
fn silence_raises_one_alarm_with_steps_then_reminders_then_an_all_clear() {
    let world = World::with("[agents.a]\nrunbook = 'Ask the night shift.'");
    world.beat_ago("a", 2000.0);
    let finding = world.run("tripwire-check --json").exits(1).json()["agents"][0].take();
    assert!(finding["state"] == "silent" && finding["age_secs"].as_u64() >= Some(2000));
    world.run("tripwire-check").exits(1).says("a: silent for 33m");
    assert_eq!(world.alerts(), ["alarm"]);
    assert!(
        ["watchchain status a", "Runbook: Ask the night shift."]
            .iter()
            .all(|step| world.sent("ops")[0].text.contains(step))
    );
    world.configure("[agents.a]\n[alerts]\nremind_every = '0.001s'");
    world.run("tripwire-check");
    world.ok("hb-ack a");
    (0..2).for_each(|_| world.ok("tripwire-check").quietly());
    assert_eq!(world.alerts(), ["alarm", "reminder", "all_clear"]);
    assert!(world.sent("ops")[2].text.starts_with("a is alive again, after 3"));
}

#[test]
fn an_outage_that_both_watchers_see_is_one_alarm_and_one_all_clear_in_any_order() {
    let orders = [["boot-triage", "tripwire-check"], ["tripwire-check", "boot-triage"]];
    for (finding, ending) in orders.into_iter().flat_map(|finding| orders.map(|ending| (finding, ending))) {
        for keys in ["", "start_command = 'true'"] {
            let world = World::with(&format!("[agents.a]\n{keys}"));
            world.beat_ago("a", 2000.0);
            for command in [&finding[..], &finding, &["hb-ack a"], &ending, &ending].concat() {
                world.run(command);
            }
            // Where triage can restart it, one that comes first leaves nothing to alarm about.
            if keys.is_empty() || finding[0] == "tripwire-check" {
                assert_eq!(world.alerts(), ["alarm", "all_clear"], "{keys} {finding:?} {ending:?}");
            }
        }
    }
}

#[test]
fn under_policy_alert_silence_is_no_alarm_before_alarm_after() {
    let world = World::with("[agents.a]\npolicy = 'alert'\nalarm_after = '2h'");
    for (silence, alerts) in [(3600.0, 0), (7300.0, 1)] {
        world.beat_ago("a", silence);
        assert_eq!((world.tick(), world.alerts().len()), ("alert".into(), alerts));
    }
}

#[test]
fn an_agent_that_was_removed_and_beat_on_raises_no_alarm() {
    for by_editing in [false, true] {
        let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
        world.start();
        if by_editing {
            world.configure("")
        } else {
            drop(world.ok("watchchain remove a"))
        }
        until("a beat", || world.has("state/agents/a/ack.json"));
        world.hang("a");
        world.ok("tripwire-check --max-age 0.001s").quietly();
    }
}

#[test]
fn the_end_of_a_pause_is_no_outage_unless_there_was_one_before_it() {
    for (whom, silence, status) in [("a", 4000.0, 0), ("", 4000.0, 0), ("a", 9000.0, 1)] {
        let world = World::with("[agents.a]");
        world.beat_ago("a", silence);
        world.ok(&format!("watchchain pause {whom}"));
        let file = if whom.is_empty() { "state/control.json" } else { "state/agents/a/control.json" };
        world.edit(file, |orders| move_back(&mut orders["paused"]["since"], 3900.0));
        world.ok("watchchain resume a");
        world.run("tripwire-check").exits(status);
    }
}

#[test]
fn a_new_agent_has_a_grace_period_and_a_missing_file_has_none() {
    let world = World::with("[agents.a]");
    world.ok("tripwire-check").quietly();
    world.configure("[agents.a]\nalarm_after = '0.1s'");
    until("the grace to end", || world.run("tripwire-check --json").json()["agents"][0]["state"] == "missing");
    world.remove("config.toml");
    world.run("tripwire-check --dir other --file nothing --max-age 1h").exits(1).says("missing");
    assert!(world.read("desktop").contains("its heartbeat is missing"), "with no config, alerts go to the desktop");
}

#[test]
fn an_agent_that_only_acks_is_watched_unless_it_is_paused() {
    let world = World::with("");
    world.beat_ago("stray", 2000.0);
    world.run("watchchain status").says("not configured");
    world.ok("watchchain pause stray");
    assert_eq!(world.ok("tripwire-check --json").json()["agents"][0]["state"], "paused");
    world.ok("watchchain pause stray --for 0.1s");
    until("the pause to end", || world.run("tripwire-check").code == 1);
    world.ok("watchchain remove stray");
    world.ok("tripwire-check").quietly();
}

#[test]
fn row_15_a_missing_triage_is_alarmed_once_stood_in_for_and_cleared() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
    kill(world.start());
    age_watcher(&world, "boot-triage");
    world.run("tripwire-check").exits(1).says("boot-triage has not run for 1h");
    until("the fallback triage", || world.pids("a").len() == 2);
    world.ok("boot-triage a");
    world.run("tripwire-check").exits(1);
    world.tick();
    world.ok("tripwire-check");
    let about_triage = world.sent("ops").into_iter().filter(|sent| sent.text.starts_with("boot-triage"));
    assert_eq!(about_triage.map(|sent| sent.kind).collect::<Vec<_>>(), ["alarm", "all_clear"]);
}

#[test]
fn row_15_the_whole_stack_gone_is_one_message() {
    let world = World::with("[agents.a]\n[agents.b]");
    ["boot-triage", "notify-channels", "hb-cron"].iter().for_each(|command| age_watcher(&world, command));
    ["a", "b"].iter().for_each(|agent| world.beat_ago(agent, 3600.0));
    (0..2).for_each(|_| drop(world.run("tripwire-check").exits(1)));
    until("the fallback triages", || world.is_degraded("b") && world.processes().is_empty());
    assert_eq!(world.alerts(), ["alarm"]);
    for words in
        ["a: silent", "b: silent", "boot-triage has not run", "notify-channels has not run", "hb-cron has not run"]
    {
        assert!(world.sent("ops")[0].text.contains(words), "{words}");
    }
}

#[test]
fn row_16_triage_misses_a_tripwire_that_has_run_before() {
    let world = World::with("[alerts]\nwatcher_alarm_after = '0.2s'");
    world.ok("boot-triage").quietly();
    world.run("tripwire-check");
    until("the alert", || world.ok("boot-triage").err.contains("tripwire-check has not run"));
    world.configure("");
    world.ok("boot-triage");
    let about_tripwire = world.sent("ops").into_iter().filter(|sent| sent.text.starts_with("tripwire-check"));
    assert_eq!(about_tripwire.map(|sent| sent.kind).collect::<Vec<_>>(), ["alarm", "all_clear"]);
}

#[test]
fn the_tripwire_sends_its_alarm_past_a_triage_that_is_wedged_in_a_delivery() {
    let channel = "[channels.pager]\ntype = 'command'\ntimeout = '1h'\ncommand = 'text=$(cat); case $text in *needs*) touch wedged; sleep 600;; esac; echo \"$text\" >> paged'";
    let world = World::with(&format!("[agents.a]\n{channel}\n[alerts]\nto = ['pager']"));
    world.beat_ago("a", 3600.0);
    let _triage = world.spawn("boot-triage");
    until("triage to hang", || world.has("wedged"));
    world.write("state/.boot-running", "");
    world.run("tripwire-check").exits(1);
    assert!(world.read("paged").starts_with("a: silent"));
}

#[test]
fn a_mute_silences_alerts_but_not_recovery_and_expires() {
    let world = World::with("[agents.a]\nstart_command = 'true'\nmax_restarts = 0");
    world.beat_ago("a", 3600.0);
    world.ok("watchchain mute --for 1h");
    world.run("tripwire-check").exits(1);
    assert_eq!((world.tick(), world.is_degraded("a"), world.alerts().len()), ("give_up".into(), true, 0));
    world.ok("watchchain mute --for 0.1s");
    until("the mute to end", || world.tick() == "give_up" && world.alerts() == ["gave_up"]);
    world.run("tripwire-check").exits(1);
    assert_eq!(world.alerts(), ["gave_up"]);
}

#[test]
fn ping_url_hears_of_every_run_so_that_a_dead_machine_is_noticed() {
    let outside = Server::new(|_, count| Some(answer(200, if count < 2 { "OK" } else { "OK (rate limited)" })));
    let world = World::with(&format!("[alerts]\nping_url = '{}/a1b2c3d4e5'", outside.url));
    world.ok("tripwire-check").quietly();
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    world.ok("hb-ack a");
    world.run("tripwire-check").exits(1).says("rate limited");
    assert_eq!(
        outside.requests().iter().map(|request| &request.target).collect::<Vec<_>>(),
        ["/a1b2c3d4e5", "/a1b2c3d4e5/fail", "/a1b2c3d4e5"]
    );
}

#[test]
fn when_the_timer_stops_so_do_the_pings_and_status_says_so() {
    let outside = Server::accepting();
    let world = World::with(&format!("[alerts]\nping_url = '{}/check'", outside.url));
    let mut timer = world.spawn("watchchain run --every 0.2s");
    until("regular pings", || outside.requests().len() >= 3);
    signal(timer.0.id(), libc::SIGTERM);
    timer.0.wait().unwrap();
    let pings = outside.requests().len();
    world.configure("[alerts]\nwatcher_alarm_after = '0.5s'");
    until("the warning", || world.ok("watchchain status").out.contains("no agent is being watched"));
    world.run("watchchain doctor").exits(1).says("boot-triage has not run");
    assert_eq!(outside.requests().len(), pings);
}

#[test]
fn an_agent_that_reports_its_own_failure_is_a_finding() {
    for fields in
        [json!({"status": "down"}), json!({"State": "ERROR: no disk"}), json!({"ok": false, "error": "no disk"})]
    {
        let world = World::with("[agents.a]\nack_file = 'own.json'");
        let mut ack = fields;
        ack["ack_at"] = now().into();
        world.write("own.json", ack.to_string());
        world.ok(r#"hb-ack a --hook -- '{"hook_event_name": "Stop"}'"#);
        for line in ["tripwire-check", "tripwire-check --file own.json", "watchchain status"] {
            world.run(line).exits(1).says("it reports its own failure");
        }
        assert_eq!(world.tick(), "nothing");
        world.ok("hb-ack a --field 'status=downloading errors.csv'");
        world.ok("tripwire-check");
        assert_eq!(world.alerts(), ["alarm", "alarm", "all_clear"]);
    }
}
