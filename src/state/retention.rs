//! Deleting what is left of agents, jobs and checks that are gone. docs/reference/state.md lists how long each thing is kept.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::run::{self, Run};
use super::{StateDir, store};
use crate::system::clock::{span, wall_now};

const DAY: u64 = 86_400;
/// These are made anew when they are needed.
const LOCKS_AND_TURNS: Duration = Duration::from_secs(7 * DAY);
/// An agent may go back to one in a later turn.
const LONG_TEXTS: Duration = Duration::from_secs(7 * DAY);
/// A person may yet want these.
const LEFTOVERS: Duration = Duration::from_secs(30 * DAY);
/// Deep enough for the files of an agent's folder.
const DEPTH: u32 = 2;

/// `is_scheduled` is asked about a name such as `job-backup` or `check-disk`.
pub fn prune(dir: &StateDir, is_scheduled: impl Fn(&str) -> bool) -> Result<()> {
    for agent in older_than(dir, "turns", LOCKS_AND_TURNS)? {
        let (lock, path) = (dir.try_lock(&format!("turn-{agent}"), Duration::ZERO)?, dir.file("turns").join(&agent));
        if lock.is_some() && is_older(&path, LOCKS_AND_TURNS) {
            store::remove(&path)?;
        }
    }
    older_than(dir, "locks", LOCKS_AND_TURNS)?.iter().try_for_each(|name| dir.delete_lock(name))?;
    for folder in ["results", "runs", "running", "alarms"] {
        for name in older_than(dir, folder, LEFTOVERS)? {
            let task = name.strip_suffix(".json").filter(|name| name.starts_with("job-") || name.starts_with("check-"));
            if task.is_some_and(|task| !is_scheduled(task)) {
                store::remove(&dir.file(folder).join(name))?;
            }
        }
    }
    for name in older_than(dir, "renamed", LEFTOVERS)? {
        let id = name.trim_end_matches(".json");
        if run::new_name(dir, id).is_none_or(|agent| run::peek(dir, &agent).id != id) {
            store::remove(&dir.file("renamed").join(name))?;
        }
    }
    prune_long_texts(dir)?;
    prune_removed_agents(dir)?;
    prune_damaged_files(dir.root(), DEPTH)
}

fn is_older(path: &Path, age: Duration) -> bool {
    path.metadata().and_then(|found| found.modified()).is_ok_and(|at| at.elapsed().is_ok_and(|elapsed| elapsed > age))
}

fn older_than(dir: &StateDir, folder: &str, age: Duration) -> Result<Vec<String>> {
    Ok(dir.list(folder)?.into_iter().filter(|name| is_older(&dir.file(folder).join(name), age)).collect())
}

/// A rename keeps the modification time, so what is set aside has the time of that at the end of its name.
fn was_set_aside_long_ago(name: &str) -> bool {
    let millis = name.rsplit_once('-').and_then(|(_, millis)| millis.parse::<u64>().ok());
    millis.is_some_and(|millis| span(wall_now() - millis as f64 / 1000.0) > LEFTOVERS)
}

/// The file of a line that still waits stays.
fn prune_long_texts(dir: &StateDir) -> Result<()> {
    let old = older_than(dir, "texts", LONG_TEXTS)?;
    let waiting = if old.is_empty() { Vec::new() } else { super::mailbox::peek_all(dir)? };
    let is_spent = |name: &&String| waiting.iter().all(|line| !name.starts_with(&line.id));
    old.iter().filter(is_spent).try_for_each(|name| store::remove(&dir.file("texts").join(name)).map(drop))
}

/// One that still runs can be added again.
fn prune_removed_agents(dir: &StateDir) -> Result<()> {
    for name in dir.list("removed")?.iter().filter(|name| was_set_aside_long_ago(name)) {
        let folder = dir.file("removed").join(name);
        let process = store::peek::<Run>(&folder.join(run::FILE)).and_then(|run| run.process);
        if !process.is_some_and(|process| process.is_running()) {
            fs::remove_dir_all(&folder).with_context(|| format!("cannot remove {}", folder.display()))?;
        }
    }
    Ok(())
}

fn prune_damaged_files(folder: &Path, depth: u32) -> Result<()> {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.contains(".json.damaged-") && was_set_aside_long_ago(name))
        {
            store::remove(&entry.path())?;
        } else if depth > 0 && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            prune_damaged_files(&entry.path(), depth - 1)?;
        }
    }
    Ok(())
}
