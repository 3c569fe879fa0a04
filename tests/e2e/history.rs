//! The history: what the page and the strip make of the events that each release writes.

use crate::support::stage::{Stage, TIGHT};
use crate::support::*;

/// Moves all that has happened that far into the past, and gives the page.
fn page_after(world: &World, hours: f64, mut change: impl FnMut(&mut Value)) -> String {
    for log in ["state/events.jsonl", "state/history.jsonl"].into_iter().filter(|log| world.has(log)) {
        let events = world.lines(log).into_iter().map(|line| {
            let mut event: Value = serde_json::from_str(&line).unwrap();
            for time in ["/epoch", "/details/until"] {
                event.pointer_mut(time).into_iter().for_each(|at| *at = json!(at.as_f64().unwrap() - hours * 3600.0));
            }
            change(&mut event);
            format!("{event}\n")
        });
        world.write(log, events.collect::<String>());
    }
    world.edit("state/watchers/boot-triage.json", |run| run["stretches"] = json!([[now() - 86_400.0, now()]]));
    world.ok("watchchain status --html").out
}

fn reworded(event: &mut Value) {
    event["text"] = "in other words".into();
}

#[test]
fn a_hold_is_known_whatever_its_words() {
    let stage = Stage::new();
    stage.turn("logged-out", "Invalid API key", "failed");
    assert_eq!(stage.tick(), "hold");
    let page = page_after(&stage, 2.0, reworded);
    assert!(page.contains("held 2h") && !page.contains("out 2h"), "{page}");
}

#[test]
fn the_end_of_a_pause_and_a_failure_are_known_whatever_their_words() {
    let world = World::with("[agents.a]\n[agents.b]");
    for command in ["hb-ack a", "hb-ack b", "boot-triage", "watchchain pause a --for 3h"] {
        world.ok(command);
    }
    world.edit("state/agents/b/ack.json", |ack| ack["status"] = "error".into());
    world.run("tripwire-check").exits(1);
    let page = page_after(&world, 5.0, reworded);
    assert!(page.contains("paused 3h") && page.contains("out 5h"), "{page}");
}

#[test]
fn the_words_of_a_judge_are_in_the_log_and_not_on_the_page() {
    let world = World::with("[agents.a]\nstart_command = 'true'\njudge = ['judge']");
    world.script("judge", r#"echo '{"action": "restart", "reason": "words from its screen"}'"#);
    world.beat_ago("a", 1000.0);
    assert_eq!(world.tick(), "restart");
    world.ok("watchchain log a").says("words from its screen");
    let page = page_after(&world, 1.0, |event| event["text"] = "words from its screen".into());
    assert!(page.contains("</time> no sign of life for 16m") && !page.contains("from its screen"), "{page}");
}

#[test]
fn a_verdict_in_the_flag_of_an_old_release_is_not_on_the_page() {
    let world = World::with("[agents.a]\npolicy = 'alert'");
    world.beat_ago("a", 1000.0);
    world.tick();
    world.beat_ago("a", 10.0);
    let reason = "no sign of life for 16m; the judge says alert: words from its screen";
    world.edit("state/agents/a/.degraded", |flag| flag["reason"] = reason.into());
    let page = world.ok("watchchain status --html").out;
    assert!(page.contains("<p>no sign of life for 16m") && !page.contains("from its screen"), "{page}");
}

/// Both releases wrote such lines. 0.1.0 kept no history beside its events, and knew of no failing ack.
#[test]
fn the_events_of_old_releases_are_known_by_their_words() {
    for log in ["events", "history"] {
        let world = World::with("[agents.a]");
        world.ok("hb-ack a");
        world.ok("boot-triage");
        let end = world.ok(r#"perl -MPOSIX -e 'print strftime("%Y-%m-%d %H:%M:%S", localtime(time - 3600))'"#);
        let line = |hours: f64, event: &str, text: &str| {
            let mut line = json!({"version": 1, "id": "1", "at": "", "epoch": now() + hours * 3600.0, "agent": "a"});
            (line["event"], line["text"]) = (event.into(), text.into());
            if event == "restart" {
                line["postmortem"] = "agents/a/postmortems/1.json".into();
            }
            format!("{line}\n")
        };
        let mut lines = vec![
            line(-20.0, "degraded", "its usage limit is reached, and resets at 2026-03-02 19:00:00"),
            line(-18.0, "recovered", "a fresh beat"),
            line(-17.0, "restart", "no sign of life for 18m; the judge says restart: words from its screen"),
            line(-16.0, "restart", "no sign of life for 19m; the judge failed: words from its screen"),
            line(-4.5, "pause", &format!("paused until {}", end.out.trim())),
        ];
        if log == "history" {
            lines.push(line(-15.0, "alarm", "a: it reports its own failure: error."));
            lines.push(line(-10.0, "all_clear", "a is alive again, after 5h."));
        }
        world.write(&format!("state/{log}.jsonl"), lines.concat());
        let page = page_after(&world, 0.0, |_| {});
        for words in ["held 2h", "paused 3h", "</time> no sign of life for 18m", "</time> no sign of life for 19m"] {
            assert!(page.contains(words), "no {words:?} in {page}");
        }
        assert_eq!((page.contains("out 5h"), page.contains("from its screen")), (log == "history", false), "{page}");
    }
}

#[test]
fn an_alarm_of_the_tripwire_that_triage_ends_is_over_on_the_strip() {
    let stage = Stage::new();
    stage.turn("tool mcp__mute__ask", "Pondering", "tool");
    stage.keys(TIGHT);
    stage.tick_until("alert", &["nothing"]);
    stage.run("tripwire-check --max-age 0.5s").exits(1);
    stage.keys("");
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("Interrupted");
    stage.turn("ok", "Worked", "idle");
    until("the all-clear", || !stage.tick().is_empty() && stage.alerts() == ["alarm", "all_clear"]);
    stage.ok("tripwire-check");
    page_after(&stage, 2.5, |_| {});
    assert!(stage.status()["strip"].as_str().unwrap().ends_with("▂██"), "{}", stage.status()["strip"]);
}
