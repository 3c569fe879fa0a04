//! `jobs.json`: the jobs that `hb-cron add` made, and when each job last fired.
//! In a cluster it is this machine's copy of Redis, from which one that has lost something is made whole.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::config::tasks::Job;
use crate::state::mailbox::Line;
use crate::state::{StateDir, store};
use crate::system::calendar::Zone;
use crate::system::clock::wall_now;

/// Jobs wait for a clock that has gone back by less than this. With more, the clock is wrong now, or was wrong before.
const LONGEST_WAIT_SECS: i64 = 3 * 3600;
/// How long such a clock must last before jobs fire by it. NTP sets the clock within minutes of a boot.
const CLOCK_TRIAL_SECS: i64 = 3600;

/// For each job, the marks in `fired` that the clock has fallen far behind. They hold again when it is back.
pub type MarksAhead = BTreeMap<String, Vec<i64>>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Book {
    pub added: Vec<Job>,
    /// For each job, the time up to which its firings are dealt with.
    pub fired: BTreeMap<String, i64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub marks_ahead: MarksAhead,
    /// For each job, the `timing` that it was last seen with.
    pub timings: BTreeMap<String, String>,
    /// Which store in Redis this is a copy of; `None` if Redis has never had it.
    pub epoch: Option<String>,
    /// A copy of Redis's reminders.
    pub reminders: Vec<Line>,
    /// The marks of the jobs and lines that have lately left Redis, and when.
    pub gone: BTreeMap<String, f64>,
    /// How many copies this machine has taken.
    pub serial: u64,
    /// The run of the Redis server that this one was taken from, and the last leader then.
    pub life: String,
    pub leader: Option<String>,
}

pub fn peek(dir: &StateDir) -> Book {
    store::peek(&dir.file("jobs.json")).unwrap_or_default()
}

/// `change` sees marks that agree with this machine's clock.
pub fn update<R>(dir: &StateDir, change: impl FnOnce(&mut Book) -> Result<R>) -> Result<R> {
    update_copy(dir, |book| {
        follow_clock(&mut book.fired, &mut book.marks_ahead, wall_now() as i64);
        change(book)
    })
}

/// For a cluster, whose marks go by Redis's clock.
pub(super) fn update_copy<R>(dir: &StateDir, change: impl FnOnce(&mut Book) -> Result<R>) -> Result<R> {
    dir.update(&dir.file("jobs.json"), "jobs", change)
}

fn is_far_ahead(mark: i64, now: i64) -> bool {
    mark >= now + LONGEST_WAIT_SECS
}

/// Sets aside the marks that are far ahead of the clock, and takes back those that no longer are.
/// No mark is forgotten, since nothing tells which of the two times is the right one.
pub(super) fn follow_clock(fired: &mut BTreeMap<String, i64>, marks_ahead: &mut MarksAhead, now: i64) {
    let mut earlier = std::mem::take(marks_ahead);
    for (name, mark) in fired {
        let known = earlier.remove(name).unwrap_or_default().into_iter().chain([*mark]);
        let (ahead, near): (Vec<i64>, Vec<i64>) = known.partition(|&mark| is_far_ahead(mark, now));
        *mark = near.into_iter().max().unwrap_or(now + CLOCK_TRIAL_SECS);
        marks_ahead.extend((!ahead.is_empty()).then(|| (name.clone(), ahead)));
    }
}

/// The first of each name wins.
pub fn distinct<'a>(jobs: impl IntoIterator<Item = &'a Job>) -> Vec<Job> {
    let mut by_name = BTreeMap::new();
    for job in jobs {
        by_name.entry(&job.name).or_insert(job);
    }
    by_name.into_values().cloned().collect()
}

/// The time after which a job's next firing is looked for. A job of the config that is new to us
/// still fires in the minute in which it is first seen.
pub fn baseline(job: &Job, fired: Option<i64>, now: i64) -> i64 {
    let near = [fired, job.added_at].map(|mark| mark.filter(|&mark| !is_far_ahead(mark, now)));
    let is_new = fired.is_none() && job.added_at.is_none();
    near[0].max(near[1]).unwrap_or(if is_new { now - now.rem_euclid(60) - 1 } else { now + CLOCK_TRIAL_SECS })
}

/// All that decides when a job fires.
pub fn timing(job: &Job, config: &Config) -> String {
    format!("{} {}", String::from(job.schedule.clone()), config.zone_name)
}

/// A job's mark. A schedule that has changed has missed nothing, so it counts from now.
pub fn mark(
    job: &Job,
    config: &Config,
    fired: &BTreeMap<String, i64>,
    timings: &BTreeMap<String, String>,
    now: i64,
) -> Option<i64> {
    let has_changed = timings.get(&job.name).is_some_and(|seen| *seen != timing(job, config));
    fired.get(&job.name).copied().max(has_changed.then_some(now))
}

/// However many firings were missed, one is due.
pub fn due(job: &Job, baseline: i64, now: i64, zone: &Zone) -> Option<i64> {
    job.schedule.next_after(baseline, zone).filter(|&firing| firing <= now)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3600;
    const NOW: i64 = 1_800_000_000;

    /// The mark after a tick at each of those times, for a job that last fired at `fired`.
    fn marks(fired: i64, ticks: &[i64]) -> Vec<i64> {
        let (mut fired, mut ahead) = (BTreeMap::from([("job".to_owned(), fired)]), MarksAhead::new());
        let tick = |&now: &i64| {
            follow_clock(&mut fired, &mut ahead, now);
            fired["job"]
        };
        ticks.iter().map(tick).collect()
    }

    #[test]
    fn a_mark_outlasts_a_clock_that_is_behind_through_any_number_of_boots() {
        assert_eq!(marks(NOW, &[NOW - HOUR, NOW + 60]), [NOW, NOW]);
        assert_eq!(marks(NOW, &[90 * HOUR, 0, 60, NOW + 60]), [91 * HOUR, HOUR, HOUR, NOW]);
    }

    #[test]
    fn a_clock_that_stays_behind_does_not_repeat_the_last_firing() {
        assert_eq!(marks(NOW, &[NOW - 5 * HOUR, NOW - 4 * HOUR, NOW - 60]), [NOW - 4 * HOUR, NOW - 4 * HOUR, NOW]);
    }

    #[test]
    fn jobs_go_on_an_hour_after_a_clock_that_was_far_ahead_is_set_right() {
        assert_eq!(marks(2 * NOW, &[NOW, NOW + 2 * HOUR]), [NOW + HOUR; 2]);
    }
}
