//! Processes on macOS, through sysinfo. It is built for Linux's tests too, so that it is run there.

use std::ffi::OsString;
use std::time::Duration;

use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System, UpdateKind};

use super::{Memory, Process, ProcessId, Usage};

fn refreshed(which: ProcessesToUpdate<'_>, detail: ProcessRefreshKind) -> System {
    let mut system = System::new();
    system.refresh_processes_specifics(which, true, detail.without_tasks());
    system
}

fn inspect<T>(pid: u32, detail: ProcessRefreshKind, read: impl FnOnce(&sysinfo::Process) -> T) -> Option<T> {
    let pid = Pid::from_u32(pid);
    refreshed(ProcessesToUpdate::Some(&[pid]), detail).process(pid).map(read)
}

fn running(process: &sysinfo::Process) -> Option<Process> {
    (process.status() != ProcessStatus::Zombie).then(|| Process {
        id: ProcessId::new(process.pid().as_u32(), process.start_time()),
        parent: process.parent().map_or(0, Pid::as_u32),
        name: process.name().to_string_lossy().into_owned(),
    })
}

fn strings(words: &[OsString]) -> Vec<String> {
    words.iter().filter(|word| !word.is_empty()).map(|word| word.to_string_lossy().into_owned()).collect()
}

pub fn find(pid: u32) -> Option<Process> {
    inspect(pid, ProcessRefreshKind::nothing(), running).flatten()
}

pub fn all() -> Vec<Process> {
    refreshed(ProcessesToUpdate::All, ProcessRefreshKind::nothing()).processes().values().filter_map(running).collect()
}

pub fn arguments(pid: u32) -> Vec<String> {
    inspect(pid, ProcessRefreshKind::nothing().with_cmd(UpdateKind::Always), |found| strings(found.cmd()))
        .unwrap_or_default()
}

/// Empty for Apple's own programs, such as `/bin/sh`: macOS shows their environment to nobody.
pub fn environment(pid: u32) -> Vec<String> {
    inspect(pid, ProcessRefreshKind::nothing().with_environ(UpdateKind::Always), |found| strings(found.environ()))
        .unwrap_or_default()
}

/// macOS counts only the bytes that reach a disk.
pub fn usage(pid: u32) -> Usage {
    let read = |found: &sysinfo::Process| Usage {
        cpu: Duration::from_millis(found.accumulated_cpu_time()),
        bytes: found.disk_usage().total_read_bytes + found.disk_usage().total_written_bytes,
    };
    inspect(pid, ProcessRefreshKind::nothing().with_cpu().with_disk_usage(), read).unwrap_or_default()
}

/// Its footprint, as Activity Monitor shows it. The resident size would leave out what is compressed.
#[cfg(target_os = "macos")]
pub fn memory(pid: u32) -> Option<Memory> {
    // SAFETY: the struct is plain integers, and is the one that this flavor fills.
    let (status, info) = unsafe {
        let mut info: libc::rusage_info_v2 = std::mem::zeroed();
        (libc::proc_pid_rusage(pid as libc::c_int, libc::RUSAGE_INFO_V2, (&raw mut info).cast()), info)
    };
    (status == 0).then_some(Memory { own: info.ri_phys_footprint, of_files: 0 })
}

#[cfg(not(target_os = "macos"))]
pub fn memory(pid: u32) -> Option<Memory> {
    inspect(pid, ProcessRefreshKind::nothing().with_memory(), |found| Memory { own: found.memory(), of_files: 0 })
}

pub fn folder(pid: u32) -> Option<std::path::PathBuf> {
    inspect(pid, ProcessRefreshKind::nothing().with_cwd(UpdateKind::Always), |found| found.cwd().map(Into::into))?
}

/// macOS gives only the folder's last path, so a new folder under that name hides the loss.
pub fn folder_is_deleted(pid: u32) -> bool {
    folder(pid).is_some_and(|folder| folder.is_absolute() && matches!(folder.try_exists(), Ok(false)))
}

/// In seconds since the epoch.
pub fn started_at(process: &ProcessId) -> f64 {
    process.start as f64
}
