//! What a look adds to the facts that triage keeps. The phase is no part of that.

use crate::screen::Shows;
use crate::state::health::{Attempt, Fate, Health, Hearing, OwedPrompt, Remedy};
use crate::state::run_state::Chore;
use crate::triage::evidence::{Inbox, PromptFate};
use crate::triage::inputs::{Inputs, SHORTEST_TURN};
use crate::triage::{ceilings, conversation, deafness, restoring};

pub fn after(inputs: &Inputs) -> Health {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let mut next = Health { unseen_since: None, ..inputs.health.clone() };
    if evidence.presence.may_be_running() && inputs.last_beat().is_none() {
        next.first_seen.get_or_insert(clock.now);
    }
    // Triage was killed while it typed.
    match evidence.last_prompt {
        PromptFate::NotGiven => next.lines.typing_since = None,
        PromptFate::InThePrompt => {}
        PromptFate::Given => {
            if let Some(at) = next.lines.typing_since.take() {
                (next.lines.prompted_at, next.lines.owed) = (Some(at), None);
            }
        }
    }
    if has_answered_on_screen(&Inputs { health: &next, ..*inputs }) {
        next.lines.answered_at = Some(clock.now);
    }
    match evidence.inbox {
        Inbox::NotRead => {}
        Inbox::Empty => (next.lines.work_since, next.lines.announced_work) = (None, None),
        Inbox::Work(_) => {
            next.lines.work_since = next.lines.work_since.or(Some(clock.now)).filter(|_| inputs.has_work())
        }
    }
    ceilings::follow(inputs, &mut next.ceilings);
    if evidence.links.are_off() {
        next.hearing = Hearing::default();
    }
    deafness::follow(inputs, &mut next.hearing);
    let so_far = next.clone();
    let inputs = Inputs { health: &so_far, ..*inputs };
    if inputs.has_beaten_since_start() {
        count_the_beat(&inputs, &mut next);
    }
    // A restart that brings beats and no hearing has failed.
    if (inputs.has_beaten_since_start() || inputs.only_answers_at_its_url()) && !so_far.hearing.is_broken() {
        next.budget.failures_in_a_row = 0;
    }
    if agent.profile.is_some() || agent.fresh_command.is_some() {
        conversation::follow(&inputs, &mut next.conversations);
        if so_far.conversations.is_in_a_control() && !next.conversations.is_in_a_control() {
            next.lines.owed = Some(next.lines.handoff.clone().map_or(OwedPrompt::CarryOn, OwedPrompt::Handoff));
            next.kept.lose(Chore::OF_A_CONVERSATION, clock.now);
        }
        restoring::follow(&inputs, &next.conversations, &mut next.kept);
    }
    let last_attempt = next.incident.as_mut().and_then(|incident| incident.attempts.last_mut());
    let is_answered = |attempt: &Attempt| match attempt.remedy {
        Remedy::Wake => inputs.has_answered_since(attempt.at),
        _ => inputs.has_beaten_after(Some(attempt.at)) || inputs.is_unheard() || inputs.only_answers_at_its_url(),
    };
    // Triage may have been killed before it typed.
    let was_never_typed = |attempt: &Attempt| {
        let is_an_open_wake = attempt.remedy == Remedy::Wake && attempt.result == Fate::Awaited;
        is_an_open_wake && clock.follows(Some(attempt.at), so_far.lines.prompted_at)
    };
    match last_attempt {
        Some(attempt) if is_answered(attempt) => attempt.result = Fate::Answered,
        Some(attempt) if was_never_typed(attempt) => attempt.result = Fate::NotGiven,
        _ => {}
    }
    next
}

/// Where no hook reports a turn's end, the screen does: our prompt, then a reply and a resting prompt.
fn has_answered_on_screen(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, .. } = *inputs;
    let prompted_at = health.lines.prompted_at;
    // With no beat and no pattern for a reply, the prompt's return is all that can ever be seen.
    let has_only_a_prompt = evidence.beat.is_none() && agent.profile.as_ref().is_none_or(|it| it.reply.is_empty());
    let shows_a_reply = evidence.screen.as_ref().is_some_and(|screen| screen.replied);
    let replied = match inputs.shows() {
        Shows::Idle => shows_a_reply || (has_only_a_prompt && !inputs.ignores_the_probe()),
        shows => shows == Shows::HalfTyped && shows_a_reply,
    };
    let awaited = inputs.clock.follows(prompted_at, inputs.clock.latest([inputs.last_beat(), inputs.evidence.started]));
    replied && awaited && !inputs.reports_turns() && !inputs.within(prompted_at, SHORTEST_TURN)
}

fn count_the_beat(inputs: &Inputs, next: &mut Health) {
    next.lines.handoff.take_if(|_| !inputs.health.conversations.is_in_a_control());
    // A beat is all that these prompts are for, except that a plain agent is owed its instructions.
    next.lines.owed.take_if(|owed| match owed {
        OwedPrompt::Handoff(_) | OwedPrompt::CarryOn => false,
        OwedPrompt::Check => inputs.has_beaten_after(inputs.health.hold_lifted_at),
        OwedPrompt::Recovery => {
            inputs.agent.profile.is_some() || !inputs.within(inputs.evidence.started, inputs.agent.timeout)
        }
    });
}
