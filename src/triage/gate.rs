//! What every start passes: the policy, the backoff and the budget. Pure.

use std::time::Duration;

use super::decide::{Action, Decision, Row};
use super::observation::Facts;
use crate::config::minutes;
use crate::text::counted;
use crate::text::duration::show;

const LONGEST_BACKOFF: Duration = minutes(10);

pub fn permit(facts: &Facts, wanted: Decision) -> Decision {
    let Facts { agent, history, clock, .. } = *facts;
    if !agent.is_managed() && (wanted.action.starts() || wanted.action == Action::Wake) {
        return Decision { action: Action::Alert, ..wanted };
    }
    if !wanted.action.starts() || is_free(facts, wanted.row) {
        return wanted;
    }
    let instead =
        |action, why: String| Decision { row: wanted.row, action, reason: format!("{}; {why}", wanted.reason) };
    if let Some(gave_up) = clock.latest([history.gave_up, history.started]).filter(|_| history.gave_up.is_some()) {
        return match agent.retry_after.checked_sub(clock.since(gave_up)).filter(|left| !left.is_zero()) {
            Some(left) => instead(Action::GiveUp, format!("gave up, and will try once more in {}", show(left))),
            None => instead(wanted.action, "one new try".to_owned()),
        };
    }
    let in_window = history.restarts.iter().filter(|&&restart| clock.since(restart) < agent.restart_window).count();
    let spent = history.failures_in_a_row.max(in_window as u32);
    if in_window as u32 >= agent.max_restarts {
        return instead(
            Action::GiveUp,
            format!("{} in {} did not help", counted(in_window, "restart"), show(agent.restart_window)),
        );
    }
    if spent >= agent.max_restarts {
        return instead(Action::GiveUp, format!("{} in a row brought no beat", counted(spent as usize, "restart")));
    }
    let waited = history.restarts.last().map_or(Duration::MAX, |&last| clock.since(last));
    match spent.checked_sub(1).map(|doublings| doubled(agent.backoff, doublings, LONGEST_BACKOFF)) {
        Some(backoff) if waited < backoff => {
            instead(Action::Wait, format!("the next restart is in {}", show(backoff - waited)))
        }
        _ => wanted,
    }
}

/// The very first start, the first after a reboot, and those asked for spend nothing.
pub fn is_free(facts: &Facts, row: Row) -> bool {
    let first_of_this_boot = facts.history.started.is_none_or(|started| started.boot != facts.clock.now.boot);
    match row {
        Row::Gone => first_of_this_boot || facts.seen.control.restart.is_some(),
        other => other == Row::Requested,
    }
}

/// A `base` above the cap is kept: the user asked for it.
pub fn doubled(base: Duration, times: u32, cap: Duration) -> Duration {
    base.saturating_mul(1 << times.min(20)).min(cap.max(base))
}
