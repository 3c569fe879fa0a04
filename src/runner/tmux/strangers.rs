//! The agents that run in any pane of a server, whoever has started them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::survey::script_in;
use super::{Pane, Server};
use crate::config::command::{CommandLine, base_name, is_bare_shell, is_shell};
use crate::config::{Agent, Config, Paths};
use crate::runner;
use crate::screen::{self, Shows};
use crate::system::host;
use crate::system::process::{self, ProcessId, Table};

pub struct Stranger {
    pub pane: Pane,
    pub process: ProcessId,
    /// With the command that it was started with, as far as that can be seen.
    pub agent: Agent,
    pub folder: PathBuf,
    pub shows: Shows,
    /// Its server's, unless that is the one which an agent with no `tmux_socket` has.
    pub socket: Option<PathBuf>,
    /// The agent that it is already, or was until that was removed.
    pub watched_as: Option<String>,
}

impl Stranger {
    pub fn kind(&self) -> &str {
        self.agent.profile.as_ref().map_or("", |profile| &profile.name)
    }

    /// The shell script that has started it, and may do so again.
    pub fn script(&self) -> Option<String> {
        let words = process::arguments(process::find(self.process.pid)?.parent);
        let script = script_in(&words).filter(|_| is_shell(&words[0]) && !is_bare_shell(&words))?;
        (!words.contains(&"-c".to_owned()) || script[0].contains("done")).then(|| script[0].clone())
    }
}

/// On that socket, or else on the server that we are run in, or else on the usual one.
pub fn list(paths: &Paths, config: &Config, socket: Option<PathBuf>) -> Result<Vec<Stranger>> {
    let usual = Server::of(&config.agent_or_defaults("")).context("tmux is not installed")?;
    let socket = socket.or_else(|| callers_socket().filter(|socket| !usual.is_at(socket)));
    let server = Server { socket: socket.clone().or(usual.socket), ..usual };
    let (mut panes, table) = (server.panes()?, Table::read());
    panes.sort_by_key(|pane| pane.id[1..].parse::<u32>().ok());
    panes.dedup_by_key(|pane| pane.id.clone());
    let found: Vec<_> =
        panes.into_iter().filter_map(|pane| Some((agent_in(&server, &pane, config, &table)?, pane))).collect();
    let grids = server.capture(&found.iter().map(|(_, pane)| pane.id.as_str()).collect::<Vec<_>>())?;
    let watched =
        config.agents.iter().filter(|agent| !found.is_empty() && agent.runner == crate::config::agent::Runner::Tmux);
    let watched: Vec<_> =
        watched.filter_map(|agent| Some((runner::look(paths, agent).pane?.pid?, &agent.name))).collect();
    let stranger = |((process, agent), pane): ((ProcessId, Agent), Pane)| {
        let holder = watched.iter().find(|(pid, _)| pane.pid == Some(*pid)).map(|(_, name)| (*name).clone());
        Some(Stranger {
            folder: process::folder(process.pid)?,
            shows: screen::read(grids.get(&pane.id)?, &agent).shows,
            socket: socket.clone(),
            watched_as: holder.or_else(|| pane.tag.split_once(':').map(|(name, _)| name.to_owned())),
            pane,
            process,
            agent,
        })
    };
    Ok(found.into_iter().filter_map(stranger).collect())
}

fn callers_socket() -> Option<PathBuf> {
    // The path may hold commas too.
    host::variable("TMUX")?.rsplitn(3, ',').nth(2).map(PathBuf::from)
}

/// Parents come first, so an agent that this one runs as a command is not taken for it.
fn agent_in(server: &Server, pane: &Pane, config: &Config, table: &Table) -> Option<(ProcessId, Agent)> {
    table.family(pane.process()?.pid).into_iter().find_map(|process| {
        let seen = process::arguments(process.pid);
        let mut words = script_in(&seen).unwrap_or(&seen).to_vec();
        *words.first_mut()? = by_its_name(words.first()?.trim());
        let agent = config.stranger(CommandLine::Words(words.clone()))?;
        if agent.is_one_shot() || agent.shared_helpers.iter().any(|helper| words.join(" ").contains(helper)) {
            return None;
        }
        let is_hidden = agent.terminal_kind().is_some_and(|kind| kind.hides_its_flags());
        let as_started = || config.stranger(server.start_command(pane)?).filter(|it| it.parsed_command().is_some());
        Some((process, is_hidden.then(as_started).flatten().unwrap_or(agent)))
    })
}

/// A path may end with the version that it names.
fn by_its_name(program: &str) -> String {
    let found = host::which(base_name(program), &host::search_path(), Path::new("/"));
    let is_the_same = found.is_some_and(|found| found.canonicalize().ok() == Path::new(program).canonicalize().ok());
    if is_the_same { base_name(program) } else { program }.to_owned()
}

impl Server {
    fn is_at(&self, socket: &Path) -> bool {
        let place = host::variable("TMUX_TMPDIR").unwrap_or_else(|| "/tmp".to_owned());
        let own = self.socket.clone().unwrap_or_else(|| format!("{place}/tmux-{}/default", host::uid()).into());
        own.canonicalize().is_ok_and(|own| socket.canonicalize().is_ok_and(|socket| own == socket))
    }

    /// tmux quotes each word, and a command for the shell is one word.
    fn start_command(&self, pane: &Pane) -> Option<CommandLine> {
        let quoted = self.run_one(&["display", "-p", "-t", &pane.id, "#{pane_start_command}"]).ok()?;
        let words = match &shell_words::split(&quoted).ok()?[..] {
            [script] => CommandLine::Script(script.clone()).simple_words()?,
            words => words.to_vec(),
        };
        CommandLine::words(words).ok()
    }
}
