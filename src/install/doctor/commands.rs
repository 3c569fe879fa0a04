//! The folders and programs that agents, checks and jobs name.

use std::ffi::OsString;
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
        let (name, cwd, before) = (&agent.name, agent.folder(), self.findings.len());
        if !cwd.is_dir() {
            self.fail(
                format!("{name}: its folder {} does not exist", cwd.display()),
                &format!("mkdir -p {}", shell_words::quote(&cwd.display().to_string())),
            );
        }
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
        let is_wired = self.hooks(agent);
        if self.findings.len() == before {
            let hooks = if is_wired { ", and its hooks are wired at start" } else { "" };
            self.ok(format!("{name}: its commands are found{hooks}"));
        }
    }

    pub(super) fn tasks(&mut self) {
        let (config, path) = (self.config, self.path.clone());
        let folder = |cwd: &Option<std::path::PathBuf>| cwd.clone().unwrap_or_else(host::home_or_root);
        config.checks.iter().for_each(|check| {
            self.command(&format!("check {}", check.name), &check.command, &folder(&check.cwd), &path)
        });
        for job in config.jobs.iter().chain(&crate::jobs::book::peek(&self.paths.dir).added) {
            match &job.work {
                Work::Command { command, cwd, .. } => {
                    self.command(&format!("job {}", job.name), command, &folder(cwd), &path)
                }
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
