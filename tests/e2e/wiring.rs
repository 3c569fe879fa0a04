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

#[test]
fn a_subcommand_that_refuses_our_settings_gets_none() {
    assert_eq!(start(&world_of("['claude', 'remote-control', '--name', 'x']"), 0), "remote-control --name x");
}

#[test]
fn codex_never_waits_at_its_update_prompt() {
    for keys in ["['codex']", "['codex']\nhooks = false", "'codex resume --last -c model=x'"] {
        let arguments = start(&world_of(keys), 0);
        let after_the_subcommand = arguments.rsplit("resume").next().unwrap();
        assert!(after_the_subcommand.contains("-c check_for_update_on_startup=false"), "{arguments}");
    }
}

#[test]
fn a_notify_of_the_users_is_left_to_run_wherever_it_is_set() {
    for (command, file) in [
        ("'codex --profile work'", ".codex/work.config.toml"),
        ("'codex resume -pwork'", ".codex/work.config.toml"),
        ("'env CODEX_HOME=elsewhere codex'", "elsewhere/config.toml"),
        ("['codex', '--config=notify=[]']", "unused"),
    ] {
        let world = world_of(command);
        world.write(file, "\u{feff}notify = ['theirs']");
        assert!(!start(&world, 0).contains("hb-ack"), "{command}");
    }
    let world = world_of("'codex --profile home'");
    world.write(".codex/work.config.toml", "notify = ['theirs']");
    assert!(start(&world, 0).contains("hb-ack"));
}

#[test]
fn doctor_names_the_setting_that_turns_hooks_off() {
    let world = world_of("['claude']");
    world.write(".claude/settings.json", r#"{"disableAllHooks": true}"#);
    start(&world, 0);
    let said = world.run("watchchain doctor").says("disableAllHooks is set in").says(".claude/settings.json").out;
    assert!(!said.contains("watchchain restart"));
    world.write(".claude/settings.local.json", r#"{"disableAllHooks": false}"#);
    world.run("watchchain doctor").says("watchchain restart a");
}

#[test]
fn geminis_folder_is_announced_speaks_only_for_a_watched_agent_and_goes_at_uninstall() {
    let (world, folder) = (World::with("[defaults]\nrunner = 'process'"), ".gemini/extensions/watchchain");
    let payload = json!({"hook_event_name": "AfterAgent", "session_id": "s", "transcript_path": "chats/s.jsonl"});
    world.write(".gemini/settings.json", "{}");
    world.script(
        "gemini",
        &format!("until [ -e hook ]; do sleep 0.1; done; echo '{payload}' | sh hook; exec sleep 600"),
    );
    world.script("crontab", "exit 0");
    world.ok("watchchain add a --profile gemini -- sh -c 'gemini; exit'").says(folder);
    world.tick();
    let hooks = world.json(&format!("{folder}/hooks/hooks.json"));
    let command = hooks["hooks"]["AfterAgent"][0]["hooks"][0]["command"].as_str().unwrap();
    world.feed(&format!("env HB_AGENT=b sh -c {}", shell_words::quote(command)), payload.to_string()).quietly();
    assert!(!world.has("state/agents/b"));
    world.write("hook", command);
    until("its beat", || world.status()["last_beat"].is_string());
    world.ok("watchchain remove a");
    world.ok("watchchain uninstall --scheduler cron").says(folder);
    assert_eq!(world.files(".gemini"), [world.path(".gemini/settings.json")]);
}

#[test]
fn opencodes_plugin_joins_the_users_own() {
    let world =
        world_of("['opencode']\nenv = { OPENCODE_CONFIG_CONTENT = '{\"plugin\": [\"theirs\"], \"model\": \"m\"}' }");
    world.script("opencode", r#"echo "$OPENCODE_CONFIG_CONTENT" >> starts; exec sleep 600"#);
    let (settings, ours) = (start(&world, 0), world.path("state/agents/a/opencode-plugin.ts"));
    assert_eq!(serde_json::from_str::<Value>(&settings).unwrap(), json!({"plugin": ["theirs", ours], "model": "m"}));
    assert!(ours.exists());
}
