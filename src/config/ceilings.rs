//! The values of `max_tokens`, `max_plan` and `max_memory`.

use std::time::Duration;

use anyhow::{Context, Result};

use super::agent::Settings;
use super::minutes;
use crate::text::{self, amount, duration};

const HOUR: Duration = minutes(60);
const DAY: Duration = minutes(24 * 60);
const WEEK: Duration = minutes(7 * 24 * 60);

/// So many tokens in any stretch of time of that length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TokenCeiling {
    pub tokens: u64,
    pub window: Duration,
}

impl TokenCeiling {
    pub fn parse(typed: &str) -> Result<Self> {
        let text = typed.to_lowercase().replace("tokens", "");
        let read = || {
            let (count, window) = ["/", " per ", " an ", " a "].iter().find_map(|mark| text.split_once(mark))?;
            let window = window.trim();
            let has_a_number = window.starts_with(|first: char| first.is_ascii_digit());
            let window = duration::parse(&if has_a_number { window.to_owned() } else { format!("1{window}") }).ok()?;
            Some(Self { tokens: amount::parse_count(count)?, window })
        };
        read().filter(|ceiling| (minutes(1)..=WEEK).contains(&ceiling.window)).with_context(|| {
            format!("{:?} is not an amount per hour, day or week, such as \"100k/day\"", text::cut(typed, 40))
        })
    }

    /// As in "the last day".
    pub fn window_in_words(&self) -> String {
        let named = [(HOUR, "hour"), (DAY, "day"), (WEEK, "week")].into_iter().find(|(it, _)| *it == self.window);
        named.map_or_else(|| duration::show(self.window), |(_, name)| name.to_owned())
    }
}

impl std::fmt::Display for TokenCeiling {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", amount::show_count(self.tokens), self.window_in_words())
    }
}

impl Settings {
    pub fn limits_spending(&self) -> bool {
        self.max_tokens.is_some() || self.max_plan.is_some()
    }

    pub fn has_a_ceiling(&self) -> bool {
        self.limits_spending() || self.max_memory.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ceiling_on_tokens_needs_an_amount_and_a_window() {
        for text in ["100k/day", "100K / Day", "100,000 per day", "100k tokens a day", "0.1M/d", "100000/24h"] {
            assert_eq!(TokenCeiling::parse(text).unwrap().to_string(), "100k/day", "{text}");
        }
        assert_eq!(TokenCeiling::parse("2M/5h").unwrap(), TokenCeiling { tokens: 2_000_000, window: HOUR * 5 });
        for text in ["100k", "100k/month", "100k/8d", "/day", "0/day", "$5/day", "100k/"] {
            assert!(TokenCeiling::parse(text).unwrap_err().to_string().contains("\"100k/day\""), "{text}");
        }
    }
}
