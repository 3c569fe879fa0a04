//! `boot-triage`: observe, decide, act.

mod follow;

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use serde::Serialize;

use super::timer::Timer;
use super::{Places, Status, agent_name, print_json};
use crate::config::Agent;
use crate::notify::flush::Scope;
use crate::runner::environment::{self, Caller};
use crate::runner::{follower, succession};
use crate::state::health;
use crate::state::marker::Marker;
use crate::state::watchers::{TRIAGE, TRIPWIRE};
use crate::system::child::RUN_VARIABLE;
use crate::system::{host, pool};
use crate::text;
use crate::triage::effects::Action;
use crate::triage::tick::{self, Report, Role};
use crate::tripwire::timers;

/// Look at each agent, and start, nudge, wake or restart it as the triage table says
#[derive(Parser)]
#[command(
    name = "boot-triage",
    version,
    after_help = "Exit status: 0 if it did what the table says, whatever it found; 2 if it could not."
)]
pub struct Args {
    /// Only these agents; such a run waits for its turn, and does not count as the timer's
    #[arg(value_name = "AGENT", value_parser = agent_name)]
    agents: Vec<String>,
    /// Print the decisions, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Started by one of us or by tmux: not the timer's run, and its environment says nothing about the config.
    /// With one agent, it is that agent's follower
    #[arg(long, hide = true)]
    fallback: bool,
    /// Started by a command that reads no config: leave at once if the agent is to have no follower
    #[arg(long, hide = true, requires = "fallback")]
    if_wanted: bool,
    #[command(flatten)]
    places: Places,
}

impl Args {
    fn followed(&self) -> Option<&str> {
        self.agents.first().filter(|_| self.fallback && self.agents.len() == 1 && !self.dry_run).map(String::as_str)
    }
}

struct Done {
    status: Status,
    /// A next step will soon be possible.
    goes_on: bool,
}

impl From<Status> for Done {
    fn from(status: Status) -> Self {
        Self { status, goes_on: false }
    }
}

#[derive(Serialize)]
struct Printed<'a> {
    agents: &'a [Report<'a>],
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    skipped: bool,
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("boot-triage", || {
        let paths = args.places.resolve()?;
        environment::enter(&paths, caller(&args));
        if let Some(agent) = args.followed() {
            return follow::follow(&args, &paths, agent);
        }
        let timer = Timer::begin(paths, !args.dry_run && !args.fallback)?;
        let status = Status::of(triage(&args, &timer).map(|done| done.status));
        Ok(timer.finish(status))
    })
}

fn caller(args: &Args) -> Caller {
    let at_terminal = std::io::stdin().is_terminal() || std::io::stderr().is_terminal();
    if args.fallback || args.dry_run || host::variable(RUN_VARIABLE).is_some() {
        Caller::Other
    } else if at_terminal || !args.agents.is_empty() {
        Caller::by_hand()
    } else {
        Caller::Timer
    }
}

fn triage(args: &Args, timer: &Timer) -> Result<Done> {
    let Timer { paths, config, timeline, .. } = timer;
    if timer.is_blind {
        return Ok(Status::Trouble.into());
    }
    args.agents.iter().try_for_each(|name| config.require_agent(name).map(drop))?;
    let agents: Vec<&Agent> =
        config.agents.iter().filter(|agent| args.agents.is_empty() || args.agents.contains(&agent.name)).collect();
    host::allow_open_files(4096);
    if args.dry_run {
        print(args, &tick::rehearse(paths, config, timeline, &agents)?, false);
        return Ok(Status::Fine.into());
    }
    if !args.fallback {
        follower::turn_on(&paths.dir);
    }
    let by_timer = args.agents.is_empty() && !args.fallback;
    let role = match args.followed() {
        Some(_) => Role::Follower,
        None if by_timer => Role::Timer,
        None => Role::Other,
    };
    let patience = if args.agents.is_empty() { Duration::ZERO } else { config.boot_ttl + Duration::from_secs(1) };
    let (dir, ttl) = (&paths.dir, config.boot_ttl);
    // A crash waits for no neighbour. An agent that triage has not met may have a predecessor to take over from.
    let is_known = |agent: &&Agent| health::path(dir, &agent.name).exists();
    let goes_alone = args.followed().is_some() && agents.iter().all(is_known);
    let mut marker = None;
    if !goes_alone || Marker::keeps_all_out(dir, ttl, timeline) {
        marker = Marker::take(dir, ttl, patience, timeline).inspect_err(|error| timer.track_storage(Some(error)))?;
        if marker.is_none() {
            print(args, &[], true);
            return Ok(Status::Fine.into());
        }
        succession::take_over(paths, config);
    }
    let tick = tick::run(paths, config, timeline, patience, &agents, role)?;
    // What follows may be slow, and must not keep the next tick out.
    drop(marker);
    let mut status = if by_timer { timer.record_run(TRIAGE) } else { Status::Fine };
    let courier = timer.courier();
    courier.deliver_raised();
    courier.flush(Scope::Fresh(&[courier.enqueue_or_send(tick.unstored), tick.replies].concat()))?;
    let goes_on = !tick.under_way.is_empty();
    if args.followed().is_none() {
        tick.under_way.iter().take(follower::MOST_AT_ONCE).for_each(|agent| follower::summon(paths, &agent.name));
    }
    let mut back = tick.recovered;
    if args.followed().is_some() && back.is_empty() {
        back.extend(agents.iter().filter(|agent| follower::is_wanted(agent)));
    }
    pool::map(back, |agent| {
        if agent.restart_at_once {
            courier.send_notices(agent).unwrap_or_else(text::warn);
        }
        courier.hand_over(agent, timeline)
    });
    let pulses = if by_timer { timers::check(paths, config, &[TRIPWIRE], &timeline.clock()) } else { Vec::new() };
    if pulses.iter().any(|pulse| pulse.overdue.is_some()) || courier.is_open(TRIAGE) {
        pulses.iter().filter_map(|pulse| pulse.overdue.as_ref()).for_each(text::warn);
        courier.track(TRIAGE, timeline, Duration::ZERO, |alarms| pulses.iter().for_each(|pulse| pulse.report(alarms)));
    }
    for error in tick.reports.iter().filter_map(|report| report.error.as_ref()) {
        text::warn(error);
        status = Status::Trouble;
    }
    print(args, &tick.reports, false);
    Ok(Done { status, goes_on })
}

/// Under a timer it prints only what it did, because cron mails any output.
fn print(args: &Args, reports: &[Report], skipped: bool) {
    if args.json {
        return print_json(&Printed { agents: reports, skipped });
    }
    let everything = args.dry_run || std::io::stdout().is_terminal();
    for report in reports.iter().filter(|report| everything || report.action.starts() || report.action == Action::Wake)
    {
        text::say(format_args!("{}: {} ({})", report.agent, report.action.name(), report.reason));
    }
}
