//! watchchain keeps long-running AI agents alive. It is a set of commands; this library is what a
//! Rust program needs to take part without running them.
//!
//! Both functions find the state folder as the commands do: `HB_DIR`, else `watchchain` under
//! `XDG_STATE_HOME` or `~/.local/state`.
//!
//! ```no_run
//! watchchain::ack("deacon")?;
//! if watchchain::is_degraded("deacon")? {
//!     println!("deacon is out");
//! }
//! # Ok::<(), std::io::Error>(())
//! ```
#![deny(unsafe_code)]

mod agents;
mod cli;
mod config;
mod fleet;
mod install;
mod jobs;
mod listen;
mod manage;
mod notify;
mod runner;
mod screen;
mod state;
mod status;
mod system;
#[cfg(test)]
mod testing;
mod text;
mod triage;
mod tripwire;
mod usage;

/// The binaries' `main` functions. They are not part of the API.
#[doc(hidden)]
pub mod entry {
    pub use crate::cli::boot_triage::main as boot_triage;
    pub use crate::cli::degraded_flag::main as degraded_flag;
    pub use crate::cli::hb_ack::main as hb_ack;
    pub use crate::cli::hb_cron::main as hb_cron;
    pub use crate::cli::hb_gateway::main as hb_gateway;
    pub use crate::cli::hb_listen::main as hb_listen;
    pub use crate::cli::notify_channels::main as notify_channels;
    pub use crate::cli::tripwire_check::main as tripwire_check;
    pub use crate::cli::watchchain::main as watchchain;
}

/// Records a beat for `agent`, in the state folder.
pub fn ack(agent: &str) -> std::io::Result<()> {
    in_state_folder(agent, |dir| {
        state::ack::update(&state::ack::default_path(dir, agent), |draft| draft.beat(Default::default()))
    })
}

/// Whether `agent` is out, as `degraded-flag status` tells.
pub fn is_degraded(agent: &str) -> std::io::Result<bool> {
    in_state_folder(agent, |dir| Ok(state::degraded::read(dir, agent)?.is_some()))
}

fn in_state_folder<T>(agent: &str, work: impl FnOnce(&state::StateDir) -> anyhow::Result<T>) -> std::io::Result<T> {
    let outcome = state::check_name("agent", agent).and_then(|()| work(&config::Paths::resolve(None, None)?.dir));
    outcome.map_err(|error| std::io::Error::other(format!("{error:#}")))
}
