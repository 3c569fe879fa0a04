//! Whole nights in a simulated world, at the default thresholds. docs/contributing/testing.md has the rules and the allowances.
//!
//! A seed draws a `plot`. The `model` of an agent and its `owner` play it, and know the truth. The `watchers` are the
//! loop and the tripwire that production runs, on a disk in memory. Their alerts go through the `post`, and the `judge`
//! sees only the `truth` and what people heard.

mod belongings;
mod judge;
mod limits;
mod model;
mod owner;
mod plot;
mod post;
mod screen;
mod time;
mod truth;
mod watchers;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use self::judge::{Fault, Judge};
use self::limits::Limits;
use self::model::Model;
use self::owner::Owner;
use self::plot::{Dice, Habits, Happening, Spell, Spells};
use self::post::Post;
use self::time::{HOUR, STEP, Time};
use self::watchers::Watchers;
use crate::config::Agent;
use crate::config::tests::agent;

/// From then on nothing new goes wrong, all spells are over, and the owner keeps away.
const DAWN: f64 = 8.0 * HOUR;

struct Night<'a> {
    settings: &'a Agent,
    seed: u64,
    /// Only an agent with ceilings has them, and a chat too.
    limits: Option<Limits>,
    habits: Habits,
    dice: Dice,
    time: Time,
    spells: Spells,
    model: Model,
    owner: Owner,
    watchers: Watchers,
    post: Post,
    judge: Judge,
}

impl<'a> Night<'a> {
    fn new(settings: &'a Agent, seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let (habits, mut time) = (Habits::draw(&mut dice), Time::new());
        time.note(format!("{habits:?}"));
        Self {
            model: Model::new(habits),
            watchers: Watchers::new(&mut dice),
            judge: Judge::new(settings),
            spells: Spells::default(),
            owner: Owner::default(),
            post: Post::default(),
            settings,
            seed,
            limits: settings.has_a_ceiling().then(Limits::default),
            habits,
            dice,
            time,
        }
    }

    fn play(&mut self) -> Result<(), Fault> {
        let mut plot = plot::draw(&mut self.dice, self.habits, DAWN);
        plot.extend(self.limits.iter().flat_map(|_| limits::draw(self.seed, DAWN)));
        plot.sort_by(|one, other| one.0.total_cmp(&other.0));
        for (at, happening) in plot {
            self.pass_until(at)?;
            self.time.note(format!("* {happening:?}"));
            self.stage(happening);
        }
        self.pass_until(DAWN)?;
        self.time.note("* dawn".to_owned());
        self.spells.end(|_| true);
        self.model.mishap = None;
        self.send_the_owner_away();
        // An agent that has named its reset is rightly not tried before it.
        let held_for = self.limits.as_ref().map_or(0.0, |limits| limits.longest_hold(&self.time));
        let healed_at = DAWN + (self.model.resets_at - self.time.wall()).max(held_for);
        self.pass_until(healed_at + judge::TIME_TO_GO_ON)?;
        while self.model.is_moving {
            self.pass_a_step()?;
        }
        self.pass_until(self.time.awake + judge::TIME_TO_WIND_UP)?;
        // Work whose owner was called may go on later than that.
        while self.model.is_done() && self.time.awake < self.judge.truth.last.moved + judge::TIME_TO_WIND_UP {
            self.pass_a_step()?;
        }
        self.judge.sum_up(&self.model, self.watchers.is_flagged())
    }

    fn pass_until(&mut self, awake: f64) -> Result<(), Fault> {
        while self.time.awake < awake {
            self.pass_a_step()?;
        }
        Ok(())
    }

