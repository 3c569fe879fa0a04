//! The owner, who comes and goes, and acts on a loud alert sooner or later.

use super::Night;
use super::limits::Limits;
use super::model::State;
use super::plot::{Deed, Dice, Spell};
use super::post::Letter;
use super::time::{HOUR, MINUTE, Time};
use crate::state::activity::Block;
use crate::state::control::{self, Haste, Request};
use crate::state::message::Kind;
use crate::system::clock::{Moment, span};

#[derive(Default)]
pub struct Owner {
    pub key_at: Option<Moment>,
    /// When they last acted on the agent, and so knew how it stood.
    pub acted_at: f64,
    pub has_paused: bool,
    pub has_muted: bool,
    /// A restart that they have asked for is still to come.
    pub awaits_a_restart: bool,
    comes_at: Option<f64>,
    must_resume: bool,
    erases_the_draft_at: f64,
    resumes_at: f64,
    is_away: bool,
}

impl Owner {
    pub fn hear(&mut self, letter: &Letter, time: &Time, dice: &mut Dice) {
        self.must_resume |= letter.kind == Kind::GaveUp;
        if letter.is_loud && !self.is_away {
            self.comes_at.get_or_insert(time.awake + dice.length(MINUTE, 6.0 * HOUR));
        }
    }
}

impl Night<'_> {
    pub fn let_the_owner_act(&mut self) {
        let awake = self.time.awake;
        if self.owner.comes_at.take_if(|at| *at <= awake).is_some() {
            self.time.note("* the owner comes".to_owned());
            self.mend();
        }
        if self.owner.has_paused && self.owner.resumes_at <= awake {
            self.resume();
        }
        if self.model.has_a_draft && self.model.takes_keys() && self.owner.erases_the_draft_at <= awake {
            self.time.note("* the owner erases the draft".to_owned());
            self.press_a_key();
        }
        self.owner.has_muted = self.watchers.orders.muted.is_some_and(|mute| mute.lasts(self.time.wall()));
    }

    pub fn send_the_owner_away(&mut self) {
        (self.owner.is_away, self.owner.comes_at, self.watchers.orders.muted) = (true, None, None);
        (self.owner.resumes_at, self.owner.erases_the_draft_at) = (0.0, 0.0);
    }

    pub fn do_as_the_owner(&mut self, deed: Deed) {
        let (awake, now) = (self.time.awake, self.time.stamp());
        match deed {
            Deed::GivesATask(pieces) if self.model.is_at_its_prompt() => {
                self.press_a_key();
                self.model.task = pieces.into();
                self.model.has.choose(&mut self.dice, self.habits.has_hooks);
                self.model.is_setting_up = self.habits.has_hooks && self.dice.one_in(3);
                self.judge.see_how_it_is_left(&self.model);
                self.model.prompt(&mut self.time);
            }
            Deed::CancelsTheTask if self.model.takes_keys() && !self.model.is_at_its_prompt() => {
                self.press_a_key();
                self.model.interrupt();
                self.model.task.clear();
                self.judge.truth.end_the_trouble(&self.time);
            }
            Deed::LeavesADraft(length) if self.model.takes_keys() && self.model.state != State::Asks => {
                self.press_a_key();
                if self.model.state == (State::Rests { was_interrupted: true }) {
                    self.time.note("  and so leaves its task interrupted".to_owned());
                    self.model.task.clear();
                }
                (self.model.has_a_draft, self.owner.erases_the_draft_at) = (true, awake + length);
            }
            Deed::Pauses(length) => self.pause(length),
            Deed::Mutes(length) => self.watchers.orders.muted = Some(control::Spell::starting(now, Some(span(length)))),
            Deed::Restarts(haste) if !self.owner.has_paused => self.restart(haste),
            Deed::LooksIn => self.mend(),
            _ => self.time.note("  which cannot be done now".to_owned()),
        }
    }

    pub fn pause(&mut self, length: f64) {
        self.watchers.orders.paused = Some(control::Spell::starting(self.time.stamp(), None));
        (self.owner.has_paused, self.owner.resumes_at) = (true, self.time.awake + length);
    }

    /// Whoever has paused the watch looks after the agent meanwhile.
    fn resume(&mut self) {
        self.time.note("* the owner resumes".to_owned());
        self.limits.iter_mut().filter(|_| self.watchers.holds_it_at_a_ceiling()).for_each(Limits::waive);
        let (orders, now) = (&mut self.watchers.orders, self.time.stamp());
        orders.ended_pause = orders.paused.take().map(|pause| control::Spell { until: Some(now.wall), ..pause });
        orders.resumed = Some(now);
        self.model.has.plans |= self.judge.left.plans;
        if self.owner.has_paused && self.model.is_at_its_prompt() && !self.model.task.is_empty() {
            self.press_a_key();
            self.model.prompt(&mut self.time);
        }
        (self.owner.has_paused, self.owner.must_resume, self.owner.acted_at) = (false, false, self.time.awake);
    }

    fn restart(&mut self, haste: Haste) {
        self.watchers.orders.restart = Some(Request { haste, ..Request::plain(self.time.stamp()) });
        (self.owner.awaits_a_restart, self.owner.acted_at) = (true, self.time.awake);
    }

    fn press_a_key(&mut self) {
        (self.owner.key_at, self.owner.acted_at, self.model.has_a_draft) =
            (Some(self.time.stamp()), self.time.awake, false);
        // They put its mode right, and see the rest.
        self.model.has.plans |= self.judge.left.plans;
        self.judge.left.has_a_loop &= !self.model.has.has_a_loop;
        self.judge.left.conversation.clone_from(&self.model.has.conversation);
    }

    /// All that a person can do.
    fn mend(&mut self) {
        use Block::{LoggedOut, NoCredit};
        self.spells.end(|spell| matches!(spell, Spell::ModelRefuses(LoggedOut | NoCredit) | Spell::FolderIsGone));
        if self.owner.must_resume {
            self.resume();
        }
        match self.model.state {
            _ if self.model.frozen_until.is_some() && !self.owner.has_paused => self.restart(Haste::Force),
            _ if !self.model.takes_keys() => {}
            State::Asks | State::WaitsForAnEditor | State::WaitsForAServer => {
                self.press_a_key();
                self.model.unblock(&mut self.time);
            }
            State::Works | State::Retries { .. } => self.press_a_key(),
            _ if self.model.is_done() => self.press_a_key(),
            _ => {
                self.press_a_key();
                self.model.interrupt();
                self.model.prompt(&mut self.time);
            }
        }
    }
}
