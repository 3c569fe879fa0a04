//! `watchchain send`: a line through the mailbox, and the reply of the turn that it begins.

use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::wait::Wait;
use crate::cli::{Status, print_json};
use crate::config::{Agent, Paths};
use crate::notify::Courier;
use crate::runner::environment;
use crate::state::mailbox::{self, LONGEST_LINE, Line, Origin, Receipt, Whereabouts};
use crate::state::run;
use crate::state::timeline::Timeline;
use crate::status::look::Look;
use crate::status::reply::{Awaited, Reply};
use crate::system::clock::wall_now;
use crate::text;

/// Each try runs tmux twice. A follower gives the line sooner, at the end of the turn.
const BETWEEN_TRIES: Duration = Duration::from_secs(1);

pub fn send(
    paths: &Paths,
    name: &str,
    words: &[String],
    waits: bool,
    timeout: Option<Duration>,
    json: bool,
) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    let agent = config.require_agent(name)?;
    ensure!(
        agent.takes_lines(),
        "{name} cannot be given a line: it needs a profile, a prompt_pattern or a nudge_command"
    );
    ensure!(waits || timeout.is_none(), "--timeout needs --wait");
    ensure!(!waits || !run::is_own(name), "an agent cannot wait for a turn of its own");
    let line = Line::new(name, Origin::Reminder, text_of(words)?, wall_now())?;
    let line = Line { sent_by: crate::cli::calling_agent(&paths.dir), ..line };
    mailbox::post(&paths.dir, &line)?;
    if waits {
        return wait_for_reply(paths, name, &line.id, timeout, json);
    }
    Courier { paths, config: &config }.hand_over(agent, &Timeline::read(&paths.dir, false));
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

fn text_of(words: &[String]) -> Result<String> {
    let mut text = words.join(" ");
    if text == "-" {
        let mut bytes = Vec::new();
        std::io::stdin()
            .take(4 * LONGEST_LINE as u64)
            .read_to_end(&mut bytes)
            .context("cannot read the text from stdin")?;
        text = text::encoding::decode(bytes).text.trim_end().to_owned();
    }
    ensure!(!text.trim().is_empty(), "the text is empty");
    Ok(text)
}

pub fn wait_for_reply(paths: &Paths, name: &str, id: &str, timeout: Option<Duration>, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    let mut wait = Wait::up_to(timeout.unwrap_or(agent.max_busy));
    let receipt = wait_for_delivery(Courier { paths, config: &config }, agent, id, &mut wait)?;
    let (delivered, confirmed) = (receipt.is_ok(), receipt.as_ref().is_ok_and(|receipt| receipt.is_confirmed));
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
