//! Working through the outbox. Retries are stored, never slept for.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

use super::{Courier, Failure};
use crate::config::{DESKTOP, minutes};
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, Claim, Entry, OUTBOX};
use crate::state::store;
use crate::state::told::Mention;
use crate::state::{StateDir, degraded, pending};
use crate::system::clock::wall_now;
use crate::system::{host, pool};
use crate::text::{self, duration};

const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = minutes(10);
/// One destination's backlog must not run into the next tick.
const TIME_PER_DESTINATION: Duration = Duration::from_secs(45);
const OTHER_SENDER: Duration = Duration::from_secs(15);
/// A report that fails is not itself reported, or two dead channels would never stop.
const REPORT_ID: &str = "undelivered-";

#[derive(Clone, Copy)]
pub enum Scope<'a> {
    /// Everything whose retry is due.
    Due,
    /// The destinations of entries that were just made, whatever their backoff.
    Fresh(&'a [Entry]),
    /// The same, and past any sender that holds an older entry: the tripwire waits for nobody.
    Urgent(&'a [Entry]),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Delivered,
    Waiting,
    Failed,
    /// A recovery notice for an agent that is out again; it is sent after the next recovery.
    Postponed,
}

#[derive(Debug, Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub entry: Entry,
    pub state: Fate,
    /// Whether this run tried it.
    pub tried: bool,
}

impl Outcome {
    pub fn is_undelivered(&self) -> bool {
        matches!(self.state, Fate::Waiting | Fate::Failed)
    }
}

/// When to try again: 5 s, doubling up to a cap, unless the service named a time.
pub fn retry_at(attempts: u32, failure: &Failure, now: f64) -> f64 {
    let backoff = FIRST_RETRY.saturating_mul(1 << attempts.saturating_sub(1).min(16)).min(LONGEST_RETRY);
    now + if let Failure::RateLimited(wait) = failure { *wait.min(&minutes(24 * 60)) } else { backoff }.as_secs_f64()
}

fn is_due(entry: &Entry, eager: bool, now: f64) -> bool {
    let clock_stepped_back = now < entry.tried_at;
    now >= entry.retry_at || clock_stepped_back || (eager && !entry.rate_limited)
}

