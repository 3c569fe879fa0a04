//! What an agent last said that it is doing. Prompts and tool output are not kept, but for those of its standing work.
//!
//! `agents` turns hooks and transcripts into `Report`s, and `Activity` is what a run of them adds up to.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::repeats::{Finished, Gist, Repeats};
use super::run_state::RunState;
use crate::system::clock::Moment;
use crate::system::process::ProcessId;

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
    /// The API will not take this request, as with 400 and 413.
    Refused,
    NoModel,
    /// Unlike a limit, it does not pass by waiting.
    NoCredit,
    /// A hook that the agent runs on each prompt has thrown away a line of ours.
    PromptHook,
    /// A turn died, and nothing says why.
    Unknown,
    /// It has reached its owner's ceiling on tokens.
    MaxTokens,
    /// The same for the share of its subscription.
    MaxPlan,
    /// Its chat service, or the host of its `health_url`, is out of our reach too.
    Offline,
}

impl Block {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Dialog => "a dialog is waiting for an answer",
            Self::Limit => "its usage limit is reached",
            Self::LoggedOut => "it is logged out",
            Self::ApiDown => "its model's API is failing",
            Self::ContextFull => "its context is full",
            Self::Refused => "its model's API refuses its requests",
            Self::NoModel => "its model does not exist, or it may not use it",
            Self::NoCredit => "its account has no credit, or is disabled",
            Self::PromptHook => "a hook of its own blocks its prompts",
            Self::Unknown => "its turn died, for a reason that we do not know",
            Self::MaxTokens => "it has reached its max_tokens",
            Self::MaxPlan => "it has reached its max_plan",
            Self::Offline => "the service that it hears on is out of reach",
        }
    }

    pub fn is_a_ceiling(self) -> bool {
        matches!(self, Self::MaxTokens | Self::MaxPlan)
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
    /// When the last turn began, if it came to rest with no word of how it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unended_turn: Option<Moment>,
    /// When it last said that the model is streaming.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub progress_at: Option<Moment>,
    /// Since when all that the model streams has been one phrase, over and over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub circling_since: Option<Moment>,
    /// What its process has received from the network, if it awaits its model and can tell nothing of that itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_received: Option<u64>,
    /// Tool calls that have begun and not ended, oldest first.
    pub tools: Vec<OpenCall>,
    #[serde(skip_serializing_if = "Repeats::is_empty")]
    pub repeats: Repeats,
    /// A subagent is at work, though the turn has ended.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub delegates: bool,
    /// A question is open, by the word of an agent that reports each answer too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub awaits_an_answer: bool,
    /// Whether these hooks report the start of a turn, and not only its end.
    pub reports_turns: bool,
    /// They reported the opening of this conversation.
    pub reports_its_opening: bool,
    /// The id of the conversation; empty if the agent does not say.
    pub session: String,
    pub transcript: Option<PathBuf>,
    /// The conversation that this one is a fork of, and its transcript. Until a beat, only that one is on disk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forked_from: Option<(String, Option<PathBuf>)>,
    /// This conversation has beaten, so it is not empty.
    pub has_worked: bool,
    /// How many tokens its model can hold.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub context_window: Option<u64>,
    #[serde(skip_serializing_if = "RunState::is_empty")]
    pub run_state: RunState,
    /// The one that it opened with, which its command or its settings chose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_model: Option<String>,
    /// When its login was stored anew, if that was after its start and it may still use the old one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_login_at: Option<Moment>,
    pub superseded: Option<(String, Moment)>,
    /// The process whose hooks these are, and its `HB_RUN`, which is empty unless we started it.
    pub speaker: Option<ProcessId>,
    pub run: String,
    /// The last beat, where this was read from a transcript and so is in no ack.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beat_on_disk: Option<Moment>,
}

/// 0.1.0 stored the first two fields as a pair, which reads as this too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenCall {
    pub id: String,
    pub since: Moment,
    #[serde(default)]
    pub tool: String,
    #[serde(default)]
    pub input: Gist,
}

