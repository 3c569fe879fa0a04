//! Codex's transcripts, which it calls rollouts. They tell all that its `notify` does not.
//!
//! It holds open the rollout of each conversation and subagent that it has loaded, and a lock for each.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::Value;

use crate::agents::transcript::{self, Entry, id_of, text_of};
use crate::agents::{Running, call_began, call_ended, failure, on_disk, with_bytes_received};
use crate::state::activity::{Activity, Doing, Event};
use crate::state::repeats::Gist;
use crate::state::run_state::{Chore, Dated, RunState, Standing};
use crate::system::clock::{Moment, epoch_secs};
use crate::system::{files, open_files};

const ID_LENGTH: usize = 36;
const NO_WORK: [&str; 3] = ["UserMessage", "HookPrompt", "Reasoning"];
/// What a shell command of the user's, or a review, leaves in the conversation. It asks for no reply.
const RECORDS: [&str; 2] = ["<user_shell_command>", "<user_action>"];
/// What Codex itself says in the user's name, before their prompt.
const CONTEXT: [&str; 2] = ["<environment_context>", "# AGENTS.md instructions"];

pub fn listen(running: &Running) -> Option<Activity> {
    // Parents come first, so a Codex that this one runs as a command is not taken for it.
    let mut of_each = running.family().into_iter().map(|pid| (pid, open_files::of(pid)));
    // The daemon may be its child, and has the conversations of other copies open too.
    let (pid, open) = of_each
        .find(|(pid, files)| files.iter().any(|file| thread_of(file).is_some()) && !super::daemon::is_it(*pid))?;
    let rollouts = open.iter().filter(|file| thread_of(file).is_some());
    let (conversations, subagents): (Vec<_>, Vec<_>) = rollouts.partition(|file| is_a_conversation(file));
    let read = |file: &Path| Some(transcript::activity(file, format, thread_of(file)?, running.started));
    let mut activity = read(conversations.into_iter().max_by_key(|file| last_used(file, &open))?)?;
    // Neither the screen nor the conversation's own rollout shows what a subagent does.
    for subagent in subagents.into_iter().filter_map(|file| read(file)) {
        let latest = [activity.progress_at, subagent.progress_at, subagent.turn, subagent.beat_on_disk];
        if matches!(subagent.state, Doing::Busy | Doing::Tool) {
            activity.delegates = true;
            activity.progress_at = latest.into_iter().flatten().max_by(|one, other| one.wall.total_cmp(&other.wall));
            activity.tools.extend(subagent.tools);
            if subagent.repeats.cycle().is_some() {
                activity.repeats = subagent.repeats;
            }
        }
    }
    let has_failed = activity.state == Doing::Failed;
    let login_at = activity.transcript.as_deref().filter(|_| has_failed).and_then(last_login);
    activity.new_login_at = login_at.filter(|&at| at > running.started).map(Moment::at_wall);
    Some(with_bytes_received(activity, pid))
}

/// A rollout lies in `sessions/YEAR/MONTH/DAY` of its settings folder.
fn last_login(rollout: &Path) -> Option<f64> {
    Some(epoch_secs(rollout.ancestors().nth(5)?.join("auth.json").metadata().ok()?.modified().ok()?))
}

/// The id at the end of a rollout's name.
pub fn thread_of(file: &Path) -> Option<&str> {
    let name = file.file_name()?.to_str()?.strip_prefix("rollout-")?.strip_suffix(".jsonl")?;
    name.get(name.len().checked_sub(ID_LENGTH)?..)
}

/// Resuming a conversation makes its lock anew, and may write nothing to its rollout.
fn last_used(rollout: &Path, open: &[PathBuf]) -> Option<SystemTime> {
    let is_its_lock = |file: &&PathBuf| file.file_stem().and_then(|stem| stem.to_str()) == thread_of(rollout);
    let files = open.iter().filter(is_its_lock).map(PathBuf::as_path).chain([rollout]);
    files.filter_map(|file| file.metadata().ok()?.modified().ok()).max()
}

/// Subagents and Codex's own errands have rollouts too, and say so in the first line.
pub fn is_a_conversation(rollout: &Path) -> bool {
    let header = on_disk::header(rollout);
    !header.is_null() && !header["payload"]["source"].is_object()
}

/// Rollouts are filed by year, month and day. The newest are looked at first.
pub fn find(folder: &Path, thread: &str) -> Option<PathBuf> {
    files::list(folder).ok()?.into_iter().rev().map(|name| folder.join(name)).find_map(|path| match thread_of(&path) {
        Some(found) => (found == thread).then_some(path),
        None => find(&path, thread),
    })
}

