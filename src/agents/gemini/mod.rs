//! Gemini CLI. No flag adds hooks, so they come from an extension in its home folder, which a variable switches on.

mod command;
mod records;
mod screen;

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::Footer;
use super::grammar::{Arguments, Grammar};
use super::on_disk::Candidate;
use super::usage::UsageFormat;
use super::{HOOKS_ARE_OFF, Invocation, Kind, Payload, Running, Wiring, Workplace, inert, transcript};
use crate::state::activity::{Activity, Report};
use crate::state::run_state::RunState;
use crate::system::environment::Variables;
use crate::text::grid::Grid;

/// Names `hb-ack`. Every other Gemini of this user runs the hooks too, and lacks it.
const HOOK_VARIABLE: &str = "HB_GEMINI_HOOK";

#[derive(Debug)]
pub struct Gemini;

impl Kind for Gemini {
    fn name(&self) -> &'static str {
        "gemini"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn grammar(&self) -> &'static Grammar {
        &command::GRAMMAR
    }

    fn resumes_the_latest(&self) -> &'static [&'static str] {
        &["--resume", "latest"]
    }

    fn restore(&self, arguments: &mut Arguments, state: &RunState, _resumes: bool) -> Option<PathBuf> {
        command::restore(arguments, state)
    }

    fn modes(&self) -> &'static [&'static str] {
        command::MODES
    }

    fn plan_command(&self) -> Option<&'static str> {
        Some("/plan")
    }

    fn read_footer(&self, frame: &str, _above: &str) -> Footer {
        let has_background = frame.contains("Backgroundprocess");
        Footer { has_background, ..Footer::by_signs(frame, command::SIGNS_OF_MODES) }
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["GEMINI_CLI_HOME"]
    }

    fn inner_variables(&self) -> &'static [&'static str] {
        &["GEMINI_CLI", "GEMINI_CLI_NO_RELAUNCH", HOOK_VARIABLE]
    }

    fn account_variables(&self, _all: &Variables) -> String {
        "GEMINI_API_* GEMINI_MODEL GOOGLE_API_KEY GOOGLE_GEMINI_* GOOGLE_VERTEX_* GOOGLE_GENAI_* GOOGLE_CLOUD_* \
         GOOGLE_APPLICATION_CREDENTIALS"
            .to_owned()
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        let Some(hb_ack) = &command.hb_ack else { return Wiring::unhooked(command.words.clone(), HOOKS_ARE_OFF) };
        let folder = command.settings_folder("GEMINI_CLI_HOME", "").join(".gemini/extensions/watchchain");
        let run = format!("[ -z \"${HOOK_VARIABLE}\" ] || \"${HOOK_VARIABLE}\" --hook");
        let hook = json!([{"hooks": [{"type": "command", "name": "watchchain", "command": run, "timeout": 5000}]}]);
        let hooks: Map<String, Value> = records::EVENTS.iter().map(|&event| (event.to_owned(), hook.clone())).collect();
        Wiring {
            words: command::with_extension(&command.words, "watchchain"),
            env: vec![(HOOK_VARIABLE.to_owned(), hb_ack.clone())],
            files: vec![
                (folder.join("hooks/hooks.json"), json!({"hooks": hooks}).to_string()),
                (folder.join("gemini-extension.json"), json!({"name": "watchchain", "version": "1.0.0"}).to_string()),
            ],
            folder_in_home: Some(folder),
            unhooked: None,
        }
    }

    fn is_wired_by_variables(&self) -> bool {
        true
    }

    fn hear(&self, payload: &Payload) -> Option<Report> {
        records::hear(payload)
    }

    fn listen(&self, running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        records::listen(running, hooks)
    }

    fn conversations_on_disk(&self, running: &Running) -> Vec<Candidate> {
        records::conversations(running).unwrap_or_default()
    }

    fn straighten(&self, screen: &Grid) -> Option<Grid> {
        Some(screen::straighten(screen))
    }

    /// An `@` sends the file that follows it to the model, even in the middle of a word.
    fn defuse(&self, text: &str, workplace: Option<&Workplace>) -> String {
        inert::escape_at_signs(text, |before, after| {
            !before.ends_with('\\') && workplace.is_none_or(|workplace| names_something(after, workplace))
        })
    }

    fn transcript_format(&self) -> transcript::Format {
        records::format
    }

    fn usage_format(&self) -> &'static UsageFormat {
        &UsageFormat { marks: &["\"tokens\""], read: records::usage, subagents: records::subagents }
    }

    fn hook_reply_that_ends_the_turn(&self, payload: &Payload, why: &str) -> Option<String> {
        (payload.hook_event_name.as_deref() == Some("BeforeTool")).then(|| super::reply_that_stops(why))
    }

    fn forgets_an_interrupted_turn(&self) -> bool {
        true
    }
}

/// A subagent, a resource of an MCP server, or a file. It searches the whole project for a file with a name like that.
fn names_something(after: &str, workplace: &Workplace) -> bool {
    const SUBAGENTS: [&str; 4] = ["codebase_investigator", "cli_help", "generalist", "browser_agent"];
    let ends_it = |character: char| character.is_ascii_whitespace() || ",;!?()[]{}\"'`".contains(character);
    let name = after.split(ends_it).next().unwrap_or_default().trim_end_matches('.');
    let is_unclear = after.starts_with('"') || name.contains(['\\', '*', ':', '#']);
    let is_a_subagent = SUBAGENTS.contains(&name) || workplace.has(&format!("~/.gemini/agents/{name}.md"));
    is_unclear || is_a_subagent || (!name.is_empty() && (workplace.has(name) || workplace.has_one_like(name)))
}
