//! The checks that a scheduled job runs on itself when `doctor` asks.
//!
//! A job has another `PATH`, other limits and, on macOS, other permissions than a terminal, so only the job can tell
//! what it can do. `doctor` leaves a request; the job's next run takes it and leaves an `Answer`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Doctor, Finding, Level};
use crate::config::{Paths, last_good};
use crate::state::watchers::{CRON, TRIAGE};
use crate::state::{StateDir, store};
use crate::system::clock::Moment;
use crate::system::host;
use crate::text::duration::show;

pub(super) const DEADLINE: Duration = Duration::from_secs(20);
/// Codex runs out at 256, which is where macOS starts a process.
const ENOUGH_OPEN_FILES: u64 = 1024;

#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub began: Moment,
    pub failures: Vec<Finding>,
}

fn request_path(dir: &StateDir, job: &str) -> PathBuf {
    dir.file(&format!("checkups/{job}.request"))
}

fn answer_path(dir: &StateDir, job: &str) -> PathBuf {
    dir.file(&format!("checkups/{job}.json"))
}

pub(super) fn request(dir: &StateDir, job: &str) -> Result<()> {
    store::save_cached(&request_path(dir, job), &serde_json::Map::new())
}

pub(super) fn is_requested(dir: &StateDir, job: &str) -> bool {
    request_path(dir, job).exists()
}

pub(super) fn last_answer(dir: &StateDir, job: &str) -> Option<Answer> {
    store::peek(&answer_path(dir, job))
}

/// For the end of a job's run. With no request it costs one `stat`.
pub fn answer_request(paths: &Paths, job: &'static str) -> Result<()> {
    // A run by hand would answer for the terminal.
    if !is_requested(&paths.dir, job) || std::io::stdin().is_terminal() {
        return Ok(());
    }
    store::remove(&request_path(&paths.dir, job))?;
    let began = Moment::now();
    // macOS holds a read for as long as its dialog is open, and a job that never ends is never run again.
    let (sender, receiver) = std::sync::mpsc::channel();
    let own_paths = paths.clone();
    std::thread::spawn(move || sender.send(failures(&own_paths, job)));
    let failures = receiver.recv_timeout(DEADLINE).unwrap_or_else(|_| {
        Ok(vec![Finding {
            level: Level::Fail,
            text: format!("its checks did not end within {}", show(DEADLINE)),
            fix: Some("answer any dialog on the screen, and look for a network mount that hangs".to_owned()),
        }])
    })?;
    store::save_cached(&answer_path(&paths.dir, job), &Answer { began, failures })
}

/// Each job is asked only about its own work, since macOS grants each program its own permissions.
fn failures(paths: &Paths, job: &str) -> Result<Vec<Finding>> {
    let loaded = last_good::load(paths, false)?;
    let mut doctor = Doctor::new(paths, &loaded.config, None);
    if let Some(problem) = loaded.problem {
        doctor.broken_config(&problem);
    }
    if job == TRIAGE {
        loaded.config.agents.iter().for_each(|agent| doctor.agent_commands(agent));
        doctor.open_files();
    }
    if job == CRON {
        doctor.tasks();
    }
    doctor.alerts();
    doctor.servers();
    doctor.cluster();
    Ok(doctor.findings.into_iter().filter(|finding| finding.level == Level::Fail).collect())
}

impl Doctor<'_> {
    /// Triage has raised its limit as far as it may by now, and the agents inherit that.
    fn open_files(&mut self) {
        if let Some(limit) = host::open_files_limit().filter(|&limit| limit < ENOUGH_OPEN_FILES) {
            let raise = if cfg!(target_os = "macos") {
                "launchctl limit maxfiles  # raise the second figure"
            } else {
                "raise nofile in /etc/security/limits.conf, or DefaultLimitNOFILE in systemd's user.conf"
            };
            self.fail(format!("only {limit} files may be open, and an agent needs {ENOUGH_OPEN_FILES}"), raise);
        }
    }
}
