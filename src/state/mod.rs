//! The state folder: the atomic store, and a module per kind of file in it.
//!
//! `StateDir` names the places. `store` reads and writes one file, and `owning` adds locks and the care of damaged files.
//! A function named `peek` changes nothing, and takes what it cannot read for missing.

pub mod ack;
pub mod activity;
pub mod answers;
pub mod buttons;
pub mod callers;
pub mod carried;
pub mod chats;
pub mod control;
pub mod degraded;
pub mod deliveries;
pub mod dialogs;
pub mod events;
pub mod failing;
pub mod health;
pub mod ledger;
pub mod ledger_file;
pub mod ledger_marks;
pub mod lock;
pub mod mailbox;
pub mod marker;
pub mod message;
pub mod outbox;
mod owning;
pub mod pending;
pub mod postmortem;
pub mod repeats;
pub mod results;
pub mod retention;
pub mod run;
pub mod run_state;
pub mod signs;
pub mod store;
pub mod timeline;
pub mod told;
pub mod unreadable;
pub mod usage;
pub mod watchers;
pub mod work;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::system::files;

const ROOM_TO_WORK: usize = 64 << 10;

#[derive(Clone, Debug)]
pub struct StateDir {
    root: PathBuf,
}

impl StateDir {
    pub fn new(root: PathBuf) -> Self {
        Self { root }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn agent_folder(&self, agent: &str) -> PathBuf {
        self.root.join("agents").join(agent)
    }

    pub fn agent_file(&self, agent: &str, name: &str) -> PathBuf {
        let mut path = PathBuf::with_capacity(self.root.as_os_str().len() + agent.len() + name.len() + 16);
        path.extend([self.root.as_path(), Path::new("agents"), Path::new(agent), Path::new(name)]);
        path
    }

    /// A private folder elsewhere, for the little that must be remembered while this one cannot be written.
    pub fn spare(&self, create: bool) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let uid = crate::system::host::uid();
        let root = std::env::temp_dir()
            .join(format!("watchchain-{uid}-{}", crate::text::hex_digest(self.root.as_os_str().as_encoded_bytes())));
        if create {
            files::create_folder(&root).ok()?;
        }
        root.symlink_metadata().is_ok_and(|found| found.is_dir() && found.uid() == uid).then_some(Self { root })
    }

    /// Whether there is room for the files of a few more runs.
    pub fn has_room(&self) -> bool {
        // A file system that compresses would store zeros in no room at all.
        let mut filler = vec![0; ROOM_TO_WORK];
        let _ = aws_lc_rs::rand::fill(&mut filler);
        let path = self.file("room.probe");
        let written = files::replace(&path, &filler, files::Durability::Cached);
        let _ = files::remove(&path);
        written.is_ok()
    }

    /// The visible entries of one of our folders, sorted.
    pub fn list(&self, folder: &str) -> Result<Vec<String>> {
        let folder = self.file(folder);
        files::list(&folder).with_context(|| format!("cannot list {}", folder.display()))
    }

    /// Every agent that has a folder, configured or not.
    pub fn agents(&self) -> Result<Vec<String>> {
        let mut names = self.list("agents")?;
        names.retain(|name| is_valid_name(name));
        Ok(names)
    }
}

fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && !name.starts_with(['.', '-'])
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// Names become file names, so every name from outside passes through here.
pub fn check_name(what: &str, name: &str) -> Result<()> {
    if !is_valid_name(name) {
        bail!(
            "{:?} is not a valid {what} name: use 1 to 64 letters, digits, '-', '_' or '.', and do not start with '.' or '-'",
            crate::text::cut(name, 80)
        );
    }
    Ok(())
}
