//! Getting messages to people and agents: at least once, in order, each destination on its own.
//!
//! A `Message` becomes one outbox `Entry` for each destination. The `Courier` has the paths and the config, and its
//! methods are spread over these files: `route` picks the destinations, `flush` sends, `handover` gives agents their
//! lines, and `alarms` says each problem once.

pub mod alarms;
mod backlog;
pub mod buttons;
mod chat;
mod command;
pub mod desktop;
pub mod flush;
pub mod handover;
pub mod http;
mod merge;
pub mod otlp;
pub mod own_text;
mod proxy;
pub mod recovery;
mod refusal;
mod rounds;
pub mod route;
mod setbacks;
mod split;
mod webhook;

use std::time::Duration;

use self::split::Limit;
use crate::config::channel::{Channel, Transport};
use crate::config::{Config, Paths};
use crate::runner::{self, Manner, Parcel, Told};
use crate::state::deliveries::Source;
use crate::state::message::{Kind, Message};
use crate::state::outbox::Entry;
use crate::state::{failing, told};
use crate::system::calendar::local_text;
use crate::system::clock::wall_now;
use crate::system::host;

/// Longer than it takes to reach the first retry.
const LATE_SECS: f64 = 120.0;

#[derive(Debug, PartialEq)]
pub enum Failure {
    Passing(String),
    /// The service said when to come back.
    RateLimited(Duration),
    Permanent(String),
}

impl std::fmt::Display for Failure {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Passing(cause) | Self::Permanent(cause) => {
                out.write_str(&crate::text::secrets::redact(cause.clone()))
            }
            Self::RateLimited(wait) => write!(out, "rate-limited for {}", crate::text::duration::show(*wait)),
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Passing(format!("{error:#}"))
    }
}

#[derive(Clone, Copy)]
pub struct Courier<'a> {
    pub paths: &'a Paths,
    pub config: &'a Config,
}

