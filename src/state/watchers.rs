//! When each timer command last ran, so that the others can miss it.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::Moment;

pub const TRIAGE: &str = "boot-triage";
pub const TRIPWIRE: &str = "tripwire-check";
pub const NOTIFY: &str = "notify-channels";
pub const CRON: &str = "hb-cron";
pub const ALL: [&str; 4] = [TRIAGE, TRIPWIRE, NOTIFY, CRON];

/// Runs further apart than this leave a gap in `status`'s strip.
pub const GAP_SECS: f64 = 15.0 * 60.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastRun {
    pub at: Moment,
    /// The stretches of the last week during which it ran without a break.
    #[serde(default)]
    pub stretches: Vec<(f64, f64)>,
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
    store::save_cached(&path(dir, command), &LastRun { at, stretches })
}

/// Timers that were removed on purpose are not missed.
pub fn forget(dir: &StateDir) -> Result<()> {
    ALL.iter().try_for_each(|command| store::remove(&path(dir, command)).map(drop))
}
