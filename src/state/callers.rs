//! `callers/`: who has lately written to an agent. If it goes out before it has answered them, they are told.
//!
//! There is a file for each sender. Its modification time is when they wrote.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::pending::MOST_WAITING;
use super::{StateDir, store};
use crate::system::clock::{Moment, epoch_secs};
use crate::system::files;
use crate::text::hex_digest;

pub const FOLDER: &str = "callers";
/// Messages of one sender that come closer together are one call.
const ONE_CALL: Duration = Duration::from_secs(10);

#[derive(Debug, Serialize, Deserialize)]
pub struct Caller {
    pub channel: String,
    pub endpoint: Option<String>,
}

/// Whether it is a new call.
pub fn note(dir: &StateDir, agent: &str, caller: &Caller) -> Result<bool> {
    let name = hex_digest(format!("{}\0{}", caller.channel, caller.endpoint.as_deref().unwrap_or_default()));
    let folder = dir.agent_file(agent, FOLDER);
    let path = folder.join(format!("{name}.json"));
    let is_new = match path.metadata().and_then(|found| found.modified()) {
        Ok(at) => !SystemTime::now().duration_since(at).is_ok_and(|age| age < ONE_CALL),
        Err(_) => files::list(&folder)?.len() < MOST_WAITING,
    };
    if is_new { store::save_cached(&path, caller).map(|()| true) } else { Ok(false) }
}

/// Each file, with the time of its call.
pub fn list(dir: &StateDir, agent: &str) -> Vec<(PathBuf, Moment)> {
    let folder = dir.agent_file(agent, FOLDER);
    let dated = |path: PathBuf| {
        let at = path.metadata().and_then(|found| found.modified()).ok()?;
        Some((path, Moment::at_wall(epoch_secs(at))))
    };
    files::list(&folder).unwrap_or_default().into_iter().map(|name| folder.join(name)).filter_map(dated).collect()
}

/// One that has been made anew since it was seen stays.
pub fn forget(dir: &StateDir, agent: &str, seen: &[Moment]) -> Result<()> {
    list(dir, agent).iter().filter(|(_, at)| seen.contains(at)).try_for_each(|(path, _)| store::remove(path).map(drop))
}
