//! `hb-cron add`.

use std::time::Duration;

use anyhow::{Context, Result};
use toml_edit::{Array, Table, value};

use crate::cli::agent_name;
use crate::config::command::CommandLine;
use crate::config::edit;
use crate::config::schedule::Schedule;
use crate::config::tasks::{JOB_TIMEOUT, Job, Work};
use crate::jobs::agenda::Agenda;
use crate::notify::Courier;
use crate::system::clock::wall_now;
use crate::text::{self, duration};

#[derive(clap::Args)]
pub struct Args {
    /// The name of the job or the check
    name: String,
    /// Five cron fields, or @hourly, @daily, @weekly, @monthly or @yearly
    #[arg(
        long,
        value_name = "CRON",
        value_parser = |text: &str| Schedule::parse(text).map(Box::new),
        required_unless_present = "check"
    )]
    schedule: Option<Box<Schedule>>,
    /// The agent that gets TEXT
    #[arg(long, value_parser = agent_name, requires = "text", required_unless_present = "command")]
    agent: Option<String>,
    /// The line for the agent
    #[arg(requires = "agent")]
    text: Option<String>,
    /// A channel that gets the agent's reply; repeat for more
    #[arg(long, value_name = "CHANNEL", conflicts_with = "command")]
    reply_to: Vec<String>,
    /// The command's deadline [default: 1h, and 30s for a check]
    #[arg(long, value_name = "DUR", value_parser = duration::parse, conflicts_with = "agent")]
    timeout: Option<Duration>,
    /// Add CMD to the config as a check, which is reported when it fails
    #[arg(long, conflicts_with_all = ["schedule", "agent"])]
    check: bool,
    /// The time between two runs of the check [default: 15m]
    #[arg(long, value_name = "DUR", conflicts_with = "schedule")]
    every: Option<String>,
    /// How many failures of the check in a row are reported [default: 1]
    #[arg(long, value_name = "N", conflicts_with = "schedule")]
    failures: Option<u32>,
    /// A channel for the check's reports; repeat for more [default: those of the alerts]
    #[arg(long, value_name = "CHANNEL", conflicts_with = "schedule")]
    to: Vec<String>,
    /// The command, which runs in the current folder
    #[arg(last = true, value_name = "CMD", conflicts_with = "agent")]
    command: Vec<String>,
}

pub fn run(courier: Courier, args: Args) -> Result<()> {
    let (name, zone) = (args.name.clone(), &courier.config.zone);
    crate::state::check_name(if args.check { "check" } else { "job" }, &name)?;
    let Some(schedule) = args.schedule else { return add_check(courier, &args) };
    let work = match args.agent.zip(args.text) {
        Some((agent, text)) => {
            Work::Line { text: super::line(&agent, text, 0.0)?.text, agent, reply_to: args.reply_to, verbatim: false }
        }
        None => Work::Command {
            command: CommandLine::words(args.command)?,
            cwd: std::env::current_dir().ok(),
            timeout_secs: args.timeout.unwrap_or(JOB_TIMEOUT).as_secs_f64(),
        },
    };
    let next = zone.text(schedule.next_after(wall_now() as i64, zone).unwrap_or_default() as f64);
    Agenda::open(courier)?.add(Job { name: name.clone(), schedule: *schedule, work, added_at: None })?;
    text::say(format_args!("Added {name}; its first run is at {next}. `hb-cron run {name} --wait` tries it now."));
    Ok(())
}

fn add_check(courier: Courier, args: &Args) -> Result<()> {
    let folder = std::env::current_dir().context("cannot find the current folder")?;
    let keys = [
        ("command", Some(value(Array::from_iter(&args.command)))),
        ("cwd", Some(value(folder.display().to_string().replace("${", "$${")))),
        ("every", args.every.as_ref().map(value)),
        ("timeout", args.timeout.map(|timeout| value(format!("{}s", timeout.as_secs_f64())))),
        ("failures", args.failures.map(|count| value(i64::from(count)))),
        ("to", (!args.to.is_empty()).then(|| value(Array::from_iter(&args.to)))),
    ];
    let keys: Table = keys.into_iter().filter_map(|(key, given)| Some((key, given?))).collect();
    edit::add_check(courier.paths, &args.name, keys)?;
    let (name, config) = (&args.name, courier.paths.config.display());
    text::say(format_args!("Added the check {name} to {config}. `hb-cron run {name}` tries it now."));
    Ok(())
}
