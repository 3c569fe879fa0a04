//! Taking a copy that somebody else has started for an agent. One process is never two agents.

use std::cell::OnceCell;

use anyhow::{Result, bail};

use super::launch;
use super::tmux::Pane;
use crate::config::{Agent, Paths, last_good};
use crate::state::run::{self, Adopted, Run};
use crate::system::child::RUN_VARIABLE;
use crate::system::clock::Moment;
use crate::system::process::{self, ProcessId};

/// The configured agents, read when a copy is first weighed.
pub struct Rivals<'a> {
    paths: &'a Paths,
    agents: OnceCell<Vec<Agent>>,
}

impl<'a> Rivals<'a> {
    pub fn new(paths: &'a Paths) -> Self {
        Self { paths, agents: OnceCell::new() }
    }

    fn of(&self, agent: &Agent) -> impl Iterator<Item = &Agent> {
        let load = || last_good::load(self.paths, false).map(|loaded| loaded.config.agents).unwrap_or_default();
        self.agents.get_or_init(load).iter().filter(|other| other.name != agent.name)
    }

    /// The other agent that has adopted this process, or one that it runs in.
    fn holder(&self, agent: &Agent, copy: ProcessId) -> Option<&Agent> {
        let lineage: Vec<ProcessId> = process::lineage(copy.pid).map(|found| found.id).collect();
        let is_held = |run: Run| run.adopted.is_some() && run.process.is_some_and(|held| lineage.contains(&held));
        self.of(agent).find(|other| is_held(run::peek(&self.paths.dir, &other.name)))
    }

    /// One in its own folder comes first. Then the oldest, so that one which is opened later does not take its place.
    pub fn choose<'p>(&self, agent: &Agent, copies: Vec<(&'p Pane, ProcessId)>) -> Option<(&'p Pane, ProcessId)> {
        let is_at_home = |agent: &Agent, copy: ProcessId| process::works_in(copy.pid, &agent.folder());
        let is_free = |&(pane, copy): &(&Pane, ProcessId)| {
            let fits_better = |other: &Agent| {
                let is_alike = other.session() == pane.session && super::tmux::is_agent(other, &copy);
                is_alike && is_at_home(other, copy) && !is_at_home(agent, copy)
            };
            self.holder(agent, copy).is_none() && !self.of(agent).any(fits_better)
        };
        copies.into_iter().filter(is_free).min_by_key(|&(_, copy)| (!is_at_home(agent, copy), copy.start, copy.pid))
    }

    /// From now on the agent is known by that process, wherever its pane goes.
    pub fn claim(&self, agent: &Agent, pane: &Pane, copy: ProcessId) -> Result<()> {
        let dir = &self.paths.dir;
        let _lock = dir.lock("adopting")?;
        if let Some(other) = self.holder(agent, copy) {
            bail!("process {} is watched already, as {}", copy.pid, other.name);
        }
        // With another id, the beats of a copy that we once started would be dropped as left over.
        let id = process::variables(copy.pid)
            .remove(RUN_VARIABLE)
            .filter(|id| id.starts_with(&run::owner_tag(dir, &agent.name)));
        let claimed = Run {
            id: id.unwrap_or_else(|| run::new_id(dir, &agent.name)),
            in_tmux: true,
            setup: launch::setup(self.paths, agent),
            process: Some(copy),
            adopted: Some(Adopted { pane: pane.id.clone(), started: Moment::at_wall(process::started_at(&copy)) }),
            ..Run::default()
        };
        run::update(dir, &agent.name, |run| {
            *run = claimed;
            Ok(())
        })
    }
}
