//! Versioned JSON files, replaced in one step. A damaged one is set aside and reported.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::message::{Kind, Message};
use super::{StateDir, outbox};
use crate::system::clock::wall_now;
use crate::system::files::{self, Durability};
use crate::text::encoding;

pub const VERSION: u32 = 1;
const LARGEST: u64 = 64 << 20;

pub trait Stored: Clone + Default + PartialEq + Serialize + DeserializeOwned {}

impl<T: Clone + Default + PartialEq + Serialize + DeserializeOwned> Stored for T {}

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

/// The outer error is about the file, the inner one about its content.
fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<serde_json::Result<T>>> {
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

impl StateDir {
    /// Reads a file on behalf of the command that writes it.
    pub fn load<T: DeserializeOwned>(&self, path: &Path) -> Result<Option<T>> {
        match read(path)? {
            Some(Err(damage)) => self.set_aside(path, &damage).map(|()| None),
            found => Ok(found.and_then(Result::ok)),
        }
    }

    /// Read, change and write under `lock`. Nothing is written if nothing changed or `change` fails.
    pub fn update<T: Stored, R>(&self, path: &Path, lock: &str, change: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        self.update_as(path, lock, Durability::Flushed, change)
    }

    pub fn update_as<T: Stored, R>(
        &self,
        path: &Path,
        lock: &str,
        durability: Durability,
        change: impl FnOnce(&mut T) -> Result<R>,
    ) -> Result<R> {
        let _lock = self.lock_for(lock, path)?;
        let before: T = self.load(path)?.unwrap_or_default();
        let mut after = before.clone();
        let result = change(&mut after)?;
        if after != before {
            if after == T::default() { remove(path).map(drop)? } else { save_as(path, &after, durability)? }
        }
        Ok(result)
    }

    fn set_aside(&self, path: &Path, damage: &serde_json::Error) -> Result<()> {
        let name = path.file_name().unwrap_or_default().display();
        let aside = path.with_file_name(format!("{name}.damaged-{}", (wall_now() * 1000.0) as u64));
        // The parser's own message may quote the content, which may be a secret.
        let cause = if damage.is_eof() {
            "it ends too early".to_owned()
        } else {
            format!("line {}, column {}", damage.line(), damage.column())
        };
        match std::fs::rename(path, &aside) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
            renamed => {
                renamed.with_context(|| format!("{} is damaged ({cause}) and cannot be set aside", path.display()))?
            }
        }
        let text = format!("{} was damaged ({cause}). It is kept as {}.", path.display(), aside.display());
        crate::text::warn(&text);
        self.log(None, "damaged", &text);
        let _ = outbox::raise(self, &Message::new(Kind::Alarm, None, text));
        Ok(())
    }
}
