//! Everything that `status` shows, gathered once for all its forms.

use anyhow::Result;
use serde::Serialize;
use serde_json::{Map, Value};

use super::past::Past;
use super::strip;
use super::usage::UsageStatus;
use crate::config::agent::Runner;
use crate::config::{Agent, Config, Paths};
use crate::jobs::{agenda, checks};
use crate::notify::Courier;
use crate::runner::{Presence, launch};
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::degraded::Flag;
use crate::state::health::{Ask, Attempt, Fate, Incident, IncidentSummary, Remedy};
use crate::state::outbox::{self, OUTBOX, UNDELIVERED};
use crate::state::pending::{self, Waiting};
use crate::state::results;
use crate::state::timeline::Timeline;
use crate::state::work::Work;
use crate::state::{mailbox, watchers};
use crate::system::calendar::rfc3339;
use crate::text::{self, duration::show};
use crate::triage::deafness;
use crate::triage::effects::{Action, Effect};
use crate::triage::gather::{Depth, Gathered, Gatherer};
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation;
use crate::triage::step::{Decision, decide, restart_is_due};
use crate::tripwire::outside;

#[derive(Serialize)]
pub struct AgentStatus {
    pub agent: String,
    pub state: &'static str,
    pub action: Action,
    pub reason: String,
    /// Nothing that triage can do will end its trouble.
    pub needs_you: bool,
    pub incident: Option<IncidentStatus>,
    pub configured: bool,
    pub runner: &'static str,
    pub profile: String,
    pub pid: Option<u32>,
    pub conversation: Option<String>,
    pub last_beat: Option<String>,
    pub age_secs: Option<u64>,
    pub hook_state: Option<crate::state::activity::Doing>,
    pub degraded: bool,
    pub degraded_since: Option<String>,
    pub degraded_reason: Option<String>,
    pub muted: bool,
    pub restarts: u64,
    /// The keys that have changed since its start, and that only a restart applies.
    pub needs_restart: Vec<String>,
    pub waiting: Vec<Waiting>,
    pub lines_waiting: usize,
    pub stale_after_secs: f64,
    pub timeout_secs: f64,
    #[serde(flatten)]
    pub usage: UsageStatus,
    pub fields: Map<String, Value>,
    pub notes: Vec<String>,
    pub strip: String,
    /// The reason says only that it has lately shown life.
    #[serde(skip)]
    pub is_routine: bool,
    /// By its own word, and as triage saw it.
    #[serde(skip)]
    pub work: [Work; 2],
}

#[derive(Serialize)]
pub struct IncidentStatus {
    pub id: String,
    pub since: String,
    pub cause: &'static str,
    pub remedies: Vec<RemedyStatus>,
    pub told: bool,
    #[serde(skip)]
    pub summary: IncidentSummary,
}

#[derive(Serialize)]
pub struct RemedyStatus {
    pub remedy: Remedy,
    pub at: String,
    pub result: Fate,
}

#[derive(Serialize)]
pub struct WatcherStatus {
    pub name: &'static str,
    pub last_run: Option<String>,
    pub age_secs: Option<u64>,
    pub overdue: bool,
}

#[derive(Serialize)]
pub struct CheckStatus {
    pub name: String,
    pub finding: bool,
    pub last_run: Option<String>,
    pub result: Option<String>,
    pub output: String,
}

#[derive(Serialize)]
pub struct FailedJob {
    pub name: String,
    pub last_run: String,
    pub result: String,
}

#[derive(Serialize)]
pub struct Snapshot {
    pub agents: Vec<AgentStatus>,
    pub watchers: Vec<WatcherStatus>,
    pub checks: Vec<CheckStatus>,
    /// Those whose last run to end on this machine has failed.
    pub failed_jobs: Vec<FailedJob>,
    pub outbox_waiting: usize,
    pub outbox_failed: usize,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub past: Past,
}

