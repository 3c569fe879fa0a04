//! Those who have written to an agent and have had no answer yet. Pure.

use std::time::Duration;

use super::inputs::Inputs;
use crate::screen::Shows;
use crate::state::activity::Doing;
use crate::system::clock::Moment;

/// A live agent has shown by then that it has a message.
const REACTION: Duration = Duration::from_secs(5);
/// It must ignore the probe for this long before a sender is told that it is out. That restarts nothing.
const DEAFNESS: Duration = Duration::from_secs(20);
/// After this, a call hurries nothing any more.
const HURRY: Duration = Duration::from_secs(180);

/// Whether whoever wrote at that time may still be waiting. By the end of a wake, a hang has put the flag up.
pub fn waits(inputs: &Inputs, called_at: Moment) -> bool {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let finished = match evidence.activity.as_ref().filter(|word| word.reports_turns) {
        Some(word) => Some(word.at).filter(|_| word.state == Doing::Idle),
        None => inputs.last_beat(),
    };
    let is_at_rest = inputs.shows() == Shows::Idle && !inputs.is_busy() && inputs.doing() != Some(Doing::Failed);
    let rested = evidence.sign.answered_at.filter(|_| is_at_rest && !inputs.ignores_the_probe());
    let is_served = clock.follows(clock.latest([finished, rested]), Some(called_at));
    !is_served && inputs.within(Some(called_at), agent.timeout + agent.wake_grace)
}

/// The first call in that time to which the agent has not responded in any way.
fn unnoticed_call(inputs: &Inputs, within: Duration) -> Option<Moment> {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    // Some programs never redraw.
    let is_known_to_answer =
        agent.profile.as_ref().is_some_and(|it| it.is_built_in()) || evidence.sign.answered_at.is_some();
    let word = evidence.activity.as_ref().map(|word| word.at);
    let is_unnoticed = |&at: &Moment| {
        let responded = clock.latest([inputs.last_life(), word, evidence.sign.answered_at]);
        is_known_to_answer && inputs.within(Some(at), within) && clock.follows(Some(at), responded)
    };
    evidence.calls.iter().copied().filter(is_unnoticed).max_by_key(|&at| clock.since(at))
}

pub fn call_for_a_probe(inputs: &Inputs) -> bool {
    unnoticed_call(inputs, HURRY).is_some_and(|at| !inputs.within(Some(at), REACTION))
}

pub fn go_unheard(inputs: &Inputs) -> bool {
    let is_deaf = inputs.evidence.sign.unanswered_since.is_some_and(|since| inputs.clock.since(since) >= DEAFNESS);
    is_deaf && unnoticed_call(inputs, Duration::MAX).is_some() && !inputs.has_an_excuse_for_deafness()
}

/// Whether it will be clear within seconds if the agent has noticed a call.
pub fn need_a_follower(inputs: &Inputs) -> bool {
    let is_undecided = |at| inputs.ignores_the_probe() || inputs.within(Some(at), REACTION * 2);
    !inputs.health.is_out() && unnoticed_call(inputs, HURRY).is_some_and(is_undecided)
}
