//! An agent that something else runs (pm2, launchctl, kubectl), reached through the user's commands.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::{LOG_LIMIT, Presence, log_path};
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths};
use crate::system::child;
use crate::system::exit::Exit;
use crate::system::{files, logs};
use crate::text;

/// Service managers can be slow to answer.
const LEAST_PATIENCE: Duration = Duration::from_secs(60);

pub fn look(paths: &Paths, agent: &Agent) -> Presence {
    if agent.start_command.is_some() {
        logs::trim(&log_path(paths, agent), LOG_LIMIT);
    }
    let Some(command) = &agent.alive_command else { return Presence::ByBeats };
    match child::run(&mut agent.prepare(command, paths), b"", agent.command_timeout).map(|output| output.exit) {
        Ok(Exit::Code(0)) => Presence::Running,
        Ok(exit @ (Exit::Code(126 | 127) | Exit::Signal(_) | Exit::TimedOut)) => {
            Presence::CouldNotLook(format!("alive_command {exit}"))
        }
        Ok(exit) => Presence::gone(&format!("alive_command {exit}")),
        Err(error) => Presence::CouldNotLook(format!("alive_command: {error:#}")),
    }
}

pub fn start(paths: &Paths, agent: &Agent, handoff: Option<&str>) -> Result<()> {
    run(paths, agent, "start_command", agent.start_command.as_ref().context("it has no start_command")?, handoff)
}

pub fn stop(paths: &Paths, agent: &Agent, presence: &Presence) -> Result<()> {
    let Some(command) = agent.stop_command.as_ref().filter(|_| !matches!(presence, Presence::Gone(_))) else {
        return Ok(());
    };
    // Stopping what has already ended often fails, so a failure matters only if it is seen to run on.
    run(paths, agent, "stop_command", command, None).or_else(|error| match look(paths, agent) {
        Presence::Running | Presence::CouldNotLook(_) => Err(error),
        _ => {
            paths.dir.log(Some(&agent.name), "warning", &format!("{error:#}"));
            Ok(())
        }
    })
}

/// Output goes to a file, because a daemon that inherited our pipe would die of it after we exit.
fn run(paths: &Paths, agent: &Agent, key: &str, line: &CommandLine, handoff: Option<&str>) -> Result<()> {
    let path = log_path(paths, agent);
    let log = files::append_to(&path).with_context(|| format!("cannot write {}", path.display()))?;
    let before = log.metadata()?.len();
    let mut command = agent.prepare(line, paths);
    command
        .env_remove("HB_HANDOFF")
        .envs(handoff.map(|text| ("HB_HANDOFF", text)))
        .stdout(log.try_clone()?)
        .stderr(log.try_clone()?);
    let exit = child::wait(
        &mut child::detach(&mut command).context(key.to_owned())?,
        LEAST_PATIENCE.max(agent.command_timeout),
    );
    if exit != Exit::Code(0) {
        let written = logs::tail(&path, log.metadata()?.len().saturating_sub(before).min(4096));
        bail!(
            "{}",
            format!("{key} {exit}: {}", text::last_lines(&String::from_utf8_lossy(&written), 1))
                .trim_end_matches([':', ' '])
        );
    }
    Ok(())
}
