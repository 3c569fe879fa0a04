//! One incident from its start to its end: who is told what, and when.

use crate::support::stage::{Stage, TIGHT};
use crate::support::*;

/// `tests/fixtures/state-0.2.0` is what that release stores in the middle of five outages. Never edit it.
#[test]
fn the_outages_of_the_second_release_go_on_where_they_were_and_each_ends_with_one_message() {
    let world = World::with(
        "[defaults]\nstart_command = 'echo >> starts'\nnudge_command = 'cat >> heard'\ntimeout = '5000w'\nstale_after = '5000w'\n\
         alarm_after = '5000w'\nretry_after = '5000w'\n[alerts]\nremind_every = '5000w'\n\
         [agents.given-up]\n[agents.held]\n[agents.restarted]\n[agents.tripped]\npolicy = 'alert'\n[agents.woken]",
    );
    world.ok(&format!("cp -R {}/tests/fixtures/state-0.2.0 state", env!("CARGO_MANIFEST_DIR")));
    let names = ["given-up", "held", "restarted", "tripped", "woken"];
    let phases = names.map(|name| world.ok(&format!("watchchain explain {name} --json")).json()["phase"].take());
    assert_eq!(json!(phases), json!(["given_up", "held", "recovering", "recovering", "waking"]));
    world.ok("boot-triage");
    assert!(world.alerts().is_empty() && !world.has("starts") && names.iter().all(|name| world.is_degraded(name)));

    for name in names {
        for command in [format!("hb-ack {name}"), format!("boot-triage {name}"), format!("tripwire-check {name}")] {
            world.ok(&command);
        }
    }
    let told: Vec<String> = world.sent("ops").into_iter().map(|sent| format!("{} {}", sent.agent, sent.kind)).collect();
    assert_eq!(told, ["given-up all_clear", "held all_clear", "restarted restarted", "tripped all_clear"]);
    assert!(world.events("damaged").is_empty() && !names.iter().any(|name| world.is_degraded(name)));
}

