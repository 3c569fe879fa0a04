//! systemd user units: a service and a timer for each command.

use std::path::PathBuf;

use anyhow::Result;

use super::{GATEWAY, Job, succeeds, tool, write_if_changed};
use crate::state::store;
use crate::system::host;

fn unit(name: &str, kind: &str) -> String {
    format!("watchchain-{name}.{kind}")
}

/// The unit that is enabled and started.
fn trigger(name: &str) -> String {
    unit(name, if name == GATEWAY { "service" } else { "timer" })
}

fn folder() -> Result<PathBuf> {
    Ok(host::variable("XDG_CONFIG_HOME")
        .map_or_else(|| host::home().map(|home| home.join(".config")), |base| Ok(base.into()))?
        .join("systemd/user"))
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('%', "%%"))
}

/// `$` is expanded in the arguments, but not in the program's path, nor in `Environment=`.
fn command_line(argv: &[String]) -> String {
    // systemd refuses a program whose path holds a quote or a backslash.
    let through_env = argv[0].contains(['"', '\'', '\\']);
    let program = if through_env { "/usr/bin/env" } else { &argv[0] };
    let arguments = argv.iter().skip(usize::from(!through_env)).map(|word| quoted(word).replace('$', "$$"));
    [quoted(program)].into_iter().chain(arguments).collect::<Vec<_>>().join(" ")
}

pub fn files(jobs: &[Job]) -> Vec<(String, String)> {
    let mut files = Vec::new();
    for job in jobs {
        let heading = format!("[Unit]\nDescription=watchchain: {}\n", job.name);
        let env: String = job
            .env
            .iter()
            .map(|(name, value)| format!("Environment={}\n", quoted(&format!("{name}={value}"))))
            .collect();
        let service = format!("{heading}\n[Service]\nExecStart={}\n{env}", command_line(&job.argv));
        let Some(minutes) = job.every_minutes else {
            files.push((
                unit(job.name, "service"),
                format!("{service}Restart=always\nRestartSec=5\n\n[Install]\nWantedBy=default.target\n"),
            ));
            continue;
        };
        let oneshot = "Type=oneshot\n# Agents and tmux servers that the job starts must outlive it.\nKillMode=process\nOOMPolicy=continue\nTimeoutStartSec=10min\nSuccessExitStatus=1\n";
        files.push((unit(job.name, "service"), format!("{service}{oneshot}")));
        files.push((unit(job.name, "timer"), format!("{heading}\n[Timer]\nOnActiveSec=1s\nOnUnitActiveSec={minutes}min\nAccuracySec=1s\n\n[Install]\nWantedBy=timers.target\n")));
    }
    files
}

fn systemctl(arguments: &[&str]) -> Result<()> {
    tool("systemctl", &[&["--user"], arguments].concat(), b"")?
        .require(&format!("systemctl --user {}", arguments[0]))
        .map(drop)
}

pub fn is_available() -> bool {
    succeeds("systemctl", &["--user", "show-environment"])
}

pub fn is_loaded(name: &str) -> bool {
    ["is-enabled", "is-active"].iter().all(|question| succeeds("systemctl", &["--user", question, &trigger(name)]))
}

pub fn start(name: &str) -> bool {
    systemctl(&["start", "--no-block", &unit(name, "service")]).is_ok()
}

pub fn restart(name: &str) -> Result<()> {
    systemctl(&["restart", &unit(name, "service")])
}

/// Without lingering, user units stop at logout and do not start at boot.
pub fn lingers() -> bool {
    tool("loginctl", &["show-user", &host::uid().to_string(), "--property=Linger"], b"")
        .is_ok_and(|output| output.text().contains("=yes"))
}

pub fn install(jobs: &[Job]) -> Result<bool> {
    let mut written = false;
    for (name, content) in files(jobs) {
        written |= write_if_changed(&folder()?.join(name), &content)?;
    }
    let units: Vec<String> =
        jobs.iter().filter(|job| written || !is_loaded(job.name)).map(|job| trigger(job.name)).collect();
    if units.is_empty() {
        return Ok(false);
    }
    systemctl(&["daemon-reload"])?;
    for verb in ["enable", "restart"] {
        systemctl(&[verb].into_iter().chain(units.iter().map(String::as_str)).collect::<Vec<_>>())?;
    }
    Ok(true)
}

/// Whether any of them was there.
pub fn remove<'a>(names: impl Iterator<Item = &'a str>) -> Result<bool> {
    let (folder, mut found) = (folder()?, false);
    for name in names.filter(|name| folder.join(trigger(name)).exists()) {
        systemctl(&["disable", "--now", &trigger(name)]).unwrap_or_else(crate::text::warn);
        for kind in ["timer", "service"] {
            found |= store::remove(&folder.join(unit(name, kind)))?;
        }
    }
    if found {
        systemctl(&["daemon-reload"]).unwrap_or_else(crate::text::warn);
    }
    Ok(found)
}
