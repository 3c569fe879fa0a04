//! What triage remembers of the links by which an agent hears: its helpers, its URL, its bot's queue and the network.

use serde::{Deserialize, Serialize};

use crate::system::clock::Moment;

/// Which witness has found an agent deaf.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Deafness {
    Helper,
    Url,
    Queue,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Hearing {
    pub helpers: Link,
    pub url: Link,
    pub queue: Link,
    /// Whether the chat service, or the host of its URL, can be reached from here.
    pub network: Link,
    /// How the queue stood when it was last asked for, unless it was empty.
    pub backlog: Option<Backlog>,
    /// The service has answered, and does not know the bot.
    pub is_token_refused: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Link {
    /// When it was first seen to work, in its latest run or since its latest fault.
    pub works_since: Option<Moment>,
    pub fault: Option<LinkFault>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkFault {
    pub since: Moment,
    /// What is wrong, for people.
    pub words: String,
    /// When it had lasted long enough to count. After a restart it must last that long again.
    pub confirmed_at: Option<Moment>,
}

/// The updates that wait in a Telegram bot's queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Backlog {
    pub count: u64,
    /// The id of the first, if the queue could be read.
    pub oldest: Option<i64>,
}

impl Link {
    pub fn confirmed(&self) -> Option<(Moment, &LinkFault)> {
        self.fault.as_ref().and_then(|fault| Some((fault.confirmed_at?, fault)))
    }
}

impl Hearing {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The likeliest cause of the others first.
    pub fn own_links(&self) -> [(Deafness, &Link); 3] {
        [(Deafness::Helper, &self.helpers), (Deafness::Url, &self.url), (Deafness::Queue, &self.queue)]
    }

    /// A fault has been confirmed, perhaps before a restart, and its link has not worked since.
    pub fn is_broken(&self) -> bool {
        self.network.confirmed().is_some() || self.own_links().iter().any(|(_, link)| link.confirmed().is_some())
    }
}

impl Deafness {
    pub fn name(self) -> &'static str {
        match self {
            Self::Helper => "needs",
            Self::Url => "health_url",
            Self::Queue => "hears_on",
        }
    }
}
