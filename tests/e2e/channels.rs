//! Each channel type against a loopback server that answers as its API documents.

use crate::support::http::{Request, Server, answer};
use crate::support::*;

pub const AWKWARD: &str = "@everyone <!channel> \"q\" $(id) a_b & 系统\nline two";
const TOKEN: &str = "123456:SECRETtoken";

fn world_with(keys: &str, server: &Server) -> World {
    World::with(&format!("[channels.it]\n{}", keys.replace("URL", &server.url).replace("TOKEN", TOKEN)))
}

fn send(world: &World, text: &str) -> Ran {
    world.feed("notify-channels send --to it -", text)
}

fn notice(world: &World, endpoint: &str) -> Ran {
    world.write("state/agents/a/.pending-channels.json", json!([{"channel": "it", "endpoint": endpoint}]).to_string());
    world.run("notify-channels")
}

/// What a message and a recovery notice to `endpoint` look like on the wire.
fn exchange(keys: &str, endpoint: &str) -> [Request; 2] {
    let server = Server::accepting();
    let world = world_with(keys, &server);
    send(&world, AWKWARD).quietly();
    notice(&world, endpoint).quietly();
    server.requests().try_into().unwrap()
}

const SLACK: &str = "type = 'slack'\ntoken = 'TOKEN'\nchannel = 'C1'\nbase_url = 'URL'";
const WEBHOOK: &str = "type = 'webhook'\nurl = 'URL/TOKEN'";
const LARK: &str = "type = 'lark'\nurl = 'URL/TOKEN'";
const OTLP: &str = "type = 'otlp'\nurl = 'URL'";
const DISCORD: &str = "type = 'discord'\nurl = 'URL/api/webhooks/1/TOKEN'";
const TELEGRAM: &str = "type = 'telegram'\ntoken = 'TOKEN'\nchat_id = -100\nbase_url = 'URL'";
const NTFY: &str = "type = 'ntfy'\ntopic = 'alerts'\ntoken = 'TOKEN'\nbase_url = 'URL'";

#[test]
fn a_webhook_gets_the_contracts_fields() {
    let [message, notice] = exchange("type = 'webhook'\nurl = 'URL/hook'", "42");
    let body = message.json();
    assert_eq!(body.as_object().unwrap().keys().collect::<Vec<_>>(), ["agent", "at", "id", "kind", "text"]);
    assert_eq!(
        json!([body["kind"], body["text"], notice.json()["kind"], notice.json()["endpoint"]]),
        json!(["message", AWKWARD, "recovery_notice", "42"])
    );
}

#[test]
fn slack_gets_escaped_text_and_threads() {
    let [message, notice] = exchange(SLACK, "C2:1712345678.000200");
    assert_eq!(message.json()["text"], "@everyone &lt;!channel&gt; \"q\" $(id) a_b &amp; 系统\nline two");
    assert!(
        message.target == "/chat.postMessage"
            && message.headers.contains("authorization: bearer 123456")
            && message.json()["link_names"] == false
    );
    assert_eq!(
        json!([message.json()["channel"], notice.json()["channel"], notice.json()["thread_ts"]]),
        json!(["C1", "C2", "1712345678.000200"])
    );
    assert_eq!(
        exchange("type = 'slack'\nurl = 'URL/services/T/B/TOKEN'", "1712345678.000200")[1].json()["thread_ts"],
        "1712345678.000200"
    );
}

#[test]
fn discord_gets_no_mentions_no_markdown_and_threads() {
    let [message, notice] = exchange(DISCORD, "77");
    assert_eq!(message.json(), json!({"content": AWKWARD.replace('_', "\\_"), "allowed_mentions": {"parse": []}}));
    assert!(message.target.ends_with("?wait=true") && notice.target.ends_with("?wait=true&thread_id=77"));
    assert!(message.target.starts_with("/api/v10/webhooks/1/"), "{}", message.target);
    assert!(message.headers.contains("user-agent: discordbot (") && message.headers.matches("user-agent").count() == 1);
    let [as_bot, _] = exchange("type = 'discord'\ntoken = 'TOKEN'\nchannel = 5\nbase_url = 'URL'", "77");
    assert!(as_bot.target == "/channels/5/messages" && as_bot.headers.contains("authorization: bot 123456"));
}

