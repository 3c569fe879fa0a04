//! The incident: when it opens and closes, and what of it is news to the owner.

use super::moves::Step;
use crate::state::health::{Ask, Attempt, Cause, Fate, Incident, Phase, Remedy};
use crate::triage::effects::{Action, Effect, Notice};
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation;

impl Step<'_> {
    /// Until an incident is over, a relapse or a new cause belongs to it.
    pub(super) fn trouble(&mut self, cause: Cause) {
        let Inputs { agent, health, clock, .. } = self.inputs;
        let since = health.out_since.or(health.unseen_since).unwrap_or(clock.now);
        let opened = || Incident::new(&agent.name, cause, since, clock.now);
        self.decision.health.incident.get_or_insert_with(opened).cause = cause;
        self.is_troubled = true;
    }

    pub(super) fn attempt(&mut self, remedy: Remedy) {
        if let Some(incident) = &mut self.decision.health.incident {
            incident.attempt(remedy, self.inputs.clock.now, &self.decision.reason.to_string());
        }
    }

    pub(super) fn note_not_given(&mut self) {
        let last = self.decision.health.incident.as_mut().and_then(|incident| incident.attempts.last_mut());
        // A prompt that follows a restart is no attempt of its own.
        let is_its_own = |last: &&mut Attempt| last.remedy != Remedy::Restart || self.is_troubled;
        if let Some(last) = last.filter(|last| last.result == Fate::Awaited).filter(is_its_own) {
            last.result = Fate::NotGiven;
        }
    }

    pub(super) fn keep_the_incident(&mut self) {
        let inputs @ Inputs { evidence, health, .. } = self.inputs;
        self.decision.health.incident.iter_mut().for_each(|incident| incident.has_tripped |= evidence.tripped);
        self.tell();
        if self.decision.health.is_out() || matches!(self.decision.situation, Situation::Unseen(_)) {
            return;
        }
        let has_moved_on = health.conversations.leaving.is_some() && inputs.has_beaten_since_start();
        if let Some(incident) = self.decision.health.incident.as_ref().filter(|_| self.is_over()) {
            let was_restarted = incident.attempts.iter().any(|attempt| attempt.remedy == Remedy::Restart);
            match incident.told_at {
                _ if incident.has_tripped => self.close(),
                Some(_) => self.effect(Effect::Tell(Notice::AllClear)),
                // Word of the new conversation is word of the restart.
                None if was_restarted && !has_moved_on => self.effect(Effect::Tell(Notice::Restarted)),
                None => self.close(),
            }
        }
        if has_moved_on {
            self.effect(Effect::Tell(Notice::NewConversation));
        }
        if health.is_known_to_be_unheard && inputs.has_ever_shown_life() {
            self.effect(Effect::Tell(Notice::Heard));
        }
    }

    fn is_over(&self) -> bool {
        let inputs = self.inputs;
        let is_in_a_loop = matches!(self.decision.health.phase, Phase::Halted { .. })
            || matches!(self.decision.situation, Situation::Looping(_));
        let is_in_doubt = inputs.is_busy() && inputs.silence() >= inputs.agent.timeout;
        let needs_nothing = matches!(self.decision.action, Action::Nothing | Action::Nudge) && !inputs.is_set_aside();
        needs_nothing && !self.is_troubled && !is_in_a_loop && !is_in_doubt
    }

    fn close(&mut self) {
        self.decision.health.incident = None;
    }

    /// The alert or its reminder, if one is due.
    pub(super) fn tell(&mut self) {
        let inputs @ Inputs { evidence, .. } = self.inputs;
        let (Some(ask), Some(incident)) = (&self.decision.ask, &self.decision.health.incident) else { return };
        let is_reminder = incident.told.iter().any(|told| covers(told, ask, &inputs));
        let is_too_soon = is_reminder && self.remind_every.is_none_or(|every| inputs.within(incident.told_at, every));
        // A hold and giving up say what the tripwire's alarm could not.
        let says_more = !is_reminder && matches!(ask, Ask::Wait | Ask::Answer(_) | Ask::Mend(_) | Ask::Resume);
        // Under a mute nothing is marked as told, so a problem that outlasts the mute is still heard of.
        if evidence.orders.muted.is_none() && !is_too_soon && (says_more || !evidence.tripped) {
            let (ask, reason) = (ask.clone(), self.decision.reason.to_string());
            self.effect(Effect::Tell(Notice::Trouble { ask, reason, is_reminder }));
        }
    }

    pub(super) fn note_told(&mut self, notice: &Notice) {
        let health = &mut self.decision.health;
        match notice {
            Notice::Trouble { ask, .. } => {
                health.incident.iter_mut().for_each(|incident| incident.note_told(ask, self.inputs.clock.now));
            }
            Notice::AllClear | Notice::Restarted => self.close(),
            Notice::NewConversation => health.conversations.leaving = None,
            Notice::Unheard | Notice::Heard => health.is_known_to_be_unheard = *notice == Notice::Unheard,
            Notice::Unsure(_) => {}
        }
    }
}

/// Whether somebody who was told the one would do anything else on hearing the other.
fn covers(told: &Ask, ask: &Ask, inputs: &Inputs) -> bool {
    match (told, ask) {
        // A dialog that is half drawn, or just closing, says less of itself than it did.
        (Ask::Answer(old), Ask::Answer(new)) => old.starts_with(new) || inputs.has_a_person_at_the_keyboard(),
        (told, Ask::Look) => told.is_to_look(),
        (told, ask) => told == ask,
    }
}
