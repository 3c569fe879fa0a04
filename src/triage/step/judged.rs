//! The moves that a judge may overrule.

use super::moves::Step;
use crate::state::health::{Ask, Cause, Health};
use crate::triage::effects::{Action, Effect};
use crate::triage::inputs::{Inputs, Task};
use crate::triage::loops::Loop;

impl Step<'_> {
    /// What the judge says, once it has been asked.
    fn verdict(&mut self) -> Option<Action> {
        self.wants_a_verdict = self.inputs.agent.judge.is_some();
        let (action, words) = match self.verdict? {
            Ok(verdict) => {
                (Some(verdict.action), format!("the judge says {}: {}", verdict.action.name(), verdict.reason))
            }
            Err(cause) => (None, format!("the judge failed: {cause}")),
        };
        self.decision.reason.judges = Some(words);
        action
    }

    pub(super) fn hear_the_judge(&mut self, stored: &Health) {
        let has_deferred = self.decision.health.judge_deferred_at != stored.judge_deferred_at;
        match self.verdict {
            None if self.wants_a_verdict => self.effect(Effect::AskJudge(self.decision.action)),
            Some(Ok(_)) if has_deferred && !self.decision.action.starts() => {
                self.effect(Effect::Log("judge", self.decision.reason.to_string()));
            }
            _ => {}
        }
    }

    /// A silent call may be work, so only a judge can have it ended early. One is asked once per `timeout`.
    pub fn wait_for_the_call(&mut self, by_table: impl FnOnce(&mut Self)) {
        let inputs @ Inputs { agent, health, clock, .. } = self.inputs;
        self.excuse();
        let is_a_call = inputs.long_task().is_some_and(|task| task != Task::Lease);
        if agent.judge.is_none() || !agent.is_managed() || !is_a_call || inputs.silence() < agent.timeout {
            return by_table(self);
        }
        if inputs.within(health.judge_deferred_at, agent.timeout) {
            return if health.has_told() { by_table(self) } else { self.leave() };
        }
        self.decision.health.judge_deferred_at = Some(clock.now);
        match self.verdict() {
            None => by_table(self),
            Some(Action::Wake) => self.wake(),
            Some(Action::Restart) => self.start(Cause::Silence),
            Some(Action::Alert) => self.alert(Cause::Doubt, Ask::Look),
            Some(_) => self.leave(),
        }
    }

    /// What looks like a loop may be meant, and a judge can say so, for up to `max_busy`.
    pub fn unless_excused(&mut self, found: &Loop, by_table: impl FnOnce(&mut Self)) {
        let inputs @ Inputs { agent, health, clock, .. } = self.inputs;
        if !inputs.within(Some(found.since), agent.max_busy) {
            return by_table(self);
        }
        if inputs.within(health.judge_deferred_at, agent.stale_after) {
            return self.adding("the judge said to wait").leave();
        }
        match self.verdict() {
            None | Some(Action::Wake) => by_table(self),
            Some(Action::Restart) => self.start(Cause::Silence),
            Some(lesser) => {
                self.decision.health.judge_deferred_at = Some(clock.now);
                if lesser == Action::Alert {
                    self.report_loop();
                }
            }
        }
    }

    /// The judge's verdict replaces the table's action, and passes the same budget.
    pub fn unless_judged(&mut self, by_table: Action) {
        // Past `max_busy` its word could change nothing that matters.
        let has_a_say = self.inputs.silence() < self.inputs.agent.max_busy;
        match has_a_say.then(|| self.verdict()).flatten().unwrap_or(by_table) {
            Action::Wake => self.wake(),
            Action::Restart => self.start(Cause::Silence),
            lesser => {
                self.decision.health.judge_deferred_at = Some(self.inputs.clock.now);
                self.leave_to_others(Cause::Silence);
                match lesser {
                    Action::Nudge => self.nudge(),
                    Action::Alert => self.refer(Cause::Silence),
                    _ => {}
                }
            }
        }
        self.wants_a_verdict &= matches!(self.decision.action, Action::Wake | Action::Restart);
    }
}
