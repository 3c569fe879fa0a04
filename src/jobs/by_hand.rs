//! Running a job or a check now, as `hb-cron run` does.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::agenda::Agenda;
use super::{checks, command, lines};
use crate::config::tasks::Work;
use crate::notify::Courier;
use crate::state::results::LastResult;
use crate::state::run;
use crate::state::timeline::Timeline;
use crate::system::clock::{span, wall_now};
use crate::text::duration;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

/// Gives the result, for a check and with `waits`.
pub fn run(courier: Courier, id: &str, waits: bool, timeline: &Timeline) -> Result<Option<LastResult>> {
    let (mut agenda, still_runs) = (Agenda::open_or_local(courier), || format!("{id} is still running"));
    let Some(job) = agenda.jobs()?.into_iter().map(|listed| listed.job).find(|job| job.name == id) else {
        let check = courier.config.checks.iter().find(|check| check.name == id);
        ensure!(
            agenda.reminders()?.iter().all(|line| line.id != id),
            "{id} is a reminder; `watchchain send` gives a line now"
        );
        let check = check.ok_or_else(|| agenda.no_such_id(id))?;
        return checks::run(courier, check, false, timeline)?.with_context(still_runs).map(Some);
    };
    let name = match &job.work {
        Work::Command { .. } if waits => {
            return command::run(courier, &job, timeline)?.with_context(still_runs).map(Some);
        }
        Work::Command { .. } => return agenda.fire(&job).map(|()| None),
        Work::Line { agent, .. } => agent,
    };
    ensure!(!waits || !run::is_own(name), "an agent cannot wait for a turn of its own");
    let (began, agent) = (wall_now(), courier.config.agent_or_defaults(name));
    agenda.fire(&job)?;
    loop {
        let timeline = Timeline::read(&courier.paths.dir, false);
        courier.hand_over(&agent, &timeline);
        lines::follow_all(courier, &timeline)?;
        if !waits {
            return Ok(None);
        }
        let last = agenda.jobs()?.into_iter().find(|listed| listed.job.name == id).and_then(|listed| listed.last);
        match last.with_context(|| format!("{id} has been removed"))? {
            // An earlier turn of the same job may end meanwhile.
            last if last.ok.is_some() && last.at.wall >= began - 1.0 => return Ok(Some(last)),
            last if span(wall_now() - began) >= agent.max_busy => {
                let result = format!("{}, after {}", last.result, duration::show(agent.max_busy));
                return Ok(Some(LastResult { ok: None, result, ..last }));
            }
            _ => std::thread::sleep(BETWEEN_LOOKS),
        }
    }
}
