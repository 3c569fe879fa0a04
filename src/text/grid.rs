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
}

#[derive(Clone, Copy, Default)]
struct Pen {
    dim: bool,
    grey: bool,
    reversed: bool,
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
                38 | 48 | 58 => {
                    let count = if codes.next() == Some(2) { 3 } else { 1 };
                    let grey = match codes.by_ref().take(count).collect::<Vec<_>>()[..] {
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
                    line.push(if character == '\u{a0}' { ' ' } else { character });
                    column += width;
                }
            }
            grid.lines.push(line.trim_end().to_owned());
        }
        grid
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
