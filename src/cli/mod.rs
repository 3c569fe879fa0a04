//! Arguments and printing, a module per command.

pub mod boot_triage;
pub mod degraded_flag;
pub mod hb_ack;
pub mod hb_cron;
pub mod hb_gateway;
pub mod hb_listen;
pub mod notify_channels;
mod table;
mod timer;
pub mod tripwire_check;
pub mod watchchain;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::config::Paths;
use crate::system::host;
use crate::text;

/// As with grep: fine, a finding, or the command could not do its job.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Fine,
    Finding,
    Trouble,
}

impl Status {
    fn finding_if(found: bool) -> Self {
        if found { Self::Finding } else { Self::Fine }
    }

    /// Reports a failure that must not stop the rest of the work.
    fn of(outcome: Result<Self>) -> Self {
        outcome.unwrap_or_else(|error| {
            text::warn(error);
            Self::Trouble
        })
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

fn run<T: Into<ExitCode>>(program: &'static str, work: impl FnOnce() -> Result<T>) -> ExitCode {
    text::set_program(program);
    work().map_or_else(|error| Status::of(Err(error)).into(), Into::into)
}

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Places")]
struct Places {
    /// The config file [default: $HB_CONFIG, or ~/.config/watchchain/config.toml]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The state folder [default: $HB_DIR, or ~/.local/state/watchchain]
    #[arg(long, global = true, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    dir: Option<PathBuf>,
}

impl Places {
    fn resolve(&self) -> Result<Paths> {
        Paths::resolve(self.config.clone(), self.dir.clone())
    }
}

fn agent_name(name: &str) -> Result<String> {
    crate::state::check_name("agent", name).map(|()| name.to_owned())
}

/// For the commands that take any name, since an agent need not be configured.
fn warn_if_mistyped(dir: &crate::state::StateDir, name: &str) {
    let known = if dir.agent_folder(name).exists() { Vec::new() } else { dir.agents().unwrap_or_default() };
    if let Some(meant) = text::probably_meant(name, known.iter().map(String::as_str)) {
        text::warn(format_args!("nothing is known of an agent named {name}; the nearest is {meant}"));
    }
}

/// The agent that a hot-path command speaks for.
fn own_agent(named: Option<String>) -> Result<String> {
    named.map_or_else(|| agent_name(host::variable("HB_AGENT").as_deref().unwrap_or("default")).context("HB_AGENT"), Ok)
}

/// The sender of a line, if it is an agent that runs this command.
fn calling_agent(dir: &crate::state::StateDir) -> Option<String> {
    host::variable("HB_AGENT").map(|name| format!("agent {}", crate::state::run::present_name(dir, name)))
}

/// A reader that has gone away is no error.
fn print_json(value: &impl serde::Serialize) {
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    let _ = serde_json::to_writer(&mut out, value).map(|()| writeln!(out));
}
