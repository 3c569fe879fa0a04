//! `told/`: a receipt for the last alert about each subject that each channel took.
//!
//! Triage and the tripwire both report an incident, and share no lock. Each looks here for what the other has delivered.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::message::{Kind, Message};
use super::{StateDir, is_valid_name, store};
use crate::system::files;
use crate::text::hex_digest;

const FOLDER: &str = "told";
/// Of the subjects that are no agent: checks, jobs, files and the like.
const MOST_OTHER_SUBJECTS: usize = 1000;

/// An incident that a message is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mention {
    /// An agent's name, or a ledger's key.
    pub subject: String,
    pub incident: String,
    pub by_the_tripwire: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    pub incident: String,
    pub by_the_tripwire: bool,
    /// It was an all-clear.
    pub is_over: bool,
    #[serde(default)]
    pub weight: Weight,
    /// When it was delivered, on the wall clock.
    pub at: f64,
}

/// What an alert leaves its reader to do. A lighter one does not stand in for a heavier.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Weight {
    #[default]
    Note,
    Wait,
    Act,
}

impl Mention {
    /// What another message must weigh to make this one needless.
    pub fn weight(&self) -> Weight {
        if self.by_the_tripwire { Weight::Act } else { Weight::Note }
    }
}

impl Receipt {
    pub fn of(mention: &Mention, kind: Kind, is_loud: bool, at: f64) -> Self {
        let Mention { incident, by_the_tripwire, .. } = mention.clone();
        let weight = match kind {
            _ if is_loud => Weight::Act,
            Kind::Hold | Kind::Reminder => Weight::Wait,
            _ => Weight::Note,
        };
        Self { incident, by_the_tripwire, is_over: kind == Kind::AllClear, weight, at }
    }

    pub fn is_of(&self, incident: &str, at_least: Weight) -> bool {
        self.incident == incident && self.weight >= at_least
    }
}

/// Whether the other watcher has already delivered what a message of this kind would say. Pure.
pub fn is_twin(receipt: &Receipt, mention: &Mention, kind: Kind, now: f64, remind_every: Option<Duration>) -> bool {
    // A clock that was stepped far back must not silence the reminders.
    let is_young = remind_every.is_none_or(|every| (now - receipt.at).abs() < every.as_secs_f64());
    let says_the_same = match kind {
        Kind::AllClear => receipt.is_over,
        Kind::Alarm | Kind::Reminder => !receipt.is_over && is_young,
        _ => false,
    };
    let at_least = if kind == Kind::AllClear { Weight::Note } else { mention.weight() };
    says_the_same && receipt.is_of(&mention.incident, at_least) && receipt.by_the_tripwire != mention.by_the_tripwire
}

/// No agent's name holds a `=`.
fn folder(dir: &StateDir, subject: &str) -> PathBuf {
    dir.file(FOLDER).join(if is_valid_name(subject) { subject.to_owned() } else { format!("={}", hex_digest(subject)) })
}

fn path(dir: &StateDir, subject: &str, channel: &str) -> PathBuf {
    folder(dir, subject).join(format!("{channel}.json"))
}

pub fn peek(dir: &StateDir, subject: &str, channel: &str) -> Option<Receipt> {
    store::peek(&path(dir, subject, channel))
}

/// Notes that `channel` has taken the message.
pub fn record(dir: &StateDir, message: &Message, channel: &str, now: f64) -> Result<()> {
    message.incidents.iter().try_for_each(|mention| {
        store::save_cached(
            &path(dir, &mention.subject, channel),
            &Receipt::of(mention, message.kind, message.is_loud(), now),
        )
    })
}

/// Whether any channel has taken a message about the incident, from either watcher.
pub fn has_reached_someone(dir: &StateDir, subject: &str, incident: &str, at_least: Weight) -> bool {
    let folder = folder(dir, subject);
    let names = files::list(&folder).unwrap_or_default();
    names
        .iter()
        .filter_map(|name| store::peek::<Receipt>(&folder.join(name)))
        .any(|told| told.is_of(incident, at_least))
}

