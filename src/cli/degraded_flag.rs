//! `degraded-flag`: say whether an agent is out, and note who wrote meanwhile.

use std::io::{IsTerminal, Read};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use serde_json::json;

use super::{Places, Status, agent_name, own_agent, print_json};
use crate::config::{Paths, last_good};
use crate::runner::follower;
use crate::state::activity::Block;
use crate::state::callers::{self, Caller};
use crate::state::health::{self, Health};
use crate::state::mailbox::{self, LONGEST_LINE, Line, Origin};
use crate::state::{degraded, pending, run, store};
use crate::system::calendar::local_text;
use crate::system::clock::wall_now;
use crate::text::{self, counted};

const LONGEST_ENDPOINT: usize = 256;
/// A tick and a half. What triage saw before that may be long gone.
const RECENT_LOOK_SECS: f64 = 90.0;

/// Say whether an agent is out, and note who wrote to it meanwhile
#[derive(Parser)]
#[command(
    name = "degraded-flag",
    version,
    after_help = "Exit status: 0 if the agent is well, 1 if it is out (status, gate), 2 on an error."
)]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
    #[command(flatten)]
    places: Places,
}

#[derive(clap::Args)]
struct Whom {
    /// The agent [default: $HB_AGENT, or "default"]
    #[arg(value_parser = agent_name)]
    agent: Option<String>,
}

