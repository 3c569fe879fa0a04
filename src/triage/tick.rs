//! One run of triage over many agents.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::ceilings::spending;
use super::effects::Action;
use super::gather::{Depth, Gathered, Gatherer};
use super::inputs::Inputs;
use super::pace;
pub use super::pace::Role;
use super::step::decide;
use super::treat::{Treated, Triage};
use crate::config::{Agent, Config, Paths};
use crate::runner::follower;
use crate::state::message::Message;
use crate::state::outbox::Entry;
use crate::state::signs::{self, News, Sign};
use crate::state::timeline::Timeline;
use crate::state::{mailbox, store};
use crate::system::clock::wall_now;
use crate::system::files::Durability;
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
    /// Those that need a follower.
    pub under_way: Vec<&'a Agent>,
    pub unstored: Vec<Message>,
    pub replies: Vec<Entry>,
}

/// Whether a follower should see to its next step. If that is far off, the agent's next word is to call for one.
fn needs_a_follower(paths: &Paths, role: Role, inputs: &Inputs, treated: &Treated) -> bool {
    let (Inputs { agent, health, .. }, decision) = (*inputs, &treated.decision);
    if !follower::is_wanted(agent) || inputs.is_set_aside() || !agent.is_managed() || treated.error.is_some() {
        return false;
    }
    if health.is_out() || spending::needs_watching(inputs) {
        follower::summon_at_its_next_word(&paths.dir, agent);
    } else if health.ceilings.over_memory_since.is_some() {
        follower::summon_at_its_next_rest(&paths.dir, agent);
    }
    let has_lines = || mailbox::peek(&paths.dir, &agent.name).iter().any(|line| line.is_due(inputs.clock.now.wall));
    pace::needs_a_follower(role, inputs, decision, has_lines)
}

fn report<'a>(gathered: &Gathered<'a>, action: Action, reason: String, silence: Duration) -> Report<'a> {
    gathered.warnings.iter().for_each(text::warn);
    let reason = text::secrets::redact(reason);
    Report { agent: &gathered.agent.name, action, reason, age_secs: silence.as_secs(), error: None }
}

/// The steps of a tick, with nothing done or stored and the judge not asked.
pub fn rehearse<'a>(
    paths: &'a Paths,
    config: &'a Config,
    timeline: &'a Timeline,
    agents: &[&'a Agent],
) -> Result<Vec<Report<'a>>> {
    let mut reports = Gatherer::new(paths, timeline, Depth::Rehearsal)?.asking(config).each(agents, |gathered| {
        let inputs = gathered.inputs(timeline);
        let decision = decide(&inputs);
        report(&gathered, decision.action, decision.reason.to_string(), inputs.silence())
    });
    reports.sort_by_key(|report| report.agent);
    Ok(reports)
}

pub fn run<'a>(
    paths: &'a Paths,
    config: &'a Config,
    timeline: &'a Timeline,
    patience: Duration,
    agents: &[&'a Agent],
    role: Role,
) -> Result<Tick<'a>> {
    let started_at = wall_now() as i64;
    let gatherer = Gatherer::new(paths, timeline, if role == Role::Follower { Depth::Following } else { Depth::Full })?
        .asking(config);
    let collected = std::sync::Mutex::new((Tick::default(), Vec::new()));
    let mut reports = gatherer.each(agents, |mut gathered: Gathered<'a>| {
        let (agent, silence) = (gathered.agent, gathered.inputs(timeline).silence());
        let treated = Triage { gatherer: &gatherer, config, patience }.treat(&mut gathered);
        let is_under_way = needs_a_follower(paths, role, &gathered.inputs(timeline), &treated);
        let Treated { decision, had_its_turn, has_recovered: recovered, unstored, replies, error } = treated;
        let (action, reason, sign) = (decision.action, decision.reason.to_string(), decision.sign);
        let is_news = sign != *gatherer.signs.agents.get(&agent.name).unwrap_or(&Sign::default());
        let is_eventful = is_news || recovered || is_under_way || !unstored.is_empty() || !replies.is_empty();
        if is_eventful && let Ok((tick, news)) = collected.lock().as_deref_mut() {
            if is_news {
                news.push(News { agent: agent.name.clone(), sign, has_acted: had_its_turn });
            }
            tick.recovered.extend(recovered.then_some(agent));
            tick.under_way.extend(is_under_way.then_some(agent));
            tick.unstored.extend(unstored);
            tick.replies.extend(replies);
        }
        let error = error.map(|error| text::secrets::redact(format!("{error:#}")));
        Report { error, ..report(&gathered, action, reason, silence) }
    });
    reports.sort_by_key(|report| report.agent);
    let (tick, news) = collected.into_inner().unwrap_or_default();
    signs::merge(&paths.dir, &gatherer.signs, news, |name| config.agent(name).is_some()).unwrap_or_else(text::warn);
    record(paths, &reports, started_at, role).unwrap_or_else(text::warn);
    Ok(Tick { reports, ..tick })
}

/// A named triage that found nothing to do, as after our own restart, does not hide the last real tick.
fn record(paths: &Paths, reports: &[Report], started_at: i64, role: Role) -> Result<()> {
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
    let by_timer = role == Role::Timer;
    let is_news = |report: &&Report| role != Role::Follower || report.action.starts() || report.error.is_some();
    if !by_timer && !agents.iter().any(is_news) && path.exists() {
        return Ok(());
    }
    let status = BootStatus { started_at, completed_at: wall_now() as i64, by_timer, watched: reports.len(), agents };
    store::save_as(&path, &status, Durability::Volatile)
}
