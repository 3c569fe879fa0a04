//! Durations as people type them. humantime refuses a bare `900` and reads `15M` as months.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};

const LONGEST: f64 = 100.0 * 365.0 * 86_400.0;

pub fn parse(typed: &str) -> Result<Duration> {
    let text = typed.trim().to_lowercase();
    let unreadable = || anyhow!("{:?} is not a duration; write one like 90s, 15m or 1h30m", super::cut(typed, 40));
    let seconds = if text.contains(':') {
        let parts: Option<Vec<u32>> = text.split(':').map(|part| part.parse().ok()).collect();
        match parts.as_deref() {
            Some(&[hours, minutes, seconds]) => {
                f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + f64::from(seconds)
            }
            Some(&[first, second]) => bail!("{typed:?} is ambiguous; write {first}h{second}m or {first}m{second}s"),
            _ => return Err(unreadable()),
        }
    } else {
        sum_of_terms(text.strip_prefix("pt").unwrap_or(&text))?.ok_or_else(unreadable)?
    };
    if seconds > LONGEST {
        bail!("{typed:?} is longer than 100 years");
    }
    Ok(Duration::from_millis((seconds * 1000.0).round() as u64))
}

fn sum_of_terms(text: &str) -> Result<Option<f64>> {
    let mut rest = text.trim_start_matches('+');
    let mut total = None;
    while !rest.is_empty() {
        let (number, after) = rest
            .split_at(rest.find(|next: char| !next.is_ascii_digit() && !"._,".contains(next)).unwrap_or(rest.len()));
        let after = after.trim_start();
        let (unit, after) = after.split_at(after.find(|next: char| !next.is_alphabetic()).unwrap_or(after.len()));
        if number.split_once(',').is_some_and(|(_, fraction)| fraction.len() == 3) {
            bail!("the comma in {number:?} could mark thousands or a fraction; leave it out, or write a point");
        }
        let scale = match unit {
            "" if total.is_none() && after.is_empty() => 1.0,
            "ms" | "msec" | "millisecond" | "milliseconds" => 0.001,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            "w" | "week" | "weeks" => 604_800.0,
            _ => return Ok(None),
        };
        let Ok(count) = number.replace('_', "").replace(',', ".").parse::<f64>() else { return Ok(None) };
        total = Some(total.unwrap_or(0.0) + count * scale);
        rest = after.trim_start_matches([' ', ',', '.']).trim_start_matches("and ").trim_start();
    }
    Ok(total)
}

/// The two largest units: `45s`, `15m`, `1h30m`, `2d3h`.
pub fn show(duration: Duration) -> String {
    let pair = |large: u64, unit: &str, small: u64, subunit: &str| match small {
        0 => format!("{large}{unit}"),
        _ => format!("{large}{unit}{small}{subunit}"),
    };
    match duration.as_secs() {
        0 if duration.as_millis() >= 100 => format!("0.{}s", duration.as_millis() / 100),
        seconds @ 0..60 => format!("{seconds}s"),
        seconds @ 60..3600 => pair(seconds / 60, "m", seconds % 60, "s"),
        seconds @ 3600..86_400 => pair(seconds / 3600, "h", seconds / 60 % 60, "m"),
        seconds => pair(seconds / 86_400, "d", seconds / 3600 % 24, "h"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_is_read() {
        for text in [
            "5400",
            "5400.0",
            "5_400",
            "90m",
            "90M",
            " 90 min ",
            "1h30m",
            "1.5h",
            "1,5 h",
            "1 hour and 30 minutes",
            "01:30:00",
            "PT1H30M",
        ] {
            assert_eq!(parse(text).unwrap(), Duration::from_secs(5400), "{text}");
        }
    }

    #[test]
    fn what_is_unclear_is_refused_with_the_cause() {
        for (text, cause) in [
            ("1:30", "ambiguous"),
            ("1,500", "thousands"),
            ("1h30", "not a duration"),
            ("-5m", "not a duration"),
            ("", "not a duration"),
            ("9999999w", "100 years"),
        ] {
            assert!(parse(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
