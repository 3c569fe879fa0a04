//! Firing the jobs that are due, on one machine or as a cluster's leader.
//!
//! A line is stored before its firing is recorded and has a fixed id, so it arrives exactly once.
//! A command is started after its firing is recorded, so it runs at most once.

use anyhow::Result;

use super::{command, lines, outcome};
use crate::config::tasks::{Job, Work};
use crate::fleet::Cluster;
use crate::fleet::job_book::{self, baseline, distinct, due, mark, timing};
use crate::notify::Courier;
use crate::state::mailbox::{self, Line, Origin};
use crate::state::results::LastResult;
use crate::system::clock::wall_now;
use crate::text;

pub(super) fn line_of(job: &Job, firing: i64) -> Option<Line> {
    let Work::Line { agent, text, reply_to, .. } = &job.work else { return None };
    Some(Line {
        id: format!("{}-{firing}", job.name),
        agent: agent.clone(),
        origin: Origin::Job(job.name.clone()),
        text: text.clone(),
        due: firing as f64,
        payload: None,
        trouble: None,
        reply_to: reply_to.clone(),
        sent_by: None,
        own: None,
    })
}

pub fn fire_locally(courier: Courier) -> Result<()> {
    let (dir, config) = (&courier.paths.dir, courier.config);
    let fired = job_book::update(dir, |book| {
        let (now, jobs) = (wall_now() as i64, distinct(config.jobs.iter().chain(&book.added)));
        book.fired.retain(|name, _| jobs.iter().any(|job| job.name == *name));
        let timings = jobs.iter().map(|job| (job.name.clone(), timing(job, config))).collect();
        let (seen, mut fired) = (std::mem::replace(&mut book.timings, timings), Vec::new());
        for job in jobs {
            let since = baseline(&job, mark(&job, config, &book.fired, &seen, now), now);
            // A line that cannot be stored stays due.
            let stored = |&firing: &i64| {
                line_of(&job, firing).is_none_or(|line| mailbox::post(dir, &line).map_err(text::warn).is_ok())
            };
            let fires = due(&job, since, now, &config.zone).filter(stored).is_some();
            book.fired.insert(job.name.clone(), if fires { now } else { since });
            fired.extend(fires.then_some(job));
        }
        Ok(fired)
    })?;
    fired.iter().for_each(|job| follow_through(courier, job));
    Ok(())
}

/// Each firing is claimed in Redis by the script that checks the lease.
pub fn fire_as_leader(courier: Courier, cluster: &mut Cluster) -> Result<()> {
    let (jobs, fired, now) = (cluster.jobs(courier.config)?, cluster.fired()?, cluster.now() as i64);
    let seen = cluster.timings()?;
    // A job that comes back one day is a new one.
    for name in seen.keys().filter(|name| !seen[*name].is_empty() && jobs.iter().all(|job| job.name != **name)) {
        cluster.set_timing(name, "")?;
    }
    for job in jobs {
        let last = fired.get(&job.name).copied();
        // An emptied Redis has forgotten this minute's firings, so they are taken as done.
        let since = baseline(&job, mark(&job, courier.config, &fired, &seen, now), now).max(if last.is_none() {
            cluster.born_at
        } else {
            0
        });
        let firing = due(&job, since, now, &courier.config.zone);
        let line = firing.and_then(|firing| line_of(&job, firing)).map(|line| as_old_as_its_forerunner(cluster, line));
        let line = line.transpose()?;
        match firing {
            Some(_) if cluster.claim_firing(&job.name, last, now, line.as_ref())? => follow_through(courier, &job),
            None if last != Some(since) => drop(cluster.claim_firing(&job.name, last, since, None)?),
            _ => {}
        }
        let timing = timing(&job, courier.config);
        if seen.get(&job.name) != Some(&timing) {
            cluster.set_timing(&job.name, &timing)?;
        }
    }
    Ok(())
}

/// In Redis a job's line replaces the one that still waits, which must not hide how long nobody has come for it.
fn as_old_as_its_forerunner(cluster: &mut Cluster, line: Line) -> Result<Line> {
    let forerunner = cluster.waiting_lines()?.into_iter().find(|it| it.origin == line.origin && it.agent == line.agent);
    Ok(Line { due: forerunner.map_or(line.due, |it| it.due.min(line.due)), ..line })
}

/// What comes after a firing is recorded, and its line is stored.
pub(super) fn follow_through(courier: Courier, job: &Job) {
    courier.paths.dir.log(None, "job_fired", &format!("job {}", job.name));
    let result = match &job.work {
        Work::Line { agent, .. } => lines::queued(agent, ""),
        Work::Command { .. } => match command::start(courier.paths, job) {
            Ok(()) => return,
            Err(error) => {
                LastResult { ok: Some(false), ..LastResult::unfinished(&format!("could not start: {error:#}")) }
            }
        },
    };
    outcome::record(courier, &job.name, &result);
}
