//! `watchchain status`, for people.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;

use super::{config_or_last_good, page, prometheus};
use crate::cli::table::{self, Colour, paint, show};
use crate::cli::{Status, print_json};
use crate::config::Paths;
use crate::notify::Courier;
use crate::status::snapshot::{self, AgentStatus, Snapshot};
use crate::status::strip;
use crate::system::calendar::local_text;
use crate::system::clock::wall_now;
use crate::system::terminal;
use crate::text::{self, counted, duration};

const BROKEN_CONFIG: &str = "The config is broken, so the last good one is in use: run `watchchain doctor`";
const MOST_SENDERS: usize = 5;
const WATCH_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    whom: super::OneOrAll,
    /// Print JSON
    #[arg(long, group = "form")]
    json: bool,
    /// Print Prometheus metrics
    #[arg(long, group = "form", conflicts_with = "watch")]
    prometheus: bool,
    /// Print the morning page, as one HTML file
    #[arg(long, group = "form", conflicts_with = "watch")]
    html: bool,
    /// Keep it up to date, until Ctrl-C
    #[arg(short, long)]
    watch: bool,
}

pub fn run(paths: &Paths, args: &Args) -> Result<Status> {
    loop {
        let status = show_once(paths, args)?;
        // A reader that has gone away ends it.
        if !args.watch || !terminal::has_a_reader() {
            return Ok(status);
        }
        std::thread::sleep(WATCH_EVERY);
    }
}

fn show_once(paths: &Paths, args: &Args) -> Result<Status> {
    let (config, status) = config_or_last_good(paths)?;
    let mut snapshot = snapshot::take(paths, &config, args.whom.agent.clone())?;
    if args.prometheus {
        text::say(prometheus::render(&snapshot).trim_end());
        return Ok(status);
    }
    if args.html {
        // Whoever reads the page does not see our warning.
        snapshot.warnings.extend((status == Status::Trouble).then(|| BROKEN_CONFIG.to_owned()));
        text::say(page::render(Courier { paths, config: &config }, &snapshot)?.trim_end());
        return Ok(status);
    }
    if args.json {
        print_json(&snapshot)
    } else {
        if args.watch {
            let clear = if std::io::stdout().is_terminal() { "\x1b[H\x1b[J" } else { "" };
            text::say(format_args!("{clear}{}", local_text(wall_now())));
        }
        print(&snapshot)
    }
    Ok(status.max(Status::finding_if(snapshot.agents.iter().any(AgentStatus::is_out))))
}

fn ago(age_secs: Option<u64>) -> String {
    age_secs.map_or_else(|| "never".to_owned(), |age| format!("{} ago", duration::show(Duration::from_secs(age))))
}