impl Courier<'_> {
    pub fn flush(&self, scope: Scope) -> Result<Vec<Outcome>> {
        if matches!(scope, Scope::Fresh([]) | Scope::Urgent([])) {
            return Ok(Vec::new());
        }
        let mut queues: BTreeMap<String, Vec<(PathBuf, Entry)>> = BTreeMap::new();
        for (path, entry) in outbox::load::<Entry>(&self.paths.dir, OUTBOX)? {
            queues.entry(entry.destination()).or_default().push((path, entry));
        }
        if let Scope::Fresh(entries) | Scope::Urgent(entries) = scope {
            let wanted: BTreeSet<String> = entries.iter().map(Entry::destination).collect();
            queues.retain(|destination, _| wanted.contains(destination));
        }
        host::allow_open_files(4096);
        let served = pool::map(queues.into_values().collect(), |queue| self.serve(queue, scope));
        let outcomes: Vec<Outcome> = served.into_iter().flatten().collect();
        if outcomes.iter().any(|outcome| outcome.state == Fate::Failed) {
            outbox::forget_oldest_undelivered(&self.paths.dir).unwrap_or_else(text::warn);
            self.report_failures(&outcomes)?;
        }
        Ok(outcomes)
    }

    /// In order: behind an entry that has to wait, the others wait too.
    fn serve(&self, queue: Vec<(PathBuf, Entry)>, scope: Scope) -> Vec<Outcome> {
        let (began, mut outcomes) = (Instant::now(), Vec::new());
        let (mut blocked, mut just_failed) = (false, false);
        for (path, listed) in self.without_stale_alerts(queue, scope) {
            blocked |= began.elapsed() > TIME_PER_DESTINATION;
            // After a long sleep everything is old, so nothing expires unless its channel really fails.
            let expires = just_failed && self.has_expired(&listed);
            let patience = if matches!(scope, Scope::Urgent(_)) { Duration::ZERO } else { OTHER_SENDER };
            let claim =
                if blocked && !expires { Ok(Claim::Taken) } else { outbox::claim(&self.paths.dir, &path, patience) };
            let outcome = match claim.map_err(text::warn).unwrap_or(Claim::Taken) {
                Claim::Gone => continue,
                Claim::Taken if !blocked && matches!(scope, Scope::Urgent(_)) => continue,
                Claim::Ours(entry, _lock)
                    if entry.messages().iter().all(|message| self.is_twin(message, &entry.channel)) =>
                {
                    store::remove(&path).map(drop).unwrap_or_else(text::warn);
                    continue;
                }
                Claim::Ours(entry, _lock) if expires => {
                    self.bury(&path, Entry { error: Some("it expired behind an older message".to_owned()), ..*entry })
                }
                Claim::Ours(entry, lock) if is_due(&entry, !matches!(scope, Scope::Due), wall_now()) => {
                    self.attempt(&path, *entry, lock)
                }
                Claim::Ours(entry, _) => Outcome { entry: *entry, state: Fate::Waiting, tried: false },
                Claim::Taken => Outcome { entry: listed, state: Fate::Waiting, tried: false },
            };
            just_failed |= outcome.tried && outcome.is_undelivered() && outcome.entry.retry_at > wall_now();
            blocked |= outcome.state == Fate::Waiting;
            outcomes.push(outcome);
        }
        outcomes
    }

    /// Just before a destination that has failed is tried again.
    fn without_stale_alerts(&self, mut queue: Vec<(PathBuf, Entry)>, scope: Scope) -> Vec<(PathBuf, Entry)> {
        let is_retried = |first: &Entry| {
            (first.attempts > 0 || first.renewed_at.is_some())
                && is_due(first, !matches!(scope, Scope::Due), wall_now())
        };
        if queue.len() > 1 && is_retried(&queue[0].1) {
            while self.condense(&queue).map_err(text::warn).unwrap_or(false) {
                queue =
                    queue.into_iter().filter_map(|(path, _)| store::peek(&path).map(|entry| (path, entry))).collect();
            }
        }
        queue
    }

    fn has_expired(&self, entry: &Entry) -> bool {
        wall_now() - entry.renewed_at.unwrap_or(entry.message.at) >= self.config.alerts.expire_after.as_secs_f64()
    }

    fn attempt(&self, path: &Path, mut entry: Entry, mut claim: crate::state::lock::Lock) -> Outcome {
        let dir = &self.paths.dir;
        let finish = |entry: Entry, state| {
            store::remove(path).map(drop).unwrap_or_else(text::warn);
            Outcome { entry, state, tried: true }
        };
        match postpone_if_out(dir, &entry) {
            Ok(false) => {}
            Ok(true) => return finish(entry, Fate::Postponed),
            Err(error) => {
                return Outcome {
                    entry: Entry { error: Some(format!("{error:#}")), ..entry },
                    state: Fate::Waiting,
                    tried: true,
                };
            }
        }
        let sent = self.send(&mut entry, |entry| outbox::rewrite(path, entry, &mut claim).unwrap_or_else(text::warn));
        let (agent, what) =
            (entry.message.agent.clone(), format!("{} to {}", entry.message.kind.name(), entry.destination()));
        let Err(failure) = sent else {
            let outcome = finish(Entry { error: None, ..entry }, Fate::Delivered);
            dir.log(agent.as_deref(), "delivered", &what);
            return outcome;
        };
        entry.attempts += 1;
        (entry.tried_at, entry.rate_limited, entry.error) =
            (wall_now(), matches!(failure, Failure::RateLimited(_)), Some(failure.to_string()));
        if matches!(failure, Failure::Permanent(_)) {
            return self.bury(path, entry);
        }
        entry.retry_at = retry_at(entry.attempts, &failure, entry.tried_at);
        if self.has_expired(&entry) {
            let error =
                Some(format!("it expired after {}: {failure}", duration::show(self.config.alerts.expire_after)));
            return self.bury(path, Entry { error, ..entry });
        }
        text::warn(format_args!("cannot deliver {what}, and will try again: {failure}"));
        if entry.attempts == 1 {
            dir.log(agent.as_deref(), "delivery_failed", &format!("{what}: {failure}"));
        }
        outbox::rewrite(path, &entry, &mut claim).unwrap_or_else(text::warn);
        Outcome { entry, state: Fate::Waiting, tried: true }
    }

    fn bury(&self, path: &Path, entry: Entry) -> Outcome {
        let dir = &self.paths.dir;
        let what = format!(
            "{} to {}: {}",
            entry.message.kind.name(),
            entry.destination(),
            entry.error.as_deref().unwrap_or_default()
        );
        text::warn(format_args!("cannot deliver {what}"));
        dir.log(entry.message.agent.as_deref(), "undelivered", &what);
        // The first of them is kept, and `retry` must not send a hundred copies.
        let buried =
            if entry.message.is_repeat { store::remove(path).map(drop) } else { outbox::bury(dir, path, &entry) };
        buried.unwrap_or_else(text::warn);
        Outcome { entry, state: Fate::Failed, tried: true }
    }

    fn report_failures(&self, outcomes: &[Outcome]) -> Result<()> {
        let is_news = |message: &Message| !message.is_repeat && !message.id.starts_with(REPORT_ID);
        let failed = outcomes.iter().filter(|outcome| outcome.state == Fate::Failed && is_news(&outcome.entry.message));
        let report = |Outcome { entry, .. }: &Outcome| {
            let mut to: Vec<String> = self
                .config
                .alerts
                .to
                .iter()
                .filter(|channel| **channel != entry.channel || entry.endpoint.is_some())
                .cloned()
                .collect();
            if to.is_empty() && entry.channel != DESKTOP && super::desktop::is_available() {
                to.push(DESKTOP.to_owned());
            }
            let (what, cause) =
                (text::cut(&text::one_line(&entry.message.text), 200), entry.error.as_deref().unwrap_or_default());
            let text = format!(
                "A message to {} could not be delivered: {cause}.\nIt said: {what}\n`notify-channels list` shows it, and `notify-channels retry` sends it again.",
                entry.destination()
            );
            (!to.is_empty()).then(|| Message { to, gets_tag: true, ..Message::new(Kind::Finding, None, text) })
        };
        let mut reports = self.entries_for(failed.filter_map(report).collect());
        reports.iter_mut().for_each(|entry| entry.message.id.insert_str(0, REPORT_ID));
        outbox::add_entries(&self.paths.dir, OUTBOX, &reports)?;
        self.flush(Scope::Urgent(&reports)).map(drop)
    }

    /// For a disk that will not have the messages. Gives the incidents that a channel took.
    pub(super) fn send_unstored(&self, messages: Vec<Message>) -> Vec<Mention> {
        let send = |mut entry: Entry| match self.try_once(&mut entry) {
            Ok(()) => entry.message.incidents,
            Err(failure) => {
                text::warn(format_args!("cannot deliver to {}: {failure}", entry.destination()));
                Vec::new()
            }
        };
        pool::map(self.entries_for(self.unmuted(messages)), send).concat()
    }

    /// Past the outbox, and with no retry.
    pub fn try_once(&self, entry: &mut Entry) -> Result<(), Failure> {
        self.send(entry, |_| {})
    }
}

