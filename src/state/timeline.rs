//! Age as time awake. Each watcher notes where the wall clock and time awake parted ways,
//! so that wall-clock timestamps of other programs can be turned into time awake too.
//!
//! Time in which the state folder could not be written does not count either: no beat could be stored in it.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::{Moment, span};

/// Clocks that differ by less than this agree.
const TOLERANCE: f64 = 2.0;
/// A jump this long is a sleep, not a correction of the clock.
const SLEEP: f64 = 60.0;
/// No watcher ran for three of the tripwire's periods: some laptops count sleep on every clock.
const LONG_GAP: f64 = 15.0 * 60.0;
const MOST_BREAKS: usize = 200;
const FILE: &str = "clock.json";
/// The file is given this modification time by a run that cannot store its state. That needs no room on the disk,
/// and the next save undoes it.
const UNWRITABLE_MARK: Duration = Duration::from_secs(86_400);
/// On a read-only disk the mark is this file in the spare folder, which holds the last run that was saved.
const SPARE_MARK: &str = "unwritable-since.json";

/// Two successive runs between which the wall clock did not measure time awake.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Break {
    before: Moment,
    after: Moment,
    /// The seconds between them that count as time awake.
    awake: f64,
    /// The machine ran, and could not store its state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unwritable: bool,
}

/// The present, and what is needed to measure back from it. Pure.
#[derive(Clone, Copy, Debug)]
pub struct Clock<'a> {
    pub now: Moment,
    breaks: &'a [Break],
}

impl Clock<'_> {
    pub fn at(now: Moment) -> Self {
        Self { now, breaks: &[] }
    }

    /// The same clock after that much more time awake.
    pub fn later(self, by: Duration) -> Self {
        let (now, secs) = (self.now, by.as_secs_f64());
        Self { now: Moment { wall: now.wall + secs, awake: now.awake + secs, ..now }, ..self }
    }

    pub fn since(&self, then: Moment) -> Duration {
        span(self.signed_age(then))
    }

    pub fn is_future(&self, then: Moment) -> bool {
        self.signed_age(then) < -TOLERANCE
    }

    pub fn is_after(&self, one: Moment, other: Moment) -> bool {
        if one.boot == other.boot && one.boot != 0 {
            return one.awake > other.awake;
        }
        (self.signed_age(other), one.wall) > (self.signed_age(one), other.wall)
    }

    /// Whether `one` happened, and after `other` if that happened too.
    pub fn follows(&self, one: Option<Moment>, other: Option<Moment>) -> bool {
        one.is_some_and(|one| other.is_none_or(|other| self.is_after(one, other)))
    }

    pub fn latest(&self, moments: impl IntoIterator<Item = Option<Moment>>) -> Option<Moment> {
        moments.into_iter().flatten().reduce(|best, next| if self.is_after(next, best) { next } else { best })
    }

    /// Whether the machine woke or booted less than `grace` ago.
    pub fn just_woke(&self, grace: Duration) -> bool {
        let was_sleep = |found: &&Break| {
            found.before.boot != found.after.boot || found.after.wall - found.before.wall - found.awake > SLEEP
        };
        let last_sleep = self.breaks.iter().rev().filter(|found| !found.unwritable).find(was_sleep);
        last_sleep.is_some_and(|found| self.since(found.after) < grace)
    }

    fn signed_age(&self, then: Moment) -> f64 {
        let same_boot = |edge: Moment| then.boot != 0 && then.boot == edge.boot && then.awake <= edge.awake + TOLERANCE;
        let exact = same_boot(self.now)
            || self
                .breaks
                .iter()
                .any(|found| found.before.boot == then.boot && then.boot != self.now.boot && then.boot != 0);
        let (mut age, mut edge) = (0.0, self.now);
        for found in self.breaks.iter().rev() {
            if exact && then.boot == edge.boot && then.awake >= found.after.awake {
                return age + edge.awake - then.awake;
            }
            if !exact && (found.after.wall..=edge.wall + TOLERANCE).contains(&then.wall) {
                return age + edge.wall - then.wall;
            }
            age += edge.awake - found.after.awake;
            if let Some(inside) = found.age_inside(then, exact) {
                return age + inside.min(found.awake);
            }
            (age, edge) = (age + found.awake, found.before);
        }
        match exact {
            true => age + edge.awake - then.awake,
            false if then.wall > edge.wall => (self.now.wall - then.wall).min(age),
            false => age + edge.wall - then.wall,
        }
    }
}

