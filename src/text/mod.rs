//! Text as people write and read it.

pub mod amount;
pub mod duration;
pub mod encoding;
pub mod grid;
pub mod metrics;
mod output;
pub mod phrase;
pub mod qr;
pub mod quoting;
pub mod secrets;
pub mod steady;

pub use output::{say, set_program, warn};

/// FNV-1a. Digests are stored, so this must never change, which std's hasher does not promise.
pub fn digest(bytes: impl AsRef<[u8]>) -> u64 {
    bytes
        .as_ref()
        .iter()
        .fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

pub fn hex_digest(bytes: impl AsRef<[u8]>) -> String {
    format!("{:016x}", digest(bytes))
}

/// At most `limit` characters, with an ellipsis where some were dropped.
pub fn cut(text: &str, limit: usize) -> String {
    if text.chars().nth(limit).is_none() {
        return text.to_owned();
    }
    text.chars().take(limit.saturating_sub(1)).chain(['…']).collect()
}

/// Without escape sequences, and without control characters other than newline and tab.
pub fn printable(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        if character == '\x1b' && characters.next_if_eq(&'[').is_some() {
            while characters.next_if(|next| ('\x20'..='\x3f').contains(next)).is_some() {}
            characters.next_if(|next| ('\x40'..='\x7e').contains(next));
        } else if !character.is_control() || matches!(character, '\n' | '\t') {
            kept.push(character);
        }
    }
    kept
}

/// Printable, with one kind of line end, and without the invisible characters that hide or reorder text.
pub fn visible(text: &str) -> String {
    let is_invisible = |character: char| matches!(character, '\u{200b}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}');
    let lines = text.replace("\r\n", "\n").replace(['\r', '\u{85}', '\u{2028}', '\u{2029}'], "\n");
    printable(&lines).replace(is_invisible, "")
}

/// As text in XML or HTML, also inside an attribute's quotes.
pub fn in_markup(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, (character, entity)| text.replace(*character, entity))
}

/// Printable and on one line.
pub fn one_line(text: &str) -> String {
    printable(&text.replace("\r\n", " ").replace(['\n', '\r', '\t'], " ")).trim().to_owned()
}

/// Without any white space, so that it reads the same however a terminal wrapped it.
pub fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

/// The last `count` lines that hold more than a box's sides, fit to be stored and sent.
pub fn last_lines(text: &str, count: usize) -> String {
    let text = secrets::redact(printable(text));
    let lines: Vec<String> = text
        .lines()
        .map(|line| cut(line.trim_end(), 300))
        .filter(|line| !line.trim_matches([' ', '│', '┃']).is_empty())
        .collect();
    lines[lines.len().saturating_sub(count)..].join("\n")
}

/// Without a terminal's rules and frames, which wrap into noise on a phone, and without the lines that this leaves empty.
pub fn unframed(screen: &str) -> String {
    let is_frame = |character: char| ('\u{2500}'..='\u{259f}').contains(&character);
    let bare =
        |line: &str| line.split(is_frame).map(str::trim).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ");
    screen.lines().map(bare).filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

/// "1 agent", "2 agents".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    known.into_iter().min_by_key(|candidate| strsim::damerau_levenshtein(&typed, candidate))
}

/// The nearest name, if it is near enough to be what was meant. For where any name is allowed.
pub fn probably_meant<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let is_near = |name: &&str| strsim::damerau_levenshtein(&typed.to_lowercase(), name) * 3 <= typed.len();
    nearest(typed, known).filter(is_near)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_is_the_published_one() {
        assert_eq!(hex_digest("a"), "af63dc4c8601ec8c");
    }

    #[test]
    fn a_line_loses_its_control_characters_and_keeps_its_text() {
        assert_eq!(one_line("a\x1b[201~b\r\n\x03c\u{9b} 系统 $(x);"), "ab c 系统 $(x);");
        assert_eq!(cut("系统已恢复", 3), "系统…");
    }
}
