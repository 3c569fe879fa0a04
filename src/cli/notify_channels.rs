//! `notify-channels`: deliver recovery notices, unsent alerts and digests.

use std::io::Read;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};
use serde_json::json;

use super::table::show_table;
use super::timer::Timer;
use super::{Places, Status, print_json};
use crate::config::channel::Transport;
use crate::config::{DESKTOP, Paths};
use crate::fleet::job_book;
use crate::notify::flush::{Fate, Outcome, Scope};
use crate::notify::{Courier, otlp};
use crate::runner::environment;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, DIGEST, Entry, OUTBOX, RAISED, UNDELIVERED};
use crate::state::timeline::Timeline;
use crate::state::watchers::NOTIFY;
use crate::state::{StateDir, failing, mailbox, retention, store, told};
use crate::system::calendar::local_text;
use crate::system::clock::wall_now;
use crate::system::{files, host, pool};
use crate::text::{self, counted};

const LONGEST_TEXT: usize = 1 << 20;

/// Deliver recovery notices, unsent alerts, held messages and digests
#[derive(Parser)]
#[command(
    name = "notify-channels",
    version,
    after_help = "Exit status: 0 if everything is delivered, 1 if something is not, 2 on an error."
)]
pub struct Args {
    #[command(subcommand)]
    verb: Option<Verb>,
    /// Print what would be sent, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Started by one of us: wait for the alerts of other agents, and deliver them together
    #[arg(long, hide = true, conflicts_with = "dry_run")]
    next_round: bool,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    places: Places,
}

#[derive(Subcommand)]
enum Verb {
    /// Show what is waiting, and what failed for good
    List,
    /// Send a message, through the outbox
    Send {
        /// A channel; repeat for more [default: those of [alerts]]
        #[arg(long, value_name = "CHANNEL")]
        to: Vec<String>,
        /// Let it wait for the next digest
        #[arg(long)]
        digest: bool,
        /// The text, or - to read it from stdin
        text: String,
    },
    /// Send a test message now, past the outbox
    Test {
        /// The channel [default: all that can deliver without a bridge's endpoint]
        channel: Option<String>,
    },
    /// Send again what failed for good
    Retry,
    /// Forget what failed for good
    Clear,
}

pub fn main() -> ExitCode {
    let args = Args::parse();
    super::run("notify-channels", || {
        ensure!(!args.dry_run || args.verb.is_none(), "--dry-run cannot be used with a subcommand");
        let paths = args.places.resolve()?;
        if matches!(args.verb, Some(Verb::Test { .. })) {
            reach_out_as_the_jobs_do(&paths);
        }
        let timer = Timer::begin(paths, args.verb.is_none() && !args.dry_run && !args.next_round)?;
        let (courier, dir) = (timer.courier(), &timer.paths.dir);
        let status = Status::of(match args.verb {
            Some(Verb::List) => list(dir, args.json),
            // With no config at all, every message would go to the desktop or fail.
            _ if timer.is_blind => Ok(Status::Trouble),
            None if args.dry_run => rehearse(courier, args.json),
            None if args.next_round => courier.deliver_next_round().map(|()| Status::Fine),
            None => deliver(&timer, args.json),
            Some(Verb::Send { to, digest, text }) => send(courier, to, digest, text, args.json),
            Some(Verb::Test { channel }) => test(courier, channel, args.json),
            Some(Verb::Retry) => retry(courier, args.json),
            Some(Verb::Clear) => clear(dir),
        });
        Ok(timer.finish(status))
    })
}

fn conclude(outcomes: &[Outcome], json: bool) -> Status {
    if json {
        print_json(&json!({"messages": outcomes}));
    }
    Status::finding_if(outcomes.iter().any(Outcome::is_undelivered))
}

/// Each step goes on whatever became of the one before.
fn deliver(timer: &Timer, json: bool) -> Result<Status> {
    let (courier, dir) = (timer.courier(), &timer.paths.dir);
    let statuses = [
        timer.record_run(NOTIFY),
        Status::of(courier.route_notices().map(|all| if all { Status::Fine } else { Status::Trouble })),
        Status::of(courier.route_raised().and_then(|_| courier.route_digest()).map(|()| Status::Fine)),
        Status::of(courier.flush(Scope::Due).map(|outcomes| conclude(&outcomes, json))),
        Status::of(courier.hand_over_all(&timer.timeline).map(|all| Status::finding_if(!all))),
        Status::of(otlp::export(courier).map(|all| Status::finding_if(!all))),
        Status::of(prune(courier).map(|()| Status::Fine)),
    ];
    files::sweep(dir.root(), 3);
    Ok(statuses.into_iter().max().unwrap_or(Status::Fine))
}