#[derive(Subcommand)]
enum Verb {
    /// Mark the agent as out, until `clear`
    Set {
        #[command(flatten)]
        whom: Whom,
        /// Why, for `status`
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        reason: Option<String>,
    },
    /// Mark the agent as back
    Clear(Whom),
    /// Say whether the agent is out, and who is waiting
    Status {
        #[command(flatten)]
        whom: Whom,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// For a chat bridge: exit 0 to pass a message on, or 1 with the reply to send on stdout
    Gate {
        #[command(flatten)]
        whom: Whom,
        /// The channel that will carry the recovery notice
        #[arg(long, value_name = "NAME")]
        channel: String,
        /// The chat, thread or sender within that channel
        #[arg(long, value_name = "ID", allow_hyphen_values = true)]
        endpoint: Option<String>,
        /// Keep the message, read from stdin, and give it to the agent after recovery
        #[arg(long)]
        hold: bool,
    },
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("degraded-flag", || {
        let paths = args.places.resolve()?;
        let own_agent = |named| own_agent(named).map(|name| run::present_name(&paths.dir, name));
        if let Verb::Set { whom, .. } | Verb::Clear(whom) | Verb::Status { whom, .. } = &args.verb {
            whom.agent.iter().for_each(|name| super::warn_if_mistyped(&paths.dir, name));
        }
        match args.verb {
            Verb::Set { whom, reason } => {
                degraded::set(&paths.dir, &own_agent(whom.agent)?, reason.as_deref()).map(|()| Status::Fine)
            }
            Verb::Clear(whom) => {
                degraded::clear(&paths.dir, &own_agent(whom.agent)?, "cleared by hand", |_| true).map(|_| Status::Fine)
            }
            Verb::Status { whom, json } => status(&paths, &own_agent(whom.agent)?, json),
            Verb::Gate { whom, channel, endpoint, hold } => {
                gate(&paths, &own_agent(whom.agent)?, &channel, endpoint.filter(|id| !id.is_empty()), hold)
            }
        }
    })
}

fn status(paths: &Paths, agent: &str, json: bool) -> Result<Status> {
    let (flag, waiting) = (degraded::read(&paths.dir, agent)?, pending::peek(&paths.dir, agent));
    match &flag {
        _ if json => print_json(
            &json!({"agent": agent, "degraded": flag.is_some(), "since": flag.as_ref().map(|flag| flag.since), "reason": flag.as_ref().map(|flag| &flag.reason), "pending": waiting}),
        ),
        Some(flag) => text::say(format_args!(
            "{agent} is degraded since {}: {}; {} waiting",
            local_text(flag.since as f64),
            text::one_line(&flag.reason),
            counted(waiting.len(), "sender")
        )),
        None => text::say(format_args!("{agent} is ok")),
    }
    Ok(Status::finding_if(flag.is_some()))
}

fn check_sender(channel: &str, endpoint: Option<&str>) -> Result<()> {
    crate::state::check_name("channel", channel)?;
    ensure!(
        endpoint.is_none_or(|id| id.len() <= LONGEST_ENDPOINT && !id.contains(char::is_control)),
        "the endpoint must be at most {LONGEST_ENDPOINT} bytes, with no control characters"
    );
    Ok(())
}

/// The message goes on its way whether or not its sender can be noted.
fn let_through(paths: &Paths, name: &str, caller: &Caller) {
    let is_sound = check_sender(&caller.channel, caller.endpoint.as_deref()).is_ok();
    if is_sound && callers::note(&paths.dir, name, caller).unwrap_or(false) {
        follower::summon_if_wanted(paths, name);
    }
}

/// A dialog puts the flag up only after `hold_after`, unless somebody writes before that.
fn shows_a_dialog(health: &Health) -> bool {
    health.hold().is_some_and(|hold| hold.why == Block::Dialog && wall_now() - hold.seen.wall < RECENT_LOOK_SECS)
}

fn gate(paths: &Paths, name: &str, channel: &str, endpoint: Option<String>, hold: bool) -> Result<Status> {
    let dir = &paths.dir;
    let health: Option<Health> = store::peek(&health::path(dir, name));
    if degraded::read(dir, name)?.is_none() {
        match &health {
            // Triage does not look after it.
            None => return Ok(Status::Fine),
            Some(health) if shows_a_dialog(health) && !health.is_out() => {
                degraded::set_by_triage(dir, name, Block::Dialog.describe(), Some(Block::Dialog))?;
            }
            Some(_) => {
                let_through(paths, name, &Caller { channel: channel.to_owned(), endpoint });
                return Ok(Status::Fine);
            }
        }
    }
    check_sender(channel, endpoint.as_deref())?;
    let agent = last_good::load(paths, false)?.config.agent_or_defaults(name);
    let now = wall_now();
    let origin = Origin::Held { channel: channel.to_owned(), endpoint: endpoint.clone() };
    let line = if hold { read_message()? } else { None }
        .map(|text| Line::new(name, origin, text, now).context("cannot keep the message"))
        .transpose()?;
    let recorded = pending::update(dir, name, |pending| {
        // It may have come back meanwhile, and this sender may have been told so.
        if degraded::read(dir, name)?.is_none() {
            return Ok(None);
        }
        let sender = pending.entry(channel, endpoint.as_deref(), now)?;
        // Inside, so that a refusal of either leaves no trace of the other.
        line.iter().try_for_each(|line| mailbox::post(dir, line))?;
        Ok(Some((sender.replied_at == 0.0, sender.take_reply(agent.reply_every, now))))
    })?;
    let Some((is_new, should_reply)) = recorded else { return Ok(Status::Fine) };
    if is_new {
        dir.log(
            Some(name),
            "waiting",
            &format!("{channel}{} wrote during the outage", endpoint.map(|id| format!("/{id}")).unwrap_or_default()),
        );
    }
    if line.is_some() && !agent.takes_lines() {
        text::warn(format_args!(
            "the message is kept, but {name} has no profile, prompt_pattern or nudge_command to take it"
        ));
    }
    let reply = agent.outage_reply(health.unwrap_or_default().outlook(now), line.is_some());
    if should_reply && !reply.trim().is_empty() {
        text::say(reply.trim_start());
    }
    Ok(Status::Finding)
}

fn read_message() -> Result<Option<String>> {
    ensure!(!std::io::stdin().is_terminal(), "--hold reads the message from stdin");
    let mut bytes = Vec::new();
    std::io::stdin()
        .take(LONGEST_LINE as u64 + 1)
        .read_to_end(&mut bytes)
        .context("cannot read the message from stdin")?;
    Ok(Some(String::from_utf8_lossy(&bytes).into_owned()).filter(|text| !text.trim().is_empty()))
}
