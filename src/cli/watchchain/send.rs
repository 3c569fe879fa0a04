//! `watchchain send`: a line through the mailbox, and the reply of the turn that it begins.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::wait::Wait;
use crate::cli::{Status, calling_agent, print_json};
use crate::config::{Agent, Paths};
use crate::notify::Courier;
use crate::notify::own_text::{self, LONGEST_TEXT};
use crate::runner::environment;
use crate::state::mailbox::{self, Line, Origin, Receipt, Whereabouts};
use crate::state::run;
use crate::state::timeline::Timeline;
use crate::status::look::Look;
use crate::status::reply::{Awaited, Reply};
use crate::system::clock::wall_now;
use crate::system::terminal;
use crate::text;

/// Each try runs tmux twice. A follower gives the line sooner, at the end of the turn.
const BETWEEN_TRIES: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    on: super::Waiting,
    /// Wait for the end of the turn that the line begins, and print the reply
    #[arg(long)]
    wait: bool,
    /// Send the text as it is, with its slash command or its @file
    #[arg(long)]
    verbatim: bool,
    /// Add this file after the text, or stdin with -
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The text is this person's and not yours, so all that an agent might act on is escaped
    #[arg(long, value_name = "NAME", conflicts_with = "verbatim")]
    from: Option<String>,
    /// The text, or - to read it from stdin
    #[arg(required_unless_present = "file")]
    text: Vec<String>,
}

impl Args {
    fn uses_of_stdin(&self) -> usize {
        usize::from(self.text == ["-"]) + usize::from(self.file.as_deref() == Some(Path::new("-")))
    }

    fn line(&self, paths: &Paths, agent: &Agent) -> Result<Line> {
        ensure!(self.uses_of_stdin() < 2, "stdin can be the text or the --file, but not both");
        let words = if self.text == ["-"] { read_text(Path::new("-"))? } else { self.text.join(" ") };
        let attached = self.file.as_deref().map(read_text).transpose()?;
        let whole = own_text::joined(&words, attached.as_deref().unwrap_or_default());
        ensure!(!text::visible(&whole).trim().is_empty(), "the text is empty");
        if attached.as_ref().is_some_and(String::is_empty) {
            text::warn("the --file is empty");
        }
        Ok(match &self.from {
            Some(sender) => Line {
                sent_by: Some(text::cut(sender, 100)),
                ..Line::new(&agent.name, Origin::Reminder, whole, wall_now())?
            },
            None => Line {
                sent_by: calling_agent(&paths.dir),
                ..own_text::line(paths, agent, &words, attached.as_deref(), self.verbatim)?
            },
        })
    }
}

pub fn send(paths: &Paths, args: &Args) -> Result<Status> {
    let (name, waits, timeout, json) = (args.on.agent.as_str(), args.wait, args.on.timeout, args.on.json);
    let (config, _) = config_or_last_good(paths)?;
    let agent = config.require_agent(name)?;
    ensure!(
        agent.takes_lines(),
        "{name} cannot be given a line: it needs a profile, a prompt_pattern or a nudge_command"
    );
    ensure!(waits || timeout.is_none(), "--timeout needs --wait");
    ensure!(!waits || !run::is_own(name), "an agent cannot wait for a turn of its own");
    let line = args.line(paths, agent)?;
    mailbox::post(&paths.dir, &line)?;
    if !waits {
        Courier { paths, config: &config }.hand_over(agent, &Timeline::read(&paths.dir, false));
    }
    if args.uses_of_stdin() == 0 && terminal::has_unread_input() {
        text::warn("the text on stdin was not sent; `--file -` adds it, and `</dev/null` silences this warning");
    }
    if waits {
        return wait_for_reply(paths, name, &line.id, timeout, json);
    }
    if json {
        let receipt = match mailbox::find(&paths.dir, name, &line.id) {
            Some(Whereabouts::Delivered(receipt)) => Some(receipt),
            _ => None,
        };
        let confirmed = receipt.as_ref().is_some_and(|receipt| receipt.is_confirmed);
        print_json(&json!({"agent": name, "id": line.id, "delivered": receipt.is_some(), "confirmed": confirmed}));
    } else {
        text::say(&line.id);
    }
    Ok(Status::Fine)
}

