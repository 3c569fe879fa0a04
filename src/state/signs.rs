//! Signs of life that triage saw for itself. One file for all agents, so idle ones cost one write.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::told::Weight;
use super::work::Work;
use super::{StateDir, store};
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sign {
    /// When it was last seen to make progress, or to rest in good health.
    pub at: Option<Moment>,
    /// The first time in its present run that its prompt was seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prompt_seen_at: Option<Moment>,
    /// When triage last looked, if it found it in its first start or a long task.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub excused_at: Option<Moment>,
    /// Digests of what its screen has lately shown of a turn, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub screens: Vec<u64>,
    /// We have just woken it, so the next new screen is our own doing.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub awaits_baseline: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answered_at: Option<Moment>,
    /// The first of the looks that found its reply repeating a phrase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeating_since: Option<Moment>,
    /// The first of the probes that it has not answered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unanswered_since: Option<Moment>,
    /// What the processes of its open call had done at the last look, and since when that is unchanged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effort: Option<(u64, Moment)>,
    /// When they were last seen to work, or to sleep on purpose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call_worked_at: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owed: Option<Owed>,
    /// What no beat shows of its work, such as a long reply.
    #[serde(skip_serializing_if = "Work::is_empty")]
    pub work: Work,
}

/// Triage's word on work that an agent owes: a turn that is open, something that waits, or an incident.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Owed {
    /// It has stood still since then, and is due `alarm_after` later.
    pub since: Moment,
    /// The last look that found it under a reported hold. For an owner who has heard of that, the time counts from here.
    pub held_at: Option<Moment>,
    /// When triage last looked.
    pub seen: Moment,
    /// The last look that did not fail.
    #[serde(default)]
    pub screen_seen: Moment,
    pub incident: Option<String>,
    /// It repeats itself, so its beats are no progress.
    pub repeats: bool,
    /// Whether the hold of `held_at` did.
    #[serde(default)]
    pub needs_a_person: bool,
}

impl Owed {
    /// `has_arrived` is asked about the incident, and the lightest alert that will do.
    pub fn is_a_known_hold(&self, has_arrived: impl FnOnce(&str, Weight) -> bool) -> bool {
        let at_least = if self.needs_a_person { Weight::Act } else { Weight::Wait };
        self.held_at.and(self.incident.as_ref()).is_some_and(|incident| has_arrived(incident, at_least))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Signs {
    pub agents: BTreeMap<String, Sign>,
}

pub fn path(dir: &StateDir) -> PathBuf {
    dir.file("signs.json")
}

/// What one triage has to add.
pub struct News {
    pub agent: String,
    pub sign: Sign,
    /// It had the agent's turn, so it knows best.
    pub has_acted: bool,
}

/// Triages run side by side. One that only looked gives way to any sign that has been stored since it read `before`.
pub fn merge(dir: &StateDir, before: &Signs, news: Vec<News>, is_watched: impl Fn(&str) -> bool) -> Result<()> {
    if news.is_empty() && before.agents.keys().all(|name| is_watched(name)) {
        return Ok(());
    }
    let _lock = dir.lock("signs")?;
    let mut signs: Signs = store::peek(&path(dir)).unwrap_or_default();
    for News { agent, sign, has_acted } in news {
        if has_acted || signs.agents.get(&agent) == before.agents.get(&agent) {
            signs.agents.insert(agent, sign);
        }
    }
    signs.agents.retain(|name, _| is_watched(name));
    store::save_cached(&path(dir), &signs)
}

pub fn rename(dir: &StateDir, old: &str, new: &str) -> Result<()> {
    let _lock = dir.lock("signs")?;
    let mut signs: Signs = store::peek(&path(dir)).unwrap_or_default();
    let Some(sign) = signs.agents.remove(old) else { return Ok(()) };
    signs.agents.insert(new.to_owned(), sign);
    store::save_cached(&path(dir), &signs)
}