fn prune(Courier { paths, config }: Courier) -> Result<()> {
    let dir = &paths.dir;
    let has_a_job = |name: &str| config.jobs.iter().chain(&job_book::peek(dir).added).any(|job| job.name == name);
    let has_a_check = |name: &str| config.checks.iter().any(|check| check.name == name);
    let is_scheduled = |task: &str| {
        task.strip_prefix("job-").is_some_and(has_a_job) || task.strip_prefix("check-").is_some_and(has_a_check)
    };
    let outcomes = [
        mailbox::prune(dir),
        told::prune(dir, |name| config.agent(name).is_some()),
        retention::prune(dir, is_scheduled),
    ];
    outcomes.into_iter().collect()
}

fn rehearse(courier: Courier, json: bool) -> Result<Status> {
    let dir = &courier.paths.dir;
    let entries = outbox::peek(dir, OUTBOX)?
        .into_iter()
        .chain(courier.entries_for(outbox::peek(dir, RAISED)?))
        .chain(courier.due_notices()?);
    let outcomes: Vec<Outcome> = entries.map(|entry| Outcome { entry, state: Fate::Waiting, tried: false }).collect();
    for Outcome { entry, .. } in outcomes.iter().filter(|_| !json) {
        text::say(format_args!(
            "would send {} to {}: {}",
            entry.message.kind.name(),
            entry.destination(),
            summary(&entry.message.text)
        ));
    }
    conclude(&outcomes, json);
    Ok(Status::Fine)
}

fn summary(text: &str) -> String {
    text::cut(&text::one_line(text), 60)
}

fn list(dir: &StateDir, json: bool) -> Result<Status> {
    let (waiting, failed) = (outbox::peek::<Entry>(dir, OUTBOX)?, outbox::peek::<Entry>(dir, UNDELIVERED)?);
    let (digest, mut held) = (outbox::peek::<Message>(dir, DIGEST)?, mailbox::peek_all(dir)?);
    held.retain(|line| line.is_held() || line.trouble.is_some());
    let row = |state: &str, at: f64, to: String, text: &str, note: String| {
        vec![state.to_owned(), local_text(at), to, summary(text), note]
    };
    let entry_row = |state, entry: &Entry, note: String| {
        row(
            state,
            entry.message.at,
            entry.destination(),
            &entry.message.text,
            format!("{}{note}", entry.error.clone().unwrap_or_default()),
        )
    };
    let next_try = |entry: &Entry| {
        if entry.retry_at > wall_now() {
            format!("; next try after {}", &local_text(entry.retry_at)[11..])
        } else {
            String::new()
        }
    };
    let rows: Vec<Vec<String>> = (failed.iter().map(|entry| entry_row("failed", entry, String::new())))
        .chain(waiting.iter().map(|entry| entry_row("waiting", entry, next_try(entry))))
        .chain(digest.iter().map(|item| row("digest", item.at, item.to.join(","), &item.text, String::new())))
        .chain(held.iter().map(|line| {
            let cause = line.trouble.as_ref().map(|trouble| trouble.cause.clone()).unwrap_or_default();
            row(if line.is_uncertain() { "uncertain" } else { "held" }, line.due, line.agent.clone(), &line.text, cause)
        }))
        .collect();
    if json {
        print_json(&json!({"waiting": waiting, "failed": failed, "digest": digest, "held": held}));
    } else if rows.is_empty() {
        text::say("Nothing is waiting, and nothing has failed.");
    } else {
        show_table(&["STATE", "SINCE", "TO", "TEXT", "WHY"], &rows);
    }
    Ok(Status::Fine)
}

fn send(courier: Courier, to: Vec<String>, digest: bool, mut text: String, json: bool) -> Result<Status> {
    to.iter().try_for_each(|name| courier.config.require_channel(name).map(drop))?;
    ensure!(
        !to.is_empty() || !courier.config.alerts.to.is_empty(),
        "there is nobody to send to: [alerts] to is empty, and no --to is given"
    );
    if text == "-" {
        let mut bytes = Vec::new();
        std::io::stdin().take(LONGEST_TEXT as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= LONGEST_TEXT, "the text is over the limit of {LONGEST_TEXT} bytes");
        text = text::encoding::decode(bytes).text.trim_end().to_owned();
    }
    ensure!(!text.trim().is_empty(), "the text is empty");
    let entries = courier.enqueue(vec![Message { to, digest, ..Message::new(Kind::Message, None, text) }])?;
    flush_fresh(courier, &entries, json)
}

