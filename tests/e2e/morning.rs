//! Reading the night: incidents, `log --since`, and an agent's own output.

use std::process::Stdio;

use crate::support::stage::{Stage, TIGHT};
use crate::support::*;

/// Each as "cause, remedies, state".
fn incidents(world: &World, flags: &str) -> Vec<String> {
    let words = |line: &str| {
        let incident: Value = serde_json::from_str(line).unwrap();
        format!("{} {} {}", incident["cause"], incident["remedies"], incident["state"]).replace('"', "")
    };
    world.ok(&format!("watchchain log --incidents --json {flags}")).out.lines().map(words).collect()
}

#[track_caller]
fn close_the_incident(world: &World) {
    let is_closed = || world.json("state/agents/a/health.json")["incident"].is_null();
    until("the incident's end", || !world.tick().is_empty() && is_closed());
}

#[test]
fn a_hang_that_a_wake_cured_and_a_hold_that_needs_its_owner_are_listed_and_on_the_page() {
    let stage = Stage::new();
    stage.keys(&format!("{TIGHT}wake_grace = '1h'"));
    stage.turn("hang", "Pondering", "busy");
    stage.tick_until("wake", &["nothing"]);
    stage.write("mode", "ok");
    close_the_incident(&stage);
    stage.keys("");
    stage.turn("logged-out", "Invalid API key", "failed");
    stage.tick_until("hold", &["nothing"]);
    assert_eq!(incidents(&stage, ""), ["silence [wake] over", "logged_out [] needs_you"]);
    stage.ok("watchchain log a --incidents").says("it hung").says("woken").says("needs you");
    let page = stage.ok("watchchain status --html").out;
    let top = page.split("<h2>Agents").next().unwrap();
    assert!(top.contains("it hung. Tried: woken.") && top.contains("it is logged out. Tried: nothing."), "{top}");

    stage.ok("watchchain stop a");
    stage.tick();
    assert_eq!(incidents(&stage, "-n 1"), ["logged_out [] set_aside"]);
    assert!(incidents(&stage, "--since 0").is_empty());
}

#[test]
fn a_restart_that_was_asked_for_is_no_outage_unless_it_goes_wrong() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nbackoff = 0");
    world.start();
    world.ok("watchchain restart a --force");
    close_the_incident(&world);
    world.ok("watchchain stop a");
    world.ok("watchchain resume a");
    close_the_incident(&world);
    world.ok("watchchain status --html").says("100% available, 0 outages");
    assert!(incidents(&world, "").is_empty());

    world.write("die", "");
    world.ok("watchchain restart a --force");
    until("its exit", || world.status()["state"] == "down");
    world.remove("die");
    close_the_incident(&world);
    world.ok("watchchain status --html").says("1 outage");
    assert_eq!(incidents(&world, ""), ["death [restart] over"]);
}

#[test]
fn an_alarm_about_an_agent_that_only_acks_is_an_incident() {
    let world = World::with("");
    world.beat_ago("script", 7200.0);
    world.run("tripwire-check").exits(1);
    assert_eq!(incidents(&world, ""), ["silence [] needs_you"]);
    world.ok("hb-ack script");
    world.ok("tripwire-check");
    assert_eq!(incidents(&world, ""), ["silence [] over"]);
}

#[test]
fn since_gives_all_the_events_of_that_time() {
    let world = World::with("");
    let event =
        |age: f64| json!({"id": "1", "at": "", "epoch": now() - age, "agent": null, "event": "job", "text": "x"});
    let ages = [36_000.0; 5].into_iter().chain([3600.0; 150]);
    world.write("state/events.jsonl", ages.map(|age| format!("{}\n", event(age))).collect::<String>());
    assert_eq!(world.ok("watchchain log --since 8h").out.lines().count(), 150);
    world.ok("watchchain log --since 5m").says("Nothing has happened in the last 5m");
}

#[test]
fn output_follows_what_the_agent_prints_with_its_secrets_hidden() {
    for runner in ["process", "tmux"] {
        let world = World::with(&format!(
            "[agents.a]\nrunner = '{runner}'\nenv = {{ API_KEY = 'hunter2222' }}\n\
             command = 'echo first; until [ -e go ]; do sleep 0.05; done; echo second $API_KEY; exec sleep 600'"
        ));
        world.tick();
        let file = std::fs::File::create(world.path("printed")).unwrap();
        let _following = Owned(world.command("watchchain logs a --output").stdout(Stdio::from(file)).spawn().unwrap());
        until("its first line", || world.read("printed") == "first\n");
        world.write("go", "");
        until("its second line", || world.read("printed") == "first\nsecond [secret]\n");
    }
}

#[test]
fn the_log_names_who_sent_each_line() {
    let world = World::with("[agents.a]\nnudge_command = 'cat >> heard'");
    world.ok("watchchain send a one");
    world.ok(&format!("env HB_AGENT=b {}/watchchain send a two", world::toolkit().display()));
    world.ok("degraded-flag set a");
    world.feed("degraded-flag gate a --channel chat --endpoint 7 --hold", "three").exits(1);
    world.ok("degraded-flag clear a");
    world.ok("hb-cron tick");
    world.ok("watchchain log a").says("from you\n").says("from agent b\n").says("1 held message from chat 7\n");
}
