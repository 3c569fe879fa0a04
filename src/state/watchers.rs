//! When each timer command last ran, so that the others can miss it.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::{Moment, wall_now};
use crate::system::{host, ownership};

pub const TRIAGE: &str = "boot-triage";
pub const TRIPWIRE: &str = "tripwire-check";
pub const NOTIFY: &str = "notify-channels";
pub const CRON: &str = "hb-cron";
/// It is scheduled only if a channel listens.
pub const LISTEN: &str = "hb-listen";
pub const ALL: [&str; 4] = [TRIAGE, TRIPWIRE, NOTIFY, CRON];

/// Runs further apart than this leave a gap in `status`'s strip.
pub const GAP_SECS: f64 = 15.0 * 60.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastRun {
    pub at: Moment,
    /// The stretches of the last week during which it ran without a break.
    #[serde(default)]
    pub stretches: Vec<(f64, f64)>,
    /// Whose timer it is.
    #[serde(default)]
    uid: Option<u32>,
}

/// The commands that are to run.
pub fn expected(listens: bool) -> impl Iterator<Item = &'static str> {
    ALL.into_iter().chain(listens.then_some(LISTEN))
}

fn path(dir: &StateDir, command: &str) -> PathBuf {
    dir.file(&format!("watchers/{command}.json"))
}

pub fn last_run(dir: &StateDir, command: &str) -> Option<LastRun> {
    store::peek(&path(dir, command))
}

pub fn record(dir: &StateDir, command: &str) -> Result<()> {
    let at = Moment::now();
    let mut stretches = last_run(dir, command).map(|run| run.stretches).unwrap_or_default();
    stretches.retain(|&(_, end)| (at.wall - 7.0 * 86_400.0..=at.wall).contains(&end));
    match stretches.last_mut() {
        Some((_, end)) if at.wall - *end < GAP_SECS => *end = at.wall,
        _ => stretches.push((at.wall, at.wall)),
    }
    store::save_cached(&path(dir, command), &LastRun { at, stretches, uid: Some(host::uid()) })
}

/// Root cannot see a user's tmux server, and would start a second copy of each agent, as root.
/// The folder's owner alone proves nothing: a container's root often keeps its state in a user's volume.
pub fn refuse_root_in_a_users_watch(dir: &StateDir) -> Result<()> {
    if host::uid() != 0 {
        return Ok(());
    }
    let running = last_run(dir, TRIAGE).filter(|run| (wall_now() - run.at.wall).abs() < GAP_SECS);
    match running.and_then(|run| run.uid).or_else(|| ownership::sudo_user_who_owns(dir.root())) {
        None | Some(0) => Ok(()),
        Some(user) => bail!(
            "the watch in {} belongs to user {user}, and root would run that user's agents and commands as root; \
             run this without sudo, or give root a folder of its own with --dir",
            dir.root().display()
        ),
    }
}

/// Timers that were removed on purpose are not missed.
pub fn forget(dir: &StateDir) -> Result<()> {
    ALL.iter().chain([&LISTEN]).try_for_each(|command| store::remove(&path(dir, command)).map(drop))
}