fn flush_fresh(courier: Courier, entries: &[Entry], json: bool) -> Result<Status> {
    let mut outcomes = courier.flush(Scope::Fresh(entries))?;
    outcomes.retain(|outcome| entries.iter().any(|entry| entry.message.id == outcome.entry.message.id));
    for Outcome { entry, .. } in outcomes.iter().filter(|outcome| !outcome.tried) {
        text::warn(format_args!(
            "the message to {} waits behind an older one; `notify-channels list` shows why",
            entry.destination()
        ));
    }
    Ok(conclude(&outcomes, json))
}

pub(super) fn reach_out_as_the_jobs_do(paths: &Paths) {
    if crate::install::record(&paths.dir).is_some() {
        for name in environment::network_only_in_shell(&paths.dir) {
            text::warn(format_args!(
                "the jobs lack this shell's {name}, and so does this test; `watchchain install` carries it over"
            ));
        }
        environment::follow_jobs_network(&paths.dir);
    }
}

pub(super) fn test(courier: Courier, named: Option<String>, json: bool) -> Result<Status> {
    let config = courier.config;
    let is_worth_testing = |name: &&String| {
        let channel = &config.channels[*name];
        let needs_bridge = matches!(&channel.transport, Transport::Command(line) if channel.endpoint.is_none() && line.argv().concat().contains("{endpoint}"));
        config.alerts.to.contains(name)
            || !(*name == DESKTOP
                || needs_bridge
                || channel.lacks_endpoint()
                || matches!(channel.transport, Transport::Agent(_)))
    };
    let names: Vec<String> = match named {
        Some(name) => config.require_channel(&name).map(|_| vec![name.clone()])?,
        None => config.channels.keys().filter(is_worth_testing).cloned().collect(),
    };
    ensure!(!names.is_empty(), "there is no channel to test");
    let message = Message::new(Kind::Message, None, format!("This is a test from watchchain on {}.", host::hostname()));
    let outcomes = pool::map(names, |name| {
        let mut entry = Entry::new(&message, &name, None);
        entry.error = courier.try_once(&mut entry).err().map(|failure| failure.to_string());
        Outcome { state: if entry.error.is_none() { Fate::Delivered } else { Fate::Failed }, entry, tried: true }
    });
    for Outcome { entry, .. } in outcomes.iter().filter(|_| !json) {
        text::say(format_args!(
            "{}: {}",
            entry.channel,
            entry.error.as_ref().map_or_else(|| "delivered".to_owned(), |cause| format!("failed: {cause}"))
        ));
    }
    Ok(conclude(&outcomes, json))
}

fn retry(courier: Courier, json: bool) -> Result<Status> {
    let dir = &courier.paths.dir;
    let (paths, failed): (Vec<_>, Vec<Entry>) = outbox::load(dir, UNDELIVERED)?.into_iter().unzip();
    let renew = |entry: &Entry| Entry {
        parts_sent: entry.parts_sent,
        is_late: entry.is_late,
        members: entry.members.clone(),
        renewed_at: Some(wall_now()),
        ..Entry::new(&entry.message, &entry.channel, entry.endpoint.as_deref())
    };
    let entries: Vec<Entry> = failed.iter().map(renew).collect();
    outbox::add_entries(dir, OUTBOX, &entries)?;
    paths.iter().try_for_each(|path| store::remove(path).map(drop))?;
    for agent in mailbox::agents(dir)? {
        mailbox::set_trouble(dir, &agent, |line| line.trouble.is_some(), None)?;
    }
    let lines_went = courier.hand_over_all(&Timeline::read(dir, false))?;
    Ok(flush_fresh(courier, &entries, json)?.max(Status::finding_if(!lines_went)))
}

fn clear(dir: &StateDir) -> Result<Status> {
    let paths = outbox::paths(dir, UNDELIVERED)?;
    paths.iter().try_for_each(|path| store::remove(path).map(drop))?;
    failing::update(dir, |failing| failing.channels.clear())?;
    let lines = mailbox::peek_all(dir)?.iter().filter(|line| line.needs_a_person()).count();
    mailbox::agents(dir)?.iter().try_for_each(|agent| mailbox::withdraw(dir, agent, mailbox::Line::needs_a_person))?;
    text::say(format_args!("Forgot {}.", counted(paths.len() + lines, "message")));
    Ok(Status::Fine)
}