impl Break {
    /// How long before the break's end `then` was, if it fell between the two runs.
    fn age_inside(&self, then: Moment, exact: bool) -> Option<f64> {
        let Self { before, after, awake, .. } = *self;
        if exact {
            let since_before = then.boot != before.boot || then.awake > before.awake;
            return match then.boot {
                boot if boot == after.boot && since_before => Some(after.awake - then.awake),
                boot if boot == before.boot && since_before => Some(awake),
                _ => None,
            };
        }
        if (before.wall.min(after.wall - awake)..=after.wall).contains(&then.wall) {
            return Some(after.wall - then.wall);
        }
        (before.wall..=before.wall + awake).contains(&then.wall).then_some(before.wall + awake - then.wall)
    }
}

/// When an ack with a time from the future was first seen; else it would look new for ever.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Pin {
    modified: f64,
    at: Moment,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Timeline {
    last_run: Moment,
    /// The last two runs were far apart too, so a long gap is this schedule's habit.
    sparse: bool,
    breaks: Vec<Break>,
    pins: Mutex<BTreeMap<String, Pin>>,
    /// The spare folder, if it holds a mark that the next save is to remove.
    #[serde(skip)]
    marked_spare: Option<StateDir>,
}

impl Timeline {
    /// The stored timeline, brought up to the present. Gaps count only between `scheduled` runs.
    pub fn read(dir: &StateDir, scheduled: bool) -> Self {
        // The marks come first: a save in between removes them, but then we read the break that it stored.
        let modified = dir.file(FILE).metadata().and_then(|found| found.modified());
        let spare = dir.spare(false).and_then(|spare| Some((store::peek::<Moment>(&spare.file(SPARE_MARK))?, spare)));
        let mut timeline: Self = store::peek(&dir.file(FILE)).unwrap_or_default();
        let was_unwritable = modified.is_ok_and(|at| at == UNIX_EPOCH + UNWRITABLE_MARK)
            || spare.as_ref().is_some_and(|(since, _)| *since == timeline.last_run);
        timeline.marked_spare = spare.map(|(_, spare)| spare);
        if was_unwritable {
            timeline.pass_over(Moment::now());
        } else {
            timeline.advance(Moment::now(), scheduled);
        }
        timeline
    }

    /// Stops the clock, from the last save to the next. Only for a caller that tells the owner why.
    pub fn mark_unwritable(dir: &StateDir) {
        let Some(stored) = store::peek::<Self>(&dir.file(FILE)) else { return };
        if std::fs::File::open(dir.file(FILE)).and_then(|file| file.set_modified(UNIX_EPOCH + UNWRITABLE_MARK)).is_err()
            && let Some(spare) = dir.spare(true)
        {
            let _ = store::save_cached(&spare.file(SPARE_MARK), &stored.last_run);
        }
    }

    /// For timing our own troubles, which last while nothing can be written.
    pub fn counting_unwritable_time(&self) -> Self {
        let breaks = self.breaks.iter().filter(|found| !found.unwritable).copied().collect();
        Self { last_run: self.last_run, breaks, ..Self::default() }
    }

    /// Takes no lock: a break that a racing writer drops is found again by the next run.
    pub fn save(&self, dir: &StateDir) -> Result<()> {
        let stored: Option<Self> = dir.load(&dir.file(FILE))?;
        if let (Some(stored), Ok(mut pins)) = (stored, self.pins.lock()) {
            for (file, pin) in stored.pins.into_inner().unwrap_or_default() {
                pins.entry(file).or_insert(pin);
            }
        }
        store::save_cached(&dir.file(FILE), self)?;
        if let Some(spare) = &self.marked_spare {
            store::remove(&spare.file(SPARE_MARK))?;
            // It stays while it holds a ledger.
            let _ = std::fs::remove_dir(spare.root());
        }
        Ok(())
    }

    /// Like `advance`, over a time in which nothing could be stored.
    fn pass_over(&mut self, now: Moment) {
        let before = std::mem::replace(&mut self.last_run, now);
        if before != Moment::default() {
            // A reboot is a break for every reader.
            self.breaks.push(Break { before, after: now, awake: 0.0, unwritable: before.boot == now.boot });
            self.breaks.drain(..self.breaks.len().saturating_sub(MOST_BREAKS));
        }
    }

    pub fn advance(&mut self, now: Moment, scheduled: bool) {
        let before = std::mem::replace(&mut self.last_run, now);
        if before == Moment::default() {
            return;
        }
        let awake = now.awake - before.awake;
        let rebooted = before.boot != now.boot;
        let long_gap = !rebooted && awake > LONG_GAP;
        if rebooted || (long_gap && scheduled && !self.sparse) {
            self.breaks.push(Break { before, after: now, awake: 0.0, unwritable: false });
        } else if (now.wall - before.wall - awake).abs() > TOLERANCE {
            self.breaks.push(Break { before, after: now, awake: awake.max(0.0), unwritable: false });
        }
        // Two timers that fire in the same minute say nothing about the schedule.
        self.sparse = long_gap || (self.sparse && awake < 30.0);
        self.breaks.drain(..self.breaks.len().saturating_sub(MOST_BREAKS));
    }