/// `-` is stdin. The file may be a pipe too, as with `<(git diff)`.
fn read_text(file: &Path) -> Result<String> {
    let is_stdin = file == Path::new("-");
    let (name, mut bytes) = (if is_stdin { "stdin".to_owned() } else { file.display().to_string() }, Vec::new());
    let mut read = |source: &mut dyn Read| source.take(LONGEST_TEXT as u64 + 1).read_to_end(&mut bytes);
    let outcome =
        if is_stdin { read(&mut std::io::stdin()) } else { File::open(file).and_then(|mut it| read(&mut it)) };
    outcome.with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() <= LONGEST_TEXT, "{name} is longer than the limit of 1 MiB");
    let text = text::encoding::decode(bytes).text;
    ensure!(!text.contains('\0'), "{name} is not text");
    Ok(text.trim_end().to_owned())
}

pub fn wait_for_reply(paths: &Paths, name: &str, id: &str, timeout: Option<Duration>, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    let mut wait = Wait::up_to(timeout.unwrap_or(agent.max_busy));
    let receipt = wait_for_delivery(Courier { paths, config: &config }, agent, id, &mut wait)?;
    let (delivered, confirmed) = (receipt.is_ok(), receipt.as_ref().is_ok_and(|receipt| receipt.is_confirmed));
    let is_a_command = receipt.as_ref().is_ok_and(|receipt| receipt.is_a_command);
    let outcome = match receipt {
        Ok(receipt) => wait_for_its_turn(Courier { paths, config: &config }, agent, receipt, &mut wait)?,
        Err(reason) => Err(reason),
    };
    drop(wait);
    let reason = outcome.as_ref().err().cloned();
    let reply = outcome.ok().flatten().map(|reply| text::secrets::redact(text::printable(&reply)));
    match (&reply, &reason) {
        _ if json => print_json(&json!({
            "agent": name, "id": id, "delivered": delivered, "confirmed": confirmed, "reply": reply, "reason": reason,
        })),
        (_, Some(reason)) => text::warn(format_args!("{name} has not replied: {reason}")),
        (Some(reply), None) => text::say(reply),
        (None, None) if is_a_command => {}
        (None, None) => text::warn(format_args!(
            "{name} has the line, but no transcript that gives its reply; try `watchchain peek {name}`"
        )),
    }
    Ok(Status::finding_if(reason.is_some()))
}

/// Gives the receipt, or why there is none.
fn wait_for_delivery(courier: Courier, agent: &Agent, id: &str, wait: &mut Wait) -> Result<Result<Receipt, String>> {
    let (dir, name) = (&courier.paths.dir, &agent.name);
    let find = || mailbox::find(dir, name, id).with_context(|| format!("{name} has no line {id}, or has long had it"));
    let mut tried_at: Option<Instant> = None;
    loop {
        if matches!(find()?, Whereabouts::Waiting(_)) && tried_at.is_none_or(|at| at.elapsed() >= BETWEEN_TRIES) {
            courier.hand_over(agent, &Timeline::read(dir, false));
            tried_at = Some(Instant::now());
        }
        let trouble = match find()? {
            Whereabouts::Delivered(receipt) => return Ok(Ok(receipt)),
            Whereabouts::Waiting(line) => line.trouble.unwrap_or_default(),
        };
        let why = if trouble.cause.is_empty() { "it is behind another line" } else { &trouble.cause };
        if trouble.uncertain {
            return Ok(Err(format!("the line may not have arrived: {why}")));
        }
        if trouble.refused {
            return Ok(Err(format!("the line is set aside: {why}")));
        }
        if !wait.goes_on(&format!("waiting to give {name} the line: {why}")) {
            return Ok(Err(wait.ran_out(&format!(
                "{why}. The line still waits, and `watchchain lines --remove {id}` takes it back"
            ))));
        }
    }
}

fn wait_for_its_turn(courier: Courier, agent: &Agent, receipt: Receipt, wait: &mut Wait) -> Result<Reply> {
    let mut awaited = Awaited::after(receipt);
    loop {
        let look = Look::at(courier.paths, agent)?;
        if let Some(reply) = awaited.reply(courier.paths, courier.config, agent, &look) {
            return Ok(reply);
        }
        if !wait.goes_on(&format!("waiting for {}'s reply: {}", agent.name, look.reason)) {
            return Ok(Err(wait.ran_out(&look.reason)));
        }
    }
}
