//! Versioned JSON files, replaced in one step.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::system::files::{self, Durability};
use crate::text::encoding;

pub const VERSION: u32 = 1;
const LARGEST: u64 = 64 << 20;

static HAS_FAILED_TO_READ: AtomicBool = AtomicBool::new(false);

#[derive(Serialize)]
pub struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    content: &'a T,
}

pub fn versioned<T>(content: &T) -> Versioned<'_, T> {
    Versioned { version: VERSION, content }
}

pub fn save<T: Serialize>(path: &Path, content: &T) -> Result<()> {
    save_as(path, content, Durability::Flushed)
}

/// For what the next tick writes again anyway.
pub fn save_cached<T: Serialize>(path: &Path, content: &T) -> Result<()> {
    save_as(path, content, Durability::Cached)
}

pub fn save_as(path: &Path, content: &impl Serialize, durability: Durability) -> Result<()> {
    let mut bytes = serde_json::to_vec(&versioned(content))?;
    bytes.push(b'\n');
    write_bytes(path, &bytes, durability)
}

pub fn write_bytes(path: &Path, bytes: &[u8], durability: Durability) -> Result<()> {
    files::replace(path, bytes, durability).with_context(|| format!("cannot write {}", path.display()))
}

pub fn remove(path: &Path) -> Result<bool> {
    files::remove(path).with_context(|| format!("cannot remove {}", path.display()))
}

/// Whether this process has met a file that it could not read, if only in a `peek`.
pub fn has_failed_to_read() -> bool {
    HAS_FAILED_TO_READ.load(Ordering::Relaxed)
}

/// The outer error is about the file, the inner one about its content.
pub(super) fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<serde_json::Result<T>>> {
    read_versioned(path).inspect_err(|_| HAS_FAILED_TO_READ.store(true, Ordering::Relaxed))
}

fn read_versioned<T: DeserializeOwned>(path: &Path) -> Result<Option<serde_json::Result<T>>> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }
    let Some((bytes, _)) = files::read(path, LARGEST).with_context(|| format!("cannot read {}", path.display()))?
    else {
        return Ok(None);
    };
    let text = encoding::decode(bytes).text;
    if let Ok(Header { version }) = serde_json::from_str(&text)
        && text.starts_with('{')
        && version > VERSION
    {
        bail!("cannot read {}: it has format version {version}; upgrade watchchain", path.display());
    }
    Ok(Some(serde_json::from_str(&text)))
}

/// Reads without changing anything: a file that is missing or cannot be used gives `None`.
pub fn peek<T: DeserializeOwned>(path: &Path) -> Option<T> {
    read(path).ok()??.ok()
}
