//! All that is known about each kind of agent, a folder for each. Nothing outside this module names one.
//!
//! A kind is data and code. Its `profile.toml` says what its screens look like, in the form that users
//! extend. Its `Kind` says how its command is wired to `hb-ack`, what its hooks mean, and what it keeps
//! on disk. All kinds report in the same words, those of `state::activity::Event`.

mod claude;
mod codex;
pub mod failure;
mod gemini;
pub mod grammar;
mod inert;
pub mod on_disk;
pub mod openclaw;
mod opencode;
mod payload;
mod pi;
pub mod receipt;
#[cfg(test)]
mod tests;
pub mod transcript;
pub mod usage;
mod workplace;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use self::grammar::{Arguments, Grammar};
pub use self::inert::inert;
use self::on_disk::Candidate;
pub use self::payload::Payload;
pub use self::transcript::Recap;
pub use self::workplace::Workplace;
use crate::state::activity::{Activity, Doing, Event, Report};
use crate::state::repeats::Gist;
use crate::state::run_state::RunState;
use crate::state::usage::PlanShare;
use crate::system::environment::Variables;
use crate::system::process::{self, Table};
use crate::system::{clock, files, host, received};
use crate::text::encoding;
use crate::text::grid::Grid;

/// Claude Code comes after those whose hooks share a name with one of its own, since it takes any such payload.
pub const KINDS: &[&dyn Kind] = &[&gemini::Gemini, &claude::Claude, &codex::Codex, &pi::Pi, &opencode::OpenCode];

pub trait Kind: Sync + std::fmt::Debug {
    /// The name of its profile, and its value for a profile's `hooks` key.
    fn name(&self) -> &'static str;

    /// The text of its `profile.toml`.
    fn profile(&self) -> &'static str;

    fn grammar(&self) -> &'static Grammar;

    /// The arguments with which it opens the latest conversation of its folder.
    fn resumes_the_latest(&self) -> &'static [&'static str] {
        &["--continue"]
    }

    /// Whether it writes a title over its command line.
    fn hides_its_flags(&self) -> bool {
        false
    }

    /// Makes its arguments give back what the last run had. Gives the folder to start in, if no flag can.
    fn restore(&self, _arguments: &mut Arguments, _state: &RunState, _resumes: bool) -> Option<PathBuf> {
        None
    }

    /// Whether with these arguments it goes from one model to another by itself.
    fn changes_its_model(&self, _arguments: &Arguments) -> bool {
        false
    }

    /// From the most restricted to the least.
    fn modes(&self) -> &'static [&'static str] {
        &[]
    }

    /// What a person types to put it into plan mode.
    fn plan_command(&self) -> Option<&'static str> {
        None
    }

    /// What a person types to have it go on towards a parked goal.
    fn goal_command(&self) -> Option<&'static str> {
        None
    }

    /// `frame` is what stands below its prompt, and `above` the line over it. Neither has white space.
    fn read_footer(&self, _frame: &str, _above: &str) -> Footer {
        Footer::default()
    }

    /// The variables that choose its account and settings. They are no secret, and the timers are given them.
    fn settings_variables(&self) -> &'static [&'static str] {
        &[]
    }

    /// Of a copy that has these variables, the names of those that choose its account or provider, with spaces between
    /// them. A `*` at one end of a name stands for anything.
    fn account_variables(&self, _all: &Variables) -> String {
        OF_ANY_PROVIDER.to_owned()
    }

    /// The variables by which it tells its children that they run inside it. No agent may inherit them.
    fn inner_variables(&self) -> &'static [&'static str] {
        &[]
    }

    /// The command as it is to be run: with our hooks, and with what else it needs to start unattended.
    fn wire(&self, command: &Invocation) -> Wiring;

    /// Whether `wire` leaves the command as it is, and so reaches the agent behind any wrapper.
    fn is_wired_by_variables(&self) -> bool {
        false
    }

    /// What it needs behind a wrapper, where `wire` cannot reach it.
    fn variables_behind_a_wrapper(&self) -> &'static [(&'static str, &'static str)] {
        &[]
    }

    /// Whether its hooks report as soon as it has started, so that silence means a fault.
    fn reports_its_start(&self) -> bool {
        true
    }

    /// What a hook's payload says, if it is one of this kind's.
    fn hear(&self, _payload: &Payload) -> Option<Report> {
        None
    }

    /// What its hooks said, brought up to date or replaced by what it keeps on disk.
    fn listen(&self, _running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        hooks
    }

    /// The conversations that it may be in, newest first, for a run that says nothing of that.
    fn conversations_on_disk(&self, _running: &Running) -> Vec<Candidate> {
        Vec::new()
    }

    /// Whether its transcript alone tells all that its hooks would.
    fn is_heard_in_its_transcript(&self) -> bool {
        false
    }

    /// Where this conversation runs on, if it has moved into a shared helper.
    fn in_the_background(&self, _conversation: &str, _transcript: &Path) -> Option<Background> {
        None
    }

    /// Its screen in the shape that its profile describes, if it has one of its own, such as a sidebar.
    fn straighten(&self, _screen: &Grid) -> Option<Grid> {
        None
    }

    /// The text with whatever this agent would act on inside a line made into plain words.
    /// With a `workplace`, a name stays as it is if it names nothing there.
    fn defuse(&self, text: &str, _workplace: Option<&Workplace>) -> String {
        text.to_owned()
    }

    /// Whether its own slash commands run only from its list of suggestions, which a space behind one would close.
    fn picks_commands_from_a_list(&self) -> bool {
        false
    }

    /// The words that have it read this file with no dialog, if it has such words.
    fn attach(&self, _file: &Path) -> Option<String> {
        None
    }

    /// How to read a line of its transcripts.
    fn transcript_format(&self) -> transcript::Format;

    /// How to count the tokens in its transcripts.
    fn usage_format(&self) -> &'static usage::UsageFormat;

    /// Whether it can say how much of its subscription is used.
    fn reports_its_plan(&self) -> bool {
        false
    }

    /// Whether it says so to its status line, and not in its transcript.
    fn tells_its_status_line_of_its_plan(&self) -> bool {
        false
    }

    fn plan_in_status_line(&self, _input: &serde_json::Value) -> Vec<PlanShare> {
        Vec::new()
    }

    /// What a hook with this payload prints to keep the agent from its next request, if it can.
    fn hook_reply_that_ends_the_turn(&self, _payload: &Payload, _why: &str) -> Option<String> {
        None
    }

    /// Whether an interrupt during a request takes the whole turn out of its conversation, with the prompt.
    fn forgets_an_interrupted_turn(&self) -> bool {
        false
    }

    /// Whether its MCP servers have a session of their own, as its commands do.
    fn detaches_its_helpers(&self) -> bool {
        false
    }
}

