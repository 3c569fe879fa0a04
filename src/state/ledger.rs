//! Which problems people have been told about: one alarm, reminders while it lasts, one all-clear.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Kind;
use super::timeline::Clock;
use crate::system::clock::Moment;

/// Two whole outages are told as they are, and the third is flapping.
const CHANGES_THAT_FLAP: u32 = 5;
const STEADY_LOOKS: u32 = 10;
const STEADY_TIME: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Open {
    /// When the problem began.
    pub since: Moment,
    pub told: Moment,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    pub open: BTreeMap<String, Open>,
    /// What has come or gone lately, and has not yet held still.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub unsteady: BTreeMap<String, Changes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Changes {
    count: u32,
    last: Moment,
    looks_since: u32,
}

#[derive(Debug, PartialEq)]
pub enum Trend {
    Calm,
    BeginsToFlap,
    Flaps,
    Settles,
}

pub fn path(dir: &super::StateDir, name: &str) -> std::path::PathBuf {
    dir.file(&format!("alarms/{name}.json"))
}

impl Ledger {
    /// Notes that a problem exists, and says which kind of message is due, if any.
    pub fn problem(&mut self, key: &str, since: Moment, remind_every: Option<Duration>, clock: &Clock) -> Option<Kind> {
        match self.open.get_mut(key) {
            None => {
                self.open.insert(key.to_owned(), Open { since, told: clock.now });
                Some(Kind::Alarm)
            }
            Some(open) if remind_every.is_some_and(|every| clock.since(open.told) >= every) => {
                open.told = clock.now;
                Some(Kind::Reminder)
            }
            Some(_) => None,
        }
    }

    /// Notes one look at something that may flap, before `problem` or `over` is told of it.
    pub fn trend(&mut self, key: &str, is_bad: bool, clock: &Clock) -> Trend {
        let before = self.unsteady.remove(key);
        let changes = match before {
            _ if is_bad != self.open.contains_key(key) => {
                Changes { count: before.map_or(0, |before| before.count) + 1, last: clock.now, looks_since: 0 }
            }
            Some(before) => Changes { looks_since: before.looks_since + 1, ..before },
            None => return Trend::Calm,
        };
        let is_steady = changes.looks_since >= STEADY_LOOKS
            || (changes.looks_since >= 2 && clock.since(changes.last) >= STEADY_TIME);
        self.unsteady.extend((!is_steady).then(|| (key.to_owned(), changes)));
        match changes.count {
            ..CHANGES_THAT_FLAP => Trend::Calm,
            _ if is_steady => Trend::Settles,
            CHANGES_THAT_FLAP if changes.looks_since == 0 => Trend::BeginsToFlap,
            _ => Trend::Flaps,
        }
    }

    /// Notes that a problem is over. If people had been told, says how long it lasted.
    pub fn over(&mut self, key: &str, clock: &Clock) -> Option<Duration> {
        self.open.remove(key).map(|open| clock.since(open.since))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn something_that_is_seldom_looked_at_settles_within_an_hour_or_two_looks() {
        let mut ledger = Ledger::default();
        let trends = [true, false, true, false, true, true, true, false].into_iter().zip(0..).map(|(is_bad, look)| {
            let clock = Clock::at(Moment::at_wall(f64::from(look) * 86_400.0));
            let trend = ledger.trend("backup", is_bad, &clock);
            if is_bad {
                _ = ledger.problem("backup", clock.now, None, &clock)
            } else {
                _ = ledger.over("backup", &clock)
            }
            trend
        });
        assert_eq!(
            trends.skip(3).collect::<Vec<_>>(),
            [Trend::Calm, Trend::BeginsToFlap, Trend::Flaps, Trend::Settles, Trend::Calm]
        );
    }

    #[test]
    fn a_problem_gives_one_alarm_spaced_reminders_and_one_all_clear() {
        let mut ledger = Ledger::default();
        let at = |seconds: f64| Clock::at(Moment::at_wall(seconds));
        let told = [10.0, 60.0, 110.0, 120.0]
            .map(|now| ledger.problem("disk", at(0.0).now, Some(Duration::from_secs(100)), &at(now)));
        assert_eq!(told, [Some(Kind::Alarm), None, Some(Kind::Reminder), None]);
        assert_eq!(
            [ledger.over("disk", &at(130.0)), ledger.over("disk", &at(140.0))],
            [Some(Duration::from_secs(130)), None]
        );
    }
}
