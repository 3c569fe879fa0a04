//! What Claude Code's hooks mean. Other agents' hooks and extensions report in this form too.

use serde_json::Value;

use crate::agents::payload::{Payload, raw, short};
use crate::agents::{call_began, call_ended, failure, reply_that_stops};
use crate::state::activity::{Block, Event, Report};
use crate::state::repeats::Gist;
use crate::state::run_state::{Chore, Dated, RunState, Standing};
use crate::text::phrase::{self, FEWEST_PHRASES};

/// In letters. A row of zeros or a few like lines is shorter.
const SHORTEST_CIRCLE: usize = 1000;
/// So that all of them fit into one prompt.
const MOST_STANDING: usize = 12;

pub const EVENTS: &[&str] = &[
    "SessionStart",
    "UserPromptSubmit",
    "PreToolUse",
    "PostToolUse",
    "PostToolUseFailure",
    "PermissionRequest",
    "Notification",
    "PreCompact",
    "Stop",
    "StopFailure",
];

pub fn hear(payload: &Payload) -> Option<Report> {
    let event = match (payload.hook_event_name.as_deref()?, payload.notification_type.as_deref()) {
        ("SessionStart", _) if payload.source.as_deref() != Some("compact") => Event::Opened,
        ("UserPromptSubmit", _) => Event::TurnBegan,
        ("PreToolUse", _) => {
            call_began(short(&payload.tool_use_id), short(&payload.tool_name), raw(&payload.tool_input))
        }
        ("PostToolUse", _) => call_ended(short(&payload.tool_use_id), raw(&payload.tool_response), false),
        ("PostToolUseFailure", _) => call_ended(short(&payload.tool_use_id), raw(&payload.error), true),
        ("Stop", _) if has_no_reply(payload) && !delegates(payload) => Event::FellSilent,
        ("Stop", _) => Event::TurnEnded { delegates: delegates(payload) },
        ("StopFailure", _) => Event::Failed(failure(payload)),
        ("Retry", _) => Event::Retrying(failure::of_a_retry(failure(payload))),
        ("SentBack", _) => Event::SentBack(Gist::default()),
        ("Progress", _) if goes_in_a_circle(raw(&payload.streamed)) => Event::Circled,
        ("Progress", _) => Event::Progressed,
        ("PreCompact", _) => Event::Compacting,
        ("PermissionRequest", _) | ("Notification", Some("permission_prompt" | "elicitation_dialog")) => Event::Asked,
        ("Question", _) => Event::AskedUntilAnswered,
        ("Answer", _) => Event::Answered,
        ("Interrupt", _) => Event::CameToRest,
        ("Notification", Some("idle_prompt")) => Event::AwaitsInput,
        _ => return None,
    };
    Some(Report {
        transcript: payload.transcript_path.clone(),
        context_window: payload.context_window.as_ref().and_then(|window| window["context_window_size"].as_u64()),
        // Opening its list of agents moves the conversation to a process in the background, as a fork.
        has_moved: payload.source.as_deref() == Some("fork"),
        by_a_subagent: payload.agent_id.is_some(),
        run_state: RunState {
            mode: payload.permission_mode.is_some().then(|| Dated::new(short(&payload.permission_mode))),
            worktree: payload.worktree(".claude/worktrees"),
            standing: standing(payload).map(Dated::new),
            model: payload.model.as_ref().and_then(Value::as_str).map(|model| crate::text::cut(model, 200)),
            permissions: None,
        },
        folder: payload.cwd.clone(),
        ..Report::new(short(&payload.session_id), event)
    })
}

/// A request follows each of these hooks; after `Stop`, if it has a goal. A prompt that is stopped so stays in the conversation.
pub fn reply_that_ends_the_turn(payload: &Payload, why: &str) -> Option<String> {
    let before_a_request = ["UserPromptSubmit", "PostToolUse", "PostToolUseFailure", "Stop"];
    before_a_request.contains(&payload.hook_event_name.as_deref()?).then(|| reply_that_stops(why))
}

/// Only a `Stop` lists it.
fn standing(payload: &Payload) -> Option<Vec<Standing>> {
    let crons: Vec<Value> = serde_json::from_str(payload.session_crons.as_ref()?.get()).ok()?;
    let timers = crons.iter().map(|cron| {
        let [words, schedule] = ["prompt", "schedule"].map(|key| cron[key].as_str().unwrap_or_default());
        let chore = if cron["recurring"] == true { Chore::Recurring } else { Chore::Reminder };
        match cron["loop"] == true && chore == Chore::Reminder {
            true => Standing::new(Chore::Loop, words),
            false => Standing { schedule: crate::text::cut(schedule, 80), ..Standing::new(chore, words) },
        }
    });
    let tasks = payload.background_tasks.iter().flatten().map(|task| {
        Standing::new(Chore::Background, &serde_json::from_str::<String>(raw(&task.description)).unwrap_or_default())
    });
    Some(tasks.take(MOST_STANDING / 2).chain(timers).take(MOST_STANDING).collect())
}

/// A shell in the background may be a server that never ends, so it does not count.
fn delegates(payload: &Payload) -> bool {
    let is_an_agent = |kind: &str| kind.contains("agent") || kind == "workflow";
    payload.background_tasks.iter().flatten().any(|task| task.kind.as_deref().is_some_and(is_an_agent))
}

/// Older versions send the reply with no `Stop` at all. One that lists its crons is new enough to do so.
fn has_no_reply(stop: &Payload) -> bool {
    stop.session_crons.is_some() && matches!(raw(&stop.last_assistant_message), "" | "\"\"")
}

/// Numbers count here, so that a table or a list of data is no circle.
fn goes_in_a_circle(streamed: &str) -> bool {
    let letters: Vec<char> = streamed.chars().rev().filter(|character| character.is_alphanumeric()).collect();
    phrase::runs(&letters, FEWEST_PHRASES).any(|run| run.phrases >= FEWEST_PHRASES && run.letters >= SHORTEST_CIRCLE)
}

fn failure(payload: &Payload) -> Block {
    let parts = [&payload.error, &payload.error_details, &payload.last_assistant_message];
    failure::classify(&parts.map(raw).concat())
}
