//! Adding our hooks through `--settings`, with the user's settings files untouched.

use serde_json::{Value, json};

use super::hooks::EVENTS;
use crate::agents::grammar::Arguments;
use crate::agents::{HOOKS_ARE_OFF, Invocation, Wiring, read_settings, with_arguments};

const MANAGED_SETTINGS: &str = if cfg!(target_os = "macos") {
    "/Library/Application Support/ClaudeCode/managed-settings.json"
} else {
    "/etc/claude-code/managed-settings.json"
};

pub fn wire(command: &Invocation) -> Wiring {
    let unhooked = |why: &str| Wiring::unhooked(command.words.clone(), why);
    let Some(hb_ack) = &command.hb_ack else { return unhooked(HOOKS_ARE_OFF) };
    // These take options of their own, and refuse ours or take it for something else.
    if let Some(subcommand) = Arguments::parse(&command.words, &super::command::GRAMMAR, &[]).subcommand() {
        return unhooked(&format!("`claude {subcommand}` takes none from us"));
    }
    let mut words = command.words.clone();
    let Some(mut settings) = take_own_settings(command, &mut words) else {
        return unhooked("its own --settings cannot be read, so ours cannot be added to them");
    };
    let line = shell_words::join([hb_ack, "--hook"]);
    let hook = json!({"hooks": [{"type": "command", "command": line, "timeout": 10}]});
    for event in EVENTS {
        let theirs = settings["hooks"][event].as_array().cloned().unwrap_or_default();
        settings["hooks"][event] = theirs.into_iter().chain([hook.clone()]).collect();
    }
    if command.must_report_its_plan {
        settings["statusLine"] = status_line(hb_ack, &layers(command, &settings));
    }
    let file = command.state_folder.join("claude-settings.json");
    Wiring {
        unhooked: why_hooks_are_off(command, &settings),
        words: with_arguments(words, ["--settings".to_owned(), file.display().to_string()]),
        files: vec![(file, settings.to_string())],
        ..Wiring::default()
    }
}

/// Ours takes the place of the owner's, so it runs theirs.
fn status_line(hb_ack: &str, layers: &[(String, Value)]) -> Value {
    let theirs = layers.iter().map(|(_, settings)| &settings["statusLine"]).find(|line| line["command"].is_string());
    let mut line = theirs.cloned().unwrap_or_else(|| json!({"type": "command"}));
    let ours = shell_words::join([hb_ack, "--status-line"]);
    line["command"] = match line["command"].as_str() {
        Some(theirs) => format!("{ours} -- /bin/sh -c {}", shell_words::quote(theirs)).into(),
        None => ours.into(),
    };
    line
}

/// Each file of settings with its name, in Claude Code's own order of precedence.
fn layers(command: &Invocation, given: &Value) -> [(String, Value); 5] {
    let read = |path: std::path::PathBuf| {
        let settings = read_settings(&path).and_then(|text| serde_json::from_str(&text).ok());
        (path.display().to_string(), settings.unwrap_or(Value::Null))
    };
    [
        read(MANAGED_SETTINGS.into()),
        ("its --settings".to_owned(), given.clone()),
        read(command.cwd.join(".claude/settings.local.json")),
        read(command.cwd.join(".claude/settings.json")),
        read(super::settings_folder(command).join("settings.json")),
    ]
}

/// The first settings to name `disableAllHooks` decide.
fn why_hooks_are_off(command: &Invocation, given: &Value) -> Option<String> {
    let flags = ["--bare", "--safe-mode"];
    if let Some(flag) = command.words.iter().find(|word| flags.contains(&word.as_str())) {
        return Some(format!("{flag} turns them off"));
    }
    let layers = layers(command, given);
    if layers[0].1["allowManagedHooksOnly"] == true {
        return Some(format!("allowManagedHooksOnly is set in {MANAGED_SETTINGS}"));
    }
    let (place, settings) = layers.iter().find(|(_, settings)| settings["disableAllHooks"].is_boolean())?;
    (settings["disableAllHooks"] == true).then(|| format!("disableAllHooks is set in {place}"))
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
