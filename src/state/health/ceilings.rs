//! What triage remembers of an agent's ceilings on tokens, on its plan and on memory.

use serde::{Deserialize, Serialize};

use crate::state::activity::Block;
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ceilings {
    /// Unlike the hold that it causes, this outlasts a dialog and a restart.
    pub reached: Option<Reached>,
    /// When `watchchain resume` began a new allowance, and the tokens ever counted by then.
    pub new_allowance: Option<(Moment, u64)>,
    /// The resets of those limits of its plan that `watchchain resume` has let it pass.
    pub waived_resets: Vec<f64>,
    pub over_memory_since: Option<Moment>,
    /// When the present run was first measured, if it was young then, and the bytes that it needs just to start.
    pub fresh_memory: Option<(Moment, u64)>,
    pub was_restarted_for_memory: bool,
    /// What its owner has heard, and is not told again for now.
    pub told: Vec<(CeilingNews, Moment)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reached {
    /// `MaxTokens` or `MaxPlan`.
    pub block: Block,
    pub since: Moment,
    /// When it will have room again, on the wall clock.
    pub until: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CeilingNews {
    NearTokens,
    /// In the limit that resets then.
    NearPlan(f64),
    NearMemory,
    /// A fresh start exceeds a `max_memory` of so many bytes.
    MemoryTooLow(u64),
    /// It is past `max_memory`, and its policy or its budget allows no restart.
    CannotRestart,
}

impl Ceilings {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
