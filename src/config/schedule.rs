//! Five-field cron schedules. croner matches the calendar; the daylight-saving rule is ours.

use anyhow::{Result, bail, ensure};
use croner::Cron;
use croner::parser::CronParser;
use serde::{Deserialize, Serialize};

use crate::system::calendar::{NaiveDateTime, TimeDelta, Zone};

const FIELDS: [(&str, &str); 5] = [
    ("minute", "0-59"),
    ("hour", "0-23"),
    ("day of month", "1-31"),
    ("month", "1-12 or jan-dec"),
    ("day of week", "0-7 or sun-sat"),
];
const NICKNAMES: [(&str, &str); 7] = [
    ("@yearly", "0 0 1 1 *"),
    ("@annually", "0 0 1 1 *"),
    ("@monthly", "0 0 1 * *"),
    ("@weekly", "0 0 * * 0"),
    ("@daily", "0 0 * * *"),
    ("@midnight", "0 0 * * *"),
    ("@hourly", "0 * * * *"),
];
/// No zone's clocks change by more than this.
const LARGEST_SHIFT: TimeDelta = TimeDelta::hours(2);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Schedule {
    written: String,
    cron: Cron,
    every_hour: bool,
}

impl Schedule {
    pub fn parse(written: &str) -> Result<Self> {
        let written = written.split_whitespace().collect::<Vec<_>>().join(" ");
        let nickname = NICKNAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(&written));
        let fields: Vec<&str> = nickname.map_or(written.as_str(), |(_, fields)| fields).split_whitespace().collect();
        ensure!(
            fields.len() == 5,
            "{written:?} is not a schedule: write five fields (minute, hour, day of month, month, day of week), or one of @hourly, @daily, @weekly, @monthly and @yearly"
        );
        for (index, (name, range)) in FIELDS.iter().enumerate() {
            let mut alone = ["*"; 5];
            alone[index] = fields[index];
            let is_plain = fields[index].is_ascii() && !fields[index].split(',').any(str::is_empty);
            if !is_plain || alone.join(" ").parse::<Cron>().is_err() {
                bail!(
                    "the {name} field, {:?}, is not valid: it takes {range}, with lists, ranges and steps such as */5",
                    fields[index]
                );
            }
        }
        // As in cron, either day field may match, unless one of them begins with `*`.
        let needs_both_days = [fields[2], fields[4]].iter().any(|days| days.starts_with('*'));
        let schedule = Self {
            cron: CronParser::builder().dom_and_dow(needs_both_days).build().parse(&fields.join(" "))?,
            every_hour: matches!(fields[1], "*" | "0-23" | "*/1"),
            written: written.clone(),
        };
        ensure!(
            schedule.next_local(NaiveDateTime::default()).is_some(),
            "{written:?} can never fire: its day of month field, {:?}, does not occur in month {:?}",
            fields[2],
            fields[3]
        );
        Ok(schedule)
    }

    fn next_local(&self, after: NaiveDateTime) -> Option<NaiveDateTime> {
        self.cron.find_next_occurrence(&after.and_utc(), false).ok().map(|found| found.naive_utc())
    }

    /// A time that daylight saving skips fires when the clocks have jumped, and one that it repeats
    /// fires the first time. A job for every hour goes by the hours that really pass.
    pub fn next_after(&self, epoch: i64, zone: &Zone) -> Option<i64> {
        let mut local = zone.local(epoch) - LARGEST_SHIFT;
        let mut best: Option<i64> = None;
        while let Some(next) =
            self.next_local(local).filter(|next| best.is_none_or(|best| *next <= zone.local(best) + LARGEST_SHIFT))
        {
            let instants = if self.every_hour { zone.instants(next) } else { vec![zone.first_instant(next)] };
            best = instants.into_iter().filter(|&instant| instant > epoch).chain(best).min();
            local = next;
        }
        best
    }
}

impl PartialEq for Schedule {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

impl TryFrom<String> for Schedule {
    type Error = anyhow::Error;

    fn try_from(written: String) -> Result<Self> {
        Self::parse(&written)
    }
}

impl From<Schedule> for String {
    fn from(schedule: Schedule) -> Self {
        schedule.written
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::calendar::{parse_instant, rfc3339};

    fn firings(schedule: &str, from: &str, count: usize) -> Vec<String> {
        let (schedule, zone) = (Schedule::parse(schedule).unwrap(), Zone::named("America/New_York").unwrap());
        let start = parse_instant(from, &zone).unwrap() as i64;
        std::iter::successors(Some(start), |&last| schedule.next_after(last, &zone))
            .skip(1)
            .take(count)
            .map(|at| rfc3339(at as f64)[5..16].to_owned())
            .collect()
    }

    #[test]
    fn a_time_that_spring_skips_fires_once_the_clocks_have_jumped() {
        assert_eq!(firings("30 2 * * *", "2026-03-07 00:00", 3), ["03-07T07:30", "03-08T07:00", "03-09T06:30"]);
    }

    #[test]
    fn a_time_that_autumn_repeats_fires_once() {
        assert_eq!(firings("30 1 * * *", "2026-11-01 00:00", 2), ["11-01T05:30", "11-02T06:30"]);
    }

    #[test]
    fn an_hourly_job_fires_in_every_real_hour_of_both_nights() {
        assert_eq!(firings("@hourly", "2026-11-01 00:30", 3), ["11-01T05:00", "11-01T06:00", "11-01T07:00"]);
        assert_eq!(firings("30 * * * *", "2026-03-08 01:00", 3), ["03-08T06:30", "03-08T07:30", "03-08T08:30"]);
    }

    #[test]
    fn both_day_fields_must_match_if_one_begins_with_a_star() {
        let days = |schedule| firings(schedule, "2026-01-01 12:00", 3).join(" ").replace("T14:00", "");
        assert_eq!(days("0 9 */2 * mon"), "01-05 01-19 02-09");
        assert_eq!(days("0 9 1-7 * */7"), "01-04 02-01 03-01");
        assert_eq!(days("0 9 1-31/2 * mon"), "01-03 01-05 01-07");
        assert_eq!(days("0 9 15 * mon"), "01-05 01-12 01-15");
    }

    #[test]
    fn names_are_read_in_any_case() {
        assert_eq!(firings("0 9 * Jan MON-fri", "2026-01-02 10:00", 1), ["01-05T14:00"]);
    }

    #[test]
    fn a_bad_schedule_names_its_field() {
        for (schedule, named) in [
            ("61 * * * *", "minute field"),
            ("0 24 * * *", "hour field"),
            ("0 0 * foo *", "month field"),
            ("0 0 * * 8", "day of week field"),
            ("*/0 * * * *", "minute field"),
            ("0 0 30 2 *", "can never fire: its day of month"),
            ("* * * *", "five fields"),
        ] {
            let error = Schedule::parse(schedule).unwrap_err().to_string();
            assert!(error.contains(named), "{schedule}: {error}");
        }
    }
}
