//! `hb-gateway`: heartbeats over HTTP.

use std::process::ExitCode;

use clap::Parser;

use super::{Places, Status};
use crate::config::last_good;
use crate::fleet::gateway;
use crate::text;

/// Take heartbeats and reminders over HTTP, and keep the roster
#[derive(Parser)]
#[command(name = "hb-gateway", version, after_help = "Exit status: 0 after SIGTERM or SIGINT, 2 on an error.")]
pub struct Args {
    /// Where to listen; any address but loopback needs a token [default: 127.0.0.1:7878]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Exit quietly if a gateway serves this state folder already, as cron needs
    #[arg(long)]
    unless_running: bool,
    #[command(flatten)]
    places: Places,
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("hb-gateway", || {
        let paths = args.places.resolve()?;
        if args.unless_running && gateway::running(&paths.dir).is_some() {
            return Ok(Status::Fine);
        }
        let loaded = last_good::load(&paths, true)?;
        match loaded.problem {
            // The config may hold the token, so there is no serving without it.
            Some(problem) if loaded.is_empty => return Err(problem),
            Some(problem) => text::warn(format_args!("{problem:#}; going on with the last good config")),
            None => {}
        }
        gateway::serve(paths, loaded.config, args.listen).map(|()| Status::Fine)
    })
}
