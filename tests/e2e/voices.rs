//! Whose word counts, and the word that agents keep on disk.

use crate::support::*;

const THREAD: &str = "01a29501-a483-7281-8f90-182f414be422";
const OTHER_THREAD: &str = "01a29501-a7a4-7fa1-bf84-4789e466aabf";

/// An agent that is a shell, and runs each script that appears in `do`. Its parent, perl, stands for its program.
fn puppet(name: &str, keys: &str) -> World {
    let world = World::with(&format!("[agents.a]\nrunner = 'process'\ncommand = ['{name}']\nstart_grace = 0\n{keys}"));
    world.script("obey", "while :; do [ ! -e do ] || { . ./do; rm do; }; sleep 0.05; done");
    world.script(name, "exec perl -e 'system qw(obey)'");
    assert_eq!(world.tick(), "start");
    world
}

fn have_it(world: &World, script: &str) {
    world.write("do", script);
    until("the script", || !world.has("do"));
}

fn hook(session: &str, event: &str) -> String {
    let payload = json!({"hook_event_name": event, "session_id": session, "error": "rate_limit"});
    format!("hb-ack a --hook -- '{payload}'")
}

fn line(mut fields: Value) -> String {
    let at = chrono::DateTime::from_timestamp_millis((now() * 1000.0) as i64).unwrap();
    fields["timestamp"] = at.to_rfc3339().into();
    format!("{fields}\n")
}

fn append(world: &World, name: &str, fields: Value) {
    use std::io::Write;
    let mut file = std::fs::File::options().append(true).open(world.path(name)).unwrap();
    file.write_all(line(fields).as_bytes()).unwrap();
}

fn rollout(world: &World, thread: &str, source: Value) -> String {
    let name = format!(".codex/sessions/2026/12/20/rollout-2026-12-20T19-18-06-{thread}.jsonl");
    world.write(&name, line(json!({"type": "session_meta", "payload": {"id": thread, "source": source}})));
    name
}

#[test]
fn another_copy_of_the_program_does_not_speak_for_the_agent() {
    let world = puppet("claude", "");
    have_it(&world, &[hook("own", "SessionStart"), hook("own", "UserPromptSubmit")].join("\n"));
    world.script("nested", &[hook("nested", "SessionStart"), hook("nested", "StopFailure")].join("\n"));
    have_it(&world, "perl -e 'system qw(nested)'");
    world.ok(&hook("owners", "Stop"));
    assert_eq!((world.status()["hook_state"].clone(), world.tick()), (json!("busy"), "nothing".into()));
    have_it(&world, &hook("cleared", "SessionStart"));
    assert_eq!(world.status()["hook_state"], "idle");
}

#[test]
fn codex_is_heard_through_the_transcript_that_it_holds_open() {
    let world = puppet("codex", "");
    let (own, owners) = (rollout(&world, THREAD, json!("cli")), rollout(&world, OTHER_THREAD, json!("cli")));
    have_it(&world, &format!("exec 7>> {own}"));
    for (payload, expected) in [
        (json!({"type": "task_started"}), "busy"),
        (json!({"type": "function_call", "call_id": "1"}), "tool"),
        (json!({"type": "turn_aborted"}), "idle"),
        (json!({"type": "task_complete", "error": {"message": "unexpected status 401"}}), "failed"),
    ] {
        append(&world, &own, json!({"payload": payload}));
        append(&world, &owners, json!({"payload": {"type": "task_complete"}}));
        assert_eq!(world.status()["hook_state"], expected);
    }
    assert_eq!(world.decision()["reason"], "it is logged out");
}

#[test]
fn codexs_hidden_threads_and_subagents_are_no_beat() {
    let world = World::new();
    rollout(&world, THREAD, json!("cli"));
    rollout(&world, OTHER_THREAD, json!({"subagent": {}}));
    for (thread, is_beat) in [("has-no-rollout", false), (OTHER_THREAD, false), (THREAD, true)] {
        world.ok(&format!("hb-ack a --hook -- '{}'", json!({"type": "agent-turn-complete", "thread-id": thread})));
        assert_eq!(world.has("state/agents/a/ack.json"), is_beat, "{thread}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn claude_with_no_hooks_is_heard_through_its_status_file_and_its_transcript() {
    let world = puppet("claude", "hooks = false");
    let (pid, transcript) = (world.status()["pid"].clone(), ".claude/projects/p/own.jsonl");
    let status = |status: &str| {
        let at = now() * 1000.0 + 1.0;
        let fields = json!({"pid": pid, "sessionId": "own", "startedAt": at, "status": status, "statusUpdatedAt": at});
        world.write(&format!(".claude/sessions/{pid}.json"), fields.to_string());
    };
    world.write(transcript, "");
    status("busy");
    assert_eq!(world.status()["hook_state"], "busy");
    append(&world, transcript, json!({"type": "assistant", "message": {"content": [{"type": "tool_use", "id": "1"}]}}));
    assert_eq!(world.status()["hook_state"], "tool");
    status("idle");
    assert_eq!(world.status()["hook_state"], "idle", "an Escape leaves no line in the transcript");
}
