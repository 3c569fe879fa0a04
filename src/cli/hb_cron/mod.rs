//! `hb-cron`: jobs, reminders and health checks.

mod add;
mod list;
mod runs;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};

use super::timer::Timer;
use super::{Places, Status, agent_name};
use crate::fleet;
use crate::jobs::agenda::Agenda;
use crate::jobs::{checks, command, dispatch, lines};
use crate::runner::environment::{self, Caller};
use crate::state::mailbox::{Line, Origin};
use crate::state::watchers::CRON;
use crate::system::calendar::{self, Zone};
use crate::system::clock::{wait_until, wall_now};
use crate::system::host;
use crate::text::{self, duration};

/// A check that takes longer goes on alone, so that the next tick is on time.
const WAIT_FOR_CHECKS: Duration = Duration::from_secs(40);

/// Run jobs, reminders and health checks outside the agent's conversation
#[derive(Parser)]
#[command(
    name = "hb-cron",
    version,
    after_help = "Exit status: 0 if all is well, 1 if tick has a finding or an undelivered line or if a run fails, 2 on an error."
)]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
    #[command(flatten)]
    places: Places,
}

#[derive(clap::Args)]
struct Reminder {
    /// The agent to remind
    #[arg(long, env = "HB_AGENT", hide_env_values = true, value_parser = agent_name)]
    agent: String,
    /// What to tell it
    #[arg(required = true)]
    text: Vec<String>,
}

