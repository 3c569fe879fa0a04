//! The owner's commands and taps, carried out as at the terminal, and the messages that go back.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde_json::json;

use super::telegram::Bot;
use crate::config::{Agent, Config, Paths, last_good, minutes};
use crate::notify::flush::Scope;
use crate::notify::{Courier, buttons};
use crate::runner::{self, Manner, Parcel, Told, environment};
use crate::state::chats::{self, Address, Chat, Order};
use crate::state::deliveries::Source;
use crate::state::health;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, OUTBOX};
use crate::status::look::Look;
use crate::status::snapshot;
use crate::system::clock::{span, wall_now};
use crate::system::{child, host};
use crate::text::{self, duration};

/// What was right then may be wrong now.
const TOO_OLD: Duration = minutes(5);
const SLOWEST_COMMAND: Duration = minutes(5);
const SCREEN_LINES: usize = 40;
const HELP: &str = "Write, and the agent answers.
/status - how the agents are doing
/peek - show its screen
/interrupt - end its turn
/restart - restart it, unless it is making progress
/pause - no restarts, messages or alarms; /pause 2h ends by itself
/mute 1h - no alerts
/stop - end it
/resume - undo a pause or a stop
/use NAME - pick the agent of this chat or topic
With several agents, name one, as in /peek NAME, or reply to a message of its.";

pub fn only_agent(config: &Config) -> Option<String> {
    if let [only] = &config.agents[..] { Some(only.name.clone()) } else { None }
}

pub fn ways_to_choose(config: &Config) -> String {
    let ways: Vec<String> = config.agents.iter().take(30).map(|agent| format!("/use {}", agent.name)).collect();
    if ways.is_empty() { "No agent is being watched.".to_owned() } else { ways.join("\n") }
}

/// Why a command that was given at that time is not obeyed.
fn why_too_old(at: f64) -> Option<String> {
    let age = span(wall_now() - at);
    (age > TOO_OLD).then(|| {
        format!("That has waited {}, so it was not obeyed. Send it again if you still want it.", duration::show(age))
    })
}

/// `/use`. It is done as the update is taken in, so that it holds for the very next message.
pub fn choose(config: &Config, chat: &mut Chat, from: &Address, words: &[String], at: f64) {
    let named = words.get(1).and_then(|name| named(config, name));
    let (Some(agent), Some(endpoint), None) = (named, &from.endpoint, why_too_old(at)) else {
        return chat.say(from, None, why_too_old(at).unwrap_or_else(|| ways_to_choose(config)));
    };
    chat.chosen.insert(endpoint.clone(), agent.name.clone());
    for request in chat.requests.iter_mut().filter(|request| request.from.endpoint == from.endpoint) {
        request.agent.get_or_insert(agent.name.clone());
    }
    chat.say(from, Some(&agent.name), format!("What is written here now goes to {}.", agent.name));
}

/// A phone may have begun the name with a capital.
fn named<'a>(config: &'a Config, word: &str) -> Option<&'a Agent> {
    let is_it = |agent: &&Agent| agent.name.eq_ignore_ascii_case(word) || buttons::alias(&agent.name) == word;
    config.agent(word).or_else(|| config.agents.iter().find(is_it))
}

/// The work of the short-lived process.
pub fn act(paths: &Paths, channel: &str) -> Result<()> {
    let (dir, config) = (&paths.dir, last_good::load(paths, false)?.config);
    environment::register_secrets(dir);
    let courier = Courier { paths, config: &config };
    if let Some(_lock) = dir.try_lock(&format!("obeying-{channel}"), Duration::ZERO)? {
        let begin = |chat: &mut Chat| {
            let next = chat.orders.first().cloned();
            chat.orders.iter_mut().take(1).for_each(|order| order.is_begun = true);
            Ok(next)
        };
        while let Some(order) = chats::update(dir, channel, begin)? {
            if let Some((bot, tap)) = config.channels.get(channel).and_then(Bot::of).zip(order.tap.clone()) {
                // It only stops the button's spinner.
                let _ = bot.call("answerCallbackQuery", &json!({"callback_query_id": tap}));
            }
            let answer = obey(courier, &order).unwrap_or_else(|error| plain(None, format!("{error:#}")));
            chats::update(dir, channel, |chat| {
                chat.orders.drain(..chat.orders.len().min(1));
                chat.to_send.push(order.from.entry(answer));
                Ok(())
            })?;
            send(courier, channel)?;
        }
    }
    send(courier, channel)
}

fn send(courier: Courier, channel: &str) -> Result<()> {
    let dir = &courier.paths.dir;
    let entries = chats::update(dir, channel, |chat| {
        outbox::add_entries(dir, OUTBOX, &chat.to_send).map(|()| std::mem::take(&mut chat.to_send))
    })?;
    courier.flush(Scope::Fresh(&entries)).map(drop)
}

fn plain(agent: Option<&str>, text: String) -> Message {
    Message::new(Kind::Message, agent, text)
}

