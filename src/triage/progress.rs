//! Keeping an agent's `Sign` up to date: what is new on its screen, and whether it answers the probe. Pure.

use super::inputs::{Inputs, Task};
use super::senders;
use crate::screen::Shows;
use crate::state::signs::Sign;

/// Enough for the few looks of a short cycle, which come round again and are not new.
const SCREENS_REMEMBERED: usize = 8;

/// Any witness may vouch for progress, and progress is something new.
pub fn after_a_look(inputs: &Inputs) -> Sign {
    let Inputs { evidence, clock, .. } = *inputs;
    let mut sign = evidence.sign.clone();
    // The tripwire reads no transcript, so it learns of these beats here.
    sign.at = clock.latest([sign.at, evidence.activity.as_ref().and_then(|activity| activity.beat_on_disk)]);
    if let Some(screen) =
        evidence.screen.as_ref().filter(|screen| screen.by_profile && inputs.is_busy() && !screen.scrolled)
    {
        let is_new = !sign.screens.contains(&screen.transcript);
        if is_new {
            sign.screens.drain(..(sign.screens.len() + 1).saturating_sub(SCREENS_REMEMBERED));
            sign.screens.push(screen.transcript);
        }
        // The turn that our own wake began is the baseline, not its answer.
        // After a late look there is no time left to see whether more comes.
        let is_prompt = inputs.within(inputs.health.lines.prompted_at, inputs.agent.wake_grace * 3 / 4);
        if is_new && !(sign.awaits_baseline && is_prompt && !screen.in_tool) {
            sign.at = Some(clock.now);
        }
    }
    let shows_its_prompt = evidence.screen.as_ref().is_some_and(|screen| screen.by_profile) && !inputs.shows_a_dialog();
    if shows_its_prompt && !clock.follows(sign.prompt_seen_at, evidence.started) {
        sign.prompt_seen_at = Some(clock.now);
    }
    let is_replying = inputs.shows() == Shows::Busy && inputs.long_task().is_none();
    let repeats = is_replying && evidence.screen.as_ref().is_some_and(|screen| screen.repeats_a_phrase);
    sign.repeating_since = sign.repeating_since.or(Some(clock.now)).filter(|_| repeats);
    sign.awaits_baseline &= inputs.health.awaits_its_wake() && inputs.shows() != Shows::Busy;
    // Only where there is something to write in any case.
    if sign.at != evidence.sign.at || inputs.long_task().is_some() && inputs.is_stale() {
        let at = if inputs.is_busy() { clock.now.wall } else { sign.at.map_or(clock.now.wall, |at| at.wall) };
        sign.work.note(at, at);
    }
    // Without hooks, nothing else tells of the end of a long call.
    if sign.effort.is_some() && matches!(inputs.shows(), Shows::Idle | Shows::HalfTyped) && !inputs.is_busy() {
        sign.at = Some(clock.now);
    }
    let last_life = clock.latest([inputs.last_life(), sign.at]);
    sign.effort.take_if(|&mut (_, since)| clock.follows(last_life, Some(since)));
    if let Some(command) = &evidence.command {
        let has_worked = sign.effort.take_if(|(before, _)| *before != command.effort).is_some();
        sign.effort.get_or_insert((command.effort, clock.now));
        let goes_on = (has_worked || command.sleeps) && !inputs.ignores_the_probe();
        sign.call_worked_at = goes_on.then_some(clock.now).or(sign.call_worked_at);
    }
    sign.unanswered_since.take_if(|&mut since| clock.follows(last_life, Some(since)));
    sign
}

/// Whether to look at the processes of its open call.
pub fn needs_command(inputs: &Inputs) -> bool {
    inputs.long_task() == Some(Task::Call) && inputs.silence() >= inputs.agent.stale_after
}

pub fn after_a_probe(inputs: &Inputs, answered: bool) -> Sign {
    let (mut sign, now) = (inputs.evidence.sign.clone(), inputs.clock.now);
    if answered {
        (sign.answered_at, sign.unanswered_since) = (Some(now), None);
    } else {
        sign.unanswered_since.get_or_insert(now);
    }
    sign
}

/// The probe works in any view and in a tool call too. It is sent once per `stale_after` or for a sender,
/// and on until it is answered.
pub fn needs_probe(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, .. } = *inputs;
    let is_silent = !inputs.within(inputs.last_life(), agent.stale_after);
    let is_its_turn = is_silent && !inputs.within(evidence.sign.answered_at, agent.stale_after);
    let is_due =
        (is_its_turn || inputs.ignores_the_probe() || senders::call_for_a_probe(inputs)) && !inputs.is_starting();
    let could_tell = match inputs.shows() {
        Shows::Idle | Shows::HalfTyped => agent.idle_ok,
        _ if agent.profile.is_none() => inputs.rests_out_of_sight(),
        _ => !inputs.shows_a_plain_dialog(),
    };
    // A resize would drop a selection that is being made.
    let is_in_use = evidence.pane_in_use && inputs.has_a_person_at_the_keyboard();
    let may_probe = agent.is_managed() && !inputs.is_set_aside() && !is_in_use && !inputs.is_leased();
    is_due && could_tell && may_probe
}
