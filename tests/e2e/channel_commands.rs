//! `watchchain channel`.

use std::os::unix::fs::PermissionsExt;

use crate::support::http::{Server, answer};
use crate::support::world::toolkit;
use crate::support::*;

const TOKEN: &str = r#"12:SECRET"$x\#"#;

#[test]
fn a_channel_is_added_tested_listed_and_removed_and_its_secrets_stay_out_of_the_config() {
    let (server, world) = (Server::accepting(), World::with("# mine"));
    let before = world.read("config.toml");
    let add =
        format!("watchchain channel add my-hook webhook --url {}/SECRET-path --token - --headers X-Key=-", server.url);
    world
        .feed(&add, format!("{TOKEN}\nSECRET-key\n"))
        .exits(0)
        .says("my-hook: delivered")
        .says("Alerts go to my-hook, ops.");
    let headers = server.requests()[0].headers.clone();
    assert!(
        headers.contains(&format!("bearer {}", TOKEN.to_lowercase())) && headers.contains("x-key: secret-key"),
        "{headers}"
    );
    assert!(!world.read("config.toml").contains("SECRET") && world.read("config.toml").contains("# mine"));
    assert_eq!(world.path("secrets.env").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let listed = world.ok("watchchain channel list --json").json();
    assert_eq!(listed["channels"][2], json!({"name": "my-hook", "type": "webhook", "alerts": true, "error": null}));
    world.feed(&add, "a\nb\n").exits(2).says("configured already");
    world.ok("watchchain channel remove my-hook").says("Alerts go to ops.");
    let rest = world.read("config.toml").replace("env_file = \"secrets.env\"\n", "");
    assert_eq!((world.read("secrets.env"), rest), (String::new(), before));
}

#[test]
fn a_channel_that_is_not_valid_changes_nothing_and_one_that_fails_its_test_is_kept() {
    let world = World::with("env_file = 'own.env'");
    world.write("own.env", "OTHER=1");
    let before = world.read("config.toml");
    world.run("watchchain channel add it telegram --token SECRET-1").exits(2).says("needs an endpoint");
    world.run("watchchain channel add it slack --url SECRET-1").exits(2).says("is not a URL");
    assert_eq!((world.read("own.env").as_str(), world.read("config.toml")), ("OTHER=1", before));

    let server = Server::new(|_, _| Some(answer(400, r#"{"ok": false, "description": "chat not found"}"#)));
    let add = format!("watchchain channel add it telegram --token SECRET-1 --chat-id -100 --base-url {}", server.url);
    world.run(&add).exits(1).says("chat not found");
    world.ok("watchchain channel list").says("chat not found");
    assert_eq!(world.lines("own.env"), ["OTHER=1", "WATCHCHAIN_IT_TOKEN=\"SECRET-1\""]);
}

#[test]
fn at_a_terminal_the_secret_is_asked_for_and_not_shown() {
    let (server, world) = (Server::accepting(), World::new());
    let add = format!("{}/watchchain channel add phone ntfy --topic - --base-url {}", toolkit().display(), server.url);
    world.tmux(&format!("new -d -s me '{add}; exec sleep 600'"));
    let screen = || world.tmux("capture-pane -p -t =me:");
    until("the question", || screen().contains("The topic"));
    world.tmux("send-keys -t =me: SECRET-topic Enter");
    until("the test", || screen().contains("phone: delivered"));
    assert!(server.requests()[0].json()["topic"] == "SECRET-topic" && !screen().contains("SECRET"));
}

#[test]
fn a_pasted_link_is_understood_or_refused_and_never_becomes_a_public_topic() {
    let (server, world) = (Server::accepting(), World::new());
    world.ok(&format!("watchchain channel add one ntfy --url {}/my-long-secret", server.url));
    let elsewhere = format!("--base-url {} --topic https://ntfy.example", server.url);
    world.ok(&format!("watchchain channel add two ntfy {elsewhere}/other-long-secret"));
    world.run(&format!("watchchain channel add three ntfy {elsewhere}")).exits(1).says("give the topic itself");
    let topics: Vec<Value> = server.requests().iter().map(|request| request.json()["topic"].take()).collect();
    assert_eq!(topics[..2], ["my-long-secret", "other-long-secret"]);
    assert!(!topics.contains(&json!("https")));
}
