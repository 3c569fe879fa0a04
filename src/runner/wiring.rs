//! Connecting an agent's hooks to `hb-ack` through its command line, with the user's settings untouched.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use crate::config::command::CommandLine;
use crate::config::profile::Wiring;
use crate::config::{Agent, Paths};
use crate::state::store;
use crate::system::files::Durability;
use crate::system::host;

const CLAUDE_EVENTS: [&str; 10] = [
    "SessionStart",
    "UserPromptSubmit",
    "PreToolUse",
    "PostToolUse",
    "PostToolUseFailure",
    "PermissionRequest",
    "Notification",
    "PreCompact",
    "Stop",
    "StopFailure",
];
const PI_EXTENSION: &str = include_str!("pi-extension.ts");

/// How the command will be wired, or why it will not be.
pub fn plan(agent: &Agent, command: &CommandLine) -> Result<(Wiring, Vec<String>), &'static str> {
    let profile =
        agent.profile.as_ref().filter(|profile| profile.wiring != Wiring::None).ok_or("its profile has no hooks")?;
    let words = command
        .simple_words()
        .filter(|words| profile.is_executable(&words[0]))
        .ok_or("its command is a wrapper, which gets no arguments from us")?;
    match profile.wiring {
        _ if !agent.hooks => Err("hooks = false"),
        Wiring::Codex if has_own_notify(agent, &words) => {
            Err("Codex has a notify program already, which ours would replace")
        }
        Wiring::Claude if own_settings(agent, &mut words.clone()).is_none() => {
            Err("its own --settings cannot be read, so ours cannot be added to them")
        }
        wiring => Ok((wiring, words)),
    }
}

/// The command line to run, with the files that it names written.
pub fn wired(paths: &Paths, agent: &Agent, command: &CommandLine) -> Result<Vec<String>> {
    let Ok((wiring, mut words)) = plan(agent, command) else { return Ok(command.argv()) };
    let hb_ack = host::toolkit()?.join("hb-ack").display().to_string();
    let write = |name: &str, content: &str| {
        let path = paths.dir.agent_file(&agent.name, name);
        store::write_bytes(&path, content.as_bytes(), Durability::Cached).map(|()| path.display().to_string())
    };
    let added = match wiring {
        Wiring::Claude => {
            let mut settings = own_settings(agent, &mut words).unwrap_or_else(|| json!({}));
            let hook = json!({"hooks": [{"type": "command", "command": shell_words::join([&hb_ack, "--hook"]), "timeout": 10}]});
            for event in CLAUDE_EVENTS {
                let theirs = settings["hooks"][event].as_array().cloned().unwrap_or_default();
                settings["hooks"][event] = theirs.into_iter().chain([hook.clone()]).collect();
            }
            ["--settings".to_owned(), write("claude-settings.json", &settings.to_string())?]
        }
        // Codex's hooks run only after a person has reviewed them in a dialog; notify needs none.
        Wiring::Codex => ["-c".to_owned(), format!("notify={}", json!([hb_ack, "--hook", "--"]))],
        Wiring::Pi | Wiring::None => ["--extension".to_owned(), write("pi-extension.ts", PI_EXTENSION)?],
    };
    words.splice(1..1, added);
    Ok(words)
}

/// Takes `--settings` out of the words and reads it: Claude Code heeds only one.
fn own_settings(agent: &Agent, words: &mut Vec<String>) -> Option<Value> {
    let Some(at) = words.iter().position(|word| word == "--settings" || word.starts_with("--settings=")) else {
        return Some(json!({}));
    };
    let flag = words.remove(at);
    let value = flag
        .split_once('=')
        .map(|(_, value)| value.to_owned())
        .or_else(|| (at < words.len()).then(|| words.remove(at)))?;
    let text = if value.trim_start().starts_with('{') {
        value
    } else {
        crate::config::read_text(&agent.folder().join(value)).ok()??
    };
    serde_json::from_str(&text).ok().filter(|settings: &Value| {
        settings.is_object() && (settings["hooks"].is_null() || settings["hooks"].is_object())
    })
}

fn has_own_notify(agent: &Agent, words: &[String]) -> bool {
    let own = agent.env.iter().rfind(|(name, _)| name == "CODEX_HOME").map(|(_, home)| home.clone());
    let home = own
        .or_else(|| host::variable("CODEX_HOME"))
        .map(PathBuf::from)
        .or_else(|| Some(host::home().ok()?.join(".codex")));
    let config = home.and_then(|home| std::fs::read_to_string(home.join("config.toml")).ok()).unwrap_or_default();
    let sets_it = |text: &str| text.split_once('=').is_some_and(|(key, _)| key.trim() == "notify");
    words.iter().map(String::as_str).chain(config.lines()).any(sets_it)
}
