//! Printing. Unlike `println!`, a closed pipe or a full disk does not panic.

use std::fmt::Display;
use std::io::Write;
use std::sync::OnceLock;

static PROGRAM: OnceLock<&str> = OnceLock::new();

pub fn set_program(name: &'static str) {
    let _ = PROGRAM.set(name);
}

pub fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout().lock(), "{line}");
}

/// A line on stderr, after the program's name. An error is shown with its causes.
pub fn warn(problem: impl Display) {
    let line = format!("{}: {problem:#}\n", PROGRAM.get().unwrap_or(&"watchchain"));
    let _ = std::io::stderr().write_all(super::secrets::redact(line).as_bytes());
}
