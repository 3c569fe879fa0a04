//! What a pane shows. Pure: a captured screen and a profile go in, a reading comes out.
//!
//! The prompt is found first, by the cursor. Above it is the `Conversation`, and below it the frame. With no prompt in
//! sight, the last lines may be a `Dialog`. `weigh` then corrects the `Reading` by the agent's own word.

mod conversation;
pub mod dialog;
mod quote;
pub mod reset;
#[cfg(test)]
mod tests;
mod weigh;

use std::borrow::Cow;

use regex::Regex;
use serde::{Deserialize, Serialize};
use unicode_width::UnicodeWidthStr;

use self::conversation::Conversation;
use self::quote::quote;
use crate::agents::{Footer, failure};
use crate::config::agent::Settings;
use crate::config::profile::Profile;
use crate::state::activity::Block;
pub use crate::text::grid::Grid;
use crate::text::squeezed;

/// A dialog's question and keys are within this many lines of the bottom, even when wrapped.
const DIALOG_LINES: usize = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shows {
    Idle,
    HalfTyped,
    Busy,
    Blocked(Block),
    #[default]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    pub shows: Shows,
    /// What stands in the prompt, without white space; `None` if no prompt is in sight.
    pub draft: Option<String>,
    /// The draft ends in the mark that stands for a long paste.
    pub ends_in_a_paste: bool,
    /// A profile knows this prompt, so a draft is seen in it however long it is.
    pub by_profile: bool,
    pub in_tool: bool,
    /// It is summing up its conversation, and shows nothing of how that goes.
    pub compacting: bool,
    /// The conversation ends in a reply of the model.
    pub replied: bool,
    /// The conversation ends in the mark of an interrupt or of a finished turn.
    pub turn_is_over: bool,
    /// That mark is an interrupt's.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_interrupted: bool,
    /// The agent has scrolled back, so the end of the conversation is out of sight.
    pub scrolled: bool,
    /// The conversation ends in one phrase, said over and over.
    pub repeats_a_phrase: bool,
    /// A failure that the screen shows, and the agent does not report.
    pub doubted_banner: Option<Block>,
    /// The failure's own words, on one line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The words that become `error` if the agent reports a failure which no pattern knows.
    #[serde(skip)]
    pub notice: Option<String>,
    /// The last thing that a person typed, as the conversation shows it.
    #[serde(skip)]
    pub last_prompt: Option<String>,
    /// The failure is one that it keeps retrying, so its turn is still running.
    pub is_retrying: bool,
    /// It does not say why it retries.
    #[serde(skip)]
    pub names_no_cause: bool,
    /// The open dialog, if its choices can be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dialog: Option<dialog::Dialog>,
    /// The menu with which it answers a usage limit, or a like failure, is open.
    pub limit_menu: bool,
    /// It says that it will go on when the limit resets.
    pub continues_by_itself: bool,
    /// The words that say when the limit resets.
    pub resets: Option<String>,
    pub footer: Footer,
    /// Changes when the conversation does or the model streams out of sight, and not when a spinner or a timer moves.
    pub transcript: u64,
}

impl Reading {
    /// Positive evidence of an empty prompt with no turn running.
    pub fn takes_a_line(&self) -> bool {
        !matches!(self.shows, Shows::Busy | Shows::Blocked(Block::Dialog))
            && !self.is_retrying
            && self.draft.as_deref() == Some("")
    }

    pub fn has_draft(&self) -> bool {
        self.draft.as_ref().is_some_and(|draft| !draft.is_empty())
    }
}

/// An agent's own `prompt_pattern` also rescues a screen that its profile no longer knows.
pub fn read(grid: &Grid, agent: &Settings) -> Reading {
    let by_profile = agent.profile.as_ref().and_then(|profile| {
        let grid = straightened(grid, profile);
        let reading = read_known(&grid, profile);
        match reading.shows {
            Shows::Unknown => None,
            Shows::Blocked(Block::Dialog) => Some(Reading { dialog: dialog::read(&grid), ..reading }),
            _ => Some(reading),
        }
    });
    by_profile.or_else(|| agent.prompt_pattern.as_ref().map(|pattern| read_plain(grid, pattern))).unwrap_or_default()
}

