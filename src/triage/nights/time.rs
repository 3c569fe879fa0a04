//! The night's two clocks, and its story.

use crate::state::timeline::{Clock, Timeline};
use crate::system::clock::Moment;

pub const STEP: f64 = 5.0;
pub const MINUTE: f64 = 60.0;
pub const HOUR: f64 = 3600.0;

pub struct Time {
    /// Seconds awake since the night began.
    pub awake: f64,
    pub woke_at: f64,
    pub story: Vec<String>,
    now: Moment,
    timeline: Timeline,
}

impl Time {
    pub fn new() -> Self {
        let now = Moment { wall: 1.8e9, awake: 1e6, boot: 1 };
        Self { awake: 0.0, woke_at: f64::NEG_INFINITY, story: Vec::new(), now, timeline: Timeline::default() }
    }

    pub fn wall(&self) -> f64 {
        self.now.wall
    }

    /// No two things happen at the same instant.
    pub fn stamp(&mut self) -> Moment {
        self.now = Moment { wall: self.now.wall + 0.001, awake: self.now.awake + 0.001, ..self.now };
        self.now
    }

    pub fn pass(&mut self, seconds: f64) {
        self.now = Moment { wall: self.now.wall + seconds, awake: self.now.awake + seconds, ..self.now };
        self.awake += seconds;
    }

    pub fn sleep(&mut self, seconds: f64) {
        (self.now.wall, self.woke_at) = (self.now.wall + seconds, self.awake);
    }

    pub fn reboot(&mut self) {
        self.sleep(2.0 * MINUTE);
        self.now = Moment { awake: 30.0, boot: self.now.boot + 1, ..self.now };
    }

    /// What each of our commands does first.
    pub fn begin_a_run(&mut self) {
        let now = self.stamp();
        self.timeline.advance(now, true);
    }

    pub fn clock(&self) -> Clock<'_> {
        self.timeline.clock_at(self.now)
    }

    pub fn note(&mut self, what: String) {
        let seconds = self.awake as u64;
        self.story.push(format!("{}:{:02}:{:02} {what}", seconds / 3600, seconds / 60 % 60, seconds % 60));
    }
}
