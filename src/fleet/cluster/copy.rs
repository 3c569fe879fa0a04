//! Each machine's copy of the jobs and reminders, by which a Redis that comes back older or empty is made whole.
//!
//! Redis counts the copies that each machine has taken. A count below that of our copy means that it has gone back in
//! time. What was removed or delivered leaves a mark in `gone`, so that putting things back brings nothing twice.

use std::collections::BTreeMap;

use anyhow::Result;

use super::connection::described;
use super::{Cluster, jobs, lines, parsed};
use crate::config::tasks::Job;
use crate::fleet::job_book::{self, Book};
use crate::state::message::{Kind, Message};
use crate::state::outbox;
use crate::text::{counted, hex_digest};

/// Far longer than Redis goes between snapshots.
const MARKS_KEEP_SECS: f64 = 86_400.0;
/// Only the last leader knows what it has fired since the snapshot, so the lease is kept for it.
const BEGIN_A_LIFE: &str = "
    if redis.call('GET', KEYS[1]) == ARGV[1] and ARGV[2] == '' then return end
    redis.call('SET', KEYS[1], ARGV[1])
    local leader = redis.call('GET', KEYS[2])
    if not leader then return end
    redis.call('SET', KEYS[3], leader, 'PX', ARGV[3])
    redis.call('HSET', KEYS[4], 'until', ARGV[4])
    redis.call('HSETNX', KEYS[4], 'witness', leader)";
const RAISE: &str = "
    if tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0) < tonumber(ARGV[2]) then redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) end";

type Hash = BTreeMap<String, String>;

impl Cluster {
    /// Gives Redis back what it has lost of ours, and takes a new copy. Whatever is confirmed to a user ends with this.
    pub fn keep_copy(&mut self) -> Result<()> {
        let life = self.catch_up()?;
        let expired = (self.now() - MARKS_KEEP_SECS).to_string();
        self.call::<()>("ZREMRANGEBYSCORE", "gone", &["-inf", &expired])?;
        let key = |name: &str| format!("{}{name}", self.prefix);
        let mut together = redis::pipe();
        together.atomic().hincr(key("copies"), &self.machine, 1).get(key("last_leader")).zrange_withscores(
            key("gone"),
            0,
            -1,
        );
        ["jobs", "fired", "timings", "lines"].iter().for_each(|name| _ = together.hgetall(key(name)));
        let (serial, leader, gone, added, fired, timings, lines): (u64, _, Vec<(String, f64)>, Hash, Hash, Hash, Hash) =
            together.query(&mut self.connection).map_err(described)?;
        let copy = Book {
            added: parsed(added).into_values().collect(),
            fired: parsed(fired),
            marks_ahead: BTreeMap::new(),
            timings: parsed(timings),
            reminders: parsed(lines).into_values().collect(),
            gone: gone.into_iter().collect(),
            epoch: Some(self.epoch.clone()),
            serial,
            life,
            leader,
        };
        // Nothing is locked while Redis is spoken to, so a stalled tick holds up no other.
        job_book::update_copy(&self.dir, |book| {
            if book.serial < copy.serial {
                *book = copy;
            }
            Ok(())
        })
    }

    /// Gives the id of this life of Redis, which is empty where it may not tell.
    pub(super) fn catch_up(&mut self) -> Result<String> {
        let (ours, machine) = (job_book::peek(&self.dir), self.machine.clone());
        let about: String = redis::cmd("INFO").arg("server").query(&mut self.connection).unwrap_or_default();
        let life = about.lines().find_map(|line| line.strip_prefix("run_id:")).unwrap_or_default().to_owned();
        let is_the_same_store = ours.epoch.as_ref() == Some(&self.epoch);
        let is_older = self.call::<Option<u64>>("HGET", "copies", &[&machine])?.unwrap_or(0) < ours.serial;
        let unnoticed = if is_older && life == ours.life { "older" } else { "" };
        let (millis, now) = (self.lease.as_millis().to_string(), (self.now() as i64).to_string());
        self.eval::<()>(BEGIN_A_LIFE, &["life", "last_leader", "lease", "doubt"], &[&life, unnoticed, &millis, &now])?;
        if is_the_same_store && (is_older || life != ours.life) {
            self.restore_firings(&ours, is_older)?;
        }
        if is_older || !is_the_same_store {
            let (jobs, lines) = self.restore(&ours)?;
            if ours.epoch.is_some() {
                self.report_loss(&ours, is_the_same_store, jobs, lines)?;
            }
            self.eval::<()>(RAISE, &["copies"], &[&machine, &ours.serial.to_string()])?;
        }
        Ok(life)
    }

    fn restore_firings(&mut self, ours: &Book, is_older: bool) -> Result<()> {
        for (name, fired) in &ours.fired {
            self.eval::<()>(RAISE, &["fired"], &[name, &fired.to_string()])?;
        }
        let witness: Option<String> = self.call("HGET", "doubt", &["witness"])?;
        // The lead has changed since the snapshot, so no one machine knows.
        if is_older && witness.is_some() && witness != ours.leader {
            self.call::<()>("HSET", "doubt", &["witness", ""])?;
        }
        Ok(())
    }

    /// For a leader. Firings that the last leader may have made before Redis restarted are taken as done, unless it is us.
    pub(super) fn settle_doubt(&mut self) -> Result<()> {
        let doubt: Hash = self.call("HGETALL", "doubt", &[])?;
        let Some(until) = doubt.get("until") else { return Ok(()) };
        if doubt.get("witness") != Some(&self.machine) {
            for name in self.fired()?.keys().chain(self.read_hash::<Job>("jobs")?.keys()) {
                self.eval::<()>(RAISE, &["fired"], &[name, until])?;
            }
        }
        self.call("DEL", "doubt", &[])
    }

    /// How many jobs and lines were put back.
    fn restore(&mut self, ours: &Book) -> Result<(usize, usize)> {
        for (mark, at) in &ours.gone {
            self.call::<()>("ZADD", "gone", &[&at.to_string(), mark])?;
        }
        for job in self.read_hash::<Job>("jobs")?.into_values().filter(|job| ours.gone.contains_key(&jobs::mark(job))) {
            self.remove_job(&job.name)?;
        }
        for line in self.waiting_lines()?.into_iter().filter(|line| ours.gone.contains_key(&lines::mark(line))) {
            self.remove_line(&line)?;
        }
        let (jobs, now, mut lines) = (self.restore_jobs(ours)?, self.now(), 0);
        // 0.1.0 left no marks, so a line in its copy whose time has come may have been delivered.
        for line in ours.reminders.iter().filter(|line| ours.serial > 0 || !line.is_due(now)) {
            lines += usize::from(self.put_line(line)?);
        }
        Ok((jobs, lines))
    }

    fn report_loss(&self, ours: &Book, is_the_same_store: bool, jobs: usize, lines: usize) -> Result<()> {
        let (how, cure) = match is_the_same_store {
            true => ("older", "\n`appendonly yes` in its config makes that rarer."),
            false => ("empty", ""),
        };
        let (name, jobs, lines) = (&self.machine_name, counted(jobs, "job"), counted(lines, "reminder"));
        let text = format!(
            "Redis has come back {how}. {name} has put back {jobs} and {lines}, and nothing is fired twice.{cure}"
        );
        self.dir.log(None, "restored", text.lines().next().unwrap_or_default());
        // Commands that notice it together make one message.
        let id = hex_digest(format!("{} {:?} {}", self.machine, ours.epoch, ours.serial));
        outbox::raise(&self.dir, &Message { id, ..Message::new(Kind::Finding, None, text) })
    }
}
