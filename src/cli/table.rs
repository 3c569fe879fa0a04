//! Aligned columns for people, in colour only on a terminal.

use std::io::Write;

use unicode_width::UnicodeWidthStr;

use crate::text;

#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
    Faint = 2,
}

pub fn paint(text: &str, colour: Colour) -> String {
    format!("\x1b[{}m{text}\x1b[0m", colour as u8)
}

/// A line that may hold `paint`ed text.
pub fn show(line: impl std::fmt::Display) {
    try_show(line);
}

/// Whether anyone is still reading.
pub fn try_show(line: impl std::fmt::Display) -> bool {
    writeln!(anstream::stdout(), "{line}").is_ok()
}

pub fn show_table(heading: &[&str], rows: &[Vec<String>]) {
    lines(heading, rows).iter().for_each(show);
}

/// The heading's line, then a line per row.
pub fn lines(heading: &[&str], rows: &[Vec<String>]) -> Vec<String> {
    let heading: Vec<String> = heading.iter().map(|title| paint(title, Colour::Faint)).collect();
    let all = || [&heading].into_iter().chain(rows);
    let width = |cell: &String| text::printable(cell).width();
    let widths: Vec<usize> =
        (0..heading.len()).map(|column| all().map(|row| width(&row[column])).max().unwrap_or(0)).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, full)| format!("{cell}{}", " ".repeat(full - width(cell) + 2)))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    all().map(line).collect()
}
