//! `usage.json`: the tokens that an agent has spent, the memory that it has held, and how far its transcripts are read.
//!
//! `plan.json` beside it holds the share of its subscription, for an agent that tells only its status line.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::StateDir;

pub const FILE: &str = "usage.json";
pub const DAY: Duration = Duration::from_secs(86_400);
pub const WEEK: Duration = Duration::from_secs(7 * 86_400);
/// So many tokens that were read from the cache count as one.
const CACHED_PER_TOKEN: u64 = 10;
/// In seconds: up to what age the slots have what length. Longer slots keep the file small.
const SLOT_LENGTHS: [(f64, u64); 3] = [(2.0 * 3600.0, 60), (25.0 * 3600.0, 600), (f64::MAX, 3600)];
const MEMORY_SLOT_SECS: u64 = 600;
const MOST_REPLIES_REMEMBERED: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tokens {
    /// Input that was not read from the cache, and output with its reasoning.
    pub fresh: u64,
    pub cached: u64,
}

impl Tokens {
    /// What counts against `max_tokens`.
    pub fn weighed(self) -> u64 {
        self.fresh.saturating_add(self.cached / CACHED_PER_TOKEN)
    }

    fn plus(self, more: Self) -> Self {
        Self { fresh: self.fresh.saturating_add(more.fresh), cached: self.cached.saturating_add(more.cached) }
    }

    fn minus(self, less: Self) -> Self {
        Self { fresh: self.fresh.saturating_sub(less.fresh), cached: self.cached.saturating_sub(less.cached) }
    }
}

/// Tokens over time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Spending {
    /// Those of the last week, by the end of their slot on the wall clock.
    slots: BTreeMap<u64, Tokens>,
    /// All that were ever counted.
    pub total: Tokens,
}

fn end_of_slot(at: f64, length: u64) -> u64 {
    (at.ceil() as u64).div_ceil(length).saturating_mul(length)
}

impl Spending {
    pub fn add(&mut self, at: f64, tokens: Tokens) {
        self.total = self.total.plus(tokens);
        self.add_to_slot(end_of_slot(at, SLOT_LENGTHS[0].1), tokens);
    }

    fn add_to_slot(&mut self, end: u64, tokens: Tokens) {
        let slot = self.slots.entry(end).or_default();
        *slot = slot.plus(tokens);
    }

    /// Merges old slots, and drops those that are past a week. What a wrong clock put ahead counts from now.
    pub fn compact(&mut self, now: f64) {
        for (end, tokens) in std::mem::take(&mut self.slots) {
            let age = now - end as f64;
            let length = SLOT_LENGTHS.iter().find(|(oldest, _)| age < *oldest).map_or(1, |(_, length)| *length);
            if age < WEEK.as_secs_f64() {
                self.add_to_slot(end_of_slot((end as f64).min(now), length), tokens);
            }
        }
    }

    /// Each with its end, oldest first.
    pub fn slots_in(&self, window: Duration, now: f64) -> impl DoubleEndedIterator<Item = (f64, Tokens)> {
        let slots = self.slots.iter().map(|(end, tokens)| (*end as f64, *tokens));
        slots.filter(move |(end, _)| *end > now - window.as_secs_f64())
    }

    pub fn in_the_last(&self, window: Duration, now: f64) -> Tokens {
        self.slots_in(window, now).fold(Tokens::default(), |sum, (_, tokens)| sum.plus(tokens))
    }

    /// When the window will hold fewer than so many, if nothing more is spent.
    pub fn falls_below_at(&self, tokens: u64, window: Duration, now: f64) -> f64 {
        let mut newer = Tokens::default();
        let last_to_leave = self.slots_in(window, now).rev().find(|(_, slot)| {
            newer = newer.plus(*slot);
            newer.weighed() >= tokens
        });
        last_to_leave.map_or(now, |(end, _)| end + window.as_secs_f64())
    }
}

/// One of a subscription's limits, such as that of five hours or of a week.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlanShare {
    /// From 0 to 1.
    pub used: f64,
    pub resets: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Plan {
    pub shares: Vec<PlanShare>,
}

/// One answer of the model.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountedReply {
    /// A digest of its id.
    pub id: u64,
    pub at: f64,
    pub tokens: Tokens,
}

