//! An agent keeps its own conversation, and leaves it only for cause. Pure.

use super::inputs::Inputs;
use crate::runner::{Gone, Presence, Start};
use crate::state::activity::Block;
use crate::state::health::{Cause, Conversation, Conversations, Leaving, Reason, Trial};
use crate::system::exit::Exit;

const RESUMES_TO_TRY: u32 = 2;
/// The signals by which a program's own fault ends it. Any other was sent by somebody.
const CRASHES: [i32; 5] = [libc::SIGSEGV, libc::SIGABRT, libc::SIGBUS, libc::SIGILL, libc::SIGTRAP];

/// Follows the agent's word on which conversation it is in.
pub fn follow(inputs: &Inputs, next: &mut Conversations) {
    let Inputs { evidence, clock, .. } = *inputs;
    if let Some((id, transcript)) = evidence.conversation() {
        let new = || Conversation { id: id.to_owned(), transcript: None, since: clock.now, was_saved: false };
        let own = next.own.take().filter(|own| own.id == id).unwrap_or_else(new);
        let was_saved = own.was_saved || evidence.activity.as_ref().is_some_and(|activity| activity.has_worked);
        next.own = Some(Conversation { transcript: transcript.cloned().or(own.transcript), was_saved, ..own });
    }
    if let Some(own) = &mut next.own {
        own.was_saved |= evidence.has_transcript == Some(true);
    }
    // Its `fresh_command` has resumed the old one after all.
    let is_its_own = |old: &Conversation| next.own.as_ref().is_some_and(|own| own.id == old.id);
    let has_stayed = |leaving: &mut Leaving| leaving.old.as_ref().is_some_and(is_its_own);
    if inputs.has_beaten_since_start() && next.leaving.take_if(has_stayed).is_some() {
        (next.note_asked_at, next.trial) = (Some(clock.now), None);
    }
    if has_worked(inputs) {
        (next.failed_resumes, next.fresh_failed_too) = (0, false);
        next.trial.take_if(|trial| *trial != Trial::Control);
    }
    // An owner who has begun to use the control has chosen it.
    let said_at = evidence.activity.as_ref().map(|word| word.at);
    let ours = clock.latest([evidence.started, inputs.health.lines.prompted_at]);
    let is_in_use = clock.follows(evidence.keyboard_at, ours) && clock.follows(said_at, evidence.keyboard_at);
    next.trial.take_if(|trial| *trial == Trial::Control && is_in_use);
}

pub fn has_passed_its_control(inputs: &Inputs) -> bool {
    inputs.health.conversations.is_in_a_control() && inputs.has_beaten_since_start()
}

/// The starts that settle a trial are known to be worth making.
pub fn settles_a_trial(inputs: &Inputs, cause: Cause) -> bool {
    let is_on_retrial = matches!(inputs.health.conversations.trial, Some(Trial::Retrial(_)));
    has_passed_its_control(inputs) || (is_on_retrial && has_failed(inputs, cause))
}

fn has_worked(inputs: &Inputs) -> bool {
    let has_rested = !inputs.health.is_out() && inputs.clock.follows(inputs.evidence.sign.at, inputs.evidence.started);
    inputs.has_beaten_since_start() || has_rested
}

/// Whether the present run came to nothing by its own fault. A kill or a lost pane says nothing of its conversation.
fn has_failed(inputs: &Inputs, cause: Cause) -> bool {
    let by_itself = match (&inputs.evidence.presence, cause) {
        // A shell reports a signal as 128 and its number, and a command that it cannot run as 126 or 127.
        (Presence::Gone(Gone { exit: Some(Exit::Code(code)), .. }), _) => {
            (1..126).contains(code) || CRASHES.contains(&(code - 128))
        }
        (Presence::Gone(Gone { exit: Some(Exit::Signal(signal)), .. }), _) => CRASHES.contains(signal),
        (_, cause) => matches!(cause, Cause::Silence | Cause::Blocked(Block::Refused)),
    };
    let is_this_boot = inputs.health.started.is_some_and(|started| started.boot == inputs.clock.now.boot);
    by_itself && is_this_boot && !has_worked(inputs)
}

