//! `max_tokens` and `max_plan`: when an agent is held for what it has spent, and when it may go on. Pure.

use std::time::Duration;

use super::NEAR;
use crate::config::Agent;
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{CeilingNews, Ceilings, Reached, Remedy};
use crate::state::timeline::Clock;
use crate::state::usage::{PlanShare, Spending};
use crate::system::calendar::local_text;
use crate::system::clock::Moment;
use crate::text::amount::{show_count, show_share};
use crate::triage::inputs::Inputs;
use crate::usage::FEW_REPLIES;

/// An agent with subagents can spend about so many tokens between two ticks.
const TOKENS_OF_A_TICK: u64 = 1_000_000;
/// A second key that comes before the screen has followed the first opens a menu.
const BETWEEN_INTERRUPTS: Duration = Duration::from_secs(4);
/// The requests that were under way at the ceiling have mostly ended by then.
const TIME_TO_STOP: Duration = Duration::from_secs(10);
const REPLIES_THAT_A_HOOK_MAY_MISS: usize = 3;
/// The time of one reset differs by up to so many seconds from report to report.
const RESET_SLACK: f64 = 120.0;

fn spending<'a>(inputs: &Inputs<'a>) -> Option<&'a Spending> {
    inputs.evidence.usage.as_ref()?.spending.as_ref()
}

/// What counts against `max_tokens` now, and that ceiling.
fn tokens(inputs: &Inputs, ceilings: &Ceilings) -> Option<(u64, u64)> {
    let (ceiling, spending) = inputs.agent.max_tokens.zip(spending(inputs))?;
    let in_window = spending.in_the_last(ceiling.window, inputs.clock.now.wall).weighed();
    let since_resume = ceilings.new_allowance.and_then(|(_, then)| spending.total.weighed().checked_sub(then));
    Some((since_resume.unwrap_or(in_window).min(in_window), ceiling.tokens))
}

pub fn is_one_reset(one: f64, other: f64) -> bool {
    (one - other).abs() <= RESET_SLACK
}

/// The limits of its plan that have reached that part of `max_plan`, and have been neither reset nor waived.
fn shares_past(part: f64, inputs: &Inputs, ceilings: &Ceilings) -> Vec<PlanShare> {
    let Some((ceiling, usage)) = inputs.agent.max_plan.zip(inputs.evidence.usage.as_ref()) else { return Vec::new() };
    let is_waived = |share: &PlanShare| ceilings.waived_resets.iter().any(|&at| is_one_reset(at, share.resets));
    let is_past = |share: &PlanShare| share.used + 1e-9 >= part * ceiling && share.resets > inputs.clock.now.wall;
    usage.plan.iter().copied().filter(|share| is_past(share) && !is_waived(share)).collect()
}

/// The count from which an agent is near its ceiling.
fn near(ceiling: u64) -> u64 {
    (ceiling as f64 * NEAR).ceil() as u64
}

pub fn follow(inputs: &Inputs, next: &mut Ceilings) {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let now = clock.now;
    if next.reached.take_if(|reached| clock.follows(evidence.orders.resumed, Some(reached.since))).is_some() {
        if tokens(inputs, next).is_some_and(|(spent, ceiling)| spent >= near(ceiling)) {
            next.new_allowance = spending(inputs).map(|spending| (now, spending.total.weighed()));
        }
        next.waived_resets.extend(shares_past(1.0, inputs, next).iter().map(|share| share.resets));
    }
    next.new_allowance
        .take_if(|(at, _)| agent.max_tokens.is_none_or(|it| now.wall - at.wall > it.window.as_secs_f64()));
    next.waived_resets.retain(|at| at + RESET_SLACK > now.wall);

    // It goes on only with a fifth of the ceiling to spend, or it would be held again at its next request.
    let is_held_for_tokens = next.reached.is_some_and(|reached| reached.block == Block::MaxTokens);
    let for_tokens = tokens(inputs, next)
        .filter(|&(spent, ceiling)| spent >= if is_held_for_tokens { near(ceiling) } else { ceiling })
        .and_then(|(_, ceiling)| {
            Some(spending(inputs)?.falls_below_at(near(ceiling), agent.max_tokens?.window, now.wall))
        });
    let for_plan = shares_past(1.0, inputs, next).iter().map(|share| share.resets).reduce(f64::max);
    let since = next.reached.map_or(now, |reached| reached.since);
    next.reached = [(Block::MaxTokens, for_tokens), (Block::MaxPlan, for_plan)]
        .into_iter()
        .filter_map(|(block, until)| Some(Reached { block, since, until: until? }))
        .max_by(|one, other| one.until.total_cmp(&other.until));
}

pub fn is_near_its_tokens(inputs: &Inputs) -> bool {
    tokens(inputs, &inputs.health.ceilings).is_some_and(|(spent, ceiling)| spent >= near(ceiling))
}

/// Each ceiling of which four fifths are spent.
pub fn warnings(inputs: &Inputs) -> Vec<CeilingNews> {
    let of_the_plan = shares_past(NEAR, inputs, &inputs.health.ceilings).into_iter();
    let fullest = of_the_plan.max_by(|one, other| one.used.total_cmp(&other.used));
    let of_tokens = is_near_its_tokens(inputs).then_some(CeilingNews::NearTokens);
    of_tokens.into_iter().chain(fullest.map(|share| CeilingNews::NearPlan(share.resets))).collect()
}

