//! What a decision calls for: the flag, a line, alerts, and the history afterwards. Pure.

use std::time::Duration;

use super::decide::{Action, Decision, Row};
use super::gate;
use super::observation::{Facts, Inbox};
use super::problems::{CANNOT_START, DOWN, START_ADVICE, problems};
use crate::runner::Manner;
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{Health, OwedPrompt, Told};
use crate::state::message::Kind;
use crate::text::duration::show;

#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub kind: Kind,
    pub text: String,
    pub with_screen: bool,
    pub digest: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Plan {
    /// The history once the decision is carried out.
    pub history: Health,
    pub set_flag: bool,
    pub clear_flag: bool,
    pub fresh: bool,
    pub line: Option<(String, Manner)>,
    pub alerts: Vec<Alert>,
    /// What was seen counts as a sign of life.
    pub sign_of_life: bool,
}

/// `facts.history` is what `remember` made of `before`.
pub fn plan(facts: &Facts, before: &Health, decision: &Decision, remind_every: Option<Duration>) -> Plan {
    let Facts { agent, seen, history, clock } = *facts;
    let mut plan = Plan { history: history.clone(), ..Plan::default() };
    if let (Row::Blocked(block), Some(hold)) = (decision.row, &mut plan.history.hold) {
        hold.reported |= block != Block::Dialog || clock.since(hold.since) >= agent.hold_after;
    }
    let is_reported = plan.history.hold.as_ref().is_some_and(|hold| hold.reported);
    let is_new = is_new(facts, decision);
    // An agent that rests until spoken to could clear a flag only by a prompt that nobody needs.
    let quiet_start = is_new && decision.action.starts() && agent.takes_lines() && agent.idle_ok;
    plan.set_flag = match decision.row {
        Row::Gone => !quiet_start,
        Row::Blocked(_) => is_reported,
        Row::Requested => decision.action.starts(),
        Row::Finished | Row::ContextFull | Row::NeverBeaten | Row::Unrecognised | Row::Silent => true,
        _ => false,
    };
    if plan.set_flag {
        plan.history.outage.get_or_insert(clock.now);
    }
    plan.clear_flag = seen.flagged.is_some() && plan.history.outage.is_none() && decision.row != Row::Blind;
    plan.history.seen_gone |= decision.row == Row::Gone;
    plan.line = line(facts, decision);
    plan.sign_of_life = history.outage.is_none()
        && seen.answered != Some(false)
        && match decision.row {
            Row::Idle => true,
            Row::Attended => {
                decision.action == Action::Nothing
                    && !facts.has_work()
                    && (matches!(facts.shows(), Shows::Idle | Shows::HalfTyped) || facts.rests_unseen())
            }
            Row::Stale => decision.action == Action::Nudge && seen.answered == Some(true) && facts.has_new_work(),
            _ => false,
        };
    for (about, kind, text, with_screen) in problems(facts, decision, is_reported) {
        plan.tell_once(facts, &about, Alert { kind, text, with_screen, digest: false }, remind_every);
    }
    match decision.action {
        Action::Start | Action::Restart => plan.record_start(facts, decision, is_new),
        Action::GiveUp => plan.history.gave_up = history.gave_up.or(Some(clock.now)),
        Action::Wake => plan.history.woken = Some(clock.now),
        Action::Nothing
            if plan.history.outage.is_none() && !matches!(decision.row, Row::Blind | Row::Paused | Row::Stopped) =>
        {
            plan.close_incident(facts, before, decision)
        }
        _ => {}
    }
    plan
}

/// Its very first start, or the fresh one after a first start that had no conversation to resume.
fn is_new(facts: &Facts, decision: &Decision) -> bool {
    let Facts { agent, seen, history, .. } = *facts;
    let has_worked = facts.proof().is_some() || seen.sign.is_some() || facts.hooks_report_turns();
    let is_first = history.started.is_none() && history.first_seen.is_none() && !seen.ever_hooked;
    let is_fallback = decision.row == Row::Gone
        && agent.fresh_command.is_some()
        && history.restarts.is_empty()
        && facts.within(history.started, agent.start_grace);
    !has_worked && (is_first || is_fallback)
}

fn line(facts: &Facts, decision: &Decision) -> Option<(String, Manner)> {
    let agent = facts.agent;
    let owed = facts.history.owed_prompt.as_ref().map(|owed| match owed {
        OwedPrompt::Recovery => agent.recovery_prompt(),
        OwedPrompt::Check => agent.check_prompt(),
        OwedPrompt::Handoff(text) => text.clone(),
    });
    match (decision.action, decision.row) {
        (Action::Wake, _) => Some((owed.unwrap_or_else(|| agent.wake_prompt()), Manner::Interrupting)),
        (Action::Nudge, Row::Blocked(_)) => Some((owed.unwrap_or_else(|| agent.check_prompt()), Manner::PastLimitMenu)),
        (Action::Nudge, _) => Some((
            owed.unwrap_or_else(|| if facts.has_new_work() { agent.work_prompt() } else { agent.check_prompt() }),
            Manner::Polite,
        )),
        (Action::Nothing, Row::Fresh | Row::Starting | Row::Idle | Row::Stale)
            if agent.is_managed() && facts.takes_a_line_now() =>
        {
            owed.map(|text| (text, Manner::Polite))
        }
        _ => None,
    }
}