    fn pass_a_step(&mut self) -> Result<(), Fault> {
        self.time.pass(STEP);
        self.spells.expire(&mut self.time);
        self.model.advance(&mut self.time, &self.spells);
        self.let_the_owner_act();
        self.model.is_too_free = self.judge.left.plans && !self.model.has.plans;
        self.judge.truth.observe(&self.time, &mut self.model, &self.spells, &self.owner);
        if let Some(limits) = &mut self.limits {
            let has_changed = limits.advance(&self.time, &self.model, &self.spells);
            self.judge.see_its_limits(limits, has_changed, &self.time, &self.model, &self.owner);
        }
        self.run_the_timers();
        for alert in self.post.deliver(&mut self.time, &self.spells) {
            self.owner.hear(&alert, &self.time, &mut self.dice);
            self.judge.hear(&alert, &self.time);
        }
        self.judge.verdict(&self.time, self.post.was_refused)
    }

    fn stage(&mut self, happening: Happening) {
        match happening {
            Happening::Spell(spell, length) => self.spells.begin(spell, self.time.wall() + length),
            Happening::Mishap(mishap) => self.model.mishap = Some(mishap),
            Happening::Decay(decay) => self.limits.iter_mut().for_each(|limits| limits.decays.push(decay)),
            Happening::Crash => self.model.crash(),
            Happening::Freeze(length) => self.model.freeze(self.time.awake + length),
            Happening::Sleep(length) => self.time.sleep(length),
            Happening::Reboot => {
                self.time.reboot();
                // Nothing records how long the machine was up after its last tick.
                self.judge.see_a_missed_tick(&self.time);
                self.model.crash();
            }
            Happening::Message => self.pass_the_gate(),
            Happening::Owner(deed) => self.do_as_the_owner(deed),
        }
        self.judge.truth.observe(&self.time, &mut self.model, &self.spells, &self.owner);
    }

    fn cannot_look(&self) -> bool {
        self.spells.has(Spell::TmuxFails)
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

fn settings() -> [Agent; 3] {
    ["", "", limits::KEYS].map(|keys| agent(&format!("command = ['claude', '--continue']\n{keys}")))
}

#[test]
fn a_ceiling_or_a_chat_that_is_down_hides_no_other_trouble() {
    for (seed, story) in [
        (7_100_615, "work that a ceiling has parked goes on, though the chat went down meanwhile"),
        (7_100_723, "no all-clear comes while a link of its own may be broken"),
        (7_101_239, "the owner's own turn hangs under a ceiling"),
        (7_200_359, "a hung agent is not said to wait for its chat"),
        (7_203_311, "it loops while its chat is down"),
    ] {
        assert_eq!(Night::new(&settings()[2], seed).play(), Ok(()), "{story}");
    }
}

/// With `NIGHTS`, that many from `SEED` on, on every core. Else as many as fit in half a minute.
#[test]
fn the_work_goes_on_or_the_owner_knows() {
    let (first, count, began) = (setting("SEED").unwrap_or(0), setting("NIGHTS"), Instant::now());
    let (played, failures) = (AtomicU64::new(0), std::sync::Mutex::new(Vec::new()));
    let next_seed = || {
        let has_more = |done: u64| count.map_or(began.elapsed() < Duration::from_secs(30), |count| done < count);
        played.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |done| has_more(done).then_some(done + 1)).ok()
    };
    let settings = settings();
    let threads = count.map_or(1, |_| std::thread::available_parallelism().map_or(1, usize::from));
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while let Some(seed) = next_seed().map(|number| first + number) {
                    let mut night = Night::new(&settings[seed as usize % settings.len()], seed);
                    if let Err(fault) = night.play() {
                        night.time.note("the judge stops the night".to_owned());
                        failures.lock().unwrap().push((seed, fault, night.time.story));
                    }
                }
            });
        }
    });
    let mut failures = failures.into_inner().unwrap();
    failures.sort_by_key(|(seed, ..)| *seed);
    println!("{} nights from seed {first}, {} failed", played.into_inner(), failures.len());
    failures.iter().for_each(|(seed, fault, _)| println!("SEED={seed} NIGHTS=1: {fault}"));
    if let Some((seed, fault, story)) = failures.iter().min_by_key(|(.., story)| story.len()) {
        panic!("the night of seed {seed}:\n{}\n{fault}", story.join("\n"));
    }
}
