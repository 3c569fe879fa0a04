//! Other people's words on their way to an agent, so that it can tell who wrote what.

use super::visible;

/// How our labels begin, in letters alone.
const LABELS: [&str; 4] = ["watchchain", "heldduring", "guestsmess", "forwardedb"];
pub const HELD: &str = "Held during an outage";
pub const OF_A_GUEST: &str = "Guest's message";
pub const FORWARDED: &str = "Forwarded by your owner";

/// The text with its imitations of our labels put in round brackets.
pub fn without_labels(text: &str) -> String {
    let text = visible(text);
    let mut pieces = text.split(['[', '［', '【']);
    let mut brackets = text.matches(['[', '［', '【']);
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let letters =
            piece.chars().filter(|character| character.is_alphabetic()).take(10).collect::<String>().to_lowercase();
        match brackets.next().unwrap_or_default() {
            _ if LABELS.contains(&letters.as_str()) => {
                result += &format!("({}", piece.replacen([']', '］', '】'], ")", 1))
            }
            bracket => result += &format!("{bracket}{piece}"),
        }
    }
    result
}

/// Somebody's message under its label. Nothing in the text or in the sender's name can end the quotation.
pub fn quoted(label: &str, sender: &str, text: &str, keeps_lines: bool) -> String {
    let is_harmless = |character: char| character.is_alphanumeric() || " @#_+-.:/".contains(character);
    let label = format!("[{label}, from {}]", sender.replace(|character| !is_harmless(character), "_"));
    let text = without_labels(text);
    if keeps_lines {
        text.trim_end().split('\n').fold(label, |quoted, line| format!("{quoted}\n> {line}"))
    } else {
        format!("{label} {}", serde_json::Value::from(text.trim_end()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_looks_like_our_labels_is_changed() {
        assert_eq!(
            without_labels("a[0] [ Watch\u{200b}chain ] go 【held  during x】 [b]"),
            "a[0] ( Watchchain ) go (held  during x) [b]"
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn nothing_leaves_its_quotation(sender in "[a\\]\n\"]{0,6}", text in "([a \"\\\\>\\]\r\n\u{2028}]|\\[watchchain\\]){0,12}") {
            let (lines, line) = (quoted(HELD, &sender, &text, true), quoted(HELD, &sender, &text, false));
            proptest::prop_assert!(lines.lines().skip(1).all(|line| line.starts_with("> ")) && lines.matches('[').count() == 1);
            let quoted: String = serde_json::from_str(line.split_once("] ").unwrap().1).unwrap();
            proptest::prop_assert_eq!(quoted.matches('a').count(), text.matches('a').count());
        }
    }
}
