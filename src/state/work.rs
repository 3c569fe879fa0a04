//! When an agent has worked in the last week, as a bit for each ten minutes.
//!
//! It rides in files that are written anyway whenever the agent works: its ack, and `signs.json`.

use serde::{Deserialize, Serialize};

const SLOT_SECS: f64 = 600.0;
const SLOTS: usize = 7 * 24 * 6;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Work {
    /// The number of the newest slot, counted from the epoch.
    newest: u64,
    /// In hexadecimal, from that slot backwards.
    bits: String,
}

fn slot_of(wall: f64) -> u64 {
    (wall / SLOT_SECS) as u64
}

impl Work {
    pub fn is_empty(&self) -> bool {
        self.bits.is_empty()
    }

    fn slots(&self) -> impl Iterator<Item = u64> {
        let digits = self.bits.chars().map(|digit| digit.to_digit(16).unwrap_or(0));
        let bits = digits.flat_map(|digit| [8, 4, 2, 1].map(|bit| digit & bit != 0));
        (0..=self.newest).rev().zip(bits).filter_map(|(slot, is_set)| is_set.then_some(slot))
    }

    /// Notes work between two times on the wall clock.
    pub fn note(&mut self, from: f64, to: f64) {
        let (first, last) = (slot_of(from.min(to)), slot_of(to));
        // Nearly every beat is of this kind.
        if self.slots().take_while(|slot| *slot >= first).filter(|slot| *slot <= last).count() as u64 > last - first {
            return;
        }
        // What lies far ahead was noted by a clock that was wrong.
        let newest = if self.newest > last + 6 { last } else { self.newest.max(last) };
        let mut digits = [0; SLOTS / 4];
        for age in self.slots().chain((first..=last).rev().take(SLOTS)).filter_map(|slot| newest.checked_sub(slot)) {
            if let Some(digit) = digits.get_mut(age as usize / 4) {
                *digit |= 8 >> (age % 4);
            }
        }
        let bits: String = digits.iter().filter_map(|&digit| char::from_digit(digit, 16)).collect();
        *self = Self { newest, bits: bits.trim_end_matches('0').to_owned() };
    }

    /// The beginning and the end of each slot with work in it.
    pub fn stretches(&self) -> impl Iterator<Item = (f64, f64)> {
        self.slots().map(|slot| (slot as f64 * SLOT_SECS, (slot + 1) as f64 * SLOT_SECS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(60))]

        #[test]
        fn it_holds_exactly_the_slots_of_the_last_week(steps in proptest::collection::vec((0..300u64, 0..9u64), 1..30)) {
            let (mut work, mut now, mut expected) = (Work::default(), 3_000_000, std::collections::BTreeSet::new());
            for (gap, length) in steps {
                now += gap;
                work.note((now - length) as f64 * SLOT_SECS, now as f64 * SLOT_SECS + 1.0);
                expected.extend(now - length..=now);
            }
            expected.retain(|slot| now - slot < SLOTS as u64);
            proptest::prop_assert!(work.slots().eq(expected.into_iter().rev()) && work.bits.len() <= SLOTS / 4);
        }
    }
}
