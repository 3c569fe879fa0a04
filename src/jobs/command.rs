//! A job's command, run by a detached process so that the tick does not wait for it.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::{outcome, running};
use crate::config::Paths;
use crate::config::tasks::{Job, Work};
use crate::fleet::Cluster;
use crate::notify::Courier;
use crate::state::results::LastResult;
use crate::state::timeline::Timeline;
use crate::system::clock::span;
use crate::system::{child, host, pool};

/// The job travels with the runner, since it may have come from Redis and not from our config.
const JOB_VARIABLE: &str = "HB_JOB_SPEC";

pub fn start(paths: &Paths, job: &Job) -> Result<()> {
    child::detach_quietly(paths.sibling("hb-cron")?.arg("run-job").env(JOB_VARIABLE, serde_json::to_string(job)?))
        .map(drop)
}

/// Runs the job that `start` has passed on.
pub fn run_detached(courier: Courier, timeline: &Timeline) -> Result<()> {
    let job = serde_json::from_str(&host::variable(JOB_VARIABLE).context("no job was given")?)?;
    run(courier, &job, timeline).map(drop)
}

/// `None` if an earlier run has not ended.
pub fn run(courier: Courier, job: &Job, timeline: &Timeline) -> Result<Option<LastResult>> {
    crate::state::check_name("job", &job.name)?;
    let Work::Command { command, cwd, timeout_secs } = &job.work else { bail!("job {} has no command", job.name) };
    let (dir, key) = (&courier.paths.dir, format!("job-{}", job.name));
    let hold = || {
        Cluster::connect(courier.paths, courier.config)
            .and_then(|cluster| cluster.map_or(Ok(true), |mut cluster| cluster.hold_job(&job.name)))
            .unwrap_or(true)
    };
    let timeout = span(*timeout_secs);
    let is_alone = || !running::has_survivor(dir, &key, timeout, &timeline.clock()) && hold();
    // `hb-cron list` takes the lock for an instant to see whether the job runs.
    let Some(_lock) = dir.try_lock(&key, Duration::from_millis(200))?.filter(|_| is_alone()) else {
        dir.log(None, "job_skipped", &format!("job {} is still running from an earlier firing", job.name));
        return Ok(None);
    };
    outcome::record(courier, &job.name, &LastResult::unfinished("running"));
    let mut command = command.prepare(courier.paths);
    command
        .env_remove(JOB_VARIABLE)
        .env("HB_JOB", &job.name)
        .current_dir(cwd.clone().unwrap_or_else(host::home_or_root));
    let work = || outcome::of(dir, &key, &mut command, timeout);
    let result = pool::meanwhile(courier.config.cluster.lease / 3, || _ = hold(), work);
    outcome::record(courier, &job.name, &result);
    outcome::report(courier, &job.name, &result, timeline);
    Ok(Some(result))
}
