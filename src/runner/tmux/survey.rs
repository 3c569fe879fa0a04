//! Finding agents on one tmux server, in a number of calls that does not grow with theirs.

use std::cell::OnceCell;
use std::time::Duration;

use anyhow::Result;

use super::{Listing, Pane, Server};
use crate::config::command::{self, CommandLine, base_name, is_shell};
use crate::config::{Agent, Paths};
use crate::runner::adoption::Rivals;
use crate::runner::delivery::draft;
use crate::runner::{Presence, Sight, process as direct};
use crate::screen::Reading;
use crate::state::deliveries;
use crate::state::run::{self, Run};
use crate::system::clock::Moment;
use crate::system::process::{self, ProcessId, Table};

const INTERPRETERS: [&str; 7] = ["node", "bun", "deno", "python", "ruby", "perl", "php"];
const UNTIL_TMUX_KNOWS: Duration = Duration::from_millis(200);

pub struct Survey<'a> {
    paths: &'a Paths,
    /// `None` if no server runs.
    listing: Option<Listing>,
    processes: OnceCell<Table>,
    server: &'a Server,
    rivals: Rivals<'a>,
    may_store: bool,
}

pub(super) fn tag(paths: &Paths, agent: &str) -> String {
    format!("{agent}:{}", run::owner_tag(&paths.dir, agent))
}

impl<'a> Survey<'a> {
    /// A sight for each of the agents, which share a socket. A look that `may_store` records what it adopts.
    pub fn look(paths: &Paths, agents: &[&Agent], may_store: bool) -> Vec<Sight> {
        let Some(server) = agents.first().and_then(|agent| Server::of(agent)) else {
            return agents.iter().map(|agent| without_tmux(paths, agent)).collect();
        };
        Survey::look_on(&server, paths, agents, may_store)
            .unwrap_or_else(|error| vec![Presence::CouldNotLook(format!("{error:#}")).into(); agents.len()])
    }

    fn look_on(server: &'a Server, paths: &'a Paths, agents: &[&Agent], may_store: bool) -> Result<Vec<Sight>> {
        let find_all = || -> Result<Vec<Sight>> {
            let (listing, rivals) = (server.list()?, Rivals::new(paths));
            let survey = Self { paths, listing, processes: OnceCell::new(), server, rivals, may_store };
            Ok(agents.iter().map(|agent| survey.find(agent)).collect())
        };
        let mut sights = find_all()?;
        if sights.iter().any(|sight| !sight.presence.may_be_running()) {
            process::require_visible()?;
        }
        // It ended after the listing, and tmux is about to learn how.
        let is_dying =
            |sight: &Sight| !sight.presence.may_be_running() && sight.pane.as_ref().is_some_and(|pane| !pane.dead);
        if sights.iter().any(is_dying) {
            std::thread::sleep(UNTIL_TMUX_KNOWS);
            sights = find_all()?;
        }
        let is_readable =
            |agent: &Agent, sight: &Sight| agent.has_readable_screen() && sight.presence == Presence::Running;
        let readable = agents.iter().zip(&sights).filter(|(agent, sight)| is_readable(agent, sight));
        let grids = server
            .capture(&readable.filter_map(|(_, sight)| Some(sight.pane.as_ref()?.id.as_str())).collect::<Vec<_>>())?;
        for (agent, sight) in agents.iter().zip(&mut sights) {
            if let Some(pane) = sight.pane.as_ref().filter(|_| is_readable(agent, sight)) {
                sight.grid = grids.get(&pane.id).cloned();
                sight.with_our_line = with_our_line(paths, agent, sight);
                if sight.grid.is_none() {
                    sight.presence = Presence::CouldNotLook("its pane closed while it was being read".to_owned());
                }
            }
        }
        Ok(sights)
    }

    fn find(&self, agent: &Agent) -> Sight {
        let panes = self.listing.as_ref().map_or(&[][..], |listing| &listing.panes);
        let (tag, session) = (tag(self.paths, &agent.name), agent.session());
        let record = std::cell::LazyCell::new(|| run::peek(&self.paths.dir, &agent.name));
        let ours = panes.iter().find(|pane| pane.tag == tag).or_else(|| by_recorded_process(&record, panes));
        let ours_runs = ours.and_then(|pane| self.process_in(pane, agent));
        if ours_runs.is_some_and(|process| self.has_left_only_a_shell(agent, &process)) {
            return Sight { shell: ours_runs, ..Presence::gone("only a shell is left in its pane").into() };
        }
        if let Some((pane, process)) =
            ours.zip(ours_runs).filter(|(_, process)| !is_bare_shell(process) || is_agent(agent, process))
        {
            return running_in(pane, process, None);
        }
        if let Some(adopted) = self.adopted(agent, &record, ours, panes) {
            return adopted;
        }
        match ours {
            Some(pane) if ours_runs.is_none() => {
                Sight { pane: Some(Box::new(pane.clone())), ..Presence::exited(pane.exit, pane.attended).into() }
            }
            Some(_) => Sight { shell: ours_runs, ..Presence::gone("only a shell is left in its pane").into() },
            None => Sight {
                started: record.adopted.as_ref().map(|adopted| adopted.started),
                ..self.find_outside(agent, &record, panes.iter().any(|pane| pane.session == session))
            },
        }
    }

