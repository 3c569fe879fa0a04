//! The files that an agent would find for a name in a line. Only the owner's own text is judged by them: a file may
//! appear between our look and the agent's, and the agent may have moved to a folder that we do not know of.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use crate::config::paths::expand_home;

/// A search that finds more files than this gives up, and takes any name for one of them.
const MOST_SEARCHED: usize = 50_000;

#[derive(Default)]
pub struct Workplace {
    /// Where its relative paths may start.
    pub(super) folders: Vec<PathBuf>,
    /// The variables that it has on top of ours.
    pub(super) env: Vec<(String, String)>,
    names: OnceCell<Option<Vec<String>>>,
}

impl Workplace {
    pub fn new(folders: Vec<PathBuf>, env: Vec<(String, String)>) -> Self {
        Self { folders, env, names: OnceCell::new() }
    }

    pub(super) fn has(&self, path: &str) -> bool {
        let path = expand_home(Path::new(path)).unwrap_or_else(|_| path.into());
        !path.as_os_str().is_empty() && self.folders.iter().any(|folder| folder.join(&path).symlink_metadata().is_ok())
    }

    /// Whether the path of any file below its folders holds `part`, in any case.
    pub(super) fn has_one_like(&self, part: &str) -> bool {
        let part = part.to_lowercase();
        let names = self.names.get_or_init(|| paths_below(&self.folders));
        names.as_ref().is_none_or(|names| names.iter().any(|name| name.contains(&part)))
    }
}

/// Relative, and in lower case. `None` if there are too many.
pub(super) fn paths_below(roots: &[PathBuf]) -> Option<Vec<String>> {
    let (mut found, mut pending) = (Vec::new(), Vec::from_iter(roots.iter().map(|root| (root, root.clone()))));
    while let Some((root, folder)) = pending.pop() {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let is_searched = !matches!(entry.file_name().to_str(), Some(".git" | "node_modules"));
            found.push(entry.path().strip_prefix(root).ok()?.to_string_lossy().to_lowercase());
            pending
                .extend((is_searched && entry.file_type().is_ok_and(|it| it.is_dir())).then(|| (root, entry.path())));
            if found.len() > MOST_SEARCHED {
                return None;
            }
        }
    }
    Some(found)
}
