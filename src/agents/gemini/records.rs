//! What Gemini's hooks and its transcript mean. No hook tells of an Escape or names an error, and the transcript does.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::agents::on_disk::{self, Candidate};
use crate::agents::payload::{Payload, raw, short};
use crate::agents::transcript::{self, Entry, id_of, text_of};
use crate::agents::usage::{UsageEntry, sum};
use crate::agents::{Running, call_began, call_ended, failure, read_settings};
use crate::state::activity::{Activity, Block, Doing, Event, Report};
use crate::state::repeats::Gist;
use crate::state::run_state::RunState;
use crate::state::usage::Tokens;
use crate::system::clock::{Moment, wall_now};
use crate::system::process;
use crate::text::hex_digest;

/// The hooks of the model's calls are left out: each is handed the whole conversation, and one runs for every chunk.
pub const EVENTS: &[&str] = &["SessionStart", "BeforeAgent", "BeforeTool", "AfterTool", "Notification", "AfterAgent"];
/// It says so of a prompt, and of a reply that is sent back.
const BLOCKED: &str = "Agent execution blocked";
/// Its hooks may be turned off in its settings.
const LONGEST_LOADING_SECS: f64 = 60.0;
/// With no hooks, nothing tells when it is done.
const USUAL_LOADING_SECS: f64 = 15.0;
const LOADING_AFTER_THE_HOOK_SECS: f64 = 1.5;

pub fn hear(payload: &Payload) -> Option<Report> {
    let mut transcript = payload.transcript_path.clone()?;
    // A call has no id.
    let call = || hex_digest([&short(&payload.tool_name), raw(&payload.tool_input)].concat());
    let event = match (payload.hook_event_name.as_deref()?, payload.notification_type.as_deref()) {
        ("SessionStart", _) if transcript.file_name()?.to_str()?.starts_with("session-") => Event::Opened,
        ("BeforeAgent", _) => Event::TurnBegan,
        ("BeforeTool", _) => call_began(call(), short(&payload.tool_name), raw(&payload.tool_input)),
        ("AfterTool", _) => call_ended(call(), raw(&payload.tool_response), has_failed(payload)),
        ("Notification", Some("ToolPermission")) => Event::Asked,
        // It fires after a failure too.
        ("AfterAgent", _) if raw(&payload.prompt_response) == "\"[no response text]\"" => Event::CameToRest,
        ("AfterAgent", _) => Event::TurnEnded { delegates: false },
        _ => return None,
    };
    // A new conversation has a file at once, but cannot be resumed until something is said in it.
    if event == Event::Opened && payload.source.as_deref() != Some("resume") {
        transcript.set_extension("unsaved");
    }
    let run_state = RunState { worktree: payload.worktree(".gemini/worktrees"), ..RunState::default() };
    Some(Report { transcript: Some(transcript), run_state, ..Report::new(short(&payload.session_id), event) })
}

