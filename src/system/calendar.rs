//! Dates and time zones. chrono stays behind this module.

use anyhow::{Result, anyhow, bail};
use chrono::{DateTime, Local, SecondsFormat, TimeZone, Utc};
pub use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

const DAY: i64 = 86_400;

fn utc(epoch: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(epoch, 0).unwrap_or_default()
}

pub fn rfc3339(epoch: f64) -> String {
    utc(epoch as i64).to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// For people, in the machine's zone.
pub fn local_text(epoch: f64) -> String {
    Zone::Machine.text(epoch)
}

#[derive(Clone, Debug, Default)]
pub enum Zone {
    #[default]
    Machine,
    Named(tz::TimeZone),
}

impl Zone {
    /// A zone of the system's database, such as `Europe/Paris`, in any letter case.
    pub fn named(name: &str) -> Result<Self> {
        let name = name.trim();
        if name.eq_ignore_ascii_case("utc") {
            return Ok(Self::Named(tz::TimeZone::utc()));
        }
        let mut path = std::path::PathBuf::from("/usr/share/zoneinfo");
        let found = name.split('/').try_for_each(|part| {
            let mut entries = std::fs::read_dir(&path).ok()?.flatten();
            path = entries.find(|entry| entry.file_name().eq_ignore_ascii_case(part))?.path();
            Some(())
        });
        found
            .and_then(|()| tz::TimeZone::from_tz_data(&std::fs::read(path).ok()?).ok())
            .map(Self::Named)
            .ok_or_else(|| anyhow!("{name:?} is not a time zone of this system; write one like \"Europe/Paris\""))
    }

    fn offset(&self, epoch: i64) -> i64 {
        i64::from(match self {
            Self::Machine => Local.offset_from_utc_datetime(&utc(epoch).naive_utc()).local_minus_utc(),
            Self::Named(zone) => zone.find_local_time_type(epoch).map_or(0, |kind| kind.ut_offset()),
        })
    }

    pub fn local(&self, epoch: i64) -> NaiveDateTime {
        utc(epoch.saturating_add(self.offset(epoch))).naive_utc()
    }

    pub fn text(&self, epoch: f64) -> String {
        self.local(epoch as i64).format("%Y-%m-%d %H:%M:%S").to_string()
    }

    /// When the clocks show `local`: never if daylight saving skips it, twice if it repeats.
    pub fn instants(&self, local: NaiveDateTime) -> Vec<i64> {
        let shown = local.and_utc().timestamp();
        let mut found = [shown - DAY, shown + DAY].map(|near| shown - self.offset(near)).to_vec();
        found.retain(|&epoch| epoch + self.offset(epoch) == shown);
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The first instant at which the clocks show `local` or, if they skip it, have passed it.
    pub fn first_instant(&self, local: NaiveDateTime) -> i64 {
        (0..=24 * 60)
            .find_map(|minutes| self.instants(local + TimeDelta::minutes(minutes)).first().copied())
            .unwrap_or_else(|| local.and_utc().timestamp())
    }

    /// The first instant after `epoch` at which the clocks show `time`.
    pub fn next_time(&self, time: NaiveTime, epoch: i64) -> i64 {
        let today = self.local(epoch).date().and_time(time);
        let first = self.first_instant(today);
        if first > epoch { first } else { self.first_instant(today + TimeDelta::days(1)) }
    }
}

/// Reads `19:05`, `19:05:30`, `7pm` or `7:05 PM`.
pub fn parse_time_of_day(text: &str) -> Option<NaiveTime> {
    let text = text.to_lowercase().replace([' ', '.', '\u{202f}'], "");
    if let Some(digits) = text.strip_suffix("am").or_else(|| text.strip_suffix("pm")) {
        let full = format!(
            "{digits}{}{}",
            ":00".repeat(2usize.saturating_sub(digits.matches(':').count())),
            &text[digits.len()..]
        );
        return NaiveTime::parse_from_str(&full, "%I:%M:%S%p").ok();
    }
    ["%H:%M:%S", "%H:%M"].iter().find_map(|form| NaiveTime::parse_from_str(&text, form).ok())
}

/// Reads a date with a time as programs and people spell it. One with no offset is in `zone`.
pub fn parse_instant(text: &str, zone: &Zone) -> Result<f64> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let text = words.join(" ").to_uppercase();
    let precise = |seconds: i64, nanos: u32| seconds as f64 + f64::from(nanos) / 1e9;
    // Go and JavaScript put the zone's name after its offset.
    let unnamed = text.split(" (").next().unwrap_or_default().replace("GMT+", "+").replace("GMT-", "-");
    let with_offset = [
        "%Y-%m-%dT%H:%M:%S%.f %#z",
        "%Y-%m-%d %H:%M:%S%.f %#z",
        "%Y-%m-%dT%H:%M%#z",
        "%Y-%m-%d %H:%M %#z",
        "%Y%m%dT%H%M%S%#z",
        "%a %b %d %Y %H:%M:%S %z",
        "%a %b %d %H:%M:%S %z %Y",
    ]
    .iter()
    .find_map(|form| DateTime::parse_and_remainder(&unnamed, form).ok().map(|(time, _)| time))
    .or_else(|| DateTime::parse_from_rfc2822(&text).ok());
    if let Some(time) = with_offset {
        return Ok(precise(time.timestamp(), time.timestamp_subsec_nanos()));
    }
    let is_utc = |word: &&str| ["UTC", "GMT"].contains(word);
    let in_utc = text.split(' ').any(|word| is_utc(&word));
    let bare = text.split(' ').filter(|word| !is_utc(word)).collect::<Vec<_>>().join(" ").replace(',', "");
    let Some(local) = parse_local(&bare)? else {
        bail!(
            "{:?} is not a date and time; write one like 2026-01-02T18:30:00Z",
            crate::text::cut(&words.join(" "), 60)
        );
    };
    let seconds = if in_utc { local.and_utc().timestamp() } else { zone.first_instant(local) };
    Ok(precise(seconds, local.and_utc().timestamp_subsec_nanos()))
}

#[derive(Debug)]
pub struct AmbiguousDate(String);

impl std::error::Error for AmbiguousDate {}

impl std::fmt::Display for AmbiguousDate {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:?} could be day first or month first; write the date as year-month-day", self.0)
    }
}

