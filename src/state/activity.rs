//! What an agent's hooks last said that it is doing. Prompts and tool output are never kept.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::system::clock::Moment;

const MOST_TOOLS: usize = 32;
/// How long after a new session's start an event of the one before is taken for a straggler.
const STRAGGLER_SECS: f64 = 60.0;

/// What stands between an agent and its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Block {
    Dialog,
    Limit,
    LoggedOut,
    ApiDown,
    ContextFull,
}

impl Block {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Dialog => "a dialog is waiting for an answer",
            Self::Limit => "its usage limit is reached",
            Self::LoggedOut => "it is logged out",
            Self::ApiDown => "its model's API is failing",
            Self::ContextFull => "its context is full",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doing {
    #[default]
    Idle,
    Busy,
    Tool,
    Blocked,
    Failed,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Activity {
    pub state: Doing,
    pub why: Option<Block>,
    /// The last event that set the state.
    pub at: Moment,
    /// When the turn in progress began. A prompt queued behind it does not move this.
    pub turn: Option<Moment>,
    /// Tool calls that have begun and not ended, oldest first.
    pub tools: Vec<(String, Moment)>,
    /// Whether these hooks report the start of a turn; Codex's `notify` reports only its end.
    pub reports_turns: bool,
    pub session: String,
    pub superseded: Option<(String, Moment)>,
}

/// The parts of a hook's payload that we look at.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct HookEvent {
    hook_event_name: Option<String>,
    /// Codex's `notify` names its event here.
    #[serde(rename = "type")]
    notification: Option<String>,
    session_id: Option<String>,
    source: Option<String>,
    tool_use_id: Option<String>,
    notification_type: Option<String>,
    // Raw, because free text may hold broken escapes, which must not cost the beat.
    error: Option<Box<RawValue>>,
    error_details: Option<Box<RawValue>>,
    last_assistant_message: Option<Box<RawValue>>,
}

#[derive(Debug, PartialEq)]
pub enum Heard {
    /// A tool event or a finished turn: the model answers.
    Beat,
    /// A change of state that proves nothing.
    State,
    Nothing,
}

impl HookEvent {
    fn failure(&self) -> Block {
        let parts = [&self.error, &self.error_details, &self.last_assistant_message];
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
}

impl Activity {
    pub fn hear(&mut self, event: &HookEvent, now: Moment) -> Heard {
        let name = event.hook_event_name.as_deref().or(event.notification.as_deref()).unwrap_or_default();
        let short = |id: &Option<String>| crate::text::cut(id.as_deref().unwrap_or_default(), 80);
        let (session, tool) = (short(&event.session_id), short(&event.tool_use_id));
        let is_straggler = |(old, at): &(String, Moment)| *old == session && now.wall - at.wall < STRAGGLER_SECS;
        if !matches!(name, "SessionStart" | "UserPromptSubmit") && self.superseded.as_ref().is_some_and(is_straggler) {
            return Heard::Nothing;
        }
        let (state, why, heard) = match (name, event.notification_type.as_deref()) {
            ("SessionStart", _) if event.source.as_deref() != Some("compact") => {
                let is_new = !self.session.is_empty() && self.session != session;
                *self = Self { superseded: is_new.then(|| (self.session.clone(), now)), ..Self::default() };
                (Doing::Idle, None, Heard::State)
            }
            ("UserPromptSubmit", _) => {
                self.turn.get_or_insert(now);
                self.reports_turns = true;
                self.tools.clear();
                self.superseded.take_if(|(old, _)| *old == session);
                (Doing::Busy, None, Heard::State)
            }
            ("PreToolUse", _) => {
                self.tools.drain(..self.tools.len().saturating_sub(MOST_TOOLS));
                self.tools.push((tool, now));
                (Doing::Tool, None, Heard::Beat)
            }
            ("PostToolUse" | "PostToolUseFailure", _) => {
                self.tools.retain(|(open, _)| *open != tool);
                (if self.tools.is_empty() { Doing::Busy } else { Doing::Tool }, None, Heard::Beat)
            }
            ("Stop" | "agent-turn-complete", _) => (Doing::Idle, None, Heard::Beat),
            ("StopFailure", _) => (Doing::Failed, Some(event.failure()), Heard::State),
            ("PreCompact", _) => (Doing::Busy, None, Heard::State),
            ("PermissionRequest", _) | ("Notification", Some("permission_prompt" | "elicitation_dialog")) => {
                (Doing::Blocked, Some(Block::Dialog), Heard::State)
            }
            ("Interrupt", _) | ("Notification", Some("idle_prompt")) if self.state != Doing::Failed => {
                (Doing::Idle, None, Heard::State)
            }
            _ => return Heard::Nothing,
        };
        if matches!(state, Doing::Idle | Doing::Failed) {
            self.turn = None;
            self.tools.clear();
        }
        (self.state, self.why, self.at, self.session) = (state, why, now, session);
        heard
    }

