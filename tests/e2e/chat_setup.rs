//! Finding the owner's chat, scheduling `hb-listen`, and bots that are not ours alone.

use crate::support::telegram::{OWNER, TOKEN, Telegram};
use crate::support::*;

fn listening() -> (Telegram, World) {
    let world = World::new();
    let telegram = Telegram::start(&world);
    world.configure(&format!("{}chat_id = '{OWNER}'\nlisten = true", telegram.channel()));
    (telegram, world)
}

#[test]
fn channel_add_takes_the_first_private_chat_that_sends_its_code() {
    let world = World::with("");
    let telegram = Telegram::start(&world);
    let mut add = world.command(&format!(
        "watchchain channel add phone telegram --token {TOKEN} --listen --base-url {}",
        telegram.url
    ));
    let mut add = Owned(
        add.stderr(std::fs::File::create(world.path("said")).unwrap())
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap(),
    );
    let code =
        wait_for("the code", || Some(world.read("said").split_once("?start=")?.1.split_once('\n')?.0.to_owned()));
    telegram.write_with("/start", json!({"user": 33}));
    telegram.write_with(&code, json!({"user": 33, "chat": -200}));
    telegram.write(&format!("/start {code}"));
    telegram.write_with(&code, json!({"user": 44}));
    assert!(add.0.wait().unwrap().success(), "{}", world.read("said"));
    let config = world.read("config.toml");
    assert!(config.contains(&format!("chat_id = \"{OWNER}\"\nlisten = true")) && !config.contains(TOKEN), "{config}");

    let _listener = world.spawn("hb-listen --for 1h");
    assert!(telegram.ask("/help").contains("/status"));
    assert!(telegram.sent().iter().all(|message| message["chat"]["id"] == OWNER));
}

#[test]
fn it_is_scheduled_run_and_missed_only_if_a_channel_listens() {
    let (telegram, world) = listening();
    let crontab = || {
        world.ok("watchchain install --scheduler cron --output jobs");
        world.files("jobs").iter().map(|path| std::fs::read_to_string(path).unwrap()).collect::<String>()
    };
    assert!(crontab().contains("hb-listen"));
    let mut run = world.spawn("watchchain run");
    telegram.ask("/help");
    signal(run.0.id(), libc::SIGTERM);
    run.0.wait().unwrap();
    assert!(world.run("watchchain status --json").json()["watchers"].to_string().contains("hb-listen"));

    world.edit("state/watchers/hb-listen.json", |run| move_back(&mut run["at"], 7200.0));
    world.run("tripwire-check");
    assert!(
        world.sent("ops").iter().any(|alarm| alarm.text.contains("hb-listen has not run")),
        "{:?}",
        world.sent("ops")
    );

    world.configure(&format!("{}chat_id = '{OWNER}'", telegram.channel()));
    assert!(!crontab().contains("hb-listen") && !world.run("watchchain status --json").out.contains("hb-listen"));
    let calls = telegram.state()["calls"].take();
    world.run("hb-listen").quietly();
    assert_eq!(telegram.state()["calls"], calls);
}

#[test]
fn a_bot_with_a_webhook_is_left_alone_and_doctor_says_why() {
    let (telegram, world) = listening();
    telegram.control("set_webhook", json!({"url": "https://example.com/hook"}));
    (0..2).for_each(|_| drop(world.run("hb-listen --for 0.1s").exits(1)));
    assert_eq!(telegram.state()["calls"], json!(["getWebhookInfo", "getWebhookInfo"]));
    assert_eq!(world.alerts(), ["alarm"]);
    world.run("watchchain doctor").exits(1).says("its bot has a webhook");

    telegram.control("set_webhook", json!({"url": ""}));
    world.ok("hb-listen --for 0.1s");
    assert_eq!(world.alerts(), ["alarm", "all_clear"]);
}

#[test]
fn a_bot_that_another_program_polls_is_left_to_it_until_the_owner_says_so() {
    let (telegram, world) = listening();
    let listener = world.spawn("hb-listen --for 1h");
    until("the alarm", || {
        telegram.call("getUpdates", json!({"timeout": 1}));
        world.alerts() == ["alarm"]
    });
    drop(listener);
    let calls = telegram.state()["calls"].take();
    world.run("hb-listen --for 0.1s").exits(1);
    assert_eq!(telegram.state()["calls"], calls);
    world.run("watchchain doctor").exits(1).says("another program polls its bot");

    let _listener = world.spawn("hb-listen --again --for 1h");
    assert!(telegram.ask("/help").contains("/status"));
}
