//! Which processes run, and whose they are. A zombie does not run.

#[cfg(any(test, feature = "portable", not(target_os = "linux")))]
mod portable;
#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod procfs;

#[cfg(any(feature = "portable", not(target_os = "linux")))]
use portable as platform;
#[cfg(all(target_os = "linux", not(feature = "portable")))]
use procfs as platform;

use anyhow::{Context, Result};
pub use platform::{arguments, environment, find, folder, memory, started_at, usage};
use serde::{Deserialize, Serialize};

/// Names one process for good: a pid alone is handed out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProcessId {
    pub pid: u32,
    /// The start time in the kernel's own unit, which a stepped clock does not move.
    pub start: u64,
    pub boot: u64,
}

impl ProcessId {
    fn new(pid: u32, start: u64) -> Self {
        Self { pid, start, boot: super::clock::boot() }
    }

    pub fn own() -> Option<Self> {
        find(std::process::id()).map(|process| process.id)
    }

    pub fn is_running(&self) -> bool {
        find(self.pid).is_some_and(|found| found.id == *self)
    }

    /// Does nothing if the pid has passed to another process.
    pub fn signal(&self, signal: i32) {
        if self.is_running() {
            super::signals::send(self.pid, signal);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Process {
    pub id: ProcessId,
    pub parent: u32,
    pub name: String,
}

impl Process {
    pub fn is_tmux(&self) -> bool {
        self.name == "tmux" || self.name.starts_with("tmux:")
    }
}

/// What a process has used since it started. Zero where the system does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub cpu: std::time::Duration,
    /// Read and written.
    pub bytes: u64,
}

/// In bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Memory {
    /// In memory or swapped out.
    pub own: u64,
    /// Resident pages of files, such as its program, which other processes may share.
    pub of_files: u64,
}

/// Whether its working folder has been deleted, and not made again: agents run their commands by its path.
/// False when we cannot tell.
pub fn has_lost_its_folder(process: &ProcessId) -> bool {
    platform::folder_is_deleted(process.pid) && process.is_running()
}

/// Our parent, its parent, and so on.
pub fn ancestors() -> impl Iterator<Item = Process> {
    lineage(std::os::unix::process::parent_id())
}

/// That process, its parent, and so on.
pub fn lineage(pid: u32) -> impl Iterator<Item = Process> {
    std::iter::successors(find(pid), |process| find(process.parent)).take(64)
}

/// The variables that it began with. macOS hides those of Apple's own programs, such as a wrapper's `/bin/sh`,
/// so then they are those of its nearest descendant that shows any.
pub fn variables(pid: u32) -> super::environment::Variables {
    let shown = |pid: u32| Some(environment(pid)).filter(|pairs| !pairs.is_empty());
    let pairs = shown(pid).or_else(|| Table::read().family(pid).iter().find_map(|process| shown(process.pid)));
    let split = |pair: &String| pair.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
    pairs.iter().flatten().filter_map(split).collect()
}

/// Fails if the system does not show us even our own process. A process that is not found may then be running.
pub fn require_visible() -> Result<()> {
    ProcessId::own().map(drop).context("the system does not list its processes")
}

/// Whether it works in that folder, by whatever path.
pub fn works_in(pid: u32, wanted: &std::path::Path) -> bool {
    folder(pid).is_some_and(|folder| wanted.canonicalize().is_ok_and(|wanted| wanted == folder))
}

/// Every process at one instant.
pub struct Table(pub Vec<Process>);

impl Table {
    pub fn read() -> Self {
        Self(platform::all())
    }

    /// A process and its descendants, parents first.
    pub fn family(&self, root: u32) -> Vec<ProcessId> {
        self.families(|process| process.id.pid == root, |_| false)
    }

