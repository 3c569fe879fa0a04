//! What a change of the config means for the agents that run, and for their jobs.

use anyhow::{Result, ensure};

use crate::config::agent::Runner;
use crate::config::tasks::{Job, Work};
use crate::config::{Agent, Config, Paths};
use crate::jobs::{agenda, lines};
use crate::notify::Courier;
use crate::runner::{self, Presence, launch};
use crate::state::{mailbox, run};
use crate::text::counted;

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
    for agent in before.agents.iter().filter(|agent| agent.takes_lines()) {
        notes.extend(left_behind(Courier { paths, config: after }, &agent.name));
    }
    Ok(notes)
}

/// The jobs and the lines that are for an agent which can no longer take them.
pub fn left_behind(courier: Courier, name: &str) -> Vec<String> {
    if lines::why_unreachable(courier.config, name).is_none() {
        return Vec::new();
    }
    let is_for_it = |job: &Job| matches!(&job.work, Work::Line { agent, .. } if agent == name);
    let note = |Job { name: job, added_at, .. }: Job| {
        let remover = if added_at.is_some() { format!("hb-cron rm {job}") } else { "watchchain edit".to_owned() };
        format!("The job {job} is for {name}, and can reach nobody here now; `{remover}` removes it")
    };
    let mut notes: Vec<String> = agenda::local_jobs(courier).into_iter().filter(is_for_it).map(note).collect();
    let checks = courier.config.checks.iter().filter(|check| check.on_beat.as_deref() == Some(name));
    notes.extend(
        checks.map(|it| format!("The check {0} waits for {name}'s beat; `hb-cron rm {0}` removes it", it.name)),
    );
    let waiting = mailbox::peek(&courier.paths.dir, name).len();
    notes.extend((waiting > 0).then(|| {
        format!(
            "{name}'s mailbox still holds {}; `watchchain lines {name} --remove all` empties it",
            counted(waiting, "line")
        )
    }));
    notes
}
