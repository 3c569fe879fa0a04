//! What triage will do next if nothing changes, found by taking its own steps on a later clock. Pure.

use std::time::Duration;

use super::effects::{Action, Effects};
use super::inputs::Inputs;
use super::step::{Advice, step};
use super::{progress, settle, situation};

const LOOKS_PER_THRESHOLD: u32 = 30;
const MOST_LOOKS: u32 = 20_000;

/// The first action that differs from the present one, and how long it is until then.
pub fn next_action(inputs: &Inputs, present: Action) -> Option<(Duration, Effects)> {
    let agent = inputs.agent;
    let interval = (agent.stale_after / LOOKS_PER_THRESHOLD).max(Duration::from_millis(100));
    let horizon = agent.max_busy.max(agent.retry_after) + agent.timeout;
    let (mut evidence, mut health) = (inputs.evidence.clone(), inputs.health.clone());
    let answers = !inputs.ignores_the_probe();
    for wait in (0..MOST_LOOKS).map(|look| interval * look).take_while(|wait| *wait <= horizon) {
        let clock = inputs.clock.later(wait);
        evidence.orders.paused.take_if(|pause| !pause.lasts(clock.now.wall));
        let before = Inputs { agent, evidence: &evidence, health: &health, clock };
        if evidence.screen.is_some() && progress::needs_probe(&before) {
            evidence.sign = progress::after_a_probe(&before, answers);
        }
        let settled = settle::settle(&Inputs { agent, evidence: &evidence, health: &health, clock });
        let then = Inputs { agent, evidence: &evidence, health: &settled, clock };
        let (next, effects) = step(&then, &situation::read(&then), Advice::default());
        if ![Action::Nothing, present].contains(&effects.action) {
            return Some((wait, effects));
        }
        health = next;
        if effects.vouches {
            evidence.sign.at = Some(clock.now);
        }
    }
    None
}
