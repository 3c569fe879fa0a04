//! Making any text a plain message to an agent: no command, no attached file, and nothing that keeps it from being sent.

use super::{Kind, Workplace};
use crate::text;

/// `kind` knows what its agent acts on inside a line. What stands first is dealt with here, for all of them.
///
/// The owner's own text comes with a `workplace`, and only what that agent would really act on is changed.
pub fn inert(kind: Option<&dyn Kind>, text: &str, keeps_lines: bool, workplace: Option<&Workplace>) -> String {
    let visible = text::visible(text);
    let flat = if keeps_lines { visible.trim().to_owned() } else { text::one_line(&visible) };
    let defused = kind.map_or(flat.clone(), |kind| kind.defuse(&flat, workplace));
    // A line of rules would pass for the edge of the prompt.
    let body = defused.replace("\n──", "\n ──");
    let is_harmless = |first: char| match kind.and(workplace) {
        Some(_) => first.is_alphanumeric() || (first.is_ascii() && !"/!#?&$\\>".contains(first)),
        None => first.is_alphanumeric() || first == '[',
    };
    let begins_plainly = body.starts_with(is_harmless) && !is_numbered(&body);
    let is_plain = begins_plainly && !(kind.is_some() && ["exit", "quit"].contains(&body.to_lowercase().as_str()));
    // The space keeps a last `\` or `@name` from swallowing the Enter.
    format!("{}{body} ", if is_plain { "" } else { "Message: " })
}

/// As the choices of a dialog are.
fn is_numbered(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit()) && text[1..].starts_with('.')
}

/// Puts a backslash before each `@` that `acts`, which gets the text before it and after it.
pub fn escape_at_signs(text: &str, acts: impl Fn(&str, &str) -> bool) -> String {
    let (mut escaped, mut done) = (String::new(), 0);
    for (at, _) in text.match_indices('@').filter(|&(at, _)| acts(&text[..at], &text[at + 1..])) {
        escaped.extend([&text[done..at], "\\"]);
        done = at;
    }
    escaped + &text[done..]
}

/// A pasted line that is the path of a picture attaches it. In backticks it is words.
pub fn without_picture_paths(text: &str, workplace: Option<&Workplace>) -> String {
    let defuse = |line: &str| {
        let end = line.trim_end().trim_end_matches(['"', '\'']).to_lowercase();
        let is_a_picture =
            [".png", ".jpg", ".jpeg", ".gif", ".webp", ".bmp"].iter().any(|ending| end.ends_with(ending));
        let is_a_picture = is_a_picture && workplace.is_none_or(|workplace| ends_in_a_file(line.trim_end(), workplace));
        match line.trim_end().rsplit_once(' ').unwrap_or(("", line.trim_end())) {
            ("", word) if is_a_picture => format!("`{word}`"),
            (start, word) if is_a_picture => format!("{start} `{word}`"),
            _ => line.to_owned(),
        }
    };
    text.split('\n').map(defuse).collect::<Vec<_>>().join("\n")
}

/// The path may hold spaces, and be quoted, escaped or a URL.
fn ends_in_a_file(line: &str, workplace: &Workplace) -> bool {
    let starts = [0].into_iter().chain(line.match_indices(' ').map(|(at, _)| at + 1));
    let mut paths = starts.map(|at| line[at..].trim_matches(['"', '\'']).replace('\\', ""));
    paths.any(|path| path.starts_with("file:") || workplace.has(&path))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::agents::KINDS;

    fn for_kind(name: &str, text: &str) -> String {
        inert(KINDS.iter().copied().find(|kind| kind.name() == name), text, true, None)
    }

    #[test]
    fn what_an_agent_would_act_on_stays_readable() {
        for (kind, text, expected) in [
            ("claude", "see @~/notes.txt, or mail ann@example.org", "see \\@~/notes.txt, or mail ann@example.org "),
            ("claude", "请看@\"a b\" and UltraThink", "请看\\@\"a b\" and Ultra-Think "),
            ("claude", "x\n/home/me/scan.PNG", "x\n`/home/me/scan.PNG` "),
            ("codex", "run $deploy in $HOME for $5", "run ${deploy} in $HOME for $5 "),
            ("pi", "\u{feff}!touch x", "Message: !touch x "),
            ("gemini", "mail a@b.c \\@x", "mail a\\@b.c \\@x "),
            ("claude", "exit", "Message: exit "),
            ("pi", "def f():\r\n\treturn '@x'", "def f():\n\treturn '@x' "),
        ] {
            assert_eq!(for_kind(kind, text), expected);
        }
    }

    #[test]
    fn the_owners_text_is_changed_only_where_the_agent_would_act_on_it() {
        let folder = tempfile::tempdir().unwrap();
        for file in ["notes.txt", "my dot.png", "src/ferry_times.rs", ".agents/skills/deploy/SKILL.md"] {
            let path = folder.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).and_then(|()| std::fs::write(path, "")).unwrap();
        }
        let workplace = Workplace::new(vec![folder.path().to_owned()], Vec::new());
        let own = |kind: &dyn Kind, text| inert(Some(kind), text, true, Some(&workplace));
        let diff = "--- a/logo.png\n@@ -1 +1 @@\n @property\n+import x from \"@scope/pkg\" // a@b.org $count";
        KINDS.iter().for_each(|kind| assert_eq!(own(*kind, diff), format!("{diff} "), "{kind:?}"));
        for (name, text, expected) in [
            (
                "claude",
                "see @notes.txt#L1, @src/ @\"my dot.png\" @none",
                "see \\@notes.txt#L1, \\@src/ \\@\"my dot.png\" @none ",
            ),
            ("claude", "ask @agent-plan for @docs:index", "ask \\@agent-plan for \\@docs:index "),
            ("claude", "look at my dot.png", "look at my `dot.png` "),
            ("gemini", "x@Ferry, @none and @*", "x\\@Ferry, @none and \\@* "),
            ("codex", "run $deploy on $host", "run ${deploy} on $host "),
            ("pi", "/compact", "Message: /compact "),
        ] {
            assert_eq!(own(*KINDS.iter().find(|kind| kind.name() == name).unwrap(), text), expected);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn no_text_begins_a_command_holds_a_key_or_names_a_file_and_its_words_survive(
            text in "([a-c系!/#@$&?\\\\\"' \t\r\n\u{0}\u{1b}\u{7f}\u{85}\u{a0}\u{200b}\u{2028}\u{202e}\u{3000}\u{feff}]|\u{1b}\\[201~){0,24}",
            kind in 0..KINDS.len(),
            keeps_lines in any::<bool>(),
        ) {
            let typed = inert(Some(KINDS[kind]), &text, keeps_lines, None);
            prop_assert!(typed.starts_with(char::is_alphanumeric) && typed.ends_with(' '), "{typed:?}");
            prop_assert!(!typed.contains(|key: char| key.is_control() && !(keeps_lines && "\n\t".contains(key))), "{typed:?}");
            let letters = |text: &str| text.replace("Message", "").matches(['a', 'b', 'c', '系']).collect::<String>();
            prop_assert_eq!(letters(&typed), letters(&text));
            let names_a_file = |word: &str| word.starts_with('@') && word.len() > 1;
            prop_assert!(KINDS[kind].name() != "claude" || !typed.split_whitespace().any(names_a_file), "{typed:?}");
        }
    }
}
