//! Asking after an agent's helpers, its `health_url` and its Telegram bot's queue. No message is consumed.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Check, Checks};
use crate::agents::openclaw;
use crate::config::channel::{Channel, Transport};
use crate::config::{Agent, Config};
use crate::notify::Failure;
use crate::notify::http::{self, Client, Method, Request};
use crate::state::health::{Backlog, Health};
use crate::system::process::{self, ProcessId, Table};

/// The first of `needs` that no process below the agent has in its command line.
pub fn missing_helper(agent: &Agent, table: &Table, root: ProcessId) -> Option<String> {
    let own = process::arguments(root.pid);
    // The agent behind a launcher has the launcher's arguments, which may name the helper.
    let is_the_agent = |words: &Vec<String>| own.get(2..).is_some_and(|rest| !rest.is_empty() && words.ends_with(rest));
    let family = table.family(root.pid).into_iter().skip(1).map(|member| process::arguments(member.pid));
    let lines: Vec<String> = family.filter(|words| !is_the_agent(words)).map(|words| words.join(" ")).collect();
    let missing = agent.needs.iter().find(|need| !lines.iter().any(|line| line.contains(need.as_str())))?;
    // If it has just died, that is the news.
    root.is_running().then(|| format!("its helper {missing} is not running"))
}

pub fn ask_its_url(agent: &Agent, url: &str, config: &Config) -> Check<Option<String>> {
    let client = Client { network: &config.network, timeout: agent.command_timeout };
    let failure = match client.send(Request { method: Method::GET, url, headers: &[], body: None }) {
        Ok(answer) if answer.status >= 400 => format!("HTTP {}", answer.status),
        Ok(answer) if agent.openclaw().is_some() && openclaw::has_turned_chats_off(&answer.json()) => {
            "OpenClaw has turned its chats off, after it failed to start three times".to_owned()
        }
        Ok(_) => return Check::Found(None),
        Err(failure) if client.has_a_way_to(url) => failure.to_string(),
        Err(failure) => return Check::OutOfReach(format!("the host of its health_url is out of reach ({failure})")),
    };
    Check::Found(Some(format!("its health_url fails ({failure})")))
}

/// A follower may ask a URL on this machine, to see that the agent is back.
pub fn is_on_this_machine(url: &str) -> bool {
    url.parse::<ureq::http::Uri>().is_ok_and(|uri| uri.host().is_some_and(http::is_loopback))
}

/// Fills in the queue, and its senders.
pub fn ask_its_bot(agent: &Agent, health: &Health, config: &Config, checks: &mut Checks) {
    if let Some(channel) = agent.hears_on.as_ref().and_then(|name| config.channels.get(name)) {
        (checks.queue, checks.senders) = look_at_the_queue(channel, health);
    } else if let Some(bot) = agent.openclaw().and_then(|gateway| gateway.bot()) {
        let channel = Channel::of_a_telegram_bot(bot.base_url.as_deref(), &bot.token, &config.network);
        checks.queue = match look_at_the_queue(&channel, health).0 {
            // OpenClaw may reach Telegram by a proxy of its own.
            Check::OutOfReach(_) | Check::Refused(_) if health.hearing.queue.works_since.is_none() => Check::Off,
            found => found,
        };
    } else {
        checks.queue = Check::Off;
    }
}

fn look_at_the_queue(channel: &Channel, health: &Health) -> (Check<Backlog>, Vec<String>) {
    let Transport::Telegram { base_url, token } = &channel.transport else { return Default::default() };
    let call = |method: &str, body: Value| {
        let answer = Client::of(channel).post_json(&format!("{base_url}/bot{token}/{method}"), &[], &body)?;
        let result = answer.accepted()?.json().get_mut("result").map(Value::take);
        result.ok_or_else(|| Failure::Passing("something else has answered".to_owned()))
    };
    let about = match call("getWebhookInfo", json!({})) {
        Ok(about) => about,
        Err(Failure::RateLimited(_)) => return (Check::Skipped, Vec::new()),
        Err(Failure::Passing(why)) => {
            return (Check::OutOfReach(format!("Telegram is out of reach ({why})")), Vec::new());
        }
        Err(Failure::Permanent(why)) => {
            return (Check::Refused(format!("Telegram refuses its bot's token ({why})")), Vec::new());
        }
    };
    let count = about["pending_update_count"].as_u64().unwrap_or(0);
    // With no offset this confirms nothing. It ends the bot's own poll only if it has to wait, on a queue that is empty.
    let is_standing = count > 0 && (health.hearing.backlog.is_some() || health.is_out());
    let is_readable = is_standing && about["url"].as_str().is_none_or(str::is_empty);
    let updates = is_readable.then(|| call("getUpdates", json!({"timeout": 0})).ok()).flatten().unwrap_or_default();
    let senders = updates.as_array().into_iter().flatten().filter_map(|update| sender_of(&update["message"], channel));
    let backlog = Backlog { count, oldest: updates[0]["update_id"].as_i64() };
    (Check::Found(backlog), senders.collect::<BTreeSet<_>>().into_iter().collect())
}

/// In any group but the channel's own, a message may not be meant for the bot.
fn sender_of(message: &Value, channel: &Channel) -> Option<String> {
    let chat = message["chat"]["id"].as_i64()?.to_string();
    let is_its_own = channel.endpoint.as_ref().is_some_and(|own| own.split(':').next() == Some(&chat));
    let topic = message["message_thread_id"].as_i64().filter(|_| message["is_topic_message"] == true);
    (message["chat"]["type"] == "private" || is_its_own)
        .then(|| topic.map_or_else(|| chat.clone(), |topic| format!("{chat}:{topic}")))
}
