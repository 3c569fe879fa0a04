//! What a seed draws: the habits of one set-up, and all that happens to it in a night.

use super::limits::Decay;
use super::time::{HOUR, MINUTE, Time};
use crate::state::activity::Block;
use crate::state::control::Haste;

/// SplitMix64, so that a seed means the same night with any release of any crate.
pub struct Dice(u64);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) % bound
    }

    pub fn one_in(&mut self, odds: u64) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// In whole seconds. Each doubling is as likely as the next, so brief and lasting ones both come often.
    pub fn length(&mut self, shortest: f64, longest: f64) -> f64 {
        (shortest * (longest / shortest).powf(self.below(1000) as f64 / 1000.0)).round()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Habits {
    pub has_hooks: bool,
    pub has_followers: bool,
    /// As in Claude Code's unattended mode.
    pub retries_for_ever: bool,
    pub shows_its_reset: bool,
    pub heeds_its_mode_flag: bool,
    pub heeds_slash_plan: bool,
    pub secs_to_load: f64,
    /// One in so many of our effects fails, and one in so many of our runs is killed.
    pub odds_of_bad_luck: u64,
}

impl Habits {
    pub fn draw(dice: &mut Dice) -> Self {
        Self {
            has_hooks: !dice.one_in(5),
            has_followers: !dice.one_in(3),
            retries_for_ever: dice.one_in(3),
            shows_its_reset: !dice.one_in(3),
            heeds_its_mode_flag: !dice.one_in(4),
            heeds_slash_plan: !dice.one_in(3),
            secs_to_load: dice.length(2.0, 90.0),
            odds_of_bad_luck: dice.pick(&[8, 40, u64::MAX]),
        }
    }
}

/// A fault that lasts for a time, whatever is done to the agent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spell {
    ModelHangs,
    ModelRefuses(Block),
    /// With the seconds that one round takes.
    ModelLoops(f64),
    CrashesOnStart,
    FolderIsGone,
    TmuxFails,
    TriageTimerStops,
    ChannelIsDown(usize),
    /// As with a 403: what is sent is lost.
    ChannelRefuses(usize),
    /// Its requests are dear.
    Burns,
    /// Its end is the plan's reset.
    PlanIsUsed,
    ChatIsDown,
    HelperNeverComes,
}

/// A fault that strikes the agent's next request, once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    LostRequest,
    BlankReply,
    Loop(f64),
    Dialog,
    FullContext,
    WaitsForAnEditor,
    MuteServer,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    Reply,
    Build,
    Sleep,
    ManyFiles,
    Polling,
}

#[derive(Clone, Debug)]
pub enum Deed {
    /// Each piece with its seconds.
    GivesATask(Vec<(Work, f64)>),
    CancelsTheTask,
    LeavesADraft(f64),
    Pauses(f64),
    Mutes(f64),
    Restarts(Haste),
    LooksIn,
}

#[derive(Clone, Debug)]
pub enum Happening {
    Spell(Spell, f64),
    Mishap(Mishap),
    Decay(Decay),
    Crash,
    Freeze(f64),
    Sleep(f64),
    Reboot,
    Message,
    Owner(Deed),
}

/// The spells that last, each with its end on the wall clock.
#[derive(Default)]
pub struct Spells(Vec<(Spell, f64)>);

impl Spells {
    pub fn begin(&mut self, spell: Spell, until: f64) {
        self.0.push((spell, until));
    }

    pub fn end(&mut self, is_mended: impl Fn(Spell) -> bool) {
        self.0.retain(|(spell, _)| !is_mended(*spell));
    }

    pub fn expire(&mut self, time: &mut Time) {
        let wall = time.wall();
        self.0
            .extract_if(.., |(_, until)| *until <= wall)
            .for_each(|(spell, _)| time.note(format!("* {spell:?} heals")));
    }

    pub fn has(&self, wanted: Spell) -> bool {
        self.0.iter().any(|(spell, _)| *spell == wanted)
    }

    pub fn end_of(&self, wanted: Spell) -> Option<f64> {
        self.0.iter().find(|(spell, _)| *spell == wanted).map(|(_, until)| *until)
    }

