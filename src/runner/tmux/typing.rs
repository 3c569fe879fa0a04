//! Typing one line into an agent: pasted once, submitted only while it is seen in the prompt.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::pane::TYPED;
use super::{Pane, Script, Server, Subject};
use crate::config::{Agent, Paths};
use crate::runner::voice::Listener;
use crate::runner::{self, Manner, Sight, Told};
use crate::screen::{self, Grid, Reading, Shows};
use crate::system::clock::wait_for;
use crate::text::{hex_digest, squeezed};

const REACTION: Duration = Duration::from_secs(3);
/// An Enter that follows a paste too closely is taken for part of it.
const SETTLE: Duration = Duration::from_millis(500);
const ENTERS: usize = 3;

struct Typist<'a> {
    server: Server,
    paths: &'a Paths,
    agent: &'a Agent,
    sight: &'a Sight,
    listener: Listener,
    pane: &'a Pane,
}

pub fn type_line(paths: &Paths, agent: &Agent, line: &str, manner: Manner) -> Result<Told> {
    let not_now = |why: &str| Ok(Told::NotNow(why.to_owned()));
    let sight = runner::look(paths, agent);
    let (Some(server), Some(pane), Some(grid)) = (Server::of(agent), sight.pane.as_deref(), &sight.grid) else {
        return not_now("it has no terminal that can be read");
    };
    if pane.in_use {
        return not_now("a person is at work in its pane");
    }
    let typist = Typist { server, paths, agent, sight: &sight, listener: Listener::default(), pane };
    let mut reading = typist.weigh(grid);
    let opens = match manner {
        Manner::Interrupting | Manner::InterruptOnly => reading.shows == Shows::Busy && !reading.has_draft(),
        Manner::PastLimitMenu => reading.limit_menu,
        Manner::Polite => false,
    };
    if manner == Manner::InterruptOnly {
        let has_stopped = opens && typist.interrupt(grid)?.shows != Shows::Busy;
        return if has_stopped { Ok(Told::Delivered) } else { not_now("no turn of its own could be interrupted") };
    }
    if opens {
        reading = typist.interrupt(grid)?;
        // Claude Code puts an interrupted prompt back, and sending that again is the best wake.
        if reading.has_draft() && manner == Manner::Interrupting {
            return typist.submit(line, None);
        }
    } else if pane.holds_our_line(&reading) && reading.shows != Shows::Busy {
        if pane.typed.starts_with(&hex_digest(line)) {
            return typist.submit(line, None);
        }
        reading = typist.erase()?;
    } else if reading.takes_a_line() && !pane.typed.is_empty() && !typist.answers(grid) {
        return not_now("it has not yet read the last line that it was given");
    }
    match reading.shows {
        Shows::Blocked(block) if manner == Manner::Polite => not_now(block.describe()),
        _ if reading.takes_a_line() => typist.paste(line).and_then(|before| typist.submit(line, Some(before))),
        Shows::Busy => not_now("it is busy"),
        Shows::Unknown => not_now("its empty prompt is not in sight"),
        Shows::Blocked(block) if !reading.has_draft() => not_now(block.describe()),
        _ => not_now("a line is half typed in its prompt"),
    }
}

