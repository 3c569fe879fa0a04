//! The buttons on a message to a channel that listens. Each stands for one of the commands that an owner can type.

use anyhow::Result;
use serde_json::{Value, json};

use super::chat::{self, Post};
use super::{Courier, Failure};
use crate::state::buttons::{self, ChatMessage, Offer, ShownDialog};
use crate::state::chats;
use crate::state::message::{Dialog, Kind, Message};
use crate::system::clock::wall_now;
use crate::system::host;
use crate::text::{self, hex_digest};

const LONGEST_LABEL: usize = 40;
const LONGEST_TOPIC: usize = 64;
const ANSWERS: &str = "-answers";

/// What stands for an agent in a button's data, which holds only 64 bytes.
pub fn alias(agent: &str) -> String {
    format!("#{}", hex_digest(agent))
}

/// The ntfy topic to which the buttons post.
pub fn answers_topic(topic: &str) -> String {
    format!("{}{ANSWERS}", String::from_iter(topic.chars().take(LONGEST_TOPIC - ANSWERS.len())))
}

/// A button's label is cut, so the choices stand here in full. An alert's own words tell how to answer at a terminal.
pub(super) fn worded(message: &Message, who: &str, dialog: &Dialog) -> String {
    let choices: String = (1..).zip(&dialog.choices).map(|(number, choice)| format!("\n{number}. {choice}")).collect();
    let preface = if message.kind == Kind::Message { format!("{}\n\n", message.text) } else { String::new() };
    format!("{preface}{who} asks:\n{}\n{choices}", dialog.question)
}

fn label(number: usize, choice: &str) -> String {
    text::cut(&format!("{number}. {choice}"), LONGEST_LABEL)
}

impl Courier<'_> {
    /// Rows of labels, each with its command.
    fn keyboard(&self, message: &Message) -> Vec<Vec<(String, String)>> {
        let Some(agent) = message.agent.as_ref().and_then(|name| self.config.agent(name)) else { return Vec::new() };
        let alias = alias(&agent.name);
        let button = |label: &str, verb: &str, rest: &str| (label.to_owned(), format!("{verb} {alias}{rest}"));
        let cure = match (&message.dialog, message.kind) {
            (Some(Dialog { id, choices, .. }), _) => {
                let row = |(number, choice): (usize, &String)| {
                    vec![button(&label(number, choice), "answer", &format!(" {id} {number}"))]
                };
                return (1..).zip(choices).map(row).collect();
            }
            (_, Kind::GaveUp) => Some(button("Try again", "resume", "")),
            // A restart lifts no hold.
            (_, Kind::Hold) => None,
            (_, kind) if kind.is_urgent() => agent.is_managed().then(|| button("Restart", "restart", "")),
            _ => return Vec::new(),
        };
        let first = cure.into_iter().chain([button("Show the screen", "peek", "")]).collect();
        vec![first, vec![button("Pause for 1h", "pause", " 1h"), button("Mute for 1h", "mute", " 1h")]]
    }

    /// The forum topic of the channel's own chat that belongs to the agent.
    pub(super) fn topic_of(&self, channel: &str, agent: &str) -> Option<String> {
        let own = format!("{}:", self.config.channels.get(channel)?.listening.as_ref()?.chat);
        let chosen = chats::peek(&self.paths.dir, channel).chosen;
        chosen
            .into_iter()
            .find(|(endpoint, name)| name == agent && endpoint.starts_with(&own))
            .map(|(endpoint, _)| endpoint)
    }

    pub(super) fn send_with_buttons_to_telegram(
        &self,
        channel: &str,
        base_url: &str,
        token: &str,
        post: &Post,
    ) -> Result<(), Failure> {
        let keyboard = if post.is_last { self.keyboard(post.message) } else { Vec::new() };
        let sent = chat::telegram(base_url, token, post, &keyboard)?;
        if let (Some(chat), Some(id), Some(agent)) =
            (sent["chat"]["id"].as_i64(), sent["message_id"].as_i64(), post.message.agent.clone())
        {
            let dialog = post.message.dialog.as_ref().filter(|_| !keyboard.is_empty());
            let dialog = dialog.map(|dialog| ShownDialog { id: dialog.id.clone(), text: post.text.to_owned() });
            // It has arrived, and must not be sent again for want of this record.
            let record = ChatMessage { chat, id, agent, dialog };
            buttons::update(&self.paths.dir, channel, |sent| sent.messages.push(record)).unwrap_or_else(text::warn);
        }
        Ok(())
    }

    /// ntfy shows three at most. Those are the first two and the last, which is the one that refuses.
    pub(super) fn ntfy_actions(&self, channel: &str, base_url: &str, post: &Post) -> Result<Vec<Value>> {
        let own_topic =
            self.config.require_channel(channel)?.endpoint.as_deref().filter(|own| post.endpoint == Some(own));
        let (Some(agent), Some(dialog), Some(topic), true) =
            (&post.message.agent, &post.message.dialog, own_topic, post.is_last)
        else {
            return Ok(Vec::new());
        };
        let secrets = dialog.choices.iter().map(|_| host::secret(20)).collect::<Result<_>>()?;
        let new = Offer { agent: agent.clone(), dialog: dialog.id.clone(), secrets, at: wall_now() };
        let offer = buttons::update(&self.paths.dir, channel, |sent| {
            let earlier =
                sent.offers.extract_if(.., |it| it.agent == *agent).filter(|it| it.dialog == dialog.id).last();
            sent.offers.push(earlier.unwrap_or(new));
            sent.offers[sent.offers.len() - 1].clone()
        })?;
        let url = format!("{}/{}", text::secrets::without_credentials(base_url), answers_topic(topic));
        let numbered = (1..).zip(dialog.choices.iter().zip(offer.secrets));
        let shown = numbered.filter(|(number, _)| *number <= 2 || *number == dialog.choices.len());
        let action = |(number, (choice, secret)): (usize, (&String, String))| json!({"action": "http", "label": label(number, choice), "url": url, "body": secret, "clear": true});
        Ok(shown.map(action).collect())
    }
}
