//! What is added to an agent's command line, and what is left alone.

use crate::support::*;

/// A world in which each agent's program only records its arguments.
fn world_of(command: &str) -> World {
    let world = World::with(&format!("[agents.a]\nrunner = 'process'\nstart_grace = 0\ncommand = {command}"));
    for name in ["claude", "codex", "pi"] {
        world.script(name, r#"echo "$*" >> starts; case $* in *--continue*) exit 1;; esac; exec sleep 600"#);
    }
    world.script("caffeinate", r#"shift; exec "$@""#);
    world.script("npx", r#"shift 2; exec claude "$@""#);
    world
}

/// The arguments of that start, counted from 0.
fn start(world: &World, index: usize) -> String {
    wait_for("the start", || {
        world.lines("starts").get(index).cloned().or_else(|| world.tick().is_empty().then(String::new))
    })
}

#[test]
fn an_agent_behind_programs_that_pass_it_on_gets_hooks_and_a_fresh_start() {
    for command in [
        "['caffeinate', '-i', 'claude', '--continue']",
        "'A=b nice -n 5 claude --continue'",
        "['env', 'A=b', 'npx', '-y', '@anthropic-ai/claude-code@latest', '--continue']",
    ] {
        let world = world_of(command);
        let settings = format!("--settings {}", world.path("state/agents/a/claude-settings.json").display());
        assert_eq!([start(&world, 0), start(&world, 1)], [format!("{settings} --continue"), settings], "{command}");
    }
}
