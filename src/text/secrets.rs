//! The process's secrets, so that every error, event and message can be cleaned in one place.

use std::ops::Range;
use std::sync::RwLock;

/// Anything shorter would blot out ordinary words.
const SHORTEST: usize = 6;

/// A screen may begin or end half way through a secret. A piece of this many bytes is no coincidence.
const SHORTEST_PIECE: usize = 12;

pub const MARK: &str = "[secret]";

static SECRETS: RwLock<Vec<String>> = RwLock::new(Vec::new());

pub fn register(secret: &str) {
    if secret.len() >= SHORTEST
        && let Ok(mut secrets) = SECRETS.write()
        && !secrets.iter().any(|known| known == secret)
    {
        // Longest first, so that a URL goes whole and not around its token.
        let place = secrets.partition_point(|known| known.len() > secret.len());
        secrets.insert(place, secret.to_owned());
    }
}

/// A part of a URL may be a plain name, as a check's slug is. The URL as a whole stays hidden.
pub fn release(is_public: impl Fn(&str) -> bool) {
    if let Ok(mut secrets) = SECRETS.write() {
        secrets.retain(|secret| !is_public(secret));
    }
}

/// A URL is a credential as a whole, and in the parts that a server may echo.
pub fn register_url(url: &str) {
    register(url);
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    if let Some((credentials, _)) = authority.rsplit_once('@') {
        register(credentials.rsplit(':').next().unwrap_or_default());
    }
    let looks_random =
        |part: &&str| part.len() >= 16 || (part.len() >= 8 && !part.bytes().all(|byte| byte.is_ascii_lowercase()));
    path.split(['/', '?', '&', '=']).filter(looks_random).for_each(register);
}

/// Registers a variable's value if its name suggests a secret, and a proxy's password.
pub fn register_variable(name: &str, value: &str) {
    if name.to_uppercase().ends_with("PROXY")
        && let Some((credentials, _)) = value.rsplit_once('@')
    {
        register(credentials.rsplit(':').next().unwrap_or_default());
    }
    if is_named_as_a_secret(name) {
        register(value);
    }
}

/// A server's URL, without the user and the password that it may hold.
pub fn without_credentials(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or(rest))
}

/// Of a variable, a header or a flag.
pub fn is_named_as_a_secret(name: &str) -> bool {
    let endings = ["TOKEN", "KEY", "SECRET", "PASS", "PASSWD", "PASSWORD", "AUTHORIZATION", "WEBHOOK"];
    name.to_uppercase().split(['_', '-']).any(|part| endings.iter().any(|ending| part.ends_with(ending)))
}

pub fn redact(text: String) -> String {
    let Ok(secrets) = SECRETS.read() else { return text };
    secrets.iter().fold(text, |text, secret| without(text, secret))
}

/// The lines of a secret that was wrapped stay, so that a screen keeps its shape.
fn without(mut text: String, secret: &str) -> String {
    if text.contains(secret) {
        text = text.replace(secret, MARK);
    }
    if !text.contains(['\n', '\x1b']) && pieces_of(secret, &text).is_empty() {
        return text;
    }
    let (flowing, places) = unwrapped(&text);
    let spans: Vec<_> =
        pieces_of(secret, &flowing).into_iter().map(|piece| places[piece.start]..places[piece.end - 1] + 1).collect();
    for span in spans.into_iter().rev() {
        let line_ends = "\n".repeat(text[span.clone()].matches('\n').count());
        text.replace_range(span, &format!("{MARK}{line_ends}"));
    }
    text
}

/// Where the secret, or a long piece of it, stands in the text.
fn pieces_of(secret: &str, text: &str) -> Vec<Range<usize>> {
    // Other URLs and paths begin alike. What is secret in a URL is registered by itself.
    let is_a_place = secret.contains("://") || secret.starts_with(['/', '~']);
    if is_a_place || secret.len() <= SHORTEST_PIECE {
        return text.match_indices(secret).map(|(at, _)| at..at + secret.len()).collect();
    }
    let mut pieces: Vec<Range<usize>> = Vec::new();
    for (start, _) in text.char_indices() {
        let Some(end) = (start + SHORTEST_PIECE..=text.len()).find(|&end| text.is_char_boundary(end)) else { break };
        if secret.contains(&text[start..end]) {
            let first = pieces.pop_if(|last| last.end >= start).map_or(start, |last| last.start);
            pieces.push(first..end);
        }
    }
    pieces
}

/// The text without colours, line ends, and the indents and borders around those; and where each byte came from.
fn unwrapped(text: &str) -> (String, Vec<usize>) {
    let is_margin = |character: char| {
        character.is_whitespace() || ('\u{2500}'..='\u{259f}').contains(&character) || "|⎿".contains(character)
    };
    let (mut kept, mut characters, mut in_margin) = (Vec::<(usize, char)>::new(), text.char_indices(), false);
    while let Some((at, character)) = characters.next() {
        match character {
            '\x1b' => drop(characters.find(|(_, last)| last.is_ascii_alphabetic())),
            '\n' => {
                while kept.pop_if(|(_, last)| is_margin(*last)).is_some() {}
                in_margin = true;
            }
            _ if in_margin && is_margin(character) => {}
            _ => {
                kept.push((at, character));
                in_margin = false;
            }
        }
    }
    let places = kept.iter().flat_map(|&(at, character)| at..at + character.len_utf8()).collect();
    (kept.into_iter().map(|(_, character)| character).collect(), places)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_piece_of_a_secret_is_hidden_and_the_host_of_a_secret_url_is_not() {
        let secret = "sk-7Qm2xK9vLp4Zr8Tn3Wc6Yb1Hd5Fg0JsEa2Uo";
        for (text, hidden) in [
            ("n3Wc6Yb1Hd\n  5Fg0JsEa2Uo is the key", "[secret]\n is the key"),
            ("the key is sk-7Qm2xK9vLp4…", "the key is [secret]…"),
            ("sk-7Qm2 系统", "sk-7Qm2 系统"),
        ] {
            assert_eq!(without(text.to_owned(), secret), hidden);
        }
        let other = "see https://chat.example/help";
        assert_eq!(without(other.to_owned(), "https://chat.example/hook/Zk3xP9qLm2"), other);
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn a_secret_is_hidden_however_it_is_wrapped_indented_or_coloured(
            gaps in proptest::collection::vec("|||\n| │\r?\n│  |\n {1,6}|\u{1b}\\[3[0-9]m|\u{1b}\\[0m\n\u{1b}\\[1m  ┃ ", 15),
        ) {
            let secret = "sk-0123456789系é";
            let wrapped: String = secret.chars().zip(&gaps).map(|(character, gap)| format!("{character}{gap}")).collect();
            let text = format!("key {wrapped} end");
            let hidden = without(text.clone(), secret);
            proptest::prop_assert!(hidden.starts_with("key [secret]") && hidden.ends_with(" end") && !hidden.contains(['-', '系']));
            proptest::prop_assert_eq!(hidden.lines().count(), text.lines().count());
        }
    }
}
