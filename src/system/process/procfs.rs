//! Processes on Linux, from /proc. sysinfo gives start times on the wall clock, which can be stepped.

use std::fs;

use super::{Process, ProcessId};

pub fn find(pid: u32) -> Option<Process> {
    let bytes = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&bytes);
    // The name may itself hold spaces and parentheses.
    let (head, rest) = stat.rsplit_once(") ")?;
    let fields: Vec<&str> = rest.split(' ').collect();
    let (state, parent, threads, start) = (fields.first()?, fields.get(1)?, fields.get(17)?, fields.get(19)?);
    // A process whose main thread has ended shows as a zombie while its other threads run.
    if matches!(*state, "Z" | "X") && matches!(*threads, "0" | "1") {
        return None;
    }
    Some(Process {
        id: ProcessId::new(pid, start.parse().ok()?),
        parent: parent.parse().ok()?,
        name: head.split_once('(')?.1.to_owned(),
    })
}

pub fn all() -> Vec<Process> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| find(entry.file_name().to_str()?.parse().ok()?)).collect()
}

pub fn arguments(pid: u32) -> Vec<String> {
    strings(pid, "cmdline")
}

pub fn environment(pid: u32) -> Vec<String> {
    strings(pid, "environ")
}

/// In seconds since the epoch.
pub fn started_at(process: &ProcessId) -> f64 {
    let uptime = fs::read_to_string("/proc/uptime").ok().and_then(|text| text.split(' ').next()?.parse().ok());
    // SAFETY: sysconf takes a plain integer.
    let since_boot = process.start as f64 / unsafe { libc::sysconf(libc::_SC_CLK_TCK) } as f64;
    crate::system::clock::wall_now() - (uptime.unwrap_or(since_boot) - since_boot).max(0.0)
}

fn strings(pid: u32, file: &str) -> Vec<String> {
    let bytes = fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
    bytes
        .split(|&byte| byte == 0)
        .filter(|word| !word.is_empty())
        .map(|word| String::from_utf8_lossy(word).into_owned())
        .collect()
}
