//! The outside ping.

use crate::support::http::{Gateway, Server, answer};
use crate::support::*;

fn pinging(server: &Server, rest: &str) -> World {
    World::with(&format!("[alerts]\nping_url = '{}{rest}", server.url))
}

fn last_ping(world: &World, server: &Server) -> String {
    world.run("tripwire-check");
    server.requests().pop().unwrap().target
}

#[test]
fn a_ping_url_that_refuses_is_reported_once_and_shown_until_it_works() {
    let server = Server::new(|_, count| Some(if count < 2 { answer(404, "not found") } else { answer(200, "OK") }));
    let world = pinging(&server, "/SECRET-key'");
    (0..2).for_each(|_| drop(world.run("tripwire-check").exits(1)));
    for line in ["watchchain status", "watchchain doctor"] {
        world.run(line).says("ping_url did not take the report: HTTP 404");
    }
    world.ok("tripwire-check");
    assert!(!world.run("watchchain status").out.contains("ping_url") && !world.read("sent").contains("SECRET"));
    assert_eq!(world.alerts(), ["alarm", "all_clear"]);
}

#[test]
fn one_lost_ping_is_no_alarm_and_many_are() {
    let world = pinging(&Server::new(|_, _| Some(answer(502, ""))), "'");
    world.run("tripwire-check").exits(1);
    assert!(world.alerts().is_empty());
    world.edit("state/failing.json", |failing| move_back(&mut failing["ping"]["since"], 1000.0));
    world.run("tripwire-check").exits(1);
    assert_eq!(world.alerts(), ["alarm"]);
}

#[test]
fn it_reports_failure_while_alerts_cannot_be_delivered() {
    let server = Server::accepting();
    let world = pinging(&server, "/check'");
    world.write("down-chat", "");
    world.run("notify-channels send --to chat hello").exits(1);
    assert_eq!(last_ping(&world, &server), "/check", "no alert goes there");
    world.write("down-ops", "");
    world.run("notify-channels send hello").exits(1);
    assert_eq!(last_ping(&world, &server), "/check/fail");
    assert!(server.requests()[1].body.contains("alerts cannot be delivered to ops"));
    world.remove("down-ops");
    world.ok("notify-channels test ops");
    assert_eq!(last_ping(&world, &server), "/check");
}

#[test]
fn it_reports_failure_while_a_rate_limit_holds_an_alert_up_for_long() {
    for (wait, expected) in [("retry-after: 20\r\n", "/check"), ("retry-after: 3600\r\n", "/check/fail")] {
        let (server, limited) = (Server::accepting(), Server::new(move |_, _| Some((429, wait, String::new()))));
        let channel = format!("[channels.it]\ntype = 'webhook'\nurl = '{}'", limited.url);
        let world = World::with(&format!("{channel}\n[alerts]\nto = ['it']\nping_url = '{}/check'", server.url));
        world.run("notify-channels send hello").exits(1);
        assert_eq!(last_ping(&world, &server), expected);
    }
}

#[test]
fn a_sign_in_page_is_not_taken_for_uptime_kuma() {
    let server = Server::new(|_, _| Some(answer(200, "<html>Sign in</html>")));
    pinging(&server, "/api/push/x'").run("tripwire-check").exits(1).says("the answer is not Uptime Kuma's");
}

#[test]
fn each_service_is_told_of_a_failure_in_its_own_way_and_not_of_a_muted_agent() {
    for (rest, well, failed) in [
        ("/check'", "/check", "/check/fail"),
        (
            "/api/push/x?status=up&msg=OK&ping='",
            "/api/push/x?ping=&status=up&msg=OK",
            "/api/push/x?ping=&status=down&msg=a%3A%20silent",
        ),
        (
            "/p/key/job'\nping_style = 'cronitor'",
            "/p/key/job?state=complete&message=",
            "/p/key/job?state=fail&message=a%3A%20silent",
        ),
    ] {
        let server = Server::accepting();
        let world = pinging(&server, rest);
        assert_eq!(last_ping(&world, &server), well);
        world.beat_ago("a", 3600.0);
        assert!(last_ping(&world, &server).starts_with(failed), "{:?}", server.requests());
        world.ok("watchchain mute a --for 1h");
        assert_eq!(last_ping(&world, &server), well);
    }
}

#[test]
fn the_gateway_answers_a_monitor_that_asks_with_head() {
    let world = World::new();
    let gateway = Gateway::start(&world);
    let answer = std::io::read_to_string(gateway.open("HEAD /healthz HTTP/1.0\r\n\r\n")).unwrap();
    assert!(answer.contains(" 200 ") && answer.ends_with("\r\n\r\n"), "{answer}");
}
