//! The moves that a judge may overrule.

use super::Cause;
use super::moves::Step;
use crate::triage::effects::Action;

impl Step<'_> {
    /// The judge's verdict replaces the table's action, and passes the same budget.
    pub fn unless_judged(&mut self, by_table: Action) {
        let verdict = self.advice.verdict.filter(|_| self.inputs.silence() < self.inputs.agent.max_busy);
        if let Some(verdict) = verdict {
            self.adding(&format!("the judge says {}: {}", verdict.action.name(), verdict.reason));
        }
        match verdict.map_or(by_table, |verdict| verdict.action) {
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
