//! Webhooks with a template. The recipes are read from the manual.

use std::io::{BufRead, BufReader, Write};

use crate::channels::AWKWARD;
use crate::support::http::{Request, Server, answer};
use crate::support::*;

/// A world with the manual's channel of that name, pointed at `url`.
fn with_recipe(name: &str, url: &str) -> World {
    let mut blocks =
        include_str!("../../docs/reference/webhooks.md").split("```").filter_map(|block| block.strip_prefix("toml\n"));
    let recipe = blocks.find(|block| block.starts_with(&format!("[channels.{name}]"))).unwrap();
    let host = recipe.split_once("https://").map_or("-", |(_, rest)| rest.split('/').next().unwrap());
    let mut world = World::with(&recipe.replace(&format!("https://{host}"), url));
    let secrets = ["DINGTALK_TOKEN", "GOTIFY_TOKEN", "PUSHOVER_TOKEN", "PUSHOVER_USER_KEY", "MATRIX_TOKEN"];
    world.env.extend(secrets.map(|name| (name.to_owned(), "SECRET+1".to_owned())));
    world.env.push(("TEAMS_URL".to_owned(), url.to_owned()));
    world
}

/// The request that a message makes. A `bad` answer with the same status must not count as a delivery.
fn request_of(name: &str, status: u16, good: &'static str, bad: &'static str) -> Request {
    let server = Server::new(move |_, count| Some(answer(status, if count == 0 { good } else { bad })));
    let world = with_recipe(name, &server.url);
    world.feed(&format!("notify-channels send --to {name} -"), AWKWARD).quietly();
    assert!(!world.run(&format!("notify-channels test {name}")).exits(1).says("but it said").out.contains("SECRET"));
    server.requests().remove(0)
}

#[test]
fn the_recipe_for_dingtalk_works() {
    let request =
        request_of("dingtalk", 200, r#"{"errcode":0,"errmsg":"ok"}"#, r#"{"errcode":300001,"errmsg":"no SECRET+1"}"#);
    assert_eq!(request.json(), json!({"msgtype": "text", "text": {"content": format!("watchchain: {AWKWARD}")}}));
}

#[test]
fn the_recipe_for_teams_works() {
    let request = request_of("teams", 202, "", "Webhook message delivery failed with error: HTTP error 413");
    assert_eq!(request.json()["attachments"][0]["content"]["body"][0]["inlines"][0]["text"], AWKWARD);
}

#[test]
fn the_recipe_for_gotify_works() {
    let request = request_of("gotify", 200, r#"{"id":25,"appid":5}"#, "<html>Log in</html>");
    assert!(request.json()["message"] == AWKWARD && request.headers.contains("x-gotify-key: secret+1"));
}

#[test]
fn the_recipe_for_pushover_works() {
    let request = request_of("pushover", 200, r#"{"status":1,"request":"x"}"#, r#"{"status":0}"#);
    let decoded =
        |pair: &str| percent_encoding::percent_decode_str(&pair.replace('+', " ")).decode_utf8_lossy().into_owned();
    let pairs: Vec<String> = request.body.split('&').map(decoded).collect();
    assert_eq!(pairs, ["token=SECRET+1", "user=SECRET+1", &format!("message={AWKWARD}")]);
    assert!(request.headers.contains("content-type: application/x-www-form-urlencoded"));
}

#[test]
fn the_recipe_for_matrix_works_and_each_part_has_an_id_of_its_own() {
    let request = request_of("matrix", 200, r#"{"event_id":"$x"}"#, "{}");
    assert!(request.headers.starts_with("put /_matrix/client/v3/rooms/%21room%3aexample%2ecom/send/m.room.message/"));
    assert_eq!(request.json(), json!({"msgtype": "m.text", "body": AWKWARD, "m.mentions": {}}));
    let server = Server::new(|_, _| Some(answer(200, r#"{"event_id":"$x"}"#)));
    with_recipe("matrix", &server.url).feed("notify-channels send --to matrix -", "x".repeat(15_000)).quietly();
    let [first, second] = &server.requests()[..] else { panic!("two parts") };
    assert_ne!(first.target, second.target);
}

/// Takes one e-mail over SMTP, and gives all that the client said.
fn receive_mail(listener: std::net::TcpListener) -> String {
    let mut client = listener.accept().unwrap().0;
    let (mut said, mut is_in_data) = (String::new(), false);
    client.write_all(b"220 ready\r\n").unwrap();
    for line in BufReader::new(client.try_clone().unwrap()).lines().map_while(Result::ok) {
        said += &format!("{line}\n");
        let begins_data = line.eq_ignore_ascii_case("data");
        is_in_data = begins_data || (is_in_data && line != ".");
        if begins_data || !is_in_data {
            let _ = client.write_all(if begins_data { b"354 go\r\n" } else { b"250 ok\r\n" });
        }
    }
    said
}

#[test]
fn the_recipe_for_apprise_sends_an_e_mail_and_fails_when_that_fails() {
    let (world, listener) = (with_recipe("apprise", ""), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    world.script("apprise", &format!("exec {} \"$@\"", world::program("apprise").display()));
    world.write(
        ".apprise",
        format!("mailto://{}?from=me@example.com&to=you@example.com&format=text", listener.local_addr().unwrap()),
    );
    let server = std::thread::spawn(|| receive_mail(listener));
    world.ok("notify-channels send --to apprise 'main is out'");
    let mail = server.join().unwrap();
    let in_base64 = "bWFpbiBpcyBvdXQ";
    assert!(mail.contains("<you@example.com>") && (mail.contains("main is out") || mail.contains(in_base64)), "{mail}");
    world.run("notify-channels test apprise").exits(1);
}

#[test]
fn a_template_that_cannot_keep_text_as_text_is_refused_with_the_cause() {
    for (keys, cause) in [
        (r#"body = '{"a": {text}}'"#, "inside quotes"),
        (r#"body = '{"a": "{txt}"}'"#, "the nearest is {text}"),
        (r#"body = '{"a": "{{ text }}"}'"#, "write {text}"),
        ("body = '{text}'\ncontent_type = 'application/yaml'", "none that values can be escaped for"),
    ] {
        let world = World::with(&format!("[channels.it]\ntype = 'webhook'\nurl = 'http://127.0.0.1:1'\n{keys}"));
        world.run("notify-channels test it").exits(2).says(cause);
    }
}