/// One thing that an agent says, in the words that all kinds share.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// It has started, or has gone to another conversation.
    Opened,
    TurnBegan,
    CallBegan {
        id: String,
        tool: String,
        input: Gist,
    },
    CallEnded {
        id: String,
        result: Gist,
        failed: bool,
    },
    /// The turn was about to end, and the model has been asked again, for this reason. A stop hook does that.
    SentBack(Gist),
    Compacting,
    /// The model has streamed something.
    Progressed,
    /// The model has streamed only what it has said many times in a row.
    Circled,
    /// It has opened a dialog.
    Asked,
    /// The same, from an agent that will say when no question is open any more.
    AskedUntilAnswered,
    Answered,
    TurnEnded {
        delegates: bool,
    },
    /// The model has ended the turn with no words. That is a good end only after a tool call, which may be its answer.
    FellSilent,
    /// All its work has ended, with no word on how.
    CameToRest,
    /// Its prompt has stood empty for a while, whatever its subagents do.
    AwaitsInput,
    Failed(Block),
    /// A request has failed, and it is waiting to send it again.
    Retrying(Block),
}

impl Event {
    pub fn may_end_a_turn(&self) -> bool {
        matches!(
            self,
            Self::Opened
                | Self::TurnEnded { .. }
                | Self::FellSilent
                | Self::CameToRest
                | Self::AwaitsInput
                | Self::Failed(_)
        )
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// The conversation that it is about; empty if the agent does not say.
    pub session: String,
    pub transcript: Option<PathBuf>,
    pub context_window: Option<u64>,
    pub event: Event,
    /// The conversation goes on in another process, under this new id.
    pub has_moved: bool,
    pub by_a_subagent: bool,
    pub run_state: RunState,
    /// Where it says that it is.
    pub folder: Option<PathBuf>,
}

impl Report {
    pub fn new(session: String, event: Event) -> Self {
        Self {
            session,
            transcript: None,
            context_window: None,
            event,
            has_moved: false,
            by_a_subagent: false,
            run_state: RunState::default(),
            folder: None,
        }
    }
}

#[derive(Debug, PartialEq)]
pub enum Heard {
    /// A tool event or a finished turn: the model answers.
    Beat,
    /// A change of state that proves nothing.
    State,
    Nothing,
}

impl Activity {
    pub fn hear(&mut self, report: &Report, now: Moment) -> Heard {
        let (session, event) = (report.session.clone(), &report.event);
        let is_straggler = |(old, at): &(String, Moment)| *old == session && now.wall - at.wall < STRAGGLER_SECS;
        if !matches!(event, Event::Opened | Event::TurnBegan) && self.superseded.as_ref().is_some_and(is_straggler) {
            return Heard::Nothing;
        }
        let (state, why, heard) = match event {
            Event::Opened => {
                let is_new = !self.session.is_empty() && self.session != session;
                let superseded = is_new.then(|| (self.session.clone(), now));
                let origin = self.forked_from.take().unwrap_or((self.session.clone(), self.transcript.clone()));
                *self = Self {
                    superseded,
                    forked_from: Some(origin).filter(|_| is_new && report.has_moved),
                    speaker: self.speaker,
                    run: self.run.clone(),
                    reports_its_opening: true,
                    first_model: report.run_state.model.clone(),
                    ..Self::default()
                };
                (Doing::Idle, None, Heard::State)
            }
            Event::TurnBegan => {
                self.turn.get_or_insert(now);
                self.reports_turns = true;
                self.forget_calls();
                self.superseded.take_if(|(old, _)| *old == session);
                (Doing::Busy, None, Heard::State)
            }
            Event::CallBegan { id, tool, input } => {
                self.tools.drain(..self.tools.len().saturating_sub(MOST_TOOLS));
                self.tools.push(OpenCall { id: id.clone(), since: now, tool: tool.clone(), input: *input });
                self.repeats.begin(*input);
                (self.state_between_calls(report), None, Heard::Beat)
            }
            Event::CallEnded { id, result, failed } => {
                // A call that says nothing of itself cannot be told from any other.
                if let Some(call) = self.tools.iter().find(|open| open.id == *id && !open.tool.is_empty()) {
                    let (tool, input, began) = (call.tool.as_str(), call.input, call.since);
                    self.repeats.add(&Finished { tool, input, result: *result, failed: *failed, began, ended: now });
                }
                self.tools.retain(|open| open.id != *id);
                (self.state_between_calls(report), None, Heard::Beat)
            }
            Event::TurnEnded { .. } | Event::FellSilent | Event::Failed(_) if report.by_a_subagent => {
                return Heard::Nothing;
            }
            Event::FellSilent => {
                self.delegates = false;
                match self.turn.is_some() && self.tools.is_empty() && self.repeats.is_empty() {
                    true => (Doing::Failed, Some(Block::Unknown), Heard::State),
                    false => (Doing::Idle, None, Heard::Beat),
                }
            }
            Event::TurnEnded { delegates } => {
                self.delegates = *delegates;
                (Doing::Idle, None, Heard::Beat)
            }
            Event::Failed(block) => (Doing::Failed, Some(*block), Heard::State),
            Event::Retrying(block) => (Doing::Busy, Some(*block), Heard::State),
            Event::SentBack(reason) => {
                self.repeats.add_a_reply(*reason, now);
                (self.state_between_calls(report), None, Heard::State)
            }
            Event::Compacting => (Doing::Busy, None, Heard::State),
            Event::Progressed => {
                self.why.take_if(|_| self.state == Doing::Busy);
                (self.progress_at, self.circling_since) = (Some(now), None);
                return Heard::State;
            }
            Event::Circled => {
                self.circling_since.get_or_insert(now);
                return Heard::State;
            }
            Event::Asked => (Doing::Blocked, Some(Block::Dialog), Heard::State),
            Event::AskedUntilAnswered => {
                self.awaits_an_answer = true;
                (Doing::Blocked, Some(Block::Dialog), Heard::State)
            }
            Event::Answered => {
                self.awaits_an_answer = false;
                (self.state_between_calls(report), None, Heard::State)
            }
            Event::CameToRest => {
                self.delegates = false;
                if self.state == Doing::Failed {
                    return Heard::Nothing;
                }
                (Doing::Idle, None, Heard::State)
            }
            Event::AwaitsInput if self.delegates || self.state == Doing::Failed => return Heard::Nothing,
            Event::AwaitsInput => (Doing::Idle, None, Heard::State),
        };
        self.circling_since = None;
        let only_rests = matches!(event, Event::CameToRest | Event::AwaitsInput);
        self.unended_turn = self.turn.or(self.unended_turn).filter(|_| only_rests);
        if matches!(state, Doing::Idle | Doing::Failed) && !report.by_a_subagent {
            (self.turn, self.awaits_an_answer) = (None, false);
            self.forget_calls();
        }
        if !report.by_a_subagent {
            self.run_state.hear(&report.run_state, report.folder.as_deref(), now);
        }
        self.has_worked |= heard == Heard::Beat;
        self.forked_from.take_if(|_| self.has_worked);
        self.context_window = report.context_window.or(self.context_window);
        if report.transcript.is_some() || self.session != session {
            self.transcript.clone_from(&report.transcript);
        }
        (self.state, self.why, self.at, self.session) = (state, why, now, session);
        heard
    }

    fn forget_calls(&mut self) {
        (self.tools, self.repeats) = Default::default();
    }

    /// A subagent's calls in the background begin no turn.
    fn state_between_calls(&self, report: &Report) -> Doing {
        match self.tools.is_empty() {
            _ if report.by_a_subagent && self.turn.is_none() => Doing::Idle,
            true => Doing::Busy,
            false => Doing::Tool,
        }
    }

    /// A command may rightly run for hours. A call to an MCP server is expected to be answered.
    pub fn awaits_a_server(&self) -> bool {
        self.tools.last().is_some_and(|call| call.tool.starts_with("mcp_"))
    }

    /// Whether it says enough for its silence about a failure to mean that there is none.
    pub fn has_a_voice(&self) -> bool {
        self.reports_turns || self.reports_its_opening
    }

    /// When the newest tool call that is still open began.
    pub fn tool_since(&self) -> Option<Moment> {
        self.tools.last().map(|call| call.since)
    }
}