/// A command that fails is no error to Gemini, which only adds a line to its output.
fn has_failed(call: &Payload) -> bool {
    [r#""error":{"#, r"\nExit Code: "].iter().any(|sign| raw(&call.tool_response).contains(sign))
}

pub fn listen(running: &Running, hooks: Option<Activity>) -> Option<Activity> {
    match hooks {
        _ if is_loading(running, hooks.as_ref()) => {
            let at = Moment::at_wall(running.started);
            Some(Activity {
                state: Doing::Busy,
                ..hooks.unwrap_or(Activity { at, reports_its_opening: true, ..Activity::default() })
            })
        }
        hooks => hooks.map(|hooks| with_the_transcripts_news(running, hooks)),
    }
}

/// One in which nothing has been said has a file, and cannot be resumed.
pub fn conversations(running: &Running) -> Option<Vec<Candidate>> {
    let home = running.settings_folder("GEMINI_CLI_HOME", "").join(".gemini");
    let projects: Value = serde_json::from_str(&read_settings(&home.join("projects.json"))?).ok()?;
    let chats = home.join("tmp").join(projects["projects"][running.folder().to_str()?].as_str()?).join("chats");
    let mut found =
        on_disk::candidates(on_disk::transcripts_in(&chats), running.started, |it| it["sessionId"].as_str());
    found
        .retain(|it| it.found.transcript.as_ref().is_some_and(|path| transcript::recap(path, format).prompt.is_some()));
    Some(found)
}

/// Its prompt shows before its conversation is loaded, and a line that is typed then goes to the model without it.
fn is_loading(running: &Running, hooks: Option<&Activity>) -> bool {
    let age = wall_now() - running.started;
    let is_wired = || process::variables(running.pid).keys().any(|name| name.starts_with(super::HOOK_VARIABLE));
    match hooks {
        None => age < USUAL_LOADING_SECS || (age < LONGEST_LOADING_SECS && is_wired()),
        Some(hooks) => !hooks.reports_turns && wall_now() - hooks.at.wall < LOADING_AFTER_THE_HOOK_SECS,
    }
}

fn with_the_transcripts_news(running: &Running, mut hooks: Activity) -> Activity {
    let last = hooks.transcript.as_ref().and_then(|path| transcript::last_event(path, format, running.started));
    // A reply is sent back before the hook that begins the next turn. After that hook, the prompt itself was blocked.
    let last = last.map(|(at, event)| match event {
        Event::SentBack(_) if hooks.state == Doing::Busy && hooks.repeats.is_empty() => (at, Event::CameToRest),
        event => (at, event),
    });
    let is_news = |(at, event): &(f64, Event)| match event {
        // It may be about something else, such as an MCP server, while the turn goes on.
        Event::Failed(Block::Unknown) => hooks.state == Doing::Idle,
        // The error is written at about the time of the hook that ends its turn.
        Event::Failed(_) => *at > hooks.at.wall || hooks.state == Doing::Idle,
        Event::CameToRest => *at > hooks.at.wall,
        _ => false,
    };
    if let Some((at, event)) = last.filter(is_news) {
        let at = if at > hooks.at.wall { Moment::at_wall(at) } else { hooks.at };
        hooks.hear(&Report::new(hooks.session.clone(), event), at);
    }
    // To its hooks, each reply that is sent back is a turn of its own.
    if let Some(path) = hooks.transcript.as_ref().filter(|_| hooks.state == Doing::Busy && hooks.repeats.is_empty()) {
        hooks.repeats = transcript::replies_sent_back(path, format, running.started);
    }
    hooks
}

pub fn format(line: &Value) -> Vec<Entry> {
    let text = text_of(&line["content"]);
    let event = |event| vec![Entry::Event(event)];
    match (line["type"].as_str().unwrap_or_default(), line["toolCalls"].get(0)) {
        ("user", _) if text.is_empty() || text.starts_with("<session_context>") => Vec::new(),
        ("user", _) => vec![Entry::Prompt(text), Entry::Event(Event::TurnBegan)],
        // It is written again after the interrupt that ended it.
        ("gemini", Some(call)) if call["status"] == "cancelled" => Vec::new(),
        ("gemini", Some(call)) => event(call_began(id_of(&call["id"]), id_of(&call["name"]), "")),
        ("gemini", None) if !text.is_empty() => {
            let tokens = line["tokens"]["total"].as_u64().unwrap_or(0);
            let context = Entry::Context { tokens, window: Some(1 << 20) };
            vec![Entry::Reply(text), Entry::Event(Event::TurnEnded { delegates: false }), context]
        }
        ("gemini", None) if line["content"].as_array().is_some_and(Vec::is_empty) => event(Event::FellSilent),
        ("warning", _) if text.starts_with(BLOCKED) => {
            let error = text[BLOCKED.len()..].trim_start_matches(':').to_owned();
            vec![Entry::Blocked(error), Entry::Event(Event::SentBack(Gist::of_result(&text)))]
        }
        ("error", _) if text.starts_with("[API Error") => event(Event::Failed(failure::classify(&text))),
        ("error", _) => vec![Entry::Error],
        ("info", _) if text.contains("maximum number of turns") => event(Event::Failed(Block::Unknown)),
        ("info", _) if text.starts_with("Request cancelled") || text.contains("request has been halted") => {
            event(Event::CameToRest)
        }
        // It has not sent the message, which may only be too long.
        ("info", _) if text.contains("exceed the") && text.contains("context window") => {
            event(Event::Failed(Block::Refused))
        }
        _ => Vec::new(),
    }
}

/// A reply is written again as its calls go on. Its input includes what was cached, and its thoughts are extra.
pub fn usage(line: &Value) -> Vec<UsageEntry> {
    let (counts, cached) = (&line["tokens"], sum(&line["tokens"], &["cached"]));
    let all = counts["total"].as_u64().unwrap_or_else(|| sum(counts, &["input", "output", "thoughts", "tool"]));
    vec![UsageEntry::Reply { id: id_of(&line["id"]), tokens: Tokens { fresh: all.saturating_sub(cached), cached } }]
}

pub fn subagents(conversation: &str, transcript: &Path, _: &dyn Fn(&Path) -> bool) -> Vec<PathBuf> {
    on_disk::transcripts_in(&transcript.with_file_name(conversation))
}
