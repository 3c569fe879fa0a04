//! An agent's pane as the terminal of a delivery: what its prompt shows, and the keys that we press in it.

use std::time::Duration;

use anyhow::{Context, Result};

use super::{Pane, Script, Server, Subject};
use crate::agents::receipt::Found;
use crate::config::{Agent, Paths};
use crate::runner::delivery::machine::{BUSY, HALF_TYPED, OUT_OF_SIGHT, Prompt, REACTION, SETTLE, Seen, Witness};
use crate::runner::delivery::typist::{AT_THE_KEYBOARD, Keys, Terminal, Typist};
use crate::runner::delivery::{self, draft, witness};
use crate::runner::word::Listener;
use crate::runner::{self, Manner, Parcel, Presence, Sight, Told};
use crate::screen::{self, Grid, Reading, Shows};
use crate::state::activity::{Activity, Block};
use crate::state::deliveries::{Deliveries, Delivery, Stage};
use crate::state::timeline::Timeline;
use crate::system::clock::{Moment, span, wait_for, wait_until, wall_now};
use crate::text::{hex_digest, squeezed};

const REDRAW: Duration = Duration::from_millis(300);
const BETWEEN_LOOKS: Duration = Duration::from_millis(40);
/// An agent has drawn a key by then. tmux rounds it up to a whole second.
const TYPING_SECS: f64 = 1.0;
/// For an agent that says nothing until its first turn.
const FIRST_WORD: Duration = Duration::from_secs(5);

struct Keyboard<'a> {
    server: Server,
    paths: &'a Paths,
    agent: &'a Agent,
    parcel: &'a Parcel,
    /// The last look.
    sight: Sight,
    listener: Listener,
    timeline: Timeline,
    /// The last keys that this process has pressed, when, and the screen before them.
    pressed: Option<(Keys, f64, Grid)>,
    /// Whether a program that no profile knows has shown our paste.
    echoes: bool,
}

pub fn type_line(paths: &Paths, agent: &Agent, parcel: &Parcel, record: &mut Deliveries) -> Result<Told> {
    let not_now = |why: &str| Ok(Told::NotNow(why.to_owned()));
    let mut sight = Sight::default();
    // It may be caught half drawn, and all the more while its output floods.
    wait_until(REDRAW, || {
        sight = runner::look(paths, agent);
        agent.profile.is_none() || sight.reading(agent).is_none_or(|reading| reading.shows != Shows::Unknown)
    });
    let (Some(server), Some(pane), Some(_)) = (Server::of(agent), sight.pane.as_deref(), &sight.grid) else {
        return not_now("it has no terminal that can be read");
    };
    if pane.is_in_use() {
        return not_now(AT_THE_KEYBOARD);
    }
    let mut script = Script::default();
    pane.clear_the_way(&mut script);
    if !script.0.is_empty() {
        server.run(&script)?;
    }
    let (listener, timeline) = (Listener::default(), Timeline::read(&paths.dir, false));
    let mut terminal =
        Keyboard { server, paths, agent, parcel, sight, listener, timeline, pressed: None, echoes: true };
    match parcel.manner {
        Manner::InterruptOnly if terminal.only_interrupt(record)? => Ok(Told::Delivered),
        Manner::InterruptOnly => not_now("no turn of its own could be interrupted"),
        _ => Typist { terminal, record, patience: agent.command_timeout }.give(parcel),
    }
}

