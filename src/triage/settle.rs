//! What the evidence settles by itself, before the situation is read: a wake is answered, a hold begins or
//! lifts, an outage is over. Nothing here calls for an action. Pure.

use super::alerts::GAVE_UP;
use super::evidence::Inbox;
use super::inputs::{Inputs, SHORTEST_TURN};
use super::{conversation, holds, loops, situation};
use crate::runner::Presence;
use crate::screen::Shows;
use crate::state::activity::{Block, Doing};
use crate::state::health::{Health, Outage, OwedPrompt, Phase};

pub fn settle(inputs: &Inputs) -> Health {
    let mut health = inputs.health.clone();
    if matches!(inputs.evidence.presence, Presence::CouldNotLook(_)) {
        health.unseen_since.get_or_insert(inputs.clock.now);
        return health;
    }
    health.unseen_since = None;
    let mut so_far = health.clone();
    for part in [
        note_times,
        count_the_beat,
        follow_the_conversation,
        end_attempts,
        end_the_loop,
        follow_the_hold,
        end_the_outage,
    ] {
        part(&Inputs { health: &so_far, ..*inputs }, &mut health);
        if health != so_far {
            so_far.clone_from(&health);
        }
    }
    health
}

fn note_times(inputs: &Inputs, next: &mut Health) {
    let Inputs { evidence, clock, .. } = *inputs;
    if evidence.presence.may_be_running() && inputs.last_beat().is_none() {
        next.first_seen.get_or_insert(clock.now);
    }
    if has_answered_on_screen(inputs) {
        next.lines.answered_at = Some(clock.now);
    }
    match evidence.inbox {
        Inbox::NotRead => {}
        Inbox::Empty => (next.lines.work_since, next.lines.announced_work) = (None, None),
        Inbox::Work(_) => {
            next.lines.work_since = next.lines.work_since.or(Some(clock.now)).filter(|_| inputs.has_work())
        }
    }
    // `watchchain stop` sets the flag too.
    match (&mut next.phase, evidence.flagged.map(Outage::beginning)) {
        (Phase::Well | Phase::Rotating { .. } | Phase::Warned { .. } | Phase::Halted { .. }, Some(outage)) => {
            next.phase = Phase::Recovering { outage }
        }
        (Phase::Held { outage: unreported @ None, .. }, outage) => *unreported = outage,
        _ => {}
    }
}

/// Where no hook reports a turn's end, the screen does: our prompt, then a reply and a resting prompt.
fn has_answered_on_screen(inputs: &Inputs) -> bool {
    let prompted_at = inputs.health.lines.prompted_at;
    let replied = inputs.shows() == Shows::Idle && inputs.evidence.screen.as_ref().is_some_and(|screen| screen.replied);
    let awaited = inputs.clock.follows(prompted_at, inputs.clock.latest([inputs.last_beat(), inputs.evidence.started]));
    replied && awaited && !inputs.reports_turns() && !inputs.within(prompted_at, SHORTEST_TURN)
}

fn count_the_beat(inputs: &Inputs, next: &mut Health) {
    if !inputs.has_beaten_since_start() {
        return;
    }
    next.budget.failures_in_a_row = 0;
    // A beat is all that these prompts are for, except that a plain agent is owed its instructions.
    next.lines.owed.take_if(|owed| match owed {
        OwedPrompt::Handoff(_) => false,
        OwedPrompt::Check => inputs.has_beaten_after(inputs.health.hold_lifted_at),
        OwedPrompt::Recovery => {
            inputs.agent.profile.is_some() || !inputs.within(inputs.evidence.started, inputs.agent.timeout)
        }
    });
}

fn follow_the_conversation(inputs: &Inputs, next: &mut Health) {
    if inputs.agent.profile.is_some() || inputs.agent.fresh_command.is_some() {
        conversation::follow(inputs, &mut next.conversations);
    }
}