/// Whether it could pass a ceiling by far before the next tick, or has passed one.
pub fn needs_watching(inputs: &Inputs) -> bool {
    let Inputs { agent, health, .. } = *inputs;
    let spent = tokens(inputs, &health.ceilings).map_or(0, |(spent, _)| spent);
    let has_little_left = agent.max_tokens.is_some_and(|it| it.tokens.saturating_sub(spent) <= TOKENS_OF_A_TICK);
    has_little_left || !warnings(inputs).is_empty()
}

/// Whoever has come to the keyboard since the ceiling was reached knows of it, and may be reading a long reply.
pub fn is_left_to_its_owner(agent: &Agent, reached: &Reached, keyboard_at: Option<Moment>, clock: &Clock) -> bool {
    let patience = if clock.follows(keyboard_at, Some(reached.since)) { agent.timeout } else { agent.stale_after };
    keyboard_at.is_some_and(|at| clock.since(at) < patience)
}

/// The ceiling that it has reached, unless a person is at the keyboard.
fn enforced(inputs: &Inputs) -> Option<Reached> {
    let Inputs { agent, evidence, health, clock } = *inputs;
    health.ceilings.reached.filter(|reached| !is_left_to_its_owner(agent, reached, evidence.keyboard_at, &clock))
}

pub fn forgets_an_interrupted_turn(inputs: &Inputs) -> bool {
    inputs.agent.terminal_kind().is_some_and(|kind| kind.forgets_an_interrupted_turn())
}

pub fn must_interrupt(inputs: &Inputs) -> bool {
    let Inputs { agent, health, .. } = *inputs;
    let last = health.incident.as_ref().and_then(|incident| incident.attempts.last());
    let was_just_tried =
        inputs.within(last.filter(|last| last.remedy == Remedy::Interrupt).map(|last| last.at), BETWEEN_INTERRUPTS);
    let is_in_reach = agent.is_managed() && agent.nudge_command.is_none() && !inputs.is_attended();
    let is_left_to_its_hook = forgets_an_interrupted_turn(inputs)
        && inputs.reports_turns()
        && late_replies(inputs, Duration::ZERO) < REPLIES_THAT_A_HOOK_MAY_MISS;
    enforced(inputs).is_some()
        && inputs.shows() == Shows::Busy
        && is_in_reach
        && !was_just_tried
        && !is_left_to_its_hook
}

/// How many of its last requests were answered more than `grace` after it should have stopped.
fn late_replies(inputs: &Inputs, grace: Duration) -> usize {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let Some((reached, usage)) = enforced(inputs).zip(evidence.usage.as_ref()) else { return 0 };
    let began = clock.latest([Some(reached.since), evidence.started]).unwrap_or(reached.since);
    let owner_left = evidence.keyboard_at.map_or(0.0, |at| at.wall + agent.timeout.as_secs_f64());
    let from = (began.wall.max(owner_left) + grace.as_secs_f64()).max(clock.now.wall - agent.timeout.as_secs_f64());
    usage.last_replies.iter().filter(|at| **at > from).count()
}

pub fn goes_on_regardless(inputs: &Inputs) -> bool {
    late_replies(inputs, TIME_TO_STOP.min(inputs.agent.stale_after)) >= FEW_REPLIES
}

/// No key reaches a subagent that works in the background.
pub fn only_a_restart_stops_it(inputs: &Inputs) -> bool {
    let delegates = inputs.evidence.activity.as_ref().is_some_and(|word| word.delegates);
    delegates && inputs.shows() == Shows::Idle && !inputs.is_attended() && goes_on_regardless(inputs)
}

pub fn tokens_in_words(inputs: &Inputs) -> Option<String> {
    let (ceiling, (spent, _)) = inputs.agent.max_tokens.zip(tokens(inputs, &inputs.health.ceilings))?;
    let when = match inputs.health.ceilings.new_allowance {
        Some(_) => "since you resumed it".to_owned(),
        None => format!("in the last {}", ceiling.window_in_words()),
    };
    Some(format!("it has spent {} tokens {when}, and the ceiling is {ceiling}", show_count(spent)))
}

/// Why it is held, and for how long.
pub fn reason(inputs: &Inputs) -> Option<String> {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let reached = health.ceilings.reached?;
    let figures = match reached.block {
        Block::MaxTokens => {
            let spent = show_count(tokens(inputs, &health.ceilings)?.0);
            format!("{spent} of {}", agent.max_tokens?)
        }
        _ => {
            let used = evidence.usage.as_ref()?.fullest_share(clock.now.wall)?.used;
            format!("{} of its plan is used, and {} is allowed", show_share(used), show_share(agent.max_plan?))
        }
    };
    let outlook = match goes_on_regardless(inputs) {
        true => "and it goes on spending".to_owned(),
        false => format!("and goes on at {}", local_text(reached.until)),
    };
    Some(format!("{} ({figures}), {outlook}", reached.block.describe()))
}
