//! pi. It has no hooks of its own, so it is given a small extension that reports as Claude Code's hooks do.

mod command;

use serde_json::Value;

use super::grammar::Grammar;
use super::on_disk::{self, Candidate};
use super::transcript::{self, Entry, text_of};
use super::usage::{UsageEntry, UsageFormat, sum};
use super::{HOOKS_ARE_OFF, Invocation, Kind, Running, Wiring, with_arguments};
use crate::state::activity::Event;
use crate::state::usage::Tokens;

#[derive(Debug)]
pub struct Pi;

impl Kind for Pi {
    fn name(&self) -> &'static str {
        "pi"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn grammar(&self) -> &'static Grammar {
        &command::GRAMMAR
    }

    fn hides_its_flags(&self) -> bool {
        true
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        if command.hb_ack.is_none() {
            return Wiring::unhooked(command.words.clone(), HOOKS_ARE_OFF);
        }
        let file = command.state_folder.join("pi-extension.ts");
        Wiring {
            words: with_arguments(command.words.clone(), ["--extension".to_owned(), file.display().to_string()]),
            files: vec![(file, include_str!("extension.ts").to_owned())],
            ..Wiring::default()
        }
    }

    fn conversations_on_disk(&self, running: &Running) -> Vec<Candidate> {
        let name = running.folder().display().to_string().trim_start_matches('/').replace(['/', '\\', ':'], "-");
        let folder = running.settings_folder("PI_CODING_AGENT_DIR", ".pi/agent").join(format!("sessions/--{name}--"));
        on_disk::candidates(on_disk::transcripts_in(&folder), running.started, |header| header["id"].as_str())
    }

    fn transcript_format(&self) -> transcript::Format {
        format
    }

    fn usage_format(&self) -> &'static UsageFormat {
        &UsageFormat { marks: &["\"usage\""], read: usage, subagents: |_, _, _| Vec::new() }
    }

    fn detaches_its_helpers(&self) -> bool {
        true
    }
}

/// A summary has its counts beside its text, and a reply inside its message.
fn usage(line: &Value) -> Vec<UsageEntry> {
    let usage = line.get("usage").unwrap_or(&line["message"]["usage"]);
    let tokens = Tokens { fresh: sum(usage, &["input", "output", "cacheWrite"]), cached: sum(usage, &["cacheRead"]) };
    vec![UsageEntry::Reply { id: format!("{} {}", line["id"], line["timestamp"]), tokens }]
}

/// The extension tells the rest.
fn format(line: &Value) -> Vec<Entry> {
    let message = &line["message"];
    let text = text_of(&message["content"]);
    let has_a_call = message["content"].as_array().into_iter().flatten().any(|block| block["type"] == "toolCall");
    match (message["role"].as_str(), message["stopReason"].as_str()) {
        (Some("user"), _) => vec![Entry::Prompt(text)],
        (Some("assistant"), Some("stop")) if text.trim().is_empty() && !has_a_call => {
            vec![Entry::Event(Event::FellSilent)]
        }
        (Some("assistant"), Some("stop")) => {
            let end = Entry::Event(Event::TurnEnded { delegates: false });
            let tokens = message["usage"]["totalTokens"].as_u64().unwrap_or(0);
            vec![Entry::Reply(text), end, Entry::Context { tokens, window: None }]
        }
        (Some("assistant"), Some("toolUse" | "length")) if has_a_call => vec![Entry::Work],
        (Some("assistant"), Some(_)) => vec![Entry::Event(Event::CameToRest)],
        _ => Vec::new(),
    }
}
