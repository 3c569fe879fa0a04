//! What Claude Code keeps on disk: a status file for each of its processes, and a transcript for each conversation.
//!
//! The status file tells of an Escape, which fires no hook. With no hooks at all, the two together stand in.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use crate::agents::transcript::{self, Entry, id_of, text_of};
use crate::agents::{Background, Running, call_began, call_ended, failure, read_settings};
use crate::state::activity::{Activity, Doing, Event, Report};
use crate::system::clock::Moment;
use crate::system::{files, process};

/// How a line begins that is filed as the user's, and starts no turn.
const NO_PROMPT: [&str; 3] = ["<command-", "<local-command-", "<bash-input>"];
const BLOCKED: &str = "UserPromptSubmit operation blocked by hook:";
/// Clocks are read to the second where a process's start is worked out.
const SLACK_SECS: f64 = 2.0;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Status {
    pid: u32,
    session_id: String,
    started_at: f64,
    status: String,
    status_updated_at: f64,
    /// Set in a process in the background.
    job_id: Option<String>,
    /// Set in one whose conversation has moved to that job.
    parked_job_id: Option<String>,
}

pub fn listen(running: &Running, hooks: Option<Activity>) -> Option<Activity> {
    let (mut activity, status) = match hooks {
        Some(hooks) => {
            let status = status_of_conversation(&hooks);
            (hooks, status)
        }
        None => running.family().into_iter().find_map(|pid| without_hooks(pid, running.started))?,
    };
    if let Some(status) = status.filter(|status| status.status_updated_at / 1000.0 > activity.at.wall) {
        let event = match (status.status.as_str(), activity.state) {
            ("idle" | "shell", _) => Some(Event::CameToRest),
            ("busy", Doing::Idle | Doing::Failed) => Some(Event::TurnBegan),
            _ => None,
        };
        let at = Moment::at_wall(status.status_updated_at / 1000.0);
        event.map(|event| activity.hear(&Report::new(status.session_id, event), at));
    }
    if let Some(failure) = unreported_failure(&activity) {
        activity.hear(&Report::new(activity.session.clone(), failure), activity.at);
    }
    Some(activity)
}

/// A compaction that fails ends the turn with no hook, as an Escape does. Only the transcript tells them apart.
fn unreported_failure(word: &Activity) -> Option<Event> {
    let (_, last) = transcript::last_event(word.transcript.as_ref()?, format, word.unended_turn?.wall)?;
    matches!(last, Event::Failed(_)).then_some(last)
}

impl Status {
    /// A process that was killed leaves its file behind, and its pid may be handed out again.
    fn is_live(&self) -> bool {
        process::find(self.pid)
            .is_some_and(|found| process::started_at(&found.id) - SLACK_SECS <= self.started_at / 1000.0)
    }
}

fn read_status(path: &Path) -> Option<Status> {
    serde_json::from_str(&read_settings(path)?).ok()
}

/// Of every process that runs with this settings folder, or was killed.
fn statuses(folder: &Path) -> Vec<Status> {
    let folder = folder.join("sessions");
    let names = files::list(&folder).unwrap_or_default();
    names.iter().filter(|name| name.ends_with(".json")).filter_map(|name| read_status(&folder.join(name))).collect()
}

fn statuses_beside(transcript: &Path) -> Vec<Status> {
    transcript.ancestors().nth(3).map(statuses).unwrap_or_default()
}

/// By its id, since a conversation may have moved to a process in the background.
fn status_of_conversation(hooks: &Activity) -> Option<Status> {
    // The owner may have opened the same conversation elsewhere.
    statuses_beside(hooks.transcript.as_ref()?)
        .into_iter()
        .filter(|status| status.session_id == hooks.session && status.is_live())
        .min_by_key(|status| hooks.speaker.is_none_or(|speaker| speaker.pid != status.pid))
}