/// The last entry of the conversation, as an alert can quote it.
pub fn last_words(grid: &Grid, agent: &Settings) -> Option<String> {
    let profile = agent.profile.as_ref()?;
    let grid = straightened(grid, profile);
    let (rows, _) = find_prompt(&grid, profile, grid.cursor.1)?;
    quote(Conversation::of(&grid.lines[..rows.start - usize::from(profile.boxed)], profile).last_lines())
}

fn straightened<'a>(grid: &'a Grid, profile: &Profile) -> Cow<'a, Grid> {
    profile.terminal_of.and_then(|kind| kind.straighten(grid)).map_or(Cow::Borrowed(grid), Cow::Owned)
}

fn read_plain(grid: &Grid, pattern: &Regex) -> Reading {
    let (before, after) = grid.around_cursor();
    let is_prompt = |text: &str| pattern.is_match(text) || pattern.is_match(text.trim_end());
    let line = format!("{before}{after}");
    // The shortest prompt, so that a pattern with no `$` cannot swallow what was typed after it.
    let ends = before.char_indices().map(|(at, _)| at).chain([before.len()]);
    let draft = ends.into_iter().find(|&end| is_prompt(&before[..end])).map(|end| squeezed(&line[end..]));
    let shows =
        draft.as_ref().map_or(Shows::Unknown, |draft| if draft.is_empty() { Shows::Idle } else { Shows::HalfTyped });
    Reading { shows, draft, ..Reading::default() }
}

/// The same, if whatever stands in the prompt's box is a draft. Only we can know that, of a line that we pasted.
pub fn read_as_a_draft(grid: &Grid, agent: &Settings) -> Reading {
    let in_the_box = |profile: &Profile| {
        let grid = straightened(grid, profile);
        first_rows_of_a_draft(&grid)
            .find_map(|first| find_prompt(&grid, profile, first))
            .map(|(rows, draft)| read_around(&grid, profile, rows, draft))
    };
    agent.profile.as_deref().and_then(in_the_box).unwrap_or_else(|| read(grid, agent))
}

/// A long line wraps, so it may begin in any of the full rows above the cursor. The highest comes first.
fn first_rows_of_a_draft(grid: &Grid) -> impl Iterator<Item = usize> {
    let (row, widest) = (grid.cursor.1, grid.lines.iter().map(|line| line.width()).max().unwrap_or(0));
    // A row may end in a space, or before a wide character.
    let full_rows = grid.lines.iter().take(row).rev().take_while(|line| line.width() + 2 >= widest).count();
    row - full_rows..=row
}

fn read_promptless(grid: &Grid, profile: &Profile) -> Reading {
    let dialog = read_dialog(&grid.lines, profile);
    if dialog.shows != Shows::Unknown || !profile.hides_its_prompt {
        return dialog;
    }
    let conversation = Conversation::of(&grid.lines, profile);
    Reading {
        shows: Shows::Busy,
        by_profile: true,
        in_tool: conversation.shows_tool(),
        repeats_a_phrase: conversation.repeats_a_phrase(),
        transcript: conversation.digest(""),
        ..Reading::default()
    }
}

fn read_known(grid: &Grid, profile: &Profile) -> Reading {
    let Some((rows, draft)) = find_prompt(grid, profile, grid.cursor.1) else { return read_promptless(grid, profile) };
    let boxed = &grid.lines[rows.clone()];
    // Some dialogs sit between rules just as the prompt does. One that begins with the prompt's mark numbers its choices.
    let has_its_mark = profile.prompts.iter().any(|prompt| !prompt.is_empty() && boxed[0].starts_with(prompt.as_str()));
    let is_a_draft = has_its_mark && !draft.is_empty() && !draft.starts_with(|first: char| first.is_ascii_digit());
    if let dialog @ Reading { shows: Shows::Blocked(_), .. } = read_dialog(boxed, profile)
        && rows.len() > 1
        && !is_a_draft
    {
        return dialog;
    }
    if profile.other_view.matches(&squeezed(&grid.lines[rows.start..].concat())) {
        return Reading::default();
    }
    read_around(grid, profile, rows, draft)
}

