//! The move that starts or restarts an agent, through the backoff and the budget.

use super::moves::Step;
use crate::runner::{Gone, Presence, Start};
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, OwedPrompt, Phase, Remedy};
use crate::system::exit::Exit;
use crate::triage::budget::{self, Permit};
use crate::triage::effects::{Action, Effect, Launch};
use crate::triage::inputs::Inputs;
use crate::triage::{conversation, restoring, rotation};

impl Step<'_> {
    pub fn start(&mut self, cause: Cause) {
        let inputs @ Inputs { evidence, health, .. } = self.inputs;
        let has_failed = health.incident.as_ref().is_some_and(|incident| incident.cause == Cause::CannotStart);
        let is_in_vain = has_failed || inputs.has_refused_its_config();
        if let Some(obstacle) = evidence.obstacle.as_ref().filter(|_| is_in_vain && evidence.orders.restart.is_none()) {
            self.because(obstacle).go_out(Cause::CannotStart);
            self.enter(Phase::Referred);
            (self.decision.action, self.decision.ask) = (Action::Wait, Some(Ask::MendItsCommand));
            return;
        }
        if cause == Cause::Death && could_not_run(&inputs) {
            self.decision.ask = Some(Ask::MendItsCommand);
            self.trouble(cause);
        }
        if !inputs.agent.is_managed() {
            return if cause == Cause::Request { self.alert(cause, Ask::Look) } else { self.refer(cause) };
        }
        match budget::permit(&inputs, cause) {
            permit @ (Permit::Free | Permit::Spent) => self.make_way(cause, permit),
            Permit::OneNewTry => self.adding("one new try").make_way(cause, Permit::OneNewTry),
            Permit::Wait(why) => {
                self.go_out(cause);
                // A hold remembers that its retry has failed.
                if cause != Cause::Blocked(Block::Refused) {
                    self.enter(Phase::BackingOff);
                }
                self.adding(&why).decision.action = Action::Wait;
            }
            Permit::GiveUp(why) => {
                let at = if let Phase::GivenUp { at } = inputs.health.phase { at } else { inputs.clock.now };
                self.go_out(cause);
                self.enter(Phase::GivenUp { at });
                self.adding(&why).alert(cause, Ask::Resume);
                self.decision.action = Action::GiveUp;
            }
        }
    }

    /// The start is counted only once the old run is over, whose last words must not pass for the new one's first.
    fn make_way(&mut self, cause: Cause, permit: Permit) {
        let inputs @ Inputs { agent, .. } = self.inputs;
        // An agent that rests until spoken to could clear a flag only by a prompt that nobody needs.
        if !(cause == Cause::Death && is_new(&inputs, cause) && agent.takes_lines() && agent.idle_ok) {
            self.go_out(cause);
        }
        if cause == Cause::Silence && inputs.is_unrecognised() {
            self.decision.ask = Some(Ask::Look);
        }
        if cause == Cause::Silence {
            self.tell_if_a_cure_has_failed(Remedy::Restart);
        }
        let launch = Launch { cause, permit, reason: self.decision.reason.clone() };
        self.decision.action = launch.action();
        self.effect(Effect::Stop(launch));
    }

    /// `failure` is why the old run could not be ended.
    pub(super) fn launch(&mut self, launch: &Launch, failure: Option<&str>) {
        let inputs @ Inputs { agent, evidence, health, clock } = self.inputs;
        let (cause, request) = (launch.cause, evidence.orders.restart.as_ref());
        self.decision.reason = launch.reason.clone();
        if !is_new(&inputs, cause) && (evidence.started.is_some() || cause != Cause::Death) {
            self.decision.health.budget.total_restarts += 1;
            if request.is_none() {
                self.attempt(Remedy::Restart);
            }
        }
        let next = &mut self.decision.health;
        let start = conversation::choose(&inputs, cause, &mut next.conversations);
        restoring::prepare(&inputs, &start, &next.conversations, &mut next.kept);
        if launch.permit != Permit::Free {
            budget::spend(&inputs, &mut next.budget);
        }
        if launch.permit == Permit::OneNewTry {
            // If this one brings no beat, it is given up on again at once.
            next.budget.failures_in_a_row = next.budget.failures_in_a_row.max(agent.max_restarts);
        }
        let note = rotation::note(&inputs).filter(|_| cause == Cause::Rotation).map(|note| agent.handoff_prompt(&note));
        let is_unread = start == Start::Fresh || health.conversations.is_in_a_control();
        let undelivered = match next.lines.owed.take() {
            Some(OwedPrompt::Handoff(text)) => Some(text),
            _ => next.lines.handoff.take().filter(|_| is_unread || !agent.takes_lines()),
        };
        next.lines.handoff = request.and_then(|request| request.handoff.clone()).or(note).or(undelivered);
        let owed =
            next.lines.handoff.clone().map(OwedPrompt::Handoff).or(next.is_out().then_some(OwedPrompt::Recovery));
        (next.lines.owed, next.lines.announced_work) = (owed.filter(|_| agent.takes_lines()), None);
        next.lines.dialogs_answered.clear();
        next.ceilings.was_restarted_for_memory = cause == Cause::Memory;
        (next.started, next.judge_deferred_at) = (Some(clock.now), None);
        next.phase = if next.is_out() { Phase::Recovering } else { Phase::Well };
        self.decision.effects.extend(request.map(|_| Effect::ForgetRequest));
        match failure {
            Some(failure) => self.fail_to_start(failure),
            None => self.effect(Effect::Start(launch.clone(), start)),
        }
    }

    pub(super) fn fail_to_start(&mut self, failure: &str) {
        self.because(failure).go_out(Cause::CannotStart);
        self.enter(Phase::Recovering);
        self.note_not_given();
        self.decision.ask = Some(Ask::MendItsCommand);
        self.set_the_flag();
        self.tell();
    }
}

/// Its very first start, or the fresh one after a first start that had no conversation to resume.
fn is_new(inputs: &Inputs, cause: Cause) -> bool {
    let Inputs { evidence, health, .. } = *inputs;
    let has_worked = inputs.last_beat().is_some() || evidence.sign.at.is_some() || inputs.reports_turns();
    let is_first = evidence.started.is_none() && health.first_seen.is_none() && !evidence.ever_hooked;
    let is_fallback = cause == Cause::Death && conversation::had_nothing_to_resume(inputs);
    !has_worked && (is_first || is_fallback)
}

fn could_not_run(inputs: &Inputs) -> bool {
    let says_the_shell =
        matches!(inputs.evidence.presence, Presence::Gone(Gone { exit: Some(Exit::Code(126 | 127)), .. }));
    says_the_shell && !inputs.has_beaten_since_start()
}