#[test]
fn nothing_is_done_to_an_agent_that_was_paused_while_triage_looked_at_it() {
    for (key, order) in [("judge", "pause"), ("inbox_command", "pause a")] {
        let world = World::with(&format!("[agents.a]\nstart_command = 'echo >> starts'\n{key} = ['slow']"));
        world.script("slow", r#"cd; touch asked; until [ -e go ]; do sleep 0.05; done; echo '{"action": "restart"}'"#);
        world.beat_ago("a", 1000.0);
        let mut tick = world.spawn("boot-triage");
        until("the slow part of the look", || world.has("asked"));
        world.ok(&format!("watchchain {order}"));
        world.write("go", "");
        assert!(tick.0.wait().unwrap().success() && !world.has("starts") && !world.is_degraded("a"), "{key}");
        world.ok("watchchain resume");
        assert_eq!(world.tick(), "restart");
    }
}

const HANGS_SOON: &str =
    "stale_after = '0.3s'\ntimeout = 1\nwake_grace = 1\nstart_grace = 0\nbackoff = 0\nmax_restarts = 999\n";

fn hung(keys: &str) -> Stage {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.turn("hang", "Pondering", "busy");
    stage.keys(&format!("{HANGS_SOON}{keys}"));
    stage
}

#[test]
fn a_model_that_never_answers_is_told_when_the_wake_fails_and_again_when_its_work_is_past_due() {
    let stage = hung("alarm_after = '1h'");
    stage.tick_until("wake", &["nothing"]);
    assert!(stage.alerts().is_empty());
    stage.tick_until("restart", &["nothing"]);
    stage.tick_until("wake", &["nothing"]);
    assert_eq!(stage.alerts(), ["alarm"]);
    stage.keys(&format!("{HANGS_SOON}alarm_after = 2"));
    until("the louder word", || !stage.tick().is_empty() && stage.alerts().len() > 1);
    stage.keys("");
    stage.write("mode", "ok");
    until("the all-clear", || !stage.tick().is_empty() && stage.alerts().len() > 2);
    stage.ok("tripwire-check");
    assert_eq!(stage.alerts(), ["alarm", "reminder", "all_clear"]);
}

#[test]
fn our_own_wakes_starts_and_prompts_do_not_keep_the_tripwire_quiet() {
    let stage = hung("alarm_after = '1h'");
    let began = now();
    until("two restarts", || !stage.tick().is_empty() && stage.events("restart").len() > 1);
    until("the recovery prompt", || !stage.tick().is_empty() && stage.events("prompt").len() > 1);
    stage.tick();
    stage.run(&format!("tripwire-check --max-age {}", (now() - began).floor() - 1.0)).exits(1).says("a: silent");
}

#[test]
fn a_tool_call_takes_the_flag_down_and_only_the_end_of_the_turn_brings_the_all_clear() {
    let stage = Stage::new();
    stage.turn("logged-out", "Invalid API key", "failed");
    assert_eq!(stage.tick(), "hold");
    stage.turn("tool", "Pondering", "tool");
    stage.recover("a");
    stage.tick();
    assert_eq!(stage.alerts(), ["hold"]);
    stage.write("mode", "ok");
    until("the all-clear", || !stage.tick().is_empty() && stage.alerts() == ["hold", "all_clear"]);
}

#[test]
fn the_alarm_about_a_program_that_never_beats_ends_when_it_stays_up_and_hides_no_later_crash() {
    let keys = "[agents.a]\ncommand = ['editor']\nbackoff = 0\nmax_restarts = 1\n";
    let world = World::with(&format!("{keys}alarm_after = '0.5s'\nstart_grace = 2"));
    world.script("editor", "echo $$ >> pids-a; [ ! -e die ] || exit 1; exec sleep 600");
    world.write("die", "");
    world.ok("tripwire-check");
    until("the tripwire's alarm", || world.run("tripwire-check").code == 1);
    world.tick_until("give_up", &["start", "nothing"]);
    world.configure(&format!("{keys}start_grace = 2"));
    world.remove("die");
    world.ok("watchchain resume a");
    world.recover("a");
    world.ok("tripwire-check");
    assert_eq!(world.alerts(), ["alarm", "gave_up", "all_clear"]);
    world.configure(&keys.replace("max_restarts = 1", "start_grace = 2"));
    kill(world.pid("a"));
    assert_eq!(world.tick(), "start");
    world.recover("a");
    world.configure(&format!("{keys}[alerts]\ndigest_every = 0"));
    world.ok("notify-channels");
    assert!(world.sent("ops")[3].text.contains("was restarted"));
}

#[test]
fn whatever_needs_a_person_shows_in_status_its_exit_status_the_page_and_the_metrics() {
    for (mode, keys, cause) in [("loop", "", "loop"), ("tool mcp__mute__ask", TIGHT, "doubt")] {
        let stage = Stage::new();
        stage.keys(keys);
        stage.write("mode", mode);
        stage.tmux("send-keys -t =a: go Enter");
        until("the alarm", || !stage.tick().is_empty() && stage.alerts() == ["alarm"]);
        until("the status at rest", || stage.status()["state"] != "busy" || cause == "doubt");
        stage.run("watchchain status").exits(1).says("needs you: ");
        assert_eq!(stage.status()["needs_you"], true);
        assert_eq!(stage.status()["incident"]["cause"], cause);
        stage.ok("watchchain status --html").says("<strong>a</strong>");
        let metrics = stage.ok("watchchain status --prometheus");
        metrics.says("agent_needs_person{agent=\"a\"} 1").says("agent_up{agent=\"a\"} 0");
    }
}

#[test]
fn restart_now_waits_only_for_progress_and_force_for_nothing() {
    let stage = Stage::new();
    stage.turn("tool mcp__mute__ask", "Pondering", "tool");
    stage.keys("stale_after = '0.3s'\ntimeout = 3\nstart_grace = 0");
    stage.tick_until("alert", &["nothing"]);
    stage.ok("watchchain restart a --now");
    assert_eq!(stage.events("restart").len(), 1);

    let stage = Stage::new();
    stage.turn("stream", "", "busy");
    stage.ok("watchchain restart a --now").says("is making progress, so the restart waits");
    assert!(stage.events("restart").is_empty());
    stage.ok("watchchain restart a --force");
    assert_eq!(stage.events("restart").len(), 1);
}

#[test]
fn a_program_that_is_heard_only_by_its_prompt_recovers_from_a_crash_with_one_restart() {
    for way in ["prompt_pattern = '^repl> $'", "profile = 'repl'\n[profiles.repl]\nprompt = ['repl> ']"] {
        let world = World::with(&format!("[agents.a]\ncommand = ['repl']\n{way}"));
        world.script("repl", "echo $$ >> pids-a; while printf 'repl> '; read -r line; do echo heard; done");
        assert_eq!(world.tick(), "start");
        until("its prompt", || world.status()["state"] == "idle");
        kill(world.pid("a"));
        assert_eq!(world.tick(), "start");
        world.recover("a");
        assert_eq!((world.pids("a").len(), world.alerts()), (2, vec!["restarted".to_owned()]));
    }
}

#[test]
fn a_command_that_waits_for_a_person_is_told_by_name_and_left_alone() {
    let world =
        World::with("[agents.a]\ncommand = ['caller']\nrunner = 'process'\nstale_after = '0.3s'\nalarm_after = 2");
    let call = r#"{"hook_event_name": "PreToolUse", "tool_name": "Bash", "tool_use_id": "1"}"#;
    world.script("caller", &format!("hb-ack --hook -- '{call}'\ntail -f /dev/null\necho never"));
    world.tick_until("alert", &["start", "nothing"]);
    assert!(world.alerts() == ["alarm"] && world.sent("ops")[0].text.contains("its command (tail)"));
    assert_eq!((world.tick(), world.is_degraded("a")), ("alert".into(), false));
}

#[test]
fn an_agent_whose_folder_is_deleted_is_told_of_until_the_folder_is_back() {
    let world = World::with(
        "[agents.a]\ncommand = ['repl']\ncwd = 'work'\nprofile = 'repl'\n[profiles.repl]\nprompt = ['repl> ']",
    );
    world.script("repl", "hb-ack; while printf 'repl> '; read -r line; do :; done");
    std::fs::create_dir(world.path("work")).unwrap();
    assert_eq!(world.tick(), "start");
    until("its prompt", || world.status()["state"] == "idle" && !world.status()["last_beat"].is_null());
    std::fs::remove_dir(world.path("work")).unwrap();
    assert_eq!([world.tick(), world.tick()], ["alert", "alert"]);
    assert!(world.sent("ops")[0].text.contains("its working folder is gone"));
    std::fs::create_dir(world.path("work")).unwrap();
    assert_eq!((world.tick(), world.alerts()), ("nothing".into(), vec!["alarm".into(), "all_clear".into()]));
}

#[test]
fn an_alert_says_who_where_and_whether_to_act_and_then_the_question_or_the_error() {
    let stage = Stage::new();
    stage.keys("hold_after = 0\n[cluster]\nmachine = 'studio'");
    stage.turn("dialog", "delete the archive", "blocked");
    stage.tick();
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("Interrupted");
    stage.tick();
    stage.turn("limit in 2 hours", "hit your limit", "failed");
    stage.tick();
    let texts: Vec<String> = stage.sent("ops").into_iter().map(|sent| sent.text).collect();
    let [dialog, answered, limit] = &texts[..] else { panic!("{texts:?}") };
    assert!(dialog.starts_with("a on studio needs you: a dialog"), "{dialog}");
    assert!(dialog.find("delete the archive?") < dialog.find("1. Yes") && !dialog.contains('─'), "{dialog}");
    assert!(answered.starts_with("a on studio is well again") && answered.ends_with("its dialog was answered."));
    assert!(limit.starts_with("a on studio is held, and needs nothing from you: its usage limit"), "{limit}");
    assert!(limit.lines().nth(1).unwrap().contains("hit your limit") && !limit.contains("last output"), "{limit}");
}
