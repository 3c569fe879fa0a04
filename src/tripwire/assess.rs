//! Whether one agent trips the wire. Pure.
//!
//! While triage's word on owed work is fresh, that decides. Otherwise the age of the last sign of life does.

use std::time::Duration;

use anyhow::Result;

use super::{Finding, State};
use crate::config::Agent;
use crate::state::ack::Ack;
use crate::state::control::Control;
use crate::state::health::Health;
use crate::state::signs::{Owed, Sign};
use crate::state::timeline::Clock;
use crate::system::clock::Moment;
use crate::text::duration::show;

#[derive(Default)]
pub struct Context {
    pub control: Control,
    /// When it began, and when it ended on the wall clock.
    pub last_pause: Option<(Moment, f64)>,
    pub sign: Sign,
    pub first_seen: Option<Moment>,
    /// It has been held, and a channel has taken an alert of that incident.
    pub owner_knows: bool,
}

struct Assessment<'a> {
    agent: &'a Agent,
    limit: Duration,
    ack: &'a Ack,
    context: &'a Context,
    clock: &'a Clock<'a>,
}

/// The history is read only for an agent that looks silent.
pub fn assess<'a>(
    agent: &'a Agent,
    max_age: Option<Duration>,
    ack: Result<Ack>,
    context: &Context,
    history: impl Fn() -> Health,
    clock: &Clock,
) -> Finding<'a> {
    let (mut ack, unreadable) =
        ack.map_or_else(|error| (Ack::default(), Some(format!("{error:#}"))), |ack| (ack, None));
    let warning = ack.warning.take();
    let it = Assessment { agent, limit: max_age.unwrap_or(agent.alarm_after), ack: &ack, context, clock };
    let owed = context.sign.owed.as_ref().filter(|owed| clock.since(owed.seen) < agent.alarm_after);
    let (last_sign, has_an_incident) = (it.last_sign(owed), owed.is_some_and(|owed| owed.incident.is_some()));
    let (state, reason) = match unreadable {
        _ if context.control.paused.is_some() => (State::Paused, Some("paused".to_owned())),
        _ if context.control.stopped.is_some() => (State::Paused, Some("stopped".to_owned())),
        Some(cause) => (State::Unreadable, Some(cause)),
        _ if ack.failure.is_some() => (State::Failing, ack.failure.clone()),
        _ if it.is_recent(last_sign) => (State::Ok, None),
        _ => match it.excuse(owed, &history) {
            Some(why) => (State::Ok, Some(why.to_owned())),
            None => it.complaint(owed.and(last_sign)),
        },
    };
    // An excuse ends no alarm, unless triage has looked and found nothing owed.
    let is_cleared = it.is_recent(last_sign) || (owed.is_none() && it.is_recent(context.sign.excused_at));
    // A triage that was killed has stored its incident, and not its signs.
    let stored = || history().incident.map(|incident| incident.id);
    let known = context.sign.owed.as_ref().and_then(|owed| owed.incident.clone());
    Finding {
        agent: &agent.name,
        state,
        age_secs: ack.beat.map(|beat| clock.since(beat).as_secs()),
        last_beat: ack.beat,
        reason,
        warning,
        since: owed.map(|owed| owed.since).or(ack.beat),
        incident: if matches!(state, State::Ok | State::Paused) { known } else { stored().or(known) },
        is_well: is_cleared && !has_an_incident && matches!(state, State::Ok | State::Paused) && ack.failure.is_none(),
        settings: agent,
    }
}

impl Assessment<'_> {
    fn is_recent(&self, moment: Option<Moment>) -> bool {
        moment.is_some_and(|moment| self.clock.since(moment) < self.limit)
    }

    /// An answered probe counts only while no work is owed.
    fn last_sign(&self, owed: Option<&Owed>) -> Option<Moment> {
        let streamed = self.ack.activity.as_ref().and_then(|activity| activity.progress_at);
        let own_word = self.clock.latest([self.ack.beat, streamed]);
        // Triage may have stopped looking since the loop.
        let has_left_its_loop = |owed: &Owed| {
            let is_late = self.clock.since(owed.seen) >= self.agent.stale_after;
            is_late && self.ack.activity.as_ref().is_some_and(|word| !word.repeats.has_begun())
        };
        match owed {
            Some(owed) => {
                self.clock.latest([Some(owed.since), own_word.filter(|_| !owed.repeats || has_left_its_loop(owed))])
            }
            None => self.clock.latest([own_word, self.context.sign.at]),
        }
    }

    fn complaint(&self, stands_since: Option<Moment>) -> (State, Option<String>) {
        let age = stands_since.or(self.ack.beat).map(|since| show(self.clock.since(since)));
        match age {
            Some(age) => (State::Silent, Some(format!("silent for {age}, and the limit is {}", show(self.limit)))),
            None => (State::Missing, Some("its heartbeat is missing".to_owned())),
        }
    }

    fn excuse(&self, owed: Option<&Owed>, history: impl FnOnce() -> Health) -> Option<&'static str> {
        let Self { agent, limit, ack, context, clock } = *self;
        let held_at = owed.and_then(|owed| owed.held_at).filter(|_| context.owner_knows);
        match owed {
            _ if clock.just_woke(limit.min(agent.stale_after)) => return Some("the machine has just woken"),
            Some(owed) if held_at == Some(owed.seen) => return Some("held, which has been reported"),
            _ if self.is_recent(held_at) => return Some("a hold has just lifted"),
            _ => {}
        }
        let history = history();
        // A triage that was killed has closed its incident, and not stored its signs.
        if owed.and_then(|owed| owed.incident.as_ref()).is_some_and(|id| !history.past_incidents.contains(id)) {
            return None;
        }
        let activity = ack.activity_since(history.started, clock);
        let call = activity.and_then(|activity| activity.tool_since());
        let task = clock.latest([ack.leased_since(history.started, clock), call]);
        let first_start = history.started.filter(|_| history.budget.failures_in_a_row == 0);
        let turn = activity.and_then(|activity| activity.turn).filter(|_| history.incident.is_none());
        [
            (task.is_some_and(|since| clock.since(since) < agent.max_busy), "busy with a long task"),
            (self.is_recent(context.sign.excused_at), "starting, or busy with a long task"),
            (self.is_recent(turn), "a turn has just begun"),
            (self.is_recent(history.hold_lifted_at), "a hold has just lifted"),
            (self.is_recent(history.cleared_at) && history.incident.is_none(), "an incident has just ended"),
            (context.last_pause.is_some_and(|pause| self.is_excused_by(pause)), "a pause has just ended"),
            (self.is_recent(first_start), "it is starting"),
            (self.is_recent(context.control.restart.as_ref().map(|request| request.at)), "it is starting"),
            (ack.beat.is_none() && self.is_recent(context.first_seen), "it is new, and has not beaten yet"),
        ]
        .into_iter()
        .find_map(|(applies, why)| applies.then_some(why))
    }

    /// Nothing probes a paused agent, and its owner may have stopped it. One that was silent before has no such excuse.
    fn is_excused_by(&self, (began, ended): (Moment, f64)) -> bool {
        let clock = self.clock;
        let last_life = clock.latest([self.ack.beat, self.context.sign.at]);
        let was_well = last_life.is_none_or(|life| clock.since(life) < clock.since(began) + self.limit);
        was_well && self.is_recent(Some(Moment::at_wall(ended)))
    }
}
