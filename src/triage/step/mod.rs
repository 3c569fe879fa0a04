//! The machine. `step` alone sets the phase: it hears a look, a judge or an effect's outcome, and says what to do. Pure.
//!
//! A look is first noted (`memory`), and may end the phase (`endings`). The table then picks a move, and `telling`
//! keeps the incident. docs/reference/triage.md has the same table in words.

mod ceilings;
mod deafness;
mod endings;
mod gate;
mod judged;
mod memory;
mod moves;
mod outcomes;
mod owed;
mod restoring;
mod starting;
mod table;
mod telling;

use std::time::Duration;

use self::moves::Step;
pub use self::table::restart_is_due;
use super::effects::{Action, Effect, Outcome, Reason};
use super::inputs::Inputs;
use super::judge::Verdict;
use super::situation::Situation;
use crate::runner::Presence;
use crate::state::health::{Ask, Health};
use crate::state::signs::Sign;

#[derive(Clone, Copy)]
pub enum Input<'a> {
    Looked,
    /// The same, once the judge has answered or failed to.
    Judged(&'a Result<Verdict, String>),
    Done(&'a Effect, &'a Outcome),
}

#[derive(Debug)]
pub struct Decision {
    pub health: Health,
    pub sign: Sign,
    pub situation: Situation,
    pub action: Action,
    pub reason: Reason,
    /// What its owner should do now, whether or not that is news.
    pub ask: Option<Ask>,
    pub effects: Vec<Effect>,
    /// The effects that have been performed.
    pub done: Vec<(Effect, Outcome)>,
}

pub fn step(inputs: &Inputs, remind_every: Option<Duration>, input: Input) -> Decision {
    let verdict = match input {
        Input::Looked => None,
        Input::Judged(verdict) => Some(verdict),
        Input::Done(effect, outcome) => return Step::new(*inputs, None, None).hear(effect, outcome),
    };
    let health = as_of_the_look(inputs);
    let mut step = Step::new(Inputs { health: &health, ..*inputs }, remind_every, verdict);
    table::choose(&mut step);
    step.finish(inputs.health)
}

/// What a tick would do now, with no judge.
pub fn decide(inputs: &Inputs) -> Decision {
    step(inputs, None, Input::Looked)
}

/// The health that the situation is read with.
pub fn as_of_the_look(inputs: &Inputs) -> Health {
    if matches!(inputs.evidence.presence, Presence::CouldNotLook(_)) {
        return Health { unseen_since: inputs.health.unseen_since.or(Some(inputs.clock.now)), ..inputs.health.clone() };
    }
    endings::after(&Inputs { health: &memory::after(inputs), ..*inputs })
}

impl Decision {
    pub fn has(&self, is_wanted: impl Fn(&Effect) -> bool) -> bool {
        self.effects.iter().chain(self.done.iter().map(|(effect, _)| effect)).any(is_wanted)
    }

    pub fn lowers_the_flag(&self) -> bool {
        self.has(|effect| matches!(effect, Effect::LowerFlag(_)))
    }
}