impl Terminal for Keyboard<'_> {
    fn now(&self) -> Moment {
        Moment::now()
    }

    fn pause(&mut self) {
        let waited = self.pressed.as_ref().map_or(Duration::ZERO, |(_, at, _)| span(wall_now() - at));
        std::thread::sleep((waited / 8).clamp(BETWEEN_LOOKS, REDRAW));
    }

    fn open(&mut self, manner: Manner) -> Result<Result<Delivery, &'static str>> {
        let word = self.word();
        let reading = self.weigh(screen::read(self.grid()?, self.agent), word.as_ref());
        let stage = match (manner, reading.shows) {
            (Manner::Interrupting | Manner::Cancelling, Shows::Busy) if !reading.has_draft() => Stage::Interrupting,
            (Manner::Cancelling, _) if !reading.has_draft() => return Ok(Err("no turn is running")),
            (Manner::PastLimitMenu, _) if reading.limit_menu => Stage::Interrupting,
            (Manner::Command, Shows::Busy) if reading.draft.as_deref() == Some("") => Stage::Pasting,
            (Manner::Polite | Manner::AsItIs, Shows::Blocked(block)) => return Ok(Err(block.describe())),
            _ if reading.takes_a_line() => Stage::Pasting,
            (_, Shows::Busy) => return Ok(Err(BUSY)),
            (_, Shows::Unknown) => return Ok(Err(OUT_OF_SIGHT)),
            (_, Shows::Blocked(block)) if !reading.has_draft() => return Ok(Err(block.describe())),
            _ => return Ok(Err(HALF_TYPED)),
        };
        let interrupted = match stage {
            Stage::Interrupting => {
                witness::last_prompt(self.agent, word.as_ref()).into_iter().chain(reading.last_prompt).collect()
            }
            _ => Vec::new(),
        };
        let mut opening = Delivery { stage, run: self.sight.process, interrupted, ..Delivery::default() };
        note_its_conversation(&mut opening, word.as_ref());
        Ok(Ok(opening))
    }

    fn look(&mut self, delivery: &mut Delivery) -> Result<Seen> {
        self.sight = runner::look(self.paths, self.agent);
        if let Presence::CouldNotLook(why) = &self.sight.presence
            && delivery.run.is_some_and(|run| run.is_running())
        {
            anyhow::bail!("{why}");
        }
        let (word, is_same_run) = (self.word(), self.sight.process == delivery.run && delivery.run.is_some());
        if is_same_run {
            note_its_conversation(delivery, word.as_ref());
        }
        let is_touched = self.pane().is_ok_and(|pane| pane.was_touched_since(delivery.began.wall));
        let (prompt, reading) = self.prompt(delivery, is_same_run, is_touched);
        let reading = self.weigh(reading, word.as_ref());
        let is_busy = reading.shows == Shows::Busy || reading.is_retrying;
        let asked = || witness::ask(self.paths, self.agent, delivery, word.as_ref(), is_same_run);
        let witness = match (!delivery.is_a_command).then(asked).flatten() {
            Some(Witness::Transcript { found: Found::Blocked(error), has_worked }) if error.is_empty() => {
                let on_screen = self.grid().ok().and_then(|grid| screen::last_words(grid, self.agent));
                Witness::Transcript { found: Found::Blocked(on_screen.unwrap_or_default()), has_worked }
            }
            Some(Witness::Hooks { have_spoken }) => Witness::Hooks { have_spoken: have_spoken || is_busy },
            Some(witness) => witness,
            None => Witness::Screen { has_changed: delivery.is_a_command || self.shows_its_turn(&reading, is_touched) },
        };
        // After `/new`, an agent may name its new conversation only when that has its first prompt.
        let has_the_line = |witness: &Witness| matches!(witness, Witness::Transcript { found: Found::Prompt(_), .. });
        let has_moved = word.as_ref().is_some_and(|word| word.transcript != delivery.transcript);
        let in_the_old_one = || witness::ask(self.paths, self.agent, delivery, None, true);
        if is_same_run && has_moved && has_the_line(&witness) && !in_the_old_one().is_some_and(|it| has_the_line(&it)) {
            delivery.transcript = None;
            note_its_conversation(delivery, word.as_ref());
        }
        Ok(Seen { is_same_run, prompt, is_busy, is_touched, witness })
    }

    /// A program that no profile knows may well ignore the probe.
    fn is_frozen(&mut self) -> bool {
        let (Ok(pane), Ok(grid), Some(_)) = (self.pane(), self.grid(), &self.agent.profile) else { return false };
        self.server.probe(&[Subject { pane, grid, fills_width: true }]) == [Some(false)]
    }

    fn press(&mut self, keys: Keys, delivery: &Delivery) -> Result<bool> {
        self.pressed = Some((keys, wall_now(), self.grid()?.clone()));
        let (pane, mut script) = (&self.pane()?.id, Script::default());
        let command = match keys {
            Keys::Interrupt => return self.interrupt().map(|()| true),
            Keys::Paste => {
                script.then(&["load-buffer", "-b", &format!("watchchain{pane}"), "-"]);
                format!("paste-buffer -p -r -d -b 'watchchain{pane}' -t '{pane}'")
            }
            Keys::Enter => format!("send-keys -t '{pane}' Enter"),
            // The mark that stands for a paste may be longer than the text, and an accent may take a key of its own.
            Keys::Erase => format!("send-keys -t '{pane}' -N {} BSpace", delivery.text.chars().count() + 64),
        };
        let (input, tidy_up) = match keys {
            Keys::Paste => (delivery.text.as_bytes(), format!("; delete-buffer -b 'watchchain{pane}'")),
            _ => (&[][..], String::new()),
        };
        // tmux decides, so that neither a person's key nor a restart can come between our look and our own key.
        let must_wait =
            format!("#{{||:{},#{{!=:#{{pane_pid}},{}}}}}", someone_is_typing(), self.pane()?.pid.unwrap_or_default());
        script.then(&["if", "-F", "-t", pane, &must_wait, &format!("display -p held {tidy_up}"), &command]);
        Ok(self.server.call(&script, input)?.require("tmux")?.trim().is_empty())
    }

    fn store(&mut self, deliveries: &Deliveries) -> Result<()> {
        delivery::store(self.paths, self.agent, self.parcel, deliveries)
    }
}

