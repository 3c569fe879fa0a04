//! The move that starts or restarts an agent, through the backoff and the budget.

use super::moves::Step;
use crate::state::health::{Health, Outage, OwedPrompt, Phase};
use crate::triage::alerts::{self, Problem};
use crate::triage::budget::{self, Permit};
use crate::triage::cause::Cause;
use crate::triage::conversation;
use crate::triage::effects::{Action, Effects};
use crate::triage::inputs::Inputs;

impl Step<'_> {
    pub fn start(&mut self, cause: Cause) {
        let inputs = self.inputs;
        if cause == Cause::Death && alerts::could_not_run(&inputs) {
            self.tell(Problem::CannotRun);
        }
        if !inputs.agent.is_managed() {
            return if cause == Cause::Request { self.alert(Problem::Down) } else { self.refer() };
        }
        match budget::permit(&inputs, cause) {
            Permit::Free | Permit::Spent => self.launch(cause),
            Permit::OneNewTry => {
                self.adding("one new try").launch(cause);
                // If this one brings no beat, it is given up on again at once.
                self.next.budget.failures_in_a_row = self.next.budget.failures_in_a_row.max(inputs.agent.max_restarts);
            }
            Permit::Wait(why) => {
                // A hold remembers that its retry has failed.
                if cause != Cause::Refusal {
                    self.next.phase = Phase::BackingOff { outage: self.outage() };
                }
                self.adding(&why).effects.action = Action::Wait;
            }
            Permit::GiveUp(why) => {
                let at = if let Phase::GivenUp { at, .. } = self.next.phase { at } else { inputs.clock.now };
                self.next.phase = Phase::GivenUp { outage: self.outage(), at };
                self.adding(&why).effects.action = Action::GiveUp;
                self.tell(Problem::GaveUp);
            }
        }
    }

    fn launch(&mut self, cause: Cause) {
        let inputs @ Inputs { agent, evidence, health, clock } = self.inputs;
        self.effects.action = if cause == Cause::Death { Action::Start } else { Action::Restart };
        if cause == Cause::Silence && inputs.is_unrecognised() {
            self.tell(Problem::RestartedUnrecognised);
        }
        let (is_new, is_free) = (is_new(&inputs, cause), budget::permit(&inputs, cause) == Permit::Free);
        self.effects.start = conversation::choose(&inputs, cause, &mut self.next.conversations);
        // An agent that rests until spoken to could clear a flag only by a prompt that nobody needs.
        let is_quiet = cause == Cause::Death && is_new && agent.takes_lines() && agent.idle_ok;
        let mut outage = if is_quiet { self.next.phase.outage().cloned() } else { Some(self.outage()) };
        let next = &mut self.next;
        if !is_new && (health.started.is_some() || cause != Cause::Death) {
            next.budget.total_restarts += 1;
            let reason = evidence.orders.restart.is_none().then(|| self.effects.reason.clone());
            outage.iter_mut().for_each(|outage| outage.restarted_for.clone_from(&reason));
        }
        if !is_free {
            budget::spend(&inputs, &mut next.budget);
        }
        let handoff = evidence.orders.restart.as_ref().and_then(|request| request.handoff.clone());
        let undelivered = next.lines.owed.clone().filter(|owed| matches!(owed, OwedPrompt::Handoff(_)));
        let owed = handoff.map(OwedPrompt::Handoff).or(undelivered).or(outage.as_ref().map(|_| OwedPrompt::Recovery));
        (next.lines.owed, next.lines.announced_work) = (owed.filter(|_| agent.takes_lines()), None);
        (next.started, next.judge_deferred_at) = (Some(clock.now), None);
        next.phase = outage.map_or(Phase::Well, |outage| Phase::Recovering { outage });
    }
}

/// Its very first start, or the fresh one after a first start that had no conversation to resume.
fn is_new(inputs: &Inputs, cause: Cause) -> bool {
    let Inputs { evidence, health, .. } = *inputs;
    let has_worked = inputs.last_beat().is_some() || evidence.sign.at.is_some() || inputs.reports_turns();
    let is_first = health.started.is_none() && health.first_seen.is_none() && !evidence.ever_hooked;
    let is_fallback = cause == Cause::Death && conversation::had_nothing_to_resume(inputs);
    !has_worked && (is_first || is_fallback)
}

/// Notes that the step's start did not come about.
pub fn start_failed(inputs: &Inputs, cause: &str, next: &mut Health, effects: &mut Effects) {
    if next.phase == Phase::Well {
        next.phase = Phase::Recovering { outage: Outage::beginning(inputs.clock.now) };
    }
    effects.alerts.extend(Problem::CannotStart.once(inputs, cause, &mut next.alerts_sent, None));
}
