//! Giving an agent a pane: its old one if that is ours, else a new window or session.

use std::process::Command;

use anyhow::{Result, bail};

use super::pane::{ON_DEATH, STARTED, TAG, is_pane_id};
use super::{Pane, Script, Server, survey};
use crate::config::{Agent, Paths};
use crate::runner::launch::Launch;
use crate::system::{child, files, host};

/// Holds a new pane until it is tagged, and goes away by itself if we are killed before that.
const PLACEHOLDER: [&str; 3] = ["/bin/sh", "-c", "PATH=/usr/bin:/bin:$PATH exec sleep 30"];

impl Server {
    pub(in crate::runner) fn start(
        &self,
        paths: &Paths,
        agent: &Agent,
        last: Option<&Pane>,
        launch: &Launch,
    ) -> Result<()> {
        let tag = survey::tag(paths, &agent.name);
        // After a crash the pane is known, and without `-k` tmux refuses it if it has come to life meanwhile.
        if let Some(pane) = last.filter(|pane| pane.dead && pane.tag == tag && pane.session_has_had(&tag))
            && self.run(Script::default().prepare(&pane.id, paths, agent)?.respawn(&["-t", &pane.id], launch)).is_ok()
        {
            return Ok(());
        }
        let panes = self.panes()?;
        let mut script = Script::default();
        // One of ours that a person has since taken over is theirs now.
        let was_the_agents = |pane: &Pane| pane.pid.is_none() || last.is_some_and(|last| last.pid == pane.pid);
        let (reusable, taken): (Vec<&Pane>, Vec<&Pane>) = panes
            .iter()
            .filter(|pane| pane.tag == tag)
            .partition(|pane| pane.dead || (was_the_agents(pane) && pane.process().is_none()));
        for pane in taken {
            script.then(&["set", "-pu", "-t", &pane.id, TAG]).then(&["set", "-pu", "-t", &pane.id, "remain-on-exit"]);
        }
        let id = match reusable.first() {
            Some(pane) => pane.id.clone(),
            None => self.new_pane(agent)?,
        };
        if !reusable.first().is_some_and(|pane| pane.session_has_had(&tag)) {
            script.then(&["set", "-a", "-t", &id, STARTED, &format!(" {tag}")]);
        }
        self.run(script.prepare(&id, paths, agent)?.respawn(&["-k", "-t", &id], launch)).map(drop)
    }

    fn new_pane(&self, agent: &Agent) -> Result<String> {
        if let Some(socket) = &self.socket {
            files::create_folder(files::folder_of(socket))?;
        }
        let session = agent.session();
        let target = format!("={session}:");
        let create = |mut tmux: Command, place: &[&str]| {
            let mut script = Script::default();
            script.then(&[place, &["-d", "-P", "-F", "#{pane_id}", "-n", &agent.name], &PLACEHOLDER].concat());
            // In the same call, since tmux ends an unattached session as soon as any client leaves.
            let output = child::run(tmux.args(&script.outlive_clients(&target).0), b"", self.timeout)?;
            // A hook of the user's may print too, or fail, and the pane is made all the same.
            if let Some(id) = output.text().lines().find(|line| is_pane_id(line)) {
                return Ok(id.to_owned());
            }
            output.require("tmux")?;
            bail!("tmux made no pane")
        };
        let attempt = || {
            create(self.command(), &["new-window", "-t", &target]).or_else(|_| {
                create(self.command_that_may_start(), &["new-session", "-s", &session, "-x", "120", "-y", "40"])
            })
        };
        // Agents start side by side, and a server whose last pane we just ended may still be leaving.
        attempt().or_else(|_| attempt()).or_else(|_| attempt())
    }

