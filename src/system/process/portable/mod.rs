//! Processes on macOS, through sysinfo. Linux's tests run it too, and so do commands built with `--features portable`.

mod launch_block;

use std::time::Duration;

use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System, UpdateKind};

use super::{Memory, Process, ProcessId, Usage};

/// sysinfo finds nothing at all if many processes start while it lists them.
const TRIES: usize = 10;

/// That process, or else all of them. Our own process tells a listing that failed from a process that has ended.
fn refreshed(only: Option<Pid>, detail: ProcessRefreshKind) -> System {
    let own = Pid::from_u32(std::process::id());
    let pids: Vec<Pid> = only.into_iter().filter(|pid| *pid != own).chain([own]).collect();
    let which = if only.is_some() { ProcessesToUpdate::Some(&pids) } else { ProcessesToUpdate::All };
    let list = || {
        let mut system = System::new();
        system.refresh_processes_specifics(which, true, detail.without_tasks());
        system
    };
    std::iter::repeat_with(list).take(TRIES).find(|system| system.process(own).is_some()).unwrap_or_default()
}

fn inspect<T>(pid: u32, detail: ProcessRefreshKind, read: impl FnOnce(&sysinfo::Process) -> T) -> Option<T> {
    let pid = Pid::from_u32(pid);
    refreshed(Some(pid), detail).process(pid).map(read)
}

fn running(process: &sysinfo::Process) -> Option<Process> {
    (process.status() != ProcessStatus::Zombie).then(|| Process {
        id: ProcessId::new(process.pid().as_u32(), process.start_time()),
        parent: process.parent().map_or(0, Pid::as_u32),
        name: process.name().to_string_lossy().into_owned(),
    })
}

pub fn find(pid: u32) -> Option<Process> {
    inspect(pid, ProcessRefreshKind::nothing(), running).flatten()
}

pub fn all() -> Vec<Process> {
    refreshed(None, ProcessRefreshKind::nothing()).processes().values().filter_map(running).collect()
}

pub fn arguments(pid: u32) -> Vec<String> {
    launch_block::of(pid).arguments
}

/// Empty for Apple's own programs, such as `/bin/sh`: macOS shows their environment to nobody.
pub fn environment(pid: u32) -> Vec<String> {
    launch_block::of(pid).environment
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
