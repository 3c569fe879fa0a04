//! What triage remembers about an agent. Only whoever has the agent's turn writes it.
//!
//! `Phase` says what triage is waiting for, and the `Incident` what is wrong, what was tried and what was told. The
//! rest of `Health` outlives both: the restart budget, its conversation, and what has been typed.

mod ceilings;
mod conversation;
mod first_release;
mod hearing;
mod incident;
mod kept;
mod second_release;

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::ceilings::{CeilingNews, Ceilings, Reached};
pub use self::conversation::{Conversation, Conversations, Leaving, Reason, Trial};
pub use self::hearing::{Backlog, Deafness, Hearing, Link, LinkFault};
pub use self::incident::{Ask, Attempt, Cause, Fate, Incident, IncidentSummary, Remedy};
pub use self::kept::{Asked, Kept};
use super::activity::Block;
use super::{StateDir, store};
use crate::system::clock::{Moment, span};

const PAST_INCIDENTS: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, remote = "Self")]
pub struct Health {
    pub phase: Phase,
    pub incident: Option<Incident>,
    /// The ids of the last few, by which the tripwire knows that an alarm of its own is dealt with.
    pub past_incidents: Vec<String>,
    /// When triage last found that an incident was over.
    pub cleared_at: Option<Moment>,
    /// Since when a sender would get no answer. The first beat ends that, and the incident may go on.
    pub out_since: Option<Moment>,
    /// When triage first met an agent that had no beat.
    pub first_seen: Option<Moment>,
    /// The last start, successful or not.
    pub started: Option<Moment>,
    #[serde(flatten)]
    pub budget: Budget,
    pub conversations: Conversations,
    pub kept: Kept,
    pub lines: Lines,
    #[serde(skip_serializing_if = "Ceilings::is_empty")]
    pub ceilings: Ceilings,
    #[serde(skip_serializing_if = "Hearing::is_empty")]
    pub hearing: Hearing,
    /// Silence counts from here, since an agent that is held cannot beat.
    pub hold_lifted_at: Option<Moment>,
    pub judge_deferred_at: Option<Moment>,
    pub unseen_since: Option<Moment>,
    /// Its owner has been told that nothing says how it is doing.
    pub is_known_to_be_unheard: bool,
    /// Its owner has been told that its command goes into the background.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_known_to_be_a_daemon: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "is", rename_all = "snake_case")]
pub enum Phase {
    #[default]
    Well,
    /// It has been asked for a handoff note.
    Rotating {
        asked_at: Moment,
    },
    /// It has been interrupted and told that it is in a loop.
    Warned {
        at: Moment,
    },
    /// The loop went on, so it has been interrupted and left for a person.
    Halted {
        at: Moment,
    },
    /// It has been interrupted and prompted, and has not answered yet.
    Waking {
        woken_at: Moment,
    },
    Held {
        hold: Hold,
    },
    /// It needs a start, which the backoff does not allow yet.
    BackingOff,
    /// Only a beat is missing.
    Recovering,
    /// It is out, and what comes next is for a person or the judge to say.
    Referred,
    GivenUp {
        at: Moment,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    pub why: Block,
    pub since: Moment,
    /// The last tick that found it blocked; silence counts from here.
    pub seen: Moment,
    pub reported: bool,
    /// The screen showed it, so the screen can also show that it is over.
    pub on_screen: bool,
    /// The reset time as the screen words it, and what that meant when it first appeared.
    pub resets: Option<(String, f64)>,
    pub retries: u32,
    pub retried: Option<Moment>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Budget {
    /// The restarts that count against it, oldest first.
    pub restarts: Vec<Moment>,
    pub total_restarts: u64,
    /// Restarts in a row that brought no beat.
    pub failures_in_a_row: u32,
}

/// What triage has typed, and what it has yet to type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lines {
    /// A prompt to deliver when the agent can take one.
    pub owed: Option<OwedPrompt>,
    /// Kept until a run has beaten with it, since a new conversation that crashes before that is not resumed.
    pub handoff: Option<String>,
    /// Stored before a prompt is typed. It names the prompt's delivery, in case triage is killed before it hears of that.
    pub typing_since: Option<Moment>,
    pub prompted_at: Option<Moment>,
    /// When one of its own slash commands was last tried.
    pub commanded_at: Option<Moment>,
    /// For an agent without hooks: when its screen showed a turn that we began as finished.
    pub answered_at: Option<Moment>,
    pub nudged_at: Option<Moment>,
    pub nudges_sent: u64,
    /// The wordings of those in the present run to which a remembered answer was given.
    pub dialogs_answered: Vec<String>,
    /// The state of the inbox that the last nudge announced.
    pub announced_work: Option<String>,
    /// When the inbox was first seen with work in it.
    pub work_since: Option<Moment>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OwedPrompt {
    Recovery,
    Handoff(String),
    Check,
    /// As `Recovery`, for a control that has become its conversation. No beat makes it needless.
    CarryOn,
}

/// What a sender may expect of an agent that is out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outlook {
    Recovery,
    /// With the time until it resets, if that is known.
    Limit(Option<Duration>),
    Owner,
}

impl Lines {
    /// Of the prompt that is being typed.
    pub fn id(&self) -> Option<String> {
        self.typing_since.map(|since| format!("prompt-{:.3}", since.wall))
    }
}

impl Health {
    pub fn outlook(&self, wall: f64) -> Outlook {
        match &self.phase {
            Phase::Held { hold } if hold.why == Block::Limit || hold.why.is_a_ceiling() => {
                Outlook::Limit(hold.resets.as_ref().filter(|(_, at)| *at > wall).map(|(_, at)| span(at - wall)))
            }
            Phase::Held {
                hold:
                    Hold {
                        why: Block::Dialog | Block::LoggedOut | Block::NoCredit | Block::NoModel | Block::PromptHook,
                        ..
                    },
            }
            | Phase::GivenUp { .. } => Outlook::Owner,
            _ => Outlook::Recovery,
        }
    }

