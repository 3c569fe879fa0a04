//! The agent's own word: what its hooks reported, together with what it keeps on disk.

use std::sync::OnceLock;

use super::{Presence, Sight};
use crate::agents::on_disk::{self, Found};
use crate::agents::{Running, transcript};
use crate::config::{Agent, Paths};
use crate::state::ack;
use crate::state::activity::Activity;
use crate::state::health::{self, Health};
use crate::state::timeline::Timeline;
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
        let (clock, health) = (timeline.clock(), health::peek(&paths.dir, &agent.name));
        let started = clock.latest([health.started, sight.started]);
        let ack = ack::read_agent(&paths.dir, &agent.name, agent.ack_file.as_deref(), timeline).unwrap_or_default();
        self.listen(agent, sight, &health, ack.activity_since(started, &clock).cloned(), started).0
    }

    /// `hooks` is what the hooks of the present run last said, and `started` when that run began.
    /// With its word comes the conversation that it is found to be in, if the word names none.
    pub fn listen(
        &self,
        agent: &Agent,
        sight: &Sight,
        health: &Health,
        hooks: Option<Activity>,
        started: Option<Moment>,
    ) -> (Option<Activity>, Option<Found>) {
        let kind = agent.profile.as_ref().and_then(|profile| profile.kind);
        let Some((kind, process)) = kind.zip(sight.process).filter(|_| sight.presence == Presence::Running) else {
            return (hooks, None);
        };
        let started = process::started_at(&process).max(started.map_or(0.0, |started| started.wall));
        let running = Running { pid: process.pid, started, table: &self.0 };
        let word = kind.listen(&running, hooks);
        let known = health.conversations.own.as_ref().map(|own| own.id.as_str());
        let may_be_found = sight.is_adopted() || (kind.is_heard_in_its_transcript() && known.is_some());
        if !may_be_found || word.as_ref().is_some_and(|word| !word.session.is_empty()) {
            return (word, None);
        }
        let mut candidates = kind.conversations_on_disk(&running);
        // A run of ours is in the conversation that we gave it, and not in one that merely lies about.
        candidates.iter_mut().for_each(|candidate| candidate.is_likely &= sight.is_adopted());
        let screen = sight.grid.as_ref().map(|grid| grid.text()).unwrap_or_default();
        let found = on_disk::choose(candidates, kind.transcript_format(), &screen, known);
        let read = |found: &Found| {
            Some(transcript::activity(found.transcript.as_ref()?, kind.transcript_format(), &found.id, started))
        };
        (found.as_ref().filter(|_| kind.is_heard_in_its_transcript()).and_then(read).or(word), found)
    }
}
