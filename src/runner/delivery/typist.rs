//! The loop that takes a line through the machine: each stage is stored, and then its key is pressed.
//!
//! It touches nothing itself, so the same loop runs against tmux and against a simulated agent.

use std::time::Duration;

use anyhow::{Result, bail};

use super::machine::{self, DID_NOT_APPEAR, Next, Prompt, Seen, Times};
use super::{Manner, Parcel, Told};
use crate::state::deliveries::{Deliveries, Delivery, Ending, Stage};
use crate::system::clock::{Moment, span};

/// Beyond the agent's own time to take the line. Only a screen that never holds still takes that long.
const LONGEST_TYPING: Duration = Duration::from_secs(30);
pub const AT_THE_KEYBOARD: &str = "a person is at work in its pane";
const FROZEN: &str = "it has not yet read the last line that it was given";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keys {
    Interrupt,
    Paste,
    Enter,
    Erase,
}

pub trait Terminal {
    fn now(&self) -> Moment;
    /// Between two looks.
    fn pause(&mut self);
    /// A delivery's first stage, with the run and the conversation that it is for; or why none may begin now.
    fn open(&mut self, manner: Manner) -> Result<Result<Delivery, &'static str>>;
    /// It may add to the delivery what it learns: where the transcript is, and how the prompt shows the text.
    fn look(&mut self, delivery: &mut Delivery) -> Result<Seen>;
    fn is_frozen(&mut self) -> bool;
    /// False if nothing was pressed, because a person is typing there at this moment.
    fn press(&mut self, keys: Keys, delivery: &Delivery) -> Result<bool>;
    fn store(&mut self, deliveries: &Deliveries) -> Result<()>;
}

pub struct Typist<'a, T> {
    pub terminal: T,
    pub record: &'a mut Deliveries,
    pub patience: Duration,
}

