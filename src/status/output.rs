//! An agent's own output as it comes: from its log, or from its terminal.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use crate::config::{Agent, Paths};
use crate::runner::tmux::Server;
use crate::runner::{self, LOG_LIMIT};
use crate::text::{self, secrets};

/// A program that never ends its line is shown in pieces of this size.
const LONGEST_LINE: usize = 64 << 10;

#[derive(Default)]
pub struct Output {
    /// How far the log has been read.
    offset: u64,
    /// The terminal's lines at the last look, and those of them that have been given.
    seen: Option<Vec<String>>,
    given: Vec<String>,
}

impl Output {
    /// The lines that have come since the last call. The first call gives all that is at hand.
    pub fn news(&mut self, paths: &Paths, agent: &Agent) -> Vec<String> {
        let sight = runner::look(paths, agent);
        let shown = |text: &str| secrets::redact(text::printable(text));
        match sight.pane.zip(Server::of(agent)) {
            Some((pane, server)) => {
                server.scrollback(&pane).map_or_else(|_| Vec::new(), |it| self.settled(&shown(&it)))
            }
            None => shown(&self.read_on(paths, agent).unwrap_or_default()).lines().map(str::to_owned).collect(),
        }
    }

    /// Whole lines only, so that no secret is cut in two.
    fn read_on(&mut self, paths: &Paths, agent: &Agent) -> std::io::Result<String> {
        let (mut log, mut bytes) = (File::open(runner::log_path(paths, agent))?, Vec::new());
        // It has been trimmed.
        if log.metadata()?.len() < self.offset {
            self.offset = 0;
        }
        log.seek(SeekFrom::Start(self.offset))?;
        log.take(2 * LOG_LIMIT).read_to_end(&mut bytes)?;
        let whole = bytes.iter().rposition(|byte| b"\n\r".contains(byte)).map_or(0, |last| last + 1);
        bytes.truncate(if bytes.len() - whole > LONGEST_LINE { bytes.len() } else { whole });
        self.offset += bytes.len() as u64;
        Ok(String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
    }

    /// A terminal is redrawn, so a line counts once it has stood for two looks. That leaves out spinners and half lines.
    fn settled(&mut self, screen: &str) -> Vec<String> {
        let lines: Vec<String> =
            screen.lines().map(str::trim_end).filter(|it| !it.is_empty()).map(str::to_owned).collect();
        let before = self.seen.replace(lines.clone()).unwrap_or_else(|| lines.clone());
        let steady = split_by(lines, &before).0;
        let news = split_by(steady.clone(), &self.given).1;
        self.given = steady;
        news
    }
}

/// The lines that `known` has too, and the others. Each line of `known` stands for one.
fn split_by(lines: Vec<String>, known: &[String]) -> (Vec<String>, Vec<String>) {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    known.iter().for_each(|line| *counts.entry(line).or_default() += 1);
    lines.into_iter().partition(|line| counts.get_mut(line.as_str()).filter(|it| **it > 0).map(|it| *it -= 1).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminals_line_is_given_once_when_it_holds_still_and_a_spinner_never() {
        let mut output = Output::default();
        let screens = ["one\n>", "one\ntw\n/ 1s\n>", "one\ntwo\n- 2s\n>", "two\none\none\n>", "two\none\none\n>"];
        assert_eq!(screens.map(|screen| output.settled(screen).join(" ")), ["one >", "", "", "two", "one"]);
    }
}
