//! An agent's last 24 hours, an hour to a character, from the history.

use std::collections::HashMap;

use super::snapshot::AgentStatus;
use crate::state::events::Event;
use crate::state::{StateDir, watchers};

const HOURS: usize = 24;
/// In rising order of what matters most in an hour.
pub const UNWATCHED: char = '·';
pub const WELL: char = '█';
pub const PAUSED: char = '-';
pub const OUT: char = '▂';
pub const RESTART: char = 'R';
const RANK: [char; 5] = [UNWATCHED, WELL, PAUSED, OUT, RESTART];

pub struct Day {
    now: f64,
    /// Each agent's marks, with when they began, oldest first.
    changes: HashMap<Option<String>, Vec<(f64, char)>>,
    watched: Vec<(f64, f64)>,
}

impl Day {
    pub fn read(dir: &StateDir, history: &[Event], now: f64) -> Self {
        let mut changes: HashMap<_, Vec<_>> = HashMap::new();
        for event in history {
            let until = event
                .text
                .strip_prefix("paused until ")
                .and_then(|time| crate::system::calendar::parse_instant(time, &Default::default()).ok());
            let mark = match event.event.as_str() {
                "degraded" => OUT,
                "alarm" if event.agent.is_some() => OUT,
                "recovered" | "resume" => WELL,
                "all_clear" if event.agent.is_some() => WELL,
                "pause" | "stop" => PAUSED,
                "restart" | "start" if event.postmortem.is_some() => RESTART,
                "start" => UNWATCHED,
                _ => continue,
            };
            changes
                .entry(event.agent.clone())
                .or_default()
                .extend([(event.epoch, mark)].into_iter().chain(until.map(|until| (until, WELL))));
        }
        let watched = [watchers::TRIAGE, watchers::TRIPWIRE]
            .iter()
            .filter_map(|name| watchers::last_run(dir, name))
            .flat_map(|run| run.stretches)
            .collect();
        Self { now, changes, watched }
    }

    pub fn strip(&self, agent: &AgentStatus) -> String {
        let mut changes: Vec<(f64, char)> = [None, Some(agent.agent.clone())]
            .iter()
            .filter_map(|key| self.changes.get(key))
            .flatten()
            .copied()
            .collect();
        changes.sort_by(|one, other| one.0.total_cmp(&other.0));
        let present = if agent.is_set_aside() {
            PAUSED
        } else if agent.is_well() && !agent.degraded {
            WELL
        } else {
            OUT
        };
        draw(&changes, &self.watched, present, self.now)
    }
}

/// A change to `UNWATCHED` is the agent's very first start: before it there was nothing to watch.
fn draw(changes: &[(f64, char)], watched: &[(f64, f64)], present: char, now: f64) -> String {
    let born = changes.iter().rfind(|(_, mark)| *mark == UNWATCHED).map_or(0.0, |(at, _)| *at);
    let hour = |index: usize| {
        let start = now - (HOURS - index) as f64 * 3600.0;
        let end = start + 3600.0;
        let carried = changes
            .iter()
            .rfind(|(at, mark)| *at <= start && ![RESTART, UNWATCHED].contains(mark))
            .map_or(WELL, |(_, mark)| *mark);
        let was_watched = born <= end && watched.iter().any(|&(from, to)| from <= end && to > start);
        let during = changes.iter().filter(|(at, _)| *at > start && *at <= end).map(|(_, mark)| *mark);
        let marks = during.chain(was_watched.then_some(carried)).chain((index + 1 == HOURS).then_some(present));
        marks.max_by_key(|mark| RANK.iter().position(|ranked| ranked == mark)).unwrap_or(UNWATCHED)
    };
    (0..HOURS).map(hour).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hour_shows_the_worst_that_happened_in_it() {
        let hours = |count: f64| count * 3600.0;
        let changes = [
            (hours(10.2), OUT),
            (hours(10.3), RESTART),
            (hours(12.5), WELL),
            (hours(20.5), PAUSED),
            (hours(21.5), WELL),
        ];
        assert_eq!(draw(&changes, &[(hours(4.5), hours(24.0))], WELL, hours(24.0)), "····██████R▂▂███████--██");
    }
}