    pub fn is_out(&self) -> bool {
        self.out_since.is_some()
    }

    /// The block that the last look found.
    pub fn hold(&self) -> Option<&Hold> {
        if let Phase::Held { hold } = &self.phase { Some(hold) } else { None }
    }

    pub fn close_the_incident(&mut self) {
        self.past_incidents.extend(self.incident.take().map(|incident| incident.id));
        self.past_incidents.drain(..self.past_incidents.len().saturating_sub(PAST_INCIDENTS));
    }

    pub fn awaits_its_wake(&self) -> bool {
        self.incident.as_ref().is_some_and(Incident::awaits_its_wake)
    }

    /// Going out would end these phases, and its task with them.
    pub fn is_in_a_loop(&self) -> bool {
        matches!(self.phase, Phase::Warned { .. } | Phase::Halted { .. })
    }

    pub fn was_only_deaf(&self) -> bool {
        self.incident.as_ref().is_some_and(|incident| incident.cause == Cause::Deaf)
    }

    /// Whether triage has raised an alert that no all-clear has followed.
    pub fn has_told(&self) -> bool {
        self.incident.as_ref().is_some_and(|incident| incident.told_at.is_some())
    }
}

impl Phase {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Well => "well",
            Self::Rotating { .. } => "rotating",
            Self::Warned { .. } => "warned",
            Self::Halted { .. } => "halted",
            Self::Waking { .. } => "waking",
            Self::Held { .. } => "held",
            Self::BackingOff => "backing_off",
            Self::Recovering => "recovering",
            Self::Referred => "referred",
            Self::GivenUp { .. } => "given_up",
        }
    }
}

impl Serialize for Health {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, out)
    }
}

/// Each release is known by a field that the one before it lacked.
impl<'de> Deserialize<'de> for Health {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let fields = serde_json::Value::from(serde_json::Map::deserialize(input)?);
        let health = match (fields.get("phase"), fields.get("incident")) {
            (None, _) => first_release::Health::deserialize(fields).map(Self::from),
            (_, None) => second_release::Trouble::deserialize(&fields)
                .and_then(|trouble| Ok(trouble.added_to(Self::deserialize(fields)?))),
            _ => Self::deserialize(fields),
        };
        health.map_err(serde::de::Error::custom)
    }
}

pub const FILE: &str = "health.json";

pub fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

pub fn peek(dir: &StateDir, agent: &str) -> Health {
    store::peek(&path(dir, agent)).unwrap_or_default()
}
