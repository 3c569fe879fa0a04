//! Whether what stands in a prompt is a text of ours, however the agent has wrapped, scrolled or collapsed it. Pure.

use crate::config::Agent;
use crate::screen::{self, Grid, Reading, Shows};
use crate::state::deliveries::{Delivery, Stage};
use crate::text::{hex_digest, squeezed};

/// A box that has scrolled shows at least this many letters of a text's end.
const LETTERS_COMPARED: usize = 12;

/// The screen, if the delivery's text and nothing else stands in its prompt.
/// `is_touched` says that a person has pressed a key since the delivery began.
pub fn reading_if_ours(delivery: &Delivery, grid: &Grid, agent: &Agent, is_touched: bool) -> Option<Reading> {
    let reading = screen::read_as_a_draft(grid, agent);
    let is_ours = match (reading.draft.as_deref(), &delivery.stage) {
        (Some(""), _) | (_, Stage::Ended(_)) | (None, Stage::Interrupting) => false,
        (Some(draft), Stage::Interrupting) => {
            let is_the_prompt = |prompt: &String| is_all_of(draft, prompt, false);
            let is_unknown = delivery.interrupted.is_empty() || is_only_a_paste(&reading);
            !is_touched && (is_unknown || delivery.interrupted.iter().any(is_the_prompt))
        }
        (Some(draft), _) => match &delivery.shown_as {
            Some(digest) if *digest == hex_digest(draft) => true,
            None if is_only_a_paste(&reading) => !is_touched,
            _ => is_all_of(without_a_hint(draft, delivery, grid), &delivery.text, is_touched),
        },
        (None, _) => {
            let is_ours = reading.shows == Shows::Unknown && !is_touched && ends_at_the_cursor(delivery, grid);
            let (shows, by_profile) = (Shows::HalfTyped, agent.profile.is_some());
            return is_ours.then_some(Reading { shows, by_profile, ..reading });
        }
    };
    is_ours.then_some(reading)
}

/// Behind a slash command, an agent may show in faint letters which arguments the command takes.
fn without_a_hint<'a>(draft: &'a str, delivery: &Delivery, grid: &Grid) -> &'a str {
    let hint = (delivery.is_a_command && grid.is_faint_from_cursor()).then(|| squeezed(&grid.around_cursor().1));
    hint.and_then(|hint| draft.strip_suffix(&hint)).unwrap_or(draft)
}

fn is_only_a_paste(reading: &Reading) -> bool {
    reading.ends_in_a_paste && reading.draft.as_ref().is_some_and(|draft| draft.rfind('[') == Some(0))
}

/// What every agent draws as it was typed. Frames, scroll bars and white space are not among it.
fn letters(text: &str) -> Vec<char> {
    text.chars().filter(|letter| letter.is_alphanumeric() || letter.is_ascii_punctuation()).collect()
}

/// Whether the draft is that text, or as much of its end as the box has room for.
fn is_all_of(draft: &str, text: &str, is_touched: bool) -> bool {
    let (draft, text) = (letters(draft), letters(text));
    // An agent may draw an accent in its own way. With nobody at the keyboard, the end is proof enough.
    let compared = if is_touched { draft.len() } else { draft.len().min(LETTERS_COMPARED) };
    let is_long_enough = draft.len() >= text.len().clamp(1, LETTERS_COMPARED);
    is_long_enough && draft.len() <= text.len() && text.ends_with(&draft[draft.len() - compared..])
}

/// A text that is taller than the pane pushes the prompt's mark and its frame out of sight.
fn ends_at_the_cursor(delivery: &Delivery, grid: &Grid) -> bool {
    let (before, after) = grid.around_cursor();
    // The space at its end may have wrapped. After Enter, though, an empty row is a new line.
    let is_on_its_row = delivery.stage == Stage::Pasting || !letters(&before).is_empty();
    let shown = letters(&(grid.lines[..grid.cursor.1.min(grid.lines.len())].concat() + &before));
    let text = letters(&delivery.text);
    let end = &text[text.len().saturating_sub(LETTERS_COMPARED)..];
    is_on_its_row && letters(&after).is_empty() && !end.is_empty() && shown.ends_with(end)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::tests::agent;

    const LINE: &str = "[watchchain] You have made no progress for a while. Carry on with any unfinished work. ";

    /// In Claude Code's box, in a pane of 30 columns that shows only the last rows.
    fn is_ours(delivery: &Delivery, draft: &str, rows: usize, is_touched: bool) -> bool {
        let wrapped: Vec<String> = draft.chars().collect::<Vec<_>>().chunks(27).map(String::from_iter).collect();
        let rule = "─".repeat(30);
        let whole = format!("● Done.\n{rule}\n❯ {}\n{rule}", wrapped.join("\n  "));
        let lines: Vec<&str> = whole.lines().collect();
        let shown = &lines[lines.len().saturating_sub(rows)..];
        let cursor = (2 + wrapped.last().map_or(0, String::len), shown.len() - 2);
        let agent = agent("profile = 'claude'");
        reading_if_ours(delivery, &Grid::parse(&shown.join("\n"), cursor), &agent, is_touched).is_some()
    }

    #[test]
    fn our_text_is_known_whole_scrolled_or_collapsed_and_not_once_a_person_has_added_to_it() {
        let pasted = Delivery { text: LINE.to_owned(), ..Delivery::default() };
        assert!(
            is_ours(&pasted, LINE, 14, false) && is_ours(&pasted, LINE, 14, true) && is_ours(&pasted, LINE, 3, false)
        );
        assert!(is_ours(&pasted, "[Pasted text #1]", 14, false) && !is_ours(&pasted, "[Pasted text #1]", 14, true));
        for draft in [format!("{LINE}?"), format!("no {LINE}"), "k.".to_owned(), "mine [Pasted text #1]".to_owned()] {
            assert!(!is_ours(&pasted, &draft, 14, false) && !is_ours(&pasted, &draft, 14, true), "{draft}");
        }
    }

    #[test]
    fn a_faint_hint_behind_a_command_is_no_part_of_the_draft() {
        let command = Delivery { text: "/compact ".to_owned(), is_a_command: true, ..Delivery::default() };
        let is_ours = |behind: &str| {
            let grid = Grid::parse(&format!("───────\n❯ /compact  {behind}\x1b[0m\n───────"), (11, 1));
            reading_if_ours(&command, &grid, &agent("profile = 'claude'"), false).is_some()
        };
        assert!(is_ours("\x1b[2m<optional instructions>") && !is_ours("a person's words"));
    }

    #[test]
    fn nor_is_the_list_of_suggestions_above_it() {
        let command = Delivery { text: "/compact".to_owned(), is_a_command: true, ..Delivery::default() };
        let screen = "  ┃ /compact  Compact session  ┃\n  ┃ /review   review changes   ┃\n  ┃\n  ┃  /compact\n  ┃\n  ┃  Build · m\n  ╹▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀▀";
        assert!(
            reading_if_ours(&command, &Grid::parse(screen, (13, 3)), &agent("profile = 'opencode'"), false).is_some()
        );
    }

    #[test]
    fn after_an_interrupt_only_the_prompt_that_was_put_back_is_ours() {
        let interrupted = vec!["fix the parser".to_owned()];
        let wake = Delivery { stage: Stage::Interrupting, text: LINE.to_owned(), interrupted, ..Delivery::default() };
        assert!(is_ours(&wake, "fix the parser", 14, false) && !is_ours(&wake, "fix the parser", 14, true));
        assert!(["r", "wait, no", "fix the parser and"].iter().all(|draft| !is_ours(&wake, draft, 14, false)));
    }
}
