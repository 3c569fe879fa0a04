//! Fitting a text into a service's messages.

pub struct Limit {
    pub size: usize,
    /// The most messages that one text may become; the rest is cut.
    pub parts: usize,
    /// What a character counts for, once the service's escaping is applied.
    pub cost: fn(char) -> usize,
}

/// Splits between characters, and after a line or a word where one ends in the second half.
pub fn parts(text: &str, limit: Limit) -> Vec<String> {
    let fitting = |text: &str, size: usize| {
        let mut used = 0;
        let over = text.char_indices().find(|&(_, character)| {
            used += (limit.cost)(character);
            used > size
        });
        over.map_or(text.len(), |(at, _)| at)
    };
    let (mut parts, mut rest) = (Vec::new(), text);
    while fitting(rest, limit.size) < rest.len() {
        if parts.len() + 1 == limit.parts {
            parts.push(format!("{}…", &rest[..fitting(rest, limit.size - (limit.cost)('…'))]));
            return parts;
        }
        let most = fitting(rest, limit.size);
        let pause = ['\n', ' '].into_iter().find_map(|mark| rest[..most].rfind(mark).filter(|at| *at > most / 2));
        let (part, after) = rest.split_at(pause.map_or(most, |at| at + 1));
        parts.push(part.to_owned());
        rest = after;
    }
    parts.push(rest.to_owned());
    // The services refuse a message of white space alone.
    parts.retain(|part| !part.trim().is_empty());
    parts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn parts_fit_and_lose_nothing(text in "[a \n系😀]{0,200}", size in 8..50usize) {
            let parts = parts(&text, Limit { size, parts: 1000, cost: char::len_utf16 });
            prop_assert!(parts.iter().all(|part| part.encode_utf16().count() <= size));
            prop_assert_eq!(crate::text::squeezed(&parts.concat()), crate::text::squeezed(&text));
        }
    }

    #[test]
    fn what_exceeds_the_last_part_is_cut_with_a_mark() {
        assert_eq!(parts("系统异常正在恢复", Limit { size: 9, parts: 2, cost: char::len_utf8 }), ["系统异", "常正…"]);
    }
}
