//! What root makes in a user's folder becomes that user's. Our files are private, so the user could not read it otherwise.

use std::fs::{File, Metadata, OpenOptions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use super::files::folder_of;
use super::host;

/// The folder that holds `path`, if we are root and it is a user's. One that all may write to is nobody's.
fn users_folder(path: &Path) -> Option<Metadata> {
    if host::uid() != 0 {
        return None;
    }
    folder_of(path).metadata().ok().filter(|folder| folder.uid() != 0 && folder.mode() & 0o002 == 0)
}

/// A failure is ignored: on a disk that keeps no owners, or squashes root, there is nothing to mend.
fn give(file: &File, like: &Metadata) {
    let _ = fchown(file, Some(like.uid()), Some(like.gid()));
}

/// Only an empty file that has no other name, so that no link can lead us to give away another.
pub(super) fn give_new_file(path: &Path, file: &File) {
    if let Some(folder) = users_folder(path)
        && let (Ok(opened), Ok(named)) = (file.metadata(), path.symlink_metadata())
        && (opened.dev(), opened.ino()) == (named.dev(), named.ino())
        && (opened.uid(), opened.nlink(), opened.len()) == (0, 1, 0)
    {
        give(file, &folder);
    }
}

pub(super) fn give_new_folder(path: &Path) {
    if let Some(above) = users_folder(path)
        && let Ok(folder) = OpenOptions::new().read(true).custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW).open(path)
    {
        give(&folder, &above);
    }
}

/// Gives a file the owner and the mode of the one that it replaces.
pub fn inherit(file: &File, replaced: &Metadata) -> std::io::Result<()> {
    give(file, replaced);
    file.set_permissions(replaced.permissions())
}

/// The user who became root with `sudo`, if `path` is theirs or would be made in a folder of theirs.
pub fn sudo_user_who_owns(path: &Path) -> Option<u32> {
    let user: u32 = host::variable("SUDO_UID")?.parse().ok()?;
    path.ancestors().find_map(|place| place.metadata().ok()).map(|found| found.uid()).filter(|owner| *owner == user)
}
