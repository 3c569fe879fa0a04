//! `max_memory`: when an agent has grown enough to be restarted, and when a restart would not help. Pure.

use std::time::Duration;

use super::NEAR;
use crate::runner::Presence;
use crate::state::health::{Cause, CeilingNews, Ceilings};
use crate::text::amount::show_size;
use crate::triage::budget::{self, Permit};
use crate::triage::inputs::Inputs;

/// So many times the ceiling is too much to wait for a rest.
const FAR_PAST: f64 = 1.5;
/// A program that shows no prompt and has not beaten is taken to have loaded by then.
const TIME_TO_LOAD: Duration = Duration::from_secs(5);

/// What it uses, and its ceiling.
fn measured(inputs: &Inputs) -> Option<(u64, u64)> {
    inputs.evidence.usage.as_ref()?.memory.zip(inputs.agent.max_memory)
}

/// What a fresh start needs, if that is past the ceiling already.
pub fn too_much_from_the_start(inputs: &Inputs, ceilings: &Ceilings) -> Option<u64> {
    let (ceiling, (_, fresh)) = inputs.agent.max_memory.zip(ceilings.fresh_memory)?;
    (fresh > ceiling).then_some(fresh)
}

/// What it uses, as a share of what it may. A ceiling that is too low still guards against a leak.
fn share(inputs: &Inputs, ceilings: &Ceilings) -> Option<f64> {
    let (bytes, ceiling) = measured(inputs)?;
    let allowed = too_much_from_the_start(inputs, ceilings).map_or(ceiling, |fresh| fresh.saturating_mul(2));
    Some(bytes as f64 / allowed as f64)
}

pub fn follow(inputs: &Inputs, next: &mut Ceilings) {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    next.fresh_memory.take_if(|(at, _)| clock.follows(evidence.started, Some(*at)));
    next.over_memory_since.take_if(|since| clock.follows(evidence.started, Some(*since)));
    let is_young = inputs.within(evidence.started, agent.start_grace);
    let has_loaded = inputs.has_beaten_since_start()
        || clock.follows(evidence.sign.prompt_seen_at, evidence.started)
        || !(agent.has_readable_screen() || inputs.within(evidence.started, TIME_TO_LOAD));
    if let Some((bytes, ceiling)) = measured(inputs).filter(|_| is_young && has_loaded) {
        let (_, fresh) = next.fresh_memory.get_or_insert((clock.now, bytes));
        // Its helpers and its first turn are part of what it needs.
        if *fresh > ceiling || (next.was_restarted_for_memory && bytes > ceiling) {
            *fresh = bytes.max(*fresh);
        }
    }
    let is_loading = is_young && next.fresh_memory.is_none();
    let is_over = !is_loading && share(inputs, next).is_some_and(|share| share > 1.0);
    next.over_memory_since = next.over_memory_since.or(Some(clock.now)).filter(|_| is_over);
}

fn cannot_wait(inputs: &Inputs) -> bool {
    let ceilings = &inputs.health.ceilings;
    let has_waited = !inputs.within(ceilings.over_memory_since, inputs.agent.timeout);
    let is_far_past = share(inputs, ceilings).is_some_and(|share| share >= FAR_PAST);
    is_far_past || (has_waited && !inputs.has_a_person_at_the_keyboard())
}

/// While the budget allows none, it is better left at work.
pub fn restart_is_due(inputs: &Inputs) -> bool {
    inputs.health.ceilings.over_memory_since.is_some()
        && inputs.evidence.presence == Presence::Running
        && inputs.agent.is_managed()
        && (inputs.is_at_rest() || cannot_wait(inputs))
        && matches!(budget::permit(inputs, Cause::Memory), Permit::Spent | Permit::OneNewTry)
}

pub fn news(inputs: &Inputs) -> Option<CeilingNews> {
    let ceilings = &inputs.health.ceilings;
    let (bytes, ceiling) = measured(inputs)?;
    let is_over = ceilings.over_memory_since.is_some();
    let may_restart =
        || inputs.agent.is_managed() && !matches!(budget::permit(inputs, Cause::Memory), Permit::GiveUp(_));
    match too_much_from_the_start(inputs, ceilings) {
        _ if is_over && !may_restart() => Some(CeilingNews::CannotRestart),
        Some(_) => Some(CeilingNews::MemoryTooLow(ceiling)),
        None if is_over => (!restart_is_due(inputs)).then_some(CeilingNews::NearMemory),
        None => (NEAR..=1.0).contains(&(bytes as f64 / ceiling as f64)).then_some(CeilingNews::NearMemory),
    }
}

pub fn in_words(inputs: &Inputs) -> Option<String> {
    let (bytes, ceiling) = measured(inputs)?;
    Some(format!("it uses {} of memory, and its max_memory is {}", show_size(bytes), show_size(ceiling)))
}
