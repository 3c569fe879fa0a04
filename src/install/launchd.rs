//! launchd agents in the GUI domain, the only one that reaches the keychain with the agent's login.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use plist::{Dictionary, Value};

use super::{Job, names, succeeds, tool, write_if_changed};
use crate::state::store;
use crate::state::watchers::{LISTEN, TRIAGE};
use crate::system::clock::wait_until;
use crate::system::exit::Exit;
use crate::system::{files, host};

/// `bootout` returns about five seconds before the label is free again.
const SETTLING: Duration = Duration::from_secs(20);

/// "Could not find domain", and "Domain does not support specified action".
const NO_SUCH_DOMAIN: [Exit; 2] = [Exit::Code(112), Exit::Code(125)];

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

fn path_of(name: &str) -> Result<PathBuf> {
    Ok(host::home()?.join(format!("Library/LaunchAgents/{}.plist", label(name))))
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

/// Over ssh, with nobody logged in at the screen, the GUI domain does not exist.
fn require_a_screen() -> Result<()> {
    let answer = tool("launchctl", &["print", &target(TRIAGE)], b"")?;
    ensure!(
        !NO_SUCH_DOMAIN.contains(&answer.exit),
        "launchd has no session for you, since you are not logged in at this Mac's screen. Log in there and try again, \
         or run `watchchain install --scheduler cron`, which needs no login but cannot reach the keychain"
    );
    Ok(())
}

pub fn install(jobs: &[Job]) -> Result<bool> {
    require_a_screen()?;
    let home = host::home()?;
    files::create_folder(&home.join("Library/Logs"))?;
    let mut changed = false;
    let was_installed = names().any(|name| path_of(name).is_ok_and(|path| path.exists()));
    for job in jobs {
        match install_one(job, &home) {
            Ok(has_changed) => changed |= has_changed,
            // Nothing records a first installation that fails, and its files would load at the next login.
            Err(error) if !was_installed => return remove(names()).and(Err(error)),
            Err(error) => return Err(error),
        }
    }
    Ok(changed)
}

fn install_one(job: &Job, home: &Path) -> Result<bool> {
    let stamped = format!("{}<plist ", stamp(Path::new(&job.argv[0])));
    let (path, content) = (path_of(job.name)?, plist(job, Some(home))?.replacen("<plist ", &stamped, 1));
    if is_loaded(job.name) {
        if std::fs::read_to_string(&path).is_ok_and(|installed| installed == content) {
            return Ok(false);
        }
        unload(job.name)?;
    }
    write_if_changed(&path, &content)?;
    load(job.name, &path).map(|()| true)
}

/// launchd may kill a job whose binary was replaced, until it is loaded anew. So its file says which binary it was loaded with.
fn stamp(binary: &Path) -> String {
    format!("<!-- Loaded with the binary {} -->\n", files::fingerprint(binary).unwrap_or_default())
}

/// The jobs that were loaded with another binary than the one that is in `toolkit` now.
pub fn outdated(toolkit: &Path) -> Vec<&'static str> {
    let installed = |name: &str| std::fs::read_to_string(path_of(name).ok()?).ok();
    names().filter(|name| installed(name).is_some_and(|plist| !plist.contains(&stamp(&toolkit.join(name))))).collect()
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
    outcome.with_context(|| format!("cannot load {}", path.display()))?;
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
        let path = path_of(name)?;
        if path.exists() && is_loaded(name) {
            unload(name)?;
        }
        found |= store::remove(&path)?;
    }
    Ok(found)
}
