//! What Claude Code's hooks mean. Other agents' hooks and extensions report in this form too.

use crate::agents::payload::{Payload, short};
use crate::state::activity::{Block, Event, Report};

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
        ("PreToolUse", _) => Event::CallBegan { id: short(&payload.tool_use_id) },
        ("PostToolUse" | "PostToolUseFailure", _) => Event::CallEnded { id: short(&payload.tool_use_id) },
        ("Stop", _) => Event::TurnEnded,
        ("StopFailure", _) => Event::Failed(failure(payload)),
        ("PreCompact", _) => Event::Compacting,
        ("PermissionRequest", _) | ("Notification", Some("permission_prompt" | "elicitation_dialog")) => Event::Asked,
        ("Interrupt", _) | ("Notification", Some("idle_prompt")) => Event::CameToRest,
        _ => return None,
    };
    Some(Report { session: short(&payload.session_id), event })
}

fn failure(payload: &Payload) -> Block {
    let parts = [&payload.error, &payload.error_details, &payload.last_assistant_message];
    let text = parts.into_iter().flatten().map(|raw| raw.get().to_lowercase()).collect::<String>();
    let says = |words: &[&str]| words.iter().any(|word| text.contains(word));
    if says(&["prompt is too long", "context_length_exceeded", "context window"]) {
        Block::ContextFull
    } else if says(&["rate_limit", "billing_error", "usage limit"]) {
        Block::Limit
    } else if says(&["authentication", "oauth", "api key"]) {
        Block::LoggedOut
    } else {
        Block::ApiDown
    }
}
