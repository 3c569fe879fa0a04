//! OpenCode. A plugin reports as Claude Code's hooks do. Its conversations are in a database, so the plugin also keeps
//! a transcript of their prompts and replies.

mod command;
mod log;
mod screen;

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Footer;
use super::grammar::{Arguments, Grammar};
use super::on_disk::{Candidate, Found};
use super::transcript::{self, Entry, id_of};
use super::usage::{UsageEntry, UsageFormat, sum};
use super::{HOOKS_ARE_OFF, Invocation, Kind, Running, Wiring, with_bytes_received};
use crate::state::activity::{Activity, Event};
use crate::state::run_state::RunState;
use crate::state::usage::Tokens;
use crate::text::grid::Grid;

/// Settings that it lays over those of its files. Lists of plugins are joined.
const SETTINGS_VARIABLE: &str = "OPENCODE_CONFIG_CONTENT";

#[derive(Debug)]
pub struct OpenCode;

impl Kind for OpenCode {
    fn name(&self) -> &'static str {
        "opencode"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn grammar(&self) -> &'static Grammar {
        &command::GRAMMAR
    }

    fn restore(&self, arguments: &mut Arguments, state: &RunState, _resumes: bool) -> Option<PathBuf> {
        command::restore(arguments, state);
        None
    }

    fn modes(&self) -> &'static [&'static str] {
        command::MODES
    }

    fn read_footer(&self, frame: &str, _above: &str) -> Footer {
        Footer { mode: command::mode_in(frame), ..Footer::default() }
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["OPENCODE_CONFIG", "OPENCODE_CONFIG_DIR"]
    }

    fn inner_variables(&self) -> &'static [&'static str] {
        &["OPENCODE", "OPENCODE_PID"]
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        let unhooked = |why: &str| Wiring::unhooked(command.words.clone(), why);
        let Some(hb_ack) = &command.hb_ack else { return unhooked(HOOKS_ARE_OFF) };
        if let Some(word) = command.words.iter().find(|word| ["--pure", "attach"].contains(&word.as_str())) {
            return unhooked(&format!("`{word}` loads no plugin"));
        }
        let file = command.state_folder.join("opencode-plugin.ts");
        let Some(settings) = with_plugin(command.variable(SETTINGS_VARIABLE).as_deref(), &file.display().to_string())
        else {
            return unhooked(&format!("{SETTINGS_VARIABLE} is not plain JSON, so our plugin cannot be added to it"));
        };
        let transcripts = command.transcripts_folder.display().to_string();
        let env =
            [(SETTINGS_VARIABLE, settings), ("HB_OPENCODE_HOOK", hb_ack.clone()), ("HB_TRANSCRIPTS", transcripts)];
        Wiring {
            words: command.words.clone(),
            env: env.map(|(name, value)| (name.to_owned(), value)).into(),
            files: vec![(file, include_str!("plugin.ts").to_owned())],
            ..Wiring::default()
        }
    }

    fn is_wired_by_variables(&self) -> bool {
        true
    }

    /// It has no conversation until the first message.
    fn reports_its_start(&self) -> bool {
        false
    }

    fn listen(&self, _running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        hooks.map(|word| match word.speaker {
            Some(speaker) => with_bytes_received(word, speaker.pid),
            None => word,
        })
    }

    fn conversations_on_disk(&self, running: &Running) -> Vec<Candidate> {
        let candidate = |id| Candidate { found: Found { id, transcript: None }, is_likely: true };
        Vec::from_iter(log::conversation(running).map(candidate))
    }

    fn straighten(&self, screen: &Grid) -> Option<Grid> {
        Some(screen::straighten(screen).unwrap_or_default())
    }

    fn picks_commands_from_a_list(&self) -> bool {
        true
    }

    fn transcript_format(&self) -> transcript::Format {
        format
    }

    /// The plugin writes the subagents' counts into the same transcript, whose older part it sets aside.
    fn usage_format(&self) -> &'static UsageFormat {
        &UsageFormat {
            marks: &["\"usage\""],
            read: usage,
            subagents: |_, transcript, _| vec![transcript.with_extension("jsonl.1")],
        }
    }
}

fn usage(line: &Value) -> Vec<UsageEntry> {
    let (counts, cache) = (&line["usage"], &line["usage"]["cache"]);
    let cached = sum(cache, &["read"]);
    let parts = || sum(counts, &["input", "output", "reasoning"]).saturating_add(sum(cache, &["write"]));
    let fresh = counts["total"].as_u64().map_or_else(parts, |all| all.saturating_sub(cached));
    vec![UsageEntry::Reply { id: id_of(&line["id"]), tokens: Tokens { fresh, cached } }]
}

/// Another agent's copy of ours may have been inherited.
fn with_plugin(settings: Option<&str>, plugin: &str) -> Option<String> {
    let mut settings: serde_json::Map<String, Value> = serde_json::from_str(settings.unwrap_or("{}")).ok()?;
    let plugins = settings.entry("plugin").or_insert(json!([])).as_array_mut()?;
    plugins.retain(|other| !other.as_str().is_some_and(|other| other.ends_with("/opencode-plugin.ts")));
    plugins.push(plugin.into());
    Some(Value::from(settings).to_string())
}

fn format(line: &Value) -> Vec<Entry> {
    match (line.get("prompt"), line.get("reply")) {
        (Some(prompt), _) => vec![Entry::Prompt(id_of(prompt))],
        (_, Some(Value::String(reply))) => {
            let context = Entry::Context { tokens: line["tokens"].as_u64().unwrap_or(0), window: None };
            vec![Entry::Reply(reply.clone()), Entry::Event(Event::TurnEnded { delegates: false }), context]
        }
        _ if line.get("usage").is_some() => Vec::new(),
        _ => vec![Entry::Event(Event::CameToRest)],
    }
}
