//! Each incident, closed or open, for `watchchain log --incidents` and the page.

use std::collections::BTreeMap;

use serde::Serialize;

use super::past::What;
use super::snapshot::{AgentStatus, Snapshot};
use crate::state::health::{IncidentSummary, Remedy};
use crate::system::clock::span;
use crate::text::{self, duration};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    Over,
    /// A pause or a stop closed it.
    SetAside,
    Open,
    NeedsYou,
}

pub struct ListedIncident {
    pub agent: String,
    /// `None` for an alarm that triage had no part in.
    pub id: Option<String>,
    /// Seconds since the epoch. For an open incident `until` is the present.
    pub since: f64,
    pub until: f64,
    pub cause: &'static str,
    pub description: String,
    pub remedies: Vec<Remedy>,
    pub standing: Standing,
}

impl Standing {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Over => "over",
            Self::SetAside => "you paused or stopped it",
            Self::Open => "still open",
            Self::NeedsYou => "needs you",
        }
    }

    fn of_an_open_one(agent: &AgentStatus) -> Self {
        if agent.needs_you { Self::NeedsYou } else { Self::Open }
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Open | Self::NeedsYou)
    }
}

impl ListedIncident {
    pub fn length(&self) -> String {
        duration::show(span((self.until - self.since).round().max(1.0)))
    }

    /// Such as "woken, restarted 3 times".
    pub fn tried(&self) -> String {
        let words = |run: &[Remedy]| match run.len() {
            1 => run[0].describe().to_owned(),
            count => format!("{} {count} times", run[0].describe()),
        };
        let runs = self.remedies.chunk_by(PartialEq::eq).map(words);
        runs.reduce(|list, next| format!("{list}, {next}")).unwrap_or_else(|| "nothing".to_owned())
    }
}

/// Those of the snapshot's agents that lasted until `since` or later, oldest first.
pub fn list(snapshot: &Snapshot, since: f64) -> Vec<ListedIncident> {
    let (past, mut by_id) = (&snapshot.past, BTreeMap::new());
    let agents: BTreeMap<&str, &AgentStatus> = snapshot.agents.iter().map(|it| (it.agent.as_str(), it)).collect();
    let closed = past.incidents.iter().filter_map(|(name, summary)| Some((*agents.get(name.as_str())?, summary)));
    let open = snapshot.agents.iter().filter_map(|agent| Some((agent, &agent.incident.as_ref()?.summary)));
    for (agent, summary) in
        open.chain(closed).filter(|(agent, it)| !it.is_routine() || (it.until.is_none() && agent.needs_you))
    {
        by_id.insert(&summary.id, from_triage(agent, summary, past.now));
    }
    let alarms = snapshot.agents.iter().flat_map(|agent| from_alarms(agent, snapshot));
    let mut incidents: Vec<_> = by_id.into_values().chain(alarms).filter(|incident| incident.until >= since).collect();
    incidents.sort_by(|one, other| one.since.total_cmp(&other.since));
    incidents
}

fn from_triage(agent: &AgentStatus, summary: &IncidentSummary, now: f64) -> ListedIncident {
    ListedIncident {
        agent: agent.agent.clone(),
        id: Some(summary.id.clone()),
        since: summary.since,
        until: summary.until.unwrap_or(now),
        cause: summary.cause.name(),
        description: summary.cause.describe().to_owned(),
        remedies: summary.remedies.clone(),
        standing: match summary.until {
            None => Standing::of_an_open_one(agent),
            Some(_) if summary.set_aside => Standing::SetAside,
            Some(_) => Standing::Over,
        },
    }
}

/// Only the tripwire sees an agent that is not in the config, or a failure that an agent reports of itself.
fn from_alarms(agent: &AgentStatus, snapshot: &Snapshot) -> Vec<ListedIncident> {
    let mut incidents: Vec<ListedIncident> = Vec::new();
    for change in snapshot.past.of(&agent.agent) {
        match (incidents.last_mut().filter(|last| last.standing.is_open()), change.what) {
            (Some(open), What::AllClear) => (open.until, open.standing) = (change.at, Standing::Over),
            (Some(open), What::SetAside) => (open.until, open.standing) = (change.at, Standing::SetAside),
            (None, what) if what == What::Failing || (what == What::Alarm && !agent.configured) => {
                incidents.push(ListedIncident {
                    agent: agent.agent.clone(),
                    id: None,
                    since: change.at,
                    until: snapshot.past.now,
                    cause: if what == What::Failing { "failing" } else { "silence" },
                    description: text::cut(&change.cause, 200),
                    remedies: Vec::new(),
                    standing: Standing::of_an_open_one(agent),
                })
            }
            _ => {}
        }
    }
    incidents
}
