//! An agent that runs and hears nothing: `needs`, `hears_on`, `health_url`, and OpenClaw.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::http::{Server, answer};
use crate::support::telegram::{TOKEN, Telegram};
use crate::support::*;

const QUICK: &str = "runner = 'process'\nstale_after = '0.3s'\ntimeout = '1h'\nbackoff = 0\n";

fn with_agent(world: &World, script: &str, keys: &str) {
    world.script("agent", script);
    world.configure(&format!("[agents.a]\ncommand = ['agent', '--with', 'chat-server']\n{QUICK}{keys}"));
    assert_eq!(world.tick(), "start");
}

#[test]
fn a_helper_that_dies_is_missed_though_the_agent_names_it_and_a_stranger_runs_one() {
    let world = World::new();
    world.script("chat-server", "echo $$ > \"$HOME/${1:-helper}\"; while sleep 0.1; do :; done");
    let _strangers = world.spawn("chat-server stranger");
    with_agent(&world, "chat-server & while hb-ack; do sleep 0.2; done", "needs = 'chat-server'");
    until("its helper", || world.read("helper").ends_with('\n'));
    world.recover("a");
    world.run("watchchain doctor").says("its needs is in order");
    kill(world.read("helper").trim().parse().unwrap());
    let restart = world.tick_until("restart", &["nothing"]);
    assert!(restart["reason"].to_string().contains("its helper chat-server is not running"));
    world.recover("a");
}

#[test]
fn those_in_a_queue_that_stands_are_told_once_and_their_messages_stay() {
    let world = World::new();
    let telegram = Telegram::start(&world);
    with_agent(&world, "while hb-ack; do sleep 0.2; done", &format!("hears_on = 'phone'\n{}", telegram.channel()));
    world.recover("a");
    assert!(!telegram.state()["calls"].to_string().contains("getUpdates"), "an empty queue is not read");
    telegram.write("Is the ferry running?");
    telegram.write("Hello?");
    telegram.write_with("chatter", json!({"chat": -500}));
    world.tick_until("restart", &["nothing"]);
    telegram.says("is down");
    assert_eq!(
        (world.tick(), &telegram.state()["pending"], world.is_degraded("a")),
        ("nothing".into(), &json!(3), true)
    );

    telegram.call("getUpdates", json!({"offset": 9999}));
    world.recover("a");
    world.ok("notify-channels");
    telegram.says("is back");
    assert_eq!(telegram.sent().len(), 2);
}

#[test]
fn with_telegram_down_for_us_too_a_failing_url_is_a_hold_and_no_token_is_shown() {
    let (world, down) = (World::new(), Server::new(|_, _| Some(answer(502, "Bad Gateway"))));
    let channel = format!("[channels.phone]\ntype = 'telegram'\nbase_url = '{}'\ntoken = '{TOKEN}'", down.url);
    let keys = format!("start_grace = 0\nhealth_url = '{}/health'\nhears_on = 'phone'\n{channel}", down.url);
    with_agent(&world, "while hb-ack; do sleep 0.2; done", &keys);
    world.tick_until("hold", &["nothing"]);
    let status = world.status();
    assert_eq!((&status["state"], &status["needs_you"]), (&json!("held"), &json!(false)));
    assert!(world.files("state/agents").iter().all(|file| !std::fs::read_to_string(file).unwrap().contains(TOKEN)));
}

/// A stand-in for OpenClaw, whose `/readyz` lists a chat that is turned off while the flag is set.
fn openclaw(script: &str) -> (World, Server, Arc<AtomicBool>) {
    let (world, is_suppressed) = (World::new(), Arc::new(AtomicBool::new(false)));
    let flag = is_suppressed.clone();
    let server = Server::new(move |_, _| {
        let chats = Vec::from_iter(flag.load(Ordering::SeqCst).then_some("telegram"));
        Some(answer(200, &json!({"ready": true, "suppressed": chats}).to_string()))
    });
    world
        .write(".openclaw/openclaw.json", format!("{{gateway: {{port: {}}}}}", server.url.rsplit(':').next().unwrap()));
    world.script("openclaw", &format!("echo \"$OPENCLAW_NO_RESPAWN\" >> \"$HOME/starts\"; {script}"));
    world.configure(&format!("[agents.a]\ncommand = ['openclaw', 'gateway']\n{QUICK}"));
    assert_eq!(world.tick(), "start");
    (world, server, is_suppressed)
}

#[test]
fn openclaw_is_well_with_no_beat_and_deaf_once_it_has_turned_its_chats_off() {
    let (world, _server, is_suppressed) = openclaw("exec sleep 600");
    world.recover("a");
    until("its start", || world.lines("starts") == ["1"]);
    assert_eq!((&world.status()["state"], &world.status()["last_beat"]), (&json!("ok"), &Value::Null));
    is_suppressed.store(true, Ordering::SeqCst);
    assert!(world.tick_until("restart", &["nothing"])["reason"].to_string().contains("turned its chats off"));
}

#[test]
fn openclaw_with_a_bad_config_is_started_again_only_once_that_has_changed() {
    let (world, _server, _) = openclaw("test -e mended || { echo 'port: not a number'; exit 78; }; exec sleep 600");
    world.tick_until("wait", &["nothing"]);
    assert_eq!(
        (world.tick(), world.lines("starts").len(), world.status()["needs_you"].as_bool()),
        ("wait".into(), 1, Some(true))
    );
    assert!(world.sent("ops")[0].text.contains("port: not a number"));
    world.write("mended", "");
    world.write(".openclaw/openclaw.json", world.read(".openclaw/openclaw.json"));
    assert_eq!(world.tick(), "start");
    world.recover("a");
}

#[test]
fn a_bad_value_names_its_line_and_gives_an_example() {
    let world = World::new();
    for (key, value, example) in [
        ("needs", "['']", "server.py"),
        ("hears_on", "'ops'", "\"phone\""),
        ("health_url", "'localhost:80'", "http://127"),
    ] {
        world.configure(&format!("[agents.a]\n{key} = {value}"));
        world.run("watchchain status").exits(2).says(&format!(":2: agents.a.{key}: ")).says(example);
    }
}
