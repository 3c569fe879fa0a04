//! One agent's record over a period: how it spent the time, its outages and its restarts. Pure.

use super::stretches::Stretches;
use crate::status::past::{Change, What};

/// What is known of an agent, whatever the period.
pub struct Life<'a> {
    pub changes: Vec<&'a Change>,
    pub watched: &'a Stretches,
    pub work: Stretches,
    /// When its present outage began, if it is out.
    pub out_since: Option<f64>,
    pub is_set_aside: bool,
    /// Nothing flags an agent that only the tripwire watches, so its alarms mark its outages.
    pub goes_by_alarms: bool,
}

#[derive(Debug)]
pub struct Record<'a> {
    pub resting: Stretches,
    pub working: Stretches,
    pub held: Stretches,
    pub out: Stretches,
    pub paused: Stretches,
    pub outages: usize,
    /// How long each outage that has ended took, shortest first.
    pub recoveries: Vec<f64>,
    pub restarts: Vec<&'a Change>,
}

/// From a change that opens something to the one that closes it, if any has.
type Spell<'a> = (&'a Change, Option<f64>);

fn spells<'a>(changes: &[&'a Change], opens: &[What], closes: &[What]) -> Vec<Spell<'a>> {
    let mut spells: Vec<Spell> = Vec::new();
    for &change in changes {
        match spells.last_mut() {
            Some((_, end @ None)) => *end = closes.contains(&change.what).then_some(change.at),
            _ => spells.extend(opens.contains(&change.what).then_some((change, None))),
        }
    }
    spells
}

impl<'a> Life<'a> {
    pub fn record(&self, start: f64, now: f64) -> Record<'a> {
        let born = self.changes.iter().rfind(|change| change.what == What::Born).map_or(0.0, |change| change.at);
        // The history may lack an end, as when a flag was deleted by hand. The present has the last word.
        let until = |&(begin, end): &Spell, goes_on: bool| end.unwrap_or(if goes_on { now } else { begin.at });
        let pauses = spells(&self.changes, &[What::SetAside], &[What::Resumed, What::Born, What::Restarted]);
        let paused: Stretches = pauses.iter().map(|pause| (pause.0.at, until(pause, self.is_set_aside))).collect();
        let opens: &[What] = match self.goes_by_alarms {
            true => &[What::Held, What::Flagged, What::Failing, What::Alarm],
            false => &[What::Held, What::Flagged, What::Failing],
        };
        let mut outages = spells(&self.changes, opens, &[What::Cleared, What::AllClear]);
        let is_unlogged = outages.last().is_none_or(|(_, end)| end.is_some());
        let unlogged = self.out_since.filter(|_| is_unlogged).map(|since| (since, now));
        // A first start is no outage, though the agent is flagged until it beats.
        outages.retain(|outage| outage.0.at > born || (outage.1.is_none() && self.out_since.is_some()));
        let extent = |outage: &Spell| (outage.0.at, until(outage, self.out_since.is_some()));
        let of_kind =
            |is_held: bool| outages.iter().filter(move |(begin, _)| (begin.what == What::Held) == is_held).map(extent);
        let seen = self.watched.between(start.max(born), now).without(&paused);
        let while_seen = |all: Stretches| seen.without(&seen.without(&all));
        let (held, out) = (while_seen(of_kind(true).collect()), while_seen(of_kind(false).chain(unlogged).collect()));
        let well = seen.without(&held).without(&out);
        let resting = well.without(&self.work);
        let counts = |outage: &&Spell| extent(outage).1 > start && !paused.contains(outage.0.at);
        let mut recoveries: Vec<f64> =
            outages.iter().filter(counts).filter_map(|(begin, end)| Some((*end)? - begin.at)).collect();
        recoveries.sort_by(f64::total_cmp);
        let is_restart = |change: &&Change| change.what == What::Restarted && change.at > start;
        Record {
            working: well.without(&resting),
            resting,
            held,
            out,
            paused: paused.between(start, now),
            outages: outages.iter().filter(counts).count() + usize::from(unlogged.is_some()),
            recoveries,
            restarts: self.changes.iter().copied().filter(is_restart).collect(),
        }
    }
}

impl Record<'_> {
    /// The share of the watched time, pauses aside, in which it was neither held nor out.
    pub fn availability(&self) -> Option<f64> {
        let well = self.resting.seconds() + self.working.seconds();
        let all = well + self.held.seconds() + self.out.seconds();
        (all > 0.0).then(|| well / all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(list: &[(f64, What, &str)]) -> Vec<Change> {
        list.iter().map(|&(at, what, cause)| Change { at, what, cause: cause.to_owned() }).collect()
    }

    fn life<'a>(changes: &'a [Change], watched: &'a Stretches) -> Life<'a> {
        let (changes, work) = (changes.iter().collect(), Stretches::from_iter([(0.0, 250.0)]));
        Life { changes, watched, work, out_since: None, is_set_aside: false, goes_by_alarms: false }
    }

    fn seconds(record: &Record) -> [f64; 5] {
        [&record.working, &record.resting, &record.held, &record.out, &record.paused].map(Stretches::seconds)
    }

    #[test]
    fn each_watched_second_is_counted_once_and_a_first_start_or_a_stop_is_no_outage() {
        let changes = changes(&[
            (99.0, What::Flagged, "it is not running"),
            (100.0, What::Born, ""),
            (110.0, What::Cleared, ""),
            (200.0, What::Flagged, "it exited"),
            (201.0, What::Restarted, "it exited"),
            (210.0, What::Cleared, ""),
            (350.0, What::Held, "its usage limit is reached, and resets at noon"),
            (650.0, What::Cleared, ""),
            (700.0, What::SetAside, ""),
            (701.0, What::Flagged, "it was stopped"),
            (800.0, What::Resumed, ""),
            (800.0, What::Cleared, ""),
            (900.0, What::Alarm, "it keeps repeating one call"),
        ]);
        let watched = Stretches::from_iter([(0.0, 400.0), (300.0, 400.0), (600.0, 1000.0)]);
        let record = life(&changes, &watched).record(0.0, 1000.0);
        assert_eq!(seconds(&record), [140.0, 350.0, 100.0, 10.0, 100.0]);
        assert_eq!((record.outages, &record.recoveries[..], record.restarts.len()), (2, &[10.0, 300.0][..], 1));
        assert_eq!(record.availability(), Some(490.0 / 600.0));
    }

    #[test]
    fn the_present_decides_what_the_history_leaves_open() {
        let (open, watched) = (changes(&[(500.0, What::Flagged, "")]), Stretches::from_iter([(0.0, 1000.0)]));
        let out = |changes, out_since| Life { out_since, ..life(changes, &watched) }.record(0.0, 1000.0).out.seconds();
        assert_eq!([out(&open, None), out(&open, Some(500.0)), out(&[], Some(900.0))], [0.0, 500.0, 100.0]);
    }
}
