//! Is this machine really watched? Each failure comes with what mends it.

use std::ffi::OsString;
use std::path::Path;

use serde::Serialize;

use super::{GATEWAY, Record, Scheduler, systemd};
use crate::config::agent::Runner;
use crate::config::channel::Transport;
use crate::config::command::CommandLine;
use crate::config::tasks::Work;
use crate::config::{Agent, Config, Paths, last_good};
use crate::fleet::{Cluster, gateway};
use crate::notify::desktop;
use crate::runner::{tmux, wiring};
use crate::state::outbox::{self, Entry, OUTBOX, UNDELIVERED};
use crate::state::timeline::Timeline;
use crate::state::{ack, health, store, watchers};
use crate::system::process::Table;
use crate::system::{child, host};
use crate::text::duration::show;
use crate::text::{counted, secrets};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Ok,
    Note,
    Fail,
}

#[derive(Serialize)]
pub struct Finding {
    pub level: Level,
    pub text: String,
    pub fix: Option<String>,
}

struct Doctor<'a> {
    paths: &'a Paths,
    config: &'a Config,
    timeline: Timeline,
    record: Option<Record>,
    /// The `PATH` that the jobs have.
    path: OsString,
    findings: Vec<Finding>,
}

pub fn examine(paths: &Paths) -> anyhow::Result<Vec<Finding>> {
    let (loaded, record) = (last_good::load(paths, false)?, super::record(&paths.dir));
    let path = record.as_ref().map_or_else(host::search_path, |record| record.path.clone().into());
    let mut doctor = Doctor {
        paths,
        config: &loaded.config,
        timeline: Timeline::read(&paths.dir, false),
        record,
        path,
        findings: Vec::new(),
    };
    doctor.config(loaded.problem);
    doctor.state_folder();
    doctor.timers();
    doctor.tmux();
    loaded.config.agents.iter().for_each(|agent| doctor.agent(agent));
    doctor.tasks();
    doctor.alerts();
    doctor.cluster();
    Ok(doctor.findings)
}

