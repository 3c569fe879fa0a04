//! The loop that takes one agent through a step: each effect is stored, then performed, and its outcome is heard.
//!
//! It touches nothing itself, so the same loop runs against the machine and against a simulated night.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;

use super::effects::{Action, Effect, Outcome, Reason};
use super::inputs::Inputs;
use super::step::{Decision, Input, step};
use crate::runner::Presence;
use crate::state::health::Health;

pub trait World {
    /// The last look, with the health that is stored and the time that it is now.
    fn inputs(&self) -> Inputs<'_>;
    /// Whether it is paused or stopped now, whatever the look found.
    fn is_set_aside(&self) -> bool;
    fn store(&mut self, health: &Health) -> Result<()>;
    /// `health` is what the step has made of it so far. After an error nothing more is done.
    fn perform(&mut self, effect: &Effect, health: &Health) -> Result<Outcome>;
}

/// Gives the decision that was carried out, with the health and the sign as they were left.
pub fn run(world: &mut impl World, remind_every: Option<Duration>) -> Result<Decision> {
    let mut decision = step(&world.inputs(), remind_every, Input::Looked);
    let mut queue = VecDeque::from(std::mem::take(&mut decision.effects));
    while let Some(effect) = queue.pop_front() {
        // A judge, an inbox or a stop may have taken seconds.
        if world.is_set_aside() && !world.inputs().is_set_aside() {
            let reason = Reason { ours: "it has just been paused or stopped".to_owned(), judges: None };
            return Ok(Decision { action: Action::Nothing, reason, ..decision });
        }
        if !is_safe_to_forget(&effect, &world.inputs()) {
            store(world, &decision.health)?;
        }
        let outcome = world.perform(&effect, &decision.health)?;
        if let Outcome::Judged(verdict) = &outcome {
            decision = step(&world.inputs(), remind_every, Input::Judged(verdict));
            queue = std::mem::take(&mut decision.effects).into();
        } else {
            let inputs = Inputs { health: &decision.health, ..world.inputs() };
            let after = step(&inputs, remind_every, Input::Done(&effect, &outcome));
            decision.health = after.health;
            queue.extend(after.effects);
        }
        decision.done.push((effect, outcome));
    }
    store(world, &decision.health).map(|()| decision)
}

/// Whether it does no harm if we are killed just after it, and remember nothing.
fn is_safe_to_forget(effect: &Effect, inputs: &Inputs) -> bool {
    match effect {
        Effect::AskJudge(_) | Effect::RaiseFlag(_) | Effect::LowerFlag(_) | Effect::Log(..) => true,
        Effect::AnswerSenders(_) | Effect::ForgetCalls => true,
        Effect::Stop(_) => matches!(inputs.evidence.presence, Presence::Gone(_)),
        Effect::Answer(..) => false,
        Effect::Tell(_) | Effect::Say(_) | Effect::ForgetRequest | Effect::Start(..) | Effect::MarkStopped(_) => false,
    }
}

fn store(world: &mut impl World, health: &Health) -> Result<()> {
    if world.inputs().health == health { Ok(()) } else { world.store(health) }
}
