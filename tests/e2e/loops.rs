//! An agent that repeats itself, at the default thresholds.

use crate::support::stage::Stage;
use crate::support::*;

fn in_a_turn(mode: &str, keys: &str) -> Stage {
    let stage = Stage::new();
    stage.keys(keys);
    stage.write("mode", mode);
    stage.tmux("send-keys -t =a: go Enter");
    stage
}

fn after_calls(stage: &Stage, count: usize) {
    until("the calls", || stage.lines("calls").len() >= count);
}

#[test]
fn a_loop_is_interrupted_with_a_line_and_if_it_goes_on_is_halted_and_reported() {
    for (mode, what) in [
        ("loop", "the same Bash call"),
        ("stutter", "one phrase"),
        ("brood", "one phrase"),
        ("sent-back", "a turn that is sent back"),
    ] {
        let stage = in_a_turn(mode, "");
        stage.tick_until("wake", &["nothing"]);
        assert!(stage.lines("prompts")[1].contains(&format!("repeating {what}")) && stage.alerts().is_empty());
        stage.tick_until("wake", &["nothing"]);
        assert_eq!((stage.our_prompts(), stage.tick(), stage.alerts()), (1, "nothing".into(), vec!["alarm".into()]));
        assert!(!stage.read("state/agents/a/ack.json").contains("PRIVATE") && !stage.is_degraded("a"));
        stage.turn("ok", "Worked", "idle");
        assert_eq!((stage.tick(), stage.alerts()), ("nothing".into(), vec!["alarm".into(), "all_clear".into()]));
    }
}

#[test]
fn on_loop_chooses_an_alert_or_nothing_and_one_command_over_many_files_is_work() {
    for (mode, keys, action, alerts) in [
        ("loop", "on_loop = 'alert'", "alert", 1),
        ("loop", "on_loop = 'ignore'", "nothing", 0),
        ("batch", "", "nothing", 0),
    ] {
        let stage = in_a_turn(mode, keys);
        after_calls(&stage, 25);
        assert_eq!(
            ([stage.tick(), stage.tick()], stage.alerts().len(), stage.our_prompts()),
            ([action; 2].map(String::from), alerts, 0)
        );
    }
}

#[test]
fn the_judge_is_asked_about_a_loop_and_a_silent_call_and_is_shown_the_waiting_work() {
    let judge = "judge = 'cat >> \"$HOME/asked\"; cat \"$HOME/verdict\"'";
    for (mode, keys, about, verdict) in
        [("loop", "", "keeps repeating", "nothing"), ("tool", "timeout = 1\nstart_grace = 0", "in a tool call", "wake")]
    {
        let stage = in_a_turn(mode, "");
        until("the turn", || !stage.status()["last_beat"].is_null());
        stage.write("verdict", json!({"action": verdict}).to_string());
        stage.write("inbox/feed-the-heron", "");
        stage.keys(&format!("{judge}\n{keys}"));
        let action = wait_for("the question", || Some(stage.tick()).filter(|_| stage.has("asked")));
        assert!(
            action == verdict && stage.read("asked").contains(about) && stage.read("asked").contains("feed-the-heron")
        );
    }
}

#[test]
fn a_warning_that_could_not_be_given_is_tried_again_before_the_loop_is_halted() {
    let stage = Stage::new();
    stage.keys("nudge_command = 'test -e listening && cat >> heard'");
    stage.write("mode", "loop");
    stage.tmux("send-keys -t =a: go Enter");
    stage.tick_until("wake", &["nothing"]);
    stage.write("listening", "");
    assert_eq!(stage.tick(), "wake");
    assert!(stage.read("heard").contains("the same Bash call") && stage.alerts().is_empty());
}
