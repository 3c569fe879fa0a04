//! The time and the state in an ack that another program wrote, in whatever form it chose.

use anyhow::{Result, anyhow, bail};
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

use crate::system::calendar::{self, Zone};

/// In order of preference, compared without case, `_` or `-`.
const TIME_KEYS: [&str; 12] = [
    "ackat",
    "timestamp",
    "lastheartbeat",
    "lastheartbeatts",
    "lastbeat",
    "lastseenat",
    "lastseen",
    "updatedat",
    "heartbeat",
    "time",
    "ts",
    "at",
];
const FAILING: [&str; 14] = [
    "down",
    "error",
    "errored",
    "fail",
    "failed",
    "failing",
    "failure",
    "fatal",
    "critical",
    "unhealthy",
    "dead",
    "crashed",
    "broken",
    "offline",
];
const LOG_KEYS: [&str; 4] = ["level", "levelname", "severity", "msg"];
/// September 2001. Anything earlier is a zero value or a counter.
const EARLIEST: f64 = 1e9;

/// Seconds since the epoch; `None` for a file that was only touched.
pub fn claimed_time(text: &str, fields: &Map<String, Value>, modified: f64) -> Result<Option<f64>> {
    let text = text.trim();
    if fields.is_empty() && last_of_many_records(text).is_some() {
        return Ok(None);
    }
    let salvaged = needs_salvage(text, fields).then(|| salvage(text));
    let fields = salvaged.as_ref().unwrap_or(fields);
    let wall = if text.is_empty() {
        return Ok(None);
    } else if let Some(value) = time_field(fields) {
        match value {
            Value::Number(number) => from_number(number.as_f64().unwrap_or(0.0)),
            Value::String(written) => from_text(written, modified)?,
            _ => bail!("its time is not set"),
        }
    } else if text.starts_with('{') {
        match serde_json::from_str::<Value>(text) {
            Err(error) if error.is_eof() => bail!("its JSON ends too early"),
            Err(error) => bail!("it is not valid JSON at line {}, column {}", error.line(), error.column()),
            Ok(_) => bail!("it has no ack_at or timestamp"),
        }
    } else {
        // A log's last line counts, and so does the value of an assignment in any language.
        let line = text.lines().last().unwrap_or_default();
        let bare = |written: &str| from_text(written.trim_matches([' ', ';', '"', '\'']), modified);
        bare(line).or_else(|error| line.split_once('=').map_or(Err(error), |(_, value)| bare(value)))?
    };
    if wall.is_nan() || wall < EARLIEST {
        bail!("its time is not set, or is before 2001");
    }
    // Whole seconds are too coarse to tell a beat from a start in the same second.
    Ok(Some(if wall.fract() == 0.0 && modified.floor() == wall { modified } else { wall }))
}

/// What an ack says of its agent's own failure, in words for a person.
pub fn claimed_failure(text: &str, fields: &Map<String, Value>) -> Option<String> {
    let last = fields.is_empty().then(|| last_of_many_records(text)).flatten();
    let salvaged = last.or_else(|| needs_salvage(text, fields).then(|| salvage(text)));
    // A log's line tells of one request or one event, and not of the program.
    let fields = Some(salvaged.as_ref().unwrap_or(fields))
        .filter(|it| !LOG_KEYS.iter().any(|key| it.contains_key(*key)) || !fields.is_empty())?;
    let is_one_of = |word: &str, words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
    let (key, value) = fields.iter().find(|(key, value)| match value {
        Value::String(state) if is_one_of(key, &["status", "state", "health"]) => {
            is_one_of(state.trim().split([':', ' ']).next().unwrap_or_default(), &FAILING)
        }
        value => **value == false && is_one_of(key, &["ok", "alive", "healthy"]),
    })?;
    let detail = ["error", "reason", "message"].iter().find_map(|key| fields.get(*key)?.as_str());
    let said = format!("{key} is {value}{}", detail.map(|detail| format!(" ({detail})")).unwrap_or_default());
    Some(format!("it reports its own failure: {}", crate::text::last_lines(&crate::text::one_line(&said), 1)))
}

/// If the text is a log, in which line after line ends in a JSON object. Its newest line may be half written.
fn last_of_many_records(text: &str) -> Option<Map<String, Value>> {
    let record = |line: &str| serde_json::from_str(&line[line.find('{')?..]).ok();
    let mut records = text.lines().rev().filter_map(record);
    records.next().filter(|_| records.next().is_some())
}

/// A sound object may have no fields too: before the first beat, ours holds only what the hooks said.
fn needs_salvage(text: &str, fields: &Map<String, Value>) -> bool {
    fields.is_empty() && !(text.trim_start().starts_with('{') && serde_json::from_str::<IgnoredAny>(text).is_ok())
}

