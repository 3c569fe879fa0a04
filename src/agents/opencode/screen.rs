//! OpenCode's screen in the common shape. Pure.
//!
//! Its prompt is the last block with a bar down its left, at any column, and a dialog takes that block's place.
//! Past 120 columns a sidebar stands at the right.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use crate::text::grid::{Grid, columns};

const BAR: &str = "┃";
/// From the bar to the text.
const MARGIN: usize = 3;
/// Below the draft: a blank line, and the names of the agent and the model.
const LABEL_LINES: usize = 2;

pub fn straighten(grid: &Grid) -> Option<Grid> {
    let last = grid.lines.iter().rposition(|line| line.trim_start().starts_with(BAR))?;
    let left = grid.lines[last].find(BAR)?;
    // Its list of suggestions stands right above the prompt, with a bar on each side and a narrower margin.
    let is_a_suggestion =
        |line: &str| line.matches(BAR).count() > 1 && !columns(line, left + 1..left + MARGIN).trim().is_empty();
    let is_in_the_block = |line: &&String| columns(line, left..left + 1) == BAR && !is_a_suggestion(line);
    let first = last + 1 - grid.lines[..=last].iter().rev().take_while(is_in_the_block).count();
    let floor = grid.lines.get(last + 1).and_then(|line| line.trim_start().strip_prefix('╹'));
    let right = floor.map_or(usize::MAX, |floor| left + 1 + floor.chars().take_while(|&it| it == '▀').count());
    let cut = |rows: Range<usize>, from: usize| -> Vec<String> {
        grid.lines[rows].iter().map(|line| columns(line, from..right)).collect()
    };
    let block = cut(first..last + 1, left + MARGIN);
    if block.iter().any(|line| line.starts_with('△') || line.contains("esc dismiss")) && floor.is_none() {
        return Some(dialog(grid, first, left + MARGIN, block));
    }
    let draft = 1..block.len().checked_sub(LABEL_LINES)?;
    let (column, row) = (grid.cursor.0.checked_sub(left + MARGIN)?, grid.cursor.1.checked_sub(first)?);
    draft.contains(&row).then_some(())?;
    let footer = cut(last + 1 + usize::from(floor.is_some())..grid.lines.len(), 0);
    // In a narrow pane the footer of a retry grows and shrinks, and what that does to the conversation is no progress.
    let above = if footer.iter().any(|line| line.contains("[retrying")) { Vec::new() } else { cut(0..first, left) };
    let below = [block[draft.end..].to_vec(), footer].concat();
    Some(grid.boxed(above, &block[draft], (column, row - 1), below))
}

/// A permission's choices stand in a row, and only a background tells which is selected.
fn dialog(grid: &Grid, top: usize, margin: usize, mut block: Vec<String>) -> Grid {
    let is_the_row = |line: &String| [" Allow once", " Confirm "].iter().any(|first| line.starts_with(first));
    let Some(row) = block.iter().rposition(is_the_row) else { return Grid::of(block) };
    let line = block[row].clone();
    let hints = ["ctrl+f", "⇆"].iter().filter_map(|hint| line.find(hint)).min().unwrap_or(line.len());
    let choices = line[..hints].split("  ").map(str::trim).filter(|choice| !choice.is_empty()).map(|choice| {
        let column = margin + line.find(choice).map_or(0, |at| line[..at].width());
        let is_selected = grid.background_at(top + row, column) != grid.background_at(top + row, margin - 1);
        format!("{} {choice}", if is_selected { '❯' } else { ' ' })
    });
    block
        .splice(row..=row, [String::new()].into_iter().chain(choices).chain([String::new(), line[hints..].to_owned()]));
    let names_a_command = block.iter().any(|line| line.trim_start().starts_with("$ "));
    // The hints end where the sidebar begins, unless the pane is so narrow that they have a row of their own.
    let right = line.find("confirm").map_or(usize::MAX, |at| margin + line[..at].width() + "confirm  ".len());
    let commands = if names_a_command { Vec::new() } else { waiting_commands(grid, top, margin, right) };
    let mut dialog = Grid::of(["───".to_owned()].into_iter().chain(commands).chain(block));
    dialog.had_choices_in_a_row = true;
    dialog
}

/// A question about a folder does not say what is to be done there. That stands above it, with no bar until it has run.
fn waiting_commands(grid: &Grid, top: usize, margin: usize, right: usize) -> Vec<String> {
    let unbarred = grid.lines[..top].iter().rev().take_while(|line| !line.trim_start().starts_with(BAR));
    let mut lines: Vec<String> = unbarred.map(|line| columns(line, margin..right)).collect();
    lines.reverse();
    lines.retain(|line| !line.starts_with('▣'));
    lines.into_iter().skip_while(|line| !line.starts_with("$ ")).collect()
}