/// A beat or a rest ends a wake, and any sign of life a backoff. Giving up ends with a beat, or with `watchchain resume`.
fn end_attempts(inputs: &Inputs, next: &mut Health) {
    let Inputs { evidence, health, clock, .. } = *inputs;
    let is_running = evidence.presence.may_be_running();
    // Progress alone ends no wake: a reply that stalls anew each time would be woken for ever.
    let rested = evidence
        .activity
        .as_ref()
        .filter(|word| word.state == Doing::Idle && !inputs.ignores_the_probe())
        .map(|word| word.at);
    let last_sign = clock.latest([inputs.last_beat(), rested, evidence.started]);
    let outage = match &health.phase {
        Phase::Waking { outage, woken_at } if clock.follows(last_sign, Some(*woken_at)) => outage,
        Phase::BackingOff { outage } | Phase::Referred { outage } if is_running && !inputs.is_stale() => outage,
        Phase::GivenUp { outage, at } if is_running && inputs.has_beaten_after(Some(*at)) => outage,
        Phase::GivenUp { outage, at } if clock.follows(evidence.orders.resumed, Some(*at)) => {
            (next.budget.restarts, next.budget.failures_in_a_row) = (Vec::new(), 0);
            // Giving up anew is news again, and an all-clear is still owed.
            for alert in next.alerts_sent.iter_mut().filter(|alert| alert.about == GAVE_UP) {
                "resumed".clone_into(&mut alert.about);
            }
            next.phase = Phase::BackingOff { outage: outage.clone() };
            return;
        }
        _ => return,
    };
    next.phase = Phase::Recovering { outage: outage.clone() };
}

fn end_the_loop(inputs: &Inputs, next: &mut Health) {
    let is_over = match inputs.health.phase {
        Phase::Warned { at } if !inputs.within(Some(at), inputs.agent.timeout) && !inputs.is_busy() => true,
        Phase::Warned { at } if !inputs.within(Some(at), inputs.agent.max_busy) => true,
        Phase::Warned { at } | Phase::Halted { at } => loops::has_finished_a_turn(inputs, at),
        _ => false,
    };
    if is_over {
        next.phase = Phase::Well;
    }
}

fn follow_the_hold(inputs: &Inputs, next: &mut Health) {
    if matches!(inputs.health.phase, Phase::GivenUp { .. }) && holds::block(inputs) == Some(Block::Refused) {
        return;
    }
    let is_running = inputs.evidence.presence.may_be_running();
    let outage = inputs.health.phase.outage().cloned();
    if let Some(hold) = holds::updated(inputs).filter(|_| is_running && !situation::is_frozen(inputs)) {
        next.phase = Phase::Held { hold, outage };
        return;
    }
    let Some(hold) = inputs.health.phase.hold() else { return };
    // Only a person answers a dialog, and what they then want of the agent is for them to say.
    let was_answered = is_running && hold.why == Block::Dialog && inputs.health.lines.owed.is_none();
    if was_answered && outage.as_ref().is_none_or(|outage| !inputs.clock.is_after(hold.since, outage.since)) {
        (next.phase, next.hold_lifted_at) = (Phase::Well, Some(inputs.clock.now));
        return;
    }
    if is_running {
        next.hold_lifted_at = Some(inputs.clock.now);
        let lacks_a_beat = outage.as_ref().is_some_and(|outage| !inputs.has_beaten_after(Some(outage.since)));
        if lacks_a_beat && !inputs.is_busy() && inputs.agent.takes_lines() {
            next.lines.owed.get_or_insert(OwedPrompt::Check);
        }
    }
    next.phase = outage.map_or(Phase::Well, |outage| Phase::Recovering { outage });
}

fn end_the_outage(inputs: &Inputs, next: &mut Health) {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let is_blocked = health.phase.hold().is_some() || holds::block(inputs).is_some() || evidence.reports_failure;
    let can_work = evidence.presence.may_be_running() && !is_blocked && evidence.orders.stopped.is_none();
    let is_still_alive = inputs.within(inputs.last_beat(), agent.timeout) || inputs.long_task().is_some();
    let since = clock.latest([health.phase.out_since(), evidence.flagged]);
    if matches!(health.phase, Phase::Recovering { .. } | Phase::Referred { .. } | Phase::BackingOff { .. })
        && can_work
        && is_still_alive
        && inputs.has_beaten_after(since)
    {
        next.phase = Phase::Well;
    }
}
