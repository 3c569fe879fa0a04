//! Reading files that may be anything, and replacing files in one step.

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use super::ownership;

const TEMPORARY: &str = ".tmp-hb-";

#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    /// Survives a power cut.
    Flushed,
    /// Survives the writer's death, and is much cheaper.
    Cached,
    /// Cheaper still, but a power cut may leave the file empty.
    Volatile,
    /// The same, and the cheapest. The caller must hold the folder's lock.
    VolatileUnderLock,
}

/// Reads a regular file of at most `limit` bytes; `None` if there is none. Never blocks on a FIFO.
pub fn read(path: &Path, limit: u64) -> io::Result<Option<(Vec<u8>, Metadata)>> {
    let file = match OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
        opened => opened?,
    };
    let metadata = file.metadata()?;
    require_regular(&metadata)?;
    if metadata.len() > limit {
        return Err(io::Error::other(format!("it is too large: {} bytes, and the limit is {limit}", metadata.len())));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    file.take(metadata.len()).read_to_end(&mut bytes)?;
    Ok(Some((bytes, metadata)))
}

/// An open folder. Asking it for a file that is missing costs a third of trying to open that by its whole path.
pub struct Folder(Option<File>);

impl Folder {
    pub fn open(path: &Path) -> Self {
        Self(OpenOptions::new().read(true).custom_flags(libc::O_DIRECTORY).open(path).ok())
    }

    /// False only if `subfolder` is sure to have no entry of that name.
    pub fn may_have(&self, subfolder: &str, name: &str) -> bool {
        use std::os::fd::AsRawFd;
        let Some(folder) = &self.0 else { return true };
        let path = [subfolder, "/", name, "\0"].concat();
        let mut found = std::mem::MaybeUninit::uninit();
        // SAFETY: the path ends in a zero, and `found` has room for the result.
        let failed = unsafe {
            libc::fstatat(folder.as_raw_fd(), path.as_ptr().cast(), found.as_mut_ptr(), libc::AT_SYMLINK_NOFOLLOW)
        };
        failed == 0 || io::Error::last_os_error().kind() != ErrorKind::NotFound
    }
}

pub fn require_regular(metadata: &Metadata) -> io::Result<()> {
    match metadata.file_type() {
        kind if kind.is_file() => Ok(()),
        kind if kind.is_dir() => Err(io::Error::other("it is a folder, not a file")),
        _ => Err(io::Error::other("it is a FIFO, a socket or a device, not a regular file")),
    }
}

pub fn create_folder(path: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = path.ancestors().take_while(|folder| folder.symlink_metadata().is_err()).collect();
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    missing.into_iter().rev().for_each(ownership::give_new_folder);
    Ok(())
}

/// Changes when a program is replaced. The inode counts too, because Nix gives every file the same time.
pub fn fingerprint(binary: &Path) -> Option<String> {
    let file = binary.metadata().ok()?;
    Some(format!("{}-{}-{}", file.ino(), file.size(), file.mtime()))
}

/// Whether the file system that holds `path`, or will hold it, takes `a` and `A` for one name.
pub fn ignores_letter_case(path: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    let by_another_case = |folder: &Path| {
        let name = folder.file_name()?;
        let other = [name.to_ascii_uppercase(), name.to_ascii_lowercase()].into_iter().find(|other| other != name)?;
        Some(Some(identity(folder)?) == identity(&folder.with_file_name(other)))
    };
    path.ancestors().find_map(by_another_case).unwrap_or(false)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Opens a private file, creating its folder when that turns out to be missing.
pub fn open_private(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    let file = match options.mode(0o600).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            create_folder(folder_of(path))?;
            options.open(path)
        }
        opened => opened,
    }?;
    ownership::give_new_file(path, &file);
    Ok(file)
}

pub fn append_to(path: &Path) -> io::Result<File> {
    open_private(path, OpenOptions::new().read(true).append(true).create(true))
}

/// Readers see the old content or the new, whenever the writer dies.
pub fn replace(path: &Path, bytes: &[u8], durability: Durability) -> io::Result<()> {
    replace_then(path, bytes, durability, |_| Ok(()))
}

