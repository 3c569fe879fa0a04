//! The nights of an agent with ceilings and a chat: what it really spends, holds and hears, and the rule for that.

use super::model::{Model, State};
use super::plot::{Dice, Happening, Spell, Spells};
use super::time::{HOUR, MINUTE, STEP, Time};
use crate::state::health::Backlog;
use crate::state::usage::{PlanShare, Spending, Tokens};
use crate::system::clock::span;
use crate::triage::deafness::{Check, Checks};
use crate::usage::{FEW_REPLIES, Usage};

pub const KEYS: &str = "max_tokens = '300k/hour'\nmax_plan = '80%'\nmax_memory = '4GB'";
const MAX_TOKENS: u64 = 300_000;
const MAX_MEMORY: f64 = (4u64 << 30) as f64;
const FRESH_MEMORY: f64 = MAX_MEMORY / 10.0;
/// In a step of work: as a rule, and under `Spell::Burns`.
const TOKENS: [u64; 2] = [100, 4000];

/// A fault that lasts until the agent is started anew.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decay {
    /// With the seconds in which it grows by the whole ceiling.
    Leaks(f64),
    HelperDies,
    UrlFails,
    PollingSticks,
}

/// Beside the night's other faults, and with dice of their own.
pub fn draw(seed: u64, dawn: f64) -> Vec<(f64, Happening)> {
    let mut dice = Dice::new(!seed);
    let mut draw_one = |_| {
        let (at, length) = (dice.below((dawn - HOUR) as u64) as f64, dice.length(MINUTE, 3.0 * HOUR));
        let happening = match dice.below(9) {
            0 | 1 => Happening::Spell(Spell::Burns, 3.0 * length),
            2 => Happening::Spell(Spell::PlanIsUsed, length),
            3 => Happening::Spell(Spell::ChatIsDown, length),
            4 => Happening::Spell(Spell::HelperNeverComes, length),
            5 | 6 => Happening::Decay(Decay::Leaks(length + 10.0 * MINUTE)),
            _ => Happening::Decay(dice.pick(&[Decay::HelperDies, Decay::UrlFails, Decay::PollingSticks])),
        };
        (at, happening)
    };
    (0..6).map(&mut draw_one).collect()
}

#[derive(Default)]
pub struct Limits {
    spending: Spending,
    /// Each cost with its wall time, since the owner last let it go on. It is kept apart from `spending`, to check that.
    allowance: std::collections::VecDeque<(f64, u64)>,
    last_replies: Vec<f64>,
    plan: Option<PlanShare>,
    waived_plan: Option<PlanShare>,
    pub decays: Vec<Decay>,
    memory: f64,
    /// When each began to be so, on the clock of time awake.
    pub spent_since: Option<f64>,
    pub swollen_since: Option<f64>,
    pub deaf_since: Option<f64>,
    pub is_offline: bool,
    /// The last time that a hold was in order, or might not yet have been lifted.
    pub may_be_held_at: Option<f64>,
}

impl Limits {
    pub fn restart(&mut self, spells: &Spells) {
        (self.memory, self.swollen_since, self.deaf_since) = (FRESH_MEMORY, None, None);
        self.decays = Vec::from_iter(spells.has(Spell::HelperNeverComes).then_some(Decay::HelperDies));
    }

    /// `watchchain resume`, for an agent that is held at a ceiling.
    pub fn waive(&mut self) {
        (self.waived_plan, self.spent_since) = (self.plan, None);
        self.allowance.clear();
    }

