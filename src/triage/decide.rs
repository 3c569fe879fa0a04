//! The triage table. Pure: the first row that fits wins.

use serde::{Deserialize, Serialize};

use super::observation::Facts;
use super::{gate, holds};
use crate::config::agent::Policy;
use crate::runner::{Gone, Presence};
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::system::child::Exit;
use crate::text::duration::show;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Nothing,
    Start,
    Restart,
    Wait,
    GiveUp,
    Hold,
    Nudge,
    Wake,
    Alert,
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Start => "start",
            Self::Restart => "restart",
            Self::Wait => "wait",
            Self::GiveUp => "give_up",
            Self::Hold => "hold",
            Self::Nudge => "nudge",
            Self::Wake => "wake",
            Self::Alert => "alert",
        }
    }

    pub fn starts(self) -> bool {
        matches!(self, Self::Start | Self::Restart)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Row {
    Paused,
    Stopped,
    Finished,
    Blind,
    Gone,
    Requested,
    Blocked(Block),
    ContextFull,
    Fresh,
    Starting,
    Busy,
    Attended,
    Idle,
    Stale,
    NeverBeaten,
    Unrecognised,
    Silent,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub row: Row,
    pub action: Action,
    pub reason: String,
}

pub fn decide(facts: &Facts) -> Decision {
    gate::permit(facts, table(facts))
}

fn table(facts: &Facts) -> Decision {
    use Action::{Alert, Hold, Nothing, Nudge, Restart, Start, Wake};
    let Facts { agent, seen, history, clock } = *facts;
    let row = |row, action, reason: &str| Decision { row, action, reason: reason.to_owned() };
    let age = facts.age();

    if seen.control.paused.is_some() {
        return row(Row::Paused, Nothing, "paused");
    }
    if seen.control.stopped.is_some() {
        return row(Row::Stopped, Nothing, "stopped until `watchchain resume`");
    }
    match &seen.presence {
        Presence::CouldNotLook(why) => {
            let lasts = history.blind_since.is_some() && !facts.within(history.blind_since, agent.stale_after);
            return row(Row::Blind, if lasts { Alert } else { Nothing }, &format!("could not look: {why}"));
        }
        Presence::Gone(gone) if has_finished(facts, gone) => {
            return row(Row::Finished, Nothing, "it exited cleanly, which counts as a stop");
        }
        Presence::Gone(gone) => return row(Row::Gone, Start, &gone.why),
        Presence::Running | Presence::ByBeats => {}
    }
    if let Some(request) = &seen.control.restart
        && (!facts.is_busy() || !facts.within(Some(request.at), agent.timeout))
    {
        return row(Row::Requested, Restart, "a restart was requested");
    }
    match holds::block(facts) {
        // Whoever is typing is probably compacting it.
        Some(Block::ContextFull) if facts.is_attended() => {}
        Some(Block::ContextFull) => return row(Row::ContextFull, Restart, Block::ContextFull.describe()),
        Some(block) => {
            return row(
                Row::Blocked(block),
                if holds::retry_is_due(facts) { Nudge } else { Hold },
                &holds::reason(facts, block),
            );
        }
        None => {}
    }
    if facts.is_starting() {
        return row(Row::Starting, Nothing, "waiting for its first beat");
    }
    if age < agent.stale_after {
        return row(Row::Fresh, Nothing, &format!("alive {} ago", show(age)));
    }
    if clock.just_woke(agent.stale_after) {
        return row(Row::Fresh, Nothing, "the machine has just woken");
    }
    if let Some(task) = facts.long_task() {
        return row(Row::Busy, Nothing, task);
    }
    if facts.is_attended() || facts.rests_unseen() {
        let why = if facts.is_attended() {
            "a person is at work in its pane"
        } else {
            "its last hook said idle, and its screen is not recognised"
        };
        return match facts.longest_wait() {
            waited if waited < agent.timeout => row(Row::Attended, Nothing, why),
            waited => row(
                Row::Attended,
                Alert,
                &format!("work has waited {}, and nothing is typed because {why}", show(waited)),
            ),
        };
    }
    let rests = facts.shows() == Shows::Idle && seen.answered != Some(false) && history.outage.is_none();
    if agent.idle_ok && rests && !facts.has_work() {
        return row(Row::Idle, Nothing, "idle at its prompt");
    }
    let silence = format!("no sign of life for {}", show(age));
    // Work that could not be announced in time is still announced before anything harsher.
    if age < agent.timeout || (agent.idle_ok && rests && facts.has_new_work() && agent.is_managed()) {
        let may_nudge = agent.policy != Policy::Alert
            && facts.takes_a_line_now()
            && !facts.within(history.nudged, agent.stale_after);
        return match agent.policy {
            _ if may_nudge && facts.has_new_work() => row(Row::Stale, Nudge, "work is waiting in its inbox"),
            Policy::Restart if may_nudge => row(Row::Stale, Nudge, &silence),
            _ => row(Row::Stale, Nothing, &silence),
        };
    }
    if !facts.has_ever_shown_life() {
        return row(Row::NeverBeaten, Alert, "it has never beaten, which no restart cures");
    }
    if facts.is_unrecognised() && !facts.hooks_report_turns() && seen.answered == Some(true) {
        return row(Row::Unrecognised, Alert, &format!("{silence}; it responds, but its screen is not recognised"));
    }
    let can_wake = agent.policy == Policy::Escalate
        && agent.takes_lines()
        && (seen.screen.is_some() || agent.nudge_command.is_some());
    match history.woken {
        _ if facts.within(history.put_off, agent.stale_after) && age < agent.max_busy => {
            row(Row::Silent, Nothing, &format!("{silence}; the judge said to wait"))
        }
        None if can_wake => row(Row::Silent, Wake, &silence),
        woken if facts.within(woken, agent.wake_grace) => {
            row(Row::Silent, Nothing, &format!("{silence}; waiting for it to answer the wake"))
        }
        _ => row(Row::Silent, Restart, &silence),
    }
}

fn has_finished(facts: &Facts, gone: &Gone) -> bool {
    let on_purpose = (gone.attended && !facts.history.seen_gone) || !facts.agent.restart_after_clean_exit;
    // An agent that was ended by a shutdown may well have exited cleanly.
    let is_this_boot = facts.history.started.is_some_and(|started| started.boot == facts.clock.now.boot);
    gone.exit == Some(Exit::Code(0)) && on_purpose && is_this_boot && facts.seen.control.restart.is_none()
}