    pub fn clock(&self) -> Clock<'_> {
        // The wall clock is carried forward, so that a sleep in the middle of a tick ages nothing.
        let now = Moment::now();
        let wall = self.last_run.wall + now.awake - self.last_run.awake;
        self.clock_at(Moment { wall, ..now })
    }

    pub fn clock_at(&self, now: Moment) -> Clock<'_> {
        Clock { now, breaks: &self.breaks }
    }

    pub fn pinned(&self, file: &std::path::Path, modified: f64) -> Option<Moment> {
        let pin = *self.pins.lock().ok()?.get(file.to_str()?)?;
        (pin.modified == modified).then_some(pin.at)
    }

    pub fn pin(&self, file: &std::path::Path, modified: f64, at: Moment) {
        if let Ok(mut pins) = self.pins.lock() {
            pins.insert(file.display().to_string(), Pin { modified, at });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EPOCH: f64 = 1_800_000_000.0;

    fn moment(wall: f64, awake: f64, boot: u64) -> Moment {
        Moment { wall: EPOCH + wall, awake, boot }
    }

    /// The ages at the last run of a beat, as `hb-ack` stamps it and as another program does.
    fn ages(runs: &[Moment], beat: Moment) -> [u64; 2] {
        let mut timeline = Timeline::default();
        runs.iter().for_each(|&run| timeline.advance(run, true));
        let clock = Clock { now: timeline.last_run, breaks: &timeline.breaks };
        [beat, Moment::at_wall(beat.wall)].map(|beat| clock.since(beat).as_secs())
    }

    #[test]
    fn sleep_and_steps_in_either_direction_add_nothing() {
        for jump in [8.0 * 3600.0, -3600.0, 0.0] {
            let runs = [moment(100.0, 100.0, 1), moment(160.0 + jump, 160.0, 1), moment(220.0 + jump, 220.0, 1)];
            assert_eq!(ages(&runs, moment(70.0, 70.0, 1)), [150; 2], "before a jump of {jump}");
            assert_eq!(ages(&runs, moment(150.0 + jump, 150.0, 1)), [70; 2], "just after a jump of {jump}");
            assert_eq!(ages(&runs, moment(200.0 + jump, 200.0, 1)), [20; 2], "well after a jump of {jump}");
        }
    }

    #[test]
    fn a_reboot_adds_nothing_however_late_the_timers_start() {
        let runs = [moment(100.0, 100.0, 1), moment(90_000.0, 7200.0, 2), moment(90_060.0, 7260.0, 2)];
        assert_eq!(ages(&runs, moment(70.0, 70.0, 1)), [90; 2]);
        assert_eq!(ages(&runs, moment(110.0, 110.0, 1)), [60; 2]);
    }

    #[test]
    fn a_long_gap_in_the_ticks_is_forgiven_once() {
        let at = |seconds| moment(seconds, seconds, 1);
        assert_eq!(ages(&[at(100.0), at(3700.0)], at(70.0)), [30; 2]);
        assert_eq!(ages(&[at(100.0), at(3700.0), at(3701.0), at(7300.0)], at(70.0)), [3630; 2]);
    }

    #[test]
    fn time_in_which_nothing_could_be_stored_is_no_silence_and_no_sleep_but_ages_our_own_alarm() {
        let at = |seconds| moment(seconds, seconds, 1);
        let mut timeline = Timeline::default();
        timeline.advance(at(100.0), true);
        timeline.pass_over(at(7300.0));
        timeline.advance(at(7360.0), true);
        let clock = Clock { now: timeline.last_run, breaks: &timeline.breaks };
        for (beat, age) in [(70.0, 90), (130.0, 60), (7330.0, 30)] {
            assert_eq!([at(beat), Moment::at_wall(EPOCH + beat)].map(|beat| clock.since(beat).as_secs()), [age; 2]);
        }
        assert!(!clock.just_woke(Duration::from_secs(300)));
        let whole = timeline.counting_unwritable_time();
        assert_eq!(Clock { now: whole.last_run, breaks: &whole.breaks }.since(at(160.0)).as_secs(), 7200);
    }

    #[test]
    fn with_no_earlier_run_a_foreign_beat_is_aged_by_the_wall_clock() {
        assert_eq!(ages(&[moment(9000.0, 100.0, 1)], moment(70.0, 70.0, 1)), [30, 8930]);
    }
}
