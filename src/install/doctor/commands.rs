//! The folders and programs that agents, checks and jobs name.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::Path;

use super::{Doctor, Level};
use crate::config::Agent;
use crate::config::command::CommandLine;
use crate::config::tasks::Work;
use crate::system::host;

impl Doctor<'_> {
    pub(super) fn command(&mut self, owner: &str, line: &CommandLine, cwd: &Path, path: &OsString) {
        const BUILT_INS: [&str; 9] = ["exit", "cd", "test", "echo", ":", ".", "command", "read", "kill"];
        let Some(program) =
            line.simple_words().map(|words| words[0].clone()).filter(|program| !BUILT_INS.contains(&program.as_str()))
        else {
            return;
        };
        if host::which(&program, &host::path_with_toolkit(path), cwd).is_none() {
            let fix = if host::which(&program, &host::search_path(), cwd).is_some() {
                "watchchain install  # captures this shell's PATH".to_owned()
            } else {
                self.edit("give its full path")
            };
            self.fail(format!("{owner}: {program} is not found on the jobs' PATH, or is not executable"), &fix);
        }
    }

    pub(super) fn agent(&mut self, agent: &Agent) {
        let (name, before) = (&agent.name, self.findings.len());
        self.agent_commands(agent);
        let is_wired = self.hooks(agent);
        if self.findings.len() == before {
            let hooks = if is_wired { ", and its hooks are wired at start" } else { "" };
            self.ok(format!("{name}: its commands are found{hooks}"));
        }
    }

    pub(super) fn agent_commands(&mut self, agent: &Agent) {
        let (name, cwd) = (&agent.name, agent.folder());
        self.folder(name, &cwd);
        let path =
            agent.env.iter().rfind(|(key, _)| key == "PATH").map_or_else(|| self.path.clone(), |(_, path)| path.into());
        for line in [
            &agent.command,
            &agent.fresh_command,
            &agent.start_command,
            &agent.stop_command,
            &agent.alive_command,
            &agent.nudge_command,
            &agent.inbox_command,
            &agent.judge,
        ]
        .into_iter()
        .flatten()
        {
            self.command(name, line, &cwd, &path);
        }
    }

    /// It is opened, since macOS lets a job see a folder that it may not read.
    fn folder(&mut self, owner: &str, folder: &Path) {
        let (shown, quoted) = (folder.display(), shell_words::quote(&folder.to_string_lossy()).into_owned());
        match folder.read_dir().map_err(|error| (error.kind(), error)) {
            Ok(_) => {}
            Err((ErrorKind::NotFound | ErrorKind::NotADirectory, _)) => {
                self.fail(format!("{owner}: its folder {shown} does not exist"), &format!("mkdir -p {quoted}"))
            }
            Err((_, error)) => {
                self.fail(format!("{owner}: cannot read its folder {shown}: {error}"), &format!("chmod u+rx {quoted}"))
            }
        }
    }

    fn task(&mut self, owner: &str, line: &CommandLine, cwd: Option<&Path>) {
        let cwd = cwd.map_or_else(host::home_or_root, Path::to_owned);
        self.folder(owner, &cwd);
        self.command(owner, line, &cwd, &self.path.clone());
    }

    pub(super) fn tasks(&mut self) {
        let config = self.config;
        for check in &config.checks {
            self.task(&format!("check {}", check.name), &check.command, check.cwd.as_deref());
        }
        for job in config.jobs.iter().chain(&crate::jobs::book::peek(&self.paths.dir).added) {
            match &job.work {
                Work::Command { command, cwd, .. } => self.task(&format!("job {}", job.name), command, cwd.as_deref()),
                Work::Line { agent, .. }
                    if config.cluster.redis_url.is_none() && !config.agent(agent).is_some_and(Agent::takes_lines) =>
                {
                    self.add(
                        Level::Note,
                        format!("job {}: {agent} gets its line only if it pings the gateway", job.name),
                        Some(&self.edit("give the agent a nudge_command")),
                    );
                }
                Work::Line { .. } => {}
            }
        }
    }
}
