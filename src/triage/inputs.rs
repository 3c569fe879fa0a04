//! The arguments of every pure function of triage, and the questions that several of them ask.

use std::time::Duration;

use super::evidence::{Evidence, Inbox};
use crate::agents::openclaw;
use crate::config::Agent;
use crate::runner::Presence;
use crate::screen::{Reading, Shows};
use crate::state::activity::{Activity, Block, Doing};
use crate::state::health::Health;
use crate::state::timeline::Clock;
use crate::system::clock::Moment;
use crate::system::exit::Exit;

/// An agent needs a moment to show that it has taken a prompt.
pub const SHORTEST_TURN: Duration = Duration::from_secs(2);
/// A program that cannot start has said so by then, as a rule.
const SHORTEST_RUN: Duration = Duration::from_secs(5);
/// The timer's period. An alert that is due before the next tick is raised at this one.
const TICK: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    Lease,
    Call,
    ServerCall,
    Subagent,
    Compaction,
}

#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub agent: &'a Agent,
    pub evidence: &'a Evidence,
    pub health: &'a Health,
    pub clock: Clock<'a>,
}

impl Inputs<'_> {
    pub fn within(&self, moment: Option<Moment>, length: Duration) -> bool {
        moment.is_some_and(|moment| self.clock.since(moment) < length)
    }

    pub fn shows(&self) -> Shows {
        self.evidence.screen.as_ref().map_or(Shows::Unknown, |screen| screen.shows)
    }

    pub fn doing(&self) -> Option<Doing> {
        self.evidence.activity.as_ref().map(|activity| activity.state)
    }

    pub fn reports_turns(&self) -> bool {
        self.evidence.activity.as_ref().is_some_and(|activity| activity.reports_turns)
    }

    /// The last time that it was seen to work: an ack, a tool event or a finished turn.
    pub fn last_beat(&self) -> Option<Moment> {
        self.clock.latest([self.evidence.beat, self.health.lines.answered_at])
    }

    /// Whether the present run has beaten, and later than `moment`.
    pub fn has_beaten_after(&self, moment: Option<Moment>) -> bool {
        self.clock.follows(self.last_beat(), self.clock.latest([moment, self.evidence.started]))
    }

    pub fn has_beaten_since_start(&self) -> bool {
        self.has_beaten_after(None)
    }

    /// A beat or a rest answers a wake. Progress alone does not: a reply that stalls anew each time would be woken for ever.
    pub fn has_answered_since(&self, moment: Moment) -> bool {
        let word = self.evidence.activity.as_ref();
        let rested = word.filter(|word| word.state == Doing::Idle && !self.ignores_the_probe()).map(|word| word.at);
        self.clock.follows(self.clock.latest([self.last_beat(), rested]), Some(moment))
    }

    pub fn has_ever_shown_life(&self) -> bool {
        let shows_its_prompt = self.evidence.screen.as_ref().is_some_and(|screen| screen.by_profile)
            || self.evidence.sign.prompt_seen_at.is_some();
        let has_responded = self.evidence.sign.at.is_some() || self.health.hearing.url.works_since.is_some();
        self.last_beat().is_some() || self.evidence.ever_hooked || shows_its_prompt || has_responded
    }

    /// It has never beaten, and has no screen to read. So nothing can show that it works, and it is well if it responds.
    pub fn is_known_only_by_its_url(&self) -> bool {
        let Self { agent, evidence, .. } = *self;
        let has_other_ways = agent.has_readable_screen() || agent.ack_file.is_some() || evidence.ever_hooked;
        agent.health_url.is_some() && !has_other_ways && self.last_beat().is_none()
    }

    /// Such an agent, whose present run has answered when it was last asked.
    pub fn only_answers_at_its_url(&self) -> bool {
        let url = &self.health.hearing.url;
        self.is_known_only_by_its_url()
            && url.fault.is_none()
            && self.clock.follows(url.works_since, self.evidence.started)
    }

    /// OpenClaw has exited with the status that says so.
    pub fn has_refused_its_config(&self) -> bool {
        let exit = if let Presence::Gone(gone) = &self.evidence.presence { gone.exit } else { None };
        exit == Some(Exit::Code(openclaw::EXIT_OF_A_BAD_CONFIG)) && self.agent.openclaw().is_some()
    }

    /// All that we can tell of it is that it has stayed up.
    pub fn is_unheard(&self) -> bool {
        let has_stayed_up = !self.within(self.evidence.started, self.agent.start_grace.min(SHORTEST_RUN));
        let is_running = self.evidence.presence == Presence::Running;
        self.agent.is_unknown_program() && is_running && has_stayed_up && !self.has_ever_shown_life()
    }

    /// The last sign of life from any witness, or the start.
    pub fn last_life(&self) -> Option<Moment> {
        let Self { evidence, health, clock, .. } = *self;
        let word = evidence.activity.as_ref();
        // Our own wake begins a turn, which must not pass for its answer.
        let turn = word.and_then(|word| word.turn).filter(|_| !health.awaits_its_wake());
        let first_seen = health.first_seen.filter(|_| self.last_beat().is_none());
        let streamed = word.and_then(|word| word.progress_at);
        let came_up = health.hearing.url.works_since.filter(|_| self.is_known_only_by_its_url());
        clock.latest([self.last_beat(), evidence.started, evidence.sign.at, turn, streamed, first_seen, came_up])
    }

    /// Time awake since then. An agent cannot beat while it is held, or before its recovery prompt.
    pub fn silence(&self) -> Duration {
        let health @ Health { lines, hold_lifted_at, .. } = self.health;
        let is_recovery_prompt = health.is_out() && !health.awaits_its_wake() && lines.prompted_at != lines.nudged_at;
        let prompted_at = lines.prompted_at.filter(|_| is_recovery_prompt);
        let last =
            self.clock.latest([health.hold().map(|hold| hold.seen), *hold_lifted_at, prompted_at, self.last_life()]);
        last.map_or(Duration::ZERO, |last| self.clock.since(last))
    }

    /// How long work may stand before triage tells of it.
    pub fn patience(&self) -> Duration {
        self.agent.alarm_after - TICK.min(self.agent.alarm_after / 10)
    }

    /// The command of its open call, if that has had no output and used no CPU for all that time.
    pub fn idle_command(&self) -> Option<&str> {
        let (command, (_, still_since)) = self.evidence.command.as_ref().zip(self.evidence.sign.effort)?;
        // Its processes are first looked at after `stale_after`.
        let watched_for = self.patience().saturating_sub(self.agent.stale_after).max(self.patience() / 2);
        let has_stood = !self.within(Some(still_since), watched_for) && !self.within(self.last_life(), self.patience());
        (has_stood && !command.sleeps).then_some(&command.name)
    }

    pub fn ignores_the_probe(&self) -> bool {
        self.evidence.sign.unanswered_since.is_some()
    }

    pub fn has_an_excuse_for_deafness(&self) -> bool {
        let has_just_woken = self.clock.just_woke(self.agent.stale_after);
        self.is_leased() || self.shows_a_plain_dialog() || has_just_woken || self.has_a_person_at_the_keyboard()
    }

    /// Whether it has answered a probe since it fell silent.
    pub fn responds(&self) -> bool {
        !self.ignores_the_probe() && self.clock.follows(self.evidence.sign.answered_at, self.last_life())
    }

    pub fn shows_a_dialog(&self) -> bool {
        self.shows() == Shows::Blocked(Block::Dialog)
    }

    /// A question that may not redraw: that of a program which we do not know, or one asked before it was up.
    pub fn shows_a_plain_dialog(&self) -> bool {
        let Self { agent, evidence, clock, .. } = *self;
        let is_up = self.has_beaten_since_start() || clock.follows(evidence.sign.prompt_seen_at, evidence.started);
        self.shows_a_dialog() && !(is_up && agent.profile.as_ref().is_some_and(|profile| profile.is_built_in()))
    }

    pub fn is_leased(&self) -> bool {
        self.within(self.evidence.leased_since, self.agent.max_busy)
    }

    pub fn has_a_person_at_the_keyboard(&self) -> bool {
        self.within(self.evidence.keyboard_at, self.agent.stale_after)
    }

    /// Since we last spoke to it. What it does next is then for them to say.
    pub fn was_interrupted_by_its_owner(&self) -> bool {
        let Self { evidence, health, clock, .. } = *self;
        let is_interrupted = evidence.screen.as_ref().is_some_and(|screen| screen.is_interrupted) && !self.is_busy();
        let tried = health.incident.as_ref().and_then(|incident| incident.attempts.last()).map(|last| last.at);
        let ours = clock.latest([evidence.started, health.out_since, health.lines.prompted_at, tried]);
        is_interrupted && clock.follows(evidence.keyboard_at, ours) && !self.ignores_the_probe()
    }

    pub fn is_stale(&self) -> bool {
        self.silence() >= self.agent.stale_after && !self.clock.just_woke(self.agent.stale_after)
    }

    pub fn is_starting(&self) -> bool {
        let start = self.evidence.started.or(self.health.first_seen);
        let is_up = self.has_beaten_since_start() || self.only_answers_at_its_url();
        !is_up && self.within(start, self.agent.start_grace)
    }

    /// What excuses its silence, for up to `max_busy`.
    pub fn long_task(&self) -> Option<Task> {
        let Self { agent, evidence, .. } = *self;
        let word = evidence.activity.as_ref();
        let delegates = word.is_some_and(|word| word.delegates) && self.silence() < agent.max_busy;
        // An Escape ends a tool call without any hook, so a screen that has proved a rest overrules the hooks.
        let at_rest = matches!(self.shows(), Shows::Idle | Shows::HalfTyped) && agent.profile.is_some() && !delegates;
        let in_call = match word.and_then(Activity::tool_since).filter(|_| !at_rest) {
            Some(since) => self.within(Some(since), agent.max_busy),
            None => evidence.screen.as_ref().is_some_and(|screen| screen.in_tool) && self.silence() < agent.max_busy,
        };
        let compacts =
            evidence.screen.as_ref().is_some_and(|screen| screen.compacting) && self.silence() < agent.max_busy;
        match word {
            _ if self.is_leased() => Some(Task::Lease),
            Some(word) if in_call && word.awaits_a_server() => Some(Task::ServerCall),
            _ if in_call => Some(Task::Call),
            _ if compacts => Some(Task::Compaction),
            _ => (delegates && self.shows() != Shows::Busy).then_some(Task::Subagent),
        }
    }

    /// A turn is open, and the person who has the pane has hidden it from us.
    pub fn works_out_of_sight(&self) -> bool {
        let is_hidden = self.is_unrecognised() || self.evidence.screen.as_ref().is_some_and(|screen| screen.scrolled);
        is_hidden && self.is_busy() && self.responds() && self.silence() < self.agent.max_busy
    }

    pub fn is_busy(&self) -> bool {
        let by_word = self.shows() == Shows::Unknown && matches!(self.doing(), Some(Doing::Busy | Doing::Tool));
        let is_retrying = self.evidence.screen.as_ref().is_some_and(|screen| screen.is_retrying);
        self.long_task().is_some() || self.shows() == Shows::Busy || by_word || is_retrying
    }

    /// It has just said that it rests, and its screen has yet to follow.
    pub fn is_coming_to_rest(&self) -> bool {
        let rested_at = self.evidence.activity.as_ref().filter(|word| word.state == Doing::Idle).map(|word| word.at);
        self.shows() == Shows::Busy && self.within(rested_at, self.agent.stale_after)
    }

    pub fn is_attended(&self) -> bool {
        self.evidence.pane_in_use || self.evidence.screen.as_ref().is_some_and(Reading::has_draft)
    }

    /// It is seen to run and the last hook said that it rests, but its screen says nothing.
    pub fn rests_out_of_sight(&self) -> bool {
        let has_terminal = self.evidence.presence == Presence::Running && !self.evidence.headless;
        self.agent.idle_ok && has_terminal && self.shows() == Shows::Unknown && self.doing() == Some(Doing::Idle)
    }

    pub fn is_unrecognised(&self) -> bool {
        self.agent.profile.is_some() && self.evidence.screen.is_some() && self.shows() == Shows::Unknown
    }

    pub fn takes_a_line_now(&self) -> bool {
        match self.agent.nudge_command {
            Some(_) => !self.is_busy(),
            None => !self.evidence.pane_in_use && self.evidence.screen.as_ref().is_some_and(Reading::takes_a_line),
        }
    }

    /// A restart now would cut nothing short, as far as can be told.
    pub fn is_at_rest(&self) -> bool {
        let Self { agent, health, .. } = *self;
        let is_out_of_sight = agent.has_readable_screen() && self.shows() == Shows::Unknown && !self.evidence.headless;
        let is_in_use = self.is_attended() || self.has_a_person_at_the_keyboard() || self.shows_a_dialog();
        let works = self.is_busy() || super::standing::works_in_the_background(self);
        !(works || is_in_use || is_out_of_sight || self.within(health.lines.prompted_at, SHORTEST_TURN))
    }

    pub fn has_new_work(&self) -> bool {
        matches!(&self.evidence.inbox, Inbox::Work(digest) if Some(digest) != self.health.lines.announced_work.as_ref())
    }

    /// Work that the agent left in its inbox after a turn about it is its own affair.
    pub fn has_work(&self) -> bool {
        let has_had_a_turn = self.clock.follows(self.last_beat(), self.health.lines.nudged_at);
        match self.evidence.inbox {
            Inbox::NotRead => self.health.lines.work_since.is_some(),
            Inbox::Empty => false,
            Inbox::Work(_) => self.has_new_work() || !has_had_a_turn,
        }
    }

    /// Since when something has waited to be typed: work in its inbox, a line, or a prompt after an outage.
    pub fn waiting_since(&self) -> Option<Moment> {
        let work = self.health.lines.work_since.filter(|_| self.has_work());
        let is_owed = self.health.is_out() && self.health.lines.owed.is_some();
        let could_be_typed = [self.health.out_since, self.evidence.started, self.evidence.orders.resumed];
        let prompt = self.clock.latest(could_be_typed).filter(|_| is_owed);
        [work, prompt, self.evidence.line_due_since].into_iter().flatten().max_by_key(|&since| self.clock.since(since))
    }

    pub fn longest_wait(&self) -> Duration {
        self.waiting_since().map(|since| self.clock.since(since)).unwrap_or_default()
    }

    pub fn is_set_aside(&self) -> bool {
        self.evidence.orders.sets_aside()
    }
}
