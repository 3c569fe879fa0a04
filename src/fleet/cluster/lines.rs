//! Reminders and job lines in Redis, on their way to whichever machine has their agent.

use std::collections::BTreeSet;

use anyhow::{Result, bail};

use super::Cluster;
use crate::config::{Config, Paths};
use crate::notify::handover;
use crate::state::mailbox::{self, Full, Line, Origin};
use crate::system::clock::wall_now;

const MOST_LINES: usize = 10_000;
const PUT: &str = "
    if redis.call('ZSCORE', KEYS[3], ARGV[4]) or redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2]) == 0 then return 0 end
    redis.call('ZADD', KEYS[2], ARGV[3], ARGV[1])
    return 1";
const REMOVE: &str = "
    redis.call('ZADD', KEYS[3], ARGV[3], ARGV[2])
    redis.call('ZREM', KEYS[2], ARGV[1])
    return redis.call('HDEL', KEYS[1], ARGV[1])";
/// Moves a line into one machine's own hash, where it stays until that machine has it on disk.
const CLAIM: &str = "
    local line = redis.call('HGET', KEYS[1], ARGV[1])
    redis.call('ZREM', KEYS[2], ARGV[1])
    redis.call('HDEL', KEYS[1], ARGV[1])
    if line then redis.call('HSET', KEYS[3], ARGV[1], line) end";

pub(super) fn mark(line: &Line) -> String {
    format!("line/{}/{}", line.agent, line.id)
}

/// A job has one field, so that lines for an absent agent do not pile up.
pub(super) fn field(line: &Line) -> String {
    match &line.origin {
        Origin::Job(name) => format!("{}/job/{name}", line.agent),
        _ => format!("{}/{}", line.agent, line.id),
    }
}

fn agent_of(field: &str) -> &str {
    field.split('/').next().unwrap_or_default()
}

impl Cluster {
    /// Whether it was neither there nor gone.
    pub(super) fn put_line(&mut self, line: &Line) -> Result<bool> {
        let (json, due) = (serde_json::to_string(line)?, line.due.to_string());
        self.eval(PUT, &["lines", "due", "gone"], &[&field(line), &json, &due, &mark(line)])
    }

    /// `line.due` is by this machine's clock.
    pub fn post(&mut self, line: &Line) -> Result<()> {
        if self.call::<usize>("HLEN", "lines", &[])? >= MOST_LINES {
            bail!(Full(format!("{MOST_LINES} lines in the cluster")));
        }
        self.put_line(&Line { due: line.due + self.skew, ..line.clone() }).map(drop)
    }

    pub fn waiting_lines(&mut self) -> Result<Vec<Line>> {
        Ok(self.read_hash("lines")?.into_values().collect())
    }

    pub fn remove_line(&mut self, line: &Line) -> Result<bool> {
        self.eval(REMOVE, &["lines", "due", "gone"], &[&field(line), &mark(line), &self.now().to_string()])
    }

    /// Reminders that were stored here, before Redis was switched on or while it was down.
    pub(super) fn upload_reminders(&mut self, paths: &Paths, config: &Config) -> Result<()> {
        for agent in mailbox::agents(&paths.dir)? {
            let is_ours = config.agent(&agent).is_some_and(|agent| agent.takes_lines());
            let should_move = |line: &Line| {
                line.origin == Origin::Reminder && !(is_ours && (line.due <= wall_now() || line.own.is_some()))
            };
            if !mailbox::peek(&paths.dir, &agent).iter().any(should_move) {
                continue;
            }
            let Some(_lock) = handover::lock(&paths.dir, &agent)? else { continue };
            let moving: Vec<Line> = mailbox::peek(&paths.dir, &agent).into_iter().filter(should_move).collect();
            for line in &moving {
                // A gateway may have collected it for an agent that has not pinged since.
                self.call::<()>("ZREM", "gone", &[&mark(line)])?;
                self.post(line)?;
            }
            self.keep_copy()?;
            mailbox::withdraw(&paths.dir, &agent, |stored| moving.iter().any(|line| line.id == stored.id))?;
        }
        Ok(())
    }

    fn due_fields(&mut self, ahead: f64) -> Result<Vec<String>> {
        let until = (self.now() + ahead).to_string();
        self.call("ZRANGEBYSCORE", "due", &["-inf", &until])
    }

    /// The agents that have a line due within `ahead` seconds.
    pub fn addressees(&mut self, ahead: f64) -> Result<BTreeSet<String>> {
        Ok(self.due_fields(ahead)?.iter().map(|field| agent_of(field).to_owned()).collect())
    }

    /// Moves the due lines of the agents that `is_here` picks into this machine's mailboxes.
    pub fn collect(&mut self, paths: &Paths, is_here: impl Fn(&str) -> bool) -> Result<()> {
        let claimed = format!("claimed:{}", self.machine);
        let due: Vec<String> = self.due_fields(0.0)?.into_iter().filter(|field| is_here(agent_of(field))).collect();
        if !due.is_empty() {
            self.catch_up()?;
        }
        for field in &due {
            self.eval::<()>(CLAIM, &["lines", "due", &claimed], &[field])?;
        }
        let lines = self.read_hash::<Line>(&claimed)?;
        for line in lines.values() {
            self.call::<()>("ZADD", "gone", &[&self.now().to_string(), &mark(line)])?;
        }
        let has_news = !lines.is_empty();
        for (field, line) in lines {
            let line = Line { due: (line.due - self.skew).min(wall_now()), own: None, ..line };
            match crate::state::check_name("agent", &line.agent).and_then(|()| mailbox::post(&paths.dir, &line)) {
                Ok(()) => self.call("HDEL", &claimed, &[&field])?,
                Err(error) => crate::text::warn(error),
            }
        }
        if has_news { self.keep_copy() } else { Ok(()) }
    }
}
