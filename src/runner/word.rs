//! The agent's own word: what its hooks reported, together with what it keeps on disk.

use std::sync::OnceLock;

use super::{Presence, Sight};
use crate::agents::Running;
use crate::config::{Agent, Paths};
use crate::state::activity::Activity;
use crate::state::timeline::Timeline;
use crate::state::{ack, health};
use crate::system::clock::Moment;
use crate::system::process::{self, Table};

/// Shared by the agents of one look, so that the system's processes are listed at most once.
#[derive(Default)]
pub struct Listener(OnceLock<Table>);

impl Listener {
    pub fn processes(&self) -> &Table {
        self.0.get_or_init(Table::read)
    }

    /// What the agent says now, read anew from its files.
    pub fn word(&self, paths: &Paths, agent: &Agent, sight: &Sight, timeline: &Timeline) -> Option<Activity> {
        let clock = timeline.clock();
        let started = clock.latest([health::peek(&paths.dir, &agent.name).started, sight.started]);
        let ack = ack::read_agent(&paths.dir, &agent.name, agent.ack_file.as_deref(), timeline).unwrap_or_default();
        self.listen(agent, sight, ack.activity_since(started, &clock).cloned(), started)
    }

    /// `hooks` is what the hooks of the present run last said, and `started` when that run began.
    pub fn listen(
        &self,
        agent: &Agent,
        sight: &Sight,
        hooks: Option<Activity>,
        started: Option<Moment>,
    ) -> Option<Activity> {
        let kind = agent.profile.as_ref().and_then(|profile| profile.kind);
        match kind.zip(sight.process).filter(|_| sight.presence == Presence::Running) {
            Some((kind, process)) => {
                let started = process::started_at(&process).max(started.map_or(0.0, |started| started.wall));
                kind.listen(&Running { pid: process.pid, started, table: &self.0 }, hooks)
            }
            None => hooks,
        }
    }
}