#[test]
fn telegram_gets_plain_text_and_topics_and_is_followed_to_a_new_chat() {
    let [message, topic] = exchange(TELEGRAM, "-200:9");
    assert_eq!(
        (message.json(), message.target),
        (json!({"chat_id": -100, "text": AWKWARD}), format!("/bot{TOKEN}/sendMessage"))
    );
    assert_eq!(json!([topic.json()["chat_id"], topic.json()["message_thread_id"]]), json!([-200, 9]));
    let moved = r#"{"ok": false, "error_code": 400, "parameters": {"migrate_to_chat_id": -1009}}"#;
    let server = Server::new(move |request, _| {
        Some(if request.json()["chat_id"] == -1009 { answer(200, r#"{"ok": true}"#) } else { answer(400, moved) })
    });
    send(&world_with(TELEGRAM, &server), "hi").quietly();
}

#[test]
fn ntfy_gets_json_at_its_root() {
    let [message, notice] = exchange(NTFY, "other");
    assert_eq!(
        json!([message.target, message.json()["topic"], message.json()["message"], notice.json()["topic"]]),
        json!(["/", "alerts", AWKWARD, "other"])
    );
}

#[test]
fn a_long_text_arrives_whole_in_parts_that_fit() {
    let text = "😀系<\"".repeat(1500);
    for (keys, field, limit) in
        [(SLACK, "text", 4000), (DISCORD, "content", 2000), (TELEGRAM, "text", 4096), (NTFY, "message", 4096)]
    {
        let server = Server::accepting();
        send(&world_with(keys, &server), &text).quietly();
        let parts: Vec<String> =
            server.requests().iter().map(|request| request.json()[field].as_str().unwrap().to_owned()).collect();
        assert!(parts.iter().all(|part| part.encode_utf16().count() <= limit), "{keys}");
        assert!(keys != NTFY || server.requests().iter().all(|request| request.body.len() < limit));
        assert_eq!(parts.concat().replace("&lt;", "<"), text);
    }
}

#[test]
fn refusals_are_sorted_into_permanent_and_passing_and_leak_no_secret() {
    for (keys, status, headers, body, fate, wait) in [
        (SLACK, 200, "", r#"{"ok": false, "error": "channel_not_found"}"#, "failed", 0.0),
        (SLACK, 429, "retry-after: 300\r\n", "", "waiting", 300.0),
        (DISCORD, 404, "", "no route ECHO", "failed", 0.0),
        (DISCORD, 429, "retry-after: 901\r\n", r#"{"retry_after": 900.25}"#, "waiting", 900.25),
        (TELEGRAM, 403, "", r#"{"ok": false, "description": "Forbidden: ECHO"}"#, "failed", 0.0),
        (TELEGRAM, 429, "", r#"{"ok": false, "parameters": {"retry_after": 120}}"#, "waiting", 120.0),
        (LARK, 200, "", r#"{"code": 19021, "msg": "sign match fail"}"#, "failed", 0.0),
        (LARK, 400, "", r#"{"code": 230020, "msg": "limited"}"#, "waiting", 5.0),
        (WEBHOOK, 200, "", r#"{"code": 19002, "msg": "params error at ECHO"}"#, "failed", 0.0),
        (WEBHOOK, 200, "", r#"{"errcode": 130101, "errmsg": "send too fast"}"#, "waiting", 5.0),
        (WEBHOOK, 200, "", "Webhook message delivery failed with error: HTTP error 429", "waiting", 5.0),
        (OTLP, 200, "", r#"{"partialSuccess": {"rejectedLogRecords": "1"}}"#, "failed", 0.0),
        (NTFY, 502, "", "<html>", "waiting", 5.0),
    ] {
        let server = Server::new(move |request, _| Some((status, headers, body.replace("ECHO", &request.target))));
        let world = world_with(keys, &server);
        let ran = send(&world, "hi").exits(1);
        let entry = world.ok("notify-channels list --json").json()[fate][0].take();
        assert!(
            ((entry["retry_at"].as_f64().unwrap() - entry["tried_at"].as_f64().unwrap()).max(0.0) - wait).abs() < 0.01,
            "{keys}: {entry}"
        );
        assert_eq!(
            world.alerts().len(),
            usize::from(fate == "failed"),
            "what fails for good is reported through the others"
        );
        let stored: String = world.files("state").iter().map(|file| std::fs::read_to_string(file).unwrap()).collect();
        assert!(!format!("{stored}{}{}", ran.err, world.read("sent")).contains("SECRET"), "{keys}");
    }
}

#[test]
fn only_the_services_own_whole_answer_is_a_delivery_and_any_other_is_tried_again() {
    const PAGE: &str = "\n<!DOCTYPE html><title>Sign in</title>";
    let strangers = [
        (200, "", PAGE),
        (200, "", ""),
        (200, "", r#"{"login": "required"}"#),
        (200, "", r#"{"ok": true, "code": 0, "id": "cut o"#),
        (302, "location: /login\r\n", ""),
        (403, "", PAGE),
    ];
    for keys in [NTFY, TELEGRAM, SLACK, "type = 'slack'\nurl = 'URL/services/TOKEN'", DISCORD, LARK] {
        let server = Server::new(move |_, count| strangers.get(count).map(|it| (it.0, it.1, it.2.to_owned())));
        for stranger in strangers {
            let world = world_with(keys, &server);
            send(&world, "hi").exits(1).says("the answer is not");
            assert_eq!(world.files("state/outbox").len(), 1, "{keys}: {stranger:?}");
        }
    }
}

#[test]
fn an_endpoint_that_would_be_an_option_or_part_of_a_url_is_refused() {
    let server = Server::accepting();
    for (keys, endpoint) in [("type = 'command'\ncommand = ['touch', '{endpoint}']", "--version"), (DISCORD, "1&x=y")] {
        notice(&world_with(keys, &server), endpoint).exits(1).says("the endpoint");
    }
    assert!(server.requests().is_empty());
}

#[test]
fn test_says_which_channels_work() {
    let world = World::with("");
    world.write("down-chat", "");
    world.run("notify-channels test").exits(1).says("chat: failed").says("ops: delivered");
    world.ok("notify-channels test desktop");
    world.run("notify-channels test opps").exits(2).says("no channel named opps");
    assert!(world.read("desktop").contains("This is a test") && world.files("state/outbox").is_empty());
}

#[test]
fn events_are_exported_as_otlp_logs_once_and_after_an_outage_of_the_collector() {
    let collector = Server::new(|_, count| Some(answer(if count == 0 { 503 } else { 200 }, "{}")));
    let world = world_with("type = 'otlp'\nurl = 'URL'", &collector);
    world.ok("degraded-flag set a --reason upgrade");
    world.run("notify-channels").exits(1);
    (0..2).for_each(|_| world.ok("notify-channels").quietly());
    let [_, export] = &collector.requests()[..] else { panic!("one failure and one export") };
    let record = &export.json()["resourceLogs"][0]["scopeLogs"][0]["logRecords"][0];
    assert_eq!(
        json!([export.target, record["body"]["stringValue"], record["severityNumber"]]),
        json!(["/v1/logs", "upgrade", 13])
    );
    assert_eq!(record["timeUnixNano"].as_str().unwrap().len(), 19);
}

#[test]
fn a_batch_that_is_too_large_is_split_and_an_event_that_is_too_large_alone_is_passed_over() {
    let fits = |request: &Request| request.body.matches("severityText").count() <= 2 && !request.body.contains("huge");
    let collector = Server::new(move |request, _| Some(answer(if fits(request) { 200 } else { 413 }, "{}")));
    let world = world_with(OTLP, &collector);
    for (number, reason) in ["one", "two", "huge", "three", "four", "five"].iter().enumerate() {
        world.ok(&format!("degraded-flag set a{number} --reason '{reason}'"));
    }
    world.run("notify-channels").exits(1).says("HTTP 413");
    world.ok("notify-channels");
    let texts = |request: &Request| {
        let records = request.json()["resourceLogs"][0]["scopeLogs"][0]["logRecords"].take();
        records.as_array().unwrap().iter().map(|record| record["body"]["stringValue"].clone()).collect::<Vec<_>>()
    };
    let taken: Vec<Value> = collector.requests().iter().filter(|request| fits(request)).flat_map(texts).collect();
    assert_eq!(taken, ["one", "two", "three", "four", "five"]);
}

#[test]
fn a_collector_is_left_alone_until_its_retry_after_ends() {
    let collector = Server::new(|_, count| {
        Some(if count == 0 { (429, "retry-after: 900\r\n", String::new()) } else { answer(200, "{}") })
    });
    let world = world_with(OTLP, &collector);
    world.ok("degraded-flag set a");
    (0..2).for_each(|_| drop(world.run("notify-channels").exits(1).says("rate-limited")));
    assert_eq!(collector.requests().len(), 1);
    world.edit("state/otlp.json", |cursors| cursors["retry_at"]["it"] = now().into());
    world.ok("notify-channels");
    assert_eq!(collector.requests().len(), 2);
}

#[test]
fn events_are_sent_again_only_where_otlp_allows_it_or_the_answer_was_not_the_collectors() {
    let rejected = r#"{"partialSuccess": {"rejectedLogRecords": "1"}}"#;
    let page = "<html>Sign in</html>";
    for (status, body, requests) in [
        (400, "{}", 1),
        (200, rejected, 1),
        (401, "{}", 1),
        (500, "{}", 1),
        (504, "{}", 2),
        (200, page, 2),
        (403, page, 2),
    ] {
        let collector =
            Server::new(move |_, count| Some(if count == 0 { answer(status, body) } else { answer(200, "{}") }));
        let world = world_with(OTLP, &collector);
        world.ok("degraded-flag set a");
        world.run("notify-channels").exits(1);
        world.ok("notify-channels");
        assert_eq!(collector.requests().len(), requests, "{status}");
    }
}

#[test]
fn a_lark_webhook_gets_signed_text_with_no_mentions() {
    let server = Server::new(|_, _| Some(answer(200, r#"{"code": 0, "msg": "success"}"#)));
    let world = world_with("type = 'lark'\nurl = 'URL/open-apis/bot/v2/hook/x'\nsecret = 'TOKEN'", &server);
    send(&world, "<at user_id=\"all\"></at> 1 < 2").quietly();
    let body = server.requests()[0].json();
    assert_eq!(body["content"]["text"], "<\u{200b}at user_id=\"all\"><\u{200b}/at> 1 < 2");
    let timestamp = body["timestamp"].as_str().unwrap();
    let signed =
        world.ok(&format!("sh -c 'openssl dgst -sha256 -binary -hmac \"$0\" | openssl base64' '{timestamp}\n{TOKEN}'"));
    assert!(body["sign"] == signed.out.trim() && (now() - timestamp.parse::<f64>().unwrap()).abs() < 3600.0);
}

#[test]
fn a_lark_app_tells_the_chat_that_wrote() {
    let server = Server::new(|request, _| {
        let is_granted = request.json() == json!({"app_id": "cli_1", "app_secret": TOKEN});
        Some(match request.target.as_str() {
            "/open-apis/auth/v3/tenant_access_token/internal" if is_granted => {
                answer(200, r#"{"code": 0, "tenant_access_token": "t-granted"}"#)
            }
            _ if request.headers.contains("authorization: bearer t-granted") => answer(200, r#"{"code": 0}"#),
            _ => answer(200, r#"{"code": 10014, "msg": "app secret invalid"}"#),
        })
    });
    let keys = "type = 'feishu'\napp_id = 'cli_1'\napp_secret = 'TOKEN'\nchat_id = 'oc_own'\nbase_url = 'URL'";
    let world = world_with(keys, &server);
    for (endpoint, route) in
        [("oc_7", "?receive_id_type=chat_id"), ("ou_7", "?receive_id_type=open_id"), ("oc_7:om_8", "/om_8/reply")]
    {
        notice(&world, endpoint).quietly();
        let request = server.requests().pop().unwrap();
        assert_eq!(request.target, format!("/open-apis/im/v1/messages{route}"));
        assert_eq!(request.json()["content"], r#"{"text":"The assistant is back."}"#);
        assert!(route.ends_with("reply") || request.json()["receive_id"] == endpoint);
    }
    notice(&world, "oc_7:om_8%2f..").exits(1).says("the endpoint");
    send(&world_with(&keys.replace("TOKEN", "wrong-one"), &server), "hi").exits(1).says("app secret invalid");
}

#[test]
fn telegrams_general_topic_is_reached_with_no_thread() {
    assert_eq!(exchange(TELEGRAM, "-200:1")[1].json(), json!({"chat_id": -200, "text": "The assistant is back."}));
}

#[test]
fn a_url_reaches_discord_whole() {
    let server = Server::accepting();
    send(&world_with(DISCORD, &server), "a_b [x](https://example.com/a_b~c*d) e_f").quietly();
    assert_eq!(server.requests()[0].json()["content"], r"a\_b \[x](https://example.com/a_b~c*d) e\_f");
}

#[test]
fn an_alarm_is_exported_as_a_warning_and_its_all_clear_is_not() {
    let collector = Server::accepting();
    let world = world_with(OTLP, &collector);
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    ["hb-ack a", "tripwire-check", "notify-channels"].iter().for_each(|line| drop(world.ok(line)));
    let records = collector.requests()[0].json()["resourceLogs"][0]["scopeLogs"][0]["logRecords"].take();
    let severities: Vec<&Value> = records.as_array().unwrap().iter().map(|record| &record["severityText"]).collect();
    assert_eq!(severities, ["WARN", "INFO", "INFO", "INFO"]);
}

/// An alarm, an alert that asks nothing of the owner, an all-clear and a plain message, all to the channel `it`.
fn send_one_of_each_priority(keys: &str, server: &Server) -> World {
    let world = world_with(&format!("{keys}\n[alerts]\nto = ['it']"), server);
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    let limit = json!({"id": "1", "kind": "hold", "quiet": true, "text": "A usage limit.", "at": now()});
    world.write("state/raised/1-1.json", limit.to_string());
    ["notify-channels", "hb-ack a", "tripwire-check", "notify-channels send hi"]
        .iter()
        .for_each(|line| drop(world.ok(line)));
    world
}

#[test]
fn only_what_the_owner_must_act_on_is_loud() {
    let template = format!("{WEBHOOK}\nbody = '{}'", json!({"level": "{priority}"}));
    for (keys, field, expected) in [
        (NTFY, "priority", json!([4, 2, 2, 3])),
        (TELEGRAM, "disable_notification", json!([null, true, true, null])),
        (DISCORD, "flags", json!([null, 4096, 4096, null])),
        (WEBHOOK, "priority", json!(["loud", "quiet", "quiet", null])),
        (&template, "level", json!(["loud", "quiet", "quiet", "normal"])),
    ] {
        let server = Server::accepting();
        send_one_of_each_priority(keys, &server);
        let sent: Value = server.requests().iter().map(|request| request.json()[field].take()).collect();
        assert_eq!(sent, expected, "{keys}");
    }
    let unused = Server::accepting();
    let world = send_one_of_each_priority("type = 'command'\ncommand = 'echo $HB_PRIORITY >> ~/priorities'", &unused);
    assert_eq!(world.lines("priorities"), ["loud", "quiet", "quiet", "normal"]);
    let shown = send_one_of_each_priority("type = 'desktop'", &unused).read("desktop");
    assert_eq!(shown.matches("--urgency=low").count(), if cfg!(target_os = "macos") { 0 } else { 2 });
}
