//! `chats/CHANNEL.json`: what has been read from a chat and is not finished yet.
//!
//! One write takes an update in, and one write turns a request into its reply, so a kill neither loses nor doubles one.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::mailbox::{Origin, Receipt};
use super::message::{Kind, Message};
use super::outbox::Entry;
use super::{StateDir, store};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Chat {
    /// The ids of the updates that have been taken in, and that the service may send again.
    pub taken: Vec<i64>,
    /// Oldest first.
    pub requests: Vec<Request>,
    pub orders: Vec<Order>,
    /// On their way to the outbox.
    pub to_send: Vec<Entry>,
    /// The agent that `/use` has picked, for each endpoint.
    pub chosen: BTreeMap<String, String>,
    pub trouble: Option<Trouble>,
    /// When another program last ended a poll of ours, in seconds since the epoch.
    pub conflict_at: Option<f64>,
}

/// Where an answer goes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Address {
    pub channel: String,
    /// `CHAT` or `CHAT:TOPIC`; `None` for the channel's own.
    pub endpoint: Option<String>,
    pub message: Option<i64>,
}

/// A message for an agent, from its arrival to its reply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// That of its line too.
    pub id: String,
    pub from: Address,
    pub origin: Origin,
    /// `None` until its sender has said for whom it is.
    pub agent: Option<String>,
    /// `None` once it is in the mailbox.
    pub text: Option<String>,
    /// When we got it, in seconds since the epoch.
    pub at: f64,
    /// With its time, which a receipt does not store.
    pub receipt: Option<(f64, Receipt)>,
    /// What its sender has been told while it waits.
    pub told: Vec<String>,
}

/// An owner's command or tap.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub from: Address,
    /// The command, with no slash, and its arguments.
    pub words: Vec<String>,
    /// The agent that is meant if it names none.
    pub agent: Option<String>,
    /// When it was given, in seconds since the epoch.
    pub at: f64,
    /// Telegram's id of the tap.
    pub tap: Option<String>,
    pub is_begun: bool,
}

/// Why the chat is not being read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trouble {
    Webhook,
    /// With a digest of the token, since another bot has no such rival.
    Rival(String),
    Refused(String),
    Unreachable(String),
}

impl Address {
    pub fn entry(&self, message: Message) -> Entry {
        Entry::new(&Message { reply_to: self.message, ..message }, &self.channel, self.endpoint.as_deref())
    }
}

impl Request {
    pub fn is_a_guests(&self) -> bool {
        matches!(self.origin, Origin::Guest { .. })
    }
}

impl Chat {
    pub fn say(&mut self, to: &Address, agent: Option<&str>, text: impl Into<String>) {
        self.to_send.push(to.entry(Message::new(Kind::Message, agent, text.into())));
    }
}

impl Trouble {
    /// With its cure.
    pub fn describe(&self, channel: &str) -> (String, &'static str) {
        let (why, cure) = match self {
            Self::Webhook => ("its bot has a webhook", "give watchchain a bot of its own, or delete the webhook"),
            Self::Rival(_) => (
                "another program polls its bot",
                "give watchchain a bot of its own, or end that program and run `hb-listen --again`",
            ),
            Self::Refused(why) => (why.as_str(), "check the channel's token"),
            Self::Unreachable(why) => (why.as_str(), "check the network; hb-listen goes on trying"),
        };
        (format!("hb-listen is not reading the channel {channel}: {why}"), cure)
    }
}

fn path(dir: &StateDir, channel: &str) -> PathBuf {
    dir.file(&format!("chats/{channel}.json"))
}

pub fn peek(dir: &StateDir, channel: &str) -> Chat {
    store::peek(&path(dir, channel)).unwrap_or_default()
}

pub fn update<R>(dir: &StateDir, channel: &str, change: impl FnOnce(&mut Chat) -> Result<R>) -> Result<R> {
    dir.update(&path(dir, channel), &format!("chat-{channel}"), change)
}

/// A channel that is given the name later may be another chat altogether.
pub fn forget(dir: &StateDir, channel: &str) -> Result<()> {
    [path(dir, channel), super::buttons::path(dir, channel)].iter().try_for_each(|path| store::remove(path).map(drop))
}