fn print(snapshot: &Snapshot) {
    if snapshot.agents.is_empty() {
        show("There are no agents. Add one with `watchchain add main -- claude --continue`.");
    } else {
        let lines = table::lines(
            &["AGENT", "STATE", "LAST BEAT", "RESTARTS", "LAST 24 HOURS"],
            &snapshot.agents.iter().map(row).collect::<Vec<_>>(),
        );
        show(&lines[0]);
        for (line, agent) in lines[1..].iter().zip(&snapshot.agents) {
            show(line);
            details(agent).iter().for_each(|detail| show(format_args!("  {}", text::one_line(detail))));
        }
        let legend = format!(
            "{} well  {} out  {} restarted  {} paused  {} not watched",
            strip::WELL,
            strip::OUT,
            strip::RESTART,
            strip::PAUSED,
            strip::UNWATCHED
        );
        show(paint(&legend, Colour::Faint));
    }
    show("");
    let watcher = |watcher: &snapshot::WatcherStatus| {
        let when = ago(watcher.age_secs);
        format!(
            "{} {}",
            watcher.name,
            if watcher.overdue { paint(&format!("{when} (overdue)"), Colour::Red) } else { when }
        )
    };
    for (title, pair) in ["Last ran:", ""].iter().zip(snapshot.watchers.chunks(2)) {
        show(format_args!("{title:10}{}", pair.iter().map(watcher).collect::<Vec<_>>().join(", ")));
    }
    for check in &snapshot.checks {
        let result = paint(
            check.result.as_deref().unwrap_or("not run yet"),
            if check.finding { Colour::Red } else { Colour::Green },
        );
        let output = if check.finding && !check.output.is_empty() {
            format!(": {}", text::cut(&text::one_line(&check.output), 100))
        } else {
            String::new()
        };
        show(format_args!("Check:    {} {result}{output}", check.name));
    }
    for snapshot::FailedJob { name, result, .. } in &snapshot.failed_jobs {
        show(format_args!(
            "Job:      {name} {}; see `hb-cron log {name}`",
            paint(&text::one_line(result), Colour::Red)
        ));
    }
    if snapshot.outbox_waiting + snapshot.outbox_failed > 0 {
        show(format_args!(
            "Messages: {} waiting, {} failed; see `notify-channels list`",
            snapshot.outbox_waiting, snapshot.outbox_failed
        ));
    }
    snapshot.warnings.iter().for_each(|warning| show(paint(&format!("Warning:  {warning}"), Colour::Yellow)));
}

fn row(agent: &AgentStatus) -> Vec<String> {
    let colour = match agent.state {
        _ if agent.needs_you => Colour::Red,
        "ok" | "idle" | "busy" => Colour::Green,
        "paused" | "stopped" | "starting" | "stale" | "running" | "restarting" | "held" => Colour::Yellow,
        _ => Colour::Red,
    };
    let cell = |mark: char| match mark {
        strip::WELL => paint(&mark.to_string(), Colour::Green),
        strip::OUT | strip::RESTART => paint(&mark.to_string(), Colour::Red),
        _ => paint(&mark.to_string(), Colour::Faint),
    };
    vec![
        agent.agent.clone(),
        paint(agent.state, colour),
        ago(agent.age_secs),
        agent.restarts.to_string(),
        agent.strip.chars().map(cell).collect(),
    ]
}

fn details(agent: &AgentStatus) -> Vec<String> {
    let mut lines = Vec::new();
    if agent.needs_you {
        lines.push(format!("needs you: {}", agent.reason));
    } else if !agent.is_routine {
        lines.push(agent.reason.clone());
    }
    lines.extend(
        agent
            .degraded_reason
            .iter()
            .filter(|reason| !agent.reason.starts_with(*reason))
            .map(|reason| format!("flagged because: {reason}")),
    );
    if !agent.waiting.is_empty() {
        let more = agent
            .waiting
            .len()
            .checked_sub(MOST_SENDERS)
            .filter(|more| *more > 0)
            .map(|more| format!(" and {more} more"))
            .unwrap_or_default();
        lines.push(format!(
            "waiting for it: {}{more}",
            agent.waiting.iter().take(MOST_SENDERS).map(ToString::to_string).collect::<Vec<_>>().join(", ")
        ));
    }
    if agent.lines_waiting > 0 {
        lines.push(format!("{} in its mailbox", counted(agent.lines_waiting, "line")));
    }
    let is_routine = |key: &str, value: &serde_json::Value| key == "status" && *value == "alive";
    let field = |(key, value): (&String, &serde_json::Value)| {
        format!("{key}={}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    };
    let fields: Vec<String> = agent.fields.iter().filter(|(key, value)| !is_routine(key, value)).map(field).collect();
    // Our own count of beats alone is not worth a line.
    if agent.fields.keys().ne(["cycle", "status"]) && !fields.is_empty() {
        lines.push(text::cut(&fields.join(" "), 300));
    }
    lines.extend(agent.usage.in_words.clone());
    lines.extend(agent.conversation.iter().map(|id| format!("conversation {id}")));
    lines.extend(agent.notes.iter().cloned());
    lines
}
