//! Rotation: at a rest, an old or full conversation writes a handoff note, and a new one begins with it. Pure.

use super::inputs::{Inputs, SHORTEST_TURN};
use super::standing;
use crate::state::activity::Doing;
use crate::state::health::Phase;
use crate::state::mailbox::LONGEST_LINE;
use crate::text::{cut, squeezed};

/// Whether the transcript's last exchange could change the step.
pub fn needs_recap(inputs: &Inputs) -> bool {
    let may_rotate = inputs.agent.rotate_at.is_some() || is_old(inputs);
    may_rotate || matches!(inputs.health.phase, Phase::Rotating { .. })
}

fn is_old(inputs: &Inputs) -> bool {
    let own = inputs.health.conversations.own.as_ref();
    inputs.agent.rotate_after.zip(own).is_some_and(|(age, own)| inputs.clock.since(own.since) >= age)
}

pub fn is_due(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, .. } = *inputs;
    let Some(recap) = &evidence.recap else { return false };
    let window = recap.context_window.or_else(|| evidence.activity.as_ref()?.context_window);
    let is_full =
        agent.rotate_at.zip(window).is_some_and(|(share, window)| recap.tokens as f64 >= share * window as f64);
    // A conversation that holds nothing but our own first prompt would be rotated for ever.
    let has_been_used =
        recap.reply.is_some() && !recap.prompt.as_ref().is_some_and(|prompt| agent.opens_a_conversation(prompt));
    let has_just_failed = inputs.within(health.conversations.note_asked_at, agent.retry_after);
    let can_be_asked =
        agent.is_managed() && agent.can_begin_anew() && inputs.takes_a_line_now() && health.lines.owed.is_none();
    (is_old(inputs) || is_full)
        && has_been_used
        && can_be_asked
        && !has_just_failed
        && !standing::works_in_the_background(inputs)
}

/// Whether the turn in which we asked for the note is over.
pub fn has_replied(inputs: &Inputs) -> bool {
    let Phase::Rotating { asked_at } = inputs.health.phase else { return false };
    let activity = inputs.evidence.activity.as_ref().filter(|activity| activity.state == Doing::Idle);
    // The transcript is written a moment after the hook has run.
    let has_ended = activity.is_some_and(|activity| {
        inputs.clock.is_after(activity.at, asked_at) && inputs.clock.since(activity.at) >= SHORTEST_TURN
    });
    has_ended || !inputs.within(Some(asked_at), inputs.agent.timeout)
}

/// The reply, if the last thing said in the conversation was our question.
pub fn note(inputs: &Inputs) -> Option<String> {
    let recap = inputs.evidence.recap.as_ref()?;
    let is_to_our_question = squeezed(recap.prompt.as_ref()?).starts_with(&squeezed(&inputs.agent.note_prompt()));
    let note = recap.reply.as_ref().filter(|reply| is_to_our_question && !reply.trim().is_empty())?;
    Some(cut(note.trim(), LONGEST_LINE))
}
