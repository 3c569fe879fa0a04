//! `.boot-running`: one triage at a time, and none kept out for ever.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::timeline::{Clock, Timeline};
use super::{StateDir, store};
use crate::system::clock::{Moment, epoch_secs, wait_for};
use crate::system::process::{self, ProcessId};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Content {
    pid: Option<u32>,
    started_at: Option<i64>,
    expires_at: Option<i64>,
    owner: Option<ProcessId>,
    taken: Option<Moment>,
}

/// Removes the file when dropped.
pub struct Marker {
    path: PathBuf,
    taken: Moment,
}

impl Marker {
    /// `None` if another triage is at work for all of `patience`.
    pub fn take(dir: &StateDir, ttl: Duration, patience: Duration, timeline: &Timeline) -> Result<Option<Self>> {
        wait_for(patience, || Self::try_take(dir, ttl, timeline).transpose()).transpose()
    }

    fn try_take(dir: &StateDir, ttl: Duration, timeline: &Timeline) -> Result<Option<Self>> {
        let path = dir.file(".boot-running");
        let _lock = dir.lock("marker")?;
        if is_live(&path, ttl, &timeline.clock()) {
            return Ok(None);
        }
        let taken = Moment::now();
        let content = Content {
            pid: Some(std::process::id()),
            started_at: Some(taken.wall as i64),
            expires_at: Some((taken.wall + ttl.as_secs_f64()).ceil() as i64),
            owner: ProcessId::own(),
            taken: Some(taken),
        };
        store::save_cached(&path, &content)?;
        Ok(Some(Self { path, taken }))
    }

    /// False once another triage has taken over: what we saw before that is out of date.
    pub fn is_ours(&self) -> bool {
        store::peek::<Content>(&self.path).is_some_and(|content| content.taken == Some(self.taken))
    }
}

impl Drop for Marker {
    fn drop(&mut self) {
        if self.is_ours() {
            let _ = store::remove(&self.path);
        }
    }
}

fn is_live(path: &std::path::Path, ttl: Duration, clock: &Clock) -> bool {
    let Ok(metadata) = path.metadata() else { return false };
    let content: Content = store::peek(path).unwrap_or_default();
    let owner_runs = match (content.owner, content.pid) {
        (Some(owner), _) => owner.is_running(),
        (None, pid) => pid.is_none_or(|pid| process::find(pid).is_some()),
    };
    let written = Moment::at_wall(metadata.modified().map_or(0.0, epoch_secs));
    let taken = content.taken.or(content.started_at.map(|wall| Moment::at_wall(wall as f64))).unwrap_or(written);
    let expired = content.taken.is_none() && content.expires_at.is_some_and(|wall| wall as f64 <= clock.now.wall);
    owner_runs && !expired && !clock.is_future(taken) && clock.since(taken) < ttl
}