impl Typist<'_> {
    fn weigh(&self, grid: &Grid) -> Reading {
        self.listener.read(self.paths, self.agent, self.sight, grid)
    }

    /// The screen alone, which is all that the echo of our own keys needs.
    fn look(&self) -> Result<(Grid, Reading)> {
        let grid = self.server.capture(&[&self.pane.id])?.into_values().next().context("its pane has closed")?;
        let reading = screen::read(&grid, self.agent);
        Ok((grid, reading))
    }

    fn reacts(&self, seen: impl Fn(&Grid, &Reading) -> bool) -> bool {
        wait_for(REACTION, || self.look().ok().filter(|(grid, reading)| seen(grid, reading))).is_some()
    }

    fn press(&self, keys: &[&str]) -> Result<()> {
        self.server.run_one(&[&["send-keys", "-t", &self.pane.id], keys].concat()).map(drop)
    }

    fn answers(&self, grid: &Grid) -> bool {
        self.server.probe(&[Subject { pane: self.pane, grid, fills_width: self.agent.profile.is_some() }])
            != [Some(false)]
    }

    /// One key too many opens a menu or rewinds the conversation, so none is pressed on a guess.
    fn interrupt(&self, grid: &Grid) -> Result<Reading> {
        if let Some(profile) = self.agent.profile.as_ref().filter(|profile| !profile.interrupt_key.is_empty()) {
            let is_inserting = |grid: &Grid| profile.insert_mode.matches(&squeezed(&grid.below_cursor()));
            let has_stopped = |grid: &Grid, seen: &Reading| {
                seen.has_draft() || (seen.draft.is_some() && self.weigh(grid).shows != Shows::Busy)
            };
            self.press(&[&profile.interrupt_key])?;
            if is_inserting(grid) && self.reacts(|grid, _| !is_inserting(grid)) {
                std::thread::sleep(SETTLE);
                if self.weigh(&self.look()?.0).shows == Shows::Busy {
                    self.press(&[&profile.interrupt_key])?;
                }
            }
            self.reacts(has_stopped);
            std::thread::sleep(SETTLE);
        }
        Ok(self.weigh(&self.look()?.0))
    }

    /// Takes back an older line of ours; whoever sent it knows that it did not arrive.
    fn erase(&self) -> Result<Reading> {
        self.press(&["-N", self.pane.typed.rsplit(' ').next().unwrap_or("1"), "BSpace"])?;
        self.reacts(|_, reading| reading.takes_a_line());
        Ok(self.weigh(&self.look()?.0))
    }

    fn mark<'s>(&self, script: &'s mut Script, line: &str, draft: &str) -> &'s mut Script {
        let note = format!(
            "{} {} {}",
            hex_digest(line),
            hex_digest(draft),
            (line.chars().count() + 3).max(draft.chars().count() * 2)
        );
        script.then(&["set", "-p", "-t", &self.pane.id, TYPED, &note])
    }

    /// Gives the screen as it was before.
    fn paste(&self, line: &str) -> Result<Grid> {
        let (before, buffer) = (self.look()?.0, format!("watchchain{}", self.pane.id));
        let mut script = Script::default();
        self.mark(&mut script, line, &squeezed(line)).then(&["load-buffer", "-b", &buffer, "-"]);
        script.then(&["paste-buffer", "-p", "-r", "-d", "-b", &buffer, "-t", &self.pane.id]);
        self.server.call(&script, line.as_bytes())?.require("tmux").map(|_| before)
    }

    fn submit(&self, line: &str, before_paste: Option<Grid>) -> Result<Told> {
        // A plain agent may not echo, and a long line scrolls its prompt out of the cursor's row.
        let known = self.agent.prompt_pattern.is_none() || self.look()?.1.by_profile;
        let echoed =
            self.reacts(|grid, reading| if known { reading.has_draft() } else { Some(grid) != before_paste.as_ref() });
        if known && !echoed {
            bail!("the line did not appear in its prompt, so Enter was not pressed");
        }
        std::thread::sleep(SETTLE);
        for attempt in 0..ENTERS {
            let (staged, reading) = self.look()?;
            if known && !reading.has_draft() {
                // After an Enter this is a slow success; before one, a dialog may have opened.
                return if attempt > 0 {
                    self.done()
                } else {
                    Ok(Told::NotNow("its prompt went away before Enter".to_owned()))
                };
            }
            let mut script = Script::default();
            self.server.run(self.mark(&mut script, line, reading.draft.as_deref().unwrap_or_default()).then(&[
                "send-keys",
                "-t",
                &self.pane.id,
                "Enter",
            ]))?;
            if !echoed || self.reacts(|grid, reading| if known { !reading.has_draft() } else { *grid != staged }) {
                return self.done();
            }
        }
        bail!("the line stands in its prompt, but Enter does not submit it")
    }

    fn done(&self) -> Result<Told> {
        // The line has arrived, even if the agent has exited on reading it.
        let _ = self.server.run_one(&["set", "-pu", "-t", &self.pane.id, TYPED]);
        Ok(Told::Delivered)
    }
}
