//! Which process the last start made. Whether it still runs is always asked of the system.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::child::{Exit, RUN_VARIABLE};
use crate::system::host;
use crate::system::process::ProcessId;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// The value of `HB_RUN` in every process of this run.
    pub id: String,
    pub in_tmux: bool,
    /// We have begun to end it. The rest stays, for the next triage if this one is killed.
    pub withdrawn: bool,
    pub process: Option<ProcessId>,
    /// The parent of an agent outside tmux, which records its exit.
    pub keeper: Option<ProcessId>,
    pub exit: Option<Exit>,
    /// Why the command could not be run.
    pub error: Option<String>,
}

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, "run.json")
}

pub fn peek(dir: &StateDir, agent: &str) -> Run {
    store::peek(&path(dir, agent)).unwrap_or_default()
}

pub fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Run) -> Result<R>) -> Result<R> {
    dir.update(&path(dir, agent), &format!("run-{agent}"), change)
}

/// Whether this process was left behind by an earlier run of `agent`, and so cannot speak for it.
pub fn is_left_over(dir: &StateDir, agent: &str) -> bool {
    #[derive(Deserialize)]
    struct Id {
        id: String,
    }
    let Some(ours) = host::variable(RUN_VARIABLE) else { return false };
    // Ids begin with a digest of the agent's folder, so a beat for another agent is never dropped.
    let same_agent =
        |current: &str| current.split_once('-').zip(ours.split_once('-')).is_some_and(|(one, other)| one.0 == other.0);
    store::peek(&path(dir, agent)).is_some_and(|Id { id }| id != ours && same_agent(&id))
}

pub fn new_id(dir: &StateDir, agent: &str) -> String {
    format!("{}-{}", owner_tag(dir, agent), host::unique_id())
}

/// Tells this agent from one of the same name in another state folder.
pub fn owner_tag(dir: &StateDir, agent: &str) -> String {
    crate::text::hex_digest(dir.agent_folder(agent).as_os_str().as_encoded_bytes())
}