/// A tmux format. The pane is the one that gets an attached person's keys, and they have just pressed one.
fn someone_is_typing() -> String {
    let since = (wall_now() - TYPING_SECS).floor();
    let has_the_keyboard = "#{&&:#{session_attached},#{&&:#{window_active},#{pane_active}}}";
    format!("#{{&&:{has_the_keyboard},#{{>=:#{{session_activity}},{since}}}}}")
}

/// The first message may make the conversation, so this is noted anew at each look until Enter has had its effect.
fn note_its_conversation(delivery: &mut Delivery, word: Option<&Activity>) {
    if let Some(word) = word.filter(|_| delivery.transcript.as_ref().is_none_or(|known| !known.exists())) {
        delivery.transcript.clone_from(&word.transcript);
        delivery.conversation = Some(word.session.clone()).filter(|id| !id.is_empty());
    }
}

impl Keyboard<'_> {
    fn pane(&self) -> Result<&Pane> {
        self.sight.pane.as_deref().context("its pane has closed")
    }

    fn grid(&self) -> Result<&Grid> {
        self.sight.grid.as_ref().context("its pane has closed")
    }

    fn word(&self) -> Option<Activity> {
        self.listener.word(self.paths, self.agent, &self.sight, &self.timeline)
    }

    fn weigh(&self, reading: Reading, word: Option<&Activity>) -> Reading {
        reading.weighed_against(word, &self.timeline.clock(), self.agent.stale_after)
    }

    /// The screen before these keys, and how long ago they were pressed, if they are our last.
    fn before(&self, keys: Keys) -> Option<(&Grid, Duration)> {
        let (_, at, grid) = self.pressed.as_ref().filter(|(last, ..)| *last == keys)?;
        Some((grid, span(wall_now() - at)))
    }

    fn prompt(&mut self, delivery: &mut Delivery, is_same_run: bool, is_touched: bool) -> (Prompt, Reading) {
        let Some(grid) = self.sight.grid.clone() else { return (Prompt::Hidden, Reading::default()) };
        // Keys in another pane count as a touch too. Had a person pasted here just now, their text would show beside ours.
        let has_just_pasted = self.before(Keys::Paste).is_some_and(|(_, ago)| ago < REACTION);
        let ours = draft::reading_if_ours(delivery, &grid, self.agent, is_touched).or_else(|| {
            draft::reading_if_ours(delivery, &grid, self.agent, false)
                .filter(|it| has_just_pasted && (it.ends_in_a_paste || it.draft.is_none()))
        });
        if let Some(reading) = ours.filter(|_| is_same_run) {
            if delivery.shown_as.is_none() {
                delivery.shown_as = Some(hex_digest(reading.draft.as_deref().unwrap_or_default()));
            }
            if reading.by_profile || self.before(Keys::Enter).is_none() {
                return (Prompt::Ours, reading);
            }
        }
        let reading = screen::read(&grid, self.agent);
        let prompt = match reading.draft.as_deref() {
            _ if is_same_run && self.is_blindly_ours(&grid, &reading) => Prompt::Ours,
            Some("") if reading.shows != Shows::Blocked(Block::Dialog) => Prompt::Empty,
            Some(_) if reading.has_draft() => Prompt::Theirs,
            _ => Prompt::Hidden,
        };
        (prompt, reading)
    }

    /// A program that is known only by its `prompt_pattern` may show our line in any way, or not at all.
    fn is_blindly_ours(&mut self, grid: &Grid, reading: &Reading) -> bool {
        if reading.by_profile || self.agent.prompt_pattern.is_none() {
            return false;
        }
        match (self.before(Keys::Paste), self.before(Keys::Enter)) {
            (Some((before, ago)), _) => {
                self.echoes = before != grid;
                ago >= REACTION && !reading.has_draft()
            }
            (_, Some((before, _))) => self.echoes && before == grid,
            _ => false,
        }
    }

    /// Until its conversation shows the line, the last reply would pass for the answer to it, and its echo for progress.
    fn shows_its_turn(&self, reading: &Reading, is_touched: bool) -> bool {
        let Some((before, ago)) = self.before(Keys::Enter) else { return !is_touched && !reading.has_draft() };
        let shows_prompts = self.agent.profile.as_ref().is_some_and(|profile| profile.is_built_in());
        let is_as_before = matches!(reading.shows, Shows::Idle | Shows::HalfTyped)
            && (shows_prompts || reading.replied)
            && reading.transcript == screen::read_as_a_draft(before, self.agent).transcript;
        !is_as_before && (ago >= FIRST_WORD || !witness::speaks_late(self.agent))
    }

    fn capture(&self) -> Result<Grid> {
        self.server.capture(&[&self.pane()?.id])?.into_values().next().context("its pane has closed")
    }

    fn read(&self, grid: &Grid) -> Reading {
        self.weigh(screen::read(grid, self.agent), self.word().as_ref())
    }

    fn reacts(&self, seen: impl Fn(&Grid) -> bool) -> bool {
        wait_for(REACTION, || self.capture().ok().filter(&seen)).is_some()
    }

    fn send(&self, keys: &[&str]) -> Result<()> {
        self.server.run_one(&[&["send-keys", "-t", &self.pane()?.id], keys].concat()).map(drop)
    }

    /// Two Escapes that come together are read as one other key. A turn that has ended meanwhile gets no more.
    fn send_in_turn(&self, keys: &str) -> Result<()> {
        for (index, key) in keys.split_whitespace().enumerate() {
            if index > 0 {
                std::thread::sleep(SETTLE);
                if self.read(&self.capture()?).takes_a_line() {
                    break;
                }
            }
            self.send(&[key])?;
        }
        Ok(())
    }

    /// A prompt that the agent puts back is recorded as ours, so that the next line sends it and does not wait behind it.
    fn only_interrupt(&mut self, record: &mut Deliveries) -> Result<bool> {
        let opening = self.open(Manner::Interrupting)?.ok().filter(|opening| opening.stage == Stage::Interrupting);
        let (Some(opening), began) = (opening, Moment::now()) else { return Ok(false) };
        self.interrupt()?;
        let after = self.read(&self.capture()?);
        if after.has_draft() {
            record.deliveries.retain(|earlier| earlier.stage != Stage::Interrupting);
            record.begin(self.parcel.delivery(opening, began));
            self.store(record)?;
        }
        Ok(after.shows != Shows::Busy)
    }

    /// One key too many opens a menu or rewinds the conversation, so none is pressed on a guess.
    fn interrupt(&self) -> Result<()> {
        let Some(profile) = self.agent.profile.as_ref().filter(|it| !it.interrupt_key.is_empty()) else {
            return Ok(());
        };
        let is_inserting = |grid: &Grid| profile.insert_mode.matches(&squeezed(&grid.below_cursor()));
        let grid = self.grid()?;
        let for_the_menu = profile.limit_menu_key.as_ref().filter(|_| screen::read(grid, self.agent).limit_menu);
        self.send_in_turn(for_the_menu.unwrap_or(&profile.interrupt_key))?;
        if is_inserting(grid) && self.reacts(|grid| !is_inserting(grid)) {
            std::thread::sleep(SETTLE);
            if self.read(&self.capture()?).shows == Shows::Busy {
                self.send_in_turn(&profile.interrupt_key)?;
            }
        }
        self.reacts(|grid| {
            let seen = self.read(grid);
            seen.has_draft() || seen.takes_a_line()
        });
        std::thread::sleep(SETTLE);
        Ok(())
    }
}
