//! Counts and sizes as people type them, and as they are shown.

use anyhow::{Context, Result};

const KILOBYTE: f64 = 1024.0;
const SIZE_UNITS: [&str; 4] = ["k", "m", "g", "t"];
const LARGEST: f64 = 1e18;

/// The number, and the word that follows it in lower case. A comma before three digits marks thousands.
fn number_and_unit(typed: &str) -> Option<(f64, String)> {
    let text = typed.trim().to_lowercase();
    let unit = text.trim_start_matches(|next: char| !next.is_alphabetic());
    let digits = text[..text.len() - unit.len()].replace(|next: char| next.is_whitespace() || "_'".contains(next), "");
    let whole = digits.split('.').next()?;
    let marks_thousands = whole.split(',').skip(1).all(|group| group.len() == 3);
    let number: f64 = digits.replace(',', if marks_thousands { "" } else { "." }).parse().ok()?;
    Some((number, unit.to_owned()))
}

fn whole(amount: f64) -> Option<u64> {
    (1.0..LARGEST).contains(&amount).then_some(amount.round() as u64)
}

/// `100k`, `2M`, `1,000,000`.
pub fn parse_count(typed: &str) -> Option<u64> {
    let (number, unit) = number_and_unit(typed)?;
    let scale = match unit.as_str() {
        // "100.000" is a hundred thousand in much of the world.
        "" if typed.trim().rsplit_once('.').is_some_and(|(_, fraction)| fraction.len() == 3) => return None,
        "" => 1.0,
        "k" | "thousand" => 1e3,
        "m" | "million" => 1e6,
        "b" | "g" | "billion" => 1e9,
        _ => return None,
    };
    whole(number * scale)
}

/// In bytes. `4G`, `4GB` and `4 GiB` are the same, as they are for Docker.
pub fn parse_size(typed: &str) -> Result<u64> {
    let read = || {
        let (number, unit) = number_and_unit(typed)?;
        let prefix = unit.trim_end_matches("bytes").trim_end_matches('b').trim_end_matches('i');
        let power = SIZE_UNITS.iter().position(|known| *known == prefix).map(|index| index as i32 + 1);
        whole(number * KILOBYTE.powi(power.or(prefix.is_empty().then_some(0))?))
    };
    // Whoever writes 4096 means megabytes, and no program fits in less than one.
    read()
        .filter(|bytes| *bytes >= 1 << 20)
        .with_context(|| format!("{:?} is not a size such as \"4GB\" or \"512MB\"", super::cut(typed, 40)))
}

/// With one decimal below 10.
fn scaled(amount: u64, step: f64, units: [&str; 5]) -> String {
    let (mut number, mut index) = (amount as f64, 0);
    while number.round() >= 1000.0 && index + 1 < units.len() {
        (number, index) = (number / step, index + 1);
    }
    let number = if number < 10.0 { (number * 10.0).round() / 10.0 } else { number.round() };
    format!("{number}{}", units[index])
}

pub fn show_count(count: u64) -> String {
    scaled(count, 1000.0, ["", "k", "M", "B", "T"])
}

pub fn show_size(bytes: u64) -> String {
    scaled(bytes, KILOBYTE, [" bytes", " kB", " MB", " GB", " TB"])
}

pub fn show_share(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_read_as_people_write_them() {
        for text in ["1500000", "1,500,000", "1_500_000", "1 500 000", "1500k", "1,500K", "1.5M", "1,5m", "1.5 million"]
        {
            assert_eq!(parse_count(text), Some(1_500_000), "{text}");
        }
        for text in ["", "k", "0", "-5k", "100.000", "1.000.000", "1,00,0", "5 apples", "1e400", "nan"] {
            assert_eq!(parse_count(text), None, "{text}");
        }
    }

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for text in ["4G", "4GB", "4 GiB", "4gi", "4096M", "4,096 MB", "4.0 gb", "4294967296", "4294967296 bytes"] {
            assert_eq!(parse_size(text).unwrap(), 4 << 30, "{text}");
        }
        for text in ["4096", "4", "GB", "-4G", "4 GX", "80%", "99999999T"] {
            assert!(parse_size(text).unwrap_err().to_string().contains("such as \"4GB\""), "{text}");
        }
    }

    #[test]
    fn amounts_are_shown_briefly() {
        assert_eq!([0, 999, 1250, 100_000, 999_999].map(show_count), ["0", "999", "1.3k", "100k", "1M"]);
        assert_eq!([4 << 30, 1536 << 20, 300 << 20].map(show_size), ["4 GB", "1.5 GB", "300 MB"]);
    }
}
