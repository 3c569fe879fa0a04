//! The choices of an open dialog. Each agent marks the one that is selected, and lines the others up with it. Pure.

use serde::{Deserialize, Serialize};
use unicode_width::UnicodeWidthStr;

use crate::text::grid::Grid;
use crate::text::{digest, hex_digest, squeezed, unframed};

const MARKS: [char; 4] = ['❯', '›', '→', '>'];
/// How far above its choices a dialog with no rule at its top is taken to reach.
const QUESTION_LINES: usize = 12;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dialog {
    /// What stands above the choices.
    #[serde(default)]
    pub question: String,
    pub choices: Vec<String>,
    pub selected: usize,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_a_row: bool,
    /// Of its question and its choices, whichever is selected.
    pub digest: u64,
}

impl Dialog {
    /// A digest of every letter of it, however it is wrapped. `None` if its question could not be read.
    pub fn wording(&self) -> Option<String> {
        let parts: Vec<String> = [&self.question].into_iter().chain(&self.choices).map(|it| squeezed(it)).collect();
        (!parts[0].is_empty()).then(|| hex_digest(parts.join("\n")))
    }
}

/// The column at which a line's words begin, and those words.
fn words_of(line: &str) -> (usize, &str) {
    let words = line.trim_start().trim_start_matches(MARKS).trim_start();
    (line[..line.len() - words.len()].width(), words)
}

fn number_of(words: &str) -> Option<(usize, &str)> {
    let (number, rest) = words.split_once(". ")?;
    Some((number.parse().ok()?, rest))
}

fn is_rule(line: &str) -> bool {
    line.trim_start().starts_with("───")
}

/// Frames follow the pane's width, and bullets and spinners blink.
fn is_text(character: char) -> bool {
    let is_drawing = matches!(character, '─'..='◿' | '✢'..='❋' | '⠀'..='⣿' | '·' | '•' | '⏺' | '⎿');
    !is_drawing && !character.is_whitespace()
}

pub fn read(grid: &Grid) -> Option<Dialog> {
    let lines = &grid.lines;
    let is_marked = |line: &String| line.trim_start().starts_with(MARKS) && !words_of(line).1.is_empty();
    let marked = lines.iter().rposition(is_marked)?;
    let (column, words) = words_of(&lines[marked]);
    let is_numbered = number_of(words).is_some();
    let is_a_choice = |row: &usize| {
        let (at, words) = words_of(&lines[*row]);
        at == column && !words.is_empty() && (!is_numbered || number_of(words).is_some())
    };
    // Only numbers show that a list goes on past a gap or a rule.
    let is_in_the_list = |row: &usize| is_numbered || is_a_choice(row) || words_of(&lines[*row]).0 > column;
    let first = match is_numbered {
        true => (0..=marked).rev().filter(is_a_choice).find(|&row| words_of(&lines[row]).1.starts_with("1. "))?,
        false => (0..=marked).rev().take_while(is_in_the_list).filter(is_a_choice).last()?,
    };
    let rows: Vec<usize> = (first..lines.len()).take_while(is_in_the_list).filter(is_a_choice).collect();
    let is_in_order = |(index, &row): (usize, &usize)| {
        number_of(words_of(&lines[row]).1).is_none_or(|(number, _)| number == index + 1)
    };
    if rows.len() < 2 || !rows.iter().enumerate().all(is_in_order) {
        return None;
    }
    let whole = |&row: &usize| {
        let more = lines[row + 1..]
            .iter()
            .map(|line| words_of(line))
            .take_while(|(at, words)| *at > column && !words.is_empty());
        let words = words_of(&lines[row]).1;
        [number_of(words).map_or(words, |(_, rest)| rest)]
            .into_iter()
            .chain(more.map(|(_, words)| words))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let choices: Vec<String> = rows.iter().map(whole).collect();
    let above = lines[..first].iter().rev().filter(|line| !line.trim().is_empty());
    let reach = above.clone().position(|line| is_rule(line)).unwrap_or(QUESTION_LINES);
    let question: Vec<&String> = above.take(reach).collect();
    // With no rule at its top, it ends at the last thing that a person typed.
    let mut own: Vec<&str> =
        question.iter().take_while(|line| !line.starts_with(MARKS)).map(|it| it.as_str()).collect();
    own.reverse();
    let letters = question.into_iter().rev().chain(&choices).flat_map(|line| line.chars()).filter(|&it| is_text(it));
    Some(Dialog {
        question: unframed(&own.join("\n")),
        selected: rows.iter().position(|&row| row == marked)?,
        digest: digest(letters.collect::<String>()),
        choices,
        is_a_row: grid.had_choices_in_a_row,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(screen: &str) -> Option<Dialog> {
        read(&Grid::parse(screen, (0, 0)))
    }

    #[test]
    fn the_real_dialogs_give_their_choices_at_any_width() {
        for (screen, count, last) in [
            (include_str!("../../tests/screens/claude-dialog.screen"), 4, "No"),
            (include_str!("../../tests/screens/claude-dialog-narrow.screen"), 4, "No"),
            (
                include_str!("../../tests/screens/codex-dialog.screen"),
                3,
                "No, and tell Codex what to do differently (esc)",
            ),
            (
                include_str!("../../tests/screens/codex-dialog-narrow.screen"),
                3,
                "No, and tell Codex what to do differently (esc)",
            ),
            (" Trust this folder?\n\n ❯ No, exit\n   Yes, I trust it\n\n enter to confirm", 2, "Yes, I trust it"),
        ] {
            let dialog = of(screen).unwrap();
            assert_eq!(
                (dialog.choices.len(), dialog.choices.last().unwrap().as_str(), dialog.selected),
                (count, last, 0)
            );
        }
    }

    #[test]
    fn the_question_holds_the_command_and_no_frame_and_nothing_of_the_conversation() {
        for screen in [
            include_str!("../../tests/screens/claude-dialog.screen"),
            include_str!("../../tests/screens/codex-dialog.screen"),
        ] {
            let question = of(screen).unwrap().question;
            assert!(question.contains("touch ../approved") && question.contains('?'), "{question}");
            assert!(!question.contains(['╌', '─']) && !question.contains("create a file"), "{question}");
        }
    }

    #[test]
    fn another_question_is_another_dialog_and_another_selection_is_not() {
        let dialog = |command: &str, choices: &str| of(&format!("───\n {command}\n 1. a step\n{choices}")).unwrap();
        let (first, second) = (" ❯ 1. Yes\n   2. No", "   1. Yes\n ❯ 2. No");
        assert_eq!((dialog("rm a", second).digest, dialog("rm a", second).selected), (dialog("rm a", first).digest, 1));
        for [one, other] in [["rm a", "rm /a"], ["rm 草稿/", "rm 合同/"], ["rm 📁", "rm 📷"]] {
            assert_ne!(dialog(one, first).digest, dialog(other, first).digest);
        }
    }

    #[test]
    fn an_old_prompt_or_a_list_that_has_scrolled_offers_no_choices() {
        assert_eq!([of("❯ hello\n\n● Hi.\n esc to close"), of("   4. d\n ❯ 5. e\n   6. f")], [None, None]);
    }
}
