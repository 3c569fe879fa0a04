//! How each job and check last went.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::Moment;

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
