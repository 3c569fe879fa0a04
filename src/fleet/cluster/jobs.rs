//! The cluster's jobs, their firings and their results.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{Cluster, lines};
use crate::config::tasks::Job;
use crate::config::{Config, Paths};
use crate::fleet::job_book::{self, Book, distinct};
use crate::state::mailbox::Line;
use crate::state::results::LastResult;

/// The lease is checked in the same step, so a leader that stalled and lost it can claim nothing.
const CLAIM: &str = "
    if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
    if (redis.call('HGET', KEYS[2], ARGV[2]) or '') ~= ARGV[3] then return 0 end
    redis.call('HSET', KEYS[2], ARGV[2], ARGV[4])
    if ARGV[5] ~= '' then
        redis.call('HSET', KEYS[3], ARGV[5], ARGV[6])
        redis.call('ZADD', KEYS[4], ARGV[4], ARGV[5])
    end
    return 1";
const RELEASE: &str = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

/// Tells a job from a later one of the same name.
pub(super) fn mark(job: &Job) -> String {
    format!("job/{}/{}", job.name, job.added_at.unwrap_or(0))
}

impl Cluster {
    /// Publishes this machine's config and reminders, and takes a copy.
    pub fn sync(&mut self, paths: &Paths, config: &Config) -> Result<()> {
        let machine = self.machine.clone();
        self.put("declared", &machine, &config.jobs)?;
        self.upload_reminders(paths, config)?;
        self.keep_copy()
    }

    /// How many of a copy's jobs Redis lacked.
    pub(super) fn restore_jobs(&mut self, book: &Book) -> Result<usize> {
        let (theirs, is_first_time, mut added) = (self.read_hash::<Job>("jobs")?, book.epoch.is_none(), 0);
        for job in &book.added {
            if self.call::<Option<f64>>("ZSCORE", "gone", &[&mark(job)])?.is_some() {
                continue;
            }
            let differs = |other: &Job| (&other.schedule, &other.work) != (&job.schedule, &job.work);
            let name = match is_first_time && theirs.get(&job.name).is_some_and(differs) {
                true => format!("{:.55}-{:.6}", job.name, self.machine),
                false => job.name.clone(),
            };
            added += usize::from(self.add_job(&Job { name, ..job.clone() })?);
        }
        // After a wipe our copy of the firings may be behind the leader's, and would repeat one.
        for (name, fired) in book.fired.iter().filter(|_| is_first_time) {
            self.call::<()>("HSETNX", "fired", &[name, &fired.to_string()])?;
        }
        Ok(added)
    }

    /// Whether the name was free.
    pub fn add_job(&mut self, job: &Job) -> Result<bool> {
        self.call::<()>("ZREM", "gone", &[&mark(job)])?;
        self.call("HSETNX", "jobs", &[&job.name, &serde_json::to_string(job)?])
    }

    pub fn remove_job(&mut self, name: &str) -> Result<bool> {
        if let Some(job) = self.read_hash::<Job>("jobs")?.get(name) {
            self.call::<()>("ZADD", "gone", &[&self.now().to_string(), &mark(job)])?;
        }
        let removed = self.call("HDEL", "jobs", &[name])?;
        if removed {
            ["fired", "marks_ahead", "timings", "results"]
                .iter()
                .try_for_each(|key| self.call::<()>("HDEL", key, &[name]))?;
        }
        Ok(removed)
    }

    /// Those of our config, of every other machine's, and those that were added.
    pub fn jobs(&mut self, config: &Config) -> Result<Vec<Job>> {
        let (mut declared, added) = (self.read_hash::<Vec<Job>>("declared")?, self.read_hash::<Job>("jobs")?);
        declared.remove(&self.machine);
        let mut jobs = distinct(config.jobs.iter().chain(declared.values().flatten()).chain(added.values()));
        jobs.retain(|job| crate::state::check_name("job", &job.name).is_ok());
        Ok(jobs)
    }

    pub fn fired(&mut self) -> Result<BTreeMap<String, i64>> {
        self.read_hash("fired")
    }

    /// For a leader: `job_book::follow_clock`, by Redis's clock.
    pub(super) fn follow_clock(&mut self) -> Result<()> {
        let (fired, mut ahead) = (self.fired()?, self.read_hash("marks_ahead")?);
        let mut marks = fired.clone();
        job_book::follow_clock(&mut marks, &mut ahead, self.now() as i64);
        for (name, &mark) in marks.iter().filter(|(name, mark)| fired.get(*name) != Some(mark)) {
            if let Some(ahead) = ahead.get(name) {
                self.put("marks_ahead", name, ahead)?;
            }
            self.claim_firing(name, fired.get(name).copied(), mark, None)?;
        }
        Ok(())
    }

    pub fn timings(&mut self) -> Result<BTreeMap<String, String>> {
        self.read_hash("timings")
    }

    pub fn set_timing(&mut self, name: &str, timing: &str) -> Result<()> {
        self.put("timings", name, &timing)
    }

    /// Moves a job's mark from `last` to `now`, and stores its line with it. Whether we were the one.
    pub fn claim_firing(&mut self, name: &str, last: Option<i64>, now: i64, line: Option<&Line>) -> Result<bool> {
        let (machine, last) = (self.machine.clone(), last.map(|last| last.to_string()).unwrap_or_default());
        let (field, json) = (line.map(lines::field).unwrap_or_default(), serde_json::to_string(&line)?);
        let keys = ["lease", "fired", "lines", "due"];
        let is_ours = self.eval(CLAIM, &keys, &[&machine, name, &last, &now.to_string(), &field, &json])?;
        if is_ours {
            // Before the job begins, since Redis may crash and forget at any instant. A full disk must not stop it.
            let note = |book: &mut Book| {
                book.fired.insert(name.to_owned(), now);
                book.reminders.extend(line.cloned());
                book.leader = Some(machine);
                Ok(())
            };
            job_book::update_copy(&self.dir, note).unwrap_or_else(crate::text::warn);
        }
        Ok(is_ours)
    }

    /// Keeps a job from starting on a new leader while it still runs here. Whether it is ours to run.
    pub fn hold_job(&mut self, name: &str) -> Result<bool> {
        Ok(self.hold(&format!("running:{name}"))? > 0)
    }

    pub fn is_running(&mut self, name: &str) -> Result<bool> {
        self.call("EXISTS", &format!("running:{name}"), &[])
    }

    pub fn record_result(&mut self, name: &str, result: &LastResult) -> Result<()> {
        self.put("results", name, result)?;
        let machine = self.machine.clone();
        if result.ok.is_some() { self.eval(RELEASE, &[&format!("running:{name}")], &[&machine]) } else { Ok(()) }
    }

    pub fn results(&mut self) -> Result<BTreeMap<String, LastResult>> {
        self.read_hash("results")
    }
}
