//! `watchchain start`, `wait` and `send`.

use crate::support::stage::Stage;
use crate::support::world::toolkit;
use crate::support::*;

#[test]
fn start_returns_when_it_is_ready_ends_a_stop_and_leaves_a_running_agent_alone() {
    let world = World::with("[agents.a]\ncommand = ['beater']");
    (0..2).for_each(|_| drop(world.ok("watchchain start a").says("a is ready.").says("nothing is scheduled")));
    assert!(world.pids("a").len() == 1 && !world.is_degraded("a"));
    world.ok("watchchain stop a");
    assert_eq!(world.ok("watchchain start a --json").json()["state"], "ok");
    assert!(world.pids("a").len() == 2 && !world.is_degraded("a"));
}

#[test]
fn start_says_what_it_waits_for_or_why_it_failed() {
    for (command, cause) in [("['beater']", "exited with status 3"), ("['no-such-agent']", "not found on the PATH")] {
        let world = World::with(&format!("[agents.a]\ncommand = {command}"));
        world.write("die", "");
        world.run("watchchain start a").exits(1).says(cause);
    }
    let world = World::with("[agents.a]\ncommand = ['sleep', '600']");
    world.run("watchchain start a --timeout 0").exits(1).says("waiting for its first beat");
    let stage = Stage::new();
    stage.turn("dialog", "Do you want", "blocked");
    stage.run("watchchain start a").exits(1).says("watchchain answer a");
}

#[test]
fn at_a_terminal_add_offers_to_start_the_agent_and_a_wait_shows_what_it_is_for() {
    let world = World::with("");
    world.script("crontab", crate::install::CRONTAB);
    world.script("systemctl", "exit 1");
    world.script("launchctl", crate::install::LAUNCHCTL);
    world.write("mute", "");
    world.tmux(&format!("new -d -x 200 -s me '{}/watchchain add a -- beater; exec sleep 600'", toolkit().display()));
    let shows = |words: &str| until(words, || world.tmux("capture-pane -p -t =me:").contains(words));
    shows("a now? [Y/n]");
    world.tmux("send-keys -t =me: Enter");
    shows("waiting for a: waiting for its first beat");
    world.remove("mute");
    shows("a is ready.");
}

#[test]
fn wait_returns_when_the_turn_and_its_background_work_have_ended() {
    let stage = Stage::new();
    stage.ok("watchchain wait a --timeout 0").quietly();
    stage.turn("delegate", "Worked", "idle");
    stage.run("watchchain wait a --timeout 0").exits(1).says("have passed");
    stage.turn("hang", "Pondering", "busy");
    let mut waiting = stage.spawn("watchchain wait a");
    stage.run("watchchain wait a --timeout 0.5s").exits(1);
    assert!(waiting.0.try_wait().unwrap().is_none());
    stage.write("mode", "ok");
    assert!(waiting.0.wait().unwrap().success());
}

#[test]
fn wait_gives_the_reason_if_it_is_blocked_or_out() {
    let stage = Stage::new();
    stage.turn("logged-out", "Invalid API key", "failed");
    assert_eq!(stage.run("watchchain wait a --json").exits(1).json()["reason"], "it is logged out");
    kill(stage.status()["pid"].as_u64().unwrap() as u32);
    stage.run("watchchain wait a").exits(1).says("a is down");
}

#[test]
fn send_waits_for_its_own_turn_and_prints_that_reply() {
    let stage = Stage::new();
    stage.turn("hang", "Pondering", "busy");
    let ids = ["one", "one", "two"].map(|text| stage.ok(&format!("watchchain send a {text}")).out.trim().to_owned());
    stage
        .run(&format!("watchchain wait a --reply-to {} --timeout 0", ids[0]))
        .exits(1)
        .says("it is busy. The line still waits");
    stage.write("mode", "echo");
    assert_eq!(stage.feed("watchchain send a --wait -", "three\n").exits(0).out, "You said three.\n");
    let replies = ids.map(|id| stage.ok(&format!("watchchain wait a --reply-to {id} --json")).json()["reply"].take());
    assert_eq!(replies, ["You said one.", "You said one.", "You said two."]);
}

#[test]
fn a_line_for_an_agent_that_is_out_is_kept_until_it_is_back() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.write("mode", "echo");
    stage.keys("command_timeout = 60");
    stage.ok("watchchain stop a");
    let sent = stage.ok("watchchain send a --json hello").json();
    stage.ok("watchchain start a");
    stage.ok(&format!("watchchain wait a --reply-to {}", sent["id"])).says("You said hello.");
    assert_eq!((sent["delivered"].clone(), stage.read("prompts").matches("hello").count()), (json!(false), 1));
}

