//! Gemini's screen in the common shape. Pure.
//!
//! Its prompt is padded with half blocks, blank lines or rules, as the terminal allows. Its spinner stands above that,
//! beside tips that come and go. A dialog is a box, and takes the prompt's place.

use crate::text::grid::{Grid, columns};

/// The column at which typed text begins.
const MARGIN: usize = 3;
/// The spinner, a rule and the approval mode, however they wrap.
const MOST_STATUS_LINES: usize = 8;

fn is_padding(line: &str) -> bool {
    line.is_empty() || line.starts_with(['▄', '▀'])
}

pub fn straighten(grid: &Grid) -> Grid {
    with_prompt(grid).or_else(|| dialog(&grid.lines)).unwrap_or_default()
}

fn with_prompt(grid: &Grid) -> Option<Grid> {
    let (lines, (column, row)) = (&grid.lines, grid.cursor);
    let continues = |line: &&String| line.starts_with("   ");
    let first = lines.get(..=row)?.iter().rposition(|line| !line.is_empty() && !continues(&line))?;
    // `*` is the mode that asks no permission. The shell's mode and the search have other marks.
    [" >", " *"].contains(&columns(&lines[first], 0..MARGIN).as_str()).then_some(())?;
    let end = row + 1 + lines[row + 1..].iter().take_while(continues).count();
    let draft: Vec<String> = lines[first..end].iter().map(|line| columns(line, MARGIN..usize::MAX)).collect();
    let padding = first.checked_sub(1)?;
    let top = padding - lines[..padding].iter().rev().take(MOST_STATUS_LINES).take_while(|it| !is_padding(it)).count();
    let above = lines[..top].iter().map(|line| if is_padding(line) { String::new() } else { line.clone() }).collect();
    let status = &lines[top..padding];
    let mode = status.iter().skip_while(|line| !line.starts_with('─')).skip(1);
    let below = spinner(status).into_iter().chain(mode.chain(&lines[end..]).filter(|line| !is_padding(line)).cloned());
    Some(grid.boxed(above, &draft, (column.checked_sub(MARGIN)?, row - first), below.collect()))
}

/// Its words, with `⁞` in place of its timer and all that follows.
fn spinner(status: &[String]) -> Option<String> {
    let is_spinning = |line: &String| line.trim_start().starts_with(|first| ('⠀'..='⣿').contains(&first));
    let lines = &status[status.iter().position(is_spinning)?..];
    let text =
        lines.iter().take_while(|line| !line.starts_with('─')).map(|line| line.trim()).collect::<Vec<_>>().join(" ");
    let words = text.split("(esc").next()?.split("   ").next()?;
    Some(if words.contains("Executing Hook") { "⠿ Thinking... ⁞".to_owned() } else { format!("{words} ⁞") })
}

/// The last box alone, without its edges, if only a hint follows it.
fn dialog(lines: &[String]) -> Option<Grid> {
    let edge = |corner: char| lines.iter().rposition(|line| line.trim_start().starts_with(corner));
    let bottom = edge('╰').filter(|&bottom| lines[bottom + 1..].iter().filter(|line| !line.is_empty()).count() <= 2)?;
    let inside = lines[edge('╭').filter(|&top| top < bottom).map_or(0, |top| top + 1)..bottom].iter();
    let bare = |line: &String| line.trim().trim_matches('│').replacen(" ● ", " ❯ ", 1);
    Some(Grid::of(["───".to_owned()].into_iter().chain(inside.map(bare))))
}
