//! `alarms/marks/`: what a ledger must remember while the disk is full, kept in the names of empty files.
//!
//! A rename needs no room, so blank files are made ahead of time. Each mark is one entry in which the ledger
//! differs from its file.

use std::collections::BTreeSet;
use std::fs;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::StateDir;
use super::ledger::{Ledger, Open};
use crate::system::clock::Moment;
use crate::system::{files, host};

const FOLDER: &str = "alarms/marks";
/// No mark holds a dot.
const BLANK: &str = "blank.";
const BLANKS: usize = 16;

/// The ledger, the key and, unless the problem is over, its `Open`. A name takes 255 bytes, so it has no field names.
type Mark = (String, String, Option<(i64, i64, String, bool, u32)>);

fn encode(ledger: &str, key: &str, open: Option<&Open>) -> String {
    let brief = |open: &Open| {
        (open.since.wall as i64, open.told.wall as i64, open.incident.clone(), open.is_unheard, open.repeats)
    };
    let mark: Mark = (ledger.to_owned(), key.to_owned(), open.map(brief));
    URL_SAFE_NO_PAD.encode(serde_json::to_vec(&mark).unwrap_or_default())
}

fn decode(name: &str) -> Option<Mark> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(name).ok()?).ok()
}

fn blank_name() -> String {
    format!("{BLANK}{}", host::unique_id())
}

fn create(dir: &StateDir, name: &str) -> bool {
    files::append_to(&dir.file(FOLDER).join(name)).is_ok()
}

/// Makes the blanks, unless that has been done.
pub fn prepare(dir: &StateDir) {
    if !dir.file(FOLDER).exists() {
        (0..BLANKS).all(|_| create(dir, &blank_name()));
    }
}

/// The marks of one ledger.
pub struct Marks<'a> {
    dir: &'a StateDir,
    ledger: &'a str,
    own: Vec<String>,
    blanks: Vec<String>,
}

impl<'a> Marks<'a> {
    pub fn read(dir: &'a StateDir, ledger: &'a str) -> Self {
        let (blanks, mut own): (Vec<_>, Vec<_>) =
            dir.list(FOLDER).unwrap_or_default().into_iter().partition(|name| name.starts_with(BLANK));
        own.retain(|name| decode(name).is_some_and(|(owner, ..)| owner == ledger));
        Self { dir, ledger, own, blanks }
    }

    pub fn is_empty(&self) -> bool {
        self.own.is_empty()
    }

    /// The ledger as it really is, given what its file says.
    pub fn applied_to(&self, mut stored: Ledger) -> Ledger {
        for (_, key, open) in self.own.iter().filter_map(|name| decode(name)) {
            stored.open.remove(&key);
            stored.open.extend(open.map(|(since, told, incident, is_unheard, repeats)| {
                let [since, told] = [since, told].map(|secs| Moment::at_wall(secs as f64));
                (key, Open { since, told, incident, is_unheard, repeats })
            }));
        }
        stored
    }

    /// Marks where `actual` differs from `stored`, as far as the disk allows.
    pub fn keep(mut self, stored: &Ledger, actual: &Ledger) {
        let keys = stored.open.keys().chain(actual.open.keys());
        let changed = keys.filter(|key| stored.open.get(*key) != actual.open.get(*key));
        let mut wanted: BTreeSet<String> = changed.map(|key| encode(self.ledger, key, actual.open.get(key))).collect();
        self.own.retain(|name| !wanted.remove(name));
        let folder = self.dir.file(FOLDER);
        let rename = |from: &str, to: &str| fs::rename(folder.join(from), folder.join(to));
        // Outdated marks go first, so that a key never has two.
        for outdated in self.own {
            let blank = blank_name();
            match rename(&outdated, &blank) {
                Ok(()) => self.blanks.push(blank),
                Err(_) => drop(files::remove(&folder.join(outdated))),
            }
        }
        for name in wanted {
            // Another ledger may have taken a blank meanwhile.
            _ = self.blanks.iter().any(|blank| rename(blank, &name).is_ok()) || create(self.dir, &name);
        }
    }
}
