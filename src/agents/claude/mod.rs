//! Claude Code. Its hooks are given with `--settings`.

mod command;
mod hooks;
mod records;
mod settings;
mod usage;

use std::path::{Path, PathBuf};

use regex::Regex;

use super::grammar::{Arguments, Grammar};
use super::usage::UsageFormat;
use super::{Background, Invocation, Kind, Payload, Running, Wiring, Workplace, inert, transcript};
use super::{Footer, Goal};
use crate::state::activity::{Activity, Report};
use crate::state::run_state::RunState;
use crate::state::usage::PlanShare;
use crate::system::environment::Variables;

#[derive(Debug)]
pub struct Claude;

impl Kind for Claude {
    fn name(&self) -> &'static str {
        "claude"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn grammar(&self) -> &'static Grammar {
        &command::GRAMMAR
    }

    fn restore(&self, arguments: &mut Arguments, state: &RunState, resumes: bool) -> Option<PathBuf> {
        command::restore(arguments, state, resumes);
        None
    }

    fn changes_its_model(&self, arguments: &Arguments) -> bool {
        arguments.has("--fallback-model") || arguments.values("--model").iter().any(|it| it.starts_with("opusplan"))
    }

    fn modes(&self) -> &'static [&'static str] {
        command::MODES
    }

    fn plan_command(&self) -> Option<&'static str> {
        Some("/plan")
    }

    fn read_footer(&self, frame: &str, _above: &str) -> Footer {
        let goal = frame.contains("/goalactive").then_some(Goal::Pursued);
        Footer { goal, ..Footer::by_signs(frame, command::SIGNS_OF_MODES) }
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["CLAUDE_CONFIG_DIR"]
    }

    fn inner_variables(&self) -> &'static [&'static str] {
        &["CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT"]
    }

    fn account_variables(&self, all: &Variables) -> String {
        let clouds =
            [("BEDROCK", "AWS_*"), ("VERTEX", "CLOUD_ML_REGION GOOGLE_* VERTEX_REGION_*"), ("FOUNDRY", "AZURE_*")];
        let in_use = clouds.iter().filter(|(cloud, _)| all.contains_key(&format!("CLAUDE_CODE_USE_{cloud}")));
        let own = "ANTHROPIC_* CLAUDE_CODE_OAUTH_* CLAUDE_CODE_USE_* CLAUDE_CODE_CLIENT_*";
        in_use.fold(own.to_owned(), |names, (_, more)| format!("{names} {more}"))
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        settings::wire(command)
    }

    fn hear(&self, payload: &Payload) -> Option<Report> {
        hooks::hear(payload)
    }

    fn listen(&self, running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        records::listen(running, hooks)
    }

    fn in_the_background(&self, conversation: &str, transcript: &Path) -> Option<Background> {
        records::in_the_background(conversation, transcript)
    }

    /// `@path` sends that file to the model with no dialog, and some words switch on a dearer way of working.
    fn attach(&self, file: &Path) -> Option<String> {
        file.to_str().filter(|path| !path.contains(['"', '#'])).map(|path| format!("@\"{path}\""))
    }

    fn defuse(&self, text: &str, workplace: Option<&Workplace>) -> String {
        let text = without_mentions(&inert::without_picture_paths(text, workplace), workplace);
        let keywords = Regex::new("(?i)(ultra)(think|code|plan|review)").ok();
        keywords.map_or(text.clone(), |keywords| keywords.replace_all(&text, "$1-$2").into_owned())
    }

    fn transcript_format(&self) -> transcript::Format {
        records::format
    }

    fn usage_format(&self) -> &'static UsageFormat {
        &usage::FORMAT
    }

    fn reports_its_plan(&self) -> bool {
        true
    }

    fn tells_its_status_line_of_its_plan(&self) -> bool {
        true
    }

    fn plan_in_status_line(&self, input: &serde_json::Value) -> Vec<PlanShare> {
        usage::plan_in(input)
    }

    fn hook_reply_that_ends_the_turn(&self, payload: &Payload, why: &str) -> Option<String> {
        hooks::reply_that_ends_the_turn(payload, why)
    }
}

fn settings_folder(command: &Invocation) -> PathBuf {
    command.settings_folder("CLAUDE_CONFIG_DIR", ".claude")
}

/// In the middle of a word, as in an address, an `@` is text already.
fn without_mentions(text: &str, workplace: Option<&Workplace>) -> String {
    inert::escape_at_signs(text, |before, after| {
        let begins_a_word = !before.ends_with(|last: char| last.is_ascii_alphanumeric() || "_.+-".contains(last));
        let stands_alone = after.is_empty() || after.starts_with(char::is_whitespace);
        begins_a_word && !stands_alone && workplace.is_none_or(|workplace| names_something(after, workplace))
    })
}

/// A file, a subagent, or a resource of an MCP server. A path may be followed by punctuation, or by `#L` and a line.
fn names_something(after: &str, workplace: &Workplace) -> bool {
    let name = match after.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => after.split_whitespace().next(),
    };
    let name = name.unwrap_or_default();
    let ends = name.match_indices(|character: char| !character.is_ascii_alphanumeric()).map(|(at, _)| at);
    let is_a_file = ends.take(64).chain([name.len()]).any(|end| workplace.has(&name[..end]));
    is_a_file || name.starts_with("agent-") || name.ends_with("(agent)") || name.trim_end_matches(':').contains(':')
}