#[test]
fn a_turn_that_fails_or_is_cut_off_has_no_reply() {
    let stage = Stage::new();
    stage.write("mode", "logged-out");
    stage.run("watchchain send a --wait hello").exits(1).says("it is logged out");

    let stage = Stage::new();
    stage.write("mode", "hang");
    let id = stage.ok("watchchain send a hello").out;
    kill(stage.status()["pid"].as_u64().unwrap() as u32);
    stage.run(&format!("watchchain wait a --timeout 1 --reply-to {id}")).exits(1).says("1s have passed");
    // No timer will bring it back.
    stage.remove("state/watchers/boot-triage.json");
    assert_eq!(stage.run(&format!("watchchain wait a --reply-to {id}")).exits(1).says("went down").out, "");
}

#[test]
fn send_waits_through_a_crash_for_the_reply_in_the_same_conversation_only() {
    for (restart, reply) in [("boot-triage", "Here it is.\n"), ("watchchain restart a --fresh --force", "")] {
        let stage = crate::conversations::Chat::new();
        stage.write("mode", "hang");
        let mut send =
            stage.spawn(&format!("sh -c '{}/watchchain send a --wait report > reply 2> why'", toolkit().display()));
        until("the turn", || stage.events("delivered").len() == 1);
        kill(stage.status()["pid"].as_u64().unwrap() as u32);
        stage.write("mode", "say Here it is.");
        stage.ok(restart);
        let status = wait_for("the reply", || Some(stage.tick()).and_then(|_| send.0.try_wait().unwrap()));
        assert_eq!(
            (status.success(), stage.read("reply").as_str()),
            (!reply.is_empty(), reply),
            "{}",
            stage.read("why")
        );
    }
}

#[test]
fn the_sample_bridge_brings_each_sender_their_reply_and_answers_for_an_agent_that_is_out() {
    let stage = Stage::new();
    stage.write("mode", "echo");
    stage.ok("degraded-flag set a");
    stage.write("input", "ann\t-hello $(id)\nbob\t\"hi\n");
    let bridge = format!(
        "PATH={}:$PATH {}/scripts/chat-bridge.sh a chat < input > output",
        toolkit().display(),
        env!("CARGO_MANIFEST_DIR")
    );
    let mut bridge = stage.spawn(&format!("sh -c '{bridge}'"));
    until("the outage replies", || stage.lines("output").len() == 2);
    stage.ok("degraded-flag clear a");
    assert!(bridge.0.wait().unwrap().success());
    let mut output = stage.lines("output");
    assert!(output.drain(..2).all(|line| line.contains("\tThe assistant is down")));
    output.sort();
    assert_eq!(output, ["ann\tYou said [chat ann] \"-hello $(id)\".", "bob\tYou said [chat bob] \"\\\"hi\"."]);
    stage.ok("notify-channels");
    assert_eq!(stage.sent("chat").len(), 2);
}

#[test]
fn the_sample_bridge_keeps_a_replys_line_ends_and_outwaits_max_busy() {
    let stage = Stage::new();
    stage.keys("max_busy = '0.2s'");
    stage.write("mode", "say One:\n\n  two\\n");
    stage.ok("watchchain pause a");
    stage.write("input", "ann\thello\n");
    let script = format!("{}/scripts/chat-bridge.sh", env!("CARGO_MANIFEST_DIR"));
    let mut bridge =
        stage.spawn(&format!("sh -c 'PATH={}:$PATH {script} a chat < input > output'", toolkit().display()));
    let id = wait_for("the line", || stage.json("state/mailbox/a.json")["lines"][0]["id"].as_str().map(str::to_owned));
    stage.run(&format!("watchchain wait a --reply-to {id} --timeout 1")).exits(1);
    stage.ok("watchchain resume a");
    assert!(bridge.0.wait().unwrap().success());
    assert_eq!(stage.read("output"), "ann\tOne:\nann\t\nann\t  two\\n\n");
}

#[test]
fn the_reply_to_the_first_line_of_a_new_conversation_is_found_there() {
    let stage = Stage::new();
    stage.turn("echo", "Worked", "idle");
    stage.tmux("send-keys -t =a: /new Enter");
    until("an empty screen", || !stage.tmux("capture-pane -p -t =a:").contains("Worked"));
    assert_eq!(stage.ok("watchchain send a --wait hello").out, "You said hello.\n");
}

#[test]
fn wait_does_not_take_a_flag_that_is_about_to_be_cleared_for_an_outage() {
    let world = World::with("[agents.a]\ncommand = ['beater']");
    assert_eq!(world.tick(), "start");
    until("its beat", || world.status()["last_beat"].is_string());
    assert!(world.is_degraded("a"));
    world.ok("watchchain wait a");
}
