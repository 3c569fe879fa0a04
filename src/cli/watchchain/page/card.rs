//! One agent on the page: its state in words, and its last day and week.

use super::html::{Html, folded, html};
use super::record::{Life, Record};
use super::stretches::Stretches;
use crate::status::past::{Change, Past};
use crate::status::snapshot::AgentStatus;
use crate::system::calendar::{Zone, parse_instant};
use crate::system::clock::span;
use crate::text::{self, counted, duration};

pub const DAY: f64 = 86_400.0;
const MOST_CAUSES: usize = 20;
/// The causes of this many restarts are shown at once.
const OPEN_CAUSES: usize = 3;

pub fn state_in_words(agent: &AgentStatus) -> &'static str {
    match agent.state {
        "ok" => "Well",
        "busy" => "Working",
        "idle" => "Resting",
        "running" => "Running",
        "stale" => "Quiet",
        "starting" => "Starting",
        "restarting" => "Restarting",
        "held" => "Held",
        "paused" => "Paused",
        "stopped" => "Stopped",
        "gave up" => "Out, and given up on",
        "unknown" => "Out of sight",
        "failing" => "Failing",
        _ => "Out",
    }
}

fn cause(restart: &Change) -> String {
    text::cut(&restart.cause, 200)
}

pub fn reason(agent: &AgentStatus) -> String {
    text::cut(&agent.reason, 200)
}

fn life<'a>(agent: &AgentStatus, past: &'a Past, watched: &'a Stretches) -> Life<'a> {
    let flagged = agent.degraded_since.as_deref().and_then(|since| parse_instant(since, &Zone::Machine).ok());
    Life {
        changes: past.of(&agent.agent),
        watched,
        work: agent.work.iter().flat_map(|work| work.stretches()).collect(),
        out_since: flagged.or((agent.is_out() && (agent.state == "failing" || !agent.configured)).then_some(past.now)),
        is_set_aside: agent.is_set_aside(),
        goes_by_alarms: !agent.configured,
    }
}

pub fn render(agent: &AgentStatus, past: &Past, watched: &Stretches, zone: &Zone) -> Html {
    let life = life(agent, past, watched);
    let [day, week] = [1.0, 7.0].map(|days| life.record(past.now - days * DAY, past.now));
    let senders: Vec<String> = agent.waiting.iter().take(20).map(|sender| sender.to_string()).collect();
    let waiting = [
        (!senders.is_empty())
            .then(|| format!("{} waiting: {}.", counted(agent.waiting.len(), "sender"), senders.join(", "))),
        (agent.lines_waiting > 0).then(|| format!("{} in its mailbox.", counted(agent.lines_waiting, "line"))),
    ];
    html!(
        "<article id=\"agent-{}\"><h3>{} <span class=\"state {}\">{}</span></h3><p>{}</p>{}{}{}{}{}</article>\n",
        agent.agent.as_str(),
        agent.agent.as_str(),
        if agent.is_out() { "bad" } else { "good" },
        state_in_words(agent),
        reason(agent),
        waiting.into_iter().flatten().map(|line| html!("<p class=waiting>{}</p>", line)).collect::<Html>(),
        timeline("Last day", &day, &Axis { end: past.now, length: DAY, step: DAY / 4.0, labels: "%H:%M", zone }),
        timeline("Last week", &week, &Axis { end: past.now, length: 7.0 * DAY, step: DAY, labels: "%a", zone }),
        super::usage::render(&agent.usage),
        causes(&week.restarts, zone),
    )
}

struct Axis<'a> {
    end: f64,
    length: f64,
    step: f64,
    labels: &'static str,
    zone: &'a Zone,
}

impl Axis<'_> {
    fn percent(&self, seconds: f64) -> String {
        format!("{:.2}%", 100.0 * seconds / self.length)
    }

    fn place(&self, at: f64) -> String {
        self.percent(at - (self.end - self.length))
    }

    /// At round local times, but for one so near the end that its label would not fit.
    fn ticks(&self) -> Html {
        let local = self.zone.local(self.end as i64).and_utc().timestamp() as f64;
        let newest = self.end.floor() - local.rem_euclid(self.step);
        let ticks = (0..(self.length / self.step) as u32).map(|back| newest - f64::from(back) * self.step);
        let tick = |at: f64| {
            // An hour in, so that a change of summer time does not name the day before.
            let named = if self.step < DAY { at } else { at + 3600.0 };
            let label = self.zone.local(named as i64).format(self.labels).to_string();
            html!("<span style=\"left:{}\">{}</span>", self.place(at), label)
        };
        ticks.filter(|at| self.end - at > self.length / 8.0).map(tick).collect()
    }
}

fn timeline(title: &str, record: &Record, axis: &Axis) -> Html {
    let layers = [
        ("resting", &record.resting),
        ("working", &record.working),
        ("paused", &record.paused),
        ("held", &record.held),
        ("out", &record.out),
    ];
    let bars = layers.iter().flat_map(|&(class, stretches)| {
        stretches.iter().map(move |(from, to)| {
            html!("<i class={} style=\"left:{};width:{}\"></i>", class, axis.place(from), axis.percent(to - from))
        })
    });
    let marks = record
        .restarts
        .iter()
        .map(|restart| html!("<b style=\"left:{}\" title=\"{}\"></b>", axis.place(restart.at), cause(restart)));
    let spent = layers.iter().filter(|(_, stretches)| stretches.seconds() > 0.0);
    let spent: Vec<String> = spent.map(|(class, stretches)| format!("{class} {}", long(stretches.seconds()))).collect();
    html!(
        "<h4>{} <span>{}</span></h4><div class=line role=img aria-label=\"{}\">{}</div><div class=axis>{}</div>\n",
        title,
        figures(record),
        if spent.is_empty() { "not watched".to_owned() } else { spent.join(", ") },
        bars.chain(marks).collect::<Html>(),
        axis.ticks(),
    )
}

fn long(seconds: f64) -> String {
    duration::show(span(seconds.round().max(1.0)))
}

fn figures(record: &Record) -> String {
    let Some(availability) = record.availability() else { return "not watched".to_owned() };
    // Rounded down, so that 100% means no outage at all.
    let available = format!("{}% available", (availability * 10_000.0).floor() / 100.0);
    let recovery = match record.recoveries[..] {
        [] => String::new(),
        [only] => format!(", recovery took {}", long(only)),
        [.., longest] => {
            let median = record.recoveries[(record.recoveries.len() - 1) / 2];
            format!(", recovery took {} (median), {} at most", long(median), long(longest))
        }
    };
    format!("{available}, {}{recovery}", counted(record.outages, "outage"))
}

/// Newest first.
fn causes(restarts: &[&Change], zone: &Zone) -> Html {
    let item = |restart: &&Change| {
        let at = zone.local(restart.at as i64).format("%a %H:%M").to_string();
        html!("<li><time>{}</time> {}", at, cause(restart))
    };
    let list = |items: Html| if items.is_empty() { items } else { html!("<ul class=restarts>{}</ul>", items) };
    let mut items = restarts.iter().rev().take(MOST_CAUSES).map(item);
    let newest = list(items.by_ref().take(OPEN_CAUSES).collect());
    html!("{}{}", newest, folded(format!("{} this week", counted(restarts.len(), "restart")), list(items.collect())))
}
