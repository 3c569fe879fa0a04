//! One run of triage over many agents.

use anyhow::Result;
use serde::Serialize;

use super::act::{Actor, Effects};
use super::decide::{Action, Decision, decide};
use super::observe::{Case, Depth, Watch};
use crate::config::{Agent, Config, Paths};
use crate::state::marker::Marker;
use crate::state::message::Message;
use crate::state::signs;
use crate::state::store;
use crate::state::timeline::Timeline;
use crate::system::clock::wall_now;
use crate::text;

#[derive(Serialize)]
pub struct Report<'a> {
    pub agent: &'a str,
    pub action: Action,
    pub reason: String,
    pub age_secs: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Default)]
pub struct Tick<'a> {
    /// In the order of the agents' names.
    pub reports: Vec<Report<'a>>,
    pub recovered: Vec<&'a Agent>,
    pub unstored: Vec<Message>,
}

fn report<'a>(case: &Case<'a>, decision: Decision, age: std::time::Duration) -> Report<'a> {
    case.warnings.iter().for_each(text::warn);
    let reason = text::secrets::redact(decision.reason);
    Report { agent: &case.agent.name, action: decision.action, reason, age_secs: age.as_secs(), error: None }
}

/// The decisions of a tick, with nothing done or stored and the judge not asked.
pub fn rehearse<'a>(paths: &'a Paths, timeline: &'a Timeline, agents: &[&'a Agent]) -> Result<Vec<Report<'a>>> {
    let mut reports = Watch::new(paths, timeline, Depth::Rehearsal)?.each(agents, |case| {
        let facts = case.facts(timeline);
        report(&case, decide(&facts), facts.age())
    });
    reports.sort_by_key(|report| report.agent);
    Ok(reports)
}

pub fn run<'a>(
    paths: &'a Paths,
    config: &Config,
    timeline: &'a Timeline,
    marker: &Marker,
    agents: &[&'a Agent],
    by_timer: bool,
) -> Result<Tick<'a>> {
    let started_at = wall_now() as i64;
    let watch = Watch::new(paths, timeline, Depth::Full)?;
    let gathered = std::sync::Mutex::new((Tick::default(), watch.signs.clone()));
    let mut reports = watch.each(agents, |mut case: Case<'a>| {
        let (agent, age) = (case.agent, case.facts(timeline).age());
        let (decision, Effects { sign, recovered, unstored, error }) =
            Actor { watch: &watch, config, marker }.treat(&mut case);
        if let Ok((tick, signs)) = gathered.lock().as_deref_mut() {
            signs.agents.extend(sign.map(|sign| (agent.name.clone(), sign)));
            tick.recovered.extend(recovered.then_some(agent));
            tick.unstored.extend(unstored);
        }
        Report { error: error.map(|error| text::secrets::redact(format!("{error:#}"))), ..report(&case, decision, age) }
    });
    reports.sort_by_key(|report| report.agent);
    let (tick, mut signs) = gathered.into_inner().unwrap_or_default();
    signs.agents.retain(|name, _| config.agent(name).is_some());
    if signs != watch.signs && marker.is_ours() {
        store::save_cached(&signs::path(&paths.dir), &signs).unwrap_or_else(text::warn);
    }
    record(paths, &reports, started_at, by_timer).unwrap_or_else(text::warn);
    Ok(Tick { reports, ..tick })
}

/// A named triage that found nothing to do, as after our own restart, does not hide the last real tick.
fn record(paths: &Paths, reports: &[Report], started_at: i64, by_timer: bool) -> Result<()> {
    #[derive(Serialize)]
    struct BootStatus<'a> {
        started_at: i64,
        completed_at: i64,
        by_timer: bool,
        watched: usize,
        agents: Vec<&'a Report<'a>>,
    }
    let path = paths.dir.file(".boot-status.json");
    let agents: Vec<&Report> =
        reports.iter().filter(|report| report.action != Action::Nothing || report.error.is_some()).collect();
    if !by_timer && agents.is_empty() && path.exists() {
        return Ok(());
    }
    store::save_cached(
        &path,
        &BootStatus { started_at, completed_at: wall_now() as i64, by_timer, watched: reports.len(), agents },
    )
}
