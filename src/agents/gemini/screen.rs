//! Gemini's screen in the common shape. Pure.
//!
//! Its prompt is padded with half blocks, blank lines or rules, as the terminal allows. Its spinner stands above that,
//! beside tips that come and go. A dialog is a box, and takes the prompt's place.

use unicode_width::UnicodeWidthStr;

use crate::text::grid::{Grid, columns};

/// The column at which typed text begins.
const MARGIN: usize = 3;
/// For the spinner above the rule, and for the approval mode below it, however they wrap.
const MOST_STATUS_LINES: usize = 6;

fn is_padding(line: &str) -> bool {
    line.is_empty() || line.starts_with(['▄', '▀'])
}

fn is_rule(line: &str) -> bool {
    line.starts_with("───")
}

/// A reply is indented further, and so cannot pass for it. A command that prints nothing takes the spinner's place.
fn is_spinning(line: &str) -> bool {
    line.strip_prefix(' ')
        .is_some_and(|rest| rest.starts_with(|first| ('⠀'..='⣿').contains(&first)) || rest.starts_with("! Shell"))
}

fn continues(line: &str) -> bool {
    line.is_empty() || line.starts_with("   ")
}

pub fn straighten(grid: &Grid) -> Grid {
    dialog(&grid.lines).or_else(|| with_prompt(grid)).unwrap_or_default()
}

/// Its cursor is of no help: it is left anywhere while the terminal lacks the focus.
fn with_prompt(grid: &Grid) -> Option<Grid> {
    let lines: &Vec<String> = &grid.lines.iter().map(|line| uncovered(line)).collect();
    // `*` is the mode that asks no permission. The shell's mode and the search have other marks.
    let first = lines.iter().rposition(|line| [" >", " *"].contains(&columns(line, 0..MARGIN).as_str()))?;
    // The user's earlier lines look the same. They have no rule just above them, and another one further down.
    let rule = (first.saturating_sub(MOST_STATUS_LINES)..first).find(|&row| is_rule(&lines[row]))?;
    let end = first + 1 + lines[first + 1..].iter().take_while(|line| continues(line)).count();
    (!lines.iter().skip(end + 1).any(|line| is_rule(line))).then_some(())?;
    let beside_the_rule = lines[..rule].iter().rev().take(MOST_STATUS_LINES).take_while(|it| !is_padding(it)).count();
    // In a narrow pane a blank line may come between.
    let top = (rule.saturating_sub(beside_the_rule + 2)..rule).rfind(|&row| is_spinning(&lines[row]));
    let top = top.unwrap_or(rule).min(rule - beside_the_rule);
    let (above, is_scrolled) = without_scrollbar(&lines[..top]);
    let footer = lines[rule + 1..first].iter().chain(&lines[end..]).filter(|line| !is_padding(line)).cloned();
    let below =
        spinner(&lines[top..rule]).into_iter().chain(is_scrolled.then(|| "⇡".to_owned())).chain(footer).collect();
    // The placeholder follows the cell of the drawn cursor.
    let draft: Vec<String> = lines[first..end].iter().map(|line| columns(line, MARGIN..usize::MAX)).collect();
    Some(match ["  Type your message", "  Press '"].iter().any(|words| draft[0].starts_with(words)) {
        true => grid.boxed(above, &[String::new()], (0, 0), below),
        false => grid.boxed(above, &draft, (1, 0), below),
    })
}

/// A status line that is too long has its beginning covered by a hint. One that only lists hooks has no spinner.
fn uncovered(line: &str) -> String {
    match line.strip_prefix("? for shortcuts").filter(|rest| !rest.is_empty()) {
        Some(rest) if rest.starts_with("ok:") || rest.starts_with("oks:") => format!(" ⠿ Executing Ho{rest}"),
        Some(rest) if !rest.starts_with("k:") && !rest.starts_with("ks:") => format!(" ⠿ {rest}"),
        _ => line.to_owned(),
    }
}

/// Also whether it has scrolled back: then text stands below the bar's thumb.
fn without_scrollbar(lines: &[String]) -> (Vec<String>, bool) {
    let has_thumb = |line: &String| [" █", " ▀", " ▄"].iter().any(|thumb| line.ends_with(thumb)) && line.width() > 20;
    let bare = |line: &String| match line {
        _ if is_padding(line) => String::new(),
        _ if has_thumb(line) => line.trim_end_matches(['█', '▀', '▄']).to_owned(),
        _ => line.clone(),
    };
    let below_the_thumb = lines.iter().rposition(has_thumb).map_or(&[][..], |last| &lines[last + 1..]);
    (lines.iter().map(bare).collect(), below_the_thumb.iter().any(|line| !is_padding(line)))
}

/// Its words, with `⁞` in place of its timer and all that follows.
fn spinner(status: &[String]) -> Option<String> {
    let lines = &status[status.iter().position(|line| is_spinning(line))?..];
    let text = lines.iter().map(|line| line.trim()).collect::<Vec<_>>().join(" ");
    let words = text.split("(esc").next()?.split("   ").next()?;
    Some(if words.contains("Executing Hook") || words.starts_with('!') {
        "⠿ Thinking... ⁞".to_owned()
    } else {
        format!("{words} ⁞")
    })
}

/// The last box alone, without its edges, if only a hint follows it.
fn dialog(lines: &[String]) -> Option<Grid> {
    let edge = |corner: char| lines.iter().rposition(|line| line.trim_start().starts_with(corner));
    let bottom = edge('╰').filter(|&bottom| lines[bottom + 1..].iter().filter(|line| !line.is_empty()).count() <= 2)?;
    let inside = lines[edge('╭').filter(|&top| top < bottom).map_or(0, |top| top + 1)..bottom].iter();
    let bare = |line: &String| line.trim().trim_matches('│').replacen(" ● ", " ❯ ", 1);
    Some(Grid::of(["───".to_owned()].into_iter().chain(inside.map(bare))))
}
