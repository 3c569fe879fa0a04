//! Delivery: at least once, in order, and each destination on its own.

use crate::support::http::{Server, answer};
use crate::support::*;

fn hook(name: &str, server: &Server) -> String {
    format!("[channels.{name}]\ntype = 'webhook'\nurl = '{}/hook'\n", server.url)
}

fn texts(server: &Server) -> Vec<Value> {
    server.requests().iter().map(|request| request.json()["text"].take()).collect()
}

#[test]
fn row_29_a_down_slow_or_limited_channel_holds_up_no_other_and_is_served_later() {
    let down = Server::new(|_, count| Some(answer(if count == 0 { 503 } else { 200 }, "")));
    let slow = Server::new(|_, count| (count > 0).then(|| answer(200, "")));
    let limited = Server::new(|_, count| {
        Some(if count == 0 { (429, "retry-after: 7\r\n", String::new()) } else { answer(200, "") })
    });
    let world = World::with(&format!(
        "{}{}{}timeout = 3\n[alerts]\nto = ['down', 'limited', 'slow', 'ops']",
        hook("down", &down),
        hook("limited", &limited),
        hook("slow", &slow)
    ));
    world.run("notify-channels send hello").exits(1);
    assert_eq!(world.alerts(), ["message"]);
    until("the retries", || world.run("notify-channels").code == 0);
    world.ok("notify-channels").quietly();
    for (server, wait) in [(down, 5.0), (slow, 5.0), (limited, 7.0)] {
        let [first, second] = &server.requests()[..] else { panic!("one failure and one delivery") };
        assert!(second.at - first.at >= wait && first.body == second.body);
    }
    assert_eq!(world.alerts(), ["message"]);
}

#[test]
fn row_30_a_sender_killed_before_it_records_repeats_that_one_message_with_its_id() {
    let world = World::with(
        "[channels.it]\ntype = 'command'\ncommand = 'record it || exit; if [ -e fatal ]; then rm fatal; kill -9 $PPID; fi'",
    );
    world.write("down-it", "");
    for text in ["one", "two"] {
        world.run(&format!("notify-channels send --to it {text}")).exits(1);
    }
    world.remove("down-it");
    world.write("fatal", "");
    world.run("notify-channels send --to it three").exits(-1);
    until("the rest", || world.run("notify-channels").code == 0);
    let sent = world.sent("it");
    assert_eq!(sent.iter().map(|sent| &sent.text).collect::<Vec<_>>(), ["one", "one", "two", "three"]);
    assert!(sent[0].id == sent[1].id && sent[1].id != sent[2].id);
}

#[test]
fn row_31_the_alarm_and_its_runbook_reach_the_silent_agent_itself() {
    let world = World::with(
        "[agents.a]\npolicy = 'alert'\nnudge_command = 'cat >> heard'\nrunbook = 'Restart the scheduler with pm2.'\n\
         [channels.itself]\ntype = 'agent'\nagent = 'a'\n[alerts]\nto = ['itself']",
    );
    world.ok("degraded-flag set a");
    world.beat_ago("a", 3600.0);
    (0..2).for_each(|_| drop(world.run("tripwire-check").exits(1)));
    let [line] = &world.lines("heard")[..] else { panic!("one line") };
    assert!(line.contains("a: silent for 1h") && line.ends_with("Runbook: Restart the scheduler with pm2."));
}

#[test]
fn racing_senders_deliver_each_message_once() {
    let server = Server::accepting();
    let world = World::with(&hook("it", &server));
    world.race(
        (0..20).map(|n| {
            if n % 4 == 0 { "notify-channels".to_owned() } else { format!("notify-channels send --to it m{n}") }
        }),
    );
    world.ok("notify-channels");
    let mut seen: Vec<String> = texts(&server).iter().map(Value::to_string).collect();
    seen.sort();
    seen.dedup();
    assert_eq!((seen.len(), server.requests().len()), (15, 15));
}

