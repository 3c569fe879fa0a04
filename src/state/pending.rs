//! Who wrote during an outage, and is owed a recovery notice.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::{StateDir, store};

pub const MOST_WAITING: usize = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    pub channel: String,
    #[serde(default, deserialize_with = "text_or_number")]
    pub endpoint: Option<String>,
    /// When they first wrote, in seconds since the epoch.
    #[serde(default)]
    pub since: f64,
    /// When they last got the outage reply.
    #[serde(default)]
    pub replied_at: f64,
}

impl Waiting {
    /// Whether they are due the outage reply, which then counts as given.
    pub fn take_reply(&mut self, every: Duration, now: f64) -> bool {
        let is_due = every.is_zero() || !(-60.0..every.as_secs_f64()).contains(&(now - self.replied_at));
        if is_due {
            self.replied_at = now;
        }
        is_due
    }
}

impl std::fmt::Display for Waiting {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}", self.channel)?;
        self.endpoint.iter().try_for_each(|endpoint| write!(out, "/{endpoint}"))
    }
}

/// Bridges write chat ids as numbers too.
fn text_or_number<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    Ok(match Value::deserialize(input)? {
        Value::Null => None,
        Value::String(text) => Some(text).filter(|text| !text.is_empty()),
        other => Some(other.to_string()),
    })
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Form")]
pub struct Pending {
    pub channels: Vec<Waiting>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Form {
    Plain(Vec<Waiting>),
    Ours { channels: Vec<Waiting> },
}

impl From<Form> for Pending {
    fn from(form: Form) -> Self {
        let (Form::Plain(channels) | Form::Ours { channels }) = form;
        Self { channels }
    }
}

impl Pending {
    /// The entry for a sender, added if it is new.
    pub fn entry(&mut self, channel: &str, endpoint: Option<&str>, now: f64) -> Result<&mut Waiting> {
        let found = self
            .channels
            .iter()
            .position(|waiting| waiting.channel == channel && waiting.endpoint.as_deref() == endpoint);
        if found.is_none() {
            if self.channels.len() >= MOST_WAITING {
                bail!("cannot record the sender: {MOST_WAITING} are waiting already, which is the limit");
            }
            self.channels.push(Waiting {
                channel: channel.to_owned(),
                endpoint: endpoint.map(str::to_owned),
                since: now,
                replied_at: 0.0,
            });
        }
        let index = found.unwrap_or(self.channels.len() - 1);
        Ok(&mut self.channels[index])
    }
}

pub fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, ".pending-channels.json")
}

pub fn peek(dir: &StateDir, agent: &str) -> Vec<Waiting> {
    store::peek::<Pending>(&path(dir, agent)).unwrap_or_default().channels
}

pub fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Pending) -> Result<R>) -> Result<R> {
    dir.update(&path(dir, agent), &format!("pending-{agent}"), change)
}
