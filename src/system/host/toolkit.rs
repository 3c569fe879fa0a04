//! Paths that are stored for later, and so must outlive an upgrade and the shell that named them.
//!
//! Homebrew, Nix and stow keep each version in a folder of its own, behind links that stay: there the link is the
//! lasting name. fnm makes a link for each shell, to a folder that stays: there the target is.

use std::ffi::{OsStr, OsString};
use std::path::{Component, Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};

use super::{home, search_path, variable, which};
use crate::system::files::folder_of;

pub const COMMANDS: [&str; 9] = [
    "watchchain",
    "boot-triage",
    "tripwire-check",
    "notify-channels",
    "hb-cron",
    "hb-gateway",
    "hb-listen",
    "hb-ack",
    "degraded-flag",
];

/// The folder that holds the toolkit's commands, by its most lasting name.
pub fn toolkit() -> Result<PathBuf> {
    // Found once: after an upgrade the links no longer lead to this process's binary.
    static FOLDER: OnceLock<Option<PathBuf>> = OnceLock::new();
    FOLDER.get_or_init(find_toolkit).clone().context("cannot find the toolkit's own folder")
}

fn find_toolkit() -> Option<PathBuf> {
    let own = std::env::current_exe().ok()?;
    // Only the folder of a binary that has been replaced is of use: Linux adds " (deleted)" to its name.
    let real = folder_of(&own.canonicalize().unwrap_or(own)).to_owned();
    let is_removed = !real.exists();
    let leads_here = |folder: &PathBuf| {
        COMMANDS.iter().all(|name| match folder.join(name).canonicalize() {
            Ok(target) => is_removed || target == real.join(name),
            Err(_) => !is_removed && !real.join(name).exists(),
        })
    };
    let path = search_path();
    let linked = called_folder()
        .into_iter()
        .chain(std::env::split_paths(&path))
        .filter(|folder| folder.is_absolute() && !folder.components().any(|part| part == Component::ParentDir))
        .map(|folder| lasting(&folder))
        .find(|folder| *folder != real && leads_here(folder));
    Some(linked.unwrap_or(real))
}

/// The folder in the name that this process was started by, as a job's has one.
fn called_folder() -> Option<PathBuf> {
    let called = PathBuf::from(std::env::args_os().next()?);
    std::path::absolute(called.parent()?).ok()
}

/// `folder`, by way of no link that was made for one shell.
pub fn lasting(folder: &Path) -> PathBuf {
    let followed = folder.ancestors().filter(|link| is_fleeting(link)).find_map(|link| {
        let target = link.parent()?.join(link.read_link().ok()?);
        Some(target.components().chain(folder.strip_prefix(link).ok()?.components()).collect())
    });
    followed.unwrap_or_else(|| folder.to_owned())
}

/// Whether it lies where things are cleared at logout or at boot, or where fnm and its like keep each shell's link.
fn is_fleeting(link: &Path) -> bool {
    let Some(place) = link.parent() else { return false };
    let mut cleared = ["XDG_RUNTIME_DIR", "TMPDIR"].into_iter().filter_map(variable).chain(["/tmp".to_owned()]);
    let is_cleared = cleared.any(|folder| place == Path::new(&folder)) && !home().is_ok_and(|home| home == place);
    is_cleared || place.to_string_lossy().ends_with("_multishells")
}

/// `PATH` for a child, on which the toolkit's commands are ours.
///
/// The toolkit may share its folder with other programs, so it goes in front only to pass another copy of itself.
pub fn path_with_toolkit(path: &OsStr) -> OsString {
    let Ok(toolkit) = toolkit() else { return path.to_owned() };
    let mut folders: Vec<PathBuf> = std::env::split_paths(path).map(|folder| lasting(&folder)).collect();
    let ours = toolkit.join("hb-ack");
    match which("hb-ack", path, Path::new("/")) {
        None => folders.push(toolkit),
        Some(found) if found == ours => {}
        Some(_) => {
            folders.retain(|folder| *folder != toolkit);
            folders.insert(0, toolkit);
        }
    }
    std::env::join_paths(folders).unwrap_or_else(|_| path.to_owned())
}
