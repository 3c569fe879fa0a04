//! The files that a process has open.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use crate::system::child;

pub fn of(pid: u32) -> Vec<PathBuf> {
    match std::fs::read_dir(format!("/proc/{pid}/fd")) {
        Ok(links) => links.flatten().filter_map(|link| link.path().read_link().ok()).collect(),
        Err(_) if cfg!(target_os = "linux") => Vec::new(),
        Err(_) => by_lsof("/usr/sbin/lsof", pid),
    }
}

/// macOS has no /proc, and comes with lsof.
fn by_lsof(program: &str, pid: u32) -> Vec<PathBuf> {
    let mut lsof = Command::new(program);
    // In the C locale it would escape all but ASCII.
    lsof.args(["-n", "-P", "-w", "-Fn", "-p", &pid.to_string()]).env("LC_ALL", "en_US.UTF-8");
    let Ok(output) = child::run_capped(&mut lsof, b"", Duration::from_secs(5), 4 << 20) else { return Vec::new() };
    output.text().lines().filter_map(|line| line.strip_prefix('n')).map(PathBuf::from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_readers_find_an_open_file() {
        let file = tempfile::Builder::new().prefix("with space").tempfile().unwrap();
        let path = file.path().canonicalize().unwrap();
        assert!(of(std::process::id()).contains(&path));
        assert!(by_lsof("lsof", std::process::id()).contains(&path));
    }
}
