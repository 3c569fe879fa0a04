//! Typing one message into an agent: pasted once, submitted only while it is seen in the prompt, and delivered
//! when the agent says so.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::pane::{TYPED, UNSEEN};
use super::{Pane, Script, Server, Subject};
use crate::config::{Agent, Paths};
use crate::runner::word::Listener;
use crate::runner::{self, Manner, Sight, Told};
use crate::screen::{self, Grid, Reading, Shows};
use crate::state::activity::Activity;
use crate::state::timeline::Timeline;
use crate::system::clock::{wait_for, wait_until};
use crate::text::{hex_digest, squeezed};

const REACTION: Duration = Duration::from_secs(3);
const REDRAW: Duration = Duration::from_millis(300);
/// An Enter that follows a paste too closely is taken for part of it.
const SETTLE: Duration = Duration::from_millis(500);
const ENTERS: usize = 3;
/// How much of a draft's end must be ours. Its beginning may have scrolled out of the box.
const LETTERS_COMPARED: usize = 12;

struct Typist<'a> {
    server: Server,
    paths: &'a Paths,
    agent: &'a Agent,
    sight: &'a Sight,
    pane: &'a Pane,
    listener: Listener,
    timeline: Timeline,
    line: &'a str,
    manner: Manner,
}

/// How a draft came to stand in the prompt.
enum Staged {
    /// We have just pasted it, into this screen.
    Pasted(Grid),
    /// It was there already.
    Found,
}

fn not_now(why: &str) -> Result<Told> {
    Ok(Told::NotNow(why.to_owned()))
}

pub fn type_line(paths: &Paths, agent: &Agent, line: &str, manner: Manner) -> Result<Told> {
    let mut sight = Sight::default();
    // It may be caught half drawn, and all the more while its output floods.
    wait_until(REDRAW, || {
        sight = runner::look(paths, agent);
        agent.profile.is_none() || sight.reading(agent).is_none_or(|reading| reading.shows != Shows::Unknown)
    });
    let (Some(server), Some(pane), Some(grid)) = (Server::of(agent), sight.pane.as_deref(), &sight.grid) else {
        return not_now("it has no terminal that can be read");
    };
    if pane.is_in_use() {
        return not_now("a person is at work in its pane");
    }
    let mut script = Script::default();
    pane.clear_the_way(&mut script);
    if !script.0.is_empty() {
        server.run(&script)?;
    }
    let timeline = Timeline::read(&paths.dir, false);
    Typist { server, paths, agent, sight: &sight, pane, listener: Listener::default(), timeline, line, manner }
        .deliver(grid)
}