/// The same; `prepare` gets the new file after it is written and before anyone else can open it.
pub fn replace_then<T>(
    path: &Path,
    bytes: &[u8],
    durability: Durability,
    prepare: impl FnOnce(File) -> io::Result<T>,
) -> io::Result<T> {
    let (temporary, mut file) = create_temporary(folder_of(path), durability)?;
    let written = file
        .write_all(bytes)
        .and_then(|()| if durability == Durability::Flushed { flush(&file) } else { Ok(()) })
        .and_then(|()| prepare(file))
        .and_then(|prepared| {
            let swapped =
                matches!(durability, Durability::Volatile | Durability::VolatileUnderLock) && swap(&temporary, path);
            if swapped { remove(&temporary).map(drop) } else { fs::rename(&temporary, path) }.map(|()| prepared)
        });
    if written.is_err() {
        let _ = fs::remove_file(&temporary);
    } else if durability == Durability::Flushed {
        let _ = File::open(folder_of(path)).and_then(|folder| flush(&folder));
    }
    written
}

/// A process's first write to a folder also clears away what killed writers left there.
fn create_temporary(folder: &Path, durability: Durability) -> io::Result<(PathBuf, File)> {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    static SWEPT: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
    let path = if durability == Durability::VolatileUnderLock {
        folder.join(format!("{TEMPORARY}0"))
    } else {
        if SWEPT.lock().is_ok_and(|mut swept| swept.insert(folder.to_owned())) {
            sweep(folder, 0);
        }
        // The time keeps apart writers in different containers, whose pids may be equal.
        let unique = (super::clock::wall_now().fract() * 1e9) as u32;
        folder.join(format!("{TEMPORARY}{}-{}-{unique}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed)))
    };
    let create = || open_private(&path, OpenOptions::new().write(true).create_new(true));
    let file = create().or_else(|error| {
        if error.kind() == ErrorKind::AlreadyExists { remove(&path).and_then(|_| create()) } else { Err(error) }
    })?;
    Ok((path, file))
}

/// Renaming over a file makes ext4 and btrfs write the new one out at once; exchanging the two does not.
#[cfg(target_os = "linux")]
fn swap(one: &Path, other: &Path) -> bool {
    let [Ok(one), Ok(other)] = [one, other].map(|path| std::ffi::CString::new(path.as_os_str().as_encoded_bytes()))
    else {
        return false;
    };
    // SAFETY: both strings end in a zero and outlive the call.
    unsafe {
        libc::syscall(
            libc::SYS_renameat2,
            libc::AT_FDCWD,
            one.as_ptr(),
            libc::AT_FDCWD,
            other.as_ptr(),
            libc::RENAME_EXCHANGE,
        ) == 0
    }
}

#[cfg(not(target_os = "linux"))]
fn swap(_: &Path, _: &Path) -> bool {
    false
}

fn flush(file: &File) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    // On macOS `sync_all` is F_FULLFSYNC, which network mounts refuse.
    file.sync_all().or_else(|error| {
        // SAFETY: the descriptor is open for as long as `file` is borrowed.
        if cfg!(target_os = "macos") && unsafe { libc::fsync(file.as_raw_fd()) } == 0 { Ok(()) } else { Err(error) }
    })
}

/// Whether there was anything to remove.
pub fn remove(path: &Path) -> io::Result<bool> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        removed => removed.map(|()| true),
    }
}

/// The visible entries of a folder, sorted; none if it is missing.
pub fn list(folder: &Path) -> io::Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut names: Vec<String> = entries
        .flatten()
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| !name.starts_with('.'))
        .collect();
    names.sort_unstable();
    Ok(names)
}

/// Removes the temporary files of writers that were killed, here and in `depth` levels below.
pub fn sweep(folder: &Path, depth: u32) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let writer = name.to_str().and_then(|name| name.strip_prefix(TEMPORARY)?.split('-').next()?.parse().ok());
        if let Some(pid) = writer {
            // A writer in a container is invisible from here, so a dead pid alone proves nothing.
            let age =
                entry.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
            let patience = if super::process::find(pid).is_some() { 3600 } else { 2 };
            if age.is_some_and(|age| age.as_secs() >= patience) {
                let _ = fs::remove_file(entry.path());
            }
        } else if depth > 0 && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            sweep(&entry.path(), depth - 1);
        }
    }
}