/// How far one transcript has been read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cursor {
    pub inode: u64,
    pub offset: u64,
    /// Up to this time its running totals are replayed, or say again what its replies have said.
    pub ignores_totals_until: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UsageLog {
    pub spending: Spending,
    pub plan: Plan,
    /// The most bytes in each ten minutes of the last day, by their end.
    pub memory: BTreeMap<u64, u64>,
    pub cursors: BTreeMap<String, Cursor>,
    /// The newest, oldest first. Forks and rewrites repeat them, and are known by their ids.
    pub replies: Vec<CountedReply>,
    /// A reply from this time or before has been counted, or was not this agent's.
    pub horizon: f64,
    /// When the look began that last changed this file.
    pub stored_at: f64,
}

impl UsageLog {
    /// A reply that comes again adds only what it has grown by.
    pub fn count(&mut self, mut found: Vec<CountedReply>, now: f64) {
        if found.is_empty() {
            return;
        }
        // The clock has been set back.
        self.horizon = self.horizon.min(now);
        found.sort_by(|one, other| one.at.total_cmp(&other.at));
        for reply in found.into_iter().filter(|reply| reply.tokens != Tokens::default()) {
            if let Some(known) = self.replies.iter_mut().rfind(|known| known.id == reply.id) {
                let more = reply.tokens.minus(known.tokens);
                (known.at, known.tokens) = (known.at.max(reply.at), known.tokens.plus(more));
                self.spending.add(reply.at, more);
            } else if reply.at > self.horizon {
                self.spending.add(reply.at, reply.tokens);
                self.replies.push(reply);
                if self.replies.len() > MOST_REPLIES_REMEMBERED {
                    self.horizon = self.horizon.max(self.replies.remove(0).at);
                }
            }
        }
        self.spending.compact(now);
    }

    /// A growth of less than a twentieth is not worth a write.
    pub fn note_memory(&mut self, bytes: u64, now: f64) {
        let peak = self.memory.entry(end_of_slot(now, MEMORY_SLOT_SECS)).or_default();
        if bytes > peak.saturating_add(*peak / 20) {
            *peak = bytes;
            self.memory.retain(|end, _| (*end as f64 - now).abs() < DAY.as_secs_f64());
        }
    }
}

pub fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

pub fn plan_path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, "plan.json")
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: f64 = 1_800_000_000.0;
    const HOUR: Duration = Duration::from_secs(3600);

    fn reply(id: u64, at: f64, fresh: u64) -> CountedReply {
        CountedReply { id, at, tokens: Tokens { fresh, cached: 0 } }
    }

    #[test]
    fn tokens_leave_the_window_as_it_moves_on() {
        let mut spending = Spending::default();
        spending.add(NOW - 3000.0, Tokens { fresh: 500, cached: 1000 });
        spending.add(NOW - 600.0, Tokens { fresh: 300, cached: 0 });
        assert_eq!(
            [NOW, NOW + 600.0, NOW + 3000.0].map(|now| spending.in_the_last(HOUR, now).weighed()),
            [900, 300, 0]
        );
        assert_eq!(
            [901, 800, 300].map(|tokens| spending.falls_below_at(tokens, HOUR, NOW) - NOW),
            [0.0, 600.0, 3000.0]
        );
    }

    #[test]
    fn a_week_of_steady_work_stays_small() {
        let mut spending = Spending::default();
        let minutes = (0..9 * 24 * 60).map(|minute| NOW + f64::from(minute) * 60.0);
        let last = minutes.inspect(|&at| spending.add(at, Tokens { fresh: 1, cached: 0 })).last().unwrap();
        spending.compact(last);
        let [hour, day, week] = [HOUR, DAY, WEEK].map(|window| spending.in_the_last(window, last).fresh);
        assert!(spending.slots.len() < 420 && hour == 60 && (1440..1450).contains(&day) && week == 7 * 1440);
    }

    #[test]
    fn a_reply_in_several_lines_counts_once_at_its_largest() {
        let mut log = UsageLog::default();
        log.count(vec![reply(1, NOW - 9.0, 100), reply(1, NOW - 8.0, 130)], NOW);
        log.count(vec![reply(1, NOW - 9.0, 100), reply(1, NOW - 7.0, 150)], NOW);
        assert_eq!(log.spending.total.fresh, 150);
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(20))]

        #[test]
        fn a_fork_that_replays_any_length_of_history_adds_nothing(length in 1..900u64, counted in 0..900usize) {
            let history: Vec<_> = (0..length).map(|id| reply(id, NOW - 1000.0 + id as f64, 7)).collect();
            let (before, after) = history.split_at(counted.min(history.len()));
            let mut log = UsageLog::default();
            log.count(before.to_vec(), NOW);
            log.count([after, &history].concat(), NOW);
            log.count(history.clone(), NOW);
            proptest::prop_assert_eq!(log.spending.total.fresh, 7 * length);
        }
    }
}
