//! Reading and changing a file as the command that owns it. A damaged one is set aside and reported.

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{Kind, Message};
use super::store::{read, remove, save_as};
use super::{StateDir, outbox};
use crate::system::clock::wall_now;
use crate::system::files::Durability;

pub trait Stored: Clone + Default + PartialEq + Serialize + DeserializeOwned {}

impl<T: Clone + Default + PartialEq + Serialize + DeserializeOwned> Stored for T {}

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
