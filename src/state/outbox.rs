//! Messages on their way: a file each, named so that they sort in the order they were made.
//!
//! `raised/` holds alerts that have no destination yet, `digest/` what waits for the next digest,
//! `outbox/` one entry per message and destination, and `undelivered/` what failed for good.

use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::lock::Lock;
use super::message::Message;
use super::told::Mention;
use super::{StateDir, store};
use crate::system::clock::wall_now;
use crate::system::files::{self, Durability};
use crate::text::hex_digest;

pub const RAISED: &str = "raised";
pub const DIGEST: &str = "digest";
pub const OUTBOX: &str = "outbox";
pub const UNDELIVERED: &str = "undelivered";
const MOST_UNDELIVERED: usize = 5000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    #[serde(flatten)]
    pub message: Message,
    pub channel: String,
    pub endpoint: Option<String>,
    #[serde(default)]
    pub attempts: u32,
    #[serde(default)]
    pub tried_at: f64,
    #[serde(default)]
    pub retry_at: f64,
    /// The service itself named `retry_at`, so not even a new alarm may come sooner.
    #[serde(default)]
    pub rate_limited: bool,
    /// How many parts of a long text have arrived.
    #[serde(default)]
    pub parts_sent: usize,
    /// Its text is sent with the time when it was raised. That is settled before the first part arrives.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_late: bool,
    /// When a person had it sent again, from which its time to expire counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renewed_at: Option<f64>,
    pub error: Option<String>,
    /// The messages that it was merged from, some of which may be over before it can be sent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<Message>,
}

impl Entry {
    pub fn new(message: &Message, channel: &str, endpoint: Option<&str>) -> Self {
        Self {
            message: Message { to: Vec::new(), digest: false, ..message.clone() },
            channel: channel.to_owned(),
            endpoint: endpoint.map(str::to_owned),
            attempts: 0,
            tried_at: 0.0,
            retry_at: 0.0,
            rate_limited: false,
            parts_sent: 0,
            is_late: false,
            renewed_at: None,
            error: None,
            members: Vec::new(),
        }
    }

    pub fn merged(message: &Message, members: Vec<Message>, channel: &str) -> Self {
        Self { members, ..Self::new(message, channel, None) }
    }

    /// Its members, or else its one message.
    pub fn messages(&self) -> &[Message] {
        if self.members.is_empty() { std::slice::from_ref(&self.message) } else { &self.members }
    }

    pub fn destination(&self) -> String {
        self.endpoint.as_ref().map_or_else(|| self.channel.clone(), |endpoint| format!("{}/{endpoint}", self.channel))
    }

    fn key(&self) -> String {
        hex_digest(format!("{}\0{}", self.message.id, self.destination()))
    }
}

/// Adds files to the end of a folder. One whose key is there already is not added again.
fn append<'a, T: Serialize + 'a>(
    dir: &StateDir,
    folder: &str,
    items: impl IntoIterator<Item = (String, &'a T)>,
) -> Result<()> {
    let names = dir.list(folder)?;
    // Counting on from the last name keeps the order when the clock is stepped back.
    let last = names.iter().rev().find_map(|name| name.split('-').next()?.parse::<u64>().ok());
    let first = ((wall_now() * 1e6) as u64).max(last.map_or(0, |last| last.saturating_add(1)));
    let known: BTreeSet<&str> = names.iter().filter_map(|name| name.split_once('-')?.1.strip_suffix(".json")).collect();
    for (position, (key, item)) in (first..).zip(items) {
        if !known.contains(key.as_str()) {
            store::save(&dir.file(folder).join(format!("{position:020}-{key}.json")), item)?;
        }
    }
    Ok(())
}

pub fn add_entries(dir: &StateDir, folder: &str, entries: &[Entry]) -> Result<()> {
    append(dir, folder, entries.iter().map(|entry| (entry.key(), entry)))
}

/// Moves an entry to `undelivered/`. It keeps its name, so doing that twice makes one.
pub fn bury(dir: &StateDir, path: &std::path::Path, entry: &Entry) -> Result<()> {
    store::save(&dir.file(UNDELIVERED).join(path.file_name().unwrap_or_default()), entry)?;
    store::remove(path).map(drop)
}

pub fn forget_oldest_undelivered(dir: &StateDir) -> Result<()> {
    paths(dir, UNDELIVERED)?.iter().rev().skip(MOST_UNDELIVERED).try_for_each(|oldest| store::remove(oldest).map(drop))
}

pub fn add_message(dir: &StateDir, folder: &str, message: &Message) -> Result<()> {
    append(dir, folder, [(hex_digest(&message.id), message)])
}

/// Stores an alert for whoever next delivers, who needs the config that the raiser may lack.
pub fn raise(dir: &StateDir, message: &Message) -> Result<()> {
    add_message(dir, RAISED, message)
}

pub fn paths(dir: &StateDir, folder: &str) -> Result<Vec<PathBuf>> {
    Ok(dir
        .list(folder)?
        .into_iter()
        .filter(|name| name.ends_with(".json"))
        .map(|name| dir.file(folder).join(name))
        .collect())
}

/// Oldest first. A file that cannot be read is reported and holds up no other.
pub fn load<T: DeserializeOwned>(dir: &StateDir, folder: &str) -> Result<Vec<(PathBuf, T)>> {
    let read = |path: PathBuf| dir.load(&path).map_err(crate::text::warn).ok().flatten().map(|item| (path, item));
    Ok(paths(dir, folder)?.into_iter().filter_map(read).collect())
}

pub fn peek<T: DeserializeOwned>(dir: &StateDir, folder: &str) -> Result<Vec<T>> {
    Ok(paths(dir, folder)?.iter().filter_map(|path| store::peek(path)).collect())
}

/// The incidents of messages that have no channel yet. It looks in the order in which they move, so as to miss none.
pub fn unrouted_mentions(dir: &StateDir) -> Vec<Mention> {
    let messages = [RAISED, DIGEST].into_iter().flat_map(|folder| peek::<Message>(dir, folder).unwrap_or_default());
    messages.flat_map(|message| message.incidents).collect()
}

pub enum Claim {
    Ours(Box<Entry>, Lock),
    Taken,
    Gone,
}

/// The right to send one entry. The lock is the entry's own, so a stalled sender blocks no other.
pub fn claim(dir: &StateDir, path: &std::path::Path, patience: Duration) -> Result<Claim> {
    loop {
        let Ok(file) = File::open(path) else { return Ok(Claim::Gone) };
        let Some(lock) = Lock::on(file, patience).with_context(|| format!("cannot lock {}", path.display()))? else {
            return Ok(Claim::Taken);
        };
        // The last holder may have replaced the file, and a lock on the old one means nothing.
        let locked = lock.file().metadata()?.ino();
        if path.metadata().is_ok_and(|current| current.ino() == locked) {
            return Ok(dir.load(path)?.map_or(Claim::Gone, |entry| Claim::Ours(entry, lock)));
        }
    }
}

/// Stores an entry's progress. The claim moves to the new file, since a lock stays with the old one.
pub fn rewrite(path: &std::path::Path, entry: &Entry, claim: &mut Lock) -> Result<()> {
    let bytes = serde_json::to_vec(&store::versioned(entry))?;
    let locked = files::replace_then(path, &bytes, Durability::Flushed, |file| Lock::on(file, Duration::ZERO));
    if let Some(lock) = locked.with_context(|| format!("cannot write {}", path.display()))? {
        *claim = lock;
    }
    Ok(())
}