impl Typist<'_> {
    fn deliver(&self, grid: &Grid) -> Result<Told> {
        let (manner, leftover) = (self.manner, self.pane.with_our_line(grid, self.agent));
        let has_leftover = leftover.is_some();
        let mut reading = self.weigh(leftover.unwrap_or_else(|| screen::read(grid, self.agent)));
        if has_leftover {
            if reading.shows != Shows::Busy && self.pane.typed.starts_with(&hex_digest(self.line)) {
                return self.submit(Staged::Found);
            }
            reading = self.erase(self.pane.typed.split(' ').nth(2).unwrap_or("1"))?;
        }
        let interrupts = match manner {
            Manner::Interrupting | Manner::InterruptOnly => reading.shows == Shows::Busy && !reading.has_draft(),
            Manner::PastLimitMenu => reading.limit_menu,
            Manner::Polite | Manner::Command => false,
        };
        if interrupts {
            reading = self.interrupt(grid, reading.limit_menu)?;
        }
        let is_untouched = !interrupts && !has_leftover;
        match (manner, reading.shows) {
            (Manner::InterruptOnly, shows) if interrupts && shows != Shows::Busy => Ok(Told::Delivered),
            (Manner::InterruptOnly, _) => not_now("no turn of its own could be interrupted"),
            // An agent may put the interrupted prompt back, and sending that again is the best wake.
            (Manner::Interrupting, _) if interrupts && reading.has_draft() => self.submit(Staged::Found),
            (Manner::Command, Shows::Busy) if reading.draft.as_deref() == Some("") => {
                self.submit(Staged::Pasted(self.paste()?))
            }
            (Manner::Polite, Shows::Blocked(block)) => not_now(block.describe()),
            _ if reading.takes_a_line() && is_untouched && self.is_deaf_to_the_last_line(grid) => {
                not_now("it has not yet read the last line that it was given")
            }
            _ if reading.takes_a_line() => self.submit(Staged::Pasted(self.paste()?)),
            (_, Shows::Busy) => not_now("it is busy"),
            (_, Shows::Unknown) => not_now("its empty prompt is not in sight"),
            (_, Shows::Blocked(block)) if !reading.has_draft() => not_now(block.describe()),
            _ => not_now("a line is half typed in its prompt"),
        }
    }

    fn word(&self) -> Option<Activity> {
        self.listener.word(self.paths, self.agent, self.sight, &self.timeline)
    }

    fn weigh(&self, reading: Reading) -> Reading {
        reading.weighed_against(self.word().as_ref(), &self.timeline.clock(), self.agent.stale_after)
    }

    fn capture(&self) -> Result<Grid> {
        self.server.capture(&[&self.pane.id])?.into_values().next().context("its pane has closed")
    }

    fn look(&self) -> Result<Reading> {
        Ok(self.weigh(screen::read(&self.capture()?, self.agent)))
    }

    fn reacts(&self, seen: impl Fn(&Grid) -> bool) -> bool {
        wait_for(REACTION, || self.capture().ok().filter(&seen)).is_some()
    }

    fn press(&self, keys: &[&str]) -> Result<()> {
        self.server.run_one(&[&["send-keys", "-t", &self.pane.id], keys].concat()).map(drop)
    }

    /// Two Escapes that come together are read as one other key. A turn that has ended meanwhile gets no more.
    fn press_in_turn(&self, keys: &str) -> Result<()> {
        for (index, key) in keys.split_whitespace().enumerate() {
            if index > 0 {
                std::thread::sleep(SETTLE);
                if self.look()?.takes_a_line() {
                    break;
                }
            }
            self.press(&[key])?;
        }
        Ok(())
    }

    fn is_deaf_to_the_last_line(&self, grid: &Grid) -> bool {
        let subject = Subject { pane: self.pane, grid, fills_width: self.agent.profile.is_some() };
        !self.pane.typed.is_empty() && self.server.probe(&[subject]) == [Some(false)]
    }

    /// One key too many opens a menu or rewinds the conversation, so none is pressed on a guess.
    fn interrupt(&self, grid: &Grid, is_a_menu: bool) -> Result<Reading> {
        if let Some(profile) = self.agent.profile.as_ref().filter(|profile| !profile.interrupt_key.is_empty()) {
            let is_inserting = |grid: &Grid| profile.insert_mode.matches(&squeezed(&grid.below_cursor()));
            let for_the_menu = profile.limit_menu_key.as_ref().filter(|_| is_a_menu);
            self.press_in_turn(for_the_menu.unwrap_or(&profile.interrupt_key))?;
            if is_inserting(grid) && self.reacts(|grid| !is_inserting(grid)) {
                std::thread::sleep(SETTLE);
                if self.look()?.shows == Shows::Busy {
                    self.press_in_turn(&profile.interrupt_key)?;
                }
            }
            self.reacts(|grid| {
                let seen = self.weigh(screen::read(grid, self.agent));
                seen.has_draft() || seen.takes_a_line()
            });
            std::thread::sleep(SETTLE);
        }
        self.look()
    }

    /// Takes back a line of ours, which must be all that stands in the prompt.
    fn erase(&self, keys: &str) -> Result<Reading> {
        self.press(&["-N", keys, "BSpace"])?;
        if self.reacts(|grid| screen::read(grid, self.agent).draft.as_deref() == Some("")) {
            self.unmark();
        }
        self.look()
    }

    fn keys_to_erase(&self, draft: &str) -> usize {
        (self.line.chars().count() + 3).max(draft.chars().count() * 2)
    }

    fn mark<'s>(&self, script: &'s mut Script, draft: &str, state: &str) -> &'s mut Script {
        let note = format!("{} {} {}{state}", hex_digest(self.line), hex_digest(draft), self.keys_to_erase(draft));
        script.then(&["set", "-p", "-t", &self.pane.id, TYPED, &note])
    }

    /// A pane that has closed needs none.
    fn unmark(&self) {
        let _ = self.server.run_one(&["set", "-pu", "-t", &self.pane.id, TYPED]);
    }

    /// Gives the screen as it was before.
    fn paste(&self) -> Result<Grid> {
        let (before, buffer) = (self.capture()?, format!("watchchain{}", self.pane.id));
        let mut script = Script::default();
        self.mark(&mut script, &squeezed(self.line), UNSEEN).then(&["load-buffer", "-b", &buffer, "-"]);
        script.then(&["paste-buffer", "-p", "-r", "-d", "-b", &buffer, "-t", &self.pane.id]);
        self.server.call(&script, self.line.as_bytes())?.require("tmux").map(|_| before)
    }

    /// The draft, if it ends as our line does. Anything else is a dialog that has opened, or the owner's typing.
    fn our_draft(&self, grid: &Grid) -> Option<String> {
        let ending = |text: &str| {
            text.chars().rev().filter(|letter| letter.is_alphanumeric()).take(LETTERS_COMPARED).collect::<String>()
        };
        let reading = screen::read_as_a_draft(grid, self.agent);
        reading
            .draft
            .filter(|draft| !draft.is_empty() && (reading.ends_in_a_paste || ending(draft) == ending(self.line)))
    }

    fn submit(&self, staged: Staged) -> Result<Told> {
        // A plain agent may not echo, and a long line scrolls its prompt out of the cursor's row.
        if self.agent.prompt_pattern.is_some() && !screen::read_as_a_draft(&self.capture()?, self.agent).by_profile {
            return self.submit_to_a_plain_agent(&staged);
        }
        let draft_in = |grid: &Grid| match staged {
            Staged::Pasted(_) => self.our_draft(grid),
            Staged::Found => screen::read_as_a_draft(grid, self.agent).draft.filter(|draft| !draft.is_empty()),
        };
        if !self.reacts(|grid| draft_in(grid).is_some()) {
            bail!("the line did not appear in its prompt, so Enter was not pressed");
        }
        std::thread::sleep(SETTLE);
        let shown_before = self.capture()?;
        let Some(draft) = draft_in(&shown_before) else { return not_now("its prompt changed before Enter") };
        let said_before = self.word();
        self.server.run(self.mark(&mut Script::default(), &draft, ""))?;
        for _ in 0..ENTERS {
            self.press(&["Enter"])?;
            // The agent may have exited on reading it.
            if self.reacts(|grid| draft_in(grid).is_none()) || self.capture().is_err() {
                self.unmark();
                return Ok(self.confirm(said_before, &shown_before));
            }
        }
        if matches!(staged, Staged::Pasted(_)) {
            self.erase(&self.keys_to_erase(&draft).to_string())?;
        }
        bail!("Enter did not submit the line")
    }

    fn submit_to_a_plain_agent(&self, staged: &Staged) -> Result<Told> {
        let echoes = self.reacts(|grid| !matches!(staged, Staged::Pasted(before) if before == grid));
        std::thread::sleep(SETTLE);
        for _ in 0..ENTERS {
            let before = self.capture()?;
            let draft = screen::read(&before, self.agent).draft.unwrap_or_default();
            self.server.run(self.mark(&mut Script::default(), &draft, "").then(&[
                "send-keys",
                "-t",
                &self.pane.id,
                "Enter",
            ]))?;
            if !echoes || self.reacts(|grid| *grid != before) {
                self.unmark();
                return Ok(Told::Delivered);
            }
        }
        bail!("the line stands in its prompt, but Enter does not submit it")
    }

    /// An empty prompt proves only that something took the line. Where the agent has a voice, it must say so.
    fn confirm(&self, said_before: Option<Activity>, shown_before: &Grid) -> Told {
        if self.manner == Manner::Command {
            return Told::Delivered;
        }
        let Some(before) = said_before.filter(Activity::has_a_voice) else {
            self.await_a_new_screen(shown_before);
            return Told::Delivered;
        };
        let has_taken_it = || {
            self.word().is_none_or(|now| now.at != before.at)
                || self.capture().is_ok_and(|grid| screen::read(&grid, self.agent).shows == Shows::Busy)
        };
        match wait_until(self.agent.command_timeout, has_taken_it) {
            true => Told::Delivered,
            false => Told::Unsure("the line left its prompt, but it reported no turn".to_owned()),
        }
    }

    /// Until its conversation shows the line, the last reply would pass for the answer to it, and its echo for progress.
    fn await_a_new_screen(&self, before: &Grid) {
        let old = screen::read_as_a_draft(before, self.agent).transcript;
        let echoes = self.agent.profile.as_ref().is_some_and(|profile| profile.is_built_in());
        let is_as_before = |now: Reading| now.shows == Shows::Idle && (echoes || now.replied) && now.transcript == old;
        wait_until(self.agent.command_timeout, || !self.look().is_ok_and(is_as_before));
    }
}
