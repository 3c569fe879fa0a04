//! `hb-ack`: prove life.

use std::ffi::OsString;
use std::io::{IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Places, agent_name, own_agent};
use crate::agents::{self, Payload};
use crate::config::{self, Paths, last_good};
use crate::runner::follower;
use crate::state::ack::{self, Draft};
use crate::state::activity::{Event, Report};
use crate::state::run;
use crate::system::{calendar, clock, host, signals};
use crate::text::{self, duration};
use crate::triage::ceilings::hook;
use crate::usage::status_line;

/// Prove that an agent is alive
#[derive(Default, Parser)]
#[command(
    name = "hb-ack",
    version,
    after_help = "Exit status: 0, or 2 if the beat was not recorded. With --hook always 0; with CMD, its own."
)]
pub struct Args {
    /// The agent [default: $HB_AGENT, or "default"]
    #[arg(value_parser = agent_name)]
    agent: Option<String>,
    /// What it is doing, for `watchchain status`
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    action: Option<String>,
    /// Leave it alone for this long, up to max_busy; 0 ends that
    #[arg(long, value_name = "DUR", value_parser = duration::parse)]
    busy_for: Option<Duration>,
    /// A field for the ack; repeat for more
    #[arg(long, value_name = "KEY=VALUE", value_parser = field)]
    field: Vec<(String, Value)>,
    /// Write this file instead of the agent's own ack
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
    /// Ping this hb-gateway instead, and print the reminders that it returns; the token is $HB_GATEWAY_TOKEN
    #[arg(long, conflicts_with_all = ["file", "hook", "field", "command"])]
    url: Option<String>,
    /// With --url: the agent's cluster_id [default: $HB_CLUSTER, or "default"]
    #[arg(long, value_name = "ID", requires = "url")]
    cluster: Option<String>,
    /// With --url: one of its capabilities; repeat for more
    #[arg(long, value_name = "NAME", requires = "url")]
    capability: Vec<String>,
    /// Read an agent's hook event from stdin, or from the one argument after --
    #[arg(long)]
    hook: bool,
    /// Be Claude Code's status line: note the share of its plan, and run CMD with the same input
    #[arg(long, conflicts_with_all = ["url", "file", "hook", "field", "action", "busy_for"])]
    status_line: bool,
    /// Run this command, and keep the agent marked busy meanwhile
    #[arg(last = true, value_name = "CMD")]
    command: Vec<OsString>,
    #[command(flatten)]
    places: Places,
}

fn field(typed: &str) -> Result<(String, Value)> {
    let (key, value) = typed.split_once('=').filter(|(key, _)| !key.is_empty()).context("write KEY=VALUE")?;
    ensure!(!ack::RESERVED.contains(&key), "{key} is written by hb-ack itself");
    // Only what reads back the same becomes a number: "007" and "1.10" stay text.
    let scalar = serde_json::from_str::<Value>(value)
        .ok()
        .filter(|parsed| (parsed.is_number() || parsed.is_boolean()) && parsed.to_string().as_str() == value);
    Ok((key.to_owned(), scalar.unwrap_or_else(|| value.into())))
}

pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let is_hook = words.iter().take_while(|word| *word != "--").any(|word| word == "--hook");
    // The two forms that run on every tool call skip building the parser.
    let parsed = if words.len() == 1 + usize::from(is_hook) {
        Ok(Args { hook: is_hook, ..Args::default() })
    } else {
        Args::try_parse_from(words)
    };
    let status = match parsed {
        Ok(args) => super::run("hb-ack", || run(args)),
        Err(error) if is_hook => error.print().map_or(ExitCode::SUCCESS, |()| ExitCode::SUCCESS),
        Err(error) => error.exit(),
    };
    // Status 2 would block the agent's tool call, and any other failure clutters its screen.
    if is_hook { ExitCode::SUCCESS } else { status }
}

