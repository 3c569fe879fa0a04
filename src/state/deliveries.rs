//! `deliveries.json`: how far each line has come on its way into an agent. It is stored before each key is pressed.
//!
//! Only the holder of the agent's typing lock writes it. It is kept apart from the mailbox, which may be large.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::lock::Lock;
use super::{StateDir, store};
use crate::system::clock::Moment;
use crate::system::process::ProcessId;

pub const FILE: &str = "deliveries.json";
/// Of those that have ended, apart from the mailbox's, which stay until the mailbox has heard of them.
const REMEMBERED: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Deliveries {
    /// Oldest first.
    pub deliveries: Vec<Delivery>,
    /// When a line last arrived.
    pub delivered_at: Option<Moment>,
    /// Set until the next one does.
    pub blocked: Option<BlockedLine>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    #[default]
    Mailbox,
    Triage,
    /// A channel of the type `agent`.
    Channel,
}

/// One text, and the lines that it holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Delivery {
    pub ids: Vec<String>,
    pub source: Source,
    pub stage: Stage,
    /// Just before our first key, and our last.
    pub began: Moment,
    pub key_at: Moment,
    /// The process that the keys went to; `None` for a `nudge_command`.
    pub run: Option<ProcessId>,
    /// As it is typed. It is dropped when the delivery ends.
    pub text: String,
    /// The prompt of the turn that we interrupted, by the transcript and by the screen. The agent may put it back.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub interrupted: Vec<String>,
    /// The agent did, and that was sent again in the place of our text.
    pub is_put_back: bool,
    /// It has no text: it ends the turn, and erases a prompt that the agent puts back.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub cancels: bool,
    /// A slash command, which begins no turn.
    pub is_a_command: bool,
    pub may_join_a_turn: bool,
    /// A digest of the text as the prompt has shown it.
    pub shown_as: Option<String>,
    pub transcript: Option<PathBuf>,
    pub conversation: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Interrupting,
    #[default]
    Pasting,
    Entered {
        at: Moment,
        presses: u32,
    },
    /// We are taking our text out of the prompt again.
    Erasing {
        ending: Ending,
        presses: u32,
    },
    Ended(Ending),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// A turn has it. The time is the transcript's, in seconds since the epoch.
    Taken(f64),
    /// It was typed or handed to a `nudge_command`, and the agent has no way to confirm that.
    Typed,
    /// It may have arrived, so sending it again might double it.
    Uncertain(String),
    /// A hook of the agent's threw it away, with these words.
    Blocked(String),
    /// It has not arrived, and may be the cause of that.
    Failed(String),
    /// It has not arrived, through no fault of its own.
    Withdrawn(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockedLine {
    pub at: Moment,
    pub error: String,
    pub source: Source,
}

impl Ending {
    pub fn has_arrived(&self) -> bool {
        matches!(self, Self::Taken(_) | Self::Typed)
    }
}

impl Delivery {
    pub fn ending(&self) -> Option<&Ending> {
        if let Stage::Ended(ending) = &self.stage { Some(ending) } else { None }
    }

    pub fn is_open(&self) -> bool {
        self.ending().is_none()
    }

    /// When the agent got it, in seconds since the epoch.
    pub fn arrived_at(&self) -> Option<f64> {
        match self.ending()? {
            Ending::Taken(at) => Some(*at),
            ending => ending.has_arrived().then_some(self.began.wall),
        }
    }
}

impl Deliveries {
    pub fn of_line(&self, id: &str) -> Option<&Delivery> {
        self.deliveries.iter().rfind(|delivery| delivery.ids.iter().any(|known| known == id))
    }

    pub fn end(&mut self, index: usize, ending: Ending, now: Moment) {
        let delivery = &mut self.deliveries[index];
        match &ending {
            Ending::Blocked(error) => {
                self.blocked = Some(BlockedLine { at: now, error: error.clone(), source: delivery.source });
            }
            _ if ending.has_arrived() && !delivery.is_a_command => {
                (self.delivered_at, self.blocked) = (Some(now), None)
            }
            _ => {}
        }
        (delivery.stage, delivery.text, delivery.interrupted) = (Stage::Ended(ending), String::new(), Vec::new());
    }

    /// Gives its index.
    pub fn begin(&mut self, delivery: Delivery) -> usize {
        let is_spent = |old: &Delivery| !old.is_open() && old.source != Source::Mailbox;
        let excess = self.deliveries.iter().filter(|old| is_spent(old)).count().saturating_sub(REMEMBERED);
        self.deliveries.extract_if(.., |old| is_spent(old)).take(excess).for_each(drop);
        self.deliveries.push(delivery);
        self.deliveries.len() - 1
    }
}

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

/// Held by whoever presses keys in the agent's pane, or runs its `nudge_command`.
pub fn lock(dir: &StateDir, agent: &str, patience: Duration) -> Result<Option<Lock>> {
    dir.try_lock(&format!("typing-{agent}"), patience)
}

pub fn peek(dir: &StateDir, agent: &str) -> Deliveries {
    store::peek(&path(dir, agent)).unwrap_or_default()
}

pub fn load(dir: &StateDir, agent: &str) -> Result<Deliveries> {
    Ok(dir.load(&path(dir, agent))?.unwrap_or_default())
}

pub fn save(dir: &StateDir, agent: &str, deliveries: &Deliveries) -> Result<()> {
    store::save(&path(dir, agent), deliveries)
}