    /// Gives whether anything has begun or ended.
    pub fn advance(&mut self, time: &Time, model: &Model, spells: &Spells) -> bool {
        let (before, wall) = (self.troubles(), time.wall());
        if model.is_moving && model.call.is_none() {
            let cost = TOKENS[usize::from(spells.has(Spell::Burns))];
            self.spending.add(wall, Tokens { fresh: cost, cached: 0 });
            self.allowance.push_back((wall, cost));
            self.last_replies.insert(0, wall);
            self.last_replies.truncate(FEW_REPLIES);
            self.plan = spells.end_of(Spell::PlanIsUsed).map(|resets| PlanShare { used: 0.9, resets });
        }
        for decay in &self.decays {
            self.memory += if let Decay::Leaks(secs) = decay { MAX_MEMORY * STEP / secs } else { 0.0 };
        }
        // Triage counts by the minute.
        while self.allowance.front().is_some_and(|(at, _)| wall - at > HOUR + MINUTE) {
            self.allowance.pop_front();
        }
        let spent =
            |window: f64| self.allowance.iter().filter(|(at, _)| wall - at < window).map(|it| it.1).sum::<u64>();
        let plan = self.plan.filter(|plan| plan.resets > wall);
        let is_spent = spent(HOUR) >= MAX_TOKENS || (plan.is_some() && plan != self.waived_plan);
        let room = if self.may_be_held_at.is_some_and(|at| time.awake - at <= STEP) { MAX_TOKENS / 5 } else { 0 };
        let may_be_held = plan.is_some() || spent(f64::MAX) + room >= MAX_TOKENS;
        let is_deaf = self.decays.iter().any(|decay| !matches!(decay, Decay::Leaks(_)));
        let is_alive = !matches!(model.state, State::Dead(_));
        for (since, is_so) in [
            (&mut self.spent_since, is_spent),
            (&mut self.swollen_since, is_alive && self.memory > MAX_MEMORY),
            (&mut self.deaf_since, is_alive && is_deaf),
        ] {
            *since = since.or(Some(time.awake)).filter(|_| is_so);
        }
        self.may_be_held_at = may_be_held.then_some(time.awake).or(self.may_be_held_at);
        self.is_offline = spells.has(Spell::ChatIsDown);
        self.troubles() != before
    }

    /// From now, if it spends little.
    pub fn longest_hold(&self, time: &Time) -> f64 {
        self.plan.map_or(0.0, |plan| plan.resets - time.wall()).max(HOUR)
    }

    fn troubles(&self) -> [bool; 4] {
        [self.spent_since.is_some(), self.swollen_since.is_some(), self.deaf_since.is_some(), self.is_offline]
    }

    pub fn is_waiting_it_out(&self, time: &Time) -> bool {
        self.is_offline || self.may_be_held_at == Some(time.awake)
    }

    pub fn is_troubled(&self, time: &Time) -> bool {
        self.troubles().contains(&true) || self.is_waiting_it_out(time)
    }

    /// Whether the owner's keys allow a restart now, of an agent that is otherwise well.
    pub fn allow_a_restart(&self, time: &Time, model: &Model, timeout: f64) -> bool {
        let works = model.is_moving && !model.is_at_its_prompt();
        let cannot_wait = |since| time.awake - since >= timeout || self.memory >= 1.5 * MAX_MEMORY;
        self.swollen_since.is_some_and(|since| !works || cannot_wait(since))
            || (self.deaf_since.is_some() && !self.is_offline && !works)
    }

    pub fn usage(&mut self, time: &Time, is_running: bool) -> Usage {
        if self.spending.slots_in(span(f64::from(u32::MAX)), time.wall()).count() > 150 {
            self.spending.compact(time.wall());
        }
        Usage {
            spending: Some(self.spending.clone()),
            last_replies: self.last_replies.clone(),
            plan: Vec::from_iter(self.plan),
            memory: is_running.then_some(self.memory as u64),
            ..Usage::default()
        }
    }

    /// As `gather` asks.
    pub fn links(&self, model: &Model, is_running: bool, is_a_tick: bool) -> Checks {
        let fault = |decay| (self.decays.contains(&decay) || !model.is_up()).then(|| format!("{decay:?}"));
        let waiting = Backlog { count: fault(Decay::PollingSticks).is_some().into(), oldest: None };
        Checks {
            helpers: if is_running { Check::Found(fault(Decay::HelperDies)) } else { Check::Skipped },
            url: match is_running && is_a_tick {
                true => Check::Found(fault(Decay::UrlFails).or(self.is_offline.then(|| "503".to_owned()))),
                false => Check::Skipped,
            },
            queue: match self.is_offline {
                _ if !is_a_tick => Check::Skipped,
                true => Check::OutOfReach("Telegram is out of reach".to_owned()),
                false => Check::Found(waiting),
            },
            senders: Vec::new(),
        }
    }
}
