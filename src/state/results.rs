//! How each job and check last went, and a log of its latest runs.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::Moment;
use crate::system::files::Durability;

const LOGGED_RUNS: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LastResult {
    pub at: Moment,
    /// `None` while it runs or waits, and for good if it was interrupted.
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

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct RunLog {
    runs: Vec<LastResult>,
}

fn log_path(dir: &StateDir, kind: &str, name: &str) -> PathBuf {
    dir.file(&format!("runs/{kind}-{name}.json"))
}

/// Stores it as the last result, and adds it to the log if the run has ended.
pub fn save(dir: &StateDir, kind: &str, name: &str, result: &LastResult) -> Result<()> {
    store::save_cached(&path(dir, kind, name), result)?;
    if result.ok.is_none() {
        return Ok(());
    }
    dir.update_as(&log_path(dir, kind, name), &format!("runs-{kind}-{name}"), Durability::Cached, |log: &mut RunLog| {
        log.runs.drain(..(log.runs.len() + 1).saturating_sub(LOGGED_RUNS));
        log.runs.push(result.clone());
        Ok(())
    })
}

/// The runs that have ended, oldest first. Earlier releases kept only the last.
pub fn log(dir: &StateDir, kind: &str, name: &str) -> Vec<LastResult> {
    let only_the_last = || Vec::from_iter(peek(dir, kind, name).filter(|last| last.ok.is_some()));
    store::peek::<RunLog>(&log_path(dir, kind, name)).map_or_else(only_the_last, |log| log.runs)
}

pub fn forget(dir: &StateDir, kind: &str, name: &str) -> Result<()> {
    [path(dir, kind, name), log_path(dir, kind, name)].iter().try_for_each(|path| store::remove(path).map(drop))
}
