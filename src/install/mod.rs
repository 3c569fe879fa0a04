//! Putting the timer commands on the platform's scheduler, and taking them off again.

pub mod cron;
pub mod doctor;
pub mod gateway;
pub mod launchd;
pub mod systemd;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::config::Paths;
use crate::state::watchers::{CRON, LISTEN, NOTIFY, TRIAGE, TRIPWIRE};
use crate::state::{StateDir, store};
use crate::system::child::{self, Output};
use crate::system::files::{self, Durability};
use crate::system::host;

pub const GATEWAY: &str = "hb-gateway";
/// Each command, its arguments, and its period in minutes; the gateway has none, since it stays.
const COMMANDS: [(&str, &[&str], Option<u64>); 6] = [
    (TRIAGE, &[], Some(1)),
    (TRIPWIRE, &[], Some(5)),
    (NOTIFY, &[], Some(1)),
    (CRON, &["tick"], Some(1)),
    (LISTEN, &[], Some(1)),
    (GATEWAY, &[], None),
];
/// What decides how agents and tmux are found. None of it is secret, and only the agents' own settings are added.
const CAPTURED: [&str; 6] = ["LANG", "SHELL", "TZ", "TMUX_TMPDIR", "HEARTBEAT_INTERVAL", "HEARTBEAT_TIMEOUT"];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Scheduler {
    Launchd,
    Systemd,
    Cron,
}

pub struct Job {
    pub name: &'static str,
    pub argv: Vec<String>,
    pub env: Vec<(String, String)>,
    pub every_minutes: Option<u64>,
}

/// What was installed, for `doctor`, `status` and `uninstall`.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub scheduler: Scheduler,
    pub path: String,
    pub gateway: bool,
    pub toolkit: PathBuf,
}

pub fn record_path(dir: &StateDir) -> PathBuf {
    dir.file("install.json")
}

pub fn record(dir: &StateDir) -> Option<Record> {
    store::peek(&record_path(dir))
}

pub fn jobs(toolkit: &str, options: &[String], env: &[(String, String)], optional: &[&str]) -> Vec<Job> {
    let job = |&(name, arguments, every_minutes): &(&'static str, &[&str], _)| {
        let argv = [format!("{toolkit}/{name}")]
            .into_iter()
            .chain(arguments.iter().map(|word| (*word).to_owned()))
            .chain(options.iter().cloned());
        Job { name, argv: argv.collect(), env: env.to_vec(), every_minutes }
    };
    COMMANDS.iter().filter(|(name, ..)| ![GATEWAY, LISTEN].contains(name) || optional.contains(name)).map(job).collect()
}

/// The jobs for this user, with absolute paths and this shell's `PATH`.
pub fn own_jobs(paths: &Paths, gateway: bool, listens: bool) -> Result<Vec<Job>> {
    crate::state::watchers::refuse_root_in_a_users_watch(&paths.dir)?;
    let word = |path: &Path| {
        path.to_str()
            .map(str::to_owned)
            .with_context(|| format!("{} is not UTF-8, which a job file needs", path.display()))
    };
    let options = ["--config".to_owned(), word(&paths.config)?, "--dir".to_owned(), word(paths.dir.root())?];
    let others = CAPTURED
        .into_iter()
        .chain(crate::agents::settings_variables())
        .filter_map(|name| Some((name.to_owned(), host::variable(name)?)));
    let env: Vec<_> = [("PATH".to_owned(), captured_path())].into_iter().chain(others).collect();
    let optional: Vec<&str> = gateway.then_some(GATEWAY).into_iter().chain(listens.then_some(LISTEN)).collect();
    let jobs = jobs(&word(&host::toolkit()?)?, &options, &env, &optional);
    for text in jobs[0].argv.iter().chain(env.iter().map(|(_, value)| value)) {
        ensure!(!text.contains(char::is_control), "{text:?} holds a control character, which a job file cannot");
    }
    Ok(jobs)
}

