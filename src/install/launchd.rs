//! launchd agents in the GUI domain, the only one that reaches the keychain with the agent's login.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use plist::{Dictionary, Value};

use super::{Job, succeeds, tool, write_if_changed};
use crate::state::store;
use crate::state::watchers::LISTEN;
use crate::system::clock::wait_until;
use crate::system::{files, host};

/// `bootout` returns about five seconds before the label is free again.
const SETTLING: Duration = Duration::from_secs(20);

fn label(name: &str) -> String {
    format!("watchchain.{name}")
}

fn domain() -> String {
    format!("gui/{}", host::uid())
}

/// Always with the label: `bootout` of the bare domain would end the user's whole session.
fn target(name: &str) -> String {
    format!("{}/{}", domain(), label(name))
}

fn folder() -> Result<PathBuf> {
    Ok(host::home()?.join("Library/LaunchAgents"))
}

/// Not in the state folder: a log that cannot be opened fails the job silently.
pub fn log_path(home: &Path, name: &str) -> PathBuf {
    home.join(format!("Library/Logs/{}.log", label(name)))
}

pub fn files(jobs: &[Job], home: Option<&Path>) -> Result<Vec<(String, String)>> {
    jobs.iter().map(|job| Ok((format!("{}.plist", label(job.name)), plist(job, home)?))).collect()
}

fn plist(job: &Job, home: Option<&Path>) -> Result<String> {
    let mut keys: Vec<(&str, Value)> = vec![
        ("Label", label(job.name).into()),
        ("ProgramArguments", Value::Array(job.argv.iter().map(|word| word.as_str().into()).collect())),
        ("EnvironmentVariables", Value::Dictionary(job.env.iter().cloned().collect())),
        ("RunAtLoad", true.into()),
        // launchd starts no job while it runs, and would leave a gap between the listener's runs.
        job.every_minutes
            .filter(|_| job.name != LISTEN)
            .map_or(("KeepAlive", true.into()), |minutes| ("StartInterval", (minutes * 60).into())),
        // Else launchd kills whatever the job leaves in its process group.
        ("AbandonProcessGroup", true.into()),
        // Agents inherit the job's limits, and the default throttles CPU and disk.
        ("ProcessType", "Interactive".into()),
    ];
    if let Some(log) = home.map(|home| log_path(home, job.name).display().to_string()) {
        keys.extend([("StandardOutPath", log.clone().into()), ("StandardErrorPath", log.into())]);
    }
    let mut xml = Vec::new();
    Value::Dictionary(keys.into_iter().collect::<Dictionary>()).to_writer_xml(&mut xml)?;
    Ok(String::from_utf8(xml)? + "\n")
}

pub fn is_loaded(name: &str) -> bool {
    succeeds("launchctl", &["print", &target(name)])
}

pub fn install(jobs: &[Job]) -> Result<bool> {
    let home = host::home()?;
    files::create_folder(&home.join("Library/Logs"))?;
    let mut changed = false;
    for (job, (file, content)) in jobs.iter().zip(files(jobs, Some(&home))?) {
        let path = folder()?.join(file);
        let (written, loaded) = (write_if_changed(&path, &content)?, is_loaded(job.name));
        if written && loaded {
            unload(job.name)?;
        }
        if written || !loaded {
            load(job.name, &path)?;
            changed = true;
        }
    }
    Ok(changed)
}

fn load(name: &str, path: &Path) -> Result<()> {
    // A service that was ever disabled refuses to load.
    tool("launchctl", &["enable", &target(name)], b"")?;
    let mut outcome = Ok(String::new());
    wait_until(SETTLING, || {
        outcome = tool("launchctl", &["bootstrap", &domain(), &path.display().to_string()], b"")
            .and_then(|output| output.require("launchctl bootstrap"));
        outcome.is_ok()
    });
    outcome.with_context(|| {
        format!("cannot load {} (over ssh, its user must be logged in at the screen)", path.display())
    })?;
    // `RunAtLoad` can stay pending. This fails if the job is starting already, which is as good.
    start(name);
    Ok(())
}

/// Runs the job now, unless it is running. Whether launchd took the request.
pub fn start(name: &str) -> bool {
    succeeds("launchctl", &["kickstart", &target(name)])
}

fn unload(name: &str) -> Result<()> {
    let output = tool("launchctl", &["bootout", &target(name)], b"")?;
    if output.succeeded() || wait_until(SETTLING, || !is_loaded(name)) {
        Ok(())
    } else {
        output.require("launchctl bootout").map(drop)
    }
}

/// Whether any of them was there.
pub fn remove<'a>(names: impl Iterator<Item = &'a str>) -> Result<bool> {
    let mut found = false;
    for name in names {
        let path = folder()?.join(format!("{}.plist", label(name)));
        if path.exists() && is_loaded(name) {
            unload(name)?;
        }
        found |= store::remove(&path)?;
    }
    Ok(found)
}
