//! The calls of the Bot API that are no messages.

use std::time::Duration;

use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::config::channel::{Channel, Transport};
use crate::notify::Failure;
use crate::notify::http::{Answer, Client};
use crate::text::hex_digest;

const LONGEST_POLL: Duration = Duration::from_secs(50);

pub struct Bot<'a> {
    url: String,
    client: Client<'a>,
}

pub(super) enum Polled {
    Updates(Vec<Value>),
    Webhook,
    Rival,
}

#[derive(serde::Deserialize)]
struct Updates {
    result: Vec<Box<RawValue>>,
}

#[derive(serde::Deserialize, serde::Serialize)]
struct OnlyItsId {
    update_id: i64,
}

fn not_telegrams() -> Failure {
    Failure::Passing("the answer is not Telegram's".to_owned())
}

impl<'a> Bot<'a> {
    pub fn of(channel: &'a Channel) -> Option<Self> {
        let Transport::Telegram { base_url, token } = &channel.transport else { return None };
        Some(Self { url: format!("{base_url}/bot{token}"), client: Client::of(channel) })
    }

    pub(super) fn digest(&self) -> String {
        hex_digest(&self.url)
    }

    fn post(&self, method: &str, body: &Value, wait: Duration) -> Result<Answer, Failure> {
        Client { timeout: self.client.timeout + wait, ..self.client }.post_json(
            &format!("{}/{method}", self.url),
            &[],
            body,
        )
    }

    pub fn call(&self, method: &str, body: &Value) -> Result<Value, Failure> {
        let mut answer = self.post(method, body, Duration::ZERO)?.accepted()?.json();
        if answer["ok"] == true { Ok(answer["result"].take()) } else { Err(not_telegrams()) }
    }

    /// `offset` confirms the updates before it, which Telegram then forgets.
    pub(super) fn updates(&self, offset: Option<i64>, wait: Duration) -> Result<Polled, Failure> {
        let wait = Duration::from_secs(wait.min(LONGEST_POLL).as_secs_f64().ceil() as u64);
        let answer =
            self.post("getUpdates", &json!({"offset": offset.unwrap_or(0), "timeout": wait.as_secs()}), wait)?;
        if answer.status == 409 {
            return Ok(if answer.body.to_lowercase().contains("webhook") { Polled::Webhook } else { Polled::Rival });
        }
        let Updates { result } = serde_json::from_str(&answer.accepted()?.body).map_err(|_| not_telegrams())?;
        // One at a time, so that an update which is not valid costs only itself.
        let read = |update: &RawValue| {
            let its_id = || serde_json::from_str::<OnlyItsId>(update.get()).map(|id| json!(id)).unwrap_or_default();
            serde_json::from_str(update.get()).unwrap_or_else(|_| its_id())
        };
        Ok(Polled::Updates(result.iter().map(|update| read(update)).collect()))
    }

    /// The choice outlasts the program that made it. With no offset, this confirms nothing.
    pub(in crate::listen) fn ask_for_every_kind_of_update(&self) -> anyhow::Result<()> {
        let asked = self.call("getUpdates", &json!({"limit": 1, "timeout": 0, "allowed_updates": []}));
        asked.map(drop).map_err(|failure| anyhow::anyhow!("cannot take the bot up again: {failure}"))
    }

    /// Shows "typing" for five seconds.
    pub(in crate::listen) fn show_typing(&self, endpoint: &str) {
        let mut ids = endpoint.split(':').filter_map(|id| id.parse::<i64>().ok());
        let mut body = json!({"chat_id": ids.next(), "action": "typing"});
        ids.for_each(|topic| body["message_thread_id"] = topic.into());
        let _ = self.call("sendChatAction", &body);
    }
}