/// A first start in a new folder fails for want of a conversation, and the fresh one after it is still the first.
pub fn had_nothing_to_resume(inputs: &Inputs) -> bool {
    let Conversations { own, failed_resumes, .. } = &inputs.health.conversations;
    let is_untried = own.is_none() && *failed_resumes == 0 && inputs.last_beat().is_none();
    inputs.agent.fresh_command.is_some() && is_untried && has_failed(inputs, Cause::Death)
}

/// Whether a restart could still cure the API's refusals.
pub fn may_be_left(inputs: &Inputs) -> bool {
    inputs.agent.is_managed() && !inputs.health.conversations.fresh_failed_too
}

/// Which conversation the next run gets.
pub fn choose(inputs: &Inputs, cause: Cause, next: &mut Conversations) -> Start {
    let chosen_by = Some(inputs.agent.conversation_key());
    let is_redirected =
        std::mem::replace(&mut next.chosen_by, chosen_by.clone()).is_some_and(|old| Some(old) != chosen_by);
    if inputs.evidence.orders.restart.as_ref().is_some_and(|request| request.fresh) {
        return leave(next, Reason::Requested);
    }
    if cause == Cause::Rotation {
        return leave(next, Reason::Rotation);
    }
    if is_redirected {
        *next = Conversations { chosen_by, ..Conversations::default() };
    }
    if is_redirected || inputs.agent.fresh_command.is_none() {
        return Start::AsConfigured;
    }
    let failed = has_failed(inputs, cause);
    let was_prompted = inputs.clock.follows(inputs.health.lines.prompted_at, inputs.evidence.started);
    next.leaving.iter_mut().for_each(|leaving| leaving.has_a_successor |= was_prompted);
    if let Some(leaving) = next.leaving.clone().filter(|leaving| failed && leaving.why.needs_proof()) {
        next.leaving.take_if(|_| can_go_back(inputs, leaving.old.as_ref()) || !leaving.has_a_successor);
        (next.own, next.fresh_failed_too, next.trial) = (leaving.old, true, None);
        return resume(next);
    }
    if let Some(leaving) = next.leaving.take_if(|_| has_passed_its_control(inputs)) {
        (next.own, next.trial) = (leaving.old, Some(Trial::Retrial(leaving.why)));
        return resume(next);
    }
    if let Some(Trial::Retrial(why)) = next.trial.filter(|_| failed) {
        return leave(next, why);
    }
    let is_missing = inputs.evidence.has_transcript == Some(false);
    let has_nothing_to_lose = match &next.own {
        Some(own) => is_missing && !own.was_saved,
        // An agent with no voice never beats, so only its own exit says that there was nothing to resume.
        None => failed && cause == Cause::Death && inputs.last_beat().or(inputs.evidence.sign.at).is_none(),
    };
    next.failed_resumes += u32::from(failed);
    let why = match cause {
        _ if next.leaving.is_some() => return Start::Fresh,
        Cause::Blocked(Block::ContextFull) => Reason::Full,
        Cause::Blocked(Block::Refused) => Reason::Refused,
        _ if has_nothing_to_lose => return Start::Fresh,
        // The agent may have another copy of it, so it is asked once.
        _ if failed && is_missing => Reason::Gone,
        _ if next.failed_resumes >= RESUMES_TO_TRY => Reason::CannotResume,
        _ => return resume(next),
    };
    let can_go_back = can_go_back(inputs, next.own.as_ref());
    let start = leave(next, why);
    next.trial = (why.needs_proof() && can_go_back && inputs.agent.takes_lines()).then_some(Trial::Control);
    start
}

fn can_go_back(inputs: &Inputs, to: Option<&Conversation>) -> bool {
    to.is_some_and(|conversation| inputs.agent.command_to_resume(&conversation.id).is_some())
}

fn leave(next: &mut Conversations, why: Reason) -> Start {
    // A new conversation that has not worked yet is not the one that anybody will look for.
    let old = next.leaving.take().map_or(next.own.take(), |leaving| leaving.old);
    (next.leaving, next.failed_resumes, next.note_asked_at) =
        (Some(Leaving { old, why, has_a_successor: false }), 0, None);
    next.trial = None;
    Start::Fresh
}

fn resume(conversations: &Conversations) -> Start {
    conversations.own.as_ref().map_or(Start::AsConfigured, |own| Start::Resume(own.id.clone()))
}
