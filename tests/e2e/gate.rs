//! `degraded-flag`, as a chat bridge uses it.

use crate::support::*;

const GATE: &str = "degraded-flag gate a --channel chat --endpoint";

#[test]
fn the_gate_passes_replies_once_in_a_while_and_needs_no_config() {
    let world = World::new();
    world.ok(&format!("{GATE} 1")).quietly();
    assert!(!world.has("state"));
    world.ok("degraded-flag set a --reason upgrade");
    world.write("config.toml", "broken [");
    world.run(&format!("{GATE} -100")).exits(1).says("recovery is under way");
    assert_eq!(world.run(&format!("{GATE} -100")).exits(1).out, "");
    let status = world.run("degraded-flag status a --json").exits(1).json();
    assert_eq!(
        json!([status["degraded"], status["reason"], status["pending"][0]["endpoint"]]),
        json!([true, "upgrade", "-100"])
    );
    world.ok("degraded-flag clear a");
    world.ok("degraded-flag status a");
}

#[test]
fn the_built_in_texts_follow_the_language() {
    let world = World::with("[defaults]\nlanguage = 'ZH'");
    world.write("state/agents/a/.degraded", "{\"since\": 1790000000}\n");
    assert_eq!(world.run(&format!("{GATE} 1")).exits(1).out, "系统异常，正在尝试恢复\n");
    world.remove("state/agents/a/.degraded");
    world.ok("notify-channels");
    assert_eq!(world.sent("chat")[0].text, "系统已恢复正常");
}

#[test]
fn a_list_that_a_bridge_wrote_is_served() {
    let world = World::with("");
    world.write(
        "state/agents/a/.pending-channels.json",
        r#"[{"channel": "chat", "endpoint": 7}, {"channel": "chat", "endpoint": "7"}]"#,
    );
    world.ok("notify-channels --dry-run").says("would send recovery_notice to chat/7");
    assert!(world.sent("chat").is_empty());
    (0..2).for_each(|_| world.ok("notify-channels").quietly());
    assert_eq!(world.sent("chat").iter().map(|sent| &sent.endpoint).collect::<Vec<_>>(), ["7"]);
}

#[test]
fn two_hundred_concurrent_gates_lose_no_channel_and_no_message() {
    let world = World::with("[agents.a]\nnudge_command = 'cat >> heard'");
    world.ok("degraded-flag set a");
    let gate = world::toolkit().join("degraded-flag");
    let lines = (0..200)
        .map(|n| format!("sh -c 'echo text-{n} | {} gate a --channel chat --endpoint {n} --hold'", gate.display()));
    world.race(lines).into_iter().for_each(|ran| assert!(ran.exits(1).out.contains("no need to send it again")));
    world.ok("degraded-flag clear a");
    until("every delivery", || world.run("notify-channels").code == 0);
    let mut endpoints: Vec<u32> = world.sent("chat").iter().map(|sent| sent.endpoint.parse().unwrap()).collect();
    endpoints.sort();
    assert_eq!((endpoints, world.lines("heard").len()), ((0..200).collect(), 200));
}

#[test]
fn held_messages_reach_the_agent_after_recovery_in_order_and_once() {
    let world = World::with("[agents.a]\nnudge_command = 'cat >> heard'");
    world.ok("degraded-flag set a");
    world.feed(&format!("{GATE} 1 --hold"), "first \"$(id)\"\nline two").exits(1).says("no need to send it again");
    assert_eq!(world.feed(&format!("{GATE} 1 --hold"), "第二").exits(1).out, "");
    world.ok("notify-channels");
    assert!(!world.has("heard"));
    world.ok("degraded-flag clear a");
    (0..2).for_each(|_| world.ok("notify-channels").quietly());
    assert_eq!(
        world.lines("heard"),
        [
            r#"[Held during an outage, from chat 1] "first \"$(id)\"\nline two""#,
            r#"[Held during an outage, from chat 1] "第二""#
        ]
    );
}

#[test]
fn a_message_that_is_at_the_gate_when_the_agent_comes_back_is_passed_on() {
    let world = World::with("[agents.a]\nnudge_command = 'cat'");
    world.ok("degraded-flag set a");
    let mut gate =
        Owned(world.command(&format!("{GATE} 1 --hold")).stdin(std::process::Stdio::piped()).spawn().unwrap());
    until("the gate to wait for the message", || state_of(gate.0.id()) == Some('S'));
    world.ok("degraded-flag clear a");
    drop(gate.0.stdin.take());
    assert_eq!(gate.0.wait().unwrap().code(), Some(0));
    world.ok("notify-channels");
    assert!(world.sent("chat").is_empty());
}

#[test]
fn past_a_limit_the_gate_refuses_and_keeps_what_it_has() {
    let world = World::with("[agents.a]\nnudge_command = 'cat'");
    world.ok("degraded-flag set a");
    world.feed(&format!("{GATE} 1 --hold"), "x".repeat(20_000)).exits(2).says("limit of 16384 bytes");
    world.feed(&format!("{GATE} 1 --hold"), "x").exits(1);
    world.edit("state/mailbox/a.json", |mailbox| mailbox["lines"] = vec![mailbox["lines"][0].clone(); 500].into());
    world.feed(&format!("{GATE} 1 --hold"), "y").exits(2).says("500 lines for a are waiting already");
    world.write(
        "state/agents/a/.pending-channels.json",
        Value::from_iter((0..1000).map(|n| json!({"channel": "chat", "endpoint": n}))).to_string(),
    );
    world.run(&format!("{GATE} new")).exits(2).says("1000 are waiting already");
    world.run(&format!("{GATE} 5")).exits(1);
}

#[test]
fn a_recovery_is_never_announced_while_the_agent_is_out_again() {
    let world = World::with("");
    world.ok("degraded-flag set a");
    world.run(&format!("{GATE} 1"));
    world.ok("degraded-flag clear a");
    world.write("down-chat", "");
    world.run("notify-channels").exits(1);
    world.ok("degraded-flag set a");
    world.run(&format!("{GATE} 1"));
    world.remove("down-chat");
    until("the retry", || world.run("notify-channels").code == 0);
    assert!(world.sent("chat").is_empty());
    world.ok("degraded-flag clear a");
    world.ok("notify-channels");
    assert_eq!(world.sent("chat").len(), 1);
}
