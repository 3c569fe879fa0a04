//! The moves for an agent that is at one of its ceilings, or near it.

use super::moves::Step;
use crate::runner::Manner;
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, CeilingNews, Remedy};
use crate::state::run_state::{Chore, Standing};
use crate::triage::ceilings::{self, memory, spending};
use crate::triage::effects::{Action, Effect, Notice};

impl Step<'_> {
    /// Its turn is interrupted. That parks a goal too, which is resumed when the hold lifts.
    pub(super) fn park(&mut self, block: Block) {
        self.hold(block);
        self.attempt(Remedy::Interrupt);
        let task = self.inputs.evidence.recap.as_ref().and_then(|recap| recap.prompt.as_ref());
        if let Some(task) = task.filter(|_| spending::forgets_an_interrupted_turn(&self.inputs)) {
            self.decision.health.kept.note_lost(Standing::new(Chore::Task, task), self.inputs.clock.now);
        }
        self.speak(Action::Hold, Manner::InterruptOnly, String::new());
    }

    pub(super) fn restart_for_its_memory(&mut self) {
        self.because(&memory::in_words(&self.inputs).unwrap_or_default()).start(Cause::Memory);
    }

    /// These belong to no incident, since the work goes on.
    pub(super) fn tell_of_its_ceilings(&mut self) {
        let inputs = self.inputs;
        if inputs.is_set_aside() || inputs.evidence.orders.muted.is_some() || !inputs.agent.has_a_ceiling() {
            return;
        }
        // An owner who has been called to it hears the rest once that is over.
        let was_called = self.decision.health.incident.as_ref().is_some_and(|incident| {
            incident.has_tripped || incident.told.iter().chain(&self.decision.ask).any(Ask::needs_a_person)
        });
        let is_loud = |news: &CeilingNews| matches!(news, CeilingNews::CannotRestart | CeilingNews::MemoryTooLow(_));
        for news in ceilings::news(&inputs).into_iter().filter(|news| !(was_called && is_loud(news))) {
            let is_of_spending = matches!(news, CeilingNews::NearTokens | CeilingNews::NearPlan(_));
            // Word of the hold says more.
            if is_of_spending && inputs.health.ceilings.reached.is_some() {
                self.note_told(&Notice::Ceiling(news));
            } else {
                self.effect(Effect::Tell(Notice::Ceiling(news)));
            }
        }
    }
}
