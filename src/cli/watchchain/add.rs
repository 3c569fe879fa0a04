//! `watchchain add` and `remove`.

use std::time::Duration;

use anyhow::{Result, ensure};
use toml_edit::{Table, value};

use super::account::{self, Keeping};
use super::keys::{Keys, absolute};
use super::{adopt, setup, waiting};
use crate::cli::agent_name;
use crate::config::agent::{HIDES_ITS_FLAGS, WAYS_TO_BE_HEARD};
use crate::config::{Agent, Paths, edit, last_good};
use crate::install::Scheduler;
use crate::manage::changes;
use crate::notify::Courier;
use crate::runner::tmux::strangers::Stranger;
use crate::runner::{self, Presence, launch, succession, wiring};
use crate::system::{environment, process, terminal};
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
    keeping: Keeping,
    #[command(flatten)]
    keys: Keys,
}

pub fn add(paths: &Paths, args: Args) -> Result<()> {
    let (name, mut table) = (&args.name, args.keys.table(&args.words)?);
    if !table.contains_key("cwd") && (args.keys.has_a_command() || table.contains_key("command")) {
        table["cwd"] = value(absolute(".")?.trim_end_matches("/.").to_owned());
    }
    let is_one_shot =
        !table.contains_key("restart_on") && with_only(&table, &["command"]).is_some_and(|it| it.is_one_shot());
    if is_one_shot {
        table["restart_on"] = value("failure");
    }
    if let Some(copy) = copy_in_its_folder(paths, name, &table).filter(|_| !is_one_shot) {
        let (kind, pane) = (copy.kind(), &copy.pane.id);
        text::warn(format_args!(
            "{kind} already runs in that folder, in the pane {pane}, and {name} would be a second copy, perhaps in the same conversation"
        ));
        if terminal::has_a_person() && terminal::agrees("Watch the one that runs?", Duration::from_secs(30)) {
            adopt::report(paths, &copy, &adopt::adopt(paths, &copy, name, table, args.keeping)?);
            return adopt::offer_to_schedule(paths);
        }
        text::warn(format_args!(
            "to watch the one that runs, `watchchain remove {name}` and then `watchchain adopt {pane} {name}`, or add it with --tmux-session {}",
            shell_words::quote(&copy.pane.session)
        ));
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
    } else if let Some(url) = &agent.health_url {
        let has_a_bot = agent.hears_on.is_none() && agent.openclaw().is_some_and(|gateway| gateway.bot().is_some());
        let bot = if has_a_bot { ", and look at the queue of the Telegram bot in OpenClaw's config" } else { "" };
        text::say(format_args!("Each tick will ask {url}{bot}."));
    } else if agent.profile.is_none() && agent.prompt_pattern.is_none() && agent.ack_file.is_none() {
        text::say(format_args!(
            "It must run `hb-ack{}` at least every {}.",
            if agent.command.is_some() { String::new() } else { format!(" {name}") },
            text::duration::show(agent.stale_after)
        ));
    }
    let may_be_started = agent.is_managed() && problem.is_none();
    account::settle(paths, config, name, &environment::variables(), args.keeping)?;
    let is_watched = setup::has_a_timer(paths);
    text::say(match is_watched {
        true => "The next tick takes it up; `watchchain status` shows it.",
        false => setup::HOW_TO_SCHEDULE,
    });
    if terminal::has_a_person() && may_be_started {
        offer_to_start(paths, name, is_watched).unwrap_or_else(text::warn);
    }
    Ok(())
}

/// One that nobody watches, and that the new agent would not adopt by itself.
fn copy_in_its_folder(paths: &Paths, name: &str, keys: &Table) -> Option<Stranger> {
    let config = adopt::load(paths).ok().filter(|config| config.agent(name).is_none())?;
    let agent = with_only(keys, &["command", "cwd", "tmux_session", "runner"])?;
    let (kind, session) = (&agent.profile.as_ref()?.name, agent.tmux_session.as_deref().unwrap_or(name));
    let mut copies = adopt::running(paths, &config, keys).ok()?;
    copies.retain(|it| {
        it.kind() == kind && it.watched_as.is_none() && process::works_in(it.process.pid, &agent.folder())
    });
    let is_adopted = copies
        .iter()
        .any(|copy| copy.pane.session == session && copy.socket.is_none() != keys.contains_key("tmux_socket"));
    copies.into_iter().next().filter(|_| !is_adopted)
}

/// An agent with no other keys, which might name variables or profiles of the config's.
fn with_only(keys: &Table, wanted: &[&str]) -> Option<Agent> {
    let alone: Table = keys.iter().filter(|(key, _)| wanted.contains(key)).map(|(key, it)| (key, it.clone())).collect();
    Agent::from_keys(&format!("[agents.it]\n{alone}")).ok()
}

fn offer_to_start(paths: &Paths, name: &str, is_watched: bool) -> Result<()> {
    let installs = !is_watched && Scheduler::of_this_machine().is_ok();
    let question =
        if installs { format!("Schedule the watch, and start {name} now?") } else { format!("Start {name} now?") };
    if terminal::agrees(&question, Duration::from_secs(30)) {
        if installs {
            setup::install(paths, None, None, false)?;
        }
        waiting::start(paths, &super::Several { agent: vec![name.to_owned()], all: false }, None, false)?;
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
    let config = if config.agent(name).is_some() { edit::remove_agent(paths, name)? } else { config };
    text::say(format_args!(
        "Removed {name}.{}",
        if is_running { " It is still running, and nothing will restart it." } else { "" }
    ));
    if let Some(aside) = succession::set_aside(&paths.dir, name)? {
        text::say(format_args!("Its state is kept in {}.", aside.display()));
    }
    changes::left_behind(Courier { paths, config: &config }, name)
        .iter()
        .for_each(|note| text::say(format_args!("{note}.")));
    paths.dir.log(Some(name), "removed", "it is no longer watched");
    Ok(())
}
