//! What people asked for: pauses, mutes, stops and restarts, for one agent or for all.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::timeline::Clock;
use super::{StateDir, store};
use crate::system::clock::Moment;

/// Its end is on the wall clock, because that is what "for 2h" means to a person.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spell {
    pub since: Moment,
    pub until: Option<f64>,
}

impl Spell {
    pub fn starting(since: Moment, length: Option<Duration>) -> Self {
        Self { since, until: length.map(|length| since.wall + length.as_secs_f64()) }
    }

    pub fn lasts(&self, wall: f64) -> bool {
        self.until.is_none_or(|until| wall < until)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub at: Moment,
    pub handoff: Option<String>,
    /// Into an empty conversation.
    #[serde(default)]
    pub fresh: bool,
    #[serde(default)]
    pub haste: Haste,
}

/// What a requested restart waits for, and at most for `timeout`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Haste {
    /// For it to stop being busy.
    #[default]
    AtRest,
    /// For it to stop making progress.
    Now,
    Force,
}

impl Request {
    pub fn plain(at: Moment) -> Self {
        Self { at, handoff: None, fresh: false, haste: Haste::AtRest }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Control {
    pub paused: Option<Spell>,
    pub muted: Option<Spell>,
    pub stopped: Option<Moment>,
    pub resumed: Option<Moment>,
    pub restart: Option<Request>,
    /// The pause that `resumed` ended.
    pub ended_pause: Option<Spell>,
}

impl Control {
    pub fn sets_aside(&self) -> bool {
        self.paused.is_some() || self.stopped.is_some()
    }

    /// When the last pause that is over began, and when it ended on the wall clock.
    pub fn last_pause(&self, wall: f64) -> Option<(Moment, f64)> {
        let pause = self.paused.filter(|pause| !pause.lasts(wall)).or(self.ended_pause)?;
        Some((pause.since, pause.until?))
    }

    /// An agent's own orders together with those for all agents, as they stand now.
    pub fn under(self, all: &Self, clock: &Clock) -> Self {
        let wall = clock.now.wall;
        let shared_pause = all.paused.filter(|pause| !clock.follows(self.resumed, Some(pause.since)));
        Self {
            resumed: clock.latest([self.resumed, all.resumed]),
            paused: [self.paused, shared_pause].into_iter().flatten().find(|pause| pause.lasts(wall)),
            muted: [self.muted, all.muted].into_iter().flatten().find(|mute| mute.lasts(wall)),
            ..self
        }
    }
}

pub const FILE: &str = "control.json";

pub fn path(dir: &StateDir, agent: Option<&str>) -> PathBuf {
    agent.map_or_else(|| dir.file(FILE), |agent| dir.agent_file(agent, FILE))
}

pub fn peek(dir: &StateDir, agent: Option<&str>) -> Control {
    store::peek(&path(dir, agent)).unwrap_or_default()
}

pub fn is_muted(dir: &StateDir, agent: Option<&str>, wall: f64) -> bool {
    [agent, None].into_iter().any(|scope| peek(dir, scope).muted.is_some_and(|mute| mute.lasts(wall)))
}

pub fn update(dir: &StateDir, agent: Option<&str>, change: impl FnOnce(&mut Control)) -> Result<()> {
    dir.update(&path(dir, agent), &format!("control-{}", agent.unwrap_or_default()), |control| {
        change(control);
        Ok(())
    })
}
