//! `.env` files, which we share with other programs: nothing is expanded, and no line is an error.

use std::collections::BTreeMap;

use crate::text::encoding::Decoded;

pub struct Assignment {
    pub value: String,
    pub line: usize,
    /// Its value is in a code page that could not be told.
    pub doubtful: bool,
}

pub fn is_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// The last assignment to a name wins, as in a shell.
pub fn parse(file: &Decoded) -> BTreeMap<String, Assignment> {
    let assignment = |(line, text): (usize, &str)| {
        let (left, right) = text.split_once('=')?;
        let name = match left.split_whitespace().collect::<Vec<_>>()[..] {
            [name] | ["export" | "set" | "SET", name] if is_name(name) => name,
            _ => return None,
        };
        let value = unquoted(right);
        let doubtful = !value.is_ascii() && file.doubtful_lines.contains(&line);
        Some((name.to_owned(), Assignment { value, line, doubtful }))
    };
    (1..).zip(file.text.lines()).filter_map(assignment).collect()
}

fn unquoted(written: &str) -> String {
    let trimmed = written.trim();
    for (open, close) in [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')] {
        let Some(inside) = trimmed.strip_prefix(open) else { continue };
        let (mut value, mut characters) = (String::new(), inside.chars().peekable());
        while let Some(character) = characters.next() {
            match character {
                '\\' if open == '"' => value.push(characters.next_if(|next| "\"\\$".contains(*next)).unwrap_or('\\')),
                _ if character == close => return value,
                _ => value.push(character),
            }
        }
    }
    // A `#` starts a comment only after white space: passwords hold them too.
    let comment = written.match_indices('#').find(|(at, _)| written[..*at].ends_with(char::is_whitespace));
    written[..comment.map_or(written.len(), |(at, _)| at)].trim().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_stay_as_written_and_foreign_lines_are_passed_over() {
        let text = "# A=0\nif true; then\nA=x$y#z\n export B = \"two \\\"words\\\"\" # why\nC=90  # seconds\nD='a # b'\nE= # unset\nC=91";
        let values: Vec<String> =
            parse(&crate::text::encoding::decode(text.into())).into_values().map(|set| set.value).collect();
        assert_eq!(values, ["x$y#z", "two \"words\"", "91", "a # b", ""]);
    }
}
