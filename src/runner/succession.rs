//! An agent that is renamed, or removed and added again, is still the same agent.
//!
//! State that belongs to no configured agent is a `Former`. The configured agent that it describes takes over its
//! files, its pane and its running copy, before triage can start a second one.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::launch::setup;
use super::tmux::{self, Server};
use crate::config::{Agent, Config, Paths};
use crate::state::events::{Details, Event};
use crate::state::marker::Marker;
use crate::state::run::{self, Run};
use crate::state::timeline::Timeline;
use crate::state::{StateDir, control, degraded, health, mailbox, signs, store};
use crate::system::clock::wall_now;
use crate::system::files;
use crate::system::process::{self, ProcessId};
use crate::text::{self};

const REMOVED: &str = "removed";

struct Former {
    name: String,
    folder: PathBuf,
    run: Run,
    /// By `watchchain remove`, and not by an edit of the config.
    was_removed: bool,
}

/// Moves an agent's state to `removed/`, and says where; `None` if it has none.
pub fn set_aside(dir: &StateDir, name: &str) -> Result<Option<PathBuf>> {
    let (folder, aside) =
        (dir.agent_folder(name), dir.file(&format!("{REMOVED}/{name}-{}", (wall_now() * 1000.0) as u64)));
    if !folder.exists() {
        return Ok(None);
    }
    files::create_folder(files::folder_of(&aside))
        .and_then(|()| fs::rename(&folder, &aside))
        .with_context(|| format!("cannot move {}", folder.display()))?;
    Ok(Some(aside))
}

/// The caller holds the triage's marker.
pub fn take_over(paths: &Paths, config: &Config) {
    let mut heirs: Vec<&Agent> = config.agents.iter().filter(|agent| agent.command.is_some()).collect();
    if heirs.is_empty() {
        return;
    }
    for former in formers(&paths.dir, config) {
        // Of several that are alike, one that kept its name comes first.
        heirs.sort_by_key(|agent| agent.name != former.name);
        let Some(at) =
            heirs.iter().position(|agent| former.describes(paths, agent) && former.may_replace(paths, agent))
        else {
            continue;
        };
        let heir = heirs.remove(at);
        let handed = former.hand_to(paths, config, heir);
        handed
            .with_context(|| format!("{} cannot take over from {}", heir.name, former.name))
            .unwrap_or_else(text::warn);
    }
}

/// For `watchchain rename`, which need not guess who the heir is. The caller holds the triage's marker.
pub fn rename(paths: &Paths, config: &Config, old: &str, heir: &Agent) -> Result<()> {
    let (folder, run) = (paths.dir.agent_folder(old), run::peek(&paths.dir, old));
    files::create_folder(&folder)?;
    Former { name: old.to_owned(), folder, run, was_removed: false }.hand_to(paths, config, heir)
}

/// Those that still run come first, and then the latest.
fn formers(dir: &StateDir, config: &Config) -> Vec<Former> {
    let read = |name: &str, folder: PathBuf, was_removed| {
        let run = store::peek::<Run>(&folder.join(run::FILE)).filter(|run| !run.id.is_empty())?;
        Some(Former { name: name.to_owned(), folder, run, was_removed })
    };
    let (named, removed) = (dir.agents().unwrap_or_default(), dir.list(REMOVED).unwrap_or_default());
    let unconfigured = named.iter().filter(|name| config.agent(name).is_none());
    let mut formers: Vec<Former> = unconfigured.filter_map(|name| read(name, dir.agent_folder(name), false)).collect();
    let read_removed = |entry: &String| read(entry.rsplit_once('-')?.0, dir.file(REMOVED).join(entry), true);
    formers.extend(removed.iter().rev().filter_map(read_removed));
    formers.sort_by_cached_key(|former| running(&former.run).is_none());
    formers
}

fn running(run: &Run) -> Option<ProcessId> {
    run.process.filter(ProcessId::is_running)
}

impl Former {
    fn describes(&self, paths: &Paths, agent: &Agent) -> bool {
        let (same_name, same_setup) = (self.name == agent.name, || self.run.setup == setup(paths, agent));
        match running(&self.run) {
            Some(process) if self.run.setup.is_empty() => same_name || looks_like(paths, agent, process),
            Some(_) => same_name || same_setup(),
            // One that was removed and has ended is not to turn up in an agent of another name.
            None => (same_name || !self.was_removed) && same_setup(),
        }
    }

