//! Which process the last start made, or was adopted. Whether it still runs is always asked of the system.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, check_name, store};
use crate::system::child::RUN_VARIABLE;
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::system::files::Durability;
use crate::system::host;
use crate::system::process::ProcessId;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// The value of `HB_RUN` in every process of this run.
    pub id: String,
    pub in_tmux: bool,
    /// A digest of what was started, by which the agent is known under another name.
    pub setup: String,
    /// A digest of each key that takes effect only at a start, as it then was.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub start_keys: BTreeMap<String, String>,
    /// We have begun to end it. The rest stays, for the next triage if this one is killed.
    pub withdrawn: bool,
    pub process: Option<ProcessId>,
    /// The parent of an agent outside tmux, which records its exit.
    pub keeper: Option<ProcessId>,
    pub exit: Option<Exit>,
    /// Why the command could not be run.
    pub error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub adopted: Option<Adopted>,
    /// What its command left in the background when it exited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub daemon: Option<ProcessId>,
}

/// Of a run that somebody else began.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Adopted {
    pub pane: String,
    pub started: Moment,
}

pub const FILE: &str = "run.json";

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

pub fn peek(dir: &StateDir, agent: &str) -> Run {
    store::peek(&path(dir, agent)).unwrap_or_default()
}

/// Not flushed, since no process outlives a power cut.
pub fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Run) -> Result<R>) -> Result<R> {
    dir.update_as(&path(dir, agent), &format!("run-{agent}"), Durability::Cached, change)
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
    let new_name = new_name(dir, &ours);
    let is_renamed_to_it = new_name.as_deref() == Some(agent);
    // The rename came while this command ran.
    if new_name.is_some() && !is_renamed_to_it && host::variable("HB_AGENT").as_deref() == Some(agent) {
        return true;
    }
    store::peek(&path(dir, agent)).is_some_and(|Id { id }| id != ours && (is_renamed_to_it || same_agent(&id)))
}

/// The processes of a run keep the `HB_AGENT` that they began with, so a new name is filed under their `HB_RUN`.
#[derive(Serialize, Deserialize)]
struct Renamed {
    agent: String,
}

fn renamed_path(dir: &StateDir, run: &str) -> Result<PathBuf> {
    check_name("run", run).map(|()| dir.file(&format!("renamed/{run}.json")))
}

pub fn rename(dir: &StateDir, run: &str, agent: &str) -> Result<()> {
    store::save(&renamed_path(dir, run)?, &Renamed { agent: agent.to_owned() })
}

pub fn new_name(dir: &StateDir, run: &str) -> Option<String> {
    let Renamed { agent } = store::peek(&renamed_path(dir, run).ok()?)?;
    check_name("agent", &agent).ok().map(|()| agent)
}

/// Whether this process belongs to a run that triage started under that name.
pub fn is_own(agent: &str) -> bool {
    host::variable(RUN_VARIABLE).is_some() && host::variable("HB_AGENT").as_deref() == Some(agent)
}

/// `name`, unless that is what this process calls its own agent, which has since been renamed.
pub fn present_name(dir: &StateDir, name: String) -> String {
    let own_run = host::variable(RUN_VARIABLE).filter(|_| is_own(&name));
    own_run.and_then(|run| new_name(dir, &run)).unwrap_or(name)
}

pub fn new_id(dir: &StateDir, agent: &str) -> String {
    format!("{}-{}", owner_tag(dir, agent), host::unique_id())
}

/// Tells this agent from one of the same name in another state folder.
pub fn owner_tag(dir: &StateDir, agent: &str) -> String {
    crate::text::hex_digest(dir.agent_folder(agent).as_os_str().as_encoded_bytes())
}
