//! What one look at an agent found, and what follows from it together with its history. Pure.

use std::time::Duration;

use crate::config::Agent;
use crate::runner::Presence;
use crate::screen::{Reading, Shows};
use crate::state::activity::{Activity, Doing};
use crate::state::control::Control;
use crate::state::health::Health;
use crate::state::timeline::Clock;
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Inbox {
    #[default]
    NotRead,
    Empty,
    /// With a digest that changes when the work does.
    Work(String),
}

#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub control: Control,
    pub presence: Presence,
    /// When the present run began, whoever began it.
    pub started: Option<Moment>,
    pub beat: Option<Moment>,
    /// Some hook has reported at some time, so the set-up works.
    pub ever_hooked: bool,
    /// What the hooks of the present run last said.
    pub activity: Option<Activity>,
    pub leased_since: Option<Moment>,
    /// The last answer to a probe, or the last progress on the screen.
    pub sign: Option<Moment>,
    pub screen: Option<Reading>,
    /// It runs with no terminal that we made.
    pub headless: bool,
    pub pane_in_use: bool,
    /// `None` if it was not probed, or the probe could not tell.
    pub answered: Option<bool>,
    pub inbox: Inbox,
    /// When the oldest line in its mailbox fell due; read only while nothing can be typed.
    pub line_due_since: Option<Moment>,
    /// When triage set the flag that is up.
    pub flagged: Option<Moment>,
    /// The tripwire has an alarm open for it, and so does the reminding and the all-clear.
    pub tripped: bool,
}

/// Everything that a decision may depend on.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub agent: &'a Agent,
    pub seen: &'a Observation,
    pub history: &'a Health,
    pub clock: Clock<'a>,
}

impl Facts<'_> {
    pub fn within(&self, moment: Option<Moment>, length: Duration) -> bool {
        moment.is_some_and(|moment| self.clock.since(moment) < length)
    }

    pub fn shows(&self) -> Shows {
        self.seen.screen.as_ref().map_or(Shows::Unknown, |reading| reading.shows)
    }

    pub fn doing(&self) -> Option<Doing> {
        self.seen.activity.as_ref().map(|activity| activity.state)
    }

    pub fn hooks_report_turns(&self) -> bool {
        self.seen.activity.as_ref().is_some_and(|activity| activity.reports_turns)
    }

    /// The last time that it was seen to work: an ack, a tool event or a finished turn.
    pub fn proof(&self) -> Option<Moment> {
        self.clock.latest([self.seen.beat, self.history.turn_seen])
    }

    pub fn has_beaten_since_start(&self) -> bool {
        self.clock.follows(self.proof(), self.seen.started)
    }

    pub fn has_ever_shown_life(&self) -> bool {
        self.proof().is_some() || self.seen.ever_hooked || self.seen.sign.is_some()
    }

    /// Time awake since the last sign of life, or since the start.
    pub fn age(&self) -> Duration {
        let (seen, history) = (self.seen, self.history);
        // Our own wake begins a turn, which must not pass for its answer.
        let turn = seen.activity.as_ref().and_then(|activity| activity.turn).filter(|_| history.woken.is_none());
        let first_seen = history.first_seen.filter(|_| self.proof().is_none());
        let held = history.hold.as_ref().map(|hold| hold.seen);
        let last =
            self.clock.latest([self.proof(), seen.started, seen.sign, turn, first_seen, held, history.hold_lifted]);
        last.map_or(Duration::ZERO, |last| self.clock.since(last))
    }

    pub fn is_starting(&self) -> bool {
        let start = self.seen.started.or(self.history.first_seen);
        !self.has_beaten_since_start() && self.within(start, self.agent.start_grace)
    }

    /// A lease or a tool call that is still under `max_busy`.
    pub fn long_task(&self) -> Option<&'static str> {
        // An Escape ends a tool call without any hook, so a resting screen overrules the hooks.
        let at_rest = matches!(self.shows(), Shows::Idle | Shows::HalfTyped) && self.agent.profile.is_some();
        let tool = self.seen.activity.as_ref().and_then(Activity::tool_since).filter(|_| !at_rest);
        let tool_on_screen =
            self.seen.screen.as_ref().is_some_and(|reading| reading.in_tool) && self.age() < self.agent.max_busy;
        if self.within(self.seen.leased_since, self.agent.max_busy) {
            Some("busy by its own word")
        } else {
            (self.within(tool, self.agent.max_busy) || (tool.is_none() && tool_on_screen)).then_some("in a tool call")
        }
    }

    pub fn is_busy(&self) -> bool {
        let by_hooks = self.shows() == Shows::Unknown && matches!(self.doing(), Some(Doing::Busy | Doing::Tool));
        self.long_task().is_some() || self.shows() == Shows::Busy || by_hooks
    }

    pub fn is_attended(&self) -> bool {
        self.seen.pane_in_use || self.seen.screen.as_ref().is_some_and(Reading::has_draft)
    }

    /// It is seen to run and the last hook said that it rests, but its screen says nothing.
    pub fn rests_unseen(&self) -> bool {
        self.agent.idle_ok
            && self.seen.presence == Presence::Running
            && !self.seen.headless
            && self.shows() == Shows::Unknown
            && self.doing() == Some(Doing::Idle)
    }

    pub fn is_unrecognised(&self) -> bool {
        self.agent.profile.is_some() && self.seen.screen.is_some() && self.shows() == Shows::Unknown
    }

    pub fn takes_a_line_now(&self) -> bool {
        match self.agent.nudge_command {
            Some(_) => !self.is_busy(),
            None => !self.seen.pane_in_use && self.seen.screen.as_ref().is_some_and(Reading::takes_a_line),
        }
    }

    pub fn has_new_work(&self) -> bool {
        matches!(&self.seen.inbox, Inbox::Work(digest) if Some(digest) != self.history.announced_work.as_ref())
    }

    /// Work that the agent left in its inbox after a turn about it is its own affair.
    pub fn has_work(&self) -> bool {
        self.has_new_work()
            || (matches!(self.seen.inbox, Inbox::Work(_)) && !self.clock.follows(self.proof(), self.history.nudged))
    }

    /// How long something has waited to be typed: work in its inbox, a line, or a prompt after an outage.
    pub fn longest_wait(&self) -> Duration {
        let work = self.history.work_since.filter(|_| self.has_work());
        let prompt = self.history.outage.filter(|_| self.history.owed_prompt.is_some());
        [work, prompt, self.seen.line_due_since]
            .into_iter()
            .flatten()
            .map(|since| self.clock.since(since))
            .max()
            .unwrap_or_default()
    }

    /// Whether the costlier looks, at the inbox and by the probe, could change the decision.
    pub fn needs_closer_look(&self) -> bool {
        let watched = self.seen.control.paused.is_none() && self.seen.control.stopped.is_none();
        watched
            && self.seen.presence.may_be_running()
            && self.age() >= self.agent.stale_after
            && !self.is_starting()
            && self.long_task().is_none()
    }

    pub fn needs_probe(&self) -> bool {
        let could_tell =
            matches!(self.shows(), Shows::Idle | Shows::HalfTyped) || self.rests_unseen() || self.is_unrecognised();
        self.needs_closer_look()
            && could_tell
            && self.agent.is_managed()
            && self.agent.idle_ok
            && !self.seen.pane_in_use
    }
}
