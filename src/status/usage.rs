//! An agent's tokens and memory, as `status`, its JSON, the metrics and the page give them.

use std::time::Duration;

use serde::Serialize;

use crate::config::Agent;
use crate::state::usage::{DAY, WEEK};
use crate::system::calendar::rfc3339;
use crate::text::amount::{show_count, show_share, show_size};
use crate::usage::Usage;

const HOUR: Duration = Duration::from_secs(3600);
/// A chart of the last day has a bar for each half hour.
pub const BARS: usize = 48;

#[derive(Default, Serialize)]
pub struct UsageStatus {
    /// `None` if they cannot be counted.
    pub tokens: Option<TokenStatus>,
    pub plan: Option<PlanStatus>,
    pub memory_bytes: Option<u64>,
    pub max_memory_bytes: Option<u64>,
    #[serde(skip)]
    pub in_words: Option<String>,
    /// Oldest first, and empty where nothing was measured.
    #[serde(skip)]
    pub token_bars: Vec<u64>,
    #[serde(skip)]
    pub memory_bars: Vec<u64>,
}

/// Weighed as `max_tokens` is, but for the two totals.
#[derive(Serialize)]
pub struct TokenStatus {
    pub last_hour: u64,
    pub last_day: u64,
    pub last_week: u64,
    pub total_fresh: u64,
    pub total_cached: u64,
    pub max: Option<u64>,
    pub max_window_secs: Option<u64>,
}

#[derive(Serialize)]
pub struct PlanStatus {
    pub used: f64,
    pub resets: String,
    pub max: Option<f64>,
}

/// `values` come with the end of their slot, and `merge` joins those of one bar.
fn bars(values: impl Iterator<Item = (f64, u64)>, now: f64, merge: fn(u64, u64) -> u64) -> Vec<u64> {
    let mut bars = vec![0; BARS];
    for (end, value) in values {
        let age = ((now - end) / DAY.as_secs_f64() * BARS as f64) as usize;
        if let Some(bar) = bars.iter_mut().nth_back(age) {
            *bar = merge(*bar, value);
        }
    }
    if bars.iter().all(|bar| *bar == 0) { Vec::new() } else { bars }
}

fn in_words(agent: &Agent, usage: &Usage, now: f64) -> Option<String> {
    let at_most = |ceiling: Option<String>| ceiling.map(|ceiling| format!(" (max {ceiling})")).unwrap_or_default();
    let tokens = usage.spending.as_ref().map(|spending| {
        let (window, name) = agent.max_tokens.map_or((DAY, "day".to_owned()), |it| (it.window, it.window_in_words()));
        let spent = show_count(spending.in_the_last(window, now).weighed());
        format!("{spent} tokens in the last {name}{}", at_most(agent.max_tokens.map(|it| show_count(it.tokens))))
    });
    let plan = usage
        .fullest_share(now)
        .map(|share| format!("{} of its plan{}", show_share(share.used), at_most(agent.max_plan.map(show_share))));
    let memory =
        usage.memory.map(|bytes| format!("{} of memory{}", show_size(bytes), at_most(agent.max_memory.map(show_size))));
    [tokens, plan, memory].into_iter().flatten().reduce(|words, more| format!("{words}, {more}"))
}

impl UsageStatus {
    pub fn of(agent: &Agent, usage: &Usage, now: f64) -> Self {
        let tokens = usage.spending.as_ref().map(|spending| {
            let [last_hour, last_day, last_week] =
                [HOUR, DAY, WEEK].map(|window| spending.in_the_last(window, now).weighed());
            TokenStatus {
                last_hour,
                last_day,
                last_week,
                total_fresh: spending.total.fresh,
                total_cached: spending.total.cached,
                max: agent.max_tokens.map(|ceiling| ceiling.tokens),
                max_window_secs: agent.max_tokens.map(|ceiling| ceiling.window.as_secs()),
            }
        });
        let share = usage.fullest_share(now);
        let slots = usage.spending.iter().flat_map(|spending| spending.slots_in(DAY, now));
        Self {
            tokens,
            plan: share.map(|share| PlanStatus {
                used: share.used,
                resets: rfc3339(share.resets),
                max: agent.max_plan,
            }),
            memory_bytes: usage.memory,
            max_memory_bytes: agent.max_memory,
            in_words: in_words(agent, usage, now),
            token_bars: bars(slots.map(|(end, tokens)| (end, tokens.weighed())), now, u64::saturating_add),
            memory_bars: bars(usage.past_memory.iter().map(|(end, bytes)| (*end as f64, *bytes)), now, u64::max),
        }
    }
}