    /// The copy that it has adopted, or else one that it may.
    fn adopted(&self, agent: &Agent, record: &Run, ours: Option<&Pane>, panes: &[Pane]) -> Option<Sight> {
        let held = record.process.filter(|process| record.adopted.is_some() && process.is_running());
        let pane_of = |held: ProcessId| {
            process::lineage(held.pid).find_map(|it| panes.iter().find(|pane| pane.pid == Some(it.id.pid)))
        };
        let known = held.and_then(|held| Some((pane_of(held)?, held)));
        let (pane, copy) = known.or_else(|| self.rivals.choose(agent, self.copies(agent, record, ours, panes)))?;
        let tag = tag(self.paths, &agent.name);
        if self.may_store && ours.is_none() {
            if known.is_none() {
                self.rivals.claim(agent, pane, copy).unwrap_or_else(crate::text::warn);
            }
            // Whoever starts it where we do not may put the next copy anywhere in the session.
            if agent.is_managed() && !pane.session_has_had(&tag) {
                self.server.mark_session(pane, &tag).unwrap_or_else(crate::text::warn);
            }
        }
        let recorded = record.adopted.as_ref().filter(|_| known.is_some()).map(|adopted| adopted.started);
        Some(running_in(pane, copy, Some(recorded.unwrap_or_else(|| Moment::at_wall(process::started_at(&copy))))))
    }

    /// Beside an agent that we have started or adopted, another copy is the owner's own, and stays so when the agent dies.
    fn copies<'p>(
        &self,
        agent: &Agent,
        record: &Run,
        ours: Option<&Pane>,
        panes: &'p [Pane],
    ) -> Vec<(&'p Pane, ProcessId)> {
        let (tag, session) = (tag(self.paths, &agent.name), agent.session());
        let is_anothers = |pane: &Pane| pane.tag.split_once(':').is_some_and(|(name, _)| name != agent.name);
        let may_hold_it = |pane: &&Pane| match ours {
            Some(ours) => pane.id == ours.id,
            None if pane.session_has_had(&tag) => {
                record.adopted.as_ref().is_some_and(|adopted| adopted.pane == pane.id)
            }
            None => pane.session == session && !is_anothers(pane),
        };
        panes.iter().filter(may_hold_it).filter_map(|pane| Some((pane, self.copy_in(pane, agent)?))).collect()
    }

    /// A wrapper such as `claude; bash` lives on after its agent, as the parent of a shell that waits for a person.
    fn has_left_only_a_shell(&self, agent: &Agent, wrapper: &ProcessId) -> bool {
        let is_a_shell =
            |process: &ProcessId| process::arguments(process.pid).first().is_some_and(|name| is_shell(name));
        if agent.profile.is_none() || !is_a_shell(wrapper) || is_bare_shell(wrapper) {
            return false;
        }
        let family = self.processes.get_or_init(Table::read).family(wrapper.pid);
        family.iter().all(is_a_shell) && family.iter().any(is_bare_shell)
    }

    fn copy_in(&self, pane: &Pane, agent: &Agent) -> Option<ProcessId> {
        let first = pane.process()?;
        self.processes.get_or_init(Table::read).family(first.pid).into_iter().find(|process| is_agent(agent, process))
    }

    /// tmux may give no pid for an agent that has closed its terminal and runs on.
    fn process_in(&self, ours: &Pane, agent: &Agent) -> Option<ProcessId> {
        match ours.pid {
            None if !ours.dead => run::peek(&self.paths.dir, &agent.name).process.filter(ProcessId::is_running),
            _ => ours.process(),
        }
    }

    /// Whether a line that we could not read may be the agent's pane.
    fn may_be_unread(&self, agent: &Agent, is_running: bool) -> bool {
        let Some(Listing { panes, unread }) = &self.listing else { return false };
        let session = format!("|{}", agent.session());
        unread.iter().any(|line| is_running || panes.is_empty() || line.ends_with(&session))
    }

    fn find_outside(&self, agent: &Agent, last: &Run, has_session: bool) -> Sight {
        let running =
            last.process.and_then(|recorded| process::find(recorded.pid).filter(|found| found.id == recorded));
        match running {
            Some(_) if !last.in_tmux => without_tmux(self.paths, agent),
            _ if self.may_be_unread(agent, running.is_some()) => {
                Presence::CouldNotLook("tmux listed its pane in a form that we do not know".to_owned()).into()
            }
            // Its socket was deleted, or we are asking another server.
            Some(found)
                if self.listing.is_none() && process::find(found.parent).is_some_and(|parent| parent.is_tmux()) =>
            {
                let advice = format!("if the socket was deleted, `kill -USR1 {}` makes it again", found.parent);
                Presence::CouldNotLook(format!("it runs under a tmux server that cannot be reached; {advice}")).into()
            }
            None if last.adopted.is_some() && self.listing.is_some() => Presence::exited(None, false).into(),
            _ if has_session => Presence::gone("its tmux session has no agent in it").into(),
            _ if self.listing.is_some() => Presence::gone("it has no tmux session").into(),
            _ => Presence::gone("no tmux server is running").into(),
        }
    }
}