/// Without repeats, one shell's own links, or relative folders, which would mean something else in a job.
pub fn captured_path() -> String {
    let mut folders: Vec<String> = Vec::new();
    for folder in std::env::split_paths(&host::search_path())
        .filter(|folder| folder.is_absolute())
        .filter_map(|folder| host::lasting(&folder).to_str().map(str::to_owned))
    {
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders.join(":")
}

impl Scheduler {
    pub fn name(self) -> &'static str {
        match self {
            Self::Launchd => "launchd",
            Self::Systemd => "systemd",
            Self::Cron => "cron",
        }
    }

    pub fn of_this_machine() -> Result<Self> {
        if cfg!(target_os = "macos") {
            Ok(Self::Launchd)
        } else if systemd::is_available() {
            Ok(Self::Systemd)
        } else if cron::is_available() {
            Ok(Self::Cron)
        } else {
            bail!("found neither a systemd user manager nor crontab; install cron, or keep `watchchain run` running")
        }
    }

    /// The job files by name.
    pub fn files(self, jobs: &[Job]) -> Result<Vec<(String, String)>> {
        match self {
            Self::Launchd => launchd::files(jobs, Some(&host::home()?)),
            Self::Systemd => Ok(systemd::files(jobs)),
            Self::Cron => Ok(vec![("crontab".to_owned(), cron::block(jobs)?)]),
        }
    }

    /// Whether anything had to change.
    pub fn install(self, jobs: &[Job]) -> Result<bool> {
        let unwanted = || names().filter(|name| jobs.iter().all(|job| job.name != *name));
        match self {
            Self::Launchd => Ok(launchd::remove(unwanted())? | launchd::install(jobs)?),
            Self::Systemd => Ok(systemd::remove(unwanted())? | systemd::install(jobs)?),
            Self::Cron => cron::replace_block(&cron::block(jobs)?),
        }
    }

    /// Whether there was anything of ours.
    pub fn uninstall(self) -> Result<bool> {
        match self {
            Self::Launchd => launchd::remove(names()),
            Self::Systemd => systemd::remove(names()),
            Self::Cron if cron::is_available() => cron::replace_block(""),
            Self::Cron => Ok(false),
        }
    }

    /// Has a job run now, without waiting for it. Whether the scheduler took the request.
    pub fn start(self, name: &str) -> bool {
        match self {
            Self::Launchd => launchd::start(name),
            Self::Systemd => systemd::start(name),
            Self::Cron => false,
        }
    }

    pub fn is_loaded(self, name: &str) -> bool {
        match self {
            Self::Launchd => launchd::is_loaded(name),
            Self::Systemd => systemd::is_loaded(name),
            Self::Cron => cron::is_loaded(name),
        }
    }
}

fn names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|(name, ..)| *name)
}

fn tool(program: &str, arguments: &[&str], input: &[u8]) -> Result<Output> {
    child::run_capped(
        Command::new(program).args(arguments).env("LC_ALL", "C"),
        input,
        Duration::from_secs(30),
        16 << 20,
    )
}

fn succeeds(program: &str, arguments: &[&str]) -> bool {
    tool(program, arguments, b"").is_ok_and(|output| output.succeeded())
}

/// Whether the file had to be written.
pub fn write_if_changed(path: &Path, content: &str) -> Result<bool> {
    let is_same =
        files::read(path, 1 << 20).is_ok_and(|found| found.is_some_and(|(bytes, _)| bytes == content.as_bytes()));
    if !is_same {
        store::write_bytes(path, content.as_bytes(), Durability::Flushed)?;
    }
    Ok(!is_same)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(gateway: bool) -> Vec<Job> {
        jobs(
            "/usr/local/bin",
            &[],
            &[("PATH".to_owned(), "/opt/homebrew/bin:/usr/local/bin:/usr/bin:/bin".to_owned())],
            if gateway { &[GATEWAY, LISTEN] } else { &[] },
        )
    }

    /// `UPDATE_SAMPLES=1 cargo test` writes them anew.
    #[test]
    fn the_ready_made_plists_and_the_sample_crontab_are_the_generators() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let plists = launchd::files(&sample(true), None)
            .unwrap()
            .into_iter()
            .map(|(name, content)| (root.join("launchd").join(name), content));
        for (path, content) in plists.chain([(root.join("docs/sample.crontab"), cron::block(&sample(false)).unwrap())])
        {
            if host::variable("UPDATE_SAMPLES").is_some() {
                std::fs::write(&path, &content).unwrap();
            }
            assert_eq!(std::fs::read_to_string(&path).unwrap(), content, "{}", path.display());
        }
    }
}
