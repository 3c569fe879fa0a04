//! The one lock type. The kernel releases it when its holder dies, and no wait for it is endless.

use std::fs::{File, OpenOptions};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::StateDir;
use crate::system::{clock::wait_until, files};
use crate::text::duration;

/// Long enough for hundreds of writers that each flush to a slow disk.
const PATIENCE: Duration = Duration::from_secs(30);

#[must_use]
pub struct Lock(File);

impl Lock {
    /// `None` if someone else holds it for all of `patience`.
    pub fn on(file: File, patience: Duration) -> std::io::Result<Option<Self>> {
        let mut outcome = Ok(());
        let settled = wait_until(patience, || {
            outcome = fs2::FileExt::try_lock_exclusive(&file);
            !outcome.as_ref().is_err_and(|error| error.kind() == fs2::lock_contended_error().kind())
        });
        if settled { outcome.map(|()| Some(Self(file))) } else { Ok(None) }
    }

    fn at(path: &Path, patience: Duration) -> Result<Option<Self>> {
        // An existing lock file also opens on a read-only disk.
        let file = files::open_private(path, OpenOptions::new().write(true).create(true))
            .or_else(|error| File::open(path).map_err(|_| error));
        file.and_then(|file| Self::on(file, patience)).with_context(|| format!("cannot lock {}", path.display()))
    }

    pub fn file(&self) -> &File {
        &self.0
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while another thread's child sits between fork and exec.
        let _ = fs2::FileExt::unlock(&self.0);
    }
}

impl StateDir {
    pub fn try_lock(&self, name: &str, patience: Duration) -> Result<Option<Lock>> {
        Lock::at(&self.file("locks").join(name), patience)
    }

    pub fn lock(&self, name: &str) -> Result<Lock> {
        self.try_lock(name, PATIENCE)?.with_context(|| {
            format!(
                "cannot lock {}: another command has held it for {}",
                self.file("locks").join(name).display(),
                duration::show(PATIENCE)
            )
        })
    }
}
