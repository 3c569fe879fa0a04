//! `chats/CHANNEL.sent.json`: what a listening channel has been sent, so that a reply or a tap can be understood.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};

const REMEMBERED: usize = 500;
const MOST_OFFERS: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sent {
    /// Oldest first.
    pub messages: Vec<ChatMessage>,
    pub offers: Vec<Offer>,
}

/// A Telegram message that is from, to or about one agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChatMessage {
    pub chat: i64,
    pub id: i64,
    pub agent: String,
    /// For as long as it has that dialog's buttons.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialog: Option<ShownDialog>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShownDialog {
    pub id: String,
    pub text: String,
}

/// The buttons of one dialog on ntfy. The first of its secrets to be posted uses up all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub agent: String,
    pub dialog: String,
    /// One for each choice.
    pub secrets: Vec<String>,
    /// Seconds since the epoch.
    pub at: f64,
}

pub(super) fn path(dir: &StateDir, channel: &str) -> PathBuf {
    dir.file(&format!("chats/{channel}.sent.json"))
}

pub fn peek(dir: &StateDir, channel: &str) -> Sent {
    store::peek(&path(dir, channel)).unwrap_or_default()
}

pub fn update<R>(dir: &StateDir, channel: &str, change: impl FnOnce(&mut Sent) -> R) -> Result<R> {
    dir.update(&path(dir, channel), &format!("sent-{channel}"), |sent: &mut Sent| {
        let result = change(sent);
        let excess = sent.messages.len().saturating_sub(REMEMBERED);
        sent.messages.extract_if(.., |message| message.dialog.is_none()).take(excess).for_each(drop);
        sent.offers.drain(..sent.offers.len().saturating_sub(MOST_OFFERS));
        Ok(result)
    })
}
