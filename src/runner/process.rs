//! An agent as a plain process, with its output in a bounded log.

use std::time::Duration;

use anyhow::{Context, Result};

use super::launch::Launch;
use super::{LOG_LIMIT, Presence, Sight, log_path};
use crate::config::{Agent, Paths};
use crate::state::run;
use crate::system::clock::wait_until;
use crate::system::{child, files, logs, process};

pub fn look(paths: &Paths, agent: &Agent) -> Sight {
    let last = run::peek(&paths.dir, &agent.name);
    if let Some(process) = last.process.filter(|process| process.is_running()) {
        if !last.keeper.is_some_and(|keeper| keeper.is_running()) {
            logs::trim(&log_path(paths, agent), LOG_LIMIT);
        }
        return Sight { process: Some(process), ..Presence::Running.into() };
    }
    if last.process.is_none() {
        return Presence::gone("it is not running").into();
    }
    if let Err(error) = process::require_visible() {
        return Presence::CouldNotLook(error.to_string()).into();
    }
    // Its keeper may be about to record how it ended.
    wait_until(Duration::from_secs(5), || !last.keeper.is_some_and(|keeper| keeper.is_running()));
    Presence::exited(run::peek(&paths.dir, &agent.name).exit, false).into()
}

pub fn start(paths: &Paths, agent: &Agent, launch: &Launch) -> Result<()> {
    let path = log_path(paths, agent);
    let log = files::append_to(&path).with_context(|| format!("cannot write {}", path.display()))?;
    let mut command = std::process::Command::new(&launch.argv[0]);
    command.args(&launch.argv[1..]).current_dir("/").stdout(log.try_clone()?).stderr(log);
    child::detach(&mut command).map(drop)
}
