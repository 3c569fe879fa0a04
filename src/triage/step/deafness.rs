//! The moves for an agent that runs, and hears nothing.

use super::moves::Step;
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, Deafness};
use crate::triage::situation::Situation;
use crate::triage::{deafness, holds};

impl Step<'_> {
    pub(super) fn restart_for_its_deafness(&mut self, kind: Deafness) {
        match deafness::waits_for_a_tick(&self.inputs, kind) {
            true => self.go_out(Cause::Deafness(kind)),
            false => self.start(Cause::Deafness(kind)),
        }
    }

    /// While it cannot be restarted, as in a turn, its senders get no answer all the same.
    pub(super) fn go_out_if_a_link_is_broken(&mut self) {
        let inputs = self.inputs;
        let has_hung = matches!(self.decision.situation, Situation::Stalled | Situation::Frozen);
        if self.is_troubled || has_hung || inputs.is_set_aside() || self.decision.health.is_in_a_loop() {
            return;
        }
        if let Some(why) = deafness::offline(&inputs) {
            self.because(why).go_out(Cause::Blocked(Block::Offline));
            // What its owner was called for may yet stand.
            let was_called =
                inputs.health.incident.as_ref().and_then(|it| it.told.last()).is_some_and(Ask::needs_a_person);
            self.decision.ask = holds::ask(&inputs, Block::Offline).filter(|_| !was_called);
        } else if let Some(((kind, fault), words)) = deafness::find(&inputs).zip(deafness::in_words(&inputs)) {
            self.because(&words).adding("it is not at rest").go_out(Cause::Deafness(kind));
            if !inputs.within(fault.confirmed_at, inputs.agent.timeout) || !inputs.agent.is_managed() {
                self.decision.ask = Some(Ask::Look);
            }
        }
    }
}
