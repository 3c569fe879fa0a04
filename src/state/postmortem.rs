//! What an agent looked like just before it was restarted.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::{calendar, clock};

const KEPT: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PostMortem {
    pub at: String,
    pub reason: String,
    pub exit: Option<String>,
    /// The last screen, or the end of the log.
    pub screen: String,
}

/// Stores it, prunes the oldest, and gives its file's name relative to the state folder.
pub fn save(dir: &StateDir, agent: &str, reason: &str, exit: Option<String>, screen: String) -> Result<String> {
    let now = clock::wall_now();
    let folder = format!("agents/{agent}/postmortems");
    let older = dir.list(&folder)?;
    for name in &older[..older.len().saturating_sub(KEPT - 1)] {
        store::remove(&dir.file(&folder).join(name))?;
    }
    let name = format!("{folder}/{}.json", (now * 1000.0) as u64);
    store::save_cached(
        &dir.file(&name),
        &PostMortem { at: calendar::rfc3339(now), reason: reason.to_owned(), exit, screen },
    )?;
    Ok(name)
}

pub fn peek(dir: &StateDir, name: &str) -> Option<PostMortem> {
    store::peek(&dir.file(name))
}
