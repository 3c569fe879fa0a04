//! Connecting an agent's hooks to `hb-ack` through its command line, with the user's settings untouched.

use anyhow::Result;

use crate::agents::{Invocation, Wiring};
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths, wrappers};
use crate::state::store;
use crate::system::files::Durability;
use crate::system::host;

/// The command as it will be run, and whether its hooks will report.
pub fn plan(paths: &Paths, agent: &Agent, command: &CommandLine) -> Wiring {
    let as_it_is = |why| Wiring::unhooked(command.argv(), why);
    let Some((profile, kind)) = agent.profile.as_ref().and_then(|profile| Some((profile, profile.kind?))) else {
        return as_it_is("its profile has no hooks");
    };
    let split = profile.split(command).filter(|(wrappers, _)| !wrappers::clear_the_environment(wrappers));
    let Some((wrappers, words)) = split else {
        return as_it_is("its command is a wrapper, which gets no arguments from us");
    };
    let wiring = kind.wire(&Invocation {
        words,
        cwd: agent.folder(),
        env: agent.env.iter().cloned().chain(wrappers::assignments(&wrappers)).collect(),
        hb_ack: agent.hooks.then(|| host::toolkit().unwrap_or_default().join("hb-ack").display().to_string()),
        state_folder: paths.dir.agent_folder(&agent.name),
    });
    Wiring { words: [wrappers, wiring.words].concat(), ..wiring }
}

/// The command line to run, with the files that it names written.
pub fn wired(paths: &Paths, agent: &Agent, command: &CommandLine) -> Result<Vec<String>> {
    let wiring = plan(paths, agent, command);
    for (path, content) in &wiring.files {
        store::write_bytes(path, content.as_bytes(), Durability::Cached)?;
    }
    Ok(wiring.words)
}
