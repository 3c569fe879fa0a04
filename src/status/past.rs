//! What happened to each agent, read from the history for the strip and the page.

use std::collections::HashMap;

use crate::state::events::{Details, Event};
use crate::state::health::IncidentSummary;
use crate::state::{StateDir, watchers};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum What {
    /// Its very first start: before it there was nothing to watch.
    Born,
    /// It is flagged for a hold.
    Held,
    Flagged,
    Cleared,
    /// It has reported its own failure, which raises no flag.
    Failing,
    Alarm,
    AllClear,
    SetAside,
    Resumed,
    Restarted,
}

#[derive(Clone, Debug)]
pub struct Change {
    pub at: f64,
    pub what: What,
    /// Without the words of a judge.
    pub cause: String,
}

pub struct Past {
    pub now: f64,
    /// The stretches during which a watcher ran. They may overlap.
    pub watched: Vec<(f64, f64)>,
    /// Those that have closed, each with its agent, oldest first.
    pub incidents: Vec<(String, IncidentSummary)>,
    /// Under `None` are those of every agent.
    changes: HashMap<Option<String>, Vec<Change>>,
}

impl Past {
    pub fn read(dir: &StateDir, now: f64) -> Self {
        let mut changes: HashMap<_, Vec<_>> = HashMap::new();
        let mut incidents = Vec::new();
        for event in dir.history() {
            let mut details = event.details();
            if let Some(incident) = details.incident.take() {
                if incident.is_routine() {
                    forget_the_flag(changes.entry(event.agent.clone()).or_default(), incident.since);
                }
                incidents.extend(event.agent.clone().map(|agent| (agent, *incident)));
            }
            let Some(what) = meaning(&event, &details) else { continue };
            let list = changes.entry(event.agent).or_default();
            list.extend(details.until.map(|at| Change { at, what: What::Resumed, cause: String::new() }));
            list.push(Change { at: event.epoch, what, cause: details.text_without_verdict.unwrap_or(event.text) });
        }
        let watched = [watchers::TRIAGE, watchers::TRIPWIRE]
            .iter()
            .filter_map(|name| watchers::last_run(dir, name))
            .flat_map(|run| run.stretches)
            .collect();
        Self { now, changes, watched, incidents }
    }

    /// Oldest first.
    pub fn of(&self, agent: &str) -> Vec<&Change> {
        let lists = [None, Some(agent.to_owned())].map(|key| self.changes.get(&key));
        let mut changes: Vec<&Change> = lists.into_iter().flatten().flatten().collect();
        changes.retain(|change| change.at <= self.now);
        changes.sort_by(|one, other| one.at.total_cmp(&other.at));
        changes
    }
}

/// The flag of a restart that was meant marks no outage. After a stop, that flag is the one which the stop raised.
fn forget_the_flag(changes: &mut Vec<Change>, began: f64) {
    let Some(last) = changes.iter().rposition(|change| change.what == What::Flagged) else { return };
    let is_of_a_stop = changes[..last].last().is_some_and(|before| before.what == What::SetAside);
    if is_of_a_stop || changes[last].at >= began {
        changes.remove(last);
    }
}

fn meaning(event: &Event, details: &Details) -> Option<What> {
    Some(match event.event.as_str() {
        "degraded" if details.hold.is_some() => What::Held,
        "degraded" => What::Flagged,
        "recovered" => What::Cleared,
        "alarm" if details.failing => What::Failing,
        "alarm" => What::Alarm,
        "all_clear" => What::AllClear,
        "pause" | "stop" => What::SetAside,
        "resume" => What::Resumed,
        "restart" | "start" if event.postmortem.is_some() => What::Restarted,
        "start" => What::Born,
        _ => return None,
    })
}
