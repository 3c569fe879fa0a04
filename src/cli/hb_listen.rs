//! `hb-listen`: reading the channels that listen.

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Parser;

use super::timer::Timer;
use super::{Places, Status};
use crate::listen::{self, Listener};
use crate::runner::environment::{self, Caller};
use crate::state::watchers::LISTEN;
use crate::system::{host, pool};
use crate::text::{self, duration};

/// Take messages, commands and taps from the channels that listen, and bring back the agents' replies
#[derive(Parser)]
#[command(name = LISTEN, version, after_help = "Exit status: 0, 1 if a channel could not be read, 2 on an error.")]
pub struct Args {
    /// Exit after this long
    #[arg(long = "for", value_name = "DUR", value_parser = duration::parse, default_value = "90s")]
    length: Duration,
    /// Take up a bot again that was left to another program
    #[arg(long)]
    again: bool,
    #[arg(long, hide = true, value_name = "CHANNEL")]
    act: Option<String>,
    #[command(flatten)]
    places: Places,
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run(LISTEN, || run(&args))
}

fn run(args: &Args) -> Result<Status> {
    let (paths, began) = (args.places.resolve()?, Instant::now());
    environment::enter(&paths, Caller::Other);
    if let Some(channel) = &args.act {
        return listen::orders::act(&paths, channel).map(|()| Status::Fine);
    }
    host::share_one_heap();
    let timer = Timer::begin(paths.clone(), true)?;
    let channels: Vec<String> = timer.config.listening().into_iter().map(str::to_owned).collect();
    if channels.is_empty() && std::io::stderr().is_terminal() {
        text::warn("no channel listens; add one with `watchchain channel add phone telegram --listen`");
    }
    let recorded = if channels.is_empty() { Status::Fine } else { timer.record_run(LISTEN) };
    let status = timer.finish(recorded);
    let until = began + args.length.min(Duration::from_secs(365 * 86_400));
    let listen = |channel: String| {
        let listener = Listener { paths: &paths, channel: &channel, until };
        let again = if args.again { listener.take_up_again() } else { Ok(()) };
        Status::of(again.and_then(|()| listener.run()).map(|is_read| Status::finding_if(!is_read)))
    };
    Ok(pool::map(channels, listen).into_iter().fold(status, Status::max))
}
