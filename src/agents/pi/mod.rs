//! pi. It has no hooks of its own, so it is given a small extension that reports as Claude Code's hooks do.

use std::path::Path;

use serde_json::Value;

use super::transcript::{self, Entry, Recap, text_of};
use super::{HOOKS_ARE_OFF, Invocation, Kind, Wiring, with_arguments};

#[derive(Debug)]
pub struct Pi;

impl Kind for Pi {
    fn name(&self) -> &'static str {
        "pi"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        if command.hb_ack.is_none() {
            return Wiring::unhooked(command.words.clone(), HOOKS_ARE_OFF);
        }
        let file = command.state_folder.join("pi-extension.ts");
        Wiring {
            words: with_arguments(command.words.clone(), ["--extension".to_owned(), file.display().to_string()]),
            files: vec![(file, include_str!("extension.ts").to_owned())],
            unhooked: None,
        }
    }

    fn recap(&self, path: &Path) -> Recap {
        transcript::recap(path, format)
    }
}

/// The extension tells the rest.
fn format(line: &Value) -> Vec<Entry> {
    let message = &line["message"];
    let text = text_of(&message["content"]);
    match (message["role"].as_str(), message["usage"]["totalTokens"].as_u64()) {
        (Some("user"), _) => vec![Entry::Prompt(text)],
        (Some("assistant"), Some(tokens)) if message["stopReason"] == "stop" => {
            vec![Entry::Reply(text), Entry::Context { tokens, window: None }]
        }
        _ => Vec::new(),
    }
}