/// The whole `"key": value` pairs of JSON that an agent wrote by hand, with a fence, a comment or a
/// trailing comma. A number that a half-written file cuts short has no brace after it, and is left out.
fn salvage(text: &str) -> Map<String, Value> {
    let closed = &text[..text.rfind('}').map_or(0, |at| at + 1)];
    let pair = |(at, _): (usize, &str)| {
        let key = closed[..at].trim_end().strip_suffix('"')?.rsplit('"').next()?;
        let value = closed[at + 1..].split([',', '}', '\n']).next()?;
        Some((key.to_owned(), serde_json::from_str(value).ok()?))
    };
    closed.match_indices(':').take(200).filter_map(pair).collect()
}

fn time_field(fields: &Map<String, Value>) -> Option<&Value> {
    let is = |key: &str, wanted: &str| {
        key.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase()).eq(wanted.bytes())
    };
    TIME_KEYS.iter().find_map(|wanted| fields.iter().find(|(key, _)| is(key, wanted))).map(|(_, value)| value)
}

/// Seconds, milliseconds, microseconds or nanoseconds, told by size.
fn from_number(number: f64) -> f64 {
    [1.0, 1e3, 1e6].into_iter().map(|unit| number / unit).find(|seconds| *seconds < 1e11).unwrap_or(number / 1e9)
}

fn from_text(written: &str, modified: f64) -> Result<f64> {
    let mut digits = written.trim().replace(['_', ' ', '\u{a0}', '\u{202f}', '\''], "");
    // A time has ten digits or more, so a mark that comes only once is the decimal one.
    for mark in [',', '.'] {
        if digits.matches(mark).count() > 1 {
            digits = digits.replace(mark, "");
        }
    }
    if let Ok(number) = digits.replace(',', ".").parse() {
        return Ok(from_number(number));
    }
    // A time with no zone may be local or UTC: the file's own age tells which.
    let unreadable = |error: anyhow::Error| {
        if error.is::<calendar::AmbiguousDate>() { error } else { anyhow!("it holds no time that can be read") }
    };
    let local = calendar::parse_instant(written, &Zone::Machine).map_err(unreadable)?;
    let utc = calendar::parse_instant(written, &Zone::named("UTC")?)?;
    Ok(if (utc - modified).abs() < 60.0 { utc } else { local })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claimed(text: &str) -> Result<Option<f64>> {
        claimed_time(text, &serde_json::from_str(text).unwrap_or_default(), 5.0)
    }

    #[test]
    fn one_instant_is_read_from_every_form() {
        for text in [
            "1790000000\n",
            "1790000000000",
            "1790000000000000000",
            "1,790,000,000",
            "1790000000,0",
            "1.79e9",
            "1780000000\n1790000000\n",
            "LAST_BEAT=\"1790000000\"",
            "export const beatAt: number = 1790000000000;",
            "2026-09-21T14:13:20Z",
            r#"{"ack_at": "1790000000"}"#,
            "```json\n{\n  // now\n  \"timestamp\": \"2026-09-21T14:13:20Z\",\n  \"load\": NaN,\n}\n```",
            r#"{"lastHeartbeat": "2026-09-21 16:13:20+02:00", "time": 3}"#,
        ] {
            assert_eq!(claimed(text).unwrap(), Some(1_790_000_000.0), "{text}");
        }
        assert_eq!(claimed(" \n").unwrap(), None);
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn a_time_is_read_in_any_unit_and_wrapping(seconds in 1_000_000_000..9_000_000_000u64, zeros in "(000){0,3}", form in 0..4usize) {
            let wrappings = ["@", " @\n", "x = \"@\";", r#"{"Last-Heartbeat": @}"#];
            let read = claimed(&wrappings[form].replace('@', &format!("{seconds}{zeros}"))).unwrap().unwrap();
            proptest::prop_assert!((read - seconds as f64).abs() < 0.001);
        }

        #[test]
        fn anything_else_is_a_plausible_time_or_an_error(text in r#"(\{"ack_at":)?[0-9eE.,:"= é+-]{0,24}\}?"#) {
            proptest::prop_assert!(claimed(&text).ok().flatten().is_none_or(|wall| wall >= EARLIEST));
        }
    }

    #[test]
    fn a_file_with_no_usable_time_names_the_cause() {
        for (text, cause) in [
            (r#"{"ack_at": 179"#, "ends too early"),
            (r#"{"ack_at": }"#, "not valid JSON"),
            (r#"{"ack_at": null}"#, "not set"),
            (r#"{"timestamp": "1970-01-01T00:00:00Z"}"#, "not set"),
            (r#"{"status": "fine"}"#, "no ack_at"),
            ("NaN", "not set"),
            ("03/04/2026 10:00", "day first"),
            ("alive", "no time"),
        ] {
            assert!(claimed(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