impl IncidentStatus {
    fn of(incident: &Incident) -> Self {
        let remedy =
            |&Attempt { remedy, at, result, .. }: &Attempt| RemedyStatus { remedy, at: rfc3339(at.wall), result };
        Self {
            id: incident.id.clone(),
            since: rfc3339(incident.since.wall),
            cause: incident.cause.name(),
            remedies: incident.attempts.iter().map(remedy).collect(),
            told: incident.told_at.is_some(),
            summary: IncidentSummary::of(incident),
        }
    }
}

impl AgentStatus {
    pub fn is_well(&self) -> bool {
        is_well(self.state) && !self.needs_you
    }

    pub fn is_out(&self) -> bool {
        !self.is_set_aside() && (self.degraded || !self.is_well())
    }

    pub fn is_set_aside(&self) -> bool {
        matches!(self.state, "paused" | "stopped")
    }
}

pub fn is_well(state: &str) -> bool {
    matches!(state, "ok" | "idle" | "busy" | "stale" | "starting" | "running")
}

pub fn take(paths: &Paths, config: &Config, named: Option<String>) -> Result<Snapshot> {
    let (dir, timeline) = (&paths.dir, Timeline::read(&paths.dir, false));
    if let Some(name) = named.as_ref().filter(|name| !dir.agent_folder(name).exists()) {
        config.require_agent(name)?;
    }
    let watched = config.watched(dir, named.as_slice())?;
    let past = Past::read(dir, timeline.clock().now.wall);
    let gatherer = Gatherer::new(paths, &timeline, Depth::Glance)?;
    let describe = |gathered: Gathered| {
        (gathered.agent.configured
            || named.is_some()
            || gathered.flag.is_some()
            || gathered.inputs(&timeline).has_ever_shown_life()
            || !gathered.warnings.is_empty())
        .then(|| describe(&gatherer, gathered, &past))
    };
    let mut agents: Vec<AgentStatus> =
        gatherer.each(&watched.iter().collect::<Vec<&Agent>>(), describe).into_iter().flatten().collect();
    agents.sort_by(|one, other| one.agent.cmp(&other.agent));
    let watcher = |name| {
        let last = watchers::last_run(dir, name).map(|run| run.at);
        let age = last.map(|at| timeline.clock().since(at));
        WatcherStatus {
            name,
            last_run: last.map(|at| rfc3339(at.wall)),
            age_secs: age.map(|age| age.as_secs()),
            overdue: age.is_some_and(|age| age >= config.alerts.watcher_alarm_after),
        }
    };
    let check = |check: &crate::config::tasks::Check| {
        let last = results::peek(dir, "check", &check.name);
        let (last_run, result) = last.as_ref().map(|last| (rfc3339(last.at.wall), last.result.clone())).unzip();
        CheckStatus {
            name: check.name.clone(),
            finding: checks::finding(dir, check).is_some(),
            last_run,
            result,
            output: last.unwrap_or_default().output,
        }
    };
    let if_failed = |job: crate::config::tasks::Job| {
        let last = results::log(dir, "job", &job.name).pop().filter(|last| last.ok == Some(false))?;
        Some(FailedJob { name: job.name, last_run: rfc3339(last.at.wall), result: last.result })
    };
    Ok(Snapshot {
        past,
        agents,
        watchers: watchers::expected(config.listens()).map(watcher).collect(),
        checks: config.checks.iter().map(check).collect(),
        failed_jobs: agenda::local_jobs(Courier { paths, config }).into_iter().filter_map(if_failed).collect(),
        outbox_waiting: outbox::paths(dir, OUTBOX)?.len(),
        outbox_failed: outbox::paths(dir, UNDELIVERED)?.len(),
        warnings: why_unwatched(paths, config, &timeline)
            .into_iter()
            .chain(outside::problem(dir, config))
            .chain(outside::undeliverable(dir, config))
            .chain(
                crate::listen::troubles(paths, config).into_iter().map(|(problem, cure)| format!("{problem}; {cure}")),
            )
            .collect(),
    })
}

