//! The buttons of an alert, on Telegram and on ntfy.

use crate::support::phone::Phone;
use crate::support::telegram::{OWNER, text_of};
use crate::support::*;

fn labels(message: &Value) -> Vec<String> {
    let rows = message["reply_markup"]["inline_keyboard"].as_array().cloned().unwrap_or_default();
    rows.iter().flat_map(|row| row.as_array().unwrap().iter().map(text_of)).collect()
}

fn loses_its_buttons(phone: &Phone, message: &Value) {
    let is_bare = |now: &Value| now["message_id"] == message["message_id"] && labels(now).is_empty();
    until("the buttons to go", || phone.telegram.sent().iter().any(is_bare));
}

#[test]
fn a_tap_answers_its_own_dialog_only_and_the_buttons_go_however_it_closes() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    phone.work("dialog");
    let first = telegram.says("delete the archive");
    assert!(text_of(&first).lines().nth(1).unwrap().contains("delete the archive"), "{first}");
    assert_eq!(labels(&first), ["1. Yes", "2. No"]);

    phone.write("a/victim", "the contract");
    telegram.tap(&first, "2.", OWNER);
    let second = telegram.says("delete the contract");
    loses_its_buttons(&phone, &first);
    telegram.tap(&first, "1.", OWNER);
    telegram.says("no longer showing");
    assert_eq!(phone.lines("a/answers"), ["No"]);

    phone.write("a/mode", "ok");
    phone.tmux("send-keys -t =a: Enter");
    loses_its_buttons(&phone, &second);
}

#[test]
fn another_alert_has_the_buttons_that_fit_it() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    phone.work("logged-out");
    until("the alert", || !phone.tick().is_empty() && !telegram.sent().is_empty());
    let alert = telegram.says("logged out");
    assert_eq!(labels(&alert), ["Show the screen", "Pause for 1h", "Mute for 1h"]);
    telegram.tap(&alert, "Show", OWNER);
    telegram.says("for shortcuts");
    for (label, event) in [("Mute", "mute"), ("Pause", "pause")] {
        telegram.tap(&alert, label, OWNER);
        until(event, || phone.events(event).len() == 1);
    }
}

#[test]
fn the_button_of_an_alarm_restarts_the_agent_but_not_once_it_is_well_again() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    telegram.ask("hello");
    phone.work("hang");
    let usual = phone.read("config.toml");
    phone.write("config.toml", usual.replace("hold_after", "alarm_after = 1\nstart_grace = 0\nhold_after"));
    let alarm = wait_for("the alarm", || {
        phone.run("tripwire-check");
        phone.tick();
        telegram.sent().into_iter().find(|message| labels(message).contains(&"Restart".to_owned()))
    });
    phone.write("config.toml", usual);
    telegram.tap(&alarm, "Restart", OWNER);
    until("the order", || phone.events("restart_requested").len() == 1);
    phone.write("a/mode", "ok");
    until("the all-clear", || {
        !phone.tick().is_empty() && phone.status()["incident"].is_null() && phone.status()["state"] == "idle"
    });
    telegram.tap(&alarm, "Restart", OWNER);
    telegram.says("is well again, so it was not restarted");
}

/// `scripts/test` runs it where there is an ntfy with a server in it.
#[test]
#[ignore = "needs `ntfy serve`"]
fn a_button_on_a_real_ntfy_server_answers_its_dialog_once() {
    let phone = Phone::new();
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    // The test's own polling would use up the server's allowance of requests.
    phone.write("server.yml", "visitor-request-limit-burst: 100000");
    let ntfy = crate::support::world::program("ntfy");
    let _server = phone.spawn(&format!("'{}' serve -c server.yml --listen-http {address}", ntfy.display()));
    until("the server", || std::net::TcpStream::connect(address).is_ok());
    phone.channel(&format!(
        "[channels.phone]\ntype = 'ntfy'\nbase_url = 'http://{address}'\ntopic = 'night'\nlisten = true"
    ));
    let _listener = phone.listen();
    let alert_about = |words: &str| {
        wait_for(words, || {
            let cached = phone.ok(&format!("curl -s http://{address}/night/json?poll=1")).out;
            let mut messages = cached.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            messages.find(|it| it["message"].as_str().unwrap().contains(words) && it["actions"].is_array())
        })
    };
    let post = |url: &Value, body: &Value| drop(phone.ok(&format!("curl -sf -d {body} {url}")));
    phone.work("dialog");
    let first = alert_about("delete the archive")["actions"].take();
    assert_eq!([&first[0]["label"], &first[1]["label"]], ["1. Yes", "2. No"]);

    phone.write("a/victim", "the contract");
    [json!("1"), json!("answer a 1"), first[1]["body"].clone()].iter().for_each(|body| post(&first[0]["url"], body));
    let second = alert_about("delete the contract")["actions"].take();
    phone.write("a/mode", "ok");
    [&first[0], &second[1], &second[0]].iter().for_each(|button| post(&button["url"], &button["body"]));
    until("the second answer", || phone.status()["hook_state"] == "idle");
    assert_eq!(phone.lines("a/answers"), ["No", "No"]);
}