    /// The roots and their descendants, without the branches that start at a spared process.
    pub fn families(&self, is_root: impl Fn(&Process) -> bool, spare: impl Fn(&Process) -> bool) -> Vec<ProcessId> {
        let mut found: Vec<ProcessId> =
            self.0.iter().filter(|process| is_root(process)).map(|process| process.id).collect();
        let mut next = 0;
        while let Some(parent) = found.get(next).copied() {
            for child in self.0.iter().filter(|process| process.parent == parent.pid) {
                if !found.contains(&child.id) && !spare(child) {
                    found.push(child.id);
                }
            }
            next += 1;
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::clock::wait_until;

    /// Not `sleep`'s, since macOS hides the environment of Apple's own programs.
    #[test]
    fn both_readers_see_an_environment() {
        let (pid, path) = (std::process::id(), format!("PATH={}", std::env::var("PATH").unwrap()));
        assert_eq!([environment(pid), portable::environment(pid)].map(|all| all.contains(&path)), [true; 2]);
    }

    /// With /proc, where `cat` shows its variables and a shell can be given none.
    #[test]
    #[cfg(all(target_os = "linux", not(feature = "portable")))]
    fn a_wrapper_that_shows_no_variables_has_those_of_the_program_that_it_runs() {
        let mut shell = std::process::Command::new("/bin/sh");
        shell.args(["-c", "FOLDER=/work /bin/cat; exit"]).env_clear().stdin(std::process::Stdio::piped());
        let mut wrapper = shell.spawn().unwrap();
        let is_found =
            wait_until(std::time::Duration::from_secs(60), || variables(wrapper.id()).contains_key("FOLDER"));
        wrapper.wait().unwrap();
        assert!(is_found);
    }

    #[test]
    fn both_readers_tell_a_deleted_working_folder_from_a_moved_or_oddly_named_one() {
        let scratch = tempfile::tempdir().unwrap();
        let [first, second] = ["work", "work (deleted)"].map(|name| scratch.path().join(name));
        std::fs::create_dir(&first).unwrap();
        let mut child = std::process::Command::new("sleep").arg("600").current_dir(&first).spawn().unwrap();
        let id = find(child.id()).unwrap().id;
        let lost = || [has_lost_its_folder(&id), portable::folder_is_deleted(id.pid)];
        let at_first = lost();
        std::fs::rename(&first, &second).unwrap();
        let moved = lost();
        let folders = [folder(id.pid), portable::folder(id.pid)].map(|found| found == second.canonicalize().ok());
        std::fs::remove_dir(&second).unwrap();
        let deleted = lost();
        let of_an_earlier_owner_of_the_pid = has_lost_its_folder(&ProcessId { start: id.start - 1, ..id });
        std::fs::create_dir(&second).unwrap();
        let made_again = has_lost_its_folder(&id);
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!([at_first, moved, deleted, lost()], [[false; 2], [false; 2], [true; 2], [false; 2]]);
        assert_eq!(folders, [true; 2]);
        assert!(!made_again);
        assert!(!of_an_earlier_owner_of_the_pid);
    }

    #[test]
    fn both_readers_count_memory_that_is_used_and_not_what_is_only_reserved() {
        let (used, reserved) = (vec![1u8; 64 << 20], Vec::<u8>::with_capacity(16 << 30));
        let seen = [memory(std::process::id()), portable::memory(std::process::id())];
        assert!(seen.iter().all(|memory| (64 << 20..8 << 30).contains(&memory.unwrap().own)), "{seen:?}");
        std::hint::black_box((used, reserved));
    }

    #[test]
    fn both_readers_see_cpu_time_grow() {
        let pid = std::process::id();
        let before = [usage(pid), portable::usage(pid)];
        let has_grown = || usage(pid).cpu > before[0].cpu && portable::usage(pid).cpu > before[1].cpu;
        assert!(wait_until(std::time::Duration::from_secs(60), || (0..100).any(|_| has_grown())));
    }

    #[test]
    fn both_readers_see_a_child_and_neither_takes_a_zombie_for_alive() {
        let patience = std::time::Duration::from_secs(60);
        let mut child = std::process::Command::new("sleep").arg("600").spawn().unwrap();
        let pid = child.id();
        let seen =
            wait_until(patience, || portable::arguments(pid) == ["sleep", "600"] && arguments(pid) == ["sleep", "600"]);
        let parents = [find(pid), portable::all().into_iter().find(|found| found.id.pid == pid)]
            .map(|found| found.map(|found| found.parent));
        let starts = [
            find(pid).map(|found| started_at(&found.id)),
            portable::find(pid).map(|found| portable::started_at(&found.id)),
        ];
        child.kill().unwrap();
        assert!(wait_until(patience, || find(pid).is_none() && portable::find(pid).is_none()));
        child.wait().unwrap();
        assert!(seen);
        assert_eq!(parents, [Some(std::process::id()); 2]);
        assert!((starts[0].unwrap() - starts[1].unwrap()).abs() < 3.0);
    }
}
