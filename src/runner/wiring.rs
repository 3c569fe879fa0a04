//! Connecting an agent's hooks to `hb-ack` through its command line, with the user's settings untouched.

use anyhow::Result;

use crate::agents::{Invocation, Kind, Wiring};
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths, wrappers};
use crate::state::store;
use crate::system::files::Durability;
use crate::system::host;

/// How the command will be wired, or why it will not be.
pub fn plan(paths: &Paths, agent: &Agent, command: &CommandLine) -> Result<(&'static dyn Kind, Wiring), &'static str> {
    let profile = agent.profile.as_ref().ok_or("its profile has no hooks")?;
    let kind = profile.kind.ok_or("its profile has no hooks")?;
    let (wrappers, words) = profile
        .split(command)
        .filter(|(wrappers, _)| !wrappers::clear_the_environment(wrappers))
        .ok_or("its command is a wrapper, which gets no arguments from us")?;
    if !agent.hooks {
        return Err("hooks = false");
    }
    let invocation = Invocation {
        words,
        cwd: agent.folder(),
        env: agent.env.iter().cloned().chain(wrappers::assignments(&wrappers)).collect(),
        hb_ack: host::toolkit().unwrap_or_default().join("hb-ack").display().to_string(),
        state_folder: paths.dir.agent_folder(&agent.name),
    };
    let wiring = kind.wire(&invocation)?;
    Ok((kind, Wiring { words: [wrappers, wiring.words].concat(), ..wiring }))
}

/// The command line to run, with the files that it names written.
pub fn wired(paths: &Paths, agent: &Agent, command: &CommandLine) -> Result<Vec<String>> {
    let Ok((_, wiring)) = plan(paths, agent, command) else { return Ok(command.argv()) };
    for (path, content) in &wiring.files {
        store::write_bytes(path, content.as_bytes(), Durability::Cached)?;
    }
    Ok(wiring.words)
}
