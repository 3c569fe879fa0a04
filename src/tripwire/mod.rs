//! The tripwire: silence, judged from files alone, with nothing shared with triage but reading.
//!
//! Each agent gets a `Finding`. `timers` gives a `Pulse` for each other timer command, and `outside` reports the whole
//! to `ping_url`.

pub mod outside;
pub mod timers;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::config::{Agent, Paths};
use crate::notify::alarms::Alarms;
use crate::state::ack::{self, Ack};
use crate::state::control::{self, Control};
use crate::state::health::{self, Health};
use crate::state::message::Message;
use crate::state::outbox::{self, OUTBOX, RAISED};
use crate::state::signs::{self, Sign, Signs};
use crate::state::timeline::{Clock, Timeline};
use crate::state::{StateDir, store};
use crate::system::calendar::rfc3339;
use crate::system::clock::Moment;
use crate::system::pool;
use crate::text::{self, duration::show};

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
    /// It has really shown life; being excused does not end an alarm.
    #[serde(skip)]
    lives: bool,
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
        if self.lives {
            alarms.end(name, about, &format!("{name} is alive again"));
        } else if self.is_alarming()
            && (alarms.ledger.open.contains_key(name) || !about.is_some_and(|name| triage_has_told(dir, name)))
        {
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
            alarms.raise(name, about, self.last_beat, &format!("{}.\n{steps}{runbook}", self.headline()));
        }
    }
}

/// Only an alert that has gone out counts: a triage that is wedged in its delivery has told nobody.
fn triage_has_told(dir: &StateDir, agent: &str) -> bool {
    let is_waiting = |folder| {
        let messages = outbox::peek::<Message>(dir, folder).unwrap_or_default();
        messages.iter().any(|message| message.agent.as_deref() == Some(agent) && message.kind.is_urgent())
    };
    health::peek(dir, agent).has_told() && ![RAISED, OUTBOX].into_iter().any(is_waiting)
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
        let context = Context {
            control: orders.under(&for_all, &clock),
            last_pause,
            sign: signs.agents.get(name).cloned().unwrap_or_default(),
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

#[derive(Default)]
struct Context {
    control: Control,
    /// When it began, and when it ended on the wall clock.
    last_pause: Option<(Moment, f64)>,
    sign: Sign,
    first_seen: Option<Moment>,
}

/// The history is read only for an agent that looks silent.
fn assess<'a>(
    agent: &'a Agent,
    max_age: Option<Duration>,
    ack: Result<Ack>,
    context: &Context,
    history: impl FnOnce() -> Health,
    clock: &Clock,
) -> Finding<'a> {
    let limit = max_age.unwrap_or(agent.alarm_after);
    let is_recent = |moment: Option<Moment>| moment.is_some_and(|moment| clock.since(moment) < limit);
    let (mut ack, unreadable) =
        ack.map_or_else(|error| (Ack::default(), Some(format!("{error:#}"))), |ack| (ack, None));
    let streamed = ack.activity.as_ref().and_then(|activity| activity.progress_at);
    let lives = ack.failure.is_none() && (is_recent(ack.beat) || is_recent(context.sign.at) || is_recent(streamed));
    let age = ack.beat.map(|beat| clock.since(beat));
    let warning = ack.warning.take();
    // Nothing probes a paused agent, and its owner may have stopped it. One that was silent before has no such excuse.
    let excuses_it = |(began, ended): (Moment, f64)| {
        let last_life = clock.latest([ack.beat, context.sign.at]);
        let was_well = last_life.is_none_or(|life| clock.since(life) < clock.since(began) + limit);
        was_well && is_recent(Some(Moment::at_wall(ended)))
    };
    let excuse = || {
        let history = history();
        let activity = ack.activity_since(history.started, clock);
        let task = clock
            .latest([ack.leased_since(history.started, clock), activity.and_then(|activity| activity.tool_since())]);
        let first_start = history.started.filter(|_| history.budget.failures_in_a_row == 0);
        [
            (task.is_some_and(|since| clock.since(since) < agent.max_busy), "busy with a long task"),
            (is_recent(context.sign.excused_at), "starting, or busy with a long task"),
            (
                !history.awaits_its_wake() && is_recent(activity.and_then(|activity| activity.turn)),
                "a turn has just begun",
            ),
            (history.hold().is_some_and(|hold| hold.reported), "held, which has been reported"),
            (is_recent(history.hold_lifted_at), "a hold has just lifted"),
            (context.last_pause.is_some_and(excuses_it), "a pause has just ended"),
            (
                is_recent(first_start) || is_recent(context.control.restart.as_ref().map(|request| request.at)),
                "it is starting",
            ),
            (ack.beat.is_none() && is_recent(context.first_seen), "it is new, and has not beaten yet"),
            (clock.just_woke(limit.min(agent.stale_after)), "the machine has just woken"),
        ]
        .into_iter()
        .find_map(|(applies, why)| applies.then_some(why))
    };
    let (state, reason) = match (unreadable, age) {
        _ if context.control.paused.is_some() => (State::Paused, Some("paused".to_owned())),
        _ if context.control.stopped.is_some() => (State::Paused, Some("stopped".to_owned())),
        (Some(cause), _) => (State::Unreadable, Some(cause)),
        _ if ack.failure.is_some() => (State::Failing, ack.failure.clone()),
        _ if lives => (State::Ok, None),
        (None, age) => match (excuse(), age) {
            (Some(why), _) => (State::Ok, Some(why.to_owned())),
            (None, Some(age)) => {
                (State::Silent, Some(format!("silent for {}, and the limit is {}", show(age), show(limit))))
            }
            (None, None) => (State::Missing, Some("its heartbeat is missing".to_owned())),
        },
    };
    Finding {
        agent: &agent.name,
        state,
        age_secs: age.map(|age| age.as_secs()),
        last_beat: ack.beat,
        reason,
        warning,
        lives: lives && state != State::Unreadable,
        settings: agent,
    }
}
