//! The agent's own word: what its hooks reported, together with what it keeps on disk.

use std::sync::OnceLock;

use super::{Presence, Sight};
use crate::agents::Running;
use crate::config::Agent;
use crate::state::activity::Activity;
use crate::system::clock::Moment;
use crate::system::process::{self, Table};

/// Shared by the agents of one look, so that the system's processes are listed at most once.
#[derive(Default)]
pub struct Listener(OnceLock<Table>);

impl Listener {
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
