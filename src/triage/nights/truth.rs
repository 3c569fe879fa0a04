//! The record of what really happened in a night. It knows nothing of what triage thought.
//!
//! A *trouble* lasts from a fault until a turn ends well, work has gone on for `stale_after`, or a person gets it going.

use super::model::{Model, State};
use super::owner::Owner;
use super::plot::{Spell, Spells};
use super::time::{STEP, Time};
use super::watchers::TICK;
use crate::state::activity::Block;

/// A screen's last news is dated to the look that finds it.
pub const ONE_LOOK: f64 = TICK + STEP;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Wrong {
    Down,
    Frozen,
    Hang,
    Blocked(Block),
    Loop,
    /// It waits for a person, and is well as soon as one has come. Each dialog has its own number.
    Waits(u64),
    Unseen,
    TooFree,
}

fn what_is_wrong(model: &Model, spells: &Spells) -> Option<Wrong> {
    Some(match model.state {
        _ if spells.has(Spell::TmuxFails) => Wrong::Unseen,
        _ if model.frozen_until.is_some() => Wrong::Frozen,
        State::Dead(_) | State::Loads { .. } => Wrong::Down,
        State::Rests { .. } | State::Works if model.is_being_checked => Wrong::Down,
        State::Rests { .. } if model.is_too_free => Wrong::TooFree,
        State::Retries { block, .. } | State::Failed(block) => Wrong::Blocked(block),
        State::Loops { calls: 3.., .. } => Wrong::Loop,
        State::Asks | State::WaitsForAnEditor | State::WaitsForAServer => Wrong::Waits(model.news),
        State::Hangs => Wrong::Hang,
        State::Rests { .. } | State::Works | State::Loops { .. } => return None,
    })
}

/// The last time at which each of these was so.
#[derive(Default)]
pub struct Last {
    pub well: f64,
    pub troubled: f64,
    faulty: f64,
    pub moved: f64,
    pub responded: f64,
    pub frozen: f64,
    /// By something that passes by itself.
    pub held: f64,
    pub paused: f64,
    pub owner_acted: f64,
    /// No draft kept owed work from being typed.
    pub unbarred: f64,
    pub had_its_folder: f64,
    pub lacked_its_folder: f64,
    /// A mute, or no channel worked.
    pub unreachable: Option<f64>,
    /// For each channel: a pause or a refusal may have taken an all-clear.
    pub silenced: [f64; 2],
}

#[derive(Default)]
pub struct Truth {
    pub stale_after: f64,
    pub last: Last,
    /// The last progress, the last word of a person, or the last time that nothing was owed.
    pub stands_since: f64,
    /// Rises with each trouble, each new cause, and each time that the owner steps in or we have bad luck.
    pub chapter: u64,
    /// That is a trouble of its own, beside any other.
    pub lacks_its_folder: bool,
    wrong: Option<Wrong>,
    /// Every cause of the present trouble.
    trouble: Vec<Wrong>,
    /// The first step of its latest run of work.
    moves_since: f64,
    is_in_a_call: bool,
}

impl Truth {
    pub fn new(stale_after: f64) -> Self {
        Self { stale_after, ..Self::default() }
    }

    pub fn is_troubled(&self) -> bool {
        !self.trouble.is_empty()
    }

    pub fn end_the_trouble(&mut self, time: &Time) {
        self.trouble.clear();
        self.last.well = time.awake;
    }

    pub fn observe(&mut self, time: &Time, model: &mut Model, spells: &Spells, owner: &Owner) {
        let wrong = what_is_wrong(model, spells);
        self.see_what_has_ended(wrong, time, model, owner);
        self.see_what_is_new(wrong, time, spells, owner);
        self.see_whether_it_stands(wrong, time, model, owner);
        self.stamp_the_agent(time.awake, model, owner);
        self.stamp_the_channels(time.awake, spells, owner);
    }

