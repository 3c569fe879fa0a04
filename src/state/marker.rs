//! Whose turn it is, with nobody kept out for ever: `.boot-running` for a tick, and `turns/NAME` for acting on one agent.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::timeline::{Clock, Timeline};
use super::{StateDir, store};
use crate::system::clock::{Moment, epoch_secs, wait_for};
use crate::system::process::{self, ProcessId};

const FOR_A_TICK: &str = ".boot-running";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Content {
    pid: Option<u32>,
    started_at: Option<i64>,
    expires_at: Option<i64>,
    owner: Option<ProcessId>,
    taken: Option<Moment>,
    /// Its holder also takes each agent's turn, so others need not wait for the whole tick.
    takes_turns: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    ended: Option<Moment>,
}

/// Given up when dropped.
pub struct Marker {
    path: PathBuf,
    taken: Moment,
    is_an_agents: bool,
    last_ended: Option<Moment>,
}

impl Marker {
    /// `None` if another triage is at work for all of `patience`.
    pub fn take(dir: &StateDir, ttl: Duration, patience: Duration, timeline: &Timeline) -> Result<Option<Self>> {
        wait_for(patience, || Self::try_take(dir, None, ttl, timeline).transpose()).transpose()
    }

    /// The same, for acting on one agent.
    pub fn take_turn(
        dir: &StateDir,
        agent: &str,
        ttl: Duration,
        patience: Duration,
        timeline: &Timeline,
    ) -> Result<Option<Self>> {
        wait_for(patience, || Self::try_take(dir, Some(agent), ttl, timeline).transpose()).transpose()
    }

    /// Whether somebody's own `.boot-running`, or an earlier release's, keeps every triage out.
    pub fn keeps_all_out(dir: &StateDir, ttl: Duration, timeline: &Timeline) -> bool {
        let path = dir.file(FOR_A_TICK);
        !store::peek::<Content>(&path).is_some_and(|content| content.takes_turns)
            && is_live(&path, ttl, &timeline.clock())
    }

    /// If so, what was seen at `moment` may be out of date.
    pub fn was_anothers_since(&self, moment: Moment, clock: &Clock) -> bool {
        self.last_ended.is_some_and(|ended| !clock.is_after(moment, ended))
    }

    fn try_take(dir: &StateDir, agent: Option<&str>, ttl: Duration, timeline: &Timeline) -> Result<Option<Self>> {
        let (path, _lock) = match agent {
            Some(agent) => (dir.file("turns").join(agent), dir.lock(&format!("turn-{agent}"))?),
            None => (dir.file(FOR_A_TICK), dir.lock("marker")?),
        };
        if is_live(&path, ttl, &timeline.clock()) {
            return Ok(None);
        }
        let taken = Moment::now();
        // One that was killed may have acted until just now.
        let last_ended = store::peek::<Content>(&path).map(|last| last.ended.unwrap_or(taken));
        let content = Content {
            pid: Some(std::process::id()),
            started_at: Some(taken.wall as i64),
            expires_at: Some((taken.wall + ttl.as_secs_f64()).ceil() as i64),
            owner: ProcessId::own(),
            taken: Some(taken),
            takes_turns: true,
            ended: None,
        };
        store::save_cached(&path, &content)?;
        Ok(Some(Self { path, taken, is_an_agents: agent.is_some(), last_ended }))
    }

    /// False once another triage has taken over: what we saw before that is out of date.
    pub fn is_ours(&self) -> bool {
        store::peek::<Content>(&self.path).is_some_and(|content| content.taken == Some(self.taken))
    }
}

impl Drop for Marker {
    fn drop(&mut self) {
        if self.is_ours() {
            let _ = match self.is_an_agents {
                true => store::save_cached(&self.path, &Content { ended: Some(Moment::now()), ..Content::default() }),
                false => store::remove(&self.path).map(drop),
            };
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
    let is_in_time = !expired && !clock.is_future(taken) && clock.since(taken) < ttl;
    owner_runs && content.ended.is_none() && is_in_time
}
