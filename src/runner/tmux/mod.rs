//! Agents in tmux. Panes are addressed by id, because names match by prefix.
//!
//! A `Script` is a list of tmux commands, which a `Server` runs in one call. `survey` matches each agent with its
//! `Pane`. `start`, `probe` and `typing` are the three things that we do to one.

mod about;
mod pane;
mod probe;
mod scope;
mod start;
pub mod strangers;
mod survey;
mod typing;

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;

pub use self::about::About;
use self::pane::Listing;
pub use self::pane::Pane;
pub use self::probe::Subject;
pub use self::survey::Survey;
pub(super) use self::survey::{is_agent, runs_agent};
pub(super) use self::typing::type_line;
use crate::config::Agent;
use crate::screen::Grid;
use crate::system::child::{self, Output};
use crate::system::host;

/// One call to tmux holds at most 16 KiB of arguments.
const CAPTURES_PER_CALL: usize = 128;
const LARGEST_OUTPUT: usize = 64 << 20;

#[derive(Clone)]
pub struct Server {
    program: PathBuf,
    socket: Option<PathBuf>,
    timeout: Duration,
}

/// Several tmux commands for one call.
#[derive(Default)]
struct Script(Vec<String>);

impl Script {
    fn then(&mut self, command: &[&str]) -> &mut Self {
        if !self.0.is_empty() {
            self.0.push(";".to_owned());
        }
        // tmux ends a command at any argument that ends in a semicolon.
        self.0.extend(
            command
                .iter()
                .map(|word| word.strip_suffix(';').map_or_else(|| (*word).to_owned(), |head| format!("{head}\\;"))),
        );
        self
    }
}

pub fn program(path: &std::ffi::OsStr) -> Option<PathBuf> {
    // launchd's own PATH lacks Homebrew.
    let homebrew = if cfg!(target_os = "macos") { "/opt/homebrew/bin:/usr/local/bin" } else { "/nonexistent" };
    [path, homebrew.as_ref()]
        .into_iter()
        .find_map(|path| host::which("tmux", path, &std::env::current_dir().unwrap_or_default()))
}

impl Server {
    /// `None` where tmux is not installed.
    pub fn of(agent: &Agent) -> Option<Self> {
        Some(Self::through(program(&host::search_path())?, agent))
    }

    pub fn through(program: PathBuf, agent: &Agent) -> Self {
        Self { program, socket: agent.tmux_socket.clone(), timeout: agent.command_timeout }
    }

    pub fn command(&self) -> Command {
        self.address(Command::new(&self.program))
    }

    /// Points a command line that ends in tmux at this server.
    fn address(&self, mut command: Command) -> Command {
        // Without -u, cron's empty locale turns everything but ASCII into underscores.
        command.arg("-u").current_dir(host::home_or_root());
        // It would lead to the caller's server, which need not be the agent's.
        command.env_remove("TMUX").env_remove("TMUX_PANE");
        if let Some(socket) = &self.socket {
            command.arg("-S").arg(socket);
        }
        command
    }

    fn call(&self, script: &Script, input: &[u8]) -> Result<Output> {
        child::run_capped(self.command().args(&script.0), input, self.timeout, LARGEST_OUTPUT)
    }

    fn run(&self, script: &Script) -> Result<String> {
        self.call(script, b"")?.require("tmux")
    }

    fn run_one(&self, command: &[&str]) -> Result<String> {
        self.run(Script::default().then(command))
    }

    /// Every pane of the server; `None` if no server runs, which is not the same as an error.
    fn list(&self) -> Result<Option<Listing>> {
        let output = self.call(Script::default().then(&["list-panes", "-a", "-F", pane::FORMAT]), b"")?;
        let says = |words: &str| !output.succeeded() && output.stderr.contains(words);
        if says("no server running")
            || (says("error connecting") && (says("No such file") || says("Connection refused")))
        {
            return Ok(None);
        }
        if says("no current target") || says("no sessions") {
            return Ok(Some(Listing::default()));
        }
        Ok(Some(Listing::parse(&output.require("tmux")?)))
    }

    fn panes(&self) -> Result<Vec<Pane>> {
        Ok(self.list()?.unwrap_or_default().panes)
    }

    /// The screens of many panes in few calls. A pane that has closed meanwhile is left out.
    pub fn capture(&self, ids: &[&str]) -> Result<HashMap<String, Grid>> {
        let (mark, mut grids, mut rest) = (host::unique_id(), HashMap::new(), ids);
        while !rest.is_empty() {
            let (mut script, asked) = (Script::default(), &rest[..rest.len().min(CAPTURES_PER_CALL)]);
            for id in asked {
                script.then(&["capture-pane", "-pe", "-t", id]).then(&[
                    "display",
                    "-p",
                    "-t",
                    id,
                    &format!("{mark}#{{cursor_x}} #{{cursor_y}}"),
                ]);
            }
            let output = self.call(&script, b"")?;
            let captured = output.text().into_owned();
            let (mut text, mut read) = (captured.as_str(), 0);
            while let Some(((screen, after), id)) = text.split_once(&mark).zip(asked.get(read)) {
                let (cursor, after) = after.split_once('\n').unwrap_or((after, ""));
                if let Some(cursor) =
                    cursor.split_once(' ').and_then(|(column, row)| column.parse().ok().zip(row.parse().ok()))
                {
                    grids.insert((*id).to_owned(), Grid::parse(screen, cursor));
                }
                (text, read) = (after, read + 1);
            }
            // tmux stops at the first pane that it cannot find.
            let skipped = usize::from(output.stderr.contains("can't find pane"));
            if skipped == 0 {
                output.require("tmux")?;
            }
            rest = &rest[(if skipped == 0 { asked.len() } else { read + 1 }).min(rest.len())..];
        }
        Ok(grids)
    }

    /// Clears away what nobody else would: a probe that was cut short, and a message with no one to close it.
    pub fn tidy_up(&self, panes: &[&Pane]) {
        self.undo_probes(panes);
        for pane in panes.iter().filter(|pane| pane.shows_message && !pane.attended) {
            let _ = self.run_one(&["copy-mode", "-q", "-t", &pane.id]);
        }
    }

    /// One key, by tmux's name for it, to this pane alone.
    pub fn press(&self, pane: &Pane, key: &str) -> Result<()> {
        let mut script = Script::default();
        pane.clear_the_way(&mut script);
        self.run(script.then(&["send-keys", "-t", &pane.id, key])).map(drop)
    }

    /// The screen with a little of what scrolled off it, as a dead pane's first line has.
    pub(super) fn history(&self, pane: &Pane) -> Result<String> {
        self.with_rows_above(pane, 20)
    }

    /// As much as tmux keeps by default.
    pub fn scrollback(&self, pane: &Pane) -> Result<String> {
        self.with_rows_above(pane, 2000)
    }

    fn with_rows_above(&self, pane: &Pane, count: u32) -> Result<String> {
        // A program that paints every cell makes tmux take its whole screen for one wrapped line.
        let rows = format!("capture-pane -p -S -{count} -t {}", pane.id);
        self.run_one(&["if", "-F", "-t", &pane.id, "#{alternate_on}", &rows, &format!("{rows} -J")])
    }
}
