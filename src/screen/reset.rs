//! When a usage limit resets, from the words on the screen, which come without white space.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::system::calendar::{self, Datelike, NaiveDate, Zone};
use crate::text::duration;

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// A time of day this recently past means today: we may be looking late, and tomorrow would waste a day.
const LOOKING_LATE: i64 = 3600;

static PHRASE: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let date = r"(?:(?<month>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?<day>\d{1,2})(?:st|nd|rd|th)?(?:,|at)(?:20\d\d,?)?(?:at)?)?";
    let time = r"(?<time>\d{1,2}(?::\d\d)?[ap]m|\d{1,2}:\d\d)(?:\((?<zone>[a-z0-9_/+-]+)\))?";
    let length = r"in~?(?<length>(?:\d+(?:days?|hours?|hrs?|minutes?|mins?|seconds?|secs?|[dhms]),?)+)";
    Regex::new(&format!("(?i)(?:resets?|tryagain|automatically)(?:{length}|(?:at|on)?{date}{time})")).ok()
});

fn last_phrase(text: &str) -> Option<Captures<'_>> {
    PHRASE.as_ref()?.captures_iter(text).last()
}

pub fn find(text: &str) -> Option<String> {
    last_phrase(text).map(|found| found[0].to_owned())
}

/// What a phrase from `find` means if it appeared at `shown_at`, in seconds since the epoch.
pub fn resolve(phrase: &str, shown_at: f64, default_zone: &Zone) -> Option<f64> {
    let found = last_phrase(phrase)?;
    let part = |name| found.name(name).map(|part| part.as_str());
    if let Some(length) = part("length") {
        return Some(shown_at + duration::parse(length).ok()?.as_secs_f64());
    }
    let named = part("zone").map(Zone::named).transpose().ok()?;
    let zone = named.as_ref().unwrap_or(default_zone);
    let (time, shown_at) = (calendar::parse_time_of_day(part("time")?)?, shown_at as i64);
    // The agents drop the seconds, and a prompt before the reset is refused.
    let cut_off = if part("time")?.contains(':') { 59.0 } else { 0.0 };
    let Some((month, day)) = part("month").zip(part("day")) else {
        return Some(zone.next_time(time, shown_at - LOOKING_LATE) as f64 + cut_off);
    };
    let month = MONTHS.iter().position(|name| name.eq_ignore_ascii_case(month))? as u32 + 1;
    let year = zone.local(shown_at).year();
    let in_year =
        |year| Some(zone.first_instant(NaiveDate::from_ymd_opt(year, month, day.parse().ok()?)?.and_time(time)));
    (year - 1..=year + 1)
        .filter_map(in_year)
        .min_by_key(|instant| (instant - shown_at).abs())
        .map(|instant| instant as f64 + cut_off)
}
