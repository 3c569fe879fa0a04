//! What senders see: the flag, and a reply for those whom the gate let through just before it went up.

use super::moves::Step;
use crate::state::health::Cause;
use crate::triage::effects::Effect;
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation;
use crate::triage::{deafness, senders};

impl Step<'_> {
    /// A frozen agent is restarted only after `timeout`, which is too long for a sender to hear nothing.
    pub(super) fn go_out_if_deaf(&mut self) {
        let may_be_asked = !self.inputs.is_set_aside() && self.inputs.evidence.presence.may_be_running();
        if may_be_asked
            && !self.decision.health.is_in_a_loop()
            && !self.is_troubled
            && !self.decision.health.is_out()
            && senders::go_unheard(&self.inputs)
        {
            self.because("a message waits, and it does not answer the probe").leave_to_others(Cause::Deaf);
        }
    }

    pub(super) fn set_the_flag(&mut self) {
        let inputs @ Inputs { evidence, health, .. } = self.inputs;
        let is_back = !self.decision.health.is_out() && !matches!(self.decision.situation, Situation::Unseen(_));
        if self.raises_the_flag && !evidence.is_flagged {
            self.effect(Effect::RaiseFlag(self.decision.reason.ours.clone()));
        } else if is_back && evidence.flagged.is_some() {
            self.effect(Effect::LowerFlag(match inputs.has_beaten_after(evidence.flagged) {
                true => "a fresh beat",
                false if inputs.only_answers_at_its_url() => "its health_url answers",
                false if deafness::has_passed(&inputs) => "it hears again",
                false if inputs.is_unheard() => "it has stayed up",
                false if inputs.was_interrupted_by_its_owner() => "its owner has taken over",
                false if health.was_only_deaf() => "it answers the probe",
                false => "its dialog was answered",
            }));
        }
    }

    pub(super) fn see_to_its_senders(&mut self) {
        let inputs @ Inputs { evidence, .. } = self.inputs;
        let waiting: Vec<_> = evidence.calls.iter().copied().filter(|&at| senders::waits(&inputs, at)).collect();
        let goes_out = self.raises_the_flag && !evidence.is_flagged;
        let has_senders = !waiting.is_empty() || !evidence.links.senders.is_empty();
        if goes_out || (self.decision.health.is_out() && has_senders) {
            self.effect(Effect::AnswerSenders(waiting));
        } else if waiting.is_empty() && !evidence.calls.is_empty() {
            self.effect(Effect::ForgetCalls);
        }
    }
}
