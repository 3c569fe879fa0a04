//! Which process serves a state folder, and which binary it was started from.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::state::{StateDir, store};
use crate::system::files::fingerprint;
use crate::system::process::ProcessId;

#[derive(Serialize, Deserialize)]
struct Instance {
    #[serde(flatten)]
    process: ProcessId,
    /// A gateway that recorded none is older than any that does.
    binary: Option<String>,
}

fn path(dir: &StateDir) -> PathBuf {
    dir.file("gateway.json")
}

fn read(dir: &StateDir) -> Option<Instance> {
    store::peek::<Instance>(&path(dir)).filter(|instance| instance.process.is_running())
}

pub(super) fn record_own(dir: &StateDir) -> Result<()> {
    let binary = std::env::current_exe().ok().and_then(|own| fingerprint(&own));
    store::save_cached(&path(dir), &ProcessId::own().map(|process| Instance { process, binary }))
}

/// The gateway that serves this state folder, if one does.
pub fn running(dir: &StateDir) -> Option<ProcessId> {
    read(dir).map(|instance| instance.process)
}

/// That gateway, if it was started from anything but what `binary` is now.
pub fn outdated(dir: &StateDir, binary: &Path) -> Option<ProcessId> {
    let current = fingerprint(binary)?;
    read(dir).filter(|instance| instance.binary != Some(current)).map(|instance| instance.process)
}