#[derive(Subcommand)]
enum Verb {
    /// Do what is due; a timer runs this every minute
    Tick,
    /// Show jobs, reminders and checks, with their next and last runs
    #[command(visible_alias = "ls")]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add a job that gives an agent a line or runs a command, or add a check
    Add(add::Args),
    /// Run a job or a check now
    Run {
        /// Its name
        id: String,
        /// Wait for the job to end, and print its output or the agent's reply
        #[arg(long)]
        wait: bool,
    },
    /// Show the last results of a job or a check, with their output
    #[command(visible_alias = "logs")]
    Log {
        /// Its name
        id: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remind an agent after a while, and print the reminder's id
    In {
        /// How long from now, such as 20m
        #[arg(value_name = "DUR", value_parser = duration::parse)]
        delay: Duration,
        #[command(flatten)]
        reminder: Reminder,
    },
    /// Remind an agent at a time, and print the reminder's id
    At {
        /// Such as 17:30, 5pm, "tomorrow 9am" or "2027-01-15 09:00"
        time: String,
        #[command(flatten)]
        reminder: Reminder,
    },
    /// Remove a job, a reminder or a check
    #[command(visible_aliases = ["remove", "delete"])]
    Rm {
        /// The name of a job or a check, or a reminder's id
        id: String,
    },
    #[command(hide = true)]
    RunJob,
    #[command(hide = true)]
    RunCheck { name: String },
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("hb-cron", || {
        let paths = args.places.resolve()?;
        // A run by hand is to show what the timer's run will do. An agent that waits keeps its name, so that it is
        // not left waiting for a turn of its own.
        if matches!(args.verb, Verb::Run { wait, .. } if !wait || host::variable("HB_AGENT").is_none()) {
            environment::enter(&paths, Caller::Other);
        }
        let timer = Timer::begin(paths, matches!(args.verb, Verb::Tick))?;
        let status = if timer.is_blind { Status::Trouble } else { Status::of(run(args.verb, &timer)) };
        Ok(timer.finish(status))
    })
}

fn run(verb: Verb, timer: &Timer) -> Result<Status> {
    let (courier, config) = (timer.courier(), &timer.config);
    match verb {
        Verb::Tick => return tick(timer),
        Verb::List { json } => list::run(courier, json)?,
        Verb::Add(args) => add::run(courier, args)?,
        Verb::Run { id, wait } => return runs::run(courier, &id, wait, &timer.timeline),
        Verb::Log { id, json } => runs::log(courier, &id, json)?,
        Verb::In { delay, reminder } => remind(timer, reminder, wall_now() + delay.as_secs_f64())?,
        Verb::At { time, reminder } => remind(timer, reminder, parse_time(&time, &config.zone, wall_now() as i64)?)?,
        Verb::Rm { id } => Agenda::open(courier)?.remove(&id)?,
        Verb::RunJob => command::run_detached(courier, &timer.timeline)?,
        Verb::RunCheck { name } => {
            let check = config.checks.iter().find(|check| check.name == name).context("there is no such check")?;
            checks::run(courier, check, true, &timer.timeline)?;
        }
    }
    Ok(Status::Fine)
}

fn tick(timer: &Timer) -> Result<Status> {
    let Timer { paths, config, timeline, .. } = timer;
    let courier = timer.courier();
    let mut status = timer.record_run(CRON);
    let mut running = checks::start_due(courier, timeline)?;
    let in_cluster = fleet::with_cluster(courier, timeline, |cluster, _| {
        cluster.sync(paths, config)?;
        if cluster.lead(paths)? {
            dispatch::fire_as_leader(courier, cluster)?;
            lines::report_unclaimed(courier, cluster, timeline)?;
            cluster.evict(paths, config.cluster.evict_after)?;
        }
        cluster.collect(paths, |name| {
            config
                .agent(name)
                .is_some_and(|agent| agent.takes_lines() && courier.is_available(agent, timeline).unwrap_or(false))
        })
    });
    status = status.max(match in_cluster {
        Ok(None) => Status::of(dispatch::fire_locally(courier).map(|()| Status::Fine)),
        Ok(Some(())) => Status::Fine,
        Err(error) => Status::of(Err(error)),
    });
    status = status.max(Status::of(courier.hand_over_all(timeline).map(|all| Status::finding_if(!all))));
    status = status.max(Status::of(lines::follow_all(courier, timeline).map(|()| Status::Fine)));
    wait_until(WAIT_FOR_CHECKS, || running.iter_mut().all(|check| !matches!(check.try_wait(), Ok(None))));
    courier.deliver_raised();
    Ok(status.max(Status::finding_if(config.checks.iter().any(|check| checks::finding(&paths.dir, check).is_some()))))
}

fn line(agent: &str, text: String, due: f64) -> Result<Line> {
    ensure!(!text.trim().is_empty(), "the text is empty");
    Line::new(agent, Origin::Reminder, text, due)
}

fn remind(timer: &Timer, reminder: Reminder, due: f64) -> Result<()> {
    let courier = timer.courier();
    let agent = crate::state::run::present_name(&timer.paths.dir, reminder.agent);
    let line = Line { sent_by: super::calling_agent(&timer.paths.dir), ..line(&agent, reminder.text.join(" "), due)? };
    Agenda::open_or_local(courier).remind(&line)?;
    text::say(&line.id);
    // One that is due already need not wait for a tick; if this fails, the tick tries again.
    if let Some(agent) = timer.config.agent(&line.agent).filter(|_| line.is_due(wall_now())) {
        courier.hand_over(agent, &timer.timeline);
    }
    Ok(())
}

/// A time of day alone means the next one.
fn parse_time(typed: &str, zone: &Zone, now: i64) -> Result<f64> {
    let lower = typed.trim().to_lowercase();
    let (day, time) = [("today", 0), ("tomorrow", 1)]
        .iter()
        .find_map(|(word, days)| Some((Some(*days), lower.strip_prefix(word)?)))
        .unwrap_or((None, &lower));
    let due = match (calendar::parse_time_of_day(time.trim_start().trim_start_matches("at ")), day) {
        (Some(time), None) => zone.next_time(time, now) as f64,
        (Some(time), Some(days)) => {
            zone.first_instant(zone.local(now).date().and_time(time) + calendar::TimeDelta::days(days)) as f64
        }
        (None, _) => calendar::parse_instant(typed, zone)?,
    };
    ensure!(due >= now as f64 - 60.0, "{} is in the past", zone.text(due));
    Ok(due)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_of_day_means_the_next_one_in_the_configured_zone() {
        let zone = Zone::named("Asia/Tokyo").unwrap();
        let now = calendar::parse_instant("2026-06-01 12:00", &zone).unwrap() as i64;
        let due =
            |typed| parse_time(typed, &zone, now).map(|due| zone.text(due)).unwrap_or_else(|error| error.to_string());
        assert_eq!(
            ["5pm", "09:00", "Tomorrow at 13:00", "today 9am"].map(due),
            ["2026-06-01 17:00:00", "2026-06-02 09:00:00", "2026-06-02 13:00:00", "2026-06-01 09:00:00 is in the past"]
        );
    }
}
