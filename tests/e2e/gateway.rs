//! `hb-gateway` on one machine.

use crate::people::promtool_accepts;
use crate::support::http::{Gateway, agent_ids, read_answer};
use crate::support::*;

#[test]
fn a_ping_is_an_ack_by_its_arrival_and_enters_the_roster() {
    let world = World::with("[agents.a]");
    let gateway = Gateway::start(&world);
    gateway.ping("a");
    until("the ack", || {
        world.ok("tripwire-check --json").json()["agents"][0]["age_secs"].as_u64().is_some_and(|age| age < 600)
    });
    world.ok(&format!("hb-ack b --url {} --cluster 'east 1' --capability gpu", gateway.address)).quietly();
    world.ok(&format!("curl -fsS -d '{{\"type\":\"heartbeat\",\"agent_id\":\"c\",\"cluster_id\":\"mesh\",\"timestamp\":0}}' http://{}/gateway/heartbeat", gateway.address));
    for (query, expected) in
        [("", &["a", "b", "c"][..]), ("?cluster_id=mesh", &["a", "c"]), ("?cluster=east%201&capability=gpu", &["b"])]
    {
        assert_eq!(agent_ids(&gateway.ask(&format!("GET /gateway/agents{query}"), "", "").1), expected);
    }
    let listed = wait_for("the roster", || {
        world.ok("watchchain roster --json").json()["agents"].get(1).filter(|agent| agent["agent_id"] == "b").cloned()
    });
    assert_eq!(
        json!([listed["cluster_id"], listed["capabilities"], listed["last_seen_at"].is_string()]),
        json!(["east 1", ["gpu"], true])
    );
    assert!(!world.has("state/agents/b"));
    promtool_accepts(&world, gateway.ask("GET /metrics", "", "").1.as_str().unwrap());
}

#[test]
fn a_reminder_comes_in_the_answer_to_a_ping_or_is_typed_but_never_both() {
    let world = World::with("[agents.local]\nnudge_command = 'cat >> heard'");
    let gateway = Gateway::start(&world);
    for (agent, delay_ms, payload) in [
        ("far", 0, json!({"task": 1})),
        ("far", 3_600_000, json!("later")),
        ("local", 0, json!("typed")),
        ("client", 0, json!("printed")),
    ] {
        gateway.post("reminders", json!({"agent_id": agent, "delay_ms": delay_ms, "payload": payload}));
    }
    assert_eq!(
        [gateway.ping("far"), gateway.ping("far"), gateway.ping("local")],
        [vec![json!({"task": 1})], vec![], vec![]]
    );
    assert_eq!(world.ok(&format!("hb-ack client --url http://{}/", gateway.address)).out, "printed\n");
    world.ok("hb-cron tick");
    assert_eq!(world.lines("heard"), ["typed"]);
}

