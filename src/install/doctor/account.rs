//! Whether a restart would leave an agent its account.

use super::{Doctor, Level};
use crate::config::{Agent, Paths};
use crate::runner::{self, Sight, environment};
use crate::system::environment::{Variables, variables};
use crate::system::process;

/// Looking at any other agent could run its owner's commands, and would tell nothing of its hooks or its account.
pub(super) fn look(paths: &Paths, agent: &Agent) -> Sight {
    if agent.profile.is_some() && agent.command.is_some() { runner::look(paths, agent) } else { Sight::default() }
}

/// Those of its process; `None` if it does not run, or is no kind that we know.
pub fn variables_of(paths: &Paths, agent: &Agent) -> Option<Variables> {
    look(paths, agent).process.map(|process| process::variables(process.pid))
}

impl Doctor<'_> {
    pub(super) fn account(&mut self, agent: &Agent, sight: &Sight) {
        let own = sight.process.map(|process| process::variables(process.pid)).unwrap_or_default();
        let name = &agent.name;
        let lacking = |had: &Variables| {
            environment::account_only_in(had, &self.paths.dir, agent).into_keys().collect::<Vec<_>>().join(", ")
        };
        match (lacking(&own), lacking(&variables())) {
            (own, _) if !own.is_empty() => self.fail(
                format!("{name} runs with {own}, which a restart would lack"),
                "watchchain doctor  # at a terminal, it offers to keep them in a private file",
            ),
            (_, shells) if !shells.is_empty() => self.add(
                Level::Note,
                format!("{name}: this shell has {shells}, which a start by the timer would lack"),
                Some(&self.edit("if it needs that, name it in its env, with the value in the env_file")),
            ),
            _ => {}
        }
    }
}
