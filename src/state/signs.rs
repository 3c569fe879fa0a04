//! Signs of life that triage saw for itself. One file for all agents, so idle ones cost one write.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::StateDir;
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sign {
    /// When it was last seen to make progress, or to rest in good health.
    pub at: Option<Moment>,
    /// When triage last looked, if it found it in a long task.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub excused_at: Option<Moment>,
    /// Digests of what its screen has lately shown of a turn, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub screens: Vec<u64>,
    /// We have just woken it, so the next new screen is our own doing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub awaits_baseline: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answered_at: Option<Moment>,
    /// The first of the looks that found its reply repeating a phrase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeating_since: Option<Moment>,
    /// The first of the probes that it has not answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unanswered_since: Option<Moment>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Signs {
    pub agents: BTreeMap<String, Sign>,
}

pub fn path(dir: &StateDir) -> PathBuf {
    dir.file("signs.json")
}
