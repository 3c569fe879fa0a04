//! The settings in force for an agent, and the command of its next start, with secrets hidden.

use anyhow::{Context, Result};
use serde::Serialize;

use crate::config::agent::Runner;
use crate::config::agent_keys::KEYS;
use crate::config::command::CommandLine;
use crate::config::key::{Form, Key, Layer};
use crate::config::{Agent, Config, Paths};
use crate::runner::{self, environment, wiring};
use crate::state::timeline::Timeline;
use crate::text::secrets::{self, MARK};
use crate::triage::forecast;
use crate::triage::gather::{Depth, Gatherer};

#[derive(Serialize)]
pub struct Setting {
    pub key: String,
    pub value: String,
    /// `None` for a default.
    pub from: Option<String>,
}

#[derive(Serialize)]
pub struct NextStart {
    pub cwd: String,
    pub command: Vec<String>,
    /// What wires its hooks, on top of its `env`.
    pub env: std::collections::BTreeMap<String, String>,
}

/// Keys with no value are left out. Each variable of `env` is a setting of its own.
pub fn in_force(paths: &Paths, config: &Config, agent: &Agent) -> Vec<Setting> {
    register_secrets(paths, agent);
    let words = |layer: &Layer| match layer {
        Layer::Agent => format!("[agents.{}]", agent.name),
        Layer::Defaults => "[defaults]".to_owned(),
        Layer::TopLevel => "the top of the config".to_owned(),
        Layer::Variable(place) => place.clone(),
    };
    let setting = |key: String, value: String, from: Option<&Layer>| Setting {
        key,
        value: secrets::redact(value),
        from: from.map(words),
    };
    let inherited = config.agent_or_defaults("").env.len();
    let variable = |(index, (name, value)): (usize, &(String, String))| {
        let is_overridden = agent.env[index + 1..].iter().any(|(later, _)| later == name);
        let value = if secrets::is_named_as_a_secret(name) { MARK } else { value };
        let layer = if index < inherited { Layer::Defaults } else { Layer::Agent };
        (!is_overridden).then(|| setting(format!("env.{name}"), value.to_owned(), Some(&layer)))
    };
    let of_key = |key: &Key| match key.form {
        Form::Pair => agent.env.iter().enumerate().filter_map(variable).collect(),
        _ => Vec::from_iter((key.show)(agent).map(|it| setting(key.name.to_owned(), it, agent.source_of(key.name)))),
    };
    KEYS.iter().flat_map(of_key).collect()
}

/// `None` for an agent that watchchain does not start.
pub fn next_start(paths: &Paths, agent: &Agent) -> Result<Option<NextStart>> {
    register_secrets(paths, agent);
    let (words, env, folder) = match (agent.runner, &agent.start_command) {
        _ if !agent.is_managed() => return Ok(None),
        (Runner::External, Some(command)) => (command.argv(), Vec::new(), None),
        _ => {
            let timeline = Timeline::read(&paths.dir, false);
            let gathered = Gatherer::new(paths, &timeline, Depth::Glance)?.one(agent).context("could not look")?;
            let (start, kept) = forecast::next_start(&gathered.inputs(&timeline));
            let (command, folder) = runner::command_for(agent, &start, &kept).context("it has no command")?;
            let wiring = wiring::plan(paths, agent, &command);
            (wiring.words, wiring.env, folder)
        }
    };
    Ok(Some(NextStart {
        cwd: secrets::redact(folder.unwrap_or_else(|| agent.folder()).display().to_string()),
        command: words.into_iter().map(secrets::redact).collect(),
        env: env.into_iter().map(|(name, value)| (name, secrets::redact(value))).collect(),
    }))
}

/// Beyond those that the config knows of: what its commands give as `--api-key X` or `TOKEN=X`, and passwords in URLs.
fn register_secrets(paths: &Paths, agent: &Agent) {
    environment::register_secrets(&paths.dir);
    let shown = KEYS.iter().filter(|key| key.form == Form::Command).filter_map(|key| (key.show)(agent));
    let commands = shown.map(|text| shell_words::split(&text).unwrap_or_else(|_| CommandLine::Script(text).argv()));
    for words in commands.chain([agent.env.iter().map(|(_, value)| value.clone()).collect()]) {
        for (index, word) in words.iter().enumerate() {
            match (word.split_once(['=', ':']), words.get(index + 1)) {
                (Some((name, value)), _) if !name.contains(' ') => secrets::register_variable(name, value.trim()),
                (None, Some(next)) if word.starts_with("--") && !next.starts_with('-') => {
                    secrets::register_variable(word, next)
                }
                _ => {}
            }
            let credentials = word.split_once("://").and_then(|(_, rest)| rest.split('/').next()?.rsplit_once('@'));
            credentials.iter().for_each(|(credentials, _)| secrets::register(credentials));
        }
    }
}
