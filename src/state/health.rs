//! What triage remembers about an agent. Only the holder of `.boot-running` writes it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::activity::Block;
use super::{StateDir, store};
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    /// When triage first met an agent that had no beat.
    pub first_seen: Option<Moment>,
    /// The last start, successful or not.
    pub started: Option<Moment>,
    /// The restarts that count against the budget, oldest first.
    pub restarts: Vec<Moment>,
    pub total_restarts: u64,
    /// Restarts in a row that brought no beat.
    pub failures_in_a_row: u32,
    pub gave_up: Option<Moment>,
    /// When the present outage began.
    pub outage: Option<Moment>,
    /// Why the agent was last restarted in it.
    pub restarted_for: Option<String>,
    /// Its exit has been seen, so a person who attaches now had no part in it.
    pub seen_gone: bool,
    /// When the judge last said to wait.
    pub put_off: Option<Moment>,
    /// A wake that no beat has answered yet.
    pub woken: Option<Moment>,
    pub nudged: Option<Moment>,
    pub nudges_sent: u64,
    /// The state of the inbox that the last nudge announced.
    pub announced_work: Option<String>,
    /// When the inbox was first seen with work in it.
    pub work_since: Option<Moment>,
    /// A prompt to deliver when the agent can take one.
    pub owed_prompt: Option<OwedPrompt>,
    /// When triage last delivered any line.
    pub prompted: Option<Moment>,
    /// For an agent without hooks: when its screen showed a turn that we began as finished.
    pub turn_seen: Option<Moment>,
    pub hold: Option<Hold>,
    pub hold_lifted: Option<Moment>,
    pub blind_since: Option<Moment>,
    /// The alerts of the present outage, so that each is sent once.
    pub told: Vec<Told>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OwedPrompt {
    Recovery,
    Handoff(String),
    Check,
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Told {
    pub about: String,
    pub at: Moment,
}

pub fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, "health.json")
}

pub fn peek(dir: &StateDir, agent: &str) -> Health {
    store::peek(&path(dir, agent)).unwrap_or_default()
}
