//! Those who write to an agent just before it goes out, or while it is about to be reported. No tick runs.

use crate::support::stage::Stage;
use crate::support::*;

const GATE: &str = "degraded-flag gate a --channel chat --endpoint";

fn followed(keys: &str) -> Stage {
    let stage = Stage::at_once();
    stage.keys_at_once(keys);
    stage.turn("ok", "Worked", "idle");
    stage
}

fn heard(stage: &Stage) -> Vec<String> {
    stage.sent("chat").into_iter().map(|sent| format!("{} {}", sent.endpoint, sent.kind)).collect()
}

#[test]
fn a_dialog_is_reported_at_hold_after_with_no_tick() {
    let stage = followed("hold_after = 2");
    stage.turn("dialog", "delete the archive", "blocked");
    until("the alert", || stage.alerts() == ["hold"]);
    until("the follower's end", || stage.followers().is_empty());
}

#[test]
fn a_sender_is_answered_at_once_while_a_dialog_is_not_yet_reported() {
    let stage = followed("hold_after = '1h'");
    stage.turn("dialog", "delete the archive", "blocked");
    until("the hold", || stage.json("state/agents/a/health.json")["phase"]["is"] == "held");
    stage.feed(&format!("{GATE} 7 --hold"), "are you there?").exits(1).says("waiting for its owner");
    stage.write("mode", "ok");
    until("the message", || stage.read("prompts").contains("> are you there?"));
    assert_eq!((heard(&stage), stage.alerts()), (vec!["7 recovery_notice".to_owned()], vec![]));
}

#[test]
fn a_sender_who_writes_to_a_frozen_agent_is_answered_and_it_is_not_restarted_for_that() {
    let stage = followed("");
    let pid = stage.tmux("display -p -t =a: '#{pane_pid}'").parse().unwrap();
    stage.write("freeze", "");
    until("the freeze", || !stage.has("freeze"));
    stage.ok(&format!("{GATE} 7")).quietly();
    until("the probe", || !stage.json("state/signs.json")["agents"]["a"]["unanswered_since"].is_null());
    until("the reply", || heard(&stage) == ["7 message"]);
    stage.run(&format!("{GATE} 8")).exits(1);
    stage.write("thaw", "");
    stage.recover("a");
    until("the notices", || heard(&stage).len() == 3);
    assert!(is_running(pid) && stage.our_prompts() == 0 && stage.alerts().is_empty());
}

#[test]
fn at_a_limit_senders_hear_when_it_ends_even_if_they_wrote_just_before_it() {
    let stage = Stage::new();
    stage.ok(&format!("{GATE} answered")).quietly();
    stage.turn("ok", "Worked", "idle");
    stage.tick();
    stage.ok(&format!("{GATE} early")).quietly();
    stage.turn("limit in 2 hours", "hit your limit", "failed");
    assert_eq!([stage.tick(), stage.tick()], ["hold", "hold"]);
    let late = stage.run(&format!("{GATE} late")).exits(1).says("usage limit. Expect an answer in about 2 hours");
    assert_eq!(
        (heard(&stage), stage.sent("chat")[0].text.as_str()),
        (vec!["early message".to_owned()], late.out.trim())
    );
}

#[test]
fn a_sender_whose_held_message_meets_the_next_outage_is_answered_again() {
    let stage = Stage::new();
    stage.ok("degraded-flag set a");
    stage.feed(&format!("{GATE} 7 --hold"), "a long question").exits(1);
    stage.write("mode", "limit in 2 hours");
    stage.ok("degraded-flag clear a");
    stage.ok("notify-channels");
    stage.tick_until("hold", &["nothing"]);
    assert_eq!(heard(&stage), ["7 recovery_notice", "7 message"]);
}
