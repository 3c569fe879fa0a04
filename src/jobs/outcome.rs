//! Running a job or a check, and wording how it went.

use super::running;
use crate::state::StateDir;
use crate::state::results::LastResult;
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::text;

const KEPT_OUTPUT: usize = 2000;

/// A command that times out or cannot start has failed like any other.
pub fn of(dir: &StateDir, key: &str, command: &mut std::process::Command, timeout: std::time::Duration) -> LastResult {
    let at = Moment::now();
    let (ok, result, output) = match running::run(dir, key, command, timeout) {
        Ok(output) if output.exit == Exit::TimedOut => {
            (false, format!("timed out after {}", text::duration::show(timeout)), Some(output))
        }
        Ok(output) => (
            output.succeeded(),
            if output.succeeded() { "ok".to_owned() } else { output.exit.to_string() },
            Some(output),
        ),
        Err(error) => (false, format!("could not start: {error:#}"), None),
    };
    let output = output
        .map(|output| text::secrets::redact(text::printable(&format!("{}{}", output.text(), output.stderr))))
        .unwrap_or_default();
    LastResult { at, ok: Some(ok), result, output: text::cut(output.trim(), KEPT_OUTPUT), ..LastResult::default() }
}
