//! What triage remembers about an agent. Only whoever has the agent's turn writes it.
//!
//! `Phase` says where the agent stands in an outage, and each variant holds what belongs to it. The rest of
//! `Health` outlives the phases: the restart budget, its conversation, what has been typed, and what people have been told.

mod conversation;
mod first_release;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use self::conversation::{Conversation, Conversations, Leaving, Reason};
use super::activity::Block;
use super::{StateDir, store};
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, remote = "Self")]
pub struct Health {
    pub phase: Phase,
    /// When triage first met an agent that had no beat.
    pub first_seen: Option<Moment>,
    /// The last start, successful or not.
    pub started: Option<Moment>,
    #[serde(flatten)]
    pub budget: Budget,
    pub conversations: Conversations,
    pub lines: Lines,
    /// Silence counts from here, since an agent that is held cannot beat.
    pub hold_lifted_at: Option<Moment>,
    pub judge_deferred_at: Option<Moment>,
    pub unseen_since: Option<Moment>,
    /// The alerts that no all-clear has followed yet, so that each is sent once.
    pub alerts_sent: Vec<AlertSent>,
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
        outage: Outage,
        woken_at: Moment,
    },
    /// A hold is an outage once it has been reported.
    Held {
        hold: Hold,
        outage: Option<Outage>,
    },
    /// It needs a start, which the backoff does not allow yet.
    BackingOff {
        outage: Outage,
    },
    /// Only a beat is missing.
    Recovering {
        outage: Outage,
    },
    /// It is out, and what comes next is for a person or the judge to say.
    Referred {
        outage: Outage,
    },
    GivenUp {
        outage: Outage,
        at: Moment,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub since: Moment,
    /// Why triage last restarted the agent in it.
    pub restarted_for: Option<String>,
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
    pub prompted_at: Option<Moment>,
    /// For an agent without hooks: when its screen showed a turn that we began as finished.
    pub answered_at: Option<Moment>,
    pub nudged_at: Option<Moment>,
    pub nudges_sent: u64,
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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlertSent {
    pub about: String,
    pub at: Moment,
}

impl AlertSent {
    const TRIPWIRE: &str = "tripwire";

    pub fn by_the_tripwire(at: Moment) -> Self {
        Self { about: Self::TRIPWIRE.to_owned(), at }
    }

    pub fn is_triages(&self) -> bool {
        self.about != Self::TRIPWIRE
    }
}

impl Outage {
    pub fn beginning(since: Moment) -> Self {
        Self { since, restarted_for: None }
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
            Self::BackingOff { .. } => "backing_off",
            Self::Recovering { .. } => "recovering",
            Self::Referred { .. } => "referred",
            Self::GivenUp { .. } => "given_up",
        }
    }

    pub fn outage(&self) -> Option<&Outage> {
        match self {
            Self::Well | Self::Rotating { .. } | Self::Warned { .. } | Self::Halted { .. } => None,
            Self::Held { outage, .. } => outage.as_ref(),
            Self::Waking { outage, .. }
            | Self::BackingOff { outage }
            | Self::Recovering { outage }
            | Self::Referred { outage }
            | Self::GivenUp { outage, .. } => Some(outage),
        }
    }

    pub fn out_since(&self) -> Option<Moment> {
        self.outage().map(|outage| outage.since)
    }

    pub fn hold(&self) -> Option<&Hold> {
        if let Self::Held { hold, .. } = self { Some(hold) } else { None }
    }

    /// Whether a turn that is open now may be the one that our wake began.
    pub fn follows_a_wake(&self) -> bool {
        matches!(self, Self::Waking { .. } | Self::BackingOff { .. } | Self::GivenUp { .. })
    }
}

impl Serialize for Health {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, out)
    }
}

/// A file with no `phase` was written by the first release.
impl<'de> Deserialize<'de> for Health {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let fields = serde_json::Map::deserialize(input)?;
        let health = match fields.contains_key("phase") {
            true => Self::deserialize(fields),
            false => first_release::Health::deserialize(fields).map(Self::from),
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
