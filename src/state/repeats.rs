//! Whether an agent's last tool calls, or its replies that are sent back, go round in a circle. Only digests are kept.

use serde::{Deserialize, Serialize};

use crate::system::clock::Moment;
use crate::text::{digest, steady};

const LONGEST_CYCLE: usize = 5;
/// A loop has at least this many calls, and this many rounds.
const FEWEST_CALLS: u32 = 18;
const FEWEST_ROUNDS: u32 = 6;
/// Polling waits at least this long in each round, and for this share of it.
const SHORTEST_WAIT_SECS: f64 = 1.5;
const SHARE_WAITED: f64 = 0.25;
/// After this long with no call, the count begins anew from the first repeat.
const LONGEST_PAUSE_SECS: f64 = 900.0;
/// Of each end of a long text.
const BYTES_READ: usize = 4096;

/// A tool's input or its result, as two digests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Gist {
    /// Counts if the call worked, where a number that changes may be progress.
    strict: u32,
    /// Counts if it failed. No number is in it.
    loose: u32,
}

impl Gist {
    /// Which file or which id a call is about matters, so that one command over many is work.
    pub fn of_input(tool: &str, text: &str) -> Self {
        let loose = steady::words(&ends(text), false).chain([tool]).collect::<String>();
        Self { strict: digest([tool, text].concat()) as u32, loose: digest(loose) as u32 }
    }

    pub fn of_result(text: &str) -> Self {
        let text = ends(text);
        let [strict, loose] =
            [false, true].map(|any_number| digest(steady::words(&text, any_number).collect::<String>()) as u32);
        Self { strict, loose }
    }
}

/// Of time awake, where both moments know it.
fn secs_between(first: Moment, last: Moment) -> f64 {
    if first.boot == last.boot && first.boot != 0 { last.awake - first.awake } else { last.wall - first.wall }.max(0.0)
}

