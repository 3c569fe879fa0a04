//! `watchchain log`.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use crate::cli::print_json;
use crate::cli::table::{Colour, paint, show_table, try_show};
use crate::config::Paths;
use crate::config::agent::Runner;
use crate::runner::{environment, log_path};
use crate::state::events::{Event, under_present_names};
use crate::state::postmortem;
use crate::status::incidents::{self, ListedIncident, Standing};
use crate::status::output::Output;
use crate::status::snapshot;
use crate::system::calendar::{local_text, rfc3339};
use crate::system::clock::wall_now;
use crate::system::terminal;
use crate::text::{self, duration};

const SHOWN: usize = 100;
/// Of a post-mortem, in the log of all agents; one agent's log shows it whole.
const SHORT_SCREEN: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    whom: super::OneOrAll,
    /// Go on printing new events
    #[arg(short, long)]
    follow: bool,
    /// Only the last N [default: 100, or all with --since or --json]
    #[arg(short = 'n', long, value_name = "N")]
    last: Option<usize>,
    /// Only what has happened within that time, such as 8h
    #[arg(long, value_name = "DUR", value_parser = duration::parse)]
    since: Option<Duration>,
    /// List the incidents: when, how long, the cause, what was tried, and how each stands
    #[arg(long, conflicts_with = "follow")]
    incidents: bool,
    /// Follow the agent's own output, until Ctrl-C
    #[arg(long, requires = "agent", conflicts_with_all = ["since", "incidents", "json"])]
    output: bool,
    /// Print a JSON object per line
    #[arg(long)]
    json: bool,
}

impl Args {
    /// In seconds since the epoch.
    fn beginning(&self) -> f64 {
        self.since.map_or(f64::NEG_INFINITY, |since| wall_now() - since.as_secs_f64())
    }

    fn keep_the_last<T>(&self, items: &mut Vec<T>) {
        let count = self.last.unwrap_or(if self.json || self.since.is_some() { usize::MAX } else { SHOWN });
        items.drain(..items.len().saturating_sub(count));
    }

    fn in_that_time(&self) -> String {
        self.since.map_or_else(|| "yet".to_owned(), |since| format!("in the last {}", duration::show(since)))
    }
}

pub fn run(paths: &Paths, args: &Args) -> Result<()> {
    match &args.whom.agent {
        Some(name) if args.output => follow_output(paths, name, args),
        _ if args.incidents => list_incidents(paths, args),
        _ => list_events(paths, args),
    }
}

fn follow_output(paths: &Paths, name: &str, args: &Args) -> Result<()> {
    let (config, _) = config_or_last_good(paths)?;
    let (agent, mut output) = (config.require_agent(name)?, Output::default());
    let is_external = agent.runner == Runner::External;
    ensure!(!is_external || log_path(paths, agent).exists(), "{name} is run by something else, which has its output");
    environment::register_secrets(&paths.dir);
    let mut lines = output.news(paths, agent);
    args.keep_the_last(&mut lines);
    while lines.iter().all(try_show) && terminal::has_a_reader() {
        std::thread::sleep(Duration::from_millis(500));
        lines = output.news(paths, agent);
    }
    Ok(())
}

fn list_incidents(paths: &Paths, args: &Args) -> Result<()> {
    let (config, _) = config_or_last_good(paths)?;
    let mut incidents = incidents::list(&snapshot::take(paths, &config, args.whom.agent.clone())?, args.beginning());
    args.keep_the_last(&mut incidents);
    let as_json = |incident: &ListedIncident| {
        json!({
            "agent": incident.agent, "id": incident.id, "since": rfc3339(incident.since),
            "until": (!incident.standing.is_open()).then(|| rfc3339(incident.until)),
            "secs": (incident.until - incident.since).round(), "cause": incident.cause, "text": incident.description,
            "remedies": incident.remedies, "state": incident.standing,
        })
    };
    let as_a_row = |incident: &ListedIncident| {
        let words = incident.standing.describe();
        let standing =
            if incident.standing == Standing::NeedsYou { paint(words, Colour::Red) } else { words.to_owned() };
        let began = local_text(incident.since)[..16].to_owned();
        vec![began, incident.agent.clone(), incident.length(), incident.description.clone(), incident.tried(), standing]
    };
    if args.json {
        incidents.iter().for_each(|incident| print_json(&as_json(incident)));
    } else if incidents.is_empty() {
        text::say(format_args!("There has been no incident {}.", args.in_that_time()));
    } else {
        show_table(
            &["BEGAN", "AGENT", "LASTED", "CAUSE", "TRIED", "NOW"],
            &Vec::from_iter(incidents.iter().map(as_a_row)),
        );
    }
    Ok(())
}

fn list_events(paths: &Paths, args: &Args) -> Result<()> {
    let (agent, follow, json) = (args.whom.agent.as_deref(), args.follow, args.json);
    let (dir, mut size) = (&paths.dir, paths.dir.events_size());
    let mut events = under_present_names(dir.events());
    let mut cursor = events.last().map(|event| event.id.clone());
    let is_wanted = |event: &Event| agent.is_none() || event.agent.as_deref() == agent;
    events.retain(is_wanted);
    if let Some(name) = agent.filter(|name| events.is_empty() && !dir.agent_folder(name).exists()) {
        config_or_last_good(paths)?.0.require_agent(name)?;
    }
    let beginning = args.beginning();
    events.retain(|event| event.epoch >= beginning);
    args.keep_the_last(&mut events);
    if events.is_empty() && !json && !follow {
        text::say(format_args!("Nothing has happened {}.", args.in_that_time()));
    }
    while events.iter().filter(|event| is_wanted(event)).all(|event| print(paths, event, json, agent.is_some()))
        && follow
    {
        while std::mem::replace(&mut size, dir.events_size()) == size {
            std::thread::sleep(Duration::from_millis(200));
        }
        events = dir.events_after(cursor.as_deref());
        cursor = events.last().map(|event| event.id.clone()).or(cursor);
    }
    Ok(())
}

/// Whether anyone is still reading.
fn print(paths: &Paths, event: &Event, json: bool, whole: bool) -> bool {
    let postmortem = event.postmortem.as_ref().and_then(|name| postmortem::peek(&paths.dir, name));
    if json {
        let mut object = json!(event);
        if let Some(postmortem) = postmortem {
            (object["screen"], object["exit"]) = (postmortem.screen.into(), postmortem.exit.into());
        }
        return try_show(object);
    }
    let mut lines = vec![format!(
        "{}  {:10} {:10} {}",
        paint(&local_text(event.epoch), Colour::Faint),
        event.agent.as_deref().unwrap_or("-"),
        event.event,
        event.text
    )];
    if let Some(postmortem) = postmortem {
        let screen = text::last_lines(&postmortem.screen, if whole { usize::MAX } else { SHORT_SCREEN });
        lines.extend(screen.lines().map(|line| paint(&format!("    │ {line}"), Colour::Faint)));
    }
    lines.iter().all(try_show)
}