    pub fn of_the_model(&self) -> Option<(Spell, f64)> {
        let is_the_models = |spell| matches!(spell, Spell::ModelHangs | Spell::ModelRefuses(_) | Spell::ModelLoops(_));
        self.0.iter().copied().rfind(|(spell, _)| is_the_models(*spell))
    }
}

/// In the order of time. Faults come in clusters, since it is their overlap that single tests miss.
pub fn draw(dice: &mut Dice, habits: Habits, dawn: f64) -> Vec<(f64, Happening)> {
    let (mut plot, mut at) = (Vec::new(), 3.0 * MINUTE);
    while at < dawn - HOUR {
        if !dice.one_in(5) {
            plot.push((at, Happening::Owner(task(dice))));
        }
        for _ in 0..=dice.below(4) {
            at += dice.length(5.0, 40.0 * MINUTE);
            plot.push((at, if dice.one_in(3) { bystander(dice) } else { fault(dice, habits) }));
        }
        at += dice.length(MINUTE, 3.0 * HOUR);
    }
    plot.retain(|(at, _)| *at < dawn);
    plot
}

fn task(dice: &mut Dice) -> Deed {
    let pieces = (0..=dice.below(4)).map(|_| {
        let work = dice.pick(&[Work::Reply, Work::Build, Work::Sleep, Work::ManyFiles, Work::Polling]);
        (work, dice.length(10.0, HOUR))
    });
    Deed::GivesATask(pieces.collect())
}

fn fault(dice: &mut Dice, habits: Habits) -> Happening {
    let (length, round) = (dice.length(20.0, 5.0 * HOUR), dice.length(5.0, 150.0));
    let refusal = dice.pick(&[Block::ApiDown, Block::Limit, Block::LoggedOut, Block::NoCredit]);
    // Only the agent's own word tells of the last ones.
    match dice.below(if habits.has_hooks { 20 } else { 15 }) {
        0 | 1 => Happening::Spell(Spell::ModelHangs, length),
        2..=4 => Happening::Spell(Spell::ModelRefuses(refusal), length),
        5 => Happening::Spell(Spell::CrashesOnStart, length),
        6 => Happening::Spell(dice.pick(&[Spell::FolderIsGone, Spell::TmuxFails]), length),
        7 | 8 => Happening::Crash,
        9 => Happening::Freeze(length),
        10 => Happening::Mishap(Mishap::LostRequest),
        11 | 12 => Happening::Mishap(Mishap::Dialog),
        13 => Happening::Mishap(Mishap::FullContext),
        14 => Happening::Mishap(Mishap::WaitsForAnEditor),
        15 => Happening::Mishap(Mishap::MuteServer),
        16 => Happening::Mishap(Mishap::BlankReply),
        17 => Happening::Mishap(Mishap::Loop(round)),
        18 => Happening::Spell(Spell::ModelRefuses(Block::Unknown), length),
        _ => Happening::Spell(Spell::ModelLoops(round), length),
    }
}

/// What is no fault of the agent's.
fn bystander(dice: &mut Dice) -> Happening {
    let (length, channel) = (dice.length(MINUTE, 3.0 * HOUR), dice.below(2) as usize);
    match dice.below(18) {
        0..=3 => Happening::Message,
        4 | 5 => Happening::Sleep(length),
        6 => Happening::Reboot,
        7 | 8 => Happening::Spell(Spell::ChannelIsDown(channel), length),
        9 | 10 => Happening::Spell(Spell::ChannelRefuses(channel), length),
        11 => Happening::Spell(Spell::TriageTimerStops, length),
        12 => Happening::Owner(Deed::CancelsTheTask),
        13 => Happening::Owner(Deed::LeavesADraft(length)),
        14 => Happening::Owner(Deed::Pauses(length)),
        15 => Happening::Owner(Deed::Mutes(length)),
        16 => Happening::Owner(Deed::Restarts(dice.pick(&[Haste::AtRest, Haste::Now, Haste::Force]))),
        _ => Happening::Owner(Deed::LooksIn),
    }
}
