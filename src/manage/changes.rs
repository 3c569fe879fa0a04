//! What a change of the config means for the agents that run.

use anyhow::{Result, ensure};

use crate::config::agent::Runner;
use crate::config::{Agent, Config, Paths};
use crate::runner::{self, Presence, launch};
use crate::state::run;

/// The agents that both configs have, as they were and as they are.
fn in_both<'a>(before: &'a Config, after: &'a Config) -> impl Iterator<Item = (&'a Agent, &'a Agent)> {
    before.agents.iter().filter_map(|old| Some((old, after.agent(&old.name)?)))
}

fn is_running(paths: &Paths, agent: &Agent) -> bool {
    runner::look(paths, agent).presence == Presence::Running
}

/// Triage would look for such an agent in the new place, find nothing, and end the copy that runs or start a second.
pub fn refuse_to_lose_an_agent(paths: &Paths, before: &Config, after: &Config) -> Result<()> {
    for (old, new) in in_both(before, after) {
        let key = match old.runner {
            runner if runner != new.runner => "runner",
            Runner::Tmux if old.tmux_socket != new.tmux_socket => "tmux_socket",
            _ => continue,
        };
        let name = &old.name;
        ensure!(
            !is_running(paths, old),
            "{name}'s {key} cannot change while it runs; run `watchchain stop {name}` first"
        );
    }
    Ok(())
}

/// What the owner should know, now that `after` has replaced `before`.
pub fn consequences(paths: &Paths, before: &Config, after: &Config) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    let path_of = |agent: &Agent| agent.env.iter().rfind(|(name, _)| name == "PATH").cloned();
    for (old, new) in in_both(before, after) {
        let (name, has_new_path) = (&new.name, path_of(old) != path_of(new));
        if old.start_keys() == new.start_keys() && !has_new_path {
            continue;
        }
        let runs = is_running(paths, old);
        // An adopted run has no record of its keys, and nor has a run that an earlier release started.
        if runs && old.command.is_some() {
            run::update(&paths.dir, name, |run| {
                if run.start_keys.is_empty() {
                    run.start_keys = old.start_keys();
                }
                Ok(())
            })?;
        }
        let mut outdated = launch::outdated_keys(paths, new);
        outdated.extend((runs && has_new_path).then(|| "PATH".to_owned()));
        notes.extend(launch::restart_advice(name, &outdated));
        let command = new.command.as_ref();
        let obstacle = command.and_then(|it| launch::check_runnable(it, &new.variables(paths), &new.folder()).err());
        notes.extend(obstacle.map(|obstacle| format!("{name} cannot be started like this: {obstacle}")));
        let has_lost_its_resume = old.fresh_command.is_some() && new.fresh_command.is_none();
        if old.profile.is_some() && (has_lost_its_resume || old.conversation_key() != new.conversation_key()) {
            notes.push(format!("{name}'s next start will not resume its present conversation"));
        }
    }
    Ok(notes)
}
