//! Health checks. Each runs in a process of its own, so that a slow one outlives the tick that began it.

use std::process::Child;
use std::time::Duration;

use anyhow::Result;

use super::running;
use crate::config::tasks::Check;
use crate::notify::Courier;
use crate::state::ack;
use crate::state::message::Kind;
use crate::state::results::{self, LastResult};
use crate::state::timeline::Timeline;
use crate::system::{child, host};

/// Ticks are not exactly a minute apart, and `every = "1m"` must not become two.
const JITTER: Duration = Duration::from_secs(5);

fn last_beat(courier: Courier, check: &Check, timeline: &Timeline) -> Option<f64> {
    let agent = courier.config.agent_or_defaults(check.on_beat.as_ref()?);
    Some(ack::read_agent(&courier.paths.dir, &agent.name, agent.ack_file.as_deref(), timeline).ok()?.beat?.wall)
}

fn is_due(check: &Check, last: Option<&LastResult>, beat: Option<f64>, timeline: &Timeline) -> bool {
    let has_waited =
        last.is_none_or(|last| timeline.clock().since(last.at) + JITTER.min(check.every / 10) >= check.every);
    has_waited && (check.on_beat.is_none() || (beat.is_some() && beat != last.and_then(|last| last.beat)))
}

pub fn start_due(courier: Courier, timeline: &Timeline) -> Result<Vec<Child>> {
    let wanted = |check: &&Check| {
        is_due(
            check,
            results::peek(&courier.paths.dir, "check", &check.name).as_ref(),
            last_beat(courier, check, timeline),
            timeline,
        )
    };
    courier
        .config
        .checks
        .iter()
        .filter(wanted)
        .map(|check| child::detach_quietly(courier.paths.sibling("hb-cron")?.args(["run-check", &check.name])))
        .collect()
}

/// Runs a check unless it is running. With `only_if_due`, nor if another tick has just run it.
pub fn run(courier: Courier, check: &Check, only_if_due: bool, timeline: &Timeline) -> Result<Option<LastResult>> {
    let (dir, key) = (&courier.paths.dir, format!("check-{}", check.name));
    let lock = dir.try_lock(&key, Duration::ZERO);
    let path = results::path(dir, "check", &check.name);
    let (last, beat) = (dir.load::<LastResult>(&path)?, last_beat(courier, check, timeline));
    // A lock that cannot be made, as on a full disk, must not stop the check that would say so.
    if matches!(lock, Ok(None)) || (only_if_due && !is_due(check, last.as_ref(), beat, timeline)) {
        return Ok(None);
    }
    if lock.is_ok() && running::has_survivor(dir, &key, check.timeout, &timeline.clock()) {
        return Ok(None);
    }
    let mut command = check.command.prepare(courier.paths);
    command
        .current_dir(check.cwd.clone().unwrap_or_else(host::home_or_root))
        .envs(check.on_beat.iter().map(|agent| ("HB_AGENT", agent)));
    let mut result = LastResult { beat, ..super::outcome::of(dir, &key, &mut command, check.timeout) };
    if result.ok == Some(false) {
        result.failures_in_a_row = last.map_or(0, |last| last.failures_in_a_row).saturating_add(1);
    }
    let saved = results::save(dir, "check", &check.name, &result);
    courier.track(&key, timeline, Duration::ZERO, |alarms| {
        let subject = format!("Check {}", check.name);
        let problem = match result.failures_in_a_row {
            0 => None,
            failures if failures >= check.failures || saved.is_err() => Some(result.complaint(&subject)),
            _ => return,
        };
        let message = alarms.observe(&key, &subject, problem.as_deref(), &format!("{subject} passes again"));
        if let Some(message) = message {
            message.kind = if message.kind == Kind::Alarm { Kind::Finding } else { message.kind };
            (message.to, message.digest) = (check.to.clone(), check.digest);
        }
    });
    saved.map(|()| Some(result))
}

/// The last result, if it makes a finding.
pub fn finding(dir: &crate::state::StateDir, check: &Check) -> Option<LastResult> {
    results::peek(dir, "check", &check.name).filter(|last| last.failures_in_a_row >= check.failures)
}