impl Courier<'_> {
    /// What alerts call this machine.
    pub fn machine(&self) -> String {
        let short_host_name = || host::hostname().split('.').next().unwrap_or_default().to_owned();
        self.config.cluster.machine.clone().unwrap_or_else(short_host_name)
    }

    /// Sends the parts of an entry that have not arrived yet. `progress` is told of each but the last.
    fn send(&self, entry: &mut Entry, progress: impl FnMut(&Entry)) -> Result<(), Failure> {
        let sent = self.send_parts(entry, progress);
        // One sender's endpoint, or a short wait that the service asks for, says nothing of the way to the owner.
        let is_still_in_time = |wait: Duration| wall_now() + wait.as_secs_f64() - entry.message.at < LATE_SECS;
        if entry.endpoint.is_none() && !matches!(sent, Err(Failure::RateLimited(wait)) if is_still_in_time(wait)) {
            let cause = sent.as_ref().err().map(Failure::to_string);
            // A failure here is the storage's, which is reported where it matters.
            let _ = failing::note_channel(&self.paths.dir, &entry.channel, cause.as_deref());
        }
        if sent.is_ok() {
            let _ = told::record(&self.paths.dir, &entry.message, &entry.channel, wall_now());
        }
        sent
    }

    fn send_parts(&self, entry: &mut Entry, mut progress: impl FnMut(&Entry)) -> Result<(), Failure> {
        // A channel that is missing today may be configured tomorrow.
        let channel = self.config.require_channel(&entry.channel)?;
        if entry.parts_sent == 0 {
            entry.is_late = wall_now() - entry.message.at >= LATE_SECS;
        }
        let limit =
            if entry.message.reply_to.is_some() { chat::TELEGRAM_REPLY_LIMIT } else { limit(&channel.transport) };
        let parts = split::parts(&self.worded(entry, channel), limit);
        for part in parts.iter().skip(entry.parts_sent) {
            self.send_part(channel, entry, part, entry.parts_sent + 1 == parts.len())?;
            entry.parts_sent += 1;
            if entry.parts_sent < parts.len() {
                progress(entry);
            }
        }
        Ok(())
    }

    fn send_part(&self, channel: &Channel, entry: &Entry, text: &str, is_last: bool) -> Result<(), Failure> {
        let (message, timeout) = (&entry.message, channel.timeout);
        let topic = message.agent.as_ref().and_then(|agent| self.topic_of(&entry.channel, agent));
        let endpoint = entry.endpoint.as_deref().or(topic.as_deref()).or(channel.endpoint.as_deref());
        let client = http::Client::of(channel);
        let post = chat::Post { message, text, part: entry.parts_sent, is_last, endpoint, client };
        let listens = channel.listening.is_some();
        match &channel.transport {
            Transport::Command(line) => command::send(self.paths, line, &post),
            Transport::Desktop => desktop::send(text, message.priority(), timeout),
            Transport::Slack(access) => chat::slack(access, &post),
            Transport::Discord(access) => chat::discord(access, &post),
            Transport::Telegram { base_url, token } if listens => {
                self.send_with_buttons_to_telegram(&entry.channel, base_url, token, &post)
            }
            Transport::Telegram { base_url, token } => chat::telegram(base_url, token, &post, &[]).map(drop),
            Transport::Ntfy { base_url, token } => {
                // On a full disk the alert goes without them.
                let actions =
                    listens.then(|| self.ntfy_actions(&entry.channel, base_url, &post).map_err(crate::text::warn).ok());
                chat::ntfy(base_url, token.as_deref(), &post, actions.flatten().unwrap_or_default())
            }
            Transport::Lark(lark) => chat::lark(lark, &post),
            Transport::Otlp(receiver) => otlp::send_message(receiver, message, client),
            Transport::Webhook(hook) => webhook::send(hook, &post),
            // Its flag is not consulted: an agent that is silent for want of work is the one to tell.
            Transport::Agent(name) => self.tell_an_agent(name, &message.id, text),
        }
    }

    fn tell_an_agent(&self, name: &str, id: &str, text: &str) -> Result<(), Failure> {
        let text = format!("[watchchain] {}", crate::text::quoting::without_labels(text));
        let parcel = Parcel { ids: vec![id.to_owned()], source: Source::Channel, text, manner: Manner::Polite };
        match runner::tell(self.paths, self.config.require_agent(name)?, &parcel)? {
            Told::Delivered | Told::Resent => Ok(()),
            Told::Unsure(why) => Err(Failure::Permanent(format!("{name} may have it: {why}"))),
            Told::Failed(why) => Err(Failure::Passing(why)),
            Told::NotNow(why) | Told::Pending(why) => {
                Err(Failure::Passing(format!("{name} cannot take it now: {why}")))
            }
        }
    }

    /// A program gets the time in a field, and a sender gets no English in a notice that may be in another language.
    fn worded(&self, entry: &Entry, channel: &Channel) -> String {
        let (message, raised) = (&entry.message, local_text(entry.message.at));
        let text = match message.agent.as_ref().zip(message.dialog.as_ref()).filter(|_| channel.listening.is_some()) {
            Some((agent, dialog)) => buttons::worded(message, &format!("{agent} on {}", self.machine()), dialog),
            None if message.gets_tag => tagged(message, &self.machine()),
            None => message.text.clone(),
        };
        match &channel.transport {
            _ if !entry.is_late => text,
            Transport::Otlp(_) => text,
            Transport::Webhook(hook) if hook.body.is_none() => text,
            _ if message.kind == Kind::RecoveryNotice => format!("({}) {text}", &raised[..16]),
            _ => format!("(Raised at {}) {text}", &raised[..16]),
        }
    }
}

/// A lock screen may show the first line only.
fn tagged(message: &Message, machine: &str) -> String {
    let (first_line, rest) = message.text.split_at(message.first_line().len());
    let demand = if message.is_loud() { "action required" } else { "no action required" };
    format!("{first_line} (On {machine}: {demand}.){rest}")
}

fn limit(transport: &Transport) -> Limit {
    match transport {
        Transport::Slack(_) => chat::SLACK_LIMIT,
        Transport::Discord(_) => chat::DISCORD_LIMIT,
        Transport::Telegram { .. } => chat::TELEGRAM_LIMIT,
        Transport::Ntfy { .. } => chat::NTFY_LIMIT,
        Transport::Lark(_) => chat::LARK_LIMIT,
        Transport::Desktop => Limit { size: 500, parts: 1, cost: |_| 1 },
        // A terminal in line mode takes 4,095 bytes on Linux.
        Transport::Agent(_) => Limit { size: 3800, parts: 1, cost: char::len_utf8 },
        Transport::Webhook(hook) => {
            Limit { size: hook.max_length.unwrap_or(usize::MAX), parts: chat::MOST_PARTS, cost: |_| 1 }
        }
        Transport::Command(_) | Transport::Otlp(_) => Limit { size: usize::MAX, parts: 1, cost: |_| 0 },
    }
}
