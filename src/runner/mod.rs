//! Looking at, starting, stopping and speaking to an agent, in tmux, as a process or through commands.
//!
//! `look` gives a `Sight`: whether the agent runs, and its pane and screen if it has them. `start`, `stop` and `tell`
//! act on it, each through `tmux`, `process` or `external`. Nothing here decides; triage does.

pub mod adoption;
mod background;
pub mod command;
pub mod daemon;
mod delivery;
pub mod environment;
mod external;
pub mod follower;
pub mod launch;
mod process;
mod reap;
pub mod shared;
pub mod succession;
pub mod tmux;
pub mod wiring;
pub mod word;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

pub use self::delivery::{Manner, Parcel, Told, tell};
use self::tmux::{Pane, Server, Survey};
use crate::config::agent::Runner;
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths};
use crate::screen::{self, Grid, Reading, Shows};
use crate::state::health::Kept;
use crate::state::run;
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::system::logs;
use crate::system::process::ProcessId;
use crate::text;

pub const LOG_LIMIT: u64 = 4 << 20;
const KEPT_LINES: usize = 60;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    Running,
    /// There is no way to look, so only its beats tell.
    #[default]
    ByBeats,
    Gone(Gone),
    CouldNotLook(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Gone {
    pub why: String,
    pub exit: Option<Exit>,
    /// A person is attached to its session.
    pub attended: bool,
}

impl Presence {
    fn gone(why: &str) -> Self {
        Self::Gone(Gone { why: why.to_owned(), ..Gone::default() })
    }

    fn exited(exit: Option<Exit>, attended: bool) -> Self {
        Self::Gone(Gone {
            why: exit.map_or_else(|| "its process is gone".to_owned(), |exit| format!("it {exit}")),
            exit,
            attended,
        })
    }

    pub fn may_be_running(&self) -> bool {
        matches!(self, Self::Running | Self::ByBeats)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Sight {
    pub presence: Presence,
    pub process: Option<ProcessId>,
    /// When it started, if someone else started it. That is still known once it has gone.
    pub started: Option<Moment>,
    pub pane: Option<Box<Pane>>,
    pub grid: Option<Grid>,
    /// What the screen shows, if a line of ours that was never submitted stands in its prompt.
    pub with_our_line: Option<Reading>,
    /// A tmux agent that runs as a plain process, because tmux is or was missing.
    pub outside_tmux: bool,
    /// Its command has exited, and left this process in the background.
    pub is_a_daemon: bool,
    /// A shell that has taken the agent's place in its pane, and may be in use.
    pub shell: Option<ProcessId>,
}

impl From<Presence> for Sight {
    fn from(presence: Presence) -> Self {
        Self { presence, ..Self::default() }
    }
}

impl Sight {
    pub fn is_adopted(&self) -> bool {
        self.started.is_some() && self.process.is_some()
    }

    /// A line of ours that was never submitted is not a person's draft.
    pub fn reading(&self, agent: &Agent) -> Option<Reading> {
        let grid = self.grid.as_ref()?;
        let Some(ours) = self.with_our_line.clone() else { return Some(screen::read(grid, agent)) };
        let shows = if ours.shows == Shows::HalfTyped { Shows::Idle } else { ours.shows };
        Some(Reading { shows, draft: Some(String::new()), ..ours })
    }
}

pub fn look(paths: &Paths, agent: &Agent) -> Sight {
    match agent.runner {
        _ if !agent.configured => Sight::default(),
        Runner::External => external::look(paths, agent).into(),
        Runner::Process => process::look(paths, agent),
        Runner::Tmux => Survey::look(paths, &[agent], false).pop().unwrap_or_default(),
    }
}

/// Which conversation a start is to have.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Start {
    #[default]
    AsConfigured,
    /// This one, if its command can be pointed at it.
    Resume(String),
    Fresh,
}

/// With the folder to start in, if that is not its own.
pub fn command_for(agent: &Agent, start: &Start, kept: &Kept) -> Option<(CommandLine, Option<std::path::PathBuf>)> {
    let chosen = match start {
        Start::AsConfigured => None,
        Start::Resume(id) => agent.command_to_resume(id),
        Start::Fresh => agent.fresh_command.clone(),
    };
    let command = chosen.or_else(|| agent.command.clone())?;
    agent.restored(&command, kept, matches!(start, Start::Resume(_))).or(Some((command, None)))
}

/// `handoff` also reaches an agent that cannot be typed into, as `HB_HANDOFF`.
pub fn start(
    paths: &Paths,
    agent: &Agent,
    sight: &Sight,
    start: &Start,
    kept: &Kept,
    handoff: Option<&str>,
) -> Result<()> {
    if agent.runner == Runner::External {
        return external::start(paths, agent, handoff);
    }
    let (command, folder) = command_for(agent, start, kept).context("it has no command")?;
    let server = Server::of(agent).filter(|_| agent.runner == Runner::Tmux);
    let launch = launch::prepare(paths, agent, &command, folder, handoff, server.is_some())?;
    match server {
        Some(server) => server.start(paths, agent, sight.pane.as_deref(), &launch)?,
        None => process::start(paths, agent, &launch)?,
    }
    launch.confirm(paths, agent)
}

/// Ends the agent and whatever is left of its last run, and nothing else.
pub fn stop(paths: &Paths, agent: &Agent, sight: &Sight) -> Result<()> {
    if agent.runner == Runner::External {
        return external::stop(paths, agent, &sight.presence);
    }
    if let Some((server, pane)) =
        Server::of(agent).zip(sight.pane.as_deref().filter(|pane| !pane.dead && !pane.tag.is_empty()))
    {
        server.disarm(pane).unwrap_or_else(text::warn);
    }
    // A launcher that has not begun yet finds its run withdrawn, and gives way. A keeper knows the exit for ours.
    let last = run::update(&paths.dir, &agent.name, |run| {
        run.withdrawn |= run.process.is_none() || run.keeper.is_some();
        Ok(run.clone())
    })?;
    reap::end(agent, sight, &last, background::ask_to_end(paths, agent, &last))
}

/// What it last showed or wrote.
pub fn last_output(paths: &Paths, agent: &Agent, sight: &Sight) -> String {
    let output = match (&sight.pane, Server::of(agent)) {
        (Some(pane), Some(server)) => server.history(pane).unwrap_or_default(),
        _ => String::from_utf8_lossy(&logs::tail(&log_path(paths, agent), 16 * 1024)).into_owned(),
    };
    text::last_lines(&output, KEPT_LINES)
}

pub fn log_path(paths: &Paths, agent: &Agent) -> std::path::PathBuf {
    paths.dir.agent_file(&agent.name, "output.log")
}