fn running_in(pane: &Pane, process: ProcessId, started: Option<Moment>) -> Sight {
    Sight { process: Some(process), started, pane: Some(Box::new(pane.clone())), ..Presence::Running.into() }
}

/// Our pane, if it has lost its tag.
fn by_recorded_process<'p>(record: &Run, panes: &'p [Pane]) -> Option<&'p Pane> {
    let recorded = record.process.filter(|process| record.adopted.is_none() && process.is_running())?;
    panes.iter().find(|pane| pane.pid == Some(recorded.pid))
}

fn with_our_line(paths: &Paths, agent: &Agent, sight: &Sight) -> Option<Reading> {
    let (pane, grid) = sight.pane.as_ref().zip(sight.grid.as_ref())?;
    let record = deliveries::peek(&paths.dir, &agent.name);
    let mut open = record.deliveries.iter().filter(|delivery| delivery.is_open() && delivery.run == sight.process);
    open.find_map(|it| draft::reading_if_ours(it, grid, agent, pane.was_touched_since(it.began.wall)))
}

fn without_tmux(paths: &Paths, agent: &Agent) -> Sight {
    let sight = direct::look(paths, agent);
    if sight.presence == Presence::Running && run::peek(&paths.dir, &agent.name).in_tmux {
        return Presence::CouldNotLook("it runs in tmux, but tmux is not on this PATH".to_owned()).into();
    }
    Sight { outside_tmux: true, ..sight }
}

fn is_bare_shell(process: &ProcessId) -> bool {
    command::is_bare_shell(&process::arguments(process.pid))
}

/// With no command to go by, anything that is not a waiting shell is taken for the agent.
pub(in crate::runner) fn is_agent(agent: &Agent, process: &ProcessId) -> bool {
    match agent.command {
        Some(_) => runs_agent(agent, &process::arguments(process.pid)),
        None => !is_bare_shell(process),
    }
}

/// The script and its arguments, if the command line is an interpreter's.
pub(super) fn script_in(seen: &[String]) -> Option<&[String]> {
    let (first, rest) = seen.split_first()?;
    let is_interpreter =
        is_shell(first) || INTERPRETERS.iter().any(|name| base_name(first).to_lowercase().starts_with(name));
    rest.iter().position(|word| !word.starts_with('-')).filter(|_| is_interpreter).map(|at| &rest[at..])
}

pub(in crate::runner) fn runs_agent(agent: &Agent, seen: &[String]) -> bool {
    // A person may have typed the paths another way.
    let same = |command: &[String], words: &[String]| {
        command.len() == words.len() && command.iter().zip(words).all(|(word, seen)| command::is_seen_as(word, seen))
    };
    let matches =
        |command: &CommandLine, words: &[String]| same(&command.argv(), words) || same(&command.last_program(), words);
    [Some(seen).filter(|seen| !seen.is_empty()), script_in(seen)].into_iter().flatten().any(|words| {
        // A known agent is itself whatever its flags are, and may have rewritten its command line.
        let by_name = agent.profile.as_ref().is_some_and(|profile| profile.is_executable(words[0].trim()));
        by_name || agent.command.iter().chain(&agent.fresh_command).any(|command| matches(command, words))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agent_is_found_by_its_command_line_and_its_editor_is_not() {
        for (command, seen, expected) in [
            ("['/srv/bot.sh', 'one']", "/bin/sh ./bot.sh one", true),
            ("['/srv/bot.sh', 'one']", "/bin/sh ./bot.sh two", false),
            ("['/srv/bot.sh']", "vim /srv/bot.sh", false),
            ("'cd /srv && exec python3 bot.py >log'", "/usr/bin/python3 bot.py", true),
            ("['.venv/bin/python3.12', '-m', 'bot']", "/Library/Python.app/Contents/MacOS/Python -m bot", true),
            ("['python3', 'bot.py']", "/Library/Python.app/Contents/MacOS/Python other.py", false),
            ("['codex', 'resume']", "node /opt/bin/codex", true),
            ("['claude', '--continue']", "claude", true),
            ("['claude']", "man claude", false),
        ] {
            let agent = crate::config::tests::agent(&format!("command = {command}"));
            assert_eq!(runs_agent(&agent, &shell_words::split(seen).unwrap()), expected, "{command} / {seen}");
        }
    }
}
