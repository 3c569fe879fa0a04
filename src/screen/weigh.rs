//! Ranking the screen against the agent's own word. Triage and the typist both go by the result. Pure.
//!
//! The screen can prove a spinner, a dialog, an interrupt and an empty prompt. It cannot prove rest by the lack of a
//! spinner, nor a failure that the agent does not report: a banner may be quoted, replayed or scrolled to.

use std::time::Duration;

use super::{Reading, Shows};
use crate::state::activity::{Activity, Block, Doing};
use crate::state::timeline::Clock;

/// In bytes a second. Each token comes in an event of a hundred bytes or more.
const SLOWEST_STREAM: u64 = 200;
/// Headers and opening events come in fewer bytes, whether or not a stream follows.
const HEAD_OF_A_REPLY: u64 = 2048;
/// The screen is captured before the word is read, and may be drawn after it is said.
const SCREEN_LAG: Duration = Duration::from_secs(1);
/// A blank reply is asked for again for about half as long, which is no sign that the API is down.
const BRIEF_RETRIES: Duration = Duration::from_secs(15);

impl Reading {
    /// A turn that has said nothing for `patience` may have failed with no hook to tell of it.
    pub fn weighed_against(mut self, word: Option<&Activity>, clock: &Clock, patience: Duration) -> Self {
        let Some(word) = word.filter(|word| word.has_a_voice() && self.by_profile) else { return self };
        if self.names_no_cause && clock.since(word.at) < patience.min(BRIEF_RETRIES) {
            return Self { shows: Shows::Busy, is_retrying: false, continues_by_itself: false, error: None, ..self };
        }
        if self.is_retrying {
            return self;
        }
        // Counted in steps so large that the pings of a hung call take hours to make one.
        let step = SLOWEST_STREAM.saturating_mul(patience.as_secs()).max(HEAD_OF_A_REPLY);
        self.transcript = self.transcript.wrapping_add(word.bytes_received.unwrap_or(0) / step);
        // Other agents' word of a dialog outlasts its answer, for as long as the call that was allowed may run.
        if word.awaits_an_answer && self.shows == Shows::Busy {
            return Self { shows: Shows::Blocked(Block::Dialog), ..self };
        }
        let marks_an_older_turn = !self.is_interrupted && word.turn.is_some_and(|at| clock.since(at) < SCREEN_LAG);
        let is_open = matches!(word.state, Doing::Busy | Doing::Tool) && (!self.turn_is_over || marks_an_older_turn);
        if let Shows::Blocked(banner) = self.shows {
            match word.why {
                // The screen's patterns may know more exactly what failed.
                Some(Block::ApiDown) if banner != Block::Unknown => return self,
                Some(Block::Unknown | Block::Dialog) => return self,
                Some(reported) => return Self { shows: Shows::Blocked(reported), ..self },
                None if is_open && clock.since(word.at) >= patience => return self,
                None => {}
            }
            let shows = if self.has_draft() { Shows::HalfTyped } else { Shows::Idle };
            self = Self { shows, doubted_banner: Some(banner), error: None, ..self };
        }
        if word.why.is_some_and(|why| why != Block::Dialog) && (is_open || self.shows != Shows::Busy) {
            self.error = self.notice.take();
        }
        match word.why {
            _ if !is_open => self,
            Some(retried) => {
                Self { shows: Shows::Blocked(retried), is_retrying: true, continues_by_itself: true, ..self }
            }
            None => Self { shows: Shows::Busy, ..self },
        }
    }
}