/// Forgets the receipts of agents that are gone, and the oldest of the others.
pub fn prune(dir: &StateDir, is_configured: impl Fn(&str) -> bool) -> Result<()> {
    let (mut agents, mut others): (Vec<_>, Vec<_>) =
        dir.list(FOLDER)?.into_iter().partition(|name| is_valid_name(name));
    let path = |name: &String| dir.file(FOLDER).join(name);
    agents.retain(|name| !is_configured(name) && !dir.agent_folder(name).exists());
    let excess = others.len().saturating_sub(MOST_OTHER_SUBJECTS);
    if excess > 0 {
        others.sort_by_cached_key(|name| path(name).metadata().and_then(|found| found.modified()).ok());
    }
    agents.iter().chain(&others[..excess]).map(path).try_for_each(|folder| match std::fs::remove_dir_all(&folder) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", folder.display())),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mention(subject: &str, incident: &str, by_the_tripwire: bool) -> Mention {
        Mention { subject: subject.to_owned(), incident: incident.to_owned(), by_the_tripwire }
    }

    #[test]
    fn a_twin_says_what_the_other_watcher_has_lately_delivered() {
        let (triages, tripwires) = (mention("a", "x", false), mention("a", "x", true));
        let twins = |delivered, mention: &Mention, now| -> Vec<Kind> {
            let (receipt, every) = (Receipt::of(&triages, delivered, true, 1000.0), Some(Duration::from_secs(100)));
            let kinds = [Kind::Alarm, Kind::Reminder, Kind::AllClear, Kind::Hold, Kind::GaveUp];
            kinds.into_iter().filter(|kind| is_twin(&receipt, mention, *kind, now, every)).collect()
        };
        assert_eq!(twins(Kind::Hold, &tripwires, 1099.0), [Kind::Alarm, Kind::Reminder]);
        assert_eq!(twins(Kind::AllClear, &tripwires, 5000.0), [Kind::AllClear]);
        assert_eq!(twins(Kind::Alarm, &tripwires, 1100.0), []);
        assert_eq!(twins(Kind::Alarm, &tripwires, 0.0), []);
        assert_eq!(twins(Kind::Alarm, &triages, 1001.0), []);
        assert_eq!(twins(Kind::Alarm, &mention("a", "y", true), 1001.0), []);
    }

    #[test]
    fn the_tripwires_alarm_is_no_twin_of_a_quiet_alert() {
        let receipt = Receipt::of(&mention("a", "x", false), Kind::Alarm, false, 0.0);
        assert!(!is_twin(&receipt, &mention("a", "x", true), Kind::Alarm, 1.0, None));
    }

    #[test]
    fn receipts_go_with_a_removed_agent_and_stay_bounded() {
        let scratch = tempfile::tempdir().unwrap();
        let dir = StateDir::new(scratch.path().to_owned());
        let checks = (0..MOST_OTHER_SUBJECTS + 5).map(|number| format!("../check/{number}"));
        let subjects = ["configured", "acks", "removed"].map(str::to_owned).into_iter().chain(checks);
        let incidents = subjects.map(|subject| mention(&subject, "x", false)).collect();
        record(&dir, &Message { incidents, ..Message::new(Kind::Alarm, None, String::new()) }, "ops", 0.0).unwrap();
        files::create_folder(&dir.agent_folder("acks")).unwrap();
        prune(&dir, |name| name == "configured").unwrap();
        let is_kept =
            ["configured", "acks", "removed"].map(|subject| has_reached_someone(&dir, subject, "x", Weight::Note));
        assert_eq!((is_kept, dir.list(FOLDER).unwrap().len()), ([true, true, false], MOST_OTHER_SUBJECTS + 2));
    }
}
