//! A desktop notification: osascript on macOS, notify-send elsewhere.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use super::Failure;
use crate::state::message::Priority;
use crate::system::{child, host};

pub const PROGRAM: &str = if cfg!(target_os = "macos") { "osascript" } else { "notify-send" };

pub fn is_available() -> bool {
    host::which(PROGRAM, &host::search_path(), Path::new("/")).is_some()
}

pub fn send(text: &str, priority: Priority, timeout: Duration) -> Result<(), Failure> {
    if !is_available() {
        return Err(Failure::Permanent(format!("{PROGRAM} is not installed; name another channel in [alerts] to")));
    }
    let mut command = Command::new(PROGRAM);
    // On macOS a notification has no urgency, and makes no sound.
    if priority == Priority::Quiet && !cfg!(target_os = "macos") {
        command.arg("--urgency=low");
    }
    command.args(arguments(PROGRAM, text)).envs(session_bus().map(|address| ("DBUS_SESSION_BUS_ADDRESS", address)));
    child::run(&mut command, b"", timeout)?.require(PROGRAM)?;
    Ok(())
}

/// cron does not pass on the session's bus, which is at a known place.
pub fn session_bus() -> Option<String> {
    let usual = format!("/run/user/{}/bus", host::uid());
    host::variable("DBUS_SESSION_BUS_ADDRESS")
        .or_else(|| Path::new(&usual).exists().then(|| format!("unix:path={usual}")))
}

fn arguments(program: &str, text: &str) -> Vec<String> {
    let text = crate::text::printable(text);
    let (fixed, text): (&[&str], _) = match program {
        // The script is constant, and the fixed first word keeps the text from being read as an option.
        "osascript" => (
            &[
                "-e",
                "on run argv",
                "-e",
                "display notification (item 2 of argv) with title (item 1 of argv)",
                "-e",
                "end run",
                "watchchain",
            ],
            text,
        ),
        _ => (
            &["--app-name=watchchain", "--", "watchchain"],
            text.replace('\\', "\\\\").replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        ),
    };
    fixed.iter().map(|word| (*word).to_owned()).chain([text]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_is_an_argument_and_never_script_option_or_markup() {
        let text = "-e \"<b>\\n&";
        assert_eq!(arguments("osascript", text)[6..], ["watchchain", text]);
        assert_eq!(arguments("notify-send", text)[1..], ["--", "watchchain", "-e \"&lt;b&gt;\\\\n&amp;"]);
    }
}