#[test]
fn only_the_part_that_failed_is_sent_again() {
    let server = Server::new(|_, count| Some(answer(if count == 1 { 500 } else { 200 }, r#"{"id": "1"}"#)));
    let world = World::with(&format!("[channels.it]\ntype = 'discord'\nurl = '{}/hook'", server.url));
    world.feed("notify-channels send --to it -", "a".repeat(2000) + "b").exits(1);
    world.ok("notify-channels send --to it c");
    assert_eq!(
        server
            .requests()
            .iter()
            .map(|request| request.json()["content"].as_str().unwrap()[..1].to_owned())
            .collect::<String>(),
        "abbc"
    );
}

#[test]
fn what_expires_is_kept_listed_reported_and_can_be_sent_again() {
    let world = World::with("[alerts]\nexpire_after = '0.001s'");
    world.write("down-chat", "");
    world.run("notify-channels send --to chat 'the lost one'").exits(1);
    world.ok("notify-channels list").says("failed").says("the lost one").says("expired");
    assert!(world.sent("ops")[0].text.contains("A message to chat could not be delivered"));
    world.remove("down-chat");
    world.ok("notify-channels retry");
    assert_eq!((world.sent("chat").len(), world.files("state/undelivered").len()), (1, 0));
}

#[test]
fn two_dead_channels_do_not_report_each_other_for_ever() {
    let server = Server::new(|_, _| Some(answer(410, "")));
    let world = World::with(&format!("{}{}[alerts]\nto = ['one', 'two']", hook("one", &server), hook("two", &server)));
    world.run("notify-channels send hello").exits(1);
    world.ok("notify-channels");
    assert_eq!(server.requests().len(), 4);
    world.ok("notify-channels clear").says("4 messages");
}

#[test]
fn many_agents_failing_at_once_make_one_message() {
    let world = World::with(&(0..30).map(|n| format!("[agents.a{n}]\n")).collect::<String>());
    (0..30).for_each(|n| world.beat_ago(&format!("a{n}"), 1000.0));
    world.tick();
    assert_eq!(
        (world.alerts(), world.sent("ops")[0].text.matches("needs you").count()),
        (vec!["alarm".to_owned()], 30)
    );
}

#[test]
fn a_digest_gathers_until_its_time_and_says_nothing_when_empty() {
    let world = World::with("");
    ["first", "second"].iter().for_each(|text| world.ok(&format!("notify-channels send --digest {text}")).quietly());
    world.ok("notify-channels");
    assert!(world.alerts().is_empty());
    world.configure("[alerts]\ndigest_every = 0");
    (0..2).for_each(|_| world.ok("notify-channels").quietly());
    let [digest] = &world.sent("ops")[..] else { panic!("one digest") };
    assert!(
        digest.kind == "digest"
            && digest.text.find("first") < digest.text.find("second")
            && digest.text.contains("first")
    );
}

#[test]
fn a_late_message_says_when_it_was_raised_even_after_a_retry_by_hand() {
    let mut world = World::with("");
    world.env.push(("TZ".into(), "UTC".into()));
    world.write("down-ops", "");
    world.run("notify-channels send hello").exits(1);
    world.edit(world.files("state/outbox")[0].to_str().unwrap(), |entry| {
        (entry["at"], entry["retry_at"]) = (json!(1_700_000_000), json!(0));
    });
    world.run("notify-channels").says("expired");
    world.remove("down-ops");
    world.ok("notify-channels retry");
    world.ok("notify-channels send again");
    let texts: Vec<String> = world.sent("ops").into_iter().map(|sent| sent.text).collect();
    assert_eq!(texts, ["(Raised at 2023-11-14 22:13) hello", "again"]);
}

/// Puts an alert into `raised/`, as triage does, under the id of the tripwire's open incident.
fn raise_as_triage(world: &World, kind: &str, agent: &str, incident: &Value) {
    let (id, mention) = (
        format!("{}-{kind}-{agent}", (now() * 1e6) as u64),
        json!({"subject": agent, "incident": incident, "by_the_tripwire": false}),
    );
    let message = json!({"id": id, "kind": kind, "agent": agent, "text": format!("{kind} of {agent}"), "at": now(), "incidents": [mention]});
    world.write(&format!("state/raised/{id}.json"), message.to_string());
}

fn open_incident(world: &World, agent: &str) -> Value {
    world.json("state/alarms/tripwire-check.json")["open"][agent]["incident"].take()
}

fn end_the_backoff(world: &World) {
    for path in world.files("state/outbox") {
        world.edit(path.to_str().unwrap(), |entry| entry["retry_at"] = json!(0));
    }
}

#[test]
fn each_channel_gets_an_incident_from_one_watcher_only_even_if_both_had_to_wait() {
    let world = World::with("[agents.a]\n[alerts]\nto = ['ops', 'chat']");
    world.write("down-chat", "");
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    let incident = open_incident(&world, "a");
    raise_as_triage(&world, "alarm", "a", &incident);
    world.run("notify-channels").exits(1);
    world.remove("down-chat");
    end_the_backoff(&world);
    world.ok("notify-channels");
    for kind in ["gave_up", "all_clear"] {
        raise_as_triage(&world, kind, "a", &incident);
        world.ok("notify-channels");
    }
    world.ok("hb-ack a");
    world.ok("tripwire-check");
    for channel in ["ops", "chat"] {
        let kinds: Vec<String> = world.sent(channel).into_iter().map(|sent| sent.kind).collect();
        assert_eq!(kinds, ["alarm", "gave_up", "all_clear"], "{channel}");
    }
}

#[test]
fn an_alarm_that_was_refused_is_raised_again_until_a_channel_takes_it() {
    let server = Server::new(|_, count| Some(answer(if count < 2 { 403 } else { 200 }, "")));
    let world = World::with(&format!("[agents.a]\n{}[alerts]\nto = ['it']", hook("it", &server)));
    world.beat_ago("a", 3600.0);
    (0..2).for_each(|_| drop(world.run("tripwire-check").exits(1)));
    assert_eq!(server.requests().len(), 2);
    for _ in 0..3 {
        world.edit("state/alarms/tripwire-check.json", |ledger| move_back(&mut ledger["open"]["a"]["told"], 601.0));
        world.run("tripwire-check").exits(1);
    }
    assert!(matches!(&texts(&server)[..], [_, _, taken] if taken.as_str().unwrap().starts_with("a: silent")));
    let reports = world.read("desktop").matches("could not be delivered").count();
    assert_eq!((reports, world.files("state/undelivered").len(), world.events("alarm").len()), (1, 1, 1));
}

#[test]
fn an_alarm_that_waits_for_a_dead_channel_is_still_raised_again_for_one_that_refused_it() {
    let server = Server::new(|_, count| Some(answer(if count < 1 { 403 } else { 200 }, "")));
    let world = World::with(&format!("[agents.a]\n{}[alerts]\nto = ['it', 'ops']", hook("it", &server)));
    world.write("down-ops", "");
    world.beat_ago("a", 3600.0);
    (0..3).for_each(|_| drop(world.run("tripwire-check").exits(1)));
    let is_the_alarm = |text: &&Value| text.as_str().unwrap().starts_with("a: silent");
    assert_eq!(texts(&server).iter().filter(is_the_alarm).count(), 2);
    world.remove("down-ops");
    until("the dead channel's", || world.run("notify-channels").code == 0);
    assert_eq!(
        world.sent("ops").iter().filter(|sent| sent.text.contains("a: silent") && sent.kind == "alarm").count(),
        1
    );
}

#[test]
fn word_of_flapping_that_was_refused_is_raised_again_too() {
    let server = Server::new(|_, count| Some(answer(if count == 4 { 403 } else { 200 }, "")));
    let check = "[checks.it]\ncommand = 'exit $(cat outcome)'\nevery = 0\n";
    let world = World::with(&format!("{check}{}[alerts]\nto = ['it']\nremind_every = '0.001s'", hook("it", &server)));
    for outcome in ["1", "0"].repeat(6) {
        world.write("outcome", outcome);
        world.run("hb-cron tick");
    }
    let is_flapping = |text: &Value| text.as_str().unwrap().starts_with("Check it is flapping");
    assert_eq!(texts(&server).iter().map(is_flapping).collect::<Vec<_>>(), [false, false, false, false, true, true]);
}

#[test]
fn an_alarm_that_waits_or_has_no_channel_is_raised_once() {
    for (to, waiting) in [("['ops']", 1), ("[]", 0)] {
        let world = World::with(&format!("[agents.a]\n[alerts]\nto = {to}"));
        world.write("down-ops", "");
        world.beat_ago("a", 3600.0);
        (0..3).for_each(|_| drop(world.run("tripwire-check").exits(1)));
        assert_eq!((world.events("alarm").len(), world.files("state/outbox").len()), (1, waiting));
    }
}

fn first_lines(world: &World) -> Vec<String> {
    world.sent("ops").iter().map(|sent| sent.text.lines().next().unwrap().to_owned()).collect()
}

#[test]
fn the_first_line_names_the_machine_and_says_whether_to_act() {
    let world = World::with("[defaults]\nrunbook = 'Call Kim.'\n[cluster]\nmachine = 'studio'");
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    (0..6).for_each(|n| world.beat_ago(&format!("b{n}"), 3600.0));
    world.ok("hb-ack a");
    world.run("tripwire-check").exits(1);
    let [alarm, all_clear, merged] = &first_lines(&world)[..] else { panic!("three messages") };
    assert!(alarm.starts_with("a: silent") && alarm.ends_with(" (On studio: action required.)"), "{alarm}");
    assert!(all_clear.ends_with(" (On studio: no action required.)"), "{all_clear}");
    assert_eq!(merged, "6 problems: b0, b1, b2 and others. (On studio: action required.)");
    let text = &world.sent("ops")[2].text;
    assert_eq!((text.matches("studio").count(), text.matches("Runbook: Call Kim.").count()), (1, 6));
}

#[test]
fn a_channel_that_returns_gets_one_summary_of_what_is_over_and_an_alarm_for_what_stands() {
    let world = World::with("[alerts]\nremind_every = '0.001s'");
    world.write("down-ops", "");
    for silent in [&["a", "b", "c"][..], &["b", "c"], &["a", "c"], &["c"], &["a", "c"]] {
        for agent in ["a", "b", "c"] {
            world.beat_ago(agent, if silent.contains(&agent) { 3600.0 } else { 0.0 });
        }
        world.run("tripwire-check").exits(1);
    }
    world.run("notify-channels send hello").exits(1);
    world.remove("down-ops");
    end_the_backoff(&world);
    world.ok("notify-channels");
    assert_eq!(world.alerts(), ["alarm", "all_clear", "alarm", "message"]);
    let beginnings =
        ["c: silent", "3 problems ended while alerts could not be delivered: a, b. (On ", "a: silent", "hello"];
    for (line, beginning) in first_lines(&world).iter().zip(beginnings) {
        assert!(line.starts_with(beginning), "{line}");
    }
    assert_eq!(world.sent("ops")[1].text.matches("is alive again").count(), 3);
}

#[test]
fn an_alarm_whose_all_clear_waits_behind_it_is_not_sent() {
    let world = World::with("");
    world.write("down-ops", "");
    world.beat_ago("a", 3600.0);
    world.run("tripwire-check").exits(1);
    world.remove("down-ops");
    world.ok("hb-ack a");
    world.ok("tripwire-check");
    assert_eq!((world.alerts(), world.files("state/outbox").len()), (vec!["all_clear".to_owned()], 0));
}

/// Agents with followers, which beat only while the file `go-NAME` exists.
fn fleet(size: usize) -> World {
    let agent =
        |n| format!("[agents.a{n}]\ncommand = ['waiter']\nrunner = 'process'\nrestart_at_once = true\nbackoff = 0\n");
    let world = World::with(&(0..size).map(agent).collect::<String>());
    world.script("waiter", "echo $$ >> pids-$HB_AGENT\nuntil [ -e go-$HB_AGENT ]; do sleep 0.1; done\nrm go-$HB_AGENT; hb-ack; exec sleep 600");
    world.tick();
    let names: Vec<String> = (0..size).map(|n| format!("a{n}")).collect();
    names.iter().for_each(|name| come_back(&world, name));
    names.iter().for_each(|name| kill(world.pid(name)));
    until("the restarts", || names.iter().all(|name| world.pids(name).len() == 2));
    world
}

fn come_back(world: &World, agent: &str) {
    world.write(&format!("go-{agent}"), "");
    until("its recovery", || !world.has(&format!("go-{agent}")) && !world.is_degraded(agent));
}

fn is_told_of(world: &World, agent: &str) -> bool {
    let names_it = |line: &str| line.split([' ', ':']).next() == Some(agent);
    world.sent("ops").iter().any(|sent| sent.text.lines().any(names_it))
}

#[test]
fn agents_that_come_back_one_after_another_make_a_few_messages_with_no_tick() {
    let (world, names) = (fleet(12), (0..12).map(|n| format!("a{n}")));
    names.clone().for_each(|name| come_back(&world, &name));
    until("news of each", || names.clone().all(|name| is_told_of(&world, &name)));
    assert!(world.alerts().len() <= 4, "{:?}", first_lines(&world));
}

#[test]
fn news_that_waits_for_company_is_not_lost_with_the_process_that_waits() {
    let world = fleet(2);
    let held = std::fs::File::create(world.path("state/locks/next-round")).unwrap();
    fs2::FileExt::lock_exclusive(&held).unwrap();
    world.write("go-a0", "");
    until("the first notice", || is_told_of(&world, "a0"));
    until("a notice that waits", || {
        // The last round has only just gone, however slow the machine is.
        world
            .write("state/last-round.json", json!({"at": now(), "was_loud": false, "is_in_a_burst": true}).to_string());
        world.write("go-a1", "");
        !world.files("state/raised").is_empty() && world.followers().is_empty()
    });
    assert!(!is_told_of(&world, "a1"));
    world.ok("notify-channels");
    assert!(is_told_of(&world, "a1"));
}
