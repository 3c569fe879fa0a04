//! What triage will do next if nothing changes, found by taking its own steps on a later clock. Pure.

use std::time::Duration;

use super::effects::Action;
use super::inputs::Inputs;
use super::step::{Decision, decide};
use super::{conversation, progress, restoring};
use crate::runner::{Presence, Start};
use crate::state::health::{Cause, Kept};

const LOOKS_PER_THRESHOLD: u32 = 30;
const MOST_LOOKS: u32 = 20_000;

/// The first action that differs from the present one, and how long it is until then.
pub fn next_action(inputs: &Inputs, present: Action) -> Option<(Duration, Decision)> {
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
        let then = decide(&Inputs { agent, evidence: &evidence, health: &health, clock });
        if ![Action::Nothing, present].contains(&then.action) {
            return Some((wait, then));
        }
        (health, evidence.sign) = (then.health, then.sign);
    }
    None
}

/// The conversation and the settings that the agent would get if it were started or restarted now.
pub fn next_start(inputs: &Inputs) -> (Start, Kept) {
    let cause = if matches!(inputs.evidence.presence, Presence::Gone(_)) { Cause::Death } else { Cause::Request };
    let mut next = decide(inputs).health;
    let start = conversation::choose(inputs, cause, &mut next.conversations);
    restoring::prepare(inputs, &start, &next.conversations, &mut next.kept);
    (start, next.kept)
}