pub fn why_unwatched(paths: &Paths, config: &Config, timeline: &Timeline) -> Option<String> {
    let age = watchers::last_run(&paths.dir, watchers::TRIAGE).map(|run| timeline.clock().since(run.at));
    let scheduler = crate::install::record(&paths.dir).map(|record| record.scheduler.name());
    Some(match (age, scheduler) {
        (Some(age), _) if age < config.alerts.watcher_alarm_after => return None,
        (_, None) => {
            "nothing is scheduled, so no agent is being watched: run `watchchain install`, or `watchchain run`"
                .to_owned()
        }
        (Some(_), Some(scheduler)) => format!("{scheduler} is not running boot-triage: run `watchchain doctor`"),
        (None, Some(scheduler)) => {
            format!("{scheduler} has not run boot-triage yet; if that lasts, run `watchchain doctor`")
        }
    })
}

/// The situation in the word that `status` has for it.
fn state(inputs: &Inputs, decision: &Decision, is_flagged: bool) -> &'static str {
    let orders = &inputs.evidence.orders;
    match decision.situation {
        _ if orders.paused.is_some() => "paused",
        _ if orders.stopped.is_some() || decision.has(|effect| matches!(effect, Effect::MarkStopped(_))) => "stopped",
        _ if decision.action == Action::GiveUp => "gave up",
        Situation::Unseen(_) => "unknown",
        Situation::Gone(_) => "down",
        _ if restart_is_due(inputs, &decision.situation) => "restarting",
        Situation::Blocked(Block::ContextFull) => "restarting",
        Situation::Blocked(_) => "held",
        Situation::Deaf(_) => "deaf",
        _ if deafness::find(&Inputs { health: &decision.health, ..*inputs }).is_some() => "deaf",
        Situation::Resting if decision.ask.is_some() => "held",
        Situation::NeverBeaten | Situation::Unrecognised | Situation::Stalled | Situation::Frozen => "silent",
        Situation::Looping(_) if inputs.health.is_out() => "silent",
        _ if inputs.evidence.reports_failure => "failing",
        Situation::Starting if inputs.shows() != Shows::Idle || is_flagged => "starting",
        _ if is_flagged => "degraded",
        Situation::Unheard => "running",
        Situation::Looping(_) => "busy",
        _ if inputs.is_busy() => "busy",
        Situation::Resting if inputs.is_known_only_by_its_url() => "ok",
        Situation::Resting | Situation::Attended(_) | Situation::Starting => "idle",
        Situation::Quiet | Situation::InDoubt(_) => "stale",
        Situation::Working | Situation::InCall(_) => "ok",
    }
}

pub fn state_and_reason(
    gathered: &Gathered,
    flag: Option<&Flag>,
    inputs: &Inputs,
    decision: &Decision,
) -> (&'static str, String) {
    let state = state(inputs, decision, flag.is_some());
    let reason = match (flag, &decision.situation) {
        (Some(flag), _) if state == "degraded" && flag.triage.is_some() && !decision.health.is_out() => {
            "it has beaten anew, and the next tick clears its flag".to_owned()
        }
        (Some(flag), _) if state == "degraded" => flag.reason.clone(),
        _ if state == "failing" => gathered.ack.failure.clone().unwrap_or_default(),
        _ if state == "paused" => {
            gathered.evidence.orders.paused.and_then(|pause| pause.until).map_or(decision.reason.to_string(), |until| {
                format!("paused for {} more", show(crate::system::clock::span(until - inputs.clock.now.wall)))
            })
        }
        (_, Situation::Starting) if state == "idle" => "idle at its prompt".to_owned(),
        _ => decision.reason.to_string(),
    };
    (state, text::secrets::redact(text::one_line(&reason)))
}

