//! What macOS denies a launchd job though it allows Terminal, and how to lift that.

use std::path::Path;

use super::{Doctor, Level};
use crate::install::Scheduler;

impl Doctor<'_> {
    /// `osascript` exits 0 either way, and no command tells whether it has leave, so only a person can check.
    pub(super) fn desktop_of_a_mac(&mut self) {
        let has_launchd = self.record.as_ref().is_some_and(|record| record.scheduler == Scheduler::Launchd);
        if has_launchd || cfg!(target_os = "macos") {
            self.add(
                Level::Note,
                "macOS shows no desktop alert, and reports no error, until Script Editor may post notifications",
                Some("notify-channels test desktop  # if nothing shows, see \"On a Mac\" in docs/reference/install.md"),
            );
        }
    }
}

/// The mend for a failure that is such a denial. Its errors name no cause, so they are known by their words.
pub(super) fn mend(failure: &str, program: &Path) -> Option<String> {
    // macOS lists the file itself, and not a link to it.
    let program = program.canonicalize().unwrap_or_else(|_| program.to_owned());
    let (program, settings) = (program.display(), "System Settings > Privacy & Security");
    if failure.contains("Operation not permitted") {
        Some(format!(
            "move it out of Documents, Desktop, Downloads and iCloud Drive, or add {program} to Full Disk Access in {settings}"
        ))
    } else if failure.contains("No route to host") {
        Some(format!("allow {program} under Local Network in {settings}, or use an address outside the local network"))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_errors_of_macos_privacy_rules_get_their_mends() {
        let mend = |code| mend(&format!("a: {}", std::io::Error::from_raw_os_error(code)), Path::new("/kit/job"));
        assert!(mend(libc::EPERM).unwrap().contains("/kit/job to Full Disk Access"));
        assert!(mend(libc::EHOSTUNREACH).unwrap().contains("/kit/job under Local Network"));
        assert_eq!([libc::EACCES, libc::ECONNREFUSED].map(mend), [None, None]);
    }
}
