//! How each job and check last went.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::running;
use crate::state::{StateDir, store};
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::text;

const KEPT_OUTPUT: usize = 2000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LastResult {
    pub at: Moment,
    /// `None` while it runs, and for good if it was interrupted.
    pub ok: Option<bool>,
    pub result: String,
    pub output: String,
    pub failures_in_a_row: u32,
    /// For a check with `on_beat`: the beat that it ran for.
    pub beat: Option<f64>,
}

impl LastResult {
    pub fn unfinished(result: &str) -> Self {
        Self { at: Moment::now(), result: result.to_owned(), ..Self::default() }
    }

    /// Runs a command. One that times out or cannot start has failed like any other.
    pub fn of(dir: &StateDir, key: &str, command: &mut std::process::Command, timeout: std::time::Duration) -> Self {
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
        Self { at, ok: Some(ok), result, output: text::cut(output.trim(), KEPT_OUTPUT), ..Self::default() }
    }

    pub fn complaint(&self, what: &str) -> String {
        format!("{what} {}.\n{}", self.result, self.output).trim_end().to_owned()
    }
}

/// `kind` is "job" or "check".
pub fn path(dir: &StateDir, kind: &str, name: &str) -> PathBuf {
    dir.file(&format!("results/{kind}-{name}.json"))
}

pub fn peek(dir: &StateDir, kind: &str, name: &str) -> Option<LastResult> {
    store::peek(&path(dir, kind, name))
}
