//! The incident: when it opens and closes, and what of it is news to the owner.

use super::Decision;
use super::moves::Step;
use crate::state::activity::Block;
use crate::state::health::{Ask, Attempt, Cause, Fate, Incident, OwedPrompt, Phase, Remedy};
use crate::system::clock::Moment;
use crate::text::duration::show;
use crate::triage::effects::{Action, Effect, Notice};
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation;
use crate::triage::{holds, loops, standing};

impl Step<'_> {
    /// Until an incident is over, a relapse or a new cause belongs to it.
    pub(super) fn trouble(&mut self, cause: Cause) {
        let Inputs { agent, evidence, health, clock } = self.inputs;
        let mut incident = self.decision.health.incident.take().unwrap_or_else(|| {
            let opened = Incident::new(&agent.name, cause, self.when_it_began(cause), clock.now);
            // The tripwire may have been first.
            let alarm = evidence.alarm.clone().filter(|id| !health.past_incidents.contains(id));
            Incident { id: alarm.unwrap_or(opened.id), ..opened }
        });
        incident.relapse(cause);
        (self.decision.health.incident, self.is_troubled) = (Some(incident), true);
    }

    fn when_it_began(&self, cause: Cause) -> Moment {
        let inputs @ Inputs { evidence, health, clock, .. } = self.inputs;
        let began = match (cause, &self.decision.situation) {
            (_, Situation::Looping(found)) => Some(found.since),
            (Cause::Silence | Cause::Doubt | Cause::NeverBeaten, _) => {
                let (owed, life) = (evidence.sign.owed.as_ref().map(|owed| owed.since), inputs.last_life());
                if clock.follows(owed, life) { life } else { owed.or(life) }
            }
            (Cause::Blocked(_), _) => evidence.activity.as_ref().filter(|word| word.why.is_some()).map(|word| word.at),
            (Cause::WorkWaits, _) => inputs.waiting_since(),
            (Cause::Unseen, _) => health.unseen_since,
            _ => None,
        };
        began.unwrap_or(clock.now)
    }

    pub(super) fn attempt(&mut self, remedy: Remedy) {
        if let Some(incident) = &mut self.decision.health.incident {
            incident.attempt(remedy, self.inputs.clock.now, &self.decision.reason.to_string());
        }
    }

    /// Restarts in a row are the budget's to tell of.
    pub(super) fn tell_if_a_cure_has_failed(&mut self, next: Remedy) {
        let attempts = self.inputs.health.incident.iter().flat_map(|incident| &incident.attempts);
        let mut given = attempts.filter(|attempt| attempt.result != Fate::NotGiven).map(|attempt| attempt.remedy);
        if given.any(|remedy| remedy == Remedy::Wake || (remedy == Remedy::Restart && next == Remedy::Wake)) {
            self.decision.ask.get_or_insert(Ask::StandBy);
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
        let inputs @ Inputs { health, .. } = self.inputs;
        if inputs.is_set_aside() {
            self.close();
            return self.wind_the_clock();
        }
        if self.decision.health.is_out() && self.decision.health.incident.is_none() {
            self.trouble(Cause::Request);
        }
        // Else the tripwire would end its alarm on a word of the owner's, with no progress.
        let has_tripped = inputs.evidence.alarm.as_ref().is_some_and(|id| !health.past_incidents.contains(id));
        if has_tripped && inputs.is_busy() && self.decision.health.incident.is_none() {
            self.trouble(Cause::Doubt);
        }
        self.follow_its_progress();
        self.wind_the_clock();
        let is_back = !self.decision.health.is_out() && !matches!(self.decision.situation, Situation::Unseen(_));
        let has_moved_on = is_back && health.conversations.leaving.is_some() && inputs.has_beaten_since_start();
        if is_back && self.is_over() {
            self.end()
        } else {
            self.ask_if_it_stands();
            self.tell()
        }
        if has_moved_on {
            self.effect(Effect::Tell(Notice::NewConversation));
        }
        if health.is_known_to_be_unheard && inputs.has_ever_shown_life() {
            self.effect(Effect::Tell(Notice::Heard));
        }
        if inputs.evidence.is_a_daemon && !health.is_known_to_be_a_daemon && inputs.evidence.orders.muted.is_none() {
            self.effect(Effect::Tell(Notice::Daemon));
        }
    }

    fn follow_its_progress(&mut self) {
        let (inputs @ Inputs { agent, evidence, clock, .. }, progress) = (self.inputs, self.progress());
        let is_unseen = matches!(self.decision.situation, Situation::Unseen(_));
        let Some(incident) = &mut self.decision.health.incident else { return };
        incident.has_tripped |= evidence.alarm.as_ref() == Some(&incident.id);
        let known = evidence.sign.owed.as_ref().map(|owed| owed.since);
        let tried = incident.attempts.last().map(|attempt| attempt.at);
        if inputs.ignores_the_probe() || is_unseen {
            incident.moving_since = None;
        } else if !self.is_troubled && clock.follows(progress, clock.latest([known, tried, Some(incident.since)])) {
            incident.moving_since = incident.moving_since.or(progress);
        } else if !inputs.within(known, agent.stale_after) {
            incident.moving_since = None;
        }
    }

    /// Whatever the table made of it, work that is past due needs a person.
    fn ask_if_it_stands(&mut self) {
        let Inputs { health, clock, .. } = self.inputs;
        // A trouble that is found late, as after a pause in the timer, still gets its first cure.
        let is_a_first_cure =
            health.incident.is_none() && (self.decision.action.starts() || self.decision.action == Action::Wake);
        let says_enough = |ask: &Ask| *ask != Ask::StandBy && (ask.needs_a_person() || self.stands_for_a_hold());
        if !self.is_past_due() || is_a_first_cure || self.decision.ask.as_ref().is_some_and(says_enough) {
            return;
        }
        let (known, block) = (self.decision.health.incident.as_ref().map(|it| it.cause), holds::block(&self.inputs));
        self.trouble(known.or(block.map(Cause::Blocked)).unwrap_or(Cause::Silence));
        self.wind_the_clock();
        let ask = match self.decision.situation {
            Situation::Blocked(block) if self.decision.health.hold().is_some() => {
                holds::ask(&self.inputs, block).or(Some(Ask::Mend(block))).filter(Ask::needs_a_person)
            }
            Situation::Unseen(_) => Some(Ask::RunTheDoctor),
            Situation::Working if loops::has_begun(&self.inputs) => {
                self.because("it repeats its last calls");
                Some(Ask::BreakTheLoop)
            }
            Situation::Attended(_) if block == Some(Block::ContextFull) => {
                self.adding(Block::ContextFull.describe());
                None
            }
            _ => None,
        };
        self.decision.ask = ask.or(Some(Ask::Look));
        let stood = self.decision.sign.owed.as_ref().map(|owed| clock.since(owed.since)).unwrap_or_default();
        self.because(&format!("its work has stood still for {}; {}", show(stood), self.decision.reason.ours));
    }

    fn is_over(&self) -> bool {
        let inputs @ Inputs { agent, clock, .. } = self.inputs;
        let Decision { health, situation, action, .. } = &self.decision;
        let Some(incident) = &health.incident else { return false };
        let is_in_doubt = inputs.ignores_the_probe() || (inputs.is_busy() && inputs.silence() >= agent.timeout);
        let keeps_work_waiting = inputs.longest_wait() >= agent.timeout && inputs.is_attended() && !inputs.is_busy();
        let is_barred = inputs.evidence.has_lost_its_folder || holds::block(&inputs).is_some();
        let is_to_go_on = standing::has_a_parked_goal(&inputs) || health.lines.owed == Some(OwedPrompt::CarryOn);
        // While the service was out of reach, no fault of its own could be confirmed.
        let may_be_deaf = incident.cause == Cause::Blocked(Block::Offline)
            && inputs.has_ever_shown_life()
            && health.hearing.own_links().iter().any(|(_, link)| link.fault.is_some());
        let is_unfit = self.is_troubled || is_barred || keeps_work_waiting || is_to_go_on || may_be_deaf;
        if is_unfit || is_in_doubt || matches!(situation, Situation::Looping(_)) {
            return false;
        }
        let has_kept_on = incident
            .moving_since
            .zip(self.progress())
            .is_some_and(|(first, last)| clock.since(first).saturating_sub(clock.since(last)) >= agent.stale_after);
        let is_well = matches!(health.phase, Phase::Well | Phase::Rotating { .. });
        let goes_on = incident.moving_since.is_some() || incident.cause == Cause::Blocked(Block::Dialog);
        let has_shown_enough = is_well && (!inputs.is_busy() || (goes_on && !incident.needs_proof()));
        (has_kept_on || has_shown_enough) && matches!(action, Action::Nothing | Action::Nudge)
    }

    /// One message ends an incident: an all-clear if people were told of it, else word of the restart.
    fn end(&mut self) {
        let Some(incident) = &self.decision.health.incident else { return };
        let was_restarted =
            incident.attempts.iter().any(|attempt| attempt.remedy == Remedy::Restart && !attempt.was_told);
        match incident.told_at.is_some() || incident.may_be_known || incident.has_tripped {
            true => self.effect(Effect::Tell(Notice::AllClear)),
            // Word of the new conversation is word of the restart.
            false if was_restarted && self.decision.health.conversations.leaving.is_none() => {
                self.effect(Effect::Tell(Notice::Restarted))
            }
            false => self.close(),
        }
        // If triage is killed just after the all-clear, a relapse must still be news.
        self.decision.health.incident.iter_mut().for_each(|incident| incident.told.clear());
        self.decision.health.cleared_at = Some(self.inputs.clock.now);
        self.decision.sign.owed.take_if(|_| !self.inputs.is_busy());
        self.decision.sign.owed.iter_mut().for_each(|owed| owed.incident = None);
    }

    fn close(&mut self) {
        self.decision.health.close_the_incident();
    }

    /// The alert or its reminder, if one is due.
    pub(super) fn tell(&mut self) {
        let inputs @ Inputs { evidence, .. } = self.inputs;
        let (Some(ask), Some(incident)) = (&self.decision.ask, &self.decision.health.incident) else { return };
        let is_known = incident.told.iter().any(|told| covers(told, ask, &inputs));
        // Whoever has been called to it will look at it anyway.
        let was_called = incident.told.last().is_some_and(Ask::needs_a_person);
        let is_called_again = was_called && matches!(ask, Ask::Look | Ask::RestoreItsMode);
        let was_just_called = was_called && *ask == Ask::Look && inputs.within(incident.told_at, inputs.patience());
        let is_too_soon = is_known && self.remind_every.is_none_or(|every| inputs.within(incident.told_at, every));
        // Under a mute nothing is marked as told, so a problem that outlasts the mute is still heard of.
        if evidence.orders.muted.is_none() && !is_too_soon && (is_known || !was_just_called) {
            let is_reminder =
                is_known || is_called_again || (*ask == Ask::Look && incident.told.last() == Some(&Ask::StandBy));
            let reason = self.decision.reason.to_string();
            self.effect(Effect::Tell(Notice::Trouble { ask: ask.clone(), reason, is_reminder }));
            self.decision.health.incident.iter_mut().for_each(|incident| incident.may_be_known = true);
        }
    }

    pub(super) fn note_told(&mut self, notice: &Notice) {
        let health = &mut self.decision.health;
        match notice {
            Notice::Trouble { ask, .. } => {
                health.incident.iter_mut().for_each(|incident| incident.note_told(ask, self.inputs.clock.now));
            }
            Notice::AllClear | Notice::Restarted => self.close(),
            Notice::NewConversation => {
                health.conversations.leaving = None;
                health.incident.iter_mut().flat_map(|it| &mut it.attempts).for_each(|attempt| attempt.was_told = true);
            }
            Notice::Unheard | Notice::Heard => health.is_known_to_be_unheard = *notice == Notice::Unheard,
            Notice::Daemon => health.is_known_to_be_a_daemon = true,
            Notice::Ceiling(news) => health.ceilings.told.push((*news, self.inputs.clock.now)),
            Notice::Lost(_) => health.kept.lost = None,
            Notice::Unsure(_) => {}
        }
    }
}

/// Whether somebody who was told the one would do nothing else on hearing the other.
fn covers(told: &Ask, ask: &Ask, inputs: &Inputs) -> bool {
    match (told, ask) {
        // A dialog that is half drawn, or just closing, says less of itself than it did.
        (Ask::Answer(old), Ask::Answer(new)) => old.starts_with(new) || inputs.has_a_person_at_the_keyboard(),
        (_, Ask::StandBy) => true,
        // That its chat is out of reach is not why its work stands.
        (Ask::StandBy, Ask::Wait) if holds::block(inputs).is_none() => true,
        (told, Ask::Look | Ask::BreakTheLoop) if told.is_to_look() => true,
        (told, ask) => told == ask,
    }
}