/// It runs there itself, or as a fork in which nothing has been said yet.
pub fn in_the_background(conversation: &str, transcript: &Path) -> Option<Background> {
    let has_moved_to = |job: &str| {
        let state = read_settings(&transcript.ancestors().nth(3)?.join("jobs").join(job).join("state.json"))?;
        Some(serde_json::from_str::<Value>(&state).ok()?["movedFromSessionId"] == conversation)
    };
    statuses_beside(transcript).into_iter().filter(Status::is_live).find_map(|status| {
        let job = status.job_id.filter(|job| status.session_id == conversation || has_moved_to(job) == Some(true))?;
        Some(Background { pid: status.pid, arguments_to_end: vec!["stop".to_owned(), job] })
    })
}

fn without_hooks(pid: u32, started: f64) -> Option<(Activity, Option<Status>)> {
    let variables = process::variables(pid);
    let variable = |name: &str| variables.get(name).map(PathBuf::from);
    let folder = variable("CLAUDE_CONFIG_DIR").or_else(|| Some(variable("HOME")?.join(".claude")))?;
    let own = read_status(&folder.join(format!("sessions/{pid}.json"))).filter(Status::is_live)?;
    let job_of = |parked| {
        statuses(&folder).into_iter().find(|status| status.job_id.as_ref() == Some(parked) && status.is_live())
    };
    let job = own.parked_job_id.as_ref().and_then(job_of);
    let status = job.filter(|job| transcript_of(job, &folder).exists()).unwrap_or(own);
    Some((transcript::activity(&transcript_of(&status, &folder), format, &status.session_id, started), Some(status)))
}

fn transcript_of(status: &Status, folder: &Path) -> PathBuf {
    let (projects, name) = (folder.join("projects"), format!("{}.jsonl", status.session_id));
    let mut places =
        files::list(&projects).unwrap_or_default().into_iter().map(|project| projects.join(project).join(&name));
    // Before the first turn there is no file.
    places.find(|path| path.exists()).unwrap_or_else(|| projects.join(&name))
}

pub fn format(line: &Value) -> Vec<Entry> {
    if ["isSidechain", "isMeta", "isCompactSummary"].iter().any(|mark| line[mark] == true) {
        return Vec::new();
    }
    if let Some(notice) = line["content"].as_str().and_then(|text| text.strip_prefix(BLOCKED)) {
        return vec![Entry::Blocked(notice.split("Original prompt:").next().unwrap_or_default().to_owned())];
    }
    if line["attachment"]["type"] == "queued_command" {
        return vec![Entry::Queued(text_of(&line["attachment"]["prompt"]))];
    }
    let (message, text) = (&line["message"], text_of(&line["message"]["content"]));
    let blocks = message["content"].as_array().into_iter().flatten();
    let calls = blocks.filter_map(|block| match block["type"].as_str()? {
        "tool_use" => Some(call_began(id_of(&block["id"]), id_of(&block["name"]), &block["input"].to_string())),
        "tool_result" => {
            Some(call_ended(id_of(&block["tool_use_id"]), &block["content"].to_string(), block["is_error"] == true))
        }
        _ => None,
    });
    let turn = match line["type"].as_str().unwrap_or_default() {
        "user" if text.is_empty() || NO_PROMPT.iter().any(|mark| text.starts_with(mark)) => None,
        "user" if text.starts_with("[Request interrupted") => Some(Event::CameToRest),
        "user" => Some(Event::TurnBegan),
        "assistant" if line["isApiErrorMessage"] == true => {
            Some(Event::Failed(failure::classify(&format!("{} {} {text}", line["apiErrorStatus"], line["error"]))))
        }
        "assistant" if message["stop_reason"] == "end_turn" => Some(Event::TurnEnded { delegates: false }),
        "system" if line["pendingBackgroundAgentCount"].as_u64() > Some(0) => {
            Some(Event::TurnEnded { delegates: true })
        }
        _ => None,
    };
    let words = match turn {
        Some(Event::TurnBegan) => Some(Entry::Prompt(text)),
        None | Some(Event::TurnEnded { .. }) if line["type"] == "assistant" && !text.is_empty() => {
            Some(Entry::Reply(text))
        }
        _ => None,
    };
    let counts = ["input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens", "output_tokens"];
    let tokens: u64 = counts.iter().filter_map(|count| message["usage"][count].as_u64()).sum();
    let context = (tokens > 0).then_some(Entry::Context { tokens, window: None });
    calls.chain(turn).map(Entry::Event).chain(words).chain(context).collect()
}
