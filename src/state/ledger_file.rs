//! Where a ledger is kept: in its file or, while that cannot be written, in marks and in the spare folder.
//!
//! Marks work on a full disk, and the spare folder beside a read-only one.

use anyhow::Result;

use super::ledger::{Ledger, path};
use super::ledger_marks::Marks;
use super::{StateDir, store};

pub struct LedgerFile<'a> {
    dir: &'a StateDir,
    name: &'a str,
    stored: Ledger,
    marks: Marks<'a>,
    spare: Option<Ledger>,
}

impl<'a> LedgerFile<'a> {
    /// For the holder of the ledger's lock.
    pub fn load(dir: &'a StateDir, name: &'a str) -> Self {
        Self::with(dir, name, dir.load(&path(dir, name)).map_err(crate::text::warn).ok().flatten())
    }

    pub fn peek(dir: &'a StateDir, name: &'a str) -> Self {
        Self::with(dir, name, store::peek(&path(dir, name)))
    }

    fn with(dir: &'a StateDir, name: &'a str, stored: Option<Ledger>) -> Self {
        let spare = dir.spare(false).and_then(|spare| store::peek(&path(&spare, name)));
        Self { dir, name, stored: stored.unwrap_or_default(), marks: Marks::read(dir, name), spare }
    }

    pub fn ledger(&self) -> Ledger {
        self.spare.clone().unwrap_or_else(|| self.marks.applied_to(self.stored.clone()))
    }

    /// Whether it has nothing in it, and nothing that waits to be written to its file.
    pub fn is_blank(&self) -> bool {
        self.is_current(&Ledger::default())
    }

    fn is_current(&self, ledger: &Ledger) -> bool {
        *ledger == self.stored && self.marks.is_empty() && self.spare.is_none()
    }

    /// The error is that of its own file, even if the ledger could be kept otherwise.
    pub fn save(self, ledger: &Ledger) -> Result<()> {
        if self.is_current(ledger) {
            return Ok(());
        }
        let saved = store::save(&path(self.dir, self.name), ledger);
        self.marks.keep(if saved.is_ok() { ledger } else { &self.stored }, ledger);
        if let Some(spare) = self.dir.spare(saved.is_err()) {
            let copy = path(&spare, self.name);
            // An outdated copy would hide the marks.
            if saved.is_ok() || store::save(&copy, ledger).is_err() {
                let _ = store::remove(&copy);
                let _ = std::fs::remove_dir(spare.file("alarms")).and_then(|()| std::fs::remove_dir(spare.root()));
            }
        }
        saved
    }
}
