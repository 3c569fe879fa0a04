//! The moves that a judge may overrule.

use super::moves::Step;
use crate::triage::alerts::Problem;
use crate::triage::cause::Cause;
use crate::triage::effects::Action;
use crate::triage::inputs::{Inputs, Task};
use crate::triage::loops::Loop;

impl Step<'_> {
    fn verdict(&mut self) -> Option<Action> {
        let verdict = self.advice.verdict?;
        self.adding(&format!("the judge says {}: {}", verdict.action.name(), verdict.reason));
        Some(verdict.action)
    }

    /// A silent call may be work, so only a judge can have it ended early. One is asked once per `timeout`.
    pub fn wait_for_the_call(&mut self, by_table: impl FnOnce(&mut Self)) {
        let inputs @ Inputs { agent, health, clock, .. } = self.inputs;
        self.effects.excuses = true;
        let is_a_call = inputs.long_task().is_some_and(|task| task != Task::Lease);
        if agent.judge.is_none() || !agent.is_managed() || !is_a_call || inputs.silence() < agent.timeout {
            return by_table(self);
        }
        if inputs.within(health.judge_deferred_at, agent.timeout) {
            return if health.alerts_sent.is_empty() { self.leave() } else { by_table(self) };
        }
        (self.effects.asks_judge, self.next.judge_deferred_at) = (true, Some(clock.now));
        match self.verdict() {
            None => by_table(self),
            Some(Action::Wake) => self.wake(),
            Some(Action::Restart) => self.start(Cause::Silence),
            Some(Action::Alert) => self.alert(Problem::Doubt),
            Some(_) => self.leave(),
        }
    }

    /// What looks like a loop may be meant, and a judge can say so, for up to `max_busy`.
    pub fn unless_excused(&mut self, found: &Loop, by_table: impl FnOnce(&mut Self)) {
        let inputs @ Inputs { agent, health, clock, .. } = self.inputs;
        let may_be_excused = inputs.within(Some(found.since), agent.max_busy);
        if may_be_excused && inputs.within(health.judge_deferred_at, agent.stale_after) {
            return self.adding("the judge said to wait").leave();
        }
        self.effects.asks_judge = may_be_excused;
        match self.verdict() {
            None | Some(Action::Wake) => by_table(self),
            Some(Action::Restart) => self.start(Cause::Silence),
            Some(lesser) => {
                self.next.judge_deferred_at = Some(clock.now);
                if lesser == Action::Alert {
                    self.report_loop();
                }
            }
        }
    }

    /// The judge's verdict replaces the table's action, and passes the same budget.
    pub fn unless_judged(&mut self, by_table: Action) {
        match self.verdict().unwrap_or(by_table) {
            Action::Wake => self.wake(),
            Action::Restart => self.start(Cause::Silence),
            lesser => {
                self.next.judge_deferred_at = Some(self.inputs.clock.now);
                self.go_out();
                match lesser {
                    Action::Nudge => self.nudge(),
                    Action::Alert => self.refer(),
                    _ => {}
                }
            }
        }
        // Past `max_busy` its word could change nothing that matters.
        let acts = matches!(self.effects.action, Action::Wake | Action::Restart);
        self.effects.asks_judge = acts && self.inputs.silence() < self.inputs.agent.max_busy;
    }
}
