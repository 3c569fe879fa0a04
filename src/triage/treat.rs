//! One agent's step in a tick: under its turn, if the step changes anything.

use std::time::Duration;

use anyhow::{Context, Result};

use super::effects::{Action, Reason};
use super::gather::{Depth, Gathered, Gatherer};
use super::machine;
use super::perform::Performer;
use super::step::{Decision, Input, step};
use crate::config::{Agent, Config, last_good, minutes};
use crate::notify::Courier;
use crate::state::health;
use crate::state::marker::Marker;
use crate::state::message::Message;
use crate::state::outbox::Entry;

/// What all the agents of one tick share.
pub struct Triage<'a, 'tick> {
    pub gatherer: &'tick Gatherer<'a>,
    pub config: &'a Config,
    /// How long to wait for another triage that is acting on the same agent.
    pub patience: Duration,
}

/// What is left for the tick to do or to report.
pub struct Treated {
    pub decision: Decision,
    pub had_its_turn: bool,
    pub has_recovered: bool,
    pub unstored: Vec<Message>,
    pub replies: Vec<Entry>,
    pub error: Option<anyhow::Error>,
}

impl<'a> Triage<'a, '_> {
    /// Looking needs nobody's leave. Acting needs the agent's turn, and a look that is newer than the last one.
    pub fn treat(&self, gathered: &mut Gathered<'a>) -> Treated {
        let decision = step(&gathered.inputs(self.gatherer.timeline), self.config.alerts.remind_every, Input::Looked);
        let changes_anything = !decision.effects.is_empty() || decision.health != gathered.health;
        let error = gathered.require_readable().err();
        let mut treated = Treated {
            decision,
            had_its_turn: false,
            has_recovered: false,
            unstored: Vec::new(),
            replies: Vec::new(),
            error,
        };
        if changes_anything && treated.error.is_none() {
            treated.error = self.act(gathered, &mut treated).err();
        }
        treated
    }

    fn act(&self, gathered: &mut Gathered<'a>, treated: &mut Treated) -> Result<()> {
        let Gatherer { paths, timeline, began, .. } = *self.gatherer;
        // A slow stop must not pass for a triage that is wedged.
        let (name, ttl) = (&gathered.agent.name, self.config.boot_ttl + slow_stop(gathered.agent));
        let Some(turn) = Marker::take_turn(&paths.dir, name, ttl, self.patience, timeline)? else {
            let reason = Reason { ours: "another triage is acting on it".to_owned(), judges: None };
            (treated.decision.action, treated.decision.reason) = (Action::Nothing, reason);
            return Ok(());
        };
        // A follower holds no marker, so `watchchain rename` may have come since it read the config.
        if self.gatherer.depth == Depth::Following && !health::path(&paths.dir, name).exists() {
            last_good::load(paths, false)?.config.require_agent(name)?;
        }
        if turn.was_anothers_since(began, &timeline.clock()) {
            *gathered = Gatherer::new(paths, timeline, Depth::Full)?
                .asking(self.config)
                .one(gathered.agent)
                .context("no second look")?;
            gathered.require_readable()?;
        }
        let mut performer = Performer::new(self.gatherer, Courier { paths, config: self.config }, &turn, gathered);
        let decision = machine::run(&mut performer, self.config.alerts.remind_every);
        (treated.has_recovered, treated.unstored) = (performer.has_recovered, performer.unstored);
        treated.replies = performer.replies;
        (treated.decision, treated.had_its_turn) = (decision?, true);
        Ok(())
    }
}

fn slow_stop(agent: &Agent) -> Duration {
    if agent.stop_grace > minutes(1) { agent.stop_grace } else { Duration::ZERO }
}
