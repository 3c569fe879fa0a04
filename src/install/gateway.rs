//! The gateway is the one job that stays, so it alone goes on running old code after an upgrade.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{GATEWAY, Job, Scheduler, launchd, systemd};
use crate::fleet::gateway;
use crate::state::StateDir;
use crate::system::clock::wait_until;
use crate::system::{child, host};

/// Whether it had to be restarted.
pub fn restart_if_outdated(scheduler: Scheduler, jobs: &[Job], dir: &StateDir) -> Result<bool> {
    let Some(job) = jobs.iter().find(|job| job.name == GATEWAY) else { return Ok(false) };
    let Some(old) = gateway::outdated(dir, Path::new(&job.argv[0])) else { return Ok(false) };
    old.signal(libc::SIGTERM);
    ensure!(
        wait_until(Duration::from_secs(30), || !old.is_running()),
        "cannot restart {GATEWAY}: process {} does not end",
        old.pid
    );
    // Each scheduler would start it again by itself, but pings would be lost until then.
    match scheduler {
        Scheduler::Launchd => _ = launchd::start(GATEWAY),
        Scheduler::Systemd => systemd::restart(GATEWAY)?,
        Scheduler::Cron => start_as_cron_would(job)?,
    }
    Ok(true)
}

/// With none of this shell's variables, one of which may be a token.
fn start_as_cron_would(job: &Job) -> Result<()> {
    let mut command = Command::new(&job.argv[0]);
    command.args(&job.argv[1..]).env_clear().env("HOME", host::home()?).envs(job.env.iter().cloned());
    child::detach_quietly(command.current_dir(host::home_or_root())).map(drop)
}
