//! The processes that a test has started, and their end.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use sysinfo::{Process, ProcessRefreshKind, ProcessesToUpdate, System, UpdateKind};

use super::{setting, signal};

/// They all have its scratch folder for a home.
/// macOS hides the environment of Apple's own programs, so those are known by their working folder.
pub fn of(folder: &Path, is_wanted: impl Fn(&Process) -> bool) -> Vec<u32> {
    let mut system = System::new();
    system.refresh_processes_specifics(
        ProcessesToUpdate::All,
        true,
        ProcessRefreshKind::nothing()
            .without_tasks()
            .with_environ(UpdateKind::Always)
            .with_cwd(UpdateKind::Always)
            .with_cmd(UpdateKind::Always),
    );
    let home = std::ffi::OsString::from(format!("HOME={}", folder.display()));
    let is_inside =
        |process: &Process| process.environ().is_empty() && process.cwd().is_some_and(|cwd| cwd.starts_with(folder));
    system
        .processes()
        .values()
        .filter(|process| (process.environ().contains(&home) || is_inside(process)) && is_wanted(process))
        .map(|process| process.pid().as_u32())
        .collect()
}

pub fn end(folder: &Path) {
    // Twice empty, because a process has no environment to show while it execs.
    let mut quiet = 0;
    while quiet < 2 {
        let left = of(folder, |_| true);
        quiet = if left.is_empty() { quiet + 1 } else { 0 };
        left.into_iter().for_each(|pid| signal(pid, libc::SIGKILL));
    }
}

/// Ends the processes of a test that takes too long, so that a command which waits for ever fails its own test alone.
pub struct Deadline(Option<(mpsc::Sender<()>, JoinHandle<bool>)>);

impl Deadline {
    pub fn for_processes_of(folder: &Path) -> Self {
        let (folder, (call_off, called_off)) = (folder.to_owned(), mpsc::channel());
        let watch = move || {
            let passes = |secs| called_off.recv_timeout(Duration::from_secs(secs)) == Err(RecvTimeoutError::Timeout);
            let is_overdue = passes(setting("TEST_DEADLINE", 600));
            while is_overdue && passes(1) {
                end(&folder);
            }
            is_overdue
        };
        Self(Some((call_off, std::thread::spawn(watch))))
    }

    /// Whether it had passed.
    pub fn call_off(&mut self) -> bool {
        self.0.take().is_some_and(|(call_off, watch)| {
            drop(call_off);
            watch.join().unwrap()
        })
    }
}
