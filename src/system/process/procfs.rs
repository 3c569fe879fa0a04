//! Processes on Linux, from /proc. sysinfo gives start times on the wall clock, which can be stepped.

use std::ffi::OsStr;
use std::fs;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;

use super::{Memory, Process, ProcessId, Usage};

pub fn find(pid: u32) -> Option<Process> {
    // The fields that we need fit, and one read is a fifth of the calls that reading to the end takes.
    let mut bytes = [0; 1024];
    let length = fs::File::open(format!("/proc/{pid}/stat")).and_then(|mut file| file.read(&mut bytes)).ok()?;
    let stat = String::from_utf8_lossy(&bytes[..length]);
    // The name may itself hold spaces and parentheses.
    let (head, rest) = stat.rsplit_once(") ")?;
    let fields: Vec<&str> = rest.split(' ').collect();
    let (state, parent, threads, start) = (fields.first()?, fields.get(1)?, fields.get(17)?, fields.get(19)?);
    // A process whose main thread has ended shows as a zombie while its other threads run.
    if matches!(*state, "Z" | "X") && matches!(*threads, "0" | "1") {
        return None;
    }
    Some(Process {
        id: ProcessId::new(pid, start.parse::<u64>().ok()?.wrapping_add_signed(-namespace_offset())),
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

/// With that of the children that it has waited for. The bytes of another user's process are hidden.
pub fn usage(pid: u32) -> Usage {
    let read =
        |file| String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default()).into_owned();
    let (stat, io) = (read("stat"), read("io"));
    let times = stat.rsplit_once(") ").map_or("", |(_, rest)| rest).split(' ').skip(11).take(4);
    let ticks: u64 = times.filter_map(|time| time.parse::<u64>().ok()).sum();
    let counts = io.lines().filter_map(|line| line.strip_prefix("rchar: ").or_else(|| line.strip_prefix("wchar: ")));
    Usage {
        cpu: crate::system::clock::span(ticks as f64 / ticks_per_second()),
        bytes: counts.filter_map(|count| count.parse::<u64>().ok()).sum(),
    }
}

pub fn memory(pid: u32) -> Option<Memory> {
    let status = String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/status")).ok()?).into_owned();
    let kilobytes = |field: &str| {
        status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse::<u64>().ok())
    };
    let [swapped, of_files] = ["VmSwap:", "RssFile:"].map(|field| kilobytes(field).unwrap_or(0));
    Some(Memory { own: (kilobytes("VmRSS:")? + swapped).saturating_sub(of_files) << 10, of_files: of_files << 10 })
}

pub fn folder(pid: u32) -> Option<std::path::PathBuf> {
    fs::read_link(format!("/proc/{pid}/cwd")).ok()
}

pub fn folder_is_deleted(pid: u32) -> bool {
    let Some(link) = folder(pid) else { return false };
    // The kernel adds these words, but a folder may also have them in its name.
    let Some(folder) = link.as_os_str().as_bytes().strip_suffix(b" (deleted)") else { return false };
    [link.as_os_str(), OsStr::from_bytes(folder)].iter().all(|path| matches!(fs::exists(path), Ok(false)))
}

/// In seconds since the epoch.
pub fn started_at(process: &ProcessId) -> f64 {
    let uptime = fs::read_to_string("/proc/uptime").ok().and_then(|text| text.split(' ').next()?.parse().ok());
    let since_boot = process.start.wrapping_add_signed(namespace_offset()) as f64 / ticks_per_second();
    crate::system::clock::wall_now() - (uptime.unwrap_or(since_boot) - since_boot).max(0.0)
}

fn ticks_per_second() -> f64 {
    // SAFETY: sysconf takes a plain integer.
    (unsafe { libc::sysconf(libc::_SC_CLK_TCK) }) as f64
}

/// In ticks. The kernel shifts start times by the reader's time namespace, and an id must not depend on who asks.
fn namespace_offset() -> i64 {
    static OFFSET: std::sync::LazyLock<i64> = std::sync::LazyLock::new(|| {
        let offsets = fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
        let seconds =
            offsets.split_whitespace().skip_while(|word| *word != "boottime").nth(1).and_then(|word| word.parse().ok());
        (seconds.unwrap_or(0.0) * ticks_per_second()) as i64
    });
    *OFFSET
}

fn strings(pid: u32, file: &str) -> Vec<String> {
    let bytes = fs::read(format!("/proc/{pid}/{file}")).unwrap_or_default();
    bytes
        .split(|&byte| byte == 0)
        .filter(|word| !word.is_empty())
        .map(|word| String::from_utf8_lossy(word).into_owned())
        .collect()
}
