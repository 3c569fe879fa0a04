//! What every start passes: the backoff and the restart budget. Pure.

use std::time::Duration;

use super::conversation;
use super::inputs::Inputs;
use crate::config::minutes;
use crate::state::health::{Budget, Cause, Phase};
use crate::text::counted;
use crate::text::duration::show;

const LONGEST_BACKOFF: Duration = minutes(10);

#[derive(Clone, Debug, PartialEq)]
pub enum Permit {
    /// The very first start, the first after a reboot, and those asked for spend nothing.
    Free,
    Spent,
    OneNewTry,
    Wait(String),
    GiveUp(String),
}

pub fn permit(inputs: &Inputs, cause: Cause) -> Permit {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let is_first_of_this_boot = health.started.is_none_or(|started| started.boot != clock.now.boot);
    let is_asked_for =
        matches!(cause, Cause::Request | Cause::Rotation) || evidence.orders.restart.is_some() && cause == Cause::Death;
    let is_a_first_start =
        cause == Cause::Death && (is_first_of_this_boot || conversation::had_nothing_to_resume(inputs));
    if is_asked_for || is_a_first_start || evidence.obstacle.is_some() || conversation::settles_a_trial(inputs, cause) {
        return Permit::Free;
    }
    if let Phase::GivenUp { at } = health.phase {
        let waited = clock.since(clock.latest([Some(at), health.started]).unwrap_or(at));
        return match agent.retry_after.checked_sub(waited).filter(|left| !left.is_zero()) {
            Some(left) => Permit::GiveUp(format!("gave up, and will try once more in {}", show(left))),
            None => Permit::OneNewTry,
        };
    }
    let in_window = in_window(inputs, &health.budget);
    if in_window as u32 >= agent.max_restarts {
        return Permit::GiveUp(format!(
            "{} in {} did not help",
            counted(in_window, "restart"),
            show(agent.restart_window)
        ));
    }
    let spent = health.budget.failures_in_a_row.max(in_window as u32);
    if spent >= agent.max_restarts {
        return Permit::GiveUp(format!("{} in a row brought no beat", counted(spent as usize, "restart")));
    }
    let waited = health.budget.restarts.last().map_or(Duration::MAX, |&last| clock.since(last));
    match spent.checked_sub(1).map(|doublings| doubled(agent.backoff, doublings, LONGEST_BACKOFF)) {
        Some(backoff) if waited < backoff => Permit::Wait(format!("the next restart is in {}", show(backoff - waited))),
        _ => Permit::Spent,
    }
}

pub fn in_window(inputs: &Inputs, budget: &Budget) -> usize {
    budget.restarts.iter().filter(|&&restart| inputs.within(Some(restart), inputs.agent.restart_window)).count()
}

pub fn spend(inputs: &Inputs, budget: &mut Budget) {
    budget.restarts.retain(|&restart| inputs.within(Some(restart), inputs.agent.restart_window));
    budget.restarts.push(inputs.clock.now);
    budget.failures_in_a_row += 1;
}

/// A `base` above the cap is kept: the user asked for it.
pub fn doubled(base: Duration, times: u32, cap: Duration) -> Duration {
    base.saturating_mul(1 << times.min(20)).min(cap.max(base))
}
