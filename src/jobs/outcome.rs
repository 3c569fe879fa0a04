//! Running a job or a check, and recording and reporting how it went.

use std::time::Duration;

use super::running;
use crate::fleet::Cluster;
use crate::notify::Courier;
use crate::state::StateDir;
use crate::state::message::Kind;
use crate::state::results::{self, LastResult};
use crate::state::timeline::Timeline;
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::text;

pub const KEPT_OUTPUT: usize = 2000;

/// A command that times out or cannot start has failed like any other.
pub fn of(dir: &StateDir, key: &str, command: &mut std::process::Command, timeout: Duration) -> LastResult {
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

pub fn record(courier: Courier, job: &str, result: &LastResult) {
    let dir = &courier.paths.dir;
    results::save(dir, "job", job, result).unwrap_or_else(text::warn);
    if let Ok(Some(mut cluster)) = Cluster::connect(courier.paths, courier.config) {
        cluster.record_result(job, result).unwrap_or_else(text::warn);
    }
    if let Some(ok) = result.ok {
        dir.log(None, if ok { "job" } else { "job_failed" }, &format!("job {job}: {}", result.result));
    }
}

/// A failure is one finding, which the next success ends.
pub fn report(courier: Courier, job: &str, result: &LastResult, timeline: &Timeline) {
    let (key, subject) = (format!("job-{job}"), format!("Job {job}"));
    let problem = (result.ok != Some(true)).then(|| result.complaint(&subject));
    courier.track(&key, timeline, Duration::ZERO, |alarms| {
        let message = alarms.observe(&key, &subject, problem.as_deref(), &format!("{subject} works again"));
        message.filter(|message| message.kind == Kind::Alarm).into_iter().for_each(|it| it.kind = Kind::Finding);
    });
}
