//! Lines of the screen as words that an alert can quote. Pure.

use crate::text::{cut, secrets};

const LONGEST: usize = 300;

/// On one line, without frames, and without the mark or the spinner that stands before them.
pub fn quote(lines: &[String]) -> Option<String> {
    let is_a_frame = |character: char| ('─'..='▟').contains(&character) || character == '⁞';
    let words = lines.iter().flat_map(|line| line.split(|it: char| it.is_whitespace() || is_a_frame(it)));
    let text = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    let is_a_mark = |first: char| first == 'ℹ' || !(first.is_alphanumeric() || "[{\"".contains(first));
    let text = text.trim_start_matches(is_a_mark);
    (!text.is_empty()).then(|| cut(&secrets::redact(text.to_owned()), LONGEST))
}
