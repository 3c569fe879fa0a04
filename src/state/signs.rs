//! Signs of life that triage saw for itself. One file for all agents, so idle ones cost one write.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::StateDir;
use crate::system::clock::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sign {
    /// The last answer to the probe, or the last new line on the screen.
    pub at: Option<Moment>,
    /// A digest of the conversation on the screen when it was last looked at.
    pub transcript: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Signs {
    pub agents: BTreeMap<String, Sign>,
}

pub fn path(dir: &StateDir) -> PathBuf {
    dir.file("signs.json")
}
