//! A job's command, run by a detached process so that the tick does not wait for it.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::running;
use crate::config::Paths;
use crate::config::tasks::{Job, Work};
use crate::fleet::Cluster;
use crate::notify::Courier;
use crate::state::message::Kind;
use crate::state::results::{self, LastResult};
use crate::state::store;
use crate::state::timeline::Timeline;
use crate::system::clock::span;
use crate::system::{child, host, pool};
use crate::text;

/// The job travels with the runner, since it may have come from Redis and not from our config.
const JOB_VARIABLE: &str = "HB_JOB_SPEC";

pub fn start(paths: &Paths, job: &Job) -> Result<()> {
    child::detach_quietly(paths.sibling("hb-cron")?.arg("run-job").env(JOB_VARIABLE, serde_json::to_string(job)?))
        .map(drop)
}

pub fn run(courier: Courier, timeline: &Timeline) -> Result<()> {
    let job: Job = serde_json::from_str(&host::variable(JOB_VARIABLE).context("no job was given")?)?;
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
        return Ok(());
    };
    record(courier, &job, &LastResult::unfinished("running"));
    let mut command = command.prepare(courier.paths);
    command
        .env_remove(JOB_VARIABLE)
        .env("HB_JOB", &job.name)
        .current_dir(cwd.clone().unwrap_or_else(host::home_or_root));
    let work = || super::outcome::of(dir, &key, &mut command, timeout);
    let result = pool::meanwhile(courier.config.cluster.lease / 3, || _ = hold(), work);
    record(courier, &job, &result);
    dir.log(
        None,
        if result.ok == Some(true) { "job" } else { "job_failed" },
        &format!("job {}: {}", job.name, result.result),
    );
    let subject = format!("Job {}", job.name);
    let problem = (result.ok != Some(true)).then(|| result.complaint(&subject));
    courier.track(&key, timeline, Duration::ZERO, |alarms| {
        let message = alarms.observe(&key, &subject, problem.as_deref(), &format!("{subject} works again"));
        message
            .into_iter()
            .filter(|message| message.kind == Kind::Alarm)
            .for_each(|message| message.kind = Kind::Finding);
    });
    Ok(())
}

pub(super) fn record(courier: Courier, job: &Job, result: &LastResult) {
    store::save_cached(&results::path(&courier.paths.dir, "job", &job.name), result).unwrap_or_else(text::warn);
    if let Ok(Some(mut cluster)) = Cluster::connect(courier.paths, courier.config) {
        cluster.record_result(&job.name, result).unwrap_or_else(text::warn);
    }
}
