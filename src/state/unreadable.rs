//! Searching the state folder for what we cannot read. It opens every file, so a tick does it only after a failure.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::IgnoredAny;

use super::{StateDir, store};
use crate::system::host;

/// Down to `agents/NAME/FILE`.
const DEPTH: u32 = 3;
/// The watch does not depend on what they hold.
const ARCHIVES: [&str; 2] = ["removed", "transcripts"];

pub struct Unreadable {
    pub path: PathBuf,
    /// It names the path.
    pub cause: String,
    /// A shell command that mends it.
    pub fix: String,
}

/// Sorted by path.
pub fn find(dir: &StateDir) -> Vec<Unreadable> {
    let mut found = Vec::new();
    let mut places = vec![(dir.root().to_owned(), DEPTH)];
    while let Some((path, depth)) = places.pop() {
        match open(&path) {
            Ok(entries) if depth > 0 => {
                let is_archive = |entry: &PathBuf| depth == DEPTH && ARCHIVES.iter().any(|name| entry.ends_with(name));
                places.extend(entries.into_iter().filter(|entry| !is_archive(entry)).map(|entry| (entry, depth - 1)));
            }
            // A file may have been replaced or removed since its folder was listed.
            Err(error) if open(&path).is_err() && path.try_exists().unwrap_or(true) => {
                found.push(Unreadable { cause: format!("{error:#}"), fix: fix(&path, &error), path });
            }
            _ => {}
        }
    }
    found.sort_by(|one, other| one.path.cmp(&other.path));
    found
}

/// Gives a folder's entries.
fn open(path: &Path) -> Result<Vec<PathBuf>> {
    let cannot = || format!("cannot read {}", path.display());
    let kind = path.metadata().with_context(cannot)?.file_type();
    let is_in_agents = path.parent().is_some_and(|folder| folder.ends_with("agents"));
    if path.extension().is_some_and(|extension| extension == "json") && !is_in_agents {
        store::read::<IgnoredAny>(path)?;
    } else if kind.is_dir() {
        return Ok(path.read_dir().with_context(cannot)?.flatten().map(|entry| entry.path()).collect());
    } else if kind.is_file() {
        File::open(path).with_context(cannot)?;
    }
    Ok(Vec::new())
}

fn fix(path: &Path, error: &anyhow::Error) -> String {
    let quoted = shell_words::quote(&path.display().to_string()).into_owned();
    match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
        Some(std::io::ErrorKind::PermissionDenied) => {
            format!("sudo chown -R {} {quoted} && chmod -R u+rwX {quoted}", host::uid())
        }
        _ => format!("mv {quoted} ~/"),
    }
}
