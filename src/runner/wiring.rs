//! Connecting an agent's hooks to `hb-ack` through its command line or its variables, with the user's settings untouched.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;

use crate::agents::{Invocation, KINDS, Kind, Wiring, openclaw};
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths, wrappers};
use crate::state::store;
use crate::system::files::Durability;
use crate::system::host;

/// The command as it will be run, and whether its hooks will report.
pub fn plan(paths: &Paths, agent: &Agent, command: &CommandLine) -> Wiring {
    let as_it_is = |why| Wiring::unhooked(command.argv(), why);
    let Some((profile, kind)) = agent.profile.as_ref().and_then(|profile| Some((profile, profile.kind?))) else {
        let needed = agent.openclaw().into_iter().flat_map(|_| openclaw::VARIABLES);
        let env = needed.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        return Wiring { env, ..as_it_is("its profile has no hooks") };
    };
    let split = profile.split(command).filter(|(wrappers, _)| !wrappers::clear_the_environment(wrappers));
    let Some((wrappers, words)) = split.or_else(|| kind.is_wired_by_variables().then(|| (Vec::new(), command.argv())))
    else {
        let is_unset = |name: &str| host::variable(name).is_none() && agent.env.iter().all(|(own, _)| own != name);
        let needed = kind.variables_behind_a_wrapper().iter().filter(|(name, _)| is_unset(name));
        let env = needed.map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        return Wiring { env, ..as_it_is("its command is a wrapper, which gets no arguments from us") };
    };
    let wiring = kind.wire(&Invocation {
        words,
        cwd: agent.folder(),
        env: agent.env.iter().cloned().chain(wrappers::assignments(&wrappers)).collect(),
        hb_ack: agent.hooks.then(|| host::toolkit().unwrap_or_default().join("hb-ack").display().to_string()),
        must_report_its_plan: agent.max_plan.is_some(),
        state_folder: paths.dir.agent_folder(&agent.name),
        transcripts_folder: paths.dir.file("transcripts"),
    });
    Wiring { words: [wrappers, wiring.words].concat(), ..wiring }
}

/// The same, with the files that it names written.
pub fn wired(paths: &Paths, agent: &Agent, command: &CommandLine) -> Result<Wiring> {
    let wiring = plan(paths, agent, command);
    for (path, content) in &wiring.files {
        store::write_bytes(path, content.as_bytes(), Durability::Cached)?;
    }
    Ok(wiring)
}

/// Those of these agents, and those that an agent which has since been removed may have left.
pub fn folders_in_home(paths: &Paths, agents: &[Agent]) -> BTreeSet<PathBuf> {
    let usual = |kind: &&dyn Kind| {
        kind.wire(&Invocation {
            words: vec![kind.name().to_owned()],
            hb_ack: Some(String::new()),
            ..Invocation::default()
        })
    };
    let configured = agents.iter().filter_map(|agent| Some(plan(paths, agent, agent.command.as_ref()?)));
    KINDS.iter().map(usual).chain(configured).filter_map(|wiring| wiring.folder_in_home).collect()
}
