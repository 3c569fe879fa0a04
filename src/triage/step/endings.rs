//! What ends each phase with no move of ours: a wake is answered, a hold begins or lifts, a beat comes.

use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{Health, Hold, OwedPrompt, Phase};
use crate::state::run_state::Chore;
use crate::system::clock::Moment;
use crate::triage::inputs::Inputs;
use crate::triage::{deafness, holds, loops, situation};

pub fn after(inputs: &Inputs) -> Health {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let mut next = health.clone();
    // `watchchain stop` raises the flag too. So does the gate, perhaps for a dialog that has just closed.
    let is_outdated = evidence.is_flagged_for_a_dialog && health.hold().is_none();
    next.out_since = health.out_since.or(evidence.flagged.filter(|_| !is_outdated));
    let is_running = evidence.presence.may_be_running();
    let hold = holds::updated(inputs).filter(|_| is_running && !situation::is_frozen(inputs));
    // Any other hold must lift first, so that the work which it stopped is taken up again.
    let hold = hold.filter(|new| new.why != Block::Offline || health.hold().is_none_or(|old| old.why == new.why));
    let once_it_beats = if has_recovered(inputs) { Phase::Well } else { Phase::Recovering };
    let was_resumed = |at| clock.follows(evidence.orders.resumed, Some(at));
    next.phase = match (&health.phase, hold) {
        (&Phase::GivenUp { at }, hold) if is_running && has_come_back_since(inputs, at) => {
            hold.map_or(once_it_beats, |hold| Phase::Held { hold })
        }
        (Phase::GivenUp { .. }, None) if inputs.was_interrupted_by_its_owner() => once_it_beats,
        (&Phase::GivenUp { at }, hold) if was_resumed(at) => {
            (next.budget.restarts, next.budget.failures_in_a_row) = (Vec::new(), 0);
            // Giving up anew is news again.
            next.incident.iter_mut().for_each(|incident| incident.told.clear());
            hold.map_or(if is_running { Phase::Recovering } else { Phase::BackingOff }, |hold| Phase::Held { hold })
        }
        // A refusal is what it was given up for.
        (&Phase::GivenUp { at }, None | Some(Hold { why: Block::Refused, .. })) => Phase::GivenUp { at },
        (_, Some(hold)) => Phase::Held { hold },
        (Phase::Held { hold }, None) => lift(inputs, hold, &mut next).unwrap_or(once_it_beats),

        (Phase::Well | Phase::Rotating { .. } | Phase::Warned { .. } | Phase::Halted { .. }, None) if next.is_out() => {
            once_it_beats
        }
        (Phase::Warned { .. } | Phase::Halted { .. }, None) if health.incident.is_none() => Phase::Well,
        (&Phase::Warned { at }, None) if !inputs.within(Some(at), agent.timeout) && !inputs.is_busy() => Phase::Well,
        (&Phase::Warned { at }, None) if !inputs.within(Some(at), agent.max_busy) => Phase::Well,
        (&(Phase::Warned { at } | Phase::Halted { at }), None) if loops::has_finished_a_turn(inputs, at) => Phase::Well,
        (Phase::Warned { .. } | Phase::Halted { .. }, None) if inputs.was_interrupted_by_its_owner() => Phase::Well,
        (phase @ (Phase::Well | Phase::Rotating { .. } | Phase::Warned { .. } | Phase::Halted { .. }), None) => {
            phase.clone()
        }

        (Phase::Waking { .. }, None) if inputs.is_set_aside() || inputs.was_interrupted_by_its_owner() => once_it_beats,
        (&Phase::Waking { woken_at }, None) if inputs.has_answered_since(woken_at) => once_it_beats,
        (&Phase::Waking { woken_at }, None) if clock.follows(evidence.started, Some(woken_at)) => once_it_beats,
        (Phase::BackingOff | Phase::Referred, None) if is_running && !inputs.is_stale() => once_it_beats,
        (Phase::BackingOff | Phase::Referred, None) if once_it_beats == Phase::Well => Phase::Well,
        (phase @ (Phase::Waking { .. } | Phase::BackingOff | Phase::Referred), None) => phase.clone(),
        (Phase::Recovering, None) => once_it_beats,
    };
    next.out_since.take_if(|_| next.phase == Phase::Well);
    next
}

/// Gives the phase, unless that is for a beat to decide.
fn lift(inputs: &Inputs, hold: &Hold, next: &mut Health) -> Option<Phase> {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let is_running = evidence.presence.may_be_running();
    if is_running {
        next.hold_lifted_at = Some(clock.now);
    }
    let Some(out_since) = next.out_since else { return Some(Phase::Well) };
    // A beat from just before our interrupt does not show that its work goes on.
    if is_running && hold.why.is_a_ceiling() && !inputs.is_busy() && agent.takes_lines() {
        next.out_since = Some(clock.now);
        // A hook may have stopped the loop's next round.
        next.kept.lose(&[Chore::Loop], clock.now);
        next.kept.lost.iter_mut().for_each(|lost| lost.at = clock.now);
        next.lines.owed.get_or_insert(OwedPrompt::Check);
        return Some(Phase::Recovering);
    }
    // Only a person answers a dialog, and what they then want of the agent is for them to say.
    let was_answered = is_running && hold.why == Block::Dialog && health.lines.owed.is_none();
    if was_answered && !clock.is_after(hold.since, out_since) {
        return Some(Phase::Well);
    }
    // Its model was never in doubt.
    if hold.why == Block::Offline {
        return None;
    }
    let is_seen_to = inputs.is_busy() || inputs.was_interrupted_by_its_owner();
    if is_running && !inputs.has_beaten_after(Some(out_since)) && !is_seen_to && agent.takes_lines() {
        next.lines.owed.get_or_insert(OwedPrompt::Check);
    }
    None
}

fn has_come_back_since(inputs: &Inputs, given_up_at: Moment) -> bool {
    (inputs.has_beaten_after(Some(given_up_at)) && !inputs.health.hearing.is_broken()) || deafness::has_passed(inputs)
}

fn has_recovered(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let is_blocked = holds::block(inputs).is_some() || evidence.reports_failure || health.hearing.is_broken();
    let can_work = evidence.presence.may_be_running() && !is_blocked && evidence.orders.stopped.is_none();
    let rests = inputs.shows() == Shows::Idle && inputs.responds();
    let is_still_alive = inputs.within(inputs.last_beat(), agent.timeout) || inputs.long_task().is_some() || rests;
    let has_beaten = is_still_alive && inputs.has_beaten_after(clock.latest([health.out_since, evidence.flagged]));
    can_work
        && !health.conversations.is_in_a_control()
        && (has_beaten
            || deafness::has_passed(inputs)
            || inputs.was_interrupted_by_its_owner()
            || (health.was_only_deaf() && !inputs.ignores_the_probe()))
}