/// What an agent shows of its settings.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Footer {
    pub mode: Option<String>,
    pub goal: Option<Goal>,
    /// A command of its runs in the background.
    pub has_background: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    Pursued,
    Parked,
}

impl Footer {
    /// With the mode of the first sign that the frame holds.
    fn by_signs(frame: &str, signs: &[(&str, &str)]) -> Self {
        let mode = signs.iter().find(|(sign, _)| frame.contains(sign)).map(|(_, mode)| (*mode).to_owned());
        Self { mode, ..Self::default() }
    }
}

pub struct Background {
    pub pid: u32,
    /// What to tell the agent's program, so that its helper ends that process and does not start it again.
    pub arguments_to_end: Vec<String>,
}

/// An agent's process.
pub struct Running<'a> {
    pub pid: u32,
    /// In seconds since the epoch.
    pub started: f64,
    pub table: &'a OnceLock<Table>,
}

impl Running<'_> {
    /// It and its nearest descendants, parents first. Behind wrappers, one of them is the agent itself.
    fn family(&self) -> Vec<u32> {
        self.table.get_or_init(Table::read).family(self.pid).iter().take(12).map(|process| process.pid).collect()
    }

    fn folder(&self) -> PathBuf {
        process::folder(self.pid).unwrap_or_default()
    }

    /// The folder that its `variable` names, or `default` in its home folder.
    fn settings_folder(&self, variable: &str, default: &str) -> PathBuf {
        let variables = process::variables(self.pid);
        let home = || variables.get("HOME").map_or_else(host::home_or_root, PathBuf::from).join(default);
        variables.get(variable).filter(|it| !it.is_empty()).map_or_else(home, |folder| self.folder().join(folder))
    }
}

/// An agent's command, about to be run.
#[derive(Default)]
pub struct Invocation {
    /// The agent's program, and its arguments.
    pub words: Vec<String>,
    pub cwd: PathBuf,
    /// The variables that it gets on top of ours.
    pub env: Vec<(String, String)>,
    /// The program for its hooks to run; `None` if the user wants no hooks.
    pub hb_ack: Option<String>,
    /// It has a `max_plan`.
    pub must_report_its_plan: bool,
    /// Where files may be put for it to read.
    pub state_folder: PathBuf,
    /// Where its transcripts may be kept, if it has none that we can read. A rename does not move this.
    pub transcripts_folder: PathBuf,
}