    /// An agent with a past of its own keeps that, unless it is what another program left under the same name.
    fn may_replace(&self, paths: &Paths, agent: &Agent) -> bool {
        let (dir, own) = (&paths.dir, run::peek(&paths.dir, &agent.name));
        if own.id.is_empty() || own.id == self.run.id {
            let has_begun = run::new_name(dir, &self.run.id).as_ref() == Some(&agent.name);
            return has_begun || !health::path(dir, &agent.name).exists();
        }
        let is_anothers = !own.setup.is_empty() && own.setup != setup(paths, agent);
        is_anothers && running(&own).is_none() && running(&self.run).is_some()
    }

    /// Each step can be repeated, and the run's record goes last, so the next triage completes what a kill cut short.
    fn hand_to(&self, paths: &Paths, config: &Config, heir: &Agent) -> Result<()> {
        let (dir, name) = (&paths.dir, heir.name.as_str());
        let timeline = Timeline::read(dir, false);
        let _turn = Marker::take_turn(dir, &self.name, config.boot_ttl, config.boot_ttl, &timeline)?;
        if ![self.run.id.as_str(), ""].contains(&run::peek(dir, name).id.as_str()) {
            set_aside(dir, name)?;
        }
        let folder = dir.agent_folder(name);
        files::create_folder(&folder)?;
        if !self.run.id.is_empty() {
            run::rename(dir, &self.run.id, name)?;
        }
        if let Some(server) = Server::of(heir).filter(|_| self.run.in_tmux && self.name != name) {
            // Without its tag the pane is still known by its process, and only waits for a tick when it dies.
            server.rename(paths, &self.name, heir).unwrap_or_else(text::warn);
        }
        let is_name_free = config.agent(&self.name).is_none();
        if is_name_free {
            mailbox::forward(dir, &self.name, name)?;
            signs::rename(dir, &self.name, name)?;
        }
        // After a removal, the running copy's beats made a folder under its old name again.
        let newer =
            Some(dir.agent_folder(&self.name)).filter(|folder| is_name_free && self.was_removed && folder.exists());
        if let Some(newer) = &newer {
            move_files(newer, &folder, &[])?;
        }
        move_files(&self.folder, &folder, &self.lapsed(dir, name))?;
        run::update(dir, name, |run| {
            // A keeper of an earlier release does not follow the files, so triage must trim the log.
            let keeper = self.run.keeper.filter(|_| self.name == name || !self.run.setup.is_empty());
            let setup = if self.run.id.is_empty() { String::new() } else { setup(paths, heir) };
            *run = Run { keeper, setup, ..self.run.clone() };
            Ok(())
        })?;
        newer.iter().chain([&self.folder]).try_for_each(fs::remove_dir_all)?;
        let event = Event::new(Some(name), "taken_over", &format!("it goes on from where {} left off", self.name));
        dir.log_event(&event.with(Details { formerly: Some(self.name.clone()), ..Details::default() }));
        Ok(())
    }

    /// The heir's files that are not inherited. A removal ends a person's orders, and an ended agent's outage.
    fn lapsed(&self, dir: &StateDir, heir: &str) -> Vec<PathBuf> {
        let mut files = Vec::from_iter(self.was_removed.then(|| control::path(dir, Some(heir))));
        if self.was_removed && running(&self.run).is_none() {
            files.extend([health::path(dir, heir), degraded::path(dir, heir)]);
        }
        files
    }
}

/// For a run of an earlier release, which kept no digest.
fn looks_like(paths: &Paths, agent: &Agent, process: ProcessId) -> bool {
    let places = [("PWD", agent.folder()), ("HB_CONFIG", paths.config.clone())];
    let places = places.iter().map(|(name, place)| format!("{name}={}", place.display()));
    let own = agent.env.iter().filter(|(name, _)| name != "PATH").map(|(name, value)| format!("{name}={value}"));
    let seen: Vec<_> = process::variables(process.pid).iter().map(|(name, value)| format!("{name}={value}")).collect();
    places.chain(own).all(|pair| seen.contains(&pair)) && tmux::runs_agent(agent, &process::arguments(process.pid))
}

/// All but the run's record. What is there already is newer, and stays.
fn move_files(from: &Path, to: &Path, not_to: &[PathBuf]) -> Result<()> {
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        let target = to.join(&name);
        if name == run::FILE || target.exists() || not_to.contains(&target) {
            continue;
        }
        match fs::rename(from.join(&name), target) {
            // A beat's temporary file, which has gone meanwhile.
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            moved => moved?,
        }
    }
    Ok(())
}
