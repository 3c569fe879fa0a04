//! `watchchain install`, `uninstall` and `doctor`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::account::{self, Keeping};
use crate::cli::table::{Colour, paint, show};
use crate::cli::{Status, print_json};
use crate::config::{Config, Paths, last_good};
use crate::fleet::gateway;
use crate::install::doctor::{self, Level};
use crate::install::{self, Record, Scheduler, systemd};
use crate::runner::{follower, wiring};
use crate::state::{carried, store, watchers};
use crate::system::clock::wall_now;
use crate::system::{environment, host, terminal};
use crate::text;

pub const HOW_TO_SCHEDULE: &str =
    "Next: `watchchain install` schedules the watch, or `watchchain run` keeps it in the foreground.";

pub fn has_a_timer(paths: &Paths) -> bool {
    watchers::last_run(&paths.dir, watchers::TRIAGE).is_some_and(|run| wall_now() - run.at.wall < 300.0)
}

pub fn install(paths: &Paths, named: Option<Scheduler>, output: Option<PathBuf>, gateway: bool) -> Result<()> {
    let before = install::record(&paths.dir).filter(|_| output.is_none());
    let gateway = gateway || before.as_ref().is_some_and(|record| record.gateway);
    let chosen = named.or(before.as_ref().map(|record| record.scheduler)).map_or_else(Scheduler::of_this_machine, Ok);
    let jobs = install::own_jobs(paths, gateway, last_good::load(paths, false)?.config.listens())?;
    if let Some(folder) = output {
        for (name, content) in chosen.unwrap_or(Scheduler::Cron).files(&jobs)? {
            install::write_if_changed(&folder.join(&name), &content)?;
            text::say(folder.join(name).display());
        }
        return Ok(());
    }
    let scheduler = chosen?;
    // The jobs name the config, so it has to exist.
    if !paths.config.exists() {
        install::write_if_changed(&paths.config, "# watchchain's config. `watchchain add` adds agents here.\n")?;
    }
    for name in Config::load(paths)?.only_in_shell {
        text::warn(format_args!(
            "${{{name}}} is set only in this shell, and the jobs will not have it; put it in the config's env_file"
        ));
    }
    let changed = carried::keep(&paths.dir, carried::own())? | scheduler.install(&jobs)?;
    follower::turn_on(&paths.dir);
    if let Some(old) = before.as_ref().map(|record| record.scheduler).filter(|old| *old != scheduler) {
        old.uninstall()?;
    }
    let record = Record { scheduler, path: install::captured_path(), gateway, toolkit: host::toolkit()? };
    if before.as_ref() != Some(&record) {
        store::save(&install::record_path(&paths.dir), &record)?;
    }
    let restarted = install::gateway::restart_if_outdated(scheduler, &jobs, &paths.dir)?;
    let names = jobs.iter().map(|job| job.name).collect::<Vec<_>>().join(", ");
    text::say(format_args!(
        "{} on {}: {names}.",
        if changed || restarted { "Installed" } else { "Nothing to change; already installed" },
        scheduler.name()
    ));
    let carried: Vec<String> = carried::own().into_keys().collect();
    if !carried.is_empty() {
        text::say(format_args!("The jobs and the agents get this shell's {}.", carried.join(", ")));
    }
    if restarted {
        text::say(format_args!("Restarted {}, whose binary has changed.", install::GATEWAY));
    }
    if scheduler == Scheduler::Systemd && !systemd::lingers() {
        text::say("The timers and agents stop when you log out, until you run `loginctl enable-linger`.");
    }
    text::say("`watchchain doctor` shows whether they really run, and whether alerts can reach you.");
    Ok(())
}

pub fn uninstall(paths: &Paths, named: Option<Scheduler>) -> Result<()> {
    let record = install::record(&paths.dir);
    let everywhere = vec![Scheduler::Launchd, Scheduler::Systemd, Scheduler::Cron];
    let mut found = Vec::new();
    for scheduler in named.or(record.as_ref().map(|record| record.scheduler)).map_or(everywhere, |one| vec![one]) {
        found.extend(scheduler.uninstall()?.then_some(scheduler.name()));
    }
    if paths.dir.root().exists() {
        follower::turn_off(&paths.dir).unwrap_or_else(text::warn);
    }
    // cron does not end what it started.
    if record.is_some_and(|record| record.gateway && record.scheduler == Scheduler::Cron) {
        gateway::running(&paths.dir).iter().for_each(|process| process.signal(libc::SIGTERM));
    }
    store::remove(&install::record_path(&paths.dir))?;
    carried::keep(&paths.dir, Default::default())?;
    let agents = last_good::load(paths, false).map(|loaded| loaded.config.agents).unwrap_or_default();
    let folders: Vec<PathBuf> = wiring::folders_in_home(paths, &agents).into_iter().filter(|it| it.exists()).collect();
    for folder in &folders {
        std::fs::remove_dir_all(folder).with_context(|| format!("cannot remove {}", folder.display()))?;
        text::say(format_args!("Removed our hooks in {}.", folder.display()));
    }
    if found.is_empty() {
        text::say(if folders.is_empty() { "Nothing of ours was installed." } else { "No job of ours was installed." });
        return Ok(());
    }
    watchers::forget(&paths.dir)?;
    crate::runner::environment::forget(&paths.dir)?;
    text::say(format_args!(
        "Removed our jobs from {}. Agents, the config and the state are left as they are.",
        found.join(" and ")
    ));
    Ok(())
}

pub fn doctor(paths: &Paths, json: bool) -> Result<Status> {
    if !json && terminal::has_a_person() {
        offer_to_keep_accounts(paths).unwrap_or_else(text::warn);
    }
    let findings = doctor::examine(paths)?;
    if json {
        print_json(&serde_json::json!({"checks": findings}));
    }
    for finding in findings.iter().filter(|_| !json) {
        let mark = match finding.level {
            Level::Ok => paint("ok  ", Colour::Green),
            Level::Note => paint("note", Colour::Yellow),
            Level::Fail => paint("FAIL", Colour::Red),
        };
        show(format_args!("{mark}  {}", finding.text));
        finding.fix.iter().for_each(|fix| show(format_args!("      fix: {fix}")));
    }
    Ok(Status::finding_if(findings.iter().any(|finding| finding.level == Level::Fail)))
}

/// An agent that runs well without a key of this shell's must not be given it: that could change its account.
fn offer_to_keep_accounts(paths: &Paths) -> Result<()> {
    let Ok(mut config) = Config::load(paths) else { return Ok(()) };
    for agent in config.agents.clone() {
        let had = doctor::variables_of(paths, &agent).unwrap_or_else(environment::variables);
        config = account::settle(paths, config, &agent.name, &had, Keeping::default())?;
    }
    Ok(())
}