fn run(mut args: Args) -> Result<ExitCode> {
    let agent = own_agent(args.agent.take())?;
    if let Some(url) = &args.url {
        return ping(url, &agent, &args).map(|()| ExitCode::SUCCESS);
    }
    let paths = args.places.resolve()?;
    let agent = run::present_name(&paths.dir, agent);
    if args.status_line {
        return be_the_status_line(&paths, &agent, &args.command);
    }
    let path = match &args.file {
        Some(file) => followed(file),
        None if args.hook => ack::default_path(&paths.dir, &agent),
        None => configured_path(&paths, &agent).unwrap_or_else(|| ack::default_path(&paths.dir, &agent)),
    };
    let payload = args.hook.then(|| read_event(args.command.last())).transpose()?;
    let report = payload.as_ref().map(agents::hear);
    let may_rest = report.as_ref().is_none_or(|report| report.as_ref().is_some_and(|it| it.event.may_end_a_turn()));
    let update = |path: &Path, change: &dyn Fn(&mut Draft)| {
        if args.file.is_none() && run::is_left_over(&paths.dir, &agent) {
            return Ok(());
        }
        ack::update(path, |draft| {
            draft.by_a_run_of_ours(run::is_own(&agent));
            change(draft);
        })?;
        if args.file.is_none() {
            follower::summon_if_awaited(&paths, &agent, may_rest);
        }
        Ok(())
    };
    if let Some((report, payload)) = report.zip(payload) {
        let Some(report) = report else { return Ok(ExitCode::SUCCESS) };
        update(&path, &|draft| draft.hear(&report))?;
        if let Some(reply) =
            args.file.is_none().then(|| hook::reply(&paths, &agent, &payload, &report.session)).flatten()
        {
            text::say(reply);
            // No hook tells of a turn that has ended so.
            if !report.by_a_subagent && !report.event.may_end_a_turn() {
                update(&path, &|draft| draft.hear(&Report { event: Event::CameToRest, ..report.clone() }))?;
            }
        }
        if matches!(report.event, Event::Asked | Event::AskedUntilAnswered) && args.file.is_none() {
            follower::summon_if_wanted(&paths, &agent);
        }
        return Ok(ExitCode::SUCCESS);
    }
    let fields: Map<String, Value> = args
        .field
        .iter()
        .cloned()
        .chain(args.action.clone().map(|action| ("last_action".to_owned(), action.into())))
        .collect();
    let leases = if args.file.is_some() { path.clone() } else { ack::lease_path(&paths.dir, &agent) };
    let beat = || update(&path, &|draft| draft.beat(fields.clone()));
    let begin = || {
        beat().and_then(|()| args.busy_for.map_or(Ok(()), |length| update(&leases, &|draft| draft.busy_for(length))))
    };
    let Some((program, arguments)) = args.command.split_first() else { return begin().map(|()| ExitCode::SUCCESS) };
    // The command is the user's work, which a beat that fails must not stop.
    let mark = |busy: bool| {
        let beaten = if busy { begin() } else { beat() };
        beaten.and_then(|()| update(&leases, &|draft| draft.busy_while_we_run(busy))).unwrap_or_else(text::warn);
    };
    mark(true);
    let exit = signals::run_in_our_place(Command::new(program).args(arguments));
    mark(false);
    Ok(exit.map(signals::exit_like).unwrap_or_else(|error| {
        text::warn(format_args!("cannot run {}: {error}", program.display()));
        ExitCode::from(if error.kind() == std::io::ErrorKind::NotFound { 127 } else { 126 })
    }))
}

fn be_the_status_line(paths: &Paths, agent: &str, owners_command: &[OsString]) -> Result<ExitCode> {
    ensure!(!std::io::stdin().is_terminal(), "--status-line reads a status line's JSON from stdin");
    let mut input = Vec::new();
    std::io::stdin().read_to_end(&mut input)?;
    status_line::note_the_plan(&paths.dir, agent, &input).unwrap_or_else(text::warn);
    status_line::draw(owners_command, &input).map(ExitCode::from)
}

/// Renaming over a link would replace the link, and not the file that its readers look at.
fn followed(path: &Path) -> PathBuf {
    if path.is_symlink() { path.canonicalize().unwrap_or_else(|_| path.to_owned()) } else { path.to_owned() }
}

/// The config is parsed only if it names an `ack_file` at all. Watchers read both places, so a miss is safe.
fn configured_path(paths: &Paths, agent: &str) -> Option<PathBuf> {
    config::read_text(&paths.config).ok()??.contains("ack_file").then_some(())?;
    last_good::load(paths, false)
        .ok()?
        .config
        .agent(agent)?
        .ack_file
        .as_deref()
        .map(followed)
        .filter(|file| ack::is_ours_or_missing(file))
}

fn read_event(argument: Option<&OsString>) -> Result<Payload> {
    let parsed = match argument {
        Some(payload) => serde_json::from_slice(payload.as_encoded_bytes()),
        None if std::io::stdin().is_terminal() => return Err(anyhow!("--hook reads a hook's JSON from stdin")),
        None => Payload::deserialize(&mut serde_json::Deserializer::from_reader(std::io::stdin().lock())),
    };
    // The parser's message could quote a prompt.
    parsed.map_err(|error| {
        anyhow!("the hook's input is not a JSON event (line {}, column {})", error.line(), error.column())
    })
}

fn ping(url: &str, agent: &str, args: &Args) -> Result<()> {
    let body = json!({
        "type": "heartbeat",
        "agent_id": agent,
        "cluster_id": args.cluster.clone().or_else(|| host::variable("HB_CLUSTER")).unwrap_or_else(|| "default".to_owned()),
        "timestamp": calendar::rfc3339(clock::wall_now()),
        "capabilities": Some(&args.capability).filter(|names| !names.is_empty()),
        "action": args.action,
        "busy_for_ms": args.busy_for.map(|length| length.as_millis() as u64),
    });
    for payload in crate::fleet::client::ping(url, &body)? {
        text::say(payload.as_str().map_or_else(|| payload.to_string(), text::one_line));
    }
    Ok(())
}
