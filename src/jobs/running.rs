//! The command that a job or a check has running. Its lock ends with a killed runner, but the command does not.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::state::timeline::Clock;
use crate::state::{StateDir, store};
use crate::system::child::{self, Output};
use crate::system::clock::Moment;
use crate::system::process::{self, ProcessId};

#[derive(Serialize, Deserialize)]
struct Running {
    process: ProcessId,
    since: Moment,
}

fn path(dir: &StateDir, key: &str) -> PathBuf {
    dir.file(&format!("running/{key}.json"))
}

fn find(dir: &StateDir, key: &str) -> Option<Running> {
    store::peek::<Running>(&path(dir, key)).filter(|running| running.process.is_running())
}

pub fn is_running(dir: &StateDir, key: &str) -> bool {
    find(dir, key).is_some()
}

/// For the holder of the lock: whether a killed runner's command is still at work. One past `timeout` is ended.
pub fn has_survivor(dir: &StateDir, key: &str, timeout: Duration, clock: &Clock) -> bool {
    let Some(Running { process, since }) = find(dir, key) else { return false };
    if clock.since(since) >= timeout {
        child::kill_with_family(process.pid, || !process.is_running());
    }
    process.is_running()
}

pub fn run(dir: &StateDir, key: &str, command: &mut Command, timeout: Duration) -> Result<Output> {
    let (path, child) = (path(dir, key), child::start_piped(command)?);
    // A full disk must not stop the command.
    if let Some(found) = process::find(child.id()) {
        let _ = store::save_cached(&path, &Running { process: found.id, since: Moment::now() });
    }
    let output = child::finish(child, b"", timeout, child::DEFAULT_CAP);
    let _ = store::remove(&path);
    output
}
