//! One look at an agent as a file: all that the pure part of triage was given, and what it made of it.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::effects::Action;
use super::evidence::Evidence;
use super::explanation::{Explanation, explain};
use super::inputs::Inputs;
use crate::config::Agent;
use crate::screen::{self, Grid};
use crate::state::health::{Health, OwedPrompt};
use crate::state::timeline::Clock;
use crate::system::clock::Moment;
use crate::text::secrets::redact;

#[derive(Serialize, Deserialize)]
pub struct Bundle {
    /// To make a test of a wrong step, put the right values here.
    pub expected: Expected,
    /// The keys that bear on a step. Commands and paths are left out.
    config: String,
    screen: Option<Grid>,
    now: Moment,
    evidence: Evidence,
    health: Health,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Expected {
    pub situation: String,
    pub action: Action,
}

impl Expected {
    pub fn of(explanation: &Explanation) -> Self {
        Self { situation: explanation.situation.to_owned(), action: explanation.action }
    }
}

impl Bundle {
    pub fn of(inputs: &Inputs, grid: Option<&Grid>) -> Self {
        let (mut evidence, mut health) = (inputs.evidence.clone(), inputs.health.clone());
        // A handoff and standing work are the conversation's own words.
        evidence.orders.restart.iter_mut().flat_map(|request| &mut request.handoff).for_each(String::clear);
        health.lines.handoff.iter_mut().for_each(String::clear);
        if let Some(OwedPrompt::Handoff(text)) = &mut health.lines.owed {
            text.clear();
        }
        let said = evidence.activity.iter_mut().flat_map(|word| &mut word.run_state.standing);
        let lists = said.chain(&mut health.kept.run.standing).chain(&mut health.kept.lost);
        lists.flat_map(|list| &mut list.is).for_each(|work| work.words.clear());
        let screen = grid.cloned().map(|mut grid| {
            grid.lines = redact(grid.text()).split('\n').map(str::to_owned).collect();
            grid
        });
        let config = inputs.agent.keys_that_judge();
        Self { expected: Expected::of(&explain(inputs)), config, screen, now: inputs.clock.now, evidence, health }
    }

    /// With no secret in any of its strings.
    pub fn to_json(&self) -> Result<Value> {
        fn clean(value: &mut Value) {
            match value {
                Value::String(text) => *text = redact(std::mem::take(text)),
                Value::Array(items) => items.iter_mut().for_each(clean),
                Value::Object(fields) => fields.values_mut().for_each(clean),
                _ => {}
            }
        }
        let mut value = serde_json::to_value(self)?;
        clean(&mut value);
        Ok(value)
    }

    /// What this release makes of the same look. The screen is read anew if its profile is built in.
    pub fn replay(&self) -> Result<Explanation> {
        let agent = Agent::from_keys(&self.config).context("its config")?;
        let (mut evidence, clock) = (self.evidence.clone(), Clock::at(self.now));
        let is_built_in = agent.profile.as_ref().is_some_and(|profile| profile.is_built_in());
        if let Some(grid) = self.screen.as_ref().filter(|_| is_built_in) {
            let reading = screen::read(grid, &agent);
            evidence.screen = Some(reading.weighed_against(evidence.activity.as_ref(), &clock, agent.stale_after));
        }
        Ok(explain(&Inputs { agent: &agent, evidence: &evidence, health: &self.health, clock }))
    }
}
