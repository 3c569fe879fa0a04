//! Choosing one agent's step: under its turn if the step changes anything, and with its judge if it has one.

use std::time::Duration;

use anyhow::Context;

use super::effects::{Action, Effects};
use super::gather::{Depth, Gathered, Gatherer};
use super::judge::{self, Verdict};
use super::perform::{Outcome, perform};
use super::situation;
use super::step::{Advice, step};
use crate::config::Config;
use crate::runner;
use crate::state::health::Health;
use crate::state::marker::Marker;

/// What all the agents of one tick share.
pub struct Triage<'a, 'tick> {
    pub gatherer: &'tick Gatherer<'a>,
    pub config: &'tick Config,
    /// How long to wait for another triage that is acting on the same agent.
    pub patience: Duration,
}

/// Whether a step does more than look.
fn changes_anything(gathered: &Gathered, next: &Health, effects: &Effects) -> bool {
    let Effects { action, sets_flag, clears_flag, stops, line, alerts, asks_judge, .. } = effects;
    let touches_the_agent = action.starts() || line.is_some() || (*asks_judge && gathered.agent.judge.is_some());
    let touches_its_files =
        *next != gathered.stored || (*sets_flag && gathered.flag.is_none()) || *clears_flag || *stops;
    touches_the_agent || touches_its_files || !alerts.is_empty()
}

impl<'a> Triage<'a, '_> {
    /// Looking needs nobody's leave. Acting needs the agent's turn, and a look that is newer than the last one.
    pub fn treat(&self, gathered: &mut Gathered<'a>) -> Outcome {
        let Gatherer { paths, timeline, began, .. } = *self.gatherer;
        let (next, effects) = self.step(gathered, None);
        let looked = Outcome::of(&gathered.inputs(timeline), &effects);
        if gathered.unreadable.is_some() || !changes_anything(gathered, &next, &effects) {
            return Outcome { error: gathered.unreadable.take().map(anyhow::Error::msg), ..looked };
        }
        let mut act = || {
            let (name, ttl) = (&gathered.agent.name, self.config.boot_ttl);
            let Some(turn) = Marker::take_turn(&paths.dir, name, ttl, self.patience, timeline)? else {
                return Ok(None);
            };
            if turn.was_anothers_since(began, &timeline.clock()) {
                *gathered =
                    Gatherer::new(paths, timeline, Depth::Full)?.one(gathered.agent).context("no second look")?;
            }
            let (next, effects) = self.step_with_the_judge(gathered);
            gathered.unreadable.take().map_or(Ok(()), |cause| Err(anyhow::Error::msg(cause)))?;
            Ok(Some(perform(self.gatherer, &turn, gathered, next, effects)))
        };
        match act() {
            Ok(Some(outcome)) => outcome,
            Ok(None) => {
                Outcome { action: Action::Nothing, reason: "another triage is acting on it".to_owned(), ..looked }
            }
            Err(error) => Outcome { error: Some(error), ..looked },
        }
    }

    fn step(&self, gathered: &Gathered, verdict: Option<&Verdict>) -> (Health, Effects) {
        let inputs = gathered.inputs(self.gatherer.timeline);
        let advice = Advice { before: Some(&gathered.stored), remind_every: self.config.alerts.remind_every, verdict };
        step(&inputs, &situation::read(&inputs), advice)
    }

    fn step_with_the_judge(&self, gathered: &mut Gathered<'a>) -> (Health, Effects) {
        let (paths, agent) = (self.gatherer.paths, gathered.agent);
        let by_table = self.step(gathered, None);
        let Some(command) = agent.judge.as_ref().filter(|_| by_table.1.asks_judge) else { return by_table };
        let screen = runner::last_output(paths, agent, &gathered.sight);
        let verdict = judge::ask(paths, command, &gathered.inputs(self.gatherer.timeline), by_table.1.action, &screen);
        // The judge takes its time, and the agent may have moved meanwhile.
        if let Some(again) = self.gatherer.one(agent) {
            *gathered = again;
        }
        let (next, mut effects) = self.step(gathered, None);
        match verdict {
            _ if !effects.asks_judge => (next, effects),
            Err(error) => {
                effects.reason = format!("{}; the judge failed: {error:#}", effects.reason);
                (next, effects)
            }
            Ok(verdict) => {
                let (next, effects) = self.step(gathered, Some(&verdict));
                if next.judge_deferred_at != gathered.health.judge_deferred_at && !effects.action.starts() {
                    paths.dir.log(Some(&agent.name), "judge", &effects.reason);
                }
                (next, effects)
            }
        }
    }
}
