//! The agent keys, as flags.

use anyhow::{Context, Result};
use clap::{Arg, ArgAction, ArgMatches, Command};
use toml_edit::{Array, InlineTable, Table, Value, value};

use crate::config::Agent;
use crate::config::agent_keys::KEYS;
use crate::config::key::{Form, Key};
use crate::config::paths::expand_home;

/// A flag for each agent key, as it was typed.
pub struct Keys(Vec<(&'static str, Form, Vec<String>)>);

impl Keys {
    /// `words` is the command, if it was not given as a key.
    pub fn table(&self, words: &[String]) -> Result<Table> {
        let mut table = Table::new();
        if !words.is_empty() {
            table["command"] = value(words.iter().collect::<Array>());
        }
        for (key, form, typed) in &self.0 {
            table[key] = value(toml_value(*form, typed)?);
        }
        Ok(table)
    }

    pub fn has_a_command(&self) -> bool {
        self.0.iter().any(|(_, form, _)| *form == Form::Command)
    }
}

impl clap::Args for Keys {
    fn augment_args(command: Command) -> Command {
        let built_in = Agent::built_in();
        let flag = |declared: &Key| {
            let (key, form) = (declared.name, declared.form);
            let arg = Arg::new(key)
                .long(key.replace('_', "-"))
                .help(declared.help(&built_in))
                .help_heading("Agent keys")
                .aliases(Some(key).filter(|key| key.contains('_')));
            let arg =
                arg.action(if matches!(form, Form::Pair | Form::List) { ArgAction::Append } else { ArgAction::Set });
            arg.allow_hyphen_values(matches!(form, Form::Text | Form::List)).value_name(match form {
                Form::Word => "WORD",
                Form::Text | Form::List => "TEXT",
                Form::Duration => "DUR",
                Form::Number => "N",
                Form::Flag => "BOOL",
                Form::Path => "PATH",
                Form::Command => "SCRIPT",
                Form::Pair => "KEY=VALUE",
            })
        };
        command.args(KEYS.iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Keys {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(
            KEYS.iter()
                .filter_map(|key| Some((key.name, key.form, matches.get_many(key.name)?.cloned().collect())))
                .collect(),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|keys| *self = keys)
    }
}

/// A path is typed relative to here, and read relative to the config.
pub fn absolute(typed: &str) -> Result<String> {
    if typed.starts_with(['~', '/']) || typed.starts_with("${") {
        return Ok(typed.to_owned());
    }
    Ok(std::path::absolute(expand_home(typed.as_ref())?)?.display().to_string().replace("${", "$${"))
}

fn toml_value(form: Form, typed: &[String]) -> Result<Value> {
    let text = typed.last().map_or("", String::as_str);
    Ok(match form {
        Form::Path => absolute(text)?.into(),
        Form::Number => text.parse::<i64>().map_or_else(|_| text.into(), Value::from),
        Form::Flag => text.parse::<bool>().map_or_else(|_| text.into(), Value::from),
        Form::List => typed.iter().collect::<Array>().into(),
        Form::Pair => typed
            .iter()
            .map(|pair| pair.split_once('=').context("--env takes KEY=VALUE"))
            .collect::<Result<InlineTable>>()?
            .into(),
        _ => text.into(),
    })
}
