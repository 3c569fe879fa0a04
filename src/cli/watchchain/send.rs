//! `watchchain send`: a line through the mailbox, and the reply of the turn that it begins.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::config_or_last_good;
use super::look::{Look, Wait};
use crate::agents::transcript;
use crate::cli::{Status, print_json};
use crate::config::{Agent, Paths};
use crate::notify::Courier;
use crate::runner::environment;
use crate::state::mailbox::{self, LONGEST_LINE, Line, Origin, Whereabouts};
use crate::state::run;
use crate::state::timeline::Timeline;
use crate::system::clock::wall_now;
use crate::text;
use crate::triage::situation::Situation;

/// With no transcript, a prompt that is empty sooner may only not have begun its turn.
const SHORTEST_TURN_SECS: f64 = 3.0;

#[derive(Default, Serialize)]
struct Outcome {
    delivered: bool,
    /// `None` where it has no transcript that we can read.
    reply: Option<String>,
    /// Why there is no reply to wait for.
    reason: Option<String>,
}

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
    mailbox::post(&paths.dir, &line)?;
    if waits {
        return wait_for_reply(paths, name, &line.id, timeout, json);
    }
    Courier { paths, config: &config }.hand_over(agent, &Timeline::read(&paths.dir, false));
    if json {
        let delivered = matches!(mailbox::find(&paths.dir, name, &line.id), Some(Whereabouts::Delivered(_)));
        print_json(&serde_json::json!({"agent": name, "id": line.id, "delivered": delivered}));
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
    let outcome = match wait_for_delivery(Courier { paths, config: &config }, agent, id, &mut wait)? {
        Ok(given_at) => wait_for_the_turn(paths, agent, given_at, &mut wait)?,
        Err(reason) => Outcome { reason: Some(reason), ..Outcome::default() },
    };
    drop(wait);
    let reply = outcome.reply.map(|reply| text::secrets::redact(text::printable(&reply)));
    match (&reply, &outcome.reason) {
        _ if json => print_json(
            &serde_json::json!({"agent": name, "id": id, "delivered": outcome.delivered, "reply": reply, "reason": outcome.reason}),
        ),
        (_, Some(reason)) => text::warn(format_args!("{name} has not replied: {reason}")),
        (Some(reply), None) => text::say(reply),
        (None, None) => text::warn(format_args!(
            "{name} has the line, but no transcript that gives its reply; try `watchchain peek {name}`"
        )),
    }
    Ok(Status::finding_if(outcome.reason.is_some()))
}

/// Gives the time of the delivery, or why there has been none.
fn wait_for_delivery(courier: Courier, agent: &Agent, id: &str, wait: &mut Wait) -> Result<Result<f64, String>> {
    let (dir, name) = (&courier.paths.dir, &agent.name);
    let find = || mailbox::find(dir, name, id).with_context(|| format!("{name} has no line {id}, or has long had it"));
    loop {
        if matches!(find()?, Whereabouts::Waiting(_)) {
            courier.hand_over(agent, &Timeline::read(dir, false));
        }
        let trouble = match find()? {
            Whereabouts::Delivered(receipt) => return Ok(Ok(receipt.at)),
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
            return Ok(Err(wait.ran_out(&format!("{why}. The line still waits, and `hb-cron rm {id}` takes it back"))));
        }
    }
}

fn wait_for_the_turn(paths: &Paths, agent: &Agent, given_at: f64, wait: &mut Wait) -> Result<Outcome> {
    let kind = agent.profile.as_ref().and_then(|profile| profile.terminal_of);
    let end = |reply, reason| Ok(Outcome { delivered: true, reply, reason });
    let (mut path, mut had_ended, mut read_for) = (None, false, None);
    loop {
        let look = Look::at(paths, agent)?;
        let word = look.evidence.activity.as_ref();
        let was_restarted = look.evidence.started.is_some_and(|started| started.wall > given_at);
        let is_lost = was_restarted || matches!(look.situation, Situation::Gone(_));
        path = word.and_then(|word| word.transcript.clone()).filter(|_| !was_restarted || path.is_none()).or(path);
        // Its subagents may work on. While one and the same turn runs, the transcript has no news for us.
        let open_turn = word.and_then(|word| word.turn).filter(|_| look.is_busy && !is_lost);
        let is_the_same = open_turn.is_some() && std::mem::replace(&mut read_for, open_turn) == open_turn;
        match kind.zip(path.as_ref()) {
            Some(_) if is_the_same => {}
            Some((kind, path)) => {
                let turn = transcript::turn_within(path, kind.transcript_format(), given_at..f64::INFINITY);
                // The transcript is written a moment after the hook has run.
                let is_over = std::mem::replace(&mut had_ended, turn.has_ended && open_turn.is_none()) && had_ended;
                if turn.is_followed || is_over {
                    let why = if look.is_stuck() { &look.reason } else { "its turn was interrupted, or failed" };
                    return end(turn.reply.clone(), turn.reply.is_none().then(|| why.to_owned()));
                }
                let has_stopped_short = look.rests
                    && !turn.has_ended
                    && word.is_some_and(|word| (given_at..wall_now() - SHORTEST_TURN_SECS).contains(&word.at.wall));
                if has_stopped_short {
                    return end(
                        None,
                        Some(if look.is_stuck() { look.reason } else { "its turn was interrupted".to_owned() }),
                    );
                }
            }
            None if !is_lost && has_come_to_rest(&look, agent, given_at) => {
                return end(None, look.is_stuck().then_some(look.reason));
            }
            None => {}
        }
        if is_lost && !had_ended {
            return end(None, Some("it went down in that turn".to_owned()));
        }
        if !wait.goes_on(&format!("waiting for {}'s reply: {}", agent.name, look.reason)) {
            return end(None, Some(wait.ran_out(&look.reason)));
        }
    }
}

/// By its screen, or else by its next beat. Of a program with neither, no more will be heard.
fn has_come_to_rest(look: &Look, agent: &Agent, given_at: f64) -> bool {
    match (agent.has_readable_screen(), look.evidence.beat) {
        (true, _) => {
            look.evidence.screen.as_ref().is_some_and(|screen| screen.takes_a_line())
                && wall_now() - given_at >= SHORTEST_TURN_SECS
        }
        (false, Some(beat)) => beat.wall > given_at && !look.is_busy,
        (false, None) => true,
    }
}
