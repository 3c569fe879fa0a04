//! How the agent's owner has left it, and what a restart has yet to give back.

use serde::{Deserialize, Serialize};

use crate::state::run_state::RunState;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Kept {
    #[serde(flatten)]
    pub run: RunState,
    /// What its command asked for at the last start. Where the owner changes that, the command wins.
    pub asked: Option<Asked>,
    /// The next start leaves out the prompt of its command.
    pub has_had_its_prompt: bool,
    /// The present run has not yet been seen in its mode.
    pub awaits_its_mode: bool,
}

/// Digests of parts of a command.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Asked {
    pub prompt: String,
    pub mode: String,
    /// With the kind of agent.
    pub folder: String,
}
