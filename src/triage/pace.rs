//! Whether an agent's next step should wait for the timer. Pure.

use std::time::Duration;

use super::ceilings::spending;
use super::effects::{Action, Outcome};
use super::inputs::Inputs;
use super::senders;
use super::step::Decision;
use crate::runner::Told;
use crate::state::activity::Doing;
use crate::state::health::Phase;

/// An agent says that its turn is over, or that it asks, a moment before its screen shows that.
const SCREEN_LAG: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Timer,
    Follower,
    Other,
}

pub fn needs_a_follower(role: Role, inputs: &Inputs, decision: &Decision, has_lines: impl FnOnce() -> bool) -> bool {
    let line_failed =
        decision.done.iter().any(|(_, outcome)| matches!(outcome, Outcome::Said(Told::NotNow(_) | Told::Failed(_), _)));
    let is_moving = match inputs.health.phase {
        // Only a prompt on its screen tells when it is ready for a line. One that fails is tried again at a tick.
        Phase::Recovering => inputs.agent.nudge_command.is_none() && !line_failed,
        Phase::BackingOff | Phase::Waking { .. } => true,
        _ => false,
    };
    let is_in_a_turn = matches!(inputs.doing(), Some(Doing::Busy | Doing::Tool | Doing::Blocked));
    match role {
        _ if (inputs.is_busy() || inputs.silence() < SCREEN_LAG) && spending::needs_watching(inputs) => true,
        _ if is_about_to_hold(inputs) || senders::need_a_follower(inputs) => true,
        Role::Follower => {
            let awaits_its_rest = inputs.health.ceilings.over_memory_since.is_some();
            is_moving || (inputs.silence() < SCREEN_LAG && !is_in_a_turn && (awaits_its_rest || has_lines()))
        }
        // Not on every tick, or an agent that never beats would have one for ever.
        _ => is_moving && decision.action != Action::Nothing,
    }
}

fn is_about_to_hold(inputs: &Inputs) -> bool {
    let asked_at = inputs.evidence.activity.as_ref().filter(|word| word.state == Doing::Blocked).map(|word| word.at);
    inputs.health.hold().map_or(inputs.within(asked_at, SCREEN_LAG), |hold| !hold.reported)
}
