//! The same call with the same result, a short cycle of them, or one phrase again and again. Pure.

use std::time::Duration;

use super::inputs::{Inputs, SHORTEST_TURN};
use crate::config::agent::{OnLoop, Policy};
use crate::screen::Shows;
use crate::state::activity::Doing;
use crate::system::clock::Moment;

/// A reply may quote some lines that are all alike, and then it moves on.
const PHRASE_MUST_LAST: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq)]
pub struct Loop {
    /// What it is repeating, in words that hold nothing of the calls' text.
    pub what: String,
    pub since: Moment,
}

pub fn find(inputs: &Inputs) -> Option<Loop> {
    if inputs.agent.on_loop == OnLoop::Ignore || inputs.is_leased() {
        return None;
    }
    let by_word = inputs.evidence.activity.as_ref().and_then(|word| word.circling_since).filter(|_| inputs.is_busy());
    let mut phrases = [inputs.evidence.sign.repeating_since, by_word].into_iter().flatten();
    let of_a_phrase = phrases.find(|&since| inputs.clock.since(since) >= PHRASE_MUST_LAST);
    of_calls(inputs).or(of_a_phrase.map(|since| Loop { what: "one phrase".to_owned(), since }))
}

/// Its last calls are repeats, though they may yet be too few for a loop.
pub fn has_begun(inputs: &Inputs) -> bool {
    let repeats = inputs.evidence.activity.as_ref().is_some_and(|word| word.repeats.has_begun());
    repeats && inputs.agent.on_loop != OnLoop::Ignore && !inputs.is_leased()
}

fn of_calls(inputs: &Inputs) -> Option<Loop> {
    let word = inputs.evidence.activity.as_ref()?;
    let cycle = word.repeats.cycle()?;
    let goes_on = (inputs.is_busy() || word.delegates) && inputs.within(Some(word.at), inputs.agent.timeout);
    let is_a_long_call = cycle.is_polling && inputs.within(Some(cycle.since), inputs.agent.max_busy);
    let what = match cycle.length {
        1 if cycle.tool.is_empty() => "a turn that is sent back for the same reason each time".to_owned(),
        1 => format!("the same {} call with the same result", cycle.tool),
        length => format!("a cycle of {length} tool calls with the same results"),
    };
    (goes_on && !is_a_long_call).then_some(Loop { what, since: cycle.since })
}

pub fn may_interrupt(inputs: &Inputs) -> bool {
    let agent = inputs.agent;
    let is_allowed = agent.on_loop == OnLoop::Wake && agent.policy != Policy::Alert && agent.is_managed();
    let is_in_reach = agent.nudge_command.is_some() || (inputs.shows() != Shows::Unknown && !inputs.is_attended());
    is_allowed && agent.takes_lines() && is_in_reach
}

/// A warning that could not be typed is tried again, for up to `wake_grace`.
pub fn is_owed_its_warning(inputs: &Inputs, warned_at: Moment) -> bool {
    let has_had_it = !inputs.clock.follows(Some(warned_at), inputs.health.lines.prompted_at);
    !has_had_it && inputs.within(Some(warned_at), inputs.agent.wake_grace)
}

/// Whether a turn has ended well since then.
pub fn has_finished_a_turn(inputs: &Inputs, since: Moment) -> bool {
    let by_word = inputs.evidence.activity.as_ref().filter(|word| word.reports_turns).map(|word| {
        let was_a_beat = !inputs.clock.follows(Some(word.at), inputs.last_beat());
        word.state == Doing::Idle && was_a_beat && inputs.clock.is_after(word.at, since)
    });
    let shows_a_reply = inputs.evidence.screen.as_ref().is_some_and(|screen| screen.replied);
    let by_screen = inputs.shows() == Shows::Idle && shows_a_reply && inputs.clock.since(since) >= SHORTEST_TURN;
    by_word == Some(true) || by_screen
}
