//! A captured pane: its lines, its cursor, and which text is faint, as placeholders are.

use serde::{Deserialize, Serialize};
use unicode_width::UnicodeWidthChar;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Grid {
    pub lines: Vec<String>,
    /// Column and row, from 0.
    pub cursor: (usize, usize),
    /// Of the visible characters from the cursor on, in its row: how many are faint, and how many solid.
    ink: (usize, usize),
    /// Each cell at which the background changes, as its row and column, with a digest of the new colour.
    #[serde(skip)]
    backgrounds: Vec<((usize, usize), u64)>,
    /// Set by whoever has listed a row of choices one below the other.
    #[serde(skip)]
    pub had_choices_in_a_row: bool,
}

#[derive(Clone, Copy, Default)]
struct Pen {
    dim: bool,
    grey: bool,
    reversed: bool,
    background: u64,
}

impl Pen {
    fn apply(&mut self, parameters: &str) {
        let mut codes = parameters.split([';', ':']).map(|code| code.parse::<u32>().unwrap_or(0));
        while let Some(code) = codes.next() {
            match code {
                0 => *self = Self::default(),
                2 | 22 => self.dim = code == 2,
                7 | 27 => self.reversed = code == 7,
                30..=37 | 39 | 90..=97 => self.grey = code == 90,
                40..=47 | 100..=107 => self.background = code.into(),
                49 => self.background = 0,
                38 | 48 | 58 => {
                    let count = if codes.next() == Some(2) { 3 } else { 1 };
                    let colour: Vec<u32> = codes.by_ref().take(count).collect();
                    if code == 48 {
                        self.background = colour.iter().fold(1, |sum, &part| sum << 8 | u64::from(part));
                    }
                    let grey = match colour[..] {
                        [index] => (240..=249).contains(&index),
                        [red, green, blue] => red == green && green == blue && (90..=180).contains(&red),
                        _ => false,
                    };
                    self.grey = if code == 38 { grey } else { self.grey };
                }
                _ => {}
            }
        }
    }
}

impl Grid {
    /// Reads the output of `capture-pane -e`.
    pub fn parse(captured: &str, cursor: (usize, usize)) -> Self {
        let mut grid = Self { cursor, ..Self::default() };
        let mut pen = Pen::default();
        for (row, raw) in captured.lines().enumerate() {
            let (mut line, mut column, mut characters) = (String::new(), 0, raw.chars());
            while let Some(character) = characters.next() {
                if character == '\x1b' {
                    skip_escape(&mut characters, &mut pen);
                } else if let Some(width) = character.width() {
                    // The cell under a drawn cursor is reversed, whatever its text is.
                    if row == cursor.1 && column >= cursor.0 && !character.is_whitespace() && !pen.reversed {
                        *(if pen.dim || pen.grey { &mut grid.ink.0 } else { &mut grid.ink.1 }) += 1;
                    }
                    if pen.background != grid.backgrounds.last().map_or(0, |(_, colour)| *colour) {
                        grid.backgrounds.push(((row, column), pen.background));
                    }
                    line.push(if character == '\u{a0}' { ' ' } else { character });
                    column += width;
                }
            }
            grid.lines.push(line.trim_end().to_owned());
        }
        grid
    }

    /// The same screen in the common shape: a draft behind `> `, between two rules. The cursor counts within the draft.
    pub fn boxed(&self, above: Vec<String>, draft: &[String], cursor: (usize, usize), below: Vec<String>) -> Self {
        let (rule, top) = (["───".to_owned()], above.len() + 1);
        let marked =
            draft.iter().enumerate().map(|(row, text)| format!("{}{text}", if row == 0 { "> " } else { "  " }));
        let lines = above.into_iter().chain(rule.clone()).chain(marked).chain(rule).chain(below);
        Self { cursor: (cursor.0 + 2, cursor.1 + top), ink: self.ink, ..Self::of(lines) }
    }

    /// With no prompt.
    pub fn of(lines: impl IntoIterator<Item = String>) -> Self {
        Self { lines: lines.into_iter().map(|line| line.trim_end().to_owned()).collect(), ..Self::default() }
    }

    pub fn background_at(&self, row: usize, column: usize) -> u64 {
        self.backgrounds.iter().rfind(|(cell, _)| *cell <= (row, column)).map_or(0, |(_, colour)| *colour)
    }

    pub fn text(&self) -> String {
        self.lines.join("\n")
    }

    pub fn below_cursor(&self) -> String {
        self.lines.get(self.cursor.1 + 1..).unwrap_or_default().join("\n")
    }

    pub fn is_faint_from_cursor(&self) -> bool {
        matches!(self.ink, (1.., 0))
    }

    /// The cursor's line up to the cursor, with the spaces that a capture drops, and from it on.
    pub fn around_cursor(&self) -> (String, String) {
        let mut rest = self.lines.get(self.cursor.1).map_or("", String::as_str).chars();
        let (mut before, mut column) = (String::new(), 0);
        while column < self.cursor.0 {
            let character = rest.next().unwrap_or(' ');
            column += character.width().unwrap_or(1);
            before.push(character);
        }
        (before, rest.collect())
    }
}

/// The part of a line that stands in those columns.
pub fn columns(line: &str, wanted: std::ops::Range<usize>) -> String {
    let mut next = 0;
    let mut column_of = |character: &char| {
        next += character.width().unwrap_or(0);
        next.saturating_sub(1)
    };
    line.chars().filter(|character| wanted.contains(&column_of(character))).collect::<String>().trim_end().to_owned()
}

fn skip_escape(characters: &mut std::str::Chars, pen: &mut Pen) {
    match characters.next() {
        Some('[') => {
            let parameters: String = characters.clone().take_while(|next| !next.is_ascii_alphabetic()).collect();
            if characters.nth(parameters.chars().count()) == Some('m') {
                pen.apply(&parameters);
            }
        }
        // A hyperlink, which ends in ESC \ or BEL.
        Some(']') if characters.find(|next| matches!(next, '\x1b' | '\x07')) == Some('\x1b') => drop(characters.next()),
        _ => {}
    }
}
