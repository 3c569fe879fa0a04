//! Bringing an agent's history up to a new look, before anything is decided. Pure.

use std::time::Duration;

use super::holds;
use super::observation::{Facts, Inbox};
use crate::runner::Presence;
use crate::screen::Shows;
use crate::state::health::{Health, OwedPrompt};

/// An agent needs a moment to show that it has taken a prompt.
const SHORTEST_TURN: Duration = Duration::from_secs(2);

pub fn remember(facts: &Facts) -> Health {
    let Facts { agent, seen, history, clock } = *facts;
    let (mut next, now) = (history.clone(), clock.now);
    if matches!(seen.presence, Presence::CouldNotLook(_)) {
        next.blind_since.get_or_insert(now);
        return next;
    }
    next.blind_since = None;
    next.outage = history.outage.or(seen.flagged);
    let running = seen.presence.may_be_running();
    if running && facts.proof().is_none() {
        next.first_seen.get_or_insert(now);
    }
    if finished_our_turn(facts) {
        next.turn_seen = Some(now);
    }
    let proof = clock.latest([seen.beat, next.turn_seen]);
    let beat_after = |moment| clock.follows(proof, clock.latest([moment, seen.started]));
    if beat_after(None) {
        next.failures_in_a_row = 0;
        // A beat is all that these prompts are for, except that a plain agent is owed its instructions.
        let is_moot = |owed: &mut OwedPrompt| match owed {
            OwedPrompt::Handoff(_) => false,
            OwedPrompt::Check => beat_after(history.hold_lifted),
            OwedPrompt::Recovery => agent.profile.is_some() || !facts.within(seen.started, agent.timeout),
        };
        next.owed_prompt.take_if(is_moot);
    }
    next.woken.take_if(|&mut woken| clock.follows(clock.latest([proof, seen.sign, seen.started]), Some(woken)));
    next.gave_up.take_if(|&mut gave_up| running && beat_after(Some(gave_up)));
    if next.gave_up.take_if(|&mut gave_up| clock.follows(seen.control.resumed, Some(gave_up))).is_some() {
        (next.restarts, next.failures_in_a_row) = (Vec::new(), 0);
        // Giving up anew is news again, and an all-clear is still owed.
        next.told.iter_mut().filter(|told| told.about == "gave_up").for_each(|told| told.about = "resumed".to_owned());
    }
    next.hold = holds::updated(facts).filter(|_| running);
    if history.hold.is_some() && next.hold.is_none() && running {
        next.hold_lifted = Some(now);
        if next.outage.is_some() && !beat_after(next.outage) && !facts.is_busy() && agent.takes_lines() {
            next.owed_prompt.get_or_insert(OwedPrompt::Check);
        }
    }
    match seen.inbox {
        Inbox::NotRead => {}
        Inbox::Empty => (next.work_since, next.announced_work) = (None, None),
        Inbox::Work(_) => next.work_since = history.work_since.or(Some(now)).filter(|_| facts.has_work()),
    }
    next.seen_gone &= !running;
    let is_blocked = next.hold.is_some() || holds::block(facts).is_some();
    let still_fresh = facts.within(proof, agent.timeout) || facts.long_task().is_some();
    if running
        && !is_blocked
        && still_fresh
        && seen.control.stopped.is_none()
        && beat_after(clock.latest([next.outage, seen.flagged]))
    {
        next.outage = None;
    }
    next
}

/// Where no hook reports a turn's end, the screen does: our prompt, then a reply and a resting prompt.
fn finished_our_turn(facts: &Facts) -> bool {
    let Facts { seen, history, clock, .. } = *facts;
    let replied = facts.shows() == Shows::Idle && seen.screen.as_ref().is_some_and(|reading| reading.replied);
    let awaited = clock.follows(history.prompted, clock.latest([facts.proof(), seen.started]));
    replied && awaited && !facts.hooks_report_turns() && !facts.within(history.prompted, SHORTEST_TURN)
}
