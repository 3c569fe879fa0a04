//! `dialogs.json`: the ids that have been given out for the dialog that an agent shows. An id answers once.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::activity::{Activity, Doing};
use super::{StateDir, store};
use crate::system::clock::wall_now;
use crate::system::files::Durability;
use crate::system::host;
use crate::system::process::ProcessId;

pub const FILE: &str = "dialogs.json";
/// A dialog reads differently while it is half drawn or its pane is resized, and then it comes back.
const MOST_IDS: usize = 8;
/// A dialog that has been answered has closed by then. One that still shows is another, with the same words.
const CLOSING_SECS: f64 = 5.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Dialogs {
    issued: Vec<Issued>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Issued {
    id: String,
    text_digest: String,
    run: Option<ProcessId>,
    /// When the tool call or the turn began that it asks about, in milliseconds since the epoch.
    occasion: Option<u64>,
    used_at: Option<f64>,
}

/// A dialog on the screen.
pub struct Showing<'a> {
    pub text_digest: u64,
    pub run: Option<ProcessId>,
    pub word: Option<&'a Activity>,
}

impl Showing<'_> {
    /// The open turn and its open calls, oldest first.
    fn occasions(&self) -> Vec<u64> {
        let beginnings =
            self.word.iter().flat_map(|word| word.turn.into_iter().chain(word.tools.iter().map(|it| it.since)));
        beginnings.map(|moment| (moment.wall * 1000.0).round() as u64).collect()
    }

    /// An agent that says that it asks is asking about its newest call. Else we know only that its oldest is open.
    fn occasion(&self) -> Option<u64> {
        let (word, occasions) = (self.word?, self.occasions());
        let skipped = if word.state == Doing::Blocked { 0 } else { word.tools.len().saturating_sub(1) };
        occasions.into_iter().rev().nth(skipped)
    }

    fn is_named_by(&self, issued: &Issued) -> bool {
        issued.text_digest == self.text_digest.to_string()
            && issued.run == self.run
            && issued.occasion.is_none_or(|occasion| self.occasions().contains(&occasion))
            && issued.used_at.is_none_or(|at| (wall_now() - at).abs() < CLOSING_SECS)
    }
}

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Vec<Issued>) -> R) -> Result<R> {
    let change = |dialogs: &mut Dialogs| Ok(change(&mut dialogs.issued));
    dir.update_as(&path(dir, agent), &format!("dialogs-{agent}"), Durability::Cached, change)
}

/// The id of this very dialog, which is made at the first sight of it.
pub fn id_of(dir: &StateDir, agent: &str, showing: &Showing) -> Result<String> {
    update(dir, agent, |issued| {
        if let Some(known) = issued.iter().find(|known| showing.is_named_by(known)) {
            return known.id.clone();
        }
        let id = host::unique_id()[..6].to_owned();
        issued.drain(..(issued.len() + 1).saturating_sub(MOST_IDS));
        let (text_digest, occasion) = (showing.text_digest.to_string(), showing.occasion());
        issued.push(Issued { id: id.clone(), text_digest, run: showing.run, occasion, used_at: None });
        id
    })
}

pub fn is_used(dir: &StateDir, agent: &str, id: &str) -> bool {
    let issued = store::peek::<Dialogs>(&path(dir, agent)).unwrap_or_default().issued;
    issued.iter().any(|known| known.id == id && known.used_at.is_some())
}

pub fn mark_as_used(dir: &StateDir, agent: &str, id: &str) -> Result<()> {
    update(dir, agent, |issued| {
        issued.iter_mut().filter(|known| known.id == id).for_each(|known| known.used_at = Some(wall_now()));
    })
}

/// For when its prompt is back. Ids that were made after `looked_at` may be those of a newer dialog.
pub fn forget(dir: &StateDir, agent: &str, looked_at: f64) -> Result<()> {
    let changed_at = path(dir, agent).metadata().and_then(|found| found.modified());
    if changed_at.is_ok_and(|at| crate::system::clock::epoch_secs(at) < looked_at - 1.0) {
        update(dir, agent, Vec::clear)?;
    }
    Ok(())
}
