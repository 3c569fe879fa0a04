//! The tripwire: silence, judged from files alone, with nothing shared with triage but reading.
//!
//! Each agent gets a `Finding`. `timers` gives a `Pulse` for each other timer command, and `outside` reports the whole
//! to `ping_url`.

pub mod assess;
pub mod outside;
pub mod timers;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::assess::{Context, assess};
use crate::config::{Agent, Paths};
use crate::notify::alarms::Alarms;
use crate::state::health::{self, Health};
use crate::state::ledger::Ledger;
use crate::state::signs::{self, Signs};
use crate::state::timeline::Timeline;
use crate::state::{StateDir, ack, control, store, told};
use crate::system::calendar::rfc3339;
use crate::system::clock::Moment;
use crate::system::pool;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Ok,
    Silent,
    Missing,
    Unreadable,
    Failing,
    Paused,
}

#[derive(Debug, Serialize)]
pub struct Finding<'a> {
    pub agent: &'a str,
    pub state: State,
    pub age_secs: Option<u64>,
    #[serde(serialize_with = "as_rfc3339")]
    pub last_beat: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    #[serde(skip)]
    pub since: Option<Moment>,
    /// Triage's id for it.
    #[serde(skip)]
    pub incident: Option<String>,
    /// An open alarm may end.
    #[serde(skip)]
    pub is_well: bool,
    #[serde(skip)]
    settings: &'a Agent,
}

fn as_rfc3339<S: serde::Serializer>(beat: &Option<Moment>, out: S) -> Result<S::Ok, S::Error> {
    beat.map(|beat| rfc3339(beat.wall)).serialize(out)
}

impl Finding<'_> {
    pub fn is_alarming(&self) -> bool {
        !matches!(self.state, State::Ok | State::Paused)
    }

    pub fn headline(&self) -> String {
        format!("{}: {}", self.agent, self.reason.as_deref().unwrap_or("alive"))
    }

    /// Enters the finding in the ledger.
    pub fn report(&self, dir: &StateDir, alarms: &mut Alarms) {
        let (name, agent) = (self.agent, self.settings);
        let about = Some(name).filter(|name| crate::state::check_name("agent", name).is_ok());
        forget_what_triage_has_closed(&mut alarms.ledger, name, || health::peek(dir, name));
        if self.is_well {
            alarms.end(name, about, &format!("{name} is alive again"));
        } else if self.is_alarming() {
            let steps = match (about, agent.configured) {
                (None, _) => "Check the program that writes it.".to_owned(),
                (_, true) => format!(
                    "Steps: `watchchain status {name}` says why, `watchchain attach {name}` shows it, and `watchchain restart {name}` restarts it."
                ),
                (_, false) => format!(
                    "Steps: check the program that runs `hb-ack {name}`. If it is gone for good, run `watchchain remove {name}`."
                ),
            };
            let runbook = agent.runbook.as_ref().map(|steps| format!("\nRunbook: {steps}")).unwrap_or_default();
            let text = format!("{}.\n{steps}{runbook}", self.headline());
            alarms.raise_in(self.incident.as_deref(), name, about, self.since, &text);
        }
    }
}

/// Triage has then sent the all-clear, or the owner has paused it.
pub fn forget_what_triage_has_closed(ledger: &mut Ledger, agent: &str, history: impl FnOnce() -> Health) {
    if ledger.open.get(agent).is_some_and(|open| history().past_incidents.contains(&open.incident)) {
        ledger.open.remove(agent);
    }
}

/// When the tripwire first met each configured agent that has no beat.
#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Newcomers {
    first_seen: BTreeMap<String, Moment>,
}

/// With `named`, an agent that has neither a config nor an ack is missing; else it is passed over.
pub fn check<'a>(
    paths: &Paths,
    timeline: &Timeline,
    agents: &'a [Agent],
    max_age: Option<Duration>,
    named: bool,
) -> Vec<Finding<'a>> {
    let dir = &paths.dir;
    let path = dir.file("tripwire.json");
    let known: Newcomers = dir.load(&path).map_err(text::warn).ok().flatten().unwrap_or_default();
    let (for_all, signs) = (control::peek(dir, None), store::peek::<Signs>(&signs::path(dir)).unwrap_or_default());
    let now = timeline.clock().now;
    let first_seen = |name: &str| known.first_seen.get(name).copied().unwrap_or(now);
    let findings = pool::map(agents.iter().collect(), |agent: &Agent| {
        let (name, clock) = (agent.name.as_str(), timeline.clock());
        let ack = ack::read_agent(dir, name, agent.ack_file.as_deref(), timeline);
        // One that we started and that is no longer configured has been removed, though it may run on.
        let has_acked =
            !ack.as_ref().is_ok_and(|ack| (ack.beat.is_none() && ack.activity.is_none()) || ack.by_a_run_of_ours);
        let orders = control::peek(dir, Some(name));
        let last_pause = [&orders, &for_all]
            .into_iter()
            .filter_map(|orders| orders.last_pause(clock.now.wall))
            .max_by(|one, other| one.1.total_cmp(&other.1));
        let sign = signs.agents.get(name).cloned().unwrap_or_default();
        let has_arrived = |incident: &str, at_least| told::has_reached_someone(dir, name, incident, at_least);
        let context = Context {
            owner_knows: sign.owed.as_ref().is_some_and(|owed| owed.is_a_known_hold(has_arrived)),
            control: orders.under(&for_all, &clock),
            last_pause,
            sign,
            first_seen: (agent.configured || has_acked).then(|| first_seen(name)),
        };
        (agent.configured || has_acked || named)
            .then(|| assess(agent, max_age, ack, &context, || health::peek(dir, name), &clock))
    });
    let findings: Vec<Finding> = findings.into_iter().flatten().collect();
    let mut next = Newcomers { first_seen: if named { known.first_seen.clone() } else { BTreeMap::new() } };
    next.first_seen.extend(
        findings
            .iter()
            .filter(|found| found.last_beat.is_none())
            .map(|found| (found.agent.to_owned(), first_seen(found.agent))),
    );
    if next != known {
        store::save(&path, &next).unwrap_or_else(text::warn);
    }
    findings
}

/// A file on its own: `agent` carries only its name and the default thresholds.
pub fn check_file<'a>(
    agent: &'a Agent,
    file: &std::path::Path,
    max_age: Option<Duration>,
    timeline: &Timeline,
) -> Finding<'a> {
    assess(agent, max_age, ack::read(file, timeline), &Context::default(), Health::default, &timeline.clock())
}
