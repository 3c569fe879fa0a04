//! The folders and programs that agents, checks and jobs name.

use std::ffi::OsString;
use std::fs::File;
use std::io::{ErrorKind, Read};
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
        // The missing folder is reported already.
        if program.contains('/') && Path::new(&program).is_relative() && !cwd.is_dir() {
            return;
        }
        let path = host::path_with_toolkit(path);
        let (missing, problem) = match host::which(&program, &path, cwd).map(|file| interpreter_of(&file)) {
            None => (program.clone(), format!("{program} is not found on the jobs' PATH, or is not executable")),
            Some(Some(interpreter)) if host::which(&interpreter, &path, cwd).is_none() => {
                (interpreter.clone(), format!("{program} needs {interpreter}, which is not found on the jobs' PATH"))
            }
            Some(_) => return,
        };
        let fix = if host::which(&missing, &host::search_path(), cwd).is_some() {
            "watchchain install  # captures this shell's PATH".to_owned()
        } else if missing == program {
            self.edit("give its full path")
        } else {
            format!("watchchain install  # from a shell that finds {missing}")
        };
        self.fail_for(owner, &format!("program {missing}"), format!("{owner}: {problem}"), &fix);
    }

    pub(super) fn agent(&mut self, agent: &Agent) {
        let (name, before) = (&agent.name, self.findings.len());
        self.agent_commands(agent);
        let sight = super::account::look(self.paths, agent);
        self.account(agent, &sight);
        let hooks = self.hooks(agent, &sight);
        if self.findings[before..].iter().all(|finding| finding.level != Level::Fail) {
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
        let mistake = format!("folder {shown}");
        match folder.read_dir().map_err(|error| (error.kind(), error)) {
            Ok(_) => {}
            Err((ErrorKind::NotFound | ErrorKind::NotADirectory, _)) => self.fail_for(
                owner,
                &mistake,
                format!("{owner}: its folder {shown} does not exist"),
                &format!("mkdir -p {quoted}"),
            ),
            Err((_, error)) => self.fail_for(
                owner,
                &mistake,
                format!("{owner}: cannot read its folder {shown}: {error}"),
                &format!("chmod u+rx {quoted}"),
            ),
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
        for job in config.jobs.iter().chain(&crate::fleet::job_book::peek(&self.paths.dir).added) {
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

/// What a script's `#!` line names. Agents from npm need a `node`, whose folder a version manager may remove.
fn interpreter_of(script: &Path) -> Option<String> {
    let mut head = Vec::new();
    File::open(script).ok()?.take(256).read_to_end(&mut head).ok()?;
    let line = std::str::from_utf8(head.strip_prefix(b"#!")?.split(|&byte| byte == b'\n').next()?).ok()?;
    let is_about_env = |word: &&str| word.ends_with("/env") || *word == "-S" || word.contains('=');
    // After another option of env's, the next word may be its value.
    line.split_whitespace().find(|word| !is_about_env(word)).filter(|word| !word.starts_with('-')).map(str::to_owned)
}