/// `rows` are the prompt's.
fn read_around(grid: &Grid, profile: &Profile, rows: std::ops::Range<usize>, draft: String) -> Reading {
    let top = rows.start - usize::from(profile.boxed);
    let frame_lines = [&grid.lines[top..rows.start], &grid.lines[rows.end..]].concat();
    let frame = squeezed(&frame_lines.concat());
    let conversation = Conversation::of(&grid.lines[..top], profile);
    let scrolled = profile.scrolled.matches(&(squeezed(&grid.lines[top.saturating_sub(3)..top].concat()) + &frame));
    let busy = (conversation.is_busy() && !scrolled) || profile.busy_footer.matches(&frame);
    let last = if scrolled { "" } else { conversation.last_entry() };
    let is_interrupted = profile.interrupted.matches(last);
    let footer = frame_lines.chunks(1).find(|line| busy && profile.busy_footer.matches(&squeezed(&line[0])));
    let retry_above = conversation.retry().filter(|_| busy && !scrolled);
    let is_retrying = retry_above.is_some() || (busy && profile.retrying.matches(&frame));
    let retry = retry_above.map_or_else(|| frame.clone(), |lines| squeezed(&lines.concat()));
    // A retry that names no cause may follow the error itself.
    let (by_the_retry, by_the_last) =
        (is_retrying.then(|| failure_in(&retry, profile)).flatten(), failure_in(last, profile));
    let named = by_the_retry.or(by_the_last);
    let footer = footer.filter(|_| !is_retrying || by_the_retry.is_some() || by_the_last.is_none());
    let shows = match named {
        _ if is_retrying => Shows::Blocked(failure::of_a_retry(named.unwrap_or(Block::Unknown))),
        _ if busy => Shows::Busy,
        Some(block) => Shows::Blocked(block),
        None if draft.is_empty() => Shows::Idle,
        None => Shows::HalfTyped,
    };
    let has_failed = matches!(shows, Shows::Blocked(_));
    let ends_in_its_words = has_failed || (!busy && !scrolled && conversation.ends_in_a_notice());
    let words = retry_above.or(footer).or(ends_in_its_words.then(|| conversation.last_lines())).and_then(quote);
    let (error, notice) = if has_failed { (words, None) } else { (None, words) };
    let above = grid.lines[..top].iter().map(|line| squeezed(line)).rfind(|line| !line.is_empty()).unwrap_or_default();
    Reading {
        shows,
        error,
        notice,
        last_prompt: conversation.last_prompt().map(str::to_owned),
        ends_in_a_paste: profile.pasted.matches(&draft),
        draft: Some(draft),
        by_profile: true,
        in_tool: busy && conversation.shows_tool(),
        compacting: busy && [conversation.spinner_text(), &frame].iter().any(|text| profile.compacting.matches(text)),
        replied: profile.reply.matches(last) && !is_interrupted,
        turn_is_over: is_interrupted || (conversation.has_finished() && !scrolled),
        is_interrupted,
        scrolled,
        repeats_a_phrase: !scrolled && conversation.repeats_a_phrase(),
        doubted_banner: None,
        is_retrying,
        names_no_cause: is_retrying && named.is_none_or(|block| block == Block::Unknown),
        dialog: None,
        limit_menu: false,
        resets: (shows == Shows::Blocked(Block::Limit))
            .then(|| reset::find(last).or_else(|| reset::find(&frame)))
            .flatten(),
        continues_by_itself: is_retrying || [last, &frame].iter().any(|text| profile.continues_by_itself.matches(text)),
        footer: profile.terminal_of.map(|kind| kind.read_footer(&frame, &above)).unwrap_or_default(),
        transcript: conversation.digest(&frame),
    }
}