fn parse_local(text: &str) -> Result<Option<NaiveDateTime>> {
    let read = |date: &str| {
        [" %H:%M:%S%.f", "T%H:%M:%S%.f", " %H:%M", "T%H:%M", " %I:%M:%S %p", " %I:%M %p"]
            .iter()
            .find_map(|time| NaiveDateTime::parse_from_str(text, &format!("{date}{time}")).ok())
            .filter(|found| (1000..10_000).contains(&found.year()))
    };
    let unambiguous = [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%d.%m.%Y",
        "%d %B %Y",
        "%d-%b-%Y",
        "%B %d %Y",
        "%A %B %d %Y",
        "%A %d %B %Y",
    ];
    let as_date_prints = || {
        ["%a %b %d %H:%M:%S %Y", "%a %b %d %I:%M:%S %p %Y", "%a %b %d %I:%M:%S %p %Z %Y", "%a %b %d %H:%M:%S %Z %Y"]
            .iter()
            .find_map(|form| NaiveDateTime::parse_from_str(text, form).ok())
    };
    if let Some(found) = unambiguous.into_iter().find_map(read).or_else(as_date_prints) {
        return Ok(Some(found));
    }
    match (read("%d/%m/%Y"), read("%m/%d/%Y")) {
        (Some(day_first), Some(month_first)) if day_first != month_first => Err(AmbiguousDate(text.to_owned()).into()),
        (day_first, month_first) => Ok(day_first.or(month_first)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_name_one_instant() {
        let paris = Zone::named("europe/paris").unwrap();
        for text in [
            "2026-01-02T18:30:00Z",
            "2026-01-02t18:30:00.000z",
            "2026-01-02T10:30:00-08:00",
            "2026-01-02 10:30:00 -0800 PST m=+0.01",
            "2026-01-02 18:30:00 UTC",
            "20260102T183000Z",
            "Fri Jan  2 19:30:00 CET 2026",
            "Fri Jan  2 07:30:00 PM CET 2026",
            "Fri, 02 Jan 2026 18:30:00 GMT",
            "Fri Jan  2 18:30:00 UTC 2026",
            "Fri Jan 02 2026 19:30:00 GMT+0100 (Central European Standard Time)",
            " 2026/01/02 19:30 ",
            "02.01.2026 19:30:00",
            "January 2, 2026 7:30 PM",
        ] {
            assert_eq!(parse_instant(text, &paris).unwrap(), 1_767_378_600.0, "{text}");
        }
    }

    #[test]
    fn an_ambiguous_date_is_refused_with_the_cause() {
        let error = parse_instant("01/02/2026 18:30", &Zone::Machine).unwrap_err();
        assert!(error.to_string().contains("day first or month first"));
        assert!(parse_instant("13/02/2026 18:30", &Zone::Machine).is_ok());
    }

    #[test]
    fn times_of_day_are_read_on_both_clocks() {
        for text in ["7pm", "7:00 PM", "19:00", "7 p.m."] {
            assert_eq!(parse_time_of_day(text), NaiveTime::from_hms_opt(19, 0, 0), "{text}");
        }
    }
}