impl<T: Terminal> Typist<'_, T> {
    /// What an earlier sender left open is finished first.
    pub fn give(&mut self, parcel: &Parcel) -> Result<Told> {
        let is_the_same = |open: &Delivery| open.ids.iter().all(|id| parcel.ids.contains(id));
        let mut own = None;
        for index in 0..self.record.deliveries.len() {
            match &self.record.deliveries[index] {
                delivery if !delivery.is_open() => {}
                // The next interrupt may yet be needed, and looks after what this one has put back.
                delivery if is_the_same(delivery) && delivery.stage != Stage::Interrupting => own = Some(index),
                _ if self.advance(index, false)? == Some(FROZEN) => return Ok(Told::NotNow(FROZEN.to_owned())),
                _ => {}
            }
        }
        if let Some(index) = own {
            return self.advance(index, true).map(|left| self.told(index, left));
        }
        if let Some(told) = parcel.outcome_in(self.record) {
            return Ok(told);
        }
        let index = match self.terminal.open(parcel.manner)? {
            Ok(opening) => self.begin(parcel, opening)?,
            Err(why) => return Ok(Told::NotNow(why.to_owned())),
        };
        match self.advance(index, true)? {
            Some(FROZEN) if self.record.deliveries[index].stage == Stage::Pasting => bail!(DID_NOT_APPEAR),
            left => Ok(self.told(index, left)),
        }
    }

    fn begin(&mut self, parcel: &Parcel, opening: Delivery) -> Result<usize> {
        let keys = if opening.stage == Stage::Interrupting { Keys::Interrupt } else { Keys::Paste };
        let may_join_a_turn = keys == Keys::Interrupt || parcel.manner == Manner::Command;
        self.record.deliveries.retain(|earlier| earlier.stage != Stage::Interrupting);
        let (cancels, now) = (parcel.manner == Manner::Cancelling, self.terminal.now());
        let index = self.record.begin(Delivery { may_join_a_turn, cancels, ..parcel.delivery(opening, now) });
        let stage = self.record.deliveries[index].stage.clone();
        self.move_on(index, stage, keys).map(|_| index)
    }

    fn told(&self, index: usize, left: Option<&str>) -> Told {
        let (delivery, why) = (&self.record.deliveries[index], left.unwrap_or_default().to_owned());
        match delivery.stage {
            Stage::Ended(_) => Told::of(delivery),
            Stage::Entered { .. } => Told::Pending(why),
            Stage::Interrupting | Stage::Pasting | Stage::Erasing { .. } => Told::NotNow(why),
        }
    }

    /// As far as it can go now. Gives the reason if it has not ended.
    fn advance(&mut self, index: usize, is_wanted: bool) -> Result<Option<&'static str>> {
        let began = self.terminal.now();
        let mut shown: Option<((Prompt, bool), Moment)> = None;
        while self.record.deliveries[index].is_open() {
            let mut delivery = self.record.deliveries[index].clone();
            let seen = self.terminal.look(&mut delivery)?;
            let (now, shows) = (self.terminal.now(), (seen.prompt, seen.is_busy));
            shown.take_if(|(before, _)| *before != shows);
            let steady = between(shown.get_or_insert((shows, now)).1, now);
            let times = Times { since_key: between(delivery.key_at, now), steady, patience: self.patience };
            let next = match machine::next(&delivery, is_wanted, &seen, &times) {
                Next::UnlessFrozen(_) if self.terminal.is_frozen() => Next::Leave(FROZEN),
                // It may have thawed just now, and read its keys.
                Next::UnlessFrozen(_) if self.terminal.look(&mut delivery)?.prompt != seen.prompt => Next::Wait,
                Next::UnlessFrozen(next) => *next,
                next => next,
            };
            if delivery != self.record.deliveries[index] {
                self.record.deliveries[index] = delivery;
                self.terminal.store(self.record)?;
            }
            let has_pressed = match next {
                Next::Wait if between(began, now) < self.patience + LONGEST_TYPING => {
                    self.terminal.pause();
                    continue;
                }
                Next::Wait | Next::UnlessFrozen(_) => return Ok(Some("its screen does not hold still")),
                Next::Leave(why) => return Ok(Some(why)),
                Next::Paste => self.move_on(index, Stage::Pasting, Keys::Paste)?,
                Next::Enter => self.enter(index, now)?,
                Next::Erase(ending) => self.erase(index, ending)?,
                Next::End(ending) => {
                    self.record.end(index, ending, now);
                    return self.terminal.store(self.record).map(|()| None);
                }
            };
            if !has_pressed && self.record.deliveries[index].is_open() {
                return Ok(Some(AT_THE_KEYBOARD));
            }
        }
        Ok(None)
    }

    fn enter(&mut self, index: usize, now: Moment) -> Result<bool> {
        let delivery = &mut self.record.deliveries[index];
        if delivery.stage == Stage::Interrupting {
            (delivery.text, delivery.is_put_back) = (delivery.interrupted.first().cloned().unwrap_or_default(), true);
        }
        let (at, presses) = if let Stage::Entered { at, presses } = delivery.stage { (at, presses) } else { (now, 0) };
        self.move_on(index, Stage::Entered { at, presses: presses + 1 }, Keys::Enter)
    }

    fn erase(&mut self, index: usize, ending: Ending) -> Result<bool> {
        let delivery = &mut self.record.deliveries[index];
        if delivery.stage == Stage::Interrupting {
            delivery.text = delivery.interrupted.first().cloned().unwrap_or_default();
        }
        let presses = if let Stage::Erasing { presses, .. } = delivery.stage { presses } else { 0 };
        self.move_on(index, Stage::Erasing { ending, presses: presses + 1 }, Keys::Erase)
    }

    /// Whether the keys were pressed. If not, the delivery is as it was; or is over, if none of its text is in the prompt.
    fn move_on(&mut self, index: usize, stage: Stage, keys: Keys) -> Result<bool> {
        let (now, delivery) = (self.terminal.now(), &mut self.record.deliveries[index]);
        let before = (std::mem::replace(&mut delivery.stage, stage), std::mem::replace(&mut delivery.key_at, now));
        self.terminal.store(self.record)?;
        if self.terminal.press(keys, &self.record.deliveries[index])? {
            return Ok(true);
        }
        let delivery = &mut self.record.deliveries[index];
        if keys == Keys::Paste || before.0 == Stage::Interrupting {
            self.record.end(index, Ending::Withdrawn(AT_THE_KEYBOARD.to_owned()), now);
        } else {
            (delivery.stage, delivery.key_at) = before;
        }
        self.terminal.store(self.record).map(|()| false)
    }
}

/// By time awake, which no step of the clock changes.
fn between(earlier: Moment, later: Moment) -> Duration {
    if earlier.boot == later.boot { span(later.awake - earlier.awake) } else { Duration::MAX }
}
