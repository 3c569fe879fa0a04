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

/// As in cron: a clock that goes back by more than this was corrected, and the old time is forgotten.
const CORRECTION_SECS: i64 = 3 * 3600;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Book {
    pub added: Vec<Job>,
    /// For each job, the time up to which its firings are dealt with.
    pub fired: BTreeMap<String, i64>,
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

pub fn update<R>(dir: &StateDir, change: impl FnOnce(&mut Book) -> Result<R>) -> Result<R> {
    dir.update(&dir.file("jobs.json"), "jobs", change)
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
    fired.max(job.added_at).filter(|&last| last < now + CORRECTION_SECS).unwrap_or(now - now.rem_euclid(60) - 1)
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
