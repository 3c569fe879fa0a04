//! The parts of a hook's JSON that any kind of agent looks at. It is parsed once, on the agent's hot path.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::value::RawValue;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Payload {
    pub(super) hook_event_name: Option<String>,
    #[serde(rename = "type")]
    pub(super) notification: Option<String>,
    pub(super) session_id: Option<String>,
    #[serde(rename = "thread-id")]
    pub(super) thread_id: Option<String>,
    pub(super) transcript_path: Option<PathBuf>,
    pub(super) cwd: Option<PathBuf>,
    pub(super) model: Option<serde_json::Value>,
    pub(super) permission_mode: Option<String>,
    pub(super) source: Option<String>,
    pub(super) agent_id: Option<String>,
    pub(super) background_tasks: Option<Vec<Task>>,
    pub(super) session_crons: Option<Box<RawValue>>,
    pub(super) tool_name: Option<String>,
    pub(super) tool_use_id: Option<String>,
    pub(super) notification_type: Option<String>,
    pub(super) context_window: Option<serde_json::Value>,
    // Raw, because free text may hold broken escapes, which must not cost the beat.
    pub(super) tool_input: Option<Box<RawValue>>,
    pub(super) tool_response: Option<Box<RawValue>>,
    pub(super) prompt_response: Option<Box<RawValue>>,
    /// The end of the thoughts and words that the model has streamed in its present reply.
    pub(super) streamed: Option<Box<RawValue>>,
    pub(super) error: Option<Box<RawValue>>,
    pub(super) error_details: Option<Box<RawValue>>,
    pub(super) last_assistant_message: Option<Box<RawValue>>,
    #[serde(rename = "last-assistant-message", deserialize_with = "even_if_null")]
    pub(super) last_message: Option<Box<RawValue>>,
}

impl Payload {
    /// The one that it is in, if that is among those which the agent keeps in `worktrees`.
    pub(super) fn worktree(&self, worktrees: &str) -> Option<PathBuf> {
        let is_one = |folder: &&Path| folder.parent().is_some_and(|parent| parent.ends_with(worktrees));
        self.cwd.as_ref()?.ancestors().find(is_one).map(Path::to_owned)
    }
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(field).map(Some)
}

#[derive(Deserialize)]
pub(super) struct Task {
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub description: Option<Box<RawValue>>,
}

/// A field's JSON, or nothing.
pub(super) fn raw(field: &Option<Box<RawValue>>) -> &str {
    field.as_deref().map_or("", RawValue::get)
}

/// An id from a payload, cut to a length that is safe to store.
pub(super) fn short(id: &Option<String>) -> String {
    crate::text::cut(id.as_deref().unwrap_or_default(), 80)
}
