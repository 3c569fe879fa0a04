//! Whether an agent can report, and whether it has.

use super::{Doctor, Level};
use crate::config::Agent;
use crate::config::agent::{HIDES_ITS_FLAGS, WAYS_TO_BE_HEARD};
use crate::runner::{Sight, wiring};
use crate::state::ack::{self, Ack};
use crate::state::health;

impl Doctor<'_> {
    /// Gives what is to be said of hooks that are in order.
    pub(super) fn hooks(&mut self, agent: &Agent, sight: &Sight) -> &'static str {
        let name = &agent.name;
        let history = health::peek(&self.paths.dir, name);
        let has_run = history
            .started
            .or(history.first_seen)
            .is_some_and(|since| self.timeline.clock().since(since) > agent.start_grace);
        let wiring = agent
            .command
            .as_ref()
            .filter(|_| agent.profile.is_some())
            .map(|command| wiring::plan(self.paths, agent, command).unhooked);
        let mut words = "";
        let reports_its_start =
            agent.profile.as_ref().and_then(|profile| profile.kind).is_some_and(|kind| kind.reports_its_start());
        let is_silent = |ack: &Ack| ack.activity_since(history.started, &self.timeline.clock()).is_none();
        let by_hand = "remove that cause, or see \"Wiring hooks by hand\" in docs/reference/agents.md";
        match (ack::read_agent(&self.paths.dir, name, agent.ack_file.as_deref(), &self.timeline), wiring) {
            (Err(error), _) => self.fail(format!("{name}: {error:#}"), &self.edit("point ack_file at a regular file")),
            (Ok(ack), Some(Some(why))) if is_silent(&ack) => self.add(
                Level::Note,
                format!("{name}: no hooks, because {why}; it is judged by its screen"),
                Some(by_hand),
            ),
            (Ok(ack), Some(_)) if !is_silent(&ack) => words = ", and its hooks report",
            (_, Some(None)) if sight.is_adopted() => self.add(
                Level::Note,
                format!("{name}: no hooks until its next start, since it was adopted; it is judged by its screen"),
                Some(&format!("watchchain restart {name}  # as soon as it rests")),
            ),
            (_, Some(None)) if has_run && reports_its_start && sight.presence.may_be_running() => self.fail(
                format!(
                    "{name}: its hooks have not reported since it started; its flags or settings may turn them off"
                ),
                &format!("watchchain restart {name}  # once they allow hooks"),
            ),
            (_, Some(None)) => words = ", and its hooks have yet to be heard",
            (Ok(ack), None) if agent.is_unknown_program() && ack.beat.is_none() => self.add(
                Level::Note,
                format!("{name}: nothing tells how it is doing, so it is restarted only when it exits"),
                Some(WAYS_TO_BE_HEARD),
            ),
            (Ok(ack), None) if has_run && ack.beat.is_none() && agent.health_url.is_none() => self.fail(
                format!("{name} has never beaten"),
                &format!("hb-ack {name}  # have the agent run this regularly"),
            ),
            _ => {}
        }
        if agent.asks_for_a_rotation_in_vain() {
            self.fail(format!("{name} is not rotated: its {HIDES_ITS_FLAGS}"), &self.edit("set fresh_command"));
        }
        words
    }
}