fn failure_in(text: &str, profile: &Profile) -> Option<Block> {
    let failures = [
        (&profile.context_full, Block::ContextFull),
        (&profile.no_credit, Block::NoCredit),
        (&profile.limit, Block::Limit),
        (&profile.logged_out, Block::LoggedOut),
        (&profile.no_model, Block::NoModel),
        (&profile.refused, Block::Refused),
        (&profile.api_down, Block::ApiDown),
    ];
    let named = failures.into_iter().find(|(patterns, _)| patterns.matches(text)).map(|(_, block)| block);
    named.or_else(|| profile.failed.matches(text).then(|| failure::classify(text)))
}

fn read_dialog(lines: &[String], profile: &Profile) -> Reading {
    let mut bottom: Vec<String> =
        lines.iter().rev().map(|line| squeezed(line)).filter(|line| !line.is_empty()).take(DIALOG_LINES).collect();
    bottom.reverse();
    let text = bottom.concat();
    if profile.limit_menu.matches(&text) {
        let offers_a_retry = |block: &Block| matches!(block, Block::ApiDown | Block::NoModel | Block::NoCredit);
        let error = above_the_choices(lines);
        let by_its_words = error.as_deref().map(failure::classify).filter(|&block| block == Block::NoCredit);
        let block = failure_in(&text, profile).filter(offers_a_retry).or(by_its_words);
        return Reading {
            shows: Shows::Blocked(block.unwrap_or(Block::Limit)),
            limit_menu: true,
            error,
            resets: reset::find(&text),
            ..Reading::default()
        };
    }
    // A reply further up may speak of the same things; a dialog's keys come last.
    let last = bottom[bottom.len().saturating_sub(DIALOG_LINES / 3)..].concat();
    Reading {
        shows: if profile.dialog.matches(&last) { Shows::Blocked(Block::Dialog) } else { Shows::Unknown },
        ..Reading::default()
    }
}

/// The last paragraph before a menu's first choice.
fn above_the_choices(lines: &[String]) -> Option<String> {
    let first_choice = lines.iter().rposition(|line| line.trim_start_matches([' ', '❯', '›']).starts_with("1. "))?;
    lines[..first_choice].rsplit(|line| line.trim().is_empty()).find_map(quote)
}

/// The rows of the prompt that holds the cursor, and what is typed there. One with no box begins at `first_row`.
fn find_prompt(grid: &Grid, profile: &Profile, first_row: usize) -> Option<(std::ops::Range<usize>, String)> {
    let (column, row) = grid.cursor;
    // A rule may carry a label, such as a spinner.
    let is_rule = |line: &String| line.starts_with("───") || line.starts_with("── ");
    let rows = match grid.lines.get(row).filter(|line| !is_rule(line))? {
        _ if profile.boxed => {
            grid.lines[..row].iter().rposition(is_rule)? + 1..row + grid.lines[row..].iter().position(is_rule)?
        }
        _ => first_row..row + 1,
    };
    // A capture drops the spaces at the end of a line.
    let first = format!("{}{}", grid.lines[rows.start], " ".repeat(column.max(1)));
    let prompt =
        profile.prompts.iter().filter(|prompt| first.starts_with(prompt.as_str())).max_by_key(|it| it.len())?;
    let text = squeezed(&format!("{}{}", &first[prompt.len()..], grid.lines[rows.start + 1..rows.end].concat()));
    let at_start = row == rows.start && column == prompt.width();
    if at_start && (text.is_empty() || grid.is_faint_from_cursor() || profile.placeholder.matches(&text)) {
        return (rows.len() == 1 || !text.is_empty()).then(|| (rows, String::new()));
    }
    // Spaces alone have moved the cursor: someone is typing all the same.
    Some((rows, if text.is_empty() { " ".to_owned() } else { text }))
}