pub fn format(line: &Value) -> Vec<Entry> {
    let item = &line["payload"];
    let event = match item["type"].as_str().unwrap_or_default() {
        "task_started" => Event::TurnBegan,
        "task_complete" if !item["error"].is_null() => Event::Failed(failure::classify(&item["error"].to_string())),
        "task_complete" if item["last_agent_message"].is_null() => Event::FellSilent,
        "task_complete" => Event::TurnEnded { delegates: false },
        // Such as a plan, a review or a compaction, after which there is no last message.
        "item_completed" if !NO_WORK.iter().any(|kind| item["item"]["type"] == *kind) => return vec![Entry::Work],
        "item_completed" if item["item"]["type"] == "HookPrompt" => {
            Event::SentBack(Gist::of_result(&text_of(&item["item"]["fragments"])))
        }
        "message" if begins_with(item, RECORDS) => return vec![Entry::Work],
        "message" if begins_with(item, CONTEXT) => return Vec::new(),
        "message" if item["role"] == "user" => return vec![Entry::Prompt(text_of(&item["content"]))],
        "token_count" if item["info"].is_object() => {
            let tokens = item["info"]["last_token_usage"]["total_tokens"].as_u64().unwrap_or(0);
            return vec![Entry::Context { tokens, window: item["info"]["model_context_window"].as_u64() }];
        }
        "reasoning" | "message" | "web_search_call" if item["role"] != "developer" => Event::Progressed,
        "thread_settings_applied" => return vec![Entry::Settings(settings(&item["thread_settings"]))],
        // A limit or an error parks a goal with no record.
        "thread_goal_updated" if item["goal"]["status"] == "active" => {
            let goal = Standing::new(Chore::Goal, &id_of(&item["goal"]["objective"]));
            return vec![Entry::Settings(RunState { standing: Some(Dated::new(vec![goal])), ..RunState::default() })];
        }
        "turn_aborted" => Event::CameToRest,
        "function_call" | "custom_tool_call" => {
            let namespace = item["namespace"].as_str().map(|namespace| format!("{namespace}__")).unwrap_or_default();
            let input = item["arguments"].as_str().or(item["input"].as_str()).unwrap_or_default();
            let tool = server_call_in(input).filter(|_| item["name"] == "exec").unwrap_or(id_of(&item["name"]));
            call_began(id_of(&item["call_id"]), namespace + &tool, input)
        }
        "function_call_output" | "custom_tool_call_output" => result(item),
        _ => return Vec::new(),
    };
    let reply = item["last_agent_message"].as_str().map(|text| Entry::Reply(text.to_owned()));
    reply.into_iter().chain([Entry::Event(event)]).collect()
}

/// Permissions of the user's own making have no flag, and are left to its config.
fn settings(settings: &Value) -> RunState {
    let sandbox = match settings["active_permission_profile"]["id"].as_str() {
        Some(":read-only") => Some("read-only"),
        Some(":workspace") => Some("workspace-write"),
        _ => (settings["permission_profile"]["type"] == "disabled").then_some("danger-full-access"),
    };
    let approval = settings["approval_policy"].as_str().filter(|policy| ["on-request", "never"].contains(policy));
    let permissions = sandbox.zip(approval).filter(|_| settings["approvals_reviewer"] == "user");
    let is_a_worktree = |folder: &PathBuf| folder.components().any(|part| part.as_os_str() == "worktrees");
    RunState {
        permissions: permissions.map(|both| <[&str; 2]>::from(both).map(str::to_owned)),
        model: settings["model"].as_str().map(str::to_owned),
        worktree: settings["cwd"].as_str().map(PathBuf::from).filter(is_a_worktree),
        ..RunState::default()
    }
}

fn begins_with(message: &Value, tags: [&str; 2]) -> bool {
    let text = message["content"][0]["text"].as_str().unwrap_or_default();
    tags.iter().any(|tag| text.starts_with(tag))
}

/// In code mode each call is a script. One that calls only an MCP server is expected to be answered.
fn server_call_in(script: &str) -> Option<String> {
    let is_in_a_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let mut tools = script.split("tools.").skip(1).filter_map(|rest| rest.split(|it| !is_in_a_name(it)).next());
    tools.find(|tool| tool.starts_with("mcp__")).filter(|_| !script.contains("tools.exec_command")).map(str::to_owned)
}

/// A command's output comes under a header, of which only the exit code is news.
fn result(item: &Value) -> Event {
    let text = text_of(&item["output"]);
    let (header, output) = text.split_once("Output:\n").unwrap_or(("", &text));
    let failed = header.lines().any(|line| line.to_lowercase().contains("exit") && !line.ends_with(" 0"));
    // A script may print a command's whole result, whose ids and times are new each time.
    let printed: Value = serde_json::from_str(output).unwrap_or_default();
    let has_failed = failed || header.starts_with("Script failed") || printed["exit_code"].as_i64().unwrap_or(0) != 0;
    call_ended(id_of(&item["call_id"]), printed["output"].as_str().unwrap_or(output), has_failed)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_script_of_code_mode_is_known_by_what_it_calls_and_by_its_commands_result() {
        let event = |item: Value| match format(&json!({"payload": item})).pop() {
            Some(Entry::Event(event)) => event,
            _ => panic!("no event"),
        };
        let began =
            event(json!({"type": "custom_tool_call", "name": "exec", "input": "await tools.mcp__chat__ask({})"}));
        assert!(matches!(began, Event::CallBegan { tool, .. } if tool == "mcp__chat__ask"));
        let ended = |seconds: f64| {
            let printed = json!({"wall_time_seconds": seconds, "exit_code": 2, "output": "no such file"});
            event(json!({"type": "custom_tool_call_output", "output": format!("Script completed\nOutput:\n{printed}")}))
        };
        assert!(ended(0.1) == ended(0.2) && matches!(ended(0.1), Event::CallEnded { failed: true, .. }));
    }
}
