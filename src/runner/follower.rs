//! Calling for a follower: a short-lived triage of one agent, which takes each next step without waiting for a tick.

use anyhow::Result;

use crate::config::agent::Runner;
use crate::config::{Agent, Paths};
use crate::state::{StateDir, run, store};
use crate::system::child;
use crate::text;

/// Agents that fail together beyond this many move at the timer's pace.
pub const MOST_AT_ONCE: usize = 16;
/// While it exists, the agent's next word calls for a follower.
const AWAITED: &str = ".awaited";
/// The same for the end of its turn.
const REST_AWAITED: &str = ".rest-awaited";
/// While it exists, every follower leaves at once.
const UNINSTALLED: &str = ".uninstalled";

/// An agent keeps its hooks and its keeper after `uninstall`, and they would go on calling for followers.
pub fn turn_off(dir: &StateDir) -> Result<()> {
    store::write_bytes(&dir.file(UNINSTALLED), b"", crate::system::files::Durability::Flushed)
}

/// A failure is the storage's, which is reported where it matters.
pub fn turn_on(dir: &StateDir) {
    let _ = std::fs::remove_file(dir.file(UNINSTALLED));
}

pub fn is_turned_off(dir: &StateDir) -> bool {
    dir.file(UNINSTALLED).exists()
}

/// Looking at an external agent runs its owner's commands, which are made for a timer's pace.
pub fn is_wanted(agent: &Agent) -> bool {
    agent.restart_at_once && agent.runner != Runner::External
}

/// A failure loses only time, since the next tick goes on from the files.
pub fn summon(paths: &Paths, agent: &str) {
    start(paths, &["--fallback", agent]);
}

fn start(paths: &Paths, arguments: &[&str]) {
    let started = paths
        .sibling("boot-triage")
        .and_then(|mut triage| child::detach_quietly(triage.args(arguments).current_dir("/")));
    started.map(drop).unwrap_or_else(text::warn);
}

/// For the gate and `hb-ack`, which have no time to read the config.
pub fn summon_if_wanted(paths: &Paths, agent: &str) {
    // From a container or a sandbox the agent's process cannot be seen, and a triage there would start a second copy.
    if run::peek(&paths.dir, agent).process.is_some_and(|process| process.is_running()) {
        start(paths, &["--fallback", "--if-wanted", agent]);
    }
}

pub fn summon_at_its_next_word(dir: &StateDir, agent: &Agent) {
    mark(dir, agent, AWAITED);
}

/// Whether that is new.
pub fn summon_at_its_next_rest(dir: &StateDir, agent: &Agent) -> bool {
    mark(dir, agent, REST_AWAITED)
}

fn mark(dir: &StateDir, agent: &Agent, name: &str) -> bool {
    let path = dir.agent_file(&agent.name, name);
    let write = || store::write_bytes(&path, b"", crate::system::files::Durability::Cached).map_err(text::warn).is_ok();
    is_wanted(agent) && !path.exists() && write()
}

/// For `hb-ack`, to which it costs one failed call while nothing waits, and two at the end of a turn.
pub fn summon_if_awaited(paths: &Paths, agent: &str, may_rest: bool) {
    let take = |name| std::fs::remove_file(paths.dir.agent_file(agent, name)).is_ok();
    if take(AWAITED) | (may_rest && take(REST_AWAITED)) {
        summon_if_wanted(paths, agent);
    }
}
