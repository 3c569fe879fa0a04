//! `tripwire-check`: raise the alarm on silence.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use serde::Serialize;

use super::timer::Timer;
use super::{Places, Status, agent_name, print_json};
use crate::fleet;
use crate::state::control;
use crate::state::watchers::{self, TRIAGE, TRIPWIRE};
use crate::system::child;
use crate::system::clock::wall_now;
use crate::text::{self, duration};
use crate::tripwire::timers::{self, Pulse};
use crate::tripwire::{self, Finding, State, outside};

/// Only another tripwire ever holds this ledger, and only while it writes.
const OTHER_TRIPWIRE: Duration = Duration::from_secs(5);

/// Raise the alarm when an agent, a timer command or another machine falls silent
#[derive(Parser)]
#[command(
    name = "tripwire-check",
    version,
    after_help = "Exit status: 0 if all is well, 1 if something is silent, missing or unreadable, 2 on an error."
)]
pub struct Args {
    /// Only these agents; such a run does not count as the timer's
    #[arg(value_name = "AGENT", value_parser = agent_name)]
    agents: Vec<String>,
    /// Check this heartbeat file instead; no config is needed
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
    /// The silence to allow, in place of alarm_after
    #[arg(long, value_name = "DUR", value_parser = duration::parse)]
    max_age: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    places: Places,
}

#[derive(Serialize)]
struct Printed<'a> {
    agents: &'a [Finding<'a>],
    watchers: &'a [Pulse],
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("tripwire-check", || {
        let mut paths = args.places.resolve()?;
        let file = args.file.as_ref().map(std::path::absolute).transpose()?;
        paths.config_required &= file.is_none();
        let mut timer = Timer::begin(paths, true)?;
        if file.is_some() {
            // A file may be checked at any pace, so a gap between runs says nothing about sleep.
            timer.timeline = crate::state::timeline::Timeline::read(&timer.paths.dir, false);
        }
        let (needs_config, status) = (file.is_none(), Status::of(check(&args, file, &timer)));
        let with_config = timer.finish(status);
        Ok(if needs_config { with_config } else { status })
    })
}

fn check(args: &Args, file: Option<PathBuf>, timer: &Timer) -> Result<Status> {
    let Timer { paths, config, timeline, .. } = timer;
    let by_timer = file.is_none() && args.agents.is_empty();
    for name in args.agents.iter().filter(|name| file.is_none() && config.agent(name).is_none()) {
        super::warn_if_mistyped(&paths.dir, name);
    }
    let agents = match &file {
        Some(file) => {
            vec![config.agent_or_defaults(&args.agents.first().cloned().unwrap_or_else(|| file.display().to_string()))]
        }
        None => config.watched(&paths.dir, &args.agents)?,
    };
    let findings = match &file {
        Some(file) => vec![tripwire::check_file(&agents[0], file, args.max_age, timeline)],
        None => tripwire::check(paths, timeline, &agents, args.max_age, !by_timer),
    };
    let others: Vec<&str> = watchers::expected(config.listens()).filter(|name| *name != TRIPWIRE).collect();
    let mut pulses = if by_timer { timers::check(paths, config, &others, &timeline.clock()) } else { Vec::new() };
    timer.courier().track(if file.is_some() { "files" } else { TRIPWIRE }, timeline, OTHER_TRIPWIRE, |alarms| {
        let is_watched =
            |key: &String| key.starts_with('/') || findings.binary_search_by(|found| found.agent.cmp(key)).is_ok();
        alarms.ledger.open.retain(|key, _| !by_timer || timer.is_blind || is_watched(key));
        let failing = findings.iter().filter(|found| found.state == State::Failing);
        alarms.failing = failing.map(|found| found.agent.to_owned()).collect();
        findings.iter().for_each(|found| found.report(&paths.dir, alarms));
        pulses.iter().for_each(|pulse| pulse.report(alarms));
    });
    let mut status = Status::Fine;
    if by_timer {
        status = timer.record_run(TRIPWIRE);
        if pulses.iter().any(|pulse| pulse.name == TRIAGE && pulse.overdue.is_some()) {
            status = status.max(Status::of(
                paths
                    .sibling(TRIAGE)
                    .and_then(|mut triage| child::detach_quietly(triage.arg("--fallback")))
                    .map(|_| Status::Fine),
            ));
        }
        pulses.extend(other_machines(timer));
    }
    let alarming = findings.iter().filter(|found| found.is_alarming()).map(Finding::headline);
    let complaints: Vec<String> = alarming.chain(pulses.iter().filter_map(|pulse| pulse.overdue.clone())).collect();
    status = status.max(Status::finding_if(!complaints.is_empty()));
    if by_timer && !outside::report(timer.courier(), timeline, &for_the_outside(timer, &findings, &pulses, status)) {
        status = status.max(Status::Finding);
    }
    findings.iter().filter_map(|found| found.warning.as_ref()).for_each(text::warn);
    if args.json {
        print_json(&Printed { agents: &findings, watchers: &pulses });
    } else if complaints.is_empty() && std::io::stdout().is_terminal() {
        text::say(format_args!("all is well with {}", text::counted(findings.len(), "heartbeat")));
    } else {
        complaints.iter().for_each(text::say);
    }
    Ok(status)
}

/// Comes after the local alarms, which a Redis that hangs must not delay.
fn other_machines(timer: &Timer) -> Vec<Pulse> {
    let looked = fleet::with_cluster(timer.courier(), &timer.timeline, |cluster, hearing| {
        cluster.pulses(&timer.config, hearing)
    });
    let Some(pulses) = looked.map_err(text::warn).ok().flatten() else { return Vec::new() };
    timer.courier().track("machines", &timer.timeline, OTHER_TRIPWIRE, |alarms| {
        pulses.iter().for_each(|pulse| pulse.report(alarms))
    });
    pulses
}

/// The owner has asked not to hear of a muted agent, from the outside either.
fn for_the_outside(timer: &Timer, findings: &[Finding], pulses: &[Pulse], status: Status) -> Vec<String> {
    let dir = &timer.paths.dir;
    let is_heard = |found: &&Finding| found.is_alarming() && !control::is_muted(dir, Some(found.agent), wall_now());
    let is_unfit = timer.is_blind || status == Status::Trouble;
    (findings.iter().filter(is_heard).map(Finding::headline))
        .chain(pulses.iter().filter_map(|pulse| pulse.overdue.clone()))
        .chain(outside::undeliverable(dir, &timer.config))
        .chain(is_unfit.then(|| "tripwire-check cannot do its job".to_owned()))
        .collect()
}