fn ends(text: &str) -> String {
    let bytes = text.as_bytes();
    let (head, rest) = bytes.split_at(bytes.len().min(BYTES_READ));
    String::from_utf8_lossy(&[head, &rest[rest.len().saturating_sub(BYTES_READ)..]].concat()).into_owned()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Repeats {
    /// Of the last calls with their results, newest first.
    recent: Vec<u32>,
    /// For each length of cycle, the run of calls that each equal the one so many before.
    streaks: Vec<Option<Streak>>,
    /// Of the last calls that began, newest first.
    inputs: Vec<u32>,
    tool: String,
    /// When the last call ended.
    ended: Option<Moment>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Streak {
    calls: u32,
    since: Moment,
    secs_in_calls: f64,
    secs_in_all: f64,
    /// Before its last call, as far as that counted.
    #[serde(default)]
    pause_secs: f64,
}

impl Streak {
    fn is_polling(self, length: u32) -> bool {
        let wait_per_round = self.secs_in_calls * f64::from(length) / f64::from(self.calls);
        wait_per_round >= SHORTEST_WAIT_SECS && self.secs_in_calls >= SHARE_WAITED * self.secs_in_all
    }
}

pub struct Finished<'a> {
    pub tool: &'a str,
    pub input: Gist,
    pub result: Gist,
    pub failed: bool,
    pub began: Moment,
    pub ended: Moment,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cycle {
    pub length: usize,
    pub rounds: u32,
    /// Of its newest call; empty for a reply.
    pub tool: String,
    pub since: Moment,
    /// It spends its time waiting, which makes it one long tool call.
    pub is_polling: bool,
}

impl Repeats {
    pub fn is_empty(&self) -> bool {
        self.recent.is_empty()
    }

    /// A call of another kind has left the cycle, however long it takes to end.
    pub fn begin(&mut self, input: Gist) {
        if !self.inputs.contains(&input.loose) {
            self.streaks.clear();
        }
        self.inputs.insert(0, input.loose);
        self.inputs.truncate(LONGEST_CYCLE);
    }

    pub fn add(&mut self, call: &Finished) {
        let pick = |gist: Gist| if call.failed { gist.loose } else { gist.strict };
        let fingerprint = pick(call.input).rotate_left(16) ^ pick(call.result);
        let pause = self.ended.replace(call.ended).map_or(0.0, |ended| secs_between(ended, call.began));
        if pause >= LONGEST_PAUSE_SECS {
            self.streaks
                .iter_mut()
                .flatten()
                .for_each(|it| *it = Streak { calls: 1, since: call.began, ..Streak::default() });
        }
        self.streaks.resize(self.recent.len(), None);
        for (streak, &earlier) in self.streaks.iter_mut().zip(&self.recent) {
            let so_far = streak.unwrap_or(Streak { since: call.began, ..Streak::default() });
            // One outage of the API must not turn polling into a loop.
            let (pause_secs, secs) = (pause.min(2.0 * so_far.pause_secs + 10.0), secs_between(call.began, call.ended));
            *streak = (earlier == fingerprint).then_some(Streak {
                calls: so_far.calls + 1,
                secs_in_calls: so_far.secs_in_calls + secs,
                secs_in_all: so_far.secs_in_all + pause_secs + secs,
                pause_secs,
                ..so_far
            });
        }
        self.recent.insert(0, fingerprint);
        self.recent.truncate(LONGEST_CYCLE);
        call.tool.clone_into(&mut self.tool);
    }

    /// A reply that did not end the turn counts as a call of no tool, whatever its words. The reason is its result.
    pub fn add_a_reply(&mut self, reason: Gist, at: Moment) {
        self.add(&Finished { tool: "", input: Gist::default(), result: reason, failed: false, began: at, ended: at });
    }

    /// Whether the last two calls were repeats, and no polling. That is too little to call a loop.
    pub fn has_begun(&self) -> bool {
        self.streaks
            .iter()
            .zip(1..)
            .any(|(streak, length)| streak.is_some_and(|it| it.calls >= 2 && !it.is_polling(length)))
    }

    /// The shortest that has gone round often enough.
    pub fn cycle(&self) -> Option<Cycle> {
        self.streaks.iter().zip(1u32..).find_map(|(streak, length)| {
            let streak @ Streak { calls, since, .. } = (*streak)?;
            let (rounds, is_polling) = (calls / length + 1, streak.is_polling(length));
            let cycle = Cycle { length: length as usize, rounds, tool: self.tool.clone(), since, is_polling };
            let is_a_shorter_one = self.streaks[..length as usize - 1].iter().flatten().any(|it| it.calls >= calls);
            (calls + length >= FEWEST_CALLS && rounds >= FEWEST_ROUNDS && !is_a_shorter_one).then_some(cycle)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After how many calls a cycle is found, if within sixty. The model takes three seconds between them.
    fn found(secs: f64, failed: bool, call: impl Fn(u32) -> (String, String)) -> Option<(u32, Cycle)> {
        let mut repeats = Repeats::default();
        (1..=60).find_map(|count| {
            let ((input, result), began) = (call(count), f64::from(count) * (secs + 3.0));
            let (input, result) = (Gist::of_input("Bash", &input), Gist::of_result(&result));
            let (began, ended) = (Moment::at_wall(began), Moment::at_wall(began + secs));
            repeats.add(&Finished { tool: "Bash", input, result, failed, began, ended });
            Some((count, repeats.cycle()?))
        })
    }

    #[test]
    fn one_failing_call_is_a_loop_whatever_times_and_ids_change_in_it() {
        let call = |n| (format!("curl -H 'X-Id: 9f8e7d6c{n}'"), format!("attempt {n} failed at 12:00:{n:02}"));
        let (count, cycle) = found(0.1, true, call).unwrap();
        assert_eq!((count, cycle.length, cycle.is_polling), (18, 1, false));
    }

    #[test]
    fn a_short_cycle_is_a_loop_and_a_long_round_of_work_is_not() {
        let cycle_of = |length: u32| found(0.1, false, |n| (format!("cat part{}", n % length), format!("took {n}ms")));
        assert_eq!(
            [3, 5, 6].map(|length| cycle_of(length).map(|(count, cycle)| (count, cycle.length))),
            [Some((18, 3)), Some((30, 5)), None]
        );
    }

    #[test]
    fn one_command_over_many_files_or_with_a_rising_count_is_work() {
        assert_eq!(found(0.1, false, |n| (format!("rm 9f8e7d6c{n}.tmp"), String::new())), None);
        assert_eq!(found(0.1, true, |n| (format!("test -e file{n}"), "Exit code 1".to_owned())), None);
        assert_eq!(found(0.1, false, |n| ("migrate --next".to_owned(), format!("migrated item {n}"))), None);
    }

    #[test]
    fn an_outage_between_two_polls_makes_no_loop_of_them() {
        let mut repeats = Repeats::default();
        for count in 0..20 {
            let began = f64::from(count) * 5.0 + if count > 9 { 800.0 } else { 0.0 };
            let (began, ended, gist) = (Moment::at_wall(began), Moment::at_wall(began + 3.0), Gist::default());
            repeats.add(&Finished { tool: "Bash", input: gist, result: gist, failed: false, began, ended });
        }
        assert!(repeats.cycle().unwrap().is_polling);
    }

    #[test]
    fn a_new_call_ends_a_loop_as_soon_as_it_begins() {
        let (mut repeats, make, at) = (Repeats::default(), Gist::of_input("Bash", "make"), Moment::at_wall(0.0));
        for _ in 0..20 {
            repeats.begin(make);
            repeats.add(&Finished { tool: "Bash", input: make, result: make, failed: false, began: at, ended: at });
        }
        repeats.begin(make);
        assert!(repeats.cycle().is_some());
        repeats.begin(Gist::of_input("Bash", "cargo build"));
        assert!(repeats.cycle().is_none());
    }

    #[test]
    fn calls_that_spend_their_time_waiting_are_polling() {
        assert!(found(30.0, false, |_| ("sleep 30; status".to_owned(), "pending".to_owned())).unwrap().1.is_polling);
    }
}
