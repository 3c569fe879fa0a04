//! The `.degraded` flag. The file's existence is the fact; its content is a courtesy.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::activity::Block;
use super::events::{Details, Event, old_releases};
use super::{StateDir, store};
use crate::system::clock::{Moment, epoch_secs};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flag {
    pub since: i64,
    pub reason: String,
    /// Present only on a flag that triage set, and may therefore clear.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub triage: Option<Moment>,
    #[serde(skip)]
    pub is_for_a_dialog: bool,
}

pub const FILE: &str = ".degraded";

pub fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, FILE)
}

pub fn read(dir: &StateDir, agent: &str) -> Result<Option<Flag>> {
    let path = path(dir, agent);
    let metadata = match path.symlink_metadata() {
        Err(error) if matches!(error.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        found => found.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let content: Value = store::peek(&path).unwrap_or_default();
    let triage: Option<Moment> = serde_json::from_value(content["triage"].clone()).ok();
    let reason = content["reason"].as_str().unwrap_or("flagged by hand");
    Ok(Some(Flag {
        since: content["since"].as_f64().unwrap_or_else(|| metadata.modified().map_or(0.0, epoch_secs)) as i64,
        reason: triage.and(old_releases::without_verdict(reason)).unwrap_or(reason).to_owned(),
        triage,
        is_for_a_dialog: content["hold"] == "dialog",
    }))
}

/// Sets the flag for triage. One that is already up stays as it is. Whether it was set now.
pub fn set_by_triage(dir: &StateDir, agent: &str, reason: &str, hold: Option<Block>) -> Result<bool> {
    let _lock = dir.lock(&format!("flag-{agent}"))?;
    if read(dir, agent)?.is_some() {
        return Ok(false);
    }
    let now = Moment::now();
    store::save(&path(dir, agent), &json!({"since": now.wall as i64, "reason": reason, "triage": now, "hold": hold}))?;
    dir.log_event(&Event::new(Some(agent), "degraded", reason).with(Details { hold, ..Details::default() }));
    Ok(true)
}

/// Sets the flag for a person or a script, and takes over one that triage had set.
pub fn set(dir: &StateDir, agent: &str, reason: Option<&str>) -> Result<()> {
    let _lock = dir.lock(&format!("flag-{agent}"))?;
    let before = read(dir, agent)?;
    let since = before.as_ref().map_or_else(|| Moment::now().wall as i64, |flag| flag.since);
    let reason = reason.or(before.as_ref().map(|flag| flag.reason.as_str())).unwrap_or("flagged by hand");
    store::save(&path(dir, agent), &json!({"since": since, "reason": reason}))?;
    dir.log(Some(agent), "degraded", reason);
    Ok(())
}

/// Clears the flag if there is one and `may_clear` agrees. Whether it did.
pub fn clear(dir: &StateDir, agent: &str, why: &str, may_clear: impl FnOnce(&Flag) -> bool) -> Result<bool> {
    let _lock = dir.lock(&format!("flag-{agent}"))?;
    let cleared = read(dir, agent)?.is_some_and(|flag| may_clear(&flag)) && store::remove(&path(dir, agent))?;
    if cleared {
        dir.log(Some(agent), "recovered", why);
    }
    Ok(cleared)
}
