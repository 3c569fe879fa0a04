//! Text without what changes by itself: times, durations and ids. What is left tells whether something is new.

/// A number after one of these is not part of the news.
const LABELS: [&str; 7] = ["duration", "time", "elapsed", "pid", "pgid", "id", "ms"];
const UNITS: [&str; 8] = ["s", "ms", "m", "h", "sec", "secs", "seconds", "min"];

/// With `any_number`, a word with a digit in it is never kept.
pub fn words(text: &str, any_number: bool) -> impl Iterator<Item = &str> {
    let is_in_a_word = |character: char| character.is_alphanumeric() || ":.-_".contains(character);
    let mut all =
        text.split(move |character| !is_in_a_word(character)).filter(|word| word.contains(char::is_alphanumeric));
    let mut previous = "";
    std::iter::from_fn(move || {
        loop {
            let word = all.next()?;
            let label = std::mem::replace(&mut previous, word);
            let has_digit = word.bytes().any(|byte| byte.is_ascii_digit());
            let is_measured = || all.clone().next().is_some_and(|unit| UNITS.contains(&unit.trim_end_matches('.')));
            if !has_digit || !(any_number || is_time_or_id(word) || is_label(label) || is_measured()) {
                return Some(word);
            }
        }
    })
}

fn is_label(word: &str) -> bool {
    let word = word.trim_end_matches(':').to_ascii_lowercase();
    word.split('_').any(|part| LABELS.contains(&part)) || word.starts_with("duration")
}

fn is_time_or_id(word: &str) -> bool {
    let word = word.trim_end_matches(['.', ':']);
    let digits = word.bytes().filter(u8::is_ascii_digit).count();
    let unit = word.trim_start_matches(|character: char| character.is_ascii_digit() || character == '.');
    let is_clock_time = word.split_once(':').is_some_and(|(hours, _)| hours.parse::<u8>().is_ok());
    let has_hex_run = word.split(|character: char| !character.is_ascii_hexdigit()).any(|run| run.len() >= 7);
    digits >= 5 || UNITS.contains(&unit) || is_clock_time || has_hex_run
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_ids_go_and_counts_and_names_stay() {
        let text = "12:07 took 3.2s (1m 9s), retry in 5 seconds; \"durationMs\": 234 pid 99 req_9f8e7d6c 2026-12-20 file12.txt item 37";
        assert_eq!(
            words(text, false).collect::<Vec<_>>().join(" "),
            "took retry in seconds durationMs pid file12.txt item 37"
        );
        assert_eq!(words("attempt 37 failed", true).collect::<Vec<_>>(), ["attempt", "failed"]);
    }
}
