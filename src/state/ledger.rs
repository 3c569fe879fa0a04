//! Which problems people have been told about: one alarm, reminders while it lasts, one all-clear.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Kind;
use super::timeline::Clock;
use crate::system::clock::Moment;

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

    /// Notes that a problem is over. If people had been told, says how long it lasted.
    pub fn over(&mut self, key: &str, clock: &Clock) -> Option<Duration> {
        self.open.remove(key).map(|open| clock.since(open.since))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
