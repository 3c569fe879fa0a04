//! Which problems people have been told about: one alarm, reminders while it lasts, one all-clear.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Kind;
use super::timeline::Clock;
use crate::system::clock::Moment;
use crate::text::hex_digest;

/// Two whole outages are told as they are, and the third is flapping.
const CHANGES_THAT_FLAP: u32 = 5;
const STEADY_LOOKS: u32 = 10;
const STEADY_TIME: Duration = Duration::from_secs(3600);
/// An alarm that no channel took is raised again at the next look, and then after waits that double.
const FIRST_WAIT: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Open {
    /// When the problem began.
    pub since: Moment,
    /// When its last alarm or reminder was raised.
    pub told: Moment,
    /// Empty in the files of old releases.
    #[serde(default)]
    pub incident: String,
    /// No channel is known to have taken its alarm. The alarms of old releases count as delivered.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unheard: bool,
    /// How often its alarm was raised again for that reason.
    #[serde(default)]
    pub repeats: u32,
}

impl Open {
    fn wait_before_a_repeat(&self) -> Duration {
        let wait = |doublings: u32| FIRST_WAIT.saturating_mul(1 << doublings.min(16)).min(LONGEST_WAIT);
        self.repeats.checked_sub(1).map_or(Duration::ZERO, wait)
    }
}

/// Something that is wrong now.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    pub key: &'a str,
    /// The id that another watcher has given it, if any.
    pub incident: Option<&'a str>,
    pub since: Moment,
}

/// What has become of the alerts about an incident.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delivery {
    Arrived,
    /// It has yet to be given to the channels.
    Waiting,
    /// No channel has taken one. A repeat goes only to those that have none waiting.
    Lost,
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
    Flaps,
    Settles,
}

pub fn path(dir: &super::StateDir, name: &str) -> std::path::PathBuf {
    dir.file(&format!("alarms/{name}.json"))
}

impl Ledger {
    /// Notes that a problem exists, and says which kind of message is due, if any.
    /// `delivery` is asked about the incident's id, until its alarm has arrived.
    pub fn problem(
        &mut self,
        Problem { key, incident, since }: Problem,
        remind_every: Option<Duration>,
        clock: &Clock,
        delivery: impl FnOnce(&str) -> Delivery,
    ) -> Option<Kind> {
        let id = || incident.map_or_else(|| hex_digest(format!("{key} {}", clock.now.wall)), str::to_owned);
        let is_the_same = |open: &&mut Open| open.incident.is_empty() || incident.is_none_or(|id| id == open.incident);
        let Some(open) = self.open.get_mut(key).filter(is_the_same) else {
            let open = Open { since, told: clock.now, incident: id(), is_unheard: true, repeats: 0 };
            self.open.insert(key.to_owned(), open);
            return Some(Kind::Alarm);
        };
        if open.incident.is_empty() {
            open.incident = id();
        }
        let delivery = if open.is_unheard { delivery(&open.incident) } else { Delivery::Arrived };
        open.is_unheard = delivery != Delivery::Arrived;
        let waited = clock.since(open.told);
        if delivery == Delivery::Lost && waited >= open.wait_before_a_repeat() {
            (open.told, open.repeats) = (clock.now, open.repeats.saturating_add(1));
            return Some(Kind::Alarm);
        }
        remind_every.filter(|every| waited >= *every)?;
        open.told = clock.now;
        Some(Kind::Reminder)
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

    fn at(seconds: f64) -> Clock<'static> {
        Clock::at(Moment::at_wall(seconds))
    }

    fn problem<'a>(key: &'a str, incident: Option<&'a str>) -> Problem<'a> {
        Problem { key, incident, since: at(0.0).now }
    }

    #[test]
    fn an_alarm_that_is_lost_is_raised_again_with_a_backoff_until_one_arrives() {
        let mut ledger = Ledger::default();
        let mut is_raised =
            |now: u32, delivery| ledger.problem(problem("a", None), None, &at(now.into()), |_| delivery).is_some();
        let raised: Vec<u32> = (0..2000).filter(|now| is_raised(*now, Delivery::Lost)).collect();
        assert_eq!(raised, [0, 1, 11, 31, 71, 151, 311, 631, 1231, 1831]);
        let later = [(3000, Delivery::Waiting), (4000, Delivery::Arrived), (5000, Delivery::Lost)];
        assert_eq!(later.map(|(now, delivery)| is_raised(now, delivery)), [false; 3]);
    }

    #[test]
    fn another_id_is_another_problem_but_an_entry_of_an_old_release_takes_any() {
        let mut ledger: Ledger =
            serde_json::from_str(r#"{"open": {"a": {"since": {"wall": 0}, "told": {"wall": 0}}}}"#).unwrap();
        let told = [Some("x"), None, Some("x"), Some("y")]
            .map(|incident| ledger.problem(problem("a", incident), None, &at(1.0), |_| Delivery::Lost));
        assert_eq!((told, ledger.open["a"].incident.as_str()), ([None, None, None, Some(Kind::Alarm)], "y"));
    }

    #[test]
    fn something_that_is_seldom_looked_at_settles_within_an_hour_or_two_looks() {
        let mut ledger = Ledger::default();
        let trends = [true, false, true, false, true, true, true, false].into_iter().zip(0..).map(|(is_bad, look)| {
            let clock = Clock::at(Moment::at_wall(f64::from(look) * 86_400.0));
            let trend = ledger.trend("backup", is_bad, &clock);
            if is_bad {
                _ = ledger.problem(problem("backup", None), None, &clock, |_| Delivery::Arrived)
            } else {
                _ = ledger.over("backup", &clock)
            }
            trend
        });
        assert_eq!(
            trends.skip(3).collect::<Vec<_>>(),
            [Trend::Calm, Trend::Flaps, Trend::Flaps, Trend::Settles, Trend::Calm]
        );
    }

    #[test]
    fn a_problem_gives_one_alarm_spaced_reminders_and_one_all_clear() {
        let mut ledger = Ledger::default();
        let told = [10.0, 60.0, 110.0, 120.0].map(|now| {
            ledger.problem(problem("disk", None), Some(Duration::from_secs(100)), &at(now), |_| Delivery::Arrived)
        });
        assert_eq!(told, [Some(Kind::Alarm), None, Some(Kind::Reminder), None]);
        assert_eq!(
            [ledger.over("disk", &at(130.0)), ledger.over("disk", &at(140.0))],
            [Some(Duration::from_secs(130)), None]
        );
    }
}
