//! What macOS denies a launchd job though it allows Terminal, and how to lift that.

use std::path::Path;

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
