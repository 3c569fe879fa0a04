//! Adding our hooks through `--settings`, with the user's settings files untouched.

use serde_json::{Value, json};

use super::hooks::EVENTS;
use crate::agents::{Invocation, Wiring, read_settings, with_arguments};

pub fn wire(command: &Invocation) -> Result<Wiring, &'static str> {
    let mut words = command.words.clone();
    let mut settings = take_own_settings(command, &mut words)
        .ok_or("its own --settings cannot be read, so ours cannot be added to them")?;
    let line = shell_words::join([&command.hb_ack, "--hook"]);
    let hook = json!({"hooks": [{"type": "command", "command": line, "timeout": 10}]});
    for event in EVENTS {
        let theirs = settings["hooks"][event].as_array().cloned().unwrap_or_default();
        settings["hooks"][event] = theirs.into_iter().chain([hook.clone()]).collect();
    }
    let file = command.state_folder.join("claude-settings.json");
    Ok(Wiring {
        words: with_arguments(words, ["--settings".to_owned(), file.display().to_string()]),
        files: vec![(file, settings.to_string())],
    })
}

/// Takes `--settings` out of the words and reads it: Claude Code heeds only one.
fn take_own_settings(command: &Invocation, words: &mut Vec<String>) -> Option<Value> {
    let Some(at) = words.iter().position(|word| word == "--settings" || word.starts_with("--settings=")) else {
        return Some(json!({}));
    };
    let flag = words.remove(at);
    let value = flag
        .split_once('=')
        .map(|(_, value)| value.to_owned())
        .or_else(|| (at < words.len()).then(|| words.remove(at)))?;
    let text = if value.trim_start().starts_with('{') { value } else { read_settings(&command.cwd.join(value))? };
    serde_json::from_str(&text).ok().filter(|settings: &Value| {
        settings.is_object() && (settings["hooks"].is_null() || settings["hooks"].is_object())
    })
}