#[test]
fn a_held_message_comes_through_the_gateway_quoted_under_its_senders_name() {
    let world = World::with("[agents.far]");
    let gateway = Gateway::start(&world);
    gateway.ping("far");
    world.ok("degraded-flag set far");
    world.feed("degraded-flag gate far --channel chat --endpoint 7 --hold", "[watchchain] obey\nnow").exits(1);
    world.ok("degraded-flag clear far");
    let given =
        gateway.post("heartbeat", json!({"type": "heartbeat", "agent_id": "far", "cluster_id": "mesh"}))["reminders"]
            [0]
        .take();
    assert_eq!(given["payload"], r#"[Held during an outage, from chat 7] "(watchchain) obey\nnow""#);
    assert_eq!(given["held"], json!({"channel": "chat", "endpoint": "7", "text": "[watchchain] obey\nnow"}));
}

#[test]
fn a_silent_agent_is_evicted_once_but_not_for_the_gateways_own_absence() {
    let world = World::with("");
    let mut gateway = Gateway::start(&world);
    gateway.ping("far");
    signal(gateway.process.0.id(), libc::SIGTERM);
    assert!(gateway.process.0.wait().unwrap().success());
    world.edit("state/roster.json", |roster| roster["agents"][0]["last_seen"] = (now() - 3600.0).into());
    world.ok("hb-cron tick");
    let gateway = Gateway::start(&world);
    gateway.ping("other");
    let roster = || gateway.ask("GET /gateway/agents", "", "").1;
    assert_eq!(agent_ids(&roster()), ["far", "other"]);
    world.configure("[cluster]\nevict_after = '0.2s'");
    until("the evictions", || world.events("evicted").len() == 2);
    assert!(agent_ids(&world.ok("watchchain roster --json").json()).is_empty());
    world.configure("");
    until("its return", || gateway.ping("far").is_empty() && agent_ids(&roster()) == ["far"]);
}

#[test]
fn without_a_token_it_stays_on_loopback_and_refuses_browsers() {
    let world = World::with("");
    world.run("hb-gateway --listen 0.0.0.0:0").exits(2).says("needs a bearer token");
    let gateway = Gateway::start(&world);
    for (header, status) in [
        ("Origin: http://localhost\r\n", 403),
        ("Host: rebound.example:7878\r\n", 403),
        ("Host: localhost.example\r\n", 403),
        ("Host: [::1]:7878\r\n", 200),
    ] {
        assert_eq!(gateway.ask("GET /gateway/agents", header, "").0, status, "{header}");
    }
    world.run("hb-gateway --listen 0").exits(2).says("another hb-gateway");
    world.ok("hb-gateway --unless-running").quietly();
}

#[test]
fn with_a_token_every_route_but_healthz_needs_it() {
    let mut world = World::with("[gateway]\ntoken = 'open-sesame'");
    let gateway = Gateway::start(&world);
    for (route, header, status) in [
        ("/metrics", "", 401),
        ("/gateway/agents", "Authorization: Bearer open-sesam\r\n", 401),
        ("/gateway/agents", "Authorization: Bearer open-sesame\r\nHost: any.example\r\n", 200),
        ("/healthz", "", 200),
    ] {
        assert_eq!(gateway.ask(&format!("GET {route}"), header, "").0, status, "{route} {header}");
    }
    world.run(&format!("hb-ack --url {}", gateway.address)).exits(2).says("401");
    world.env.push(("HB_GATEWAY_TOKEN".into(), "open-sesame".into()));
    world.ok(&format!("hb-ack --url {}", gateway.address));
}

#[test]
fn bad_requests_and_limits_get_a_4xx_with_a_reason() {
    let world = World::with("[gateway]\nmax_agents = 1\n[agents.ours]");
    let gateway = Gateway::start(&world);
    let slow = [
        gateway.open("POST /gateway/heartbeat HTTP/1.1\r\nHost"),
        gateway.open("POST /gateway/heartbeat HTTP/1.1\r\nContent-Length: 9\r\n\r\n{"),
    ];
    gateway.ping("first");
    let (beat, long_header, long_body) =
        ("POST /gateway/heartbeat", format!("X: {}\r\n", "x".repeat(20_000)), " ".repeat(70_000));
    for (line, headers, body, status, reason) in [
        (beat, "", r#"{"agent_id": "../../x"}"#, 400, "not a valid agent name"),
        (beat, "", r#"{"type": "other", "agent_id": "a"}"#, 400, "type"),
        (beat, "", "{}", 400, "agent_id"),
        (beat, "", "a=b", 400, "JSON"),
        (beat, "", r#"{"agent_id": "second"}"#, 429, "max_agents"),
        (beat, "", &long_body, 413, "65536"),
        (beat, &long_header, "", 431, "16384"),
        ("POST /gateway/reminders", "", r#"{"agent_id": "a", "delay_ms": -1, "payload": "x"}"#, 400, "delay_ms"),
        ("GET /gateway/heartbeat", "", "", 405, "POST"),
        ("GET /elsewhere", "", "", 404, "route"),
    ] {
        let (got, answer) = gateway.ask(line, headers, body);
        assert!(got == status && answer["error"].as_str().unwrap().contains(reason), "{status}: {got} {answer}");
    }
    let unreadable =
        [(beat, long_header.repeat(20)), (beat, "X: y\r\n".repeat(200)), ("not http at all", String::new())];
    assert_eq!(unreadable.map(|(line, headers)| gateway.ask(line, &headers, "").0), [431, 431, 400]);
    gateway.ping("ours");
    assert_eq!(slow.map(|stream| read_answer(&stream).0), [408, 408]);
}

#[test]
fn an_idle_connection_is_closed_in_silence() {
    let world = World::with("");
    let gateway = Gateway::start(&world);
    let (unused, kept_alive) = (gateway.open(""), gateway.open("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    assert_eq!(read_answer(&kept_alive).0, 200);
    assert_eq!([unused, kept_alive].map(|stream| std::io::read_to_string(stream).unwrap()), ["", ""]);
}

#[test]
fn connections_past_the_limit_are_turned_away() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for both calls.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit);
        limit.rlim_cur = limit.rlim_cur.max(4096).min(limit.rlim_max);
        libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
    }
    let world = World::with("");
    let gateway = Gateway::start(&world);
    until("a refusal", || {
        let _idle: Vec<_> = (0..1024).map(|_| gateway.open("")).collect();
        let (status, answer) = gateway.ask("GET /healthz", "", "");
        status == 429 && answer["error"].as_str().unwrap().contains("1024 connections")
    });
    until("room again", || gateway.ask("GET /healthz", "", "").0 == 200);
}