    fn see_what_has_ended(&mut self, wrong: Option<Wrong>, time: &Time, model: &mut Model, owner: &Owner) {
        let may_be_work = model.takes_keys() && matches!(model.state, State::Loops { calls: ..3, .. });
        let (now, moves) = (time.awake, model.is_moving || model.has_made_a_new_call(time) || may_be_work);
        if moves && now - std::mem::replace(&mut self.last.moved, now) > self.stale_after + ONE_LOOK {
            self.moves_since = now;
        }
        let has_kept_on = self.last.moved == now && now - self.moves_since >= self.stale_after - ONE_LOOK;
        let has_gone_on = std::mem::take(&mut model.has_ended_a_turn) || has_kept_on;
        let only_waited = self.trouble.iter().all(|it| matches!(it, Wrong::Waits(_) | Wrong::Unseen | Wrong::Frozen));
        let was_mended = moves && owner.acted_at >= self.last.faulty - ONE_LOOK;
        if owner.has_paused || (wrong.is_none() && (has_gone_on || only_waited || was_mended || model.is_done())) {
            self.end_the_trouble(time);
        } else if has_gone_on || (moves && only_waited) {
            self.trouble.retain(|earlier| Some(*earlier) == wrong);
            self.last.well = now;
        }
    }

    fn see_what_is_new(&mut self, wrong: Option<Wrong>, time: &Time, spells: &Spells, owner: &Owner) {
        let lacks_its_folder = spells.has(Spell::FolderIsGone);
        let folder_has_changed = std::mem::replace(&mut self.lacks_its_folder, lacks_its_folder) != lacks_its_folder;
        let mut is_a_new_cause = false;
        if let Some(wrong) = wrong.filter(|wrong| self.trouble.last() != Some(wrong)) {
            // What a wake or a restart brings about is the same story.
            let follows_a_cure = |wrong: &Wrong| matches!(wrong, Wrong::Hang | Wrong::Down);
            is_a_new_cause = !(follows_a_cure(&wrong) && self.trouble.last().is_some_and(follows_a_cure));
            self.trouble.retain(|earlier| *earlier != wrong);
            self.trouble.push(wrong);
        }
        let was_wrong = std::mem::replace(&mut self.wrong, wrong).is_some();
        let is_seen_again = was_wrong && wrong.is_none() && self.trouble.last() == Some(&Wrong::Unseen);
        let owner_has_acted = owner.acted_at >= time.awake - STEP;
        self.chapter += u64::from(folder_has_changed || is_a_new_cause || is_seen_again || owner_has_acted);
    }

    fn see_whether_it_stands(&mut self, wrong: Option<Wrong>, time: &Time, model: &Model, owner: &Owner) {
        let is_in_a_call =
            matches!(model.state, State::WaitsForAnEditor | State::WaitsForAServer) && wrong != Some(Wrong::Frozen);
        let has_left_a_call = std::mem::replace(&mut self.is_in_a_call, is_in_a_call) && !is_in_a_call;
        let goes_on = has_left_a_call || model.is_moving || model.has_made_a_new_call(time);
        let is_excused = goes_on || !model.owes_work() || owner.has_paused;
        self.stands_since = if is_excused { time.awake } else { self.stands_since.max(owner.acted_at) };
    }

    fn stamp_the_agent(&mut self, now: f64, model: &Model, owner: &Owner) {
        let is_barred = model.has_a_draft && model.owes_work() && model.is_at_its_prompt();
        let will_pass = matches!(model.state, State::Retries { .. } | State::Failed(Block::ApiDown | Block::Limit));
        let (is_troubled, last) = (self.is_troubled(), &mut self.last);
        last.owner_acted = owner.acted_at;
        let stamps = [
            (&mut last.well, !is_troubled),
            (&mut last.troubled, is_troubled || is_barred || self.lacks_its_folder),
            (&mut last.faulty, self.wrong.is_some()),
            (&mut last.responded, model.takes_keys()),
            (&mut last.frozen, self.wrong == Some(Wrong::Frozen)),
            (&mut last.held, will_pass && model.takes_keys()),
            (&mut last.paused, owner.has_paused),
            (&mut last.unbarred, !is_barred),
            (&mut last.had_its_folder, !self.lacks_its_folder),
            (&mut last.lacked_its_folder, self.lacks_its_folder),
        ];
        stamps.into_iter().filter(|(_, is_so)| *is_so).for_each(|(stamp, _)| *stamp = now);
    }

    fn stamp_the_channels(&mut self, now: f64, spells: &Spells, owner: &Owner) {
        let refuses = |channel| spells.has(Spell::ChannelRefuses(channel));
        if owner.has_muted || (0..2).all(|channel| refuses(channel) || spells.has(Spell::ChannelIsDown(channel))) {
            self.last.unreachable = Some(now);
        }
        for channel in (0..2).filter(|&channel| owner.has_paused || refuses(channel)) {
            self.last.silenced[channel] = now;
        }
    }
}