    /// Makes the pane of the agent that was called `before` this agent's.
    pub(in crate::runner) fn rename(&self, paths: &Paths, before: &str, agent: &Agent) -> Result<()> {
        let (panes, old_tag, tag) = (self.panes()?, survey::tag(paths, before), survey::tag(paths, &agent.name));
        let Some(pane) = panes.iter().find(|pane| pane.tag == old_tag) else { return Ok(()) };
        let (mut script, id, session) = (Script::default(), pane.id.as_str(), agent.session());
        script.then(&["set", "-p", "-t", id, TAG, &tag]).then(&["set", "-a", "-t", id, STARTED, &format!(" {tag}")]);
        script.then(&["set", "-p", "-t", id, ON_DEATH, &on_death(paths, agent)?]);
        // A session that has a name of the user's, or another agent in it, is not ours to rename.
        let is_in_the_way = |other: &Pane| {
            other.session == session || (other.session == pane.session && other.id != id && !other.tag.is_empty())
        };
        if pane.session == before.replace('.', "_") && !panes.iter().any(is_in_the_way) {
            script.then(&["rename-session", "-t", id, &session]);
        }
        self.run(&script).map(drop)
    }

    /// Notes in the pane's session that the agent with this tag has run there.
    pub(super) fn mark_session(&self, pane: &Pane, tag: &str) -> Result<()> {
        self.run_one(&["set", "-a", "-t", &pane.id, STARTED, &format!(" {tag}")]).map(drop)
    }

    /// A death that we cause calls for no triage, which would only make the timer's next one skip.
    pub(in crate::runner) fn disarm(&self, pane: &Pane) -> Result<()> {
        self.run_one(&["set", "-p", "-t", &pane.id, ON_DEATH, "true"]).map(drop)
    }

    /// Removes the pane of a stopped agent, if we made it.
    pub fn close(&self, paths: &Paths, agent: &Agent) -> Result<()> {
        let tag = survey::tag(paths, &agent.name);
        let panes = self.panes()?;
        let ended = |pane: &&Pane| pane.tag == tag && pane.process().is_none();
        panes.iter().filter(ended).try_for_each(|pane| self.run_one(&["kill-pane", "-t", &pane.id]).map(drop))
    }
}

impl Script {
    /// Marks a pane as the agent's, and has it stay and report when the agent dies.
    fn prepare(&mut self, id: &str, paths: &Paths, agent: &Agent) -> Result<&mut Self> {
        self.then(&["set", "-p", "-t", id, TAG, &survey::tag(paths, &agent.name)])
            .then(&["set", "-p", "-t", id, "remain-on-exit", "on"])
            .outlive_clients(id);
        // The command sits in an option, whose value tmux neither parses nor expands.
        self.then(&["set", "-p", "-t", id, ON_DEATH, &on_death(paths, agent)?]);
        Ok(self.then(&["set-hook", "-p", "-t", id, "pane-died", &format!("run-shell -b '#{{{ON_DEATH}}}'")]))
    }

    fn respawn(&mut self, options: &[&str], launch: &Launch) -> &mut Self {
        let command: Vec<&str> = launch.argv.iter().map(String::as_str).collect();
        self.then(&[&["respawn-pane"], options, &command].concat())
    }

    /// Lets the server and the target's session go on with nobody attached, whatever tmux.conf says.
    fn outlive_clients(&mut self, target: &str) -> &mut Self {
        self.then(&["set", "-s", "exit-unattached", "off"]).then(&["set", "-t", target, "destroy-unattached", "off"])
    }
}

/// tmux shows a hook's output or failure in the pane, so there is neither.
fn on_death(paths: &Paths, agent: &Agent) -> Result<String> {
    if !agent.restart_at_once {
        return Ok("true".to_owned());
    }
    // The triage takes on the timer's environment; this PATH serves only if that is lost.
    let mut words = vec!["/usr/bin/env".to_owned(), format!("PATH={}", host::search_path().display())];
    words.extend(paths.variables().map(|(name, place)| format!("{name}={}", place.display())));
    // Through sh, because env would take a path with `=` in it for one more variable.
    words.extend(["/bin/sh", "-c", "exec \"$0\" --fallback \"$1\""].map(str::to_owned));
    words.extend([host::toolkit()?.join("boot-triage").display().to_string(), agent.name.clone()]);
    Ok(format!("{} >/dev/null 2>&1; true", shell_words::join(words)))
}