impl Doctor<'_> {
    fn add(&mut self, level: Level, text: impl Into<String>, fix: Option<&str>) {
        let text = secrets::redact(text.into());
        // Several of an agent's commands often name the same program.
        if self.findings.last().is_none_or(|last| last.text != text) {
            self.findings.push(Finding { level, text, fix: fix.map(str::to_owned) });
        }
    }

    fn ok(&mut self, text: impl Into<String>) {
        self.add(Level::Ok, text, None);
    }

    fn fail(&mut self, text: impl Into<String>, fix: &str) {
        self.add(Level::Fail, text, Some(fix));
    }

    fn edit(&self, what: &str) -> String {
        format!("$EDITOR {}  # {what}", shell_words::quote(&self.paths.config.display().to_string()))
    }

    fn config(&mut self, problem: Option<anyhow::Error>) {
        match problem {
            Some(problem) => self.fail(format!("{problem:#}"), &self.edit("mend that line")),
            None if self.config.agents.is_empty() => self.add(
                Level::Note,
                format!("{} names no agent", self.paths.config.display()),
                Some("watchchain add main -- claude"),
            ),
            None => self.ok(format!(
                "{} is valid, with {}",
                self.paths.config.display(),
                counted(self.config.agents.len(), "agent")
            )),
        }
        for name in &self.config.only_in_shell {
            self.fail(
                format!("${{{name}}} is set only in this shell, and the timers will not have it"),
                &self.edit(&format!("set env_file, and put {name}=... in that file")),
            );
        }
    }

    fn state_folder(&mut self) {
        use std::os::unix::fs::PermissionsExt;
        let (root, probe) = (self.paths.dir.root(), self.paths.dir.file(".doctor"));
        let quoted = shell_words::quote(&root.display().to_string()).into_owned();
        match store::save(&probe, &serde_json::Map::new()).and_then(|()| store::remove(&probe)) {
            Err(error) => self.fail(format!("{error:#}"), &format!("df -h {quoted}; chmod u+rwx {quoted}")),
            Ok(_) if root.metadata().is_ok_and(|found| found.permissions().mode() & 0o022 != 0) => {
                self.fail(format!("others can write to {}", root.display()), &format!("chmod 700 {quoted}"))
            }
            Ok(_) => self.ok(format!("{} can be written", root.display())),
        }
    }

    fn timers(&mut self) {
        let scheduler = self.record.as_ref().map(|record| record.scheduler);
        let is_new = super::record_path(&self.paths.dir)
            .metadata()
            .ok()
            .and_then(|found| found.modified().ok()?.elapsed().ok())
            .is_some_and(|age| age.as_secs() < 330);
        for name in watchers::ALL {
            let away = watchers::last_run(&self.paths.dir, name).map(|run| self.timeline.clock().since(run.at));
            let logs = match scheduler {
                Some(Scheduler::Launchd) => format!("tail ~/Library/Logs/watchchain.{name}.log; watchchain install"),
                Some(Scheduler::Systemd) => format!("journalctl --user -u watchchain-{name}; watchchain install"),
                _ => "watchchain install".to_owned(),
            };
            match (scheduler, away) {
                (Some(scheduler), _) if !scheduler.is_loaded(name) => {
                    self.fail(format!("{name} is not loaded in {}", scheduler.name()), "watchchain install")
                }
                (_, Some(away)) if away < self.config.alerts.watcher_alarm_after => {
                    self.ok(format!("{name} ran {} ago", show(away)))
                }
                (_, Some(away)) => self.fail(format!("{name} has not run for {}", show(away)), &logs),
                (Some(_), None) if is_new => self.add(
                    Level::Note,
                    format!("{name} is loaded but has not run yet; its first run is due within five minutes"),
                    None,
                ),
                (Some(_), None) => self.fail(format!("{name} is loaded but has never run"), &logs),
                (None, None) => self.fail(format!("{name} is not scheduled, and has never run"), "watchchain install"),
            }
        }
        let toolkit = self
            .record
            .as_ref()
            .map(|record| record.toolkit.clone())
            .or_else(|| host::toolkit().ok())
            .unwrap_or_default();
        for name in
            super::names().chain(["watchchain", "hb-ack", "degraded-flag"]).filter(|name| !toolkit.join(name).exists())
        {
            self.fail(
                format!("{name} is missing from {}", toolkit.display()),
                "cargo install --locked --path . && watchchain install",
            );
        }
        if self.record.as_ref().is_some_and(|record| record.gateway) && gateway::running(&self.paths.dir).is_none() {
            self.fail(format!("{GATEWAY} is installed but not running"), "hb-gateway  # run it by hand to see why");
        }
        match scheduler {
            Some(Scheduler::Systemd) if systemd::lingers() => self.ok("lingering is on"),
            Some(Scheduler::Systemd) => {
                self.fail("lingering is off, so the timers and agents stop when you log out", "loginctl enable-linger")
            }
            Some(Scheduler::Cron)
                if cfg!(target_os = "linux")
                    && !Table::read()
                        .0
                        .iter()
                        .any(|process| process.name.contains("cron") && process.name != "hb-cron") =>
            {
                self.fail("no cron daemon is running", "sudo service cron start");
            }
            _ => {}
        }
    }

    fn tmux(&mut self) {
        if !self.config.agents.iter().any(|agent| agent.runner == Runner::Tmux) {
            return;
        }
        let install = if cfg!(target_os = "macos") {
            "brew install tmux && watchchain install"
        } else {
            "sudo apt install tmux && watchchain install"
        };
        let version = tmux::program(&self.path).and_then(|program| {
            child::run(std::process::Command::new(program).arg("-V"), b"", std::time::Duration::from_secs(10)).ok()
        });
        match version.map(|output| output.text().trim().to_owned()) {
            None => self.fail("tmux is not on the jobs' PATH, so agents run with no terminal", install),
            Some(version) if is_too_old(&version) => {
                self.fail(format!("{version} is older than 3.2"), install);
            }
            Some(version) => self.ok(version),
        }
    }

    fn command(&mut self, owner: &str, line: &CommandLine, cwd: &Path, path: &OsString) {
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

    fn agent(&mut self, agent: &Agent) {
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
        let history = health::peek(&self.paths.dir, name);
        let has_run = history
            .started
            .or(history.first_seen)
            .is_some_and(|since| self.timeline.clock().since(since) > agent.start_grace);
        let wiring =
            agent.command.as_ref().filter(|_| agent.profile.is_some()).map(|command| wiring::plan(agent, command));
        let by_hand = "see \"Wiring hooks by hand\" in docs/agents.md";
        match (ack::read_agent(&self.paths.dir, name, agent.ack_file.as_deref(), &self.timeline), wiring) {
            (Err(error), _) => self.fail(format!("{name}: {error:#}"), &self.edit("point ack_file at a regular file")),
            (Ok(ack), Some(Err(why))) if ack.activity.is_none() => self.add(
                Level::Note,
                format!("{name}: no hooks, because {why}; it is judged by its screen"),
                Some(by_hand),
            ),
            // Codex's notify is silent until a turn has ended.
            (Ok(ack), Some(Ok((wiring, _))))
                if has_run && ack.activity.is_none() && wiring != crate::config::profile::Wiring::Codex =>
            {
                self.fail(
                    format!("{name}: its hooks have never reported; it may have been started by hand"),
                    &format!("watchchain restart {name}"),
                );
            }
            (Ok(ack), None) if has_run && ack.beat.is_none() => self.fail(
                format!("{name} has never beaten"),
                &format!("hb-ack {name}  # have the agent run this regularly"),
            ),
            (_, wiring) if self.findings.len() == before => self.ok(format!(
                "{name}: its commands are found{}",
                if matches!(wiring, Some(Ok(_))) { ", and its hooks are wired at start" } else { "" }
            )),
            _ => {}
        }
    }

    fn tasks(&mut self) {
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

    fn alerts(&mut self) {
        let (config, path) = (self.config, self.path.clone());
        for (name, channel) in &config.channels {
            if let Transport::Command(line) = &channel.transport {
                self.command(&format!("channel {name}"), line, &host::home_or_root(), &path);
            }
        }
        let has_desktop = host::which(desktop::PROGRAM, &path, Path::new("/")).is_some()
            && (cfg!(target_os = "macos") || desktop::session_bus().is_some());
        let reaches_a_person = |name: &&String| match config.channels.get(*name).map(|channel| &channel.transport) {
            Some(Transport::Desktop) => has_desktop,
            Some(Transport::Agent(_) | Transport::Otlp(_)) | None => false,
            Some(_) => true,
        };
        match config.alerts.to.iter().filter(reaches_a_person).cloned().collect::<Vec<_>>() {
            reachable if reachable.is_empty() => self.fail(
                "no alert can reach a person",
                &self.edit("add a [channels.NAME], name it in [alerts] to, then run `notify-channels test`"),
            ),
            reachable => self.ok(format!("alerts go to {}; `notify-channels test` proves it", reachable.join(", "))),
        }
        for (folder, what, fix) in [
            (OUTBOX, "waiting to be sent again", "notify-channels list"),
            (UNDELIVERED, "undelivered for good", "notify-channels list; notify-channels retry"),
        ] {
            let failed = outbox::peek::<Entry>(&self.paths.dir, folder)
                .unwrap_or_default()
                .iter()
                .filter(|entry| entry.error.is_some())
                .count();
            if failed > 0 {
                self.fail(format!("{} {what}", counted(failed, "message")), fix);
            }
        }
    }

    fn cluster(&mut self) {
        match Cluster::connect(self.paths, self.config)
            .map(|cluster| cluster.map(|mut cluster| cluster.eviction_policy()))
        {
            Ok(None) => {}
            Ok(Some(Some(policy))) if policy != "noeviction" => self.fail(
                format!("Redis's maxmemory-policy is {policy}, which can drop a live lease"),
                "redis-cli config set maxmemory-policy noeviction",
            ),
            Ok(Some(_)) => self.ok("Redis answers"),
            Err(error) => self.fail(format!("{error:#}"), &self.edit("check redis_url, or start Redis")),
        }
    }
}

/// `tmux -V` prints "tmux 3.3a", or "tmux next-3.6" and the like for a build from source.
fn is_too_old(version: &str) -> bool {
    let mut numbers =
        version.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse::<u32>().ok());
    numbers.next().zip(numbers.next()).is_some_and(|found| found < (3, 2))
}

#[cfg(test)]
mod tests {
    #[test]
    fn tmux_versions_compare_by_number() {
        assert_eq!(
            ["tmux 2.9a", "tmux 3.1c", "tmux 3.2", "tmux next-3.10", "tmux master"].map(super::is_too_old),
            [true, true, false, false, false]
        );
    }
}
