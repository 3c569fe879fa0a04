//! `watchchain set`, `show`, `rename` and `edit`.

use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::keys::Keys;
use crate::cli::table::{Colour, paint, show_table};
use crate::cli::{Status, agent_name, print_json};
use crate::config::{Config, Paths, edit, edit_keys, last_good};
use crate::manage::{changes, rename, settings};
use crate::runner::launch;
use crate::system::{files, host, terminal};
use crate::text;

#[derive(clap::Args)]
pub struct SetArgs {
    /// The agent
    #[arg(value_parser = agent_name)]
    agent: String,
    /// Remove one of the agent's own keys, or with env.NAME one variable; repeat for more
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
    /// The agent's new command
    #[arg(last = true, value_name = "CMD", conflicts_with = "command")]
    words: Vec<String>,
    #[command(flatten)]
    keys: Keys,
}

pub fn set(paths: &Paths, args: &SetArgs) -> Result<()> {
    let (name, keys, before) = (&args.agent, args.keys.table(&args.words)?, Config::load(paths)?);
    before.require_agent(name)?;
    let changed: Vec<&str> = args.unset.iter().map(String::as_str).chain(keys.iter().map(|(key, _)| key)).collect();
    ensure!(!changed.is_empty(), "name a key to change, as in `watchchain set {name} --timeout 20m`");
    let approve = |after: &Config| changes::refuse_to_lose_an_agent(paths, &before, after);
    let after = edit_keys::set(paths, name, &keys, &args.unset, approve)?;
    paths.dir.log(Some(name), "changed", &changed.join(", "));
    text::say(format_args!("Changed {name}'s {}.", changed.join(", ")));
    tell_the_consequences(paths, &before, &after)
}

fn tell_the_consequences(paths: &Paths, before: &Config, after: &Config) -> Result<()> {
    changes::consequences(paths, before, after)?.iter().for_each(|note| text::say(format_args!("{note}.")));
    let only_in_shell = after.only_in_shell.iter().filter(|name| !before.only_in_shell.contains(name));
    for name in only_in_shell {
        text::warn(format_args!(
            "${{{name}}} is set only in this shell, and the timers will not have it; put it in the env_file"
        ));
    }
    Ok(())
}

pub fn show(paths: &Paths, name: &str, json: bool) -> Result<Status> {
    let (config, status) = config_or_last_good(paths)?;
    let agent = config.require_agent(name)?;
    let (in_force, next_start) = (settings::in_force(paths, &config, agent), settings::next_start(paths, agent)?);
    let outdated = launch::outdated_keys(paths, agent);
    if json {
        print_json(&json!({"agent": name, "settings": in_force, "next_start": next_start, "needs_restart": outdated}));
        return Ok(status);
    }
    // The value comes last, since one long value would push the other columns out of sight.
    let row = |setting: &settings::Setting| {
        let from = setting.from.clone().unwrap_or_else(|| paint("default", Colour::Faint));
        vec![setting.key.clone(), from, text::one_line(&setting.value)]
    };
    show_table(&["KEY", "FROM", "VALUE"], &in_force.iter().map(row).collect::<Vec<_>>());
    match next_start {
        Some(start) => {
            let variables = start.env.iter().map(|(name, value)| format!("{name}={} ", shell_words::quote(value)));
            let (folder, command) = (shell_words::quote(&start.cwd), shell_words::join(&start.command));
            let line = format!("cd {folder} && {}{command}", variables.collect::<String>());
            text::say(format_args!("\nIts next start:\n  {}", text::printable(&line)));
        }
        None => text::say(format_args!("\nwatchchain does not start {name}.")),
    }
    launch::restart_advice(name, &outdated).iter().for_each(|advice| text::say(format_args!("{advice}.")));
    Ok(status)
}

pub fn rename(paths: &Paths, old: &str, new: &str) -> Result<()> {
    let config = rename::rename(paths, old, new)?;
    text::say(format_args!("Renamed {old} to {new}, with its process, history, jobs and waiting lines."));
    if config.require_agent(new)?.profile.is_none() {
        text::say(format_args!("Any script or ping of yours that names {old} needs the new name."));
    }
    Ok(())
}

/// The timers never see the copy that is being edited.
pub fn edit(paths: &Paths) -> Result<()> {
    let original = edit::read_bytes(paths)?;
    let before = last_good::load(paths, false)?.config;
    files::create_folder(paths.dir.root())?;
    let mut copy = tempfile::Builder::new().prefix("config-").suffix(".toml").tempfile_in(paths.dir.root())?;
    copy.write_all(&original).context("cannot make a copy of the config")?;
    let copy = copy.into_temp_path();
    let after = loop {
        let edited = run_editor(&copy);
        if std::fs::read(&copy).is_ok_and(|content| content == original) {
            return edited.map(|()| text::say("Nothing was changed."));
        }
        let approve = |after: &Config| changes::refuse_to_lose_an_agent(paths, &before, after);
        match edited.and_then(|()| edit::install_copy(paths, &copy, &original, approve)) {
            Ok(after) => break after,
            Err(error) => text::warn(error),
        }
        if !(terminal::has_a_person() && terminal::agrees("Edit it again?", Duration::from_secs(600))) {
            anyhow::bail!("the config is as it was; your edit is kept in {}", copy.keep()?.display());
        }
    };
    paths.dir.log(None, "changed", "the config was edited");
    text::say(format_args!("Saved {}.", paths.config.display()));
    tell_the_consequences(paths, &before, &after)
}

fn run_editor(file: &Path) -> Result<()> {
    let named = ["VISUAL", "EDITOR"].into_iter().filter_map(host::variable).find(|editor| !editor.trim().is_empty());
    let editor = named.unwrap_or_else(|| "vi".to_owned());
    // Through sh, as git does, so that `code --wait` works.
    let status = Command::new("/bin/sh").args(["-c", &format!("{editor} \"$@\""), "sh"]).arg(file).status()?;
    ensure!(status.success(), "the editor ({editor}) failed; $VISUAL or $EDITOR names it");
    Ok(())
}