/// A notice whose agent is out again goes back on the list, to be sent once after the next recovery.
fn postpone_if_out(dir: &StateDir, entry: &Entry) -> Result<bool> {
    let Some(agent) = entry.message.agent.as_deref().filter(|_| entry.message.kind == Kind::RecoveryNotice) else {
        return Ok(false);
    };
    if degraded::read(dir, agent)?.is_none() {
        return Ok(false);
    }
    pending::update(dir, agent, |pending| {
        pending.entry(&entry.channel, entry.endpoint.as_deref(), entry.message.at).map(|_| true)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_start_at_five_seconds_and_double_up_to_a_cap() {
        let down = Failure::Passing(String::new());
        assert_eq!([1, 2, 3, 8, 500].map(|attempts| retry_at(attempts, &down, 0.0)), [5.0, 10.0, 20.0, 600.0, 600.0]);
        assert_eq!(retry_at(1, &Failure::RateLimited(Duration::from_millis(1500)), 100.0), 101.5);
    }

    #[test]
    fn a_new_alarm_cuts_a_backoff_short_but_not_a_rate_limit() {
        let waiting = Entry {
            tried_at: 100.0,
            retry_at: 200.0,
            ..Entry::new(&Message::new(Kind::Alarm, None, String::new()), "c", None)
        };
        let limited = Entry { rate_limited: true, ..waiting.clone() };
        assert_eq!(
            [
                is_due(&waiting, false, 150.0),
                is_due(&waiting, true, 150.0),
                is_due(&limited, true, 150.0),
                is_due(&limited, false, 50.0)
            ],
            [false, true, false, true]
        );
    }
}