impl Plan {
    /// Under a mute nothing is marked as told, so a problem that outlasts the mute is still heard of.
    fn tell_once(&mut self, facts: &Facts, about: &str, mut alert: Alert, remind_every: Option<Duration>) {
        let now = facts.clock.now;
        let last_word = facts.clock.latest(self.history.told.iter().map(|told| Some(told.at)));
        match self.history.told.iter_mut().find(|told| told.about == about) {
            _ if facts.seen.control.muted.is_some() => return,
            // The tripwire has said as much already.
            told if facts.seen.tripped && alert.kind != Kind::Hold && (told.is_some() || about == DOWN) => return,
            None => self.history.told.push(Told { about: about.to_owned(), at: now }),
            Some(told) if remind_every.is_some_and(|every| !facts.within(last_word, every)) => {
                (told.at, alert.kind) = (now, Kind::Reminder)
            }
            Some(_) => return,
        }
        self.alerts.push(alert);
    }

    pub fn start_failed(&mut self, facts: &Facts, cause: &str) {
        let text = format!("{} cannot be started: {cause}.\n{START_ADVICE}", facts.agent.name);
        self.history.outage.get_or_insert(facts.clock.now);
        self.tell_once(facts, CANNOT_START, Alert { kind: Kind::Alarm, text, with_screen: false, digest: false }, None);
    }

    fn record_start(&mut self, facts: &Facts, decision: &Decision, is_new: bool) {
        let Facts { agent, seen, history, clock } = *facts;
        let is_free = gate::is_free(facts, decision.row);
        let showed_life =
            facts.has_beaten_since_start() || facts.hooks_report_turns() || clock.follows(seen.sign, seen.started);
        let died_young = decision.row == Row::Gone && !is_free && !showed_life;
        self.fresh = agent.fresh_command.is_some() && (decision.row == Row::ContextFull || died_young);
        let handoff =
            seen.control.restart.as_ref().and_then(|request| request.handoff.clone()).map(OwedPrompt::Handoff);
        let undelivered = history.owed_prompt.clone().filter(|owed| matches!(owed, OwedPrompt::Handoff(_)));
        let next = &mut self.history;
        next.owed_prompt =
            handoff.or(undelivered).or(next.outage.map(|_| OwedPrompt::Recovery)).filter(|_| agent.takes_lines());
        if !is_free {
            next.restarts.retain(|&restart| clock.since(restart) < agent.restart_window);
            next.restarts.push(clock.now);
            next.failures_in_a_row += 1;
        }
        if !is_new && (history.started.is_some() || decision.row != Row::Gone) {
            next.total_restarts += 1;
            next.restarted_for = seen.control.restart.is_none().then(|| decision.reason.clone());
        }
        (next.started, next.seen_gone) = (Some(clock.now), false);
        (next.woken, next.put_off, next.hold, next.announced_work) = (None, None, None, None);
    }

    /// One message ends an incident: an all-clear if people were told of it, else word of the restart.
    fn close_incident(&mut self, facts: &Facts, before: &Health, decision: &Decision) {
        let Facts { agent, clock, .. } = *facts;
        let began = before.outage.or(before.blind_since).or(before.told.first().map(|told| told.at));
        let length = show(began.map_or(Duration::ZERO, |began| clock.since(began)));
        let (told, restarted_for) = (std::mem::take(&mut self.history.told), self.history.restarted_for.take());
        let (kind, text) = match restarted_for {
            _ if !told.is_empty() && facts.seen.tripped => return,
            _ if !told.is_empty() => {
                (Kind::AllClear, format!("{} is well again after {length}: {}.", agent.name, decision.reason))
            }
            Some(reason) => {
                (Kind::Restarted, format!("{} was restarted ({reason}) and was back after {length}.", agent.name))
            }
            None => return,
        };
        let again =
            self.history.restarts.iter().filter(|&&restart| clock.since(restart) < agent.restart_window).count() > 1;
        self.alerts.push(Alert { kind, text, with_screen: false, digest: kind == Kind::Restarted && again });
    }

    /// Notes that the line reached the agent.
    pub fn line_delivered(&mut self, facts: &Facts, decision: &Decision) {
        let (next, now) = (&mut self.history, Some(facts.clock.now));
        let was_owed = next.owed_prompt.take().is_some();
        next.prompted = now;
        if decision.action != Action::Nudge {
            return;
        }
        (next.nudged, next.nudges_sent) = (now, next.nudges_sent + 1);
        if let (Inbox::Work(digest), false) = (&facts.seen.inbox, was_owed) {
            next.announced_work = Some(digest.clone());
        }
    }

    /// Notes a retry of a hold, delivered or not, so that a failing one backs off too.
    pub fn line_attempted(&mut self, facts: &Facts, decision: &Decision) {
        if let (Row::Blocked(_), Some(hold)) = (decision.row, &mut self.history.hold) {
            (hold.retries, hold.retried) = (hold.retries + 1, Some(facts.clock.now));
        }
    }
}
