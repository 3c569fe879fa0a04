//! `watchchain add` and `remove`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command};
use toml_edit::{Array, InlineTable, Table, Value, value};

use super::{setup, waiting};
use crate::cli::agent_name;
use crate::config::agent::{HIDES_ITS_FLAGS, WAYS_TO_BE_HEARD};
use crate::config::agent_keys::{Form, KEYS};
use crate::config::paths::expand_home;
use crate::config::{Agent, Paths, edit, last_good};
use crate::install::Scheduler;
use crate::runner::{self, Presence, launch, succession, wiring};
use crate::state::watchers::{self, TRIAGE};
use crate::system::clock::wall_now;
use crate::system::terminal;
use crate::text;

#[derive(clap::Args)]
pub struct Args {
    /// The agent's name
    #[arg(value_parser = agent_name)]
    name: String,
    /// The agent's command
    #[arg(last = true, value_name = "CMD", conflicts_with = "command")]
    words: Vec<String>,
    #[command(flatten)]
    keys: Keys,
}

/// A flag for each agent key, as it was typed.
struct Keys(Vec<(&'static str, Form, Vec<String>)>);

impl clap::Args for Keys {
    fn augment_args(command: Command) -> Command {
        let flag = |&(key, form, help): &(&'static str, Form, &'static str)| {
            let arg = Arg::new(key)
                .long(key.replace('_', "-"))
                .help(help)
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
                .filter_map(|&(key, form, _)| Some((key, form, matches.get_many(key)?.cloned().collect())))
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

pub fn add(paths: &Paths, args: Args) -> Result<()> {
    let (name, mut table) = (&args.name, Table::new());
    if !args.words.is_empty() {
        table["command"] = value(args.words.iter().collect::<Array>());
    }
    for (key, form, typed) in &args.keys.0 {
        table[key] = value(toml_value(*form, typed)?);
    }
    if !table.contains_key("cwd")
        && args.keys.0.iter().any(|(_, form, _)| *form == Form::Command) | table.contains_key("command")
    {
        table["cwd"] = value(absolute(".")?.trim_end_matches("/.").to_owned());
    }
    let is_one_shot = !table.contains_key("restart_on") && is_one_shot(&table);
    if is_one_shot {
        table["restart_on"] = value("failure");
    }
    let config = edit::add_agent(paths, name, table)?;
    let agent = config.require_agent(name)?;
    let profile = agent.profile.as_ref().map_or("plain", |profile| &profile.name);
    text::say(format_args!("Added {name} to {} (profile {profile}).", paths.config.display()));
    if is_one_shot {
        text::say("It does one task and exits, so it has restart_on = \"failure\": it is run again only if it fails.");
    }
    let problem = agent
        .command
        .as_ref()
        .and_then(|command| launch::check_runnable(command, &agent.variables(paths), &agent.folder()).err());
    problem.iter().for_each(|problem| text::warn(format_args!("{name} cannot be started yet: {problem}")));
    if agent.asks_for_a_rotation_in_vain() {
        text::warn(format_args!("{name} will not be rotated: its {HIDES_ITS_FLAGS}"));
    }
    if let Some(folder) = agent.command.as_ref().and_then(|command| wiring::plan(paths, agent, command).folder_in_home)
    {
        text::say(format_args!(
            "Its hooks will go in {}. They do nothing outside a watched agent, and `watchchain uninstall` removes them.",
            folder.display()
        ));
    }
    if agent.is_unknown_program() {
        text::say(format_args!(
            "watchchain cannot yet tell how it is doing, and will restart it only when it exits.\n\
             To catch a hang too, {WAYS_TO_BE_HEARD}."
        ));
    } else if agent.profile.is_none() && agent.prompt_pattern.is_none() && agent.ack_file.is_none() {
        text::say(format_args!(
            "It must run `hb-ack{}` at least every {}.",
            if agent.command.is_some() { String::new() } else { format!(" {name}") },
            text::duration::show(agent.stale_after)
        ));
    }
    let is_watched = watchers::last_run(&paths.dir, TRIAGE).is_some_and(|run| wall_now() - run.at.wall < 300.0);
    text::say(match is_watched {
        true => "The next tick takes it up; `watchchain status` shows it.",
        false => "Next: `watchchain install` schedules the watch, or `watchchain run` keeps it in the foreground.",
    });
    if terminal::has_a_person() && agent.is_managed() && problem.is_none() {
        offer_to_start(paths, name, is_watched).unwrap_or_else(text::warn);
    }
    Ok(())
}

fn is_one_shot(keys: &Table) -> bool {
    let alone: Table = keys.iter().filter(|(key, _)| *key == "command").map(|(key, it)| (key, it.clone())).collect();
    Agent::from_keys(&format!("[agents.it]\n{alone}")).is_ok_and(|agent| agent.is_one_shot())
}

fn offer_to_start(paths: &Paths, name: &str, is_watched: bool) -> Result<()> {
    let installs = !is_watched && Scheduler::of_this_machine().is_ok();
    let question =
        if installs { format!("Schedule the watch, and start {name} now?") } else { format!("Start {name} now?") };
    if terminal::agrees(&question, Duration::from_secs(30)) {
        if installs {
            setup::install(paths, None, None, false)?;
        }
        waiting::start(paths, name, None, false)?;
        text::say(format_args!("`watchchain attach {name}` goes to it."));
    }
    Ok(())
}

pub fn remove(paths: &Paths, name: &str) -> Result<()> {
    let loaded = last_good::load(paths, false)?;
    // The timers would go on watching it, from the last good config.
    let (config, folder) = (loaded.problem.map_or(Ok(loaded.config), Err)?, paths.dir.agent_folder(name));
    ensure!(folder.exists() || config.agent(name).is_some(), config.require_agent(name).map(drop).unwrap_err());
    let is_running = config.agent(name).is_some_and(|agent| runner::look(paths, agent).presence == Presence::Running);
    if config.agent(name).is_some() {
        edit::remove_agent(paths, name)?;
    }
    text::say(format_args!(
        "Removed {name}.{}",
        if is_running { " It is still running, and nothing will restart it." } else { "" }
    ));
    if let Some(aside) = succession::set_aside(&paths.dir, name)? {
        text::say(format_args!("Its state is kept in {}.", aside.display()));
    }
    paths.dir.log(Some(name), "removed", "it is no longer watched");
    Ok(())
}