#[derive(Default)]
pub struct Wiring {
    pub words: Vec<String>,
    pub env: Vec<(String, String)>,
    /// A folder of ours among the user's own files, which `add` announces and `uninstall` removes.
    pub folder_in_home: Option<PathBuf>,
    /// What to write before the command is run.
    pub files: Vec<(PathBuf, String)>,
    /// Why no hook will report, if none will.
    pub unhooked: Option<String>,
}

const OF_ANY_PROVIDER: &str = "*_API_KEY *_OAUTH_TOKEN *_BASE_URL ANTHROPIC_* AZURE_OPENAI_* AWS_PROFILE AWS_REGION \
    AWS_BEARER_TOKEN_BEDROCK GOOGLE_CLOUD_* GOOGLE_APPLICATION_CREDENTIALS HF_TOKEN PI_CODING_AGENT_DIR";
const HOOKS_ARE_OFF: &str = "hooks = false";
const SHORTEST_SILENCE_SECS: f64 = 2.0;

impl Wiring {
    pub fn unhooked(words: Vec<String>, why: &str) -> Self {
        Self { words, unhooked: Some(why.to_owned()), ..Self::default() }
    }
}

impl Invocation {
    fn variable(&self, name: &str) -> Option<String> {
        let own = self.env.iter().rfind(|(known, _)| known == name).map(|(_, value)| value.clone());
        own.or_else(|| host::variable(name))
    }

    /// The agent's settings folder: the one that `variable` names, or `default` in the home folder.
    fn settings_folder(&self, variable: &str, default: &str) -> PathBuf {
        self.variable(variable).map_or_else(|| host::home_or_root().join(default), |folder| self.cwd.join(folder))
    }
}

/// `input` is JSON. The model words its description of a call anew each time, so that is left out.
fn call_began(id: String, tool: String, input: &str) -> Event {
    let fields = serde_json::from_str::<BTreeMap<&str, &RawValue>>(input).ok();
    let essentials = fields.map(|fields| {
        fields.iter().filter(|(name, _)| **name != "description").map(|(_, value)| value.get()).collect::<String>()
    });
    Event::CallBegan { id, input: Gist::of_input(&tool, essentials.as_deref().unwrap_or(input)), tool }
}

/// `result` may be JSON, in which a line end must not run into the next word.
fn call_ended(id: String, result: &str, failed: bool) -> Event {
    Event::CallEnded { id, result: Gist::of_result(&result.replace("\\n", " ")), failed }
}

/// For an agent that says nothing while a tool call's arguments stream. `pid` is the process that asks the model.
fn with_bytes_received(word: Activity, pid: u32) -> Activity {
    // The count costs a command, which a turn that has just spoken can do without.
    let spoke_at = word.progress_at.map_or(0.0, |at| at.wall).max(word.at.wall);
    let silence = clock::wall_now() - spoke_at - SHORTEST_SILENCE_SECS;
    let is_silent = silence >= 0.0 && word.circling_since.is_none();
    let awaits_its_model = (word.state == Doing::Busy || word.delegates) && word.why.is_none();
    // What came before the silence, as over a connection to its own tools, would be news at the first count.
    let count = || received::by(pid, clock::span(silence));
    Activity { bytes_received: (is_silent && awaits_its_model).then(count).flatten(), ..word }
}

/// What a hook of Claude Code or of Gemini CLI prints to end the turn.
fn reply_that_stops(why: &str) -> String {
    serde_json::json!({"continue": false, "stopReason": why}).to_string()
}

/// The words with `added` straight after the program.
fn with_arguments(mut words: Vec<String>, added: impl IntoIterator<Item = String>) -> Vec<String> {
    words.splice(1..1, added);
    words
}

/// One of the user's settings files, whatever it was saved as.
fn read_settings(path: &Path) -> Option<String> {
    files::read(path, 32 << 20).ok()?.map(|(bytes, _)| encoding::decode(bytes).text)
}

pub fn settings_variables() -> impl Iterator<Item = &'static str> {
    KINDS.iter().flat_map(|kind| kind.settings_variables()).copied()
}

pub fn inner_variables() -> impl Iterator<Item = &'static str> {
    KINDS.iter().flat_map(|kind| kind.inner_variables()).copied()
}

/// What a hook's payload says, whichever kind of agent sent it.
pub fn hear(payload: &Payload) -> Option<Report> {
    KINDS.iter().find_map(|kind| kind.hear(payload))
}
