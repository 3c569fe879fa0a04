//! One incident from its start to its end: who is told what, and when.

use crate::support::*;

/// `tests/fixtures/state-0.2.0` is what that release stores in the middle of five outages. Never edit it.
#[test]
fn the_outages_of_the_second_release_go_on_where_they_were_and_each_ends_with_one_message() {
    let world = World::with(
        "[defaults]\nstart_command = 'echo >> starts'\nnudge_command = 'cat >> heard'\ntimeout = '5000w'\nstale_after = '5000w'\n\
         alarm_after = '5000w'\nretry_after = '5000w'\n[alerts]\nremind_every = '5000w'\n\
         [agents.given-up]\n[agents.held]\n[agents.restarted]\n[agents.tripped]\npolicy = 'alert'\n[agents.woken]",
    );
    world.ok(&format!("cp -R {}/tests/fixtures/state-0.2.0 state", env!("CARGO_MANIFEST_DIR")));
    let names = ["given-up", "held", "restarted", "tripped", "woken"];
    let phases = names.map(|name| world.ok(&format!("watchchain explain {name} --json")).json()["phase"].take());
    assert_eq!(json!(phases), json!(["given_up", "held", "recovering", "recovering", "waking"]));
    world.ok("boot-triage");
    assert!(world.alerts().is_empty() && !world.has("starts") && names.iter().all(|name| world.is_degraded(name)));

    for name in names {
        for command in [format!("hb-ack {name}"), format!("boot-triage {name}"), format!("tripwire-check {name}")] {
            world.ok(&command);
        }
    }
    let told: Vec<String> = world.sent("ops").into_iter().map(|sent| format!("{} {}", sent.agent, sent.kind)).collect();
    assert_eq!(told, ["given-up all_clear", "held all_clear", "restarted restarted", "tripped all_clear"]);
    assert!(world.events("damaged").is_empty() && !names.iter().any(|name| world.is_degraded(name)));
}

#[test]
fn nothing_is_done_to_an_agent_that_was_paused_while_triage_looked_at_it() {
    for (key, order) in [("judge", "pause"), ("inbox_command", "pause a")] {
        let world = World::with(&format!("[agents.a]\nstart_command = 'echo >> starts'\n{key} = ['slow']"));
        world.script("slow", r#"cd; touch asked; until [ -e go ]; do sleep 0.05; done; echo '{"action": "restart"}'"#);
        world.beat_ago("a", 1000.0);
        let mut tick = world.spawn("boot-triage");
        until("the slow part of the look", || world.has("asked"));
        world.ok(&format!("watchchain {order}"));
        world.write("go", "");
        assert!(tick.0.wait().unwrap().success() && !world.has("starts") && !world.is_degraded("a"), "{key}");
        world.ok("watchchain resume");
        assert_eq!(world.tick(), "restart");
    }
}