fn obey(courier: Courier, order: &Order) -> Result<Message> {
    let Courier { paths, config } = courier;
    ensure!(!order.is_begun, "watchchain was ended while it did that. /status shows how things stand.");
    why_too_old(order.at).map_or(Ok(()), |why| bail!(why))?;
    let (verb, mut arguments) = order.words.split_first().map_or(("", &[][..]), |(verb, rest)| (verb.as_str(), rest));
    let own = arguments.first().and_then(|word| named(config, word));
    arguments = &arguments[usize::from(own.is_some())..];
    let length = arguments.first().filter(|word| matches!(verb, "pause" | "mute") && duration::parse(word).is_ok());
    match (verb, arguments.first().filter(|_| own.is_none() && length.is_none())) {
        ("start" | "help", _) => return Ok(plain(None, HELP.to_owned())),
        ("status" | "peek" | "interrupt" | "restart" | "pause" | "mute" | "stop" | "resume" | "answer", Some(word)) => {
            bail!("No agent is named {}.", if order.tap.is_some() { "so any more" } else { word })
        }
        ("status", _) => return Ok(plain(own.map(|agent| agent.name.as_str()), status(courier, own)?)),
        ("peek" | "interrupt" | "restart" | "pause" | "mute" | "stop" | "resume" | "answer", _) => {}
        _ => bail!("There is no command /{verb}, and nothing was passed on.\n\n{HELP}"),
    }
    let Some(agent) = own.or_else(|| config.agent(order.agent.as_ref()?)) else {
        bail!("For which agent? Name it, as in /{verb} NAME, or pick one:\n{}", ways_to_choose(config));
    };
    let name = agent.name.as_str();
    let said = match (verb, arguments) {
        ("peek", []) => return peek(paths, agent),
        ("interrupt", []) => interrupt(paths, agent)?,
        ("restart", []) if order.tap.is_some() && is_well(paths, agent)? => {
            format!("{name} is well again, so it was not restarted. /restart {name} does that all the same.")
        }
        ("restart", []) => at_the_terminal(paths, &["restart", name, "--now"])?,
        ("restart", [force]) if force.trim_start_matches(['-', '—']) == "force" => {
            at_the_terminal(paths, &["restart", name, "--force"])?
        }
        ("pause" | "stop" | "resume", []) => at_the_terminal(paths, &[verb, name])?,
        ("mute", []) => at_the_terminal(paths, &[verb, name, "--for", "1h"])?,
        (_, [length_as_typed]) if length.is_some() => {
            at_the_terminal(paths, &[verb, name, &format!("--for={length_as_typed}")])?
        }
        ("answer", [id, choice]) => at_the_terminal(paths, &["answer", name, "--", id, choice])?,
        _ => bail!("/{verb} does not take that, so nothing was done.\n\n{HELP}"),
    };
    let next_dialog = (verb == "answer").then(|| Look::at(paths, agent).ok()?.question?.for_buttons()).flatten();
    Ok(Message { dialog: next_dialog.filter(|next| next.id != arguments[0]), ..plain(Some(name), said) })
}

fn is_well(paths: &Paths, agent: &Agent) -> Result<bool> {
    Ok(health::peek(&paths.dir, &agent.name).incident.is_none() && !Look::at(paths, agent)?.is_stuck())
}

fn at_the_terminal(paths: &Paths, words: &[&str]) -> Result<String> {
    let output = child::run(paths.sibling("watchchain")?.args(words), b"", SLOWEST_COMMAND)?;
    Ok(for_a_phone(format!("{}{}", output.text(), output.stderr).trim()))
}

fn for_a_phone(said: &str) -> String {
    let commands = regex::Regex::new("`watchchain ((?:status|peek|restart|pause|stop|resume)[^`]*)`").ok();
    let said = said.replace("watchchain: ", "").replace("--force", "/restart force");
    commands.map_or(said.clone(), |commands| commands.replace_all(&said, "/$1").into_owned())
}

fn status(Courier { paths, config }: Courier, only: Option<&Agent>) -> Result<String> {
    let snapshot = snapshot::take(paths, config, only.map(|agent| agent.name.clone()))?;
    let line = |agent: &snapshot::AgentStatus| {
        let mark = if agent.needs_you { ", and needs you" } else { "" };
        let reason = if agent.is_routine { String::new() } else { format!(": {}", agent.reason) };
        let lines = Some(agent.lines_waiting)
            .filter(|&count| count > 0)
            .map(|count| format!(" Waiting for it: {}.", text::counted(count, "message")));
        format!("{} is {}{mark}{reason}.{}", agent.agent, agent.state, lines.unwrap_or_default())
    };
    let lines: Vec<String> = snapshot.agents.iter().map(line).chain(snapshot.warnings).collect();
    Ok(if lines.is_empty() { ways_to_choose(config) } else { for_a_phone(&lines.join("\n")) })
}

/// A dialog is shown as its question, with its buttons.
fn peek(paths: &Paths, agent: &Agent) -> Result<Message> {
    let (look, name) = (Look::at(paths, agent)?, &agent.name);
    if let Some(dialog) = look.question.as_ref().and_then(|question| question.for_buttons()) {
        return Ok(Message { dialog: Some(dialog), ..plain(Some(name), format!("{name} shows a dialog.")) });
    }
    let screen = look
        .sight
        .grid
        .as_ref()
        .map_or_else(|| runner::last_output(paths, agent, &look.sight), |grid| grid.lines.join("\n"));
    let screen = text::last_lines(&text::unframed(&text::secrets::redact(screen)), SCREEN_LINES);
    Ok(plain(Some(name), format!("{name} is {}.\n\n{screen}", look.state)))
}

fn interrupt(paths: &Paths, agent: &Agent) -> Result<String> {
    let parcel = Parcel {
        ids: vec![host::unique_id()],
        source: Source::Channel,
        text: String::new(),
        manner: Manner::Cancelling,
    };
    Ok(match runner::tell(paths, agent, &parcel)? {
        Told::Delivered | Told::Resent => {
            paths.dir.log(Some(&agent.name), "interrupt", "on its owner's word");
            format!("{}: interrupted.", agent.name)
        }
        Told::NotNow(why) | Told::Pending(why) | Told::Failed(why) | Told::Unsure(why) => {
            format!("{} was not interrupted: {why}.", agent.name)
        }
    })
}
