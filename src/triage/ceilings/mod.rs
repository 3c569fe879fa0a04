//! The ceilings on tokens, on the plan and on memory, and what their owner hears of them. Pure, but for `hook`.

pub mod hook;
pub mod memory;
pub mod spending;

use super::inputs::Inputs;
use crate::state::health::{CeilingNews, Ceilings};
use crate::system::clock::Moment;
use crate::text::amount::{show_share, show_size};

/// The share of a ceiling at which its owner is warned.
const NEAR: f64 = 0.8;

/// Brings what is remembered up to date with this look.
pub fn follow(inputs: &Inputs, next: &mut Ceilings) {
    if !inputs.agent.has_a_ceiling() {
        *next = Ceilings::default();
        return;
    }
    spending::follow(inputs, next);
    memory::follow(inputs, next);
    next.told.retain(|&(news, at)| still_stands(inputs, news, at));
}

fn still_stands(inputs: &Inputs, news: CeilingNews, told_at: Moment) -> bool {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    match news {
        CeilingNews::NearTokens => {
            let is_recent = |window: std::time::Duration| clock.now.wall - told_at.wall < window.as_secs_f64();
            agent.max_tokens.is_some_and(|ceiling| is_recent(ceiling.window)) || spending::is_near_its_tokens(inputs)
        }
        CeilingNews::NearPlan(resets) => clock.now.wall < resets,
        CeilingNews::NearMemory => {
            // An agent that is this large from its start would else be reported at each restart.
            inputs.within(Some(told_at), crate::state::usage::DAY) || !clock.follows(evidence.started, Some(told_at))
        }
        CeilingNews::CannotRestart => !clock.follows(evidence.started, Some(told_at)),
        CeilingNews::MemoryTooLow(ceiling) => agent.max_memory == Some(ceiling),
    }
}

/// What its owner has yet to hear.
pub fn news(inputs: &Inputs) -> Vec<CeilingNews> {
    let is_known = |news: &CeilingNews| {
        inputs.health.ceilings.told.iter().any(|(told, _)| match (told, news) {
            (CeilingNews::NearPlan(one), CeilingNews::NearPlan(other)) => spending::is_one_reset(*one, *other),
            _ => told == news,
        })
    };
    spending::warnings(inputs).into_iter().chain(memory::news(inputs)).filter(|news| !is_known(news)).collect()
}

/// Whether the owner must act, and the message. `who` names the agent and its machine.
pub fn word(news: CeilingNews, who: &str, inputs: &Inputs) -> Option<(bool, String)> {
    let Inputs { agent, health, .. } = *inputs;
    let near = |key: &str, figures: String, then: &str| {
        let then = if agent.is_managed() { then } else { "At the ceiling you will be told again." };
        (false, format!("{who} is near its {key}, and needs nothing from you yet: {figures}.\n{then}"))
    };
    let will_be_held = "At the ceiling its work will be held.";
    Some(match news {
        CeilingNews::NearTokens => near("max_tokens", spending::tokens_in_words(inputs)?, will_be_held),
        CeilingNews::NearPlan(_) => {
            let used = show_share(inputs.evidence.usage.as_ref()?.fullest_share(inputs.clock.now.wall)?.used);
            let figures = format!("{used} of its plan is used, and the ceiling is {}", show_share(agent.max_plan?));
            near("max_plan", figures, will_be_held)
        }
        CeilingNews::NearMemory => {
            near("max_memory", memory::in_words(inputs)?, "Past the ceiling it will be restarted at its next rest.")
        }
        CeilingNews::MemoryTooLow(ceiling) => (
            true,
            format!(
                "{who} needs you: it takes {} of memory just after a start, and its max_memory is {}.\n\
                 A restart would not help, so it is left running unless it doubles. Raise max_memory.",
                show_size(health.ceilings.fresh_memory?.1),
                show_size(ceiling)
            ),
        ),
        CeilingNews::CannotRestart => {
            let why = if agent.is_managed() { "It has used up its restarts" } else { "watchchain may not restart it" };
            (true, format!("{who} needs you: {}.\n{why}, so it is left running.", memory::in_words(inputs)?))
        }
    })
}
