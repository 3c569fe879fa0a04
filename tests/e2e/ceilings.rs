//! The ceilings on tokens, on the plan and on memory, with real transcripts, hooks and processes.

use crate::support::stage::Stage;
use crate::support::*;

/// Holds so many megabytes once the file of that name exists, and says so.
const HOG: &str = r#"import os, sys, time
while not os.path.exists(sys.argv[1]):
    time.sleep(0.05)
held = b"x" * (int(sys.argv[2]) << 20)
os.rename(sys.argv[1], sys.argv[1] + ".held")
time.sleep(600)"#;

#[test]
fn past_max_tokens_a_turn_is_interrupted_with_no_tick_and_lines_wait_until_resume() {
    let stage = Stage::at_once();
    stage.keys_at_once("max_tokens = '1,000/day'");
    stage.write("tokens", "850");
    stage.turn("ok", "Worked", "idle");
    stage.tick();
    until("the warning", || stage.alerts() == ["message"]);
    stage.write("tokens", "100");
    stage.write("mode", "spend");
    stage.tmux("send-keys -t =a: go Enter");
    stage.shows("Interrupted");
    until("word of the hold", || stage.alerts() == ["message", "hold"]);
    let status = stage.status();
    assert_eq!((&status["state"], &status["incident"]["cause"]), (&json!("held"), &json!("max_tokens")));
    stage.feed("degraded-flag gate a --channel chat --hold", "Is the ferry running?").says("about 24 hours");

    stage.write("mode", "ok");
    assert_eq!((stage.tick(), stage.lines("prompts").len()), ("hold".into(), 2));
    stage.ok("watchchain resume a");
    until("the held message", || !stage.tick().is_empty() && stage.read("prompts").contains("ferry"));
    assert!(stage.lines("prompts")[2].contains("Carry on") && stage.lines("starts").len() == 1);
}

#[test]
fn a_held_agents_hook_ends_its_turn_but_not_a_strangers_and_a_prompt_that_is_put_back_is_sent_later() {
    let (stage, began) = (Stage::with_files(&["puts-back"]), now());
    stage.write("tokens", "2000");
    stage.turn("ok", "Worked", "idle");
    assert_eq!(stage.read("hook-replies"), "");
    stage.keys("max_tokens = '1k/day'");
    assert_eq!(stage.tick(), "hold");
    stage.write("mode", "hang");
    stage.tmux("send-keys -t =a: 'port the lexer' Enter");
    stage.shows("Pondering");
    assert_eq!(stage.json("hook-replies")["continue"], false);
    let strangers = json!({"hook_event_name": "UserPromptSubmit", "session_id": "the owner's own"});
    stage.feed("hb-ack a --hook", strangers.to_string()).quietly();

    // tmux takes the making of a session for a key, and dates it to the second.
    until("the next second", || now() - began > 2.0);
    assert_eq!(stage.tick(), "hold");
    stage.shows("Interrupted");
    stage.write("mode", "ok");
    stage.keys("max_tokens = 'off'");
    stage.recover("a");
    assert_eq!(stage.lines("prompts")[2], "port the lexer");
}

#[test]
fn the_status_line_notes_the_plan_and_draws_the_owners_own() {
    let stage = Stage::new();
    stage.keys("max_plan = '80%'");
    assert_eq!(stage.status()["needs_restart"], json!(["max_plan"]));
    let limits = json!({"five_hour": {"used_percentage": 81, "resets_at": now() + 600.0}, "seven_day": null});
    let input = json!({"model": "heron", "rate_limits": limits}).to_string();
    stage.feed("hb-ack a --status-line -- sh -c 'grep -o heron; exit 3'", input).exits(3).says("heron");
    stage.feed("hb-ack a --status-line", "not JSON").quietly();
    assert_eq!((stage.tick(), stage.status()["plan"]["used"].as_f64()), ("hold".into(), Some(0.81)));
}

#[test]
fn with_no_ceiling_a_tick_measures_nothing_and_status_the_metrics_and_the_page_show_the_usage() {
    let stage = Stage::new();
    stage.write("tokens", "12345");
    stage.write("mode", "ok");
    stage.tmux("send-keys -t =a: go Enter");
    stage.shows("Worked");
    stage.tick();
    assert!(!stage.has("state/agents/a/usage.json"));
    stage.run("watchchain status").says("12k tokens in the last day").says("MB of memory");
    stage.run("watchchain status --prometheus").says("watchchain_agent_tokens_total{agent=\"a\"} 12345");
    stage.run("watchchain status --html").says("Tokens in the last day: up to 12k").says("Memory in the last day");
}

#[test]
fn a_helper_that_leaks_counts_and_a_command_under_a_lease_does_not() {
    let world = World::new();
    world.write("hog.py", HOG);
    world.script(
        "agent",
        "echo >> starts; python3 hog.py leak 150 & hb-ack; hb-ack -- python3 hog.py build 150; hb-ack; wait",
    );
    let config = format!("[agents.a]\ncommand = ['{}']\nrunner = 'process'\n", world.path("bin/agent").display());
    world.configure(&format!("{config}max_memory = '80MB'\nstart_grace = 0"));
    assert_eq!(world.tick(), "start");
    world.write("build", "");
    until("the build", || world.has("build.held"));
    assert_eq!((world.tick(), world.alerts().len()), ("nothing".into(), 0));
    world.write("leak", "");
    until("the leak", || world.has("leak.held"));
    let decision = world.decision();
    assert!(decision["action"] == "restart" && decision["reason"].to_string().contains("max_memory is 80 MB"));
}

#[test]
fn a_bad_ceiling_names_its_key_and_one_that_cannot_be_measured_fails_the_doctor() {
    let world = World::new();
    for (key, value, example) in
        [("max_tokens", "100k", "100k/day"), ("max_plan", "most", "80%"), ("max_memory", "4096", "4GB")]
    {
        world.configure(&format!("[agents.a]\n{key} = '{value}'"));
        world.run("watchchain status").exits(2).says(&format!("agents.a.{key}")).says(example);
    }
    world.configure("[agents.a]\nmax_tokens = '1M/week'\nmax_plan = 80\nmax_memory = '4 GiB'");
    let found = world.run("watchchain doctor").exits(1);
    found.says("max_tokens has no effect").says("max_plan has no effect").says("max_memory has no effect");
}

#[test]
fn an_external_agents_tokens_are_counted_through_its_hooks() {
    let world = World::with("[agents.a]\nprofile = 'claude'\nmax_tokens = '1k/day'");
    let hook = json!({"hook_event_name": "Stop", "session_id": "one", "transcript_path": world.path("chat.jsonl")});
    world.feed("hb-ack a --hook", hook.to_string()).quietly();
    world.tick();
    let reply = json!({"timestamp": "2100-01-01T00:00:00Z", "message": {"usage": {"input_tokens": 2000}}});
    world.write("chat.jsonl", format!("{reply}\n"));
    assert_eq!(world.tick(), "hold");
}