fn describe(gatherer: &Gatherer, mut gathered: Gathered, past: &Past) -> AgentStatus {
    let Gatherer { paths, timeline, .. } = *gatherer;
    if gathered.evidence.usage.is_none() && (gathered.sight.process.is_some() || gathered.agent.profile.is_some()) {
        gathered.evidence.usage = Some(gatherer.usage(&gathered));
    }
    let (agent, inputs) = (gathered.agent, gathered.inputs(timeline));
    let decision = decide(&inputs);
    let (state, reason) = state_and_reason(&gathered, gathered.flag.as_ref(), &inputs, &decision);
    let mut notes = gathered.warnings.clone();
    let mut note = |applies: bool, text: &str| notes.extend(applies.then(|| text.to_owned()));
    note(!agent.configured, "not configured: only the tripwire watches it");
    note(gathered.sight.outside_tmux, "tmux is missing, so it is spawned directly and judged by thresholds alone");
    note(gathered.sight.is_a_daemon, "its command goes into the background; run it in the foreground");
    note(gathered.sight.is_adopted(), "adopted: someone else started it");
    note(gathered.evidence.orders.muted.is_some(), "muted");
    note(gathered.evidence.orders.restart.is_some() && state != "restarting", "a restart is requested");
    for (_, link) in decision.health.hearing.own_links() {
        link.fault.iter().for_each(|fault| {
            note(!reason.contains(&fault.words) && gathered.sight.presence.may_be_running(), &fault.words)
        });
    }
    note(decision.health.ceilings.over_memory_since.is_some() && !decision.action.starts(), "past its max_memory");
    let needs_restart = launch::outdated_keys(paths, agent);
    notes.extend(
        launch::restart_advice(&agent.name, &needs_restart).filter(|_| gathered.evidence.orders.restart.is_none()),
    );
    let age = gathered.ack.beat.map(|beat| inputs.clock.since(beat));
    let mut status = AgentStatus {
        agent: agent.name.clone(),
        state,
        action: if agent.configured { decision.action } else { Action::Nothing },
        needs_you: match state {
            "paused" | "stopped" => false,
            "unknown" | "failing" => true,
            _ if !agent.configured => !is_well(state) || gathered.flag.is_some(),
            _ => decision.ask.as_ref().is_some_and(Ask::needs_a_person) || decision.action == Action::Alert,
        },
        incident: gathered.health.incident.as_ref().and(decision.health.incident.as_ref()).map(IncidentStatus::of),
        is_routine: matches!(decision.situation, Situation::Working | Situation::Resting)
            && is_well(state)
            && inputs.silence() < agent.stale_after,
        reason,
        configured: agent.configured,
        runner: match agent.runner {
            Runner::Tmux if agent.configured => "tmux",
            Runner::Process if agent.configured => "process",
            _ => "external",
        },
        profile: agent.profile.as_ref().map_or_else(|| "plain".to_owned(), |profile| profile.name.clone()),
        pid: gathered.sight.process.filter(|_| gathered.sight.presence == Presence::Running).map(|process| process.pid),
        conversation: decision.health.conversations.own.as_ref().map(|own| own.id.clone()),
        last_beat: gathered.ack.beat.map(|beat| rfc3339(beat.wall)),
        age_secs: age.map(|age| age.as_secs()),
        hook_state: inputs.doing(),
        degraded: gathered.flag.is_some(),
        degraded_since: gathered.flag.as_ref().map(|flag| rfc3339(flag.since as f64)),
        degraded_reason: gathered.flag.as_ref().map(|flag| flag.reason.clone()),
        muted: gathered.evidence.orders.muted.is_some(),
        restarts: gathered.health.budget.total_restarts,
        needs_restart,
        waiting: pending::peek(&paths.dir, &agent.name),
        lines_waiting: mailbox::peek(&paths.dir, &agent.name).len(),
        stale_after_secs: agent.stale_after.as_secs_f64(),
        timeout_secs: agent.timeout.as_secs_f64(),
        usage: gathered.evidence.usage.as_ref().map(|it| UsageStatus::of(agent, it, past.now)).unwrap_or_default(),
        fields: gathered.ack.fields.clone(),
        notes,
        strip: String::new(),
        work: [gathered.ack.work.clone(), gathered.evidence.sign.work.clone()],
    };
    let present = match () {
        () if status.is_set_aside() => strip::PAUSED,
        () if status.is_out() => strip::OUT,
        () => strip::WELL,
    };
    status.strip = strip::of(past, &status.agent, present);
    status
}