    /// When the newest tool call that is still open began.
    pub fn tool_since(&self) -> Option<Moment> {
        self.tools.last().map(|(_, since)| *since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hear(activity: &mut Activity, at: f64, payload: &str) -> Heard {
        activity.hear(&serde_json::from_str(&format!("{{{payload}}}")).unwrap(), Moment::at_wall(at))
    }

    #[test]
    fn a_tool_call_stays_open_while_a_parallel_one_ends() {
        let mut activity = Activity::default();
        hear(&mut activity, 1.0, r#""hook_event_name": "PreToolUse", "tool_use_id": "slow""#);
        hear(&mut activity, 2.0, r#""hook_event_name": "PreToolUse", "tool_use_id": "quick""#);
        hear(&mut activity, 3.0, r#""hook_event_name": "PostToolUse", "tool_use_id": "quick""#);
        assert_eq!((activity.state, activity.tool_since()), (Doing::Tool, Some(Moment::at_wall(1.0))));
    }

    #[test]
    fn a_failure_names_its_cause_and_is_no_beat() {
        for (error, why) in [
            (r#""rate_limit""#, Block::Limit),
            (r#""authentication_failed""#, Block::LoggedOut),
            (r#""server_error", "last_assistant_message": "half an emoji \ud83d""#, Block::ApiDown),
            (r#""invalid_request", "last_assistant_message": "Prompt is too long""#, Block::ContextFull),
        ] {
            let mut activity = Activity::default();
            assert_eq!(
                hear(&mut activity, 1.0, &format!(r#""hook_event_name": "StopFailure", "error": {error}"#)),
                Heard::State
            );
            assert_eq!(activity.why, Some(why));
        }
    }

    #[test]
    fn prompts_queued_behind_a_hung_turn_do_not_make_it_younger() {
        let mut activity = Activity::default();
        hear(&mut activity, 1.0, r#""hook_event_name": "UserPromptSubmit""#);
        hear(&mut activity, 500.0, r#""hook_event_name": "UserPromptSubmit""#);
        assert_eq!(activity.turn, Some(Moment::at_wall(1.0)));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn no_free_text_of_an_event_is_kept(name in "Stop|StopFailure|PreToolUse|UserPromptSubmit|[a-z]{3}", text in "\\PC{0,20}") {
            let (mut activity, text) = (Activity::default(), format!("PRIVATE{text}"));
            let payload = serde_json::json!({"hook_event_name": name, "prompt": text, "error": text, "last_assistant_message": text});
            activity.hear(&serde_json::from_str(&payload.to_string()).unwrap(), Moment::default());
            proptest::prop_assert!(!serde_json::to_string(&activity).unwrap().contains("PRIVATE"));
        }
    }

    #[test]
    fn a_late_event_of_the_previous_session_is_dropped() {
        let mut activity = Activity::default();
        hear(&mut activity, 1.0, r#""hook_event_name": "Stop", "session_id": "old""#);
        hear(&mut activity, 2.0, r#""hook_event_name": "SessionStart", "session_id": "new""#);
        assert_eq!(hear(&mut activity, 3.0, r#""hook_event_name": "Stop", "session_id": "old""#), Heard::Nothing);
        assert_eq!(hear(&mut activity, 4.0, r#""hook_event_name": "Stop", "session_id": "new""#), Heard::Beat);
    }
}
