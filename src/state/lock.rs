//! The one lock type. The kernel releases it when its holder dies, and no wait for it is endless.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::StateDir;
use crate::system::{clock::wait_until, files};
use crate::text::duration;

const PATIENCE: Duration = Duration::from_secs(30);
/// Enough for hundreds of writers that each flush to a slow disk.
const MOST_WAITS: u32 = 10;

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
        loop {
            // An existing lock file also opens on a read-only disk.
            let file = files::open_private(path, OpenOptions::new().write(true).create(true))
                .or_else(|error| File::open(path).map_err(|_| error));
            let lock = file.and_then(|file| Self::on(file, patience));
            match lock.with_context(|| format!("cannot lock {}", path.display()))? {
                // Its last holder has deleted it, so others would lock a new file of that name.
                Some(lock) if lock.0.metadata().is_ok_and(|found| found.nlink() == 0) => {}
                settled => return Ok(settled),
            }
        }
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

    /// Unless it is held.
    pub(super) fn delete_lock(&self, name: &str) -> Result<()> {
        let Some(_lock) = self.try_lock(name, Duration::ZERO)? else { return Ok(()) };
        super::store::remove(&self.file("locks").join(name)).map(drop)
    }

    pub fn lock(&self, name: &str) -> Result<Lock> {
        self.lock_while(name, PATIENCE, || false)
    }

    /// The lock that guards `file`. While that keeps changing the lock is only in demand, and we stay in the queue.
    pub fn lock_for(&self, name: &str, file: &Path) -> Result<Lock> {
        let changed_lately = || {
            file.metadata()
                .and_then(|found| found.modified())
                .is_ok_and(|at| at.elapsed().is_ok_and(|age| age < PATIENCE))
        };
        self.lock_while(name, PATIENCE, changed_lately)
    }

    fn lock_while(&self, name: &str, patience: Duration, mut queue_moves: impl FnMut() -> bool) -> Result<Lock> {
        let mut waits = 1;
        loop {
            match self.try_lock(name, patience)? {
                Some(lock) => return Ok(lock),
                None if waits < MOST_WAITS && queue_moves() => waits += 1,
                None => bail!(
                    "cannot lock {}: other commands have held it for {}",
                    self.file("locks").join(name).display(),
                    duration::show(patience * waits)
                ),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_that_is_deleted_again_and_again_has_one_holder_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let (dir, is_held) = (StateDir::new(folder.path().to_owned()), std::sync::Mutex::new(()));
        let hold_and_delete = || {
            for _ in 0..200 {
                let lock = dir.lock("x").unwrap();
                let alone = is_held.try_lock().unwrap();
                std::thread::yield_now();
                drop((alone, lock));
                dir.delete_lock("x").unwrap();
            }
        };
        std::thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(hold_and_delete))));
    }

    #[test]
    fn a_queue_that_moves_is_waited_for_but_not_for_ever() {
        let folder = tempfile::tempdir().unwrap();
        let dir = StateDir::new(folder.path().to_owned());
        let mut held = Some(dir.lock("x").unwrap());
        assert!(dir.lock_while("x", Duration::ZERO, || false).is_err());
        assert!(dir.lock_while("x", Duration::ZERO, || true).is_err());
        assert!(dir.lock_while("x", Duration::ZERO, || held.take().is_some()).is_ok());
    }
}
