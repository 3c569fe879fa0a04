//! Storing what the updates ask for. Nothing of a stranger's is stored, answered or logged.

use anyhow::Result;
use serde_json::Value;

use super::update::{self, Content, Incoming};
use crate::config::Config;
use crate::config::listening::Listening;
use crate::listen::{Listener, orders};
use crate::state::buttons::{self, ChatMessage};
use crate::state::chats::{self, Address, Chat, Order, Request};
use crate::state::mailbox::{MOST_LINES, Origin};
use crate::system::clock::wall_now;
use crate::text::hex_digest;

const MOST_OF_ONE_GUEST: usize = 10;
/// Twice as many as one call can bring.
const MOST_TAKEN: usize = 200;

struct Intake<'a> {
    config: &'a Config,
    channel: &'a str,
    rules: &'a Listening,
    /// The messages whose agent is known.
    known: Vec<ChatMessage>,
}

/// Whether there is now something to send or to obey.
pub fn take_in(listener: &Listener, updates: &[Value], bot: &str) -> Result<bool> {
    let (dir, channel) = (&listener.paths.dir, listener.channel);
    if updates.is_empty() {
        return Ok(false);
    }
    let config = listener.config()?;
    let Some(rules) = config.channels.get(channel).and_then(|channel| channel.listening.as_ref()) else {
        anyhow::bail!("the channel no longer listens");
    };
    let read = |update: &Value| Some((update["update_id"].as_i64()?, update::read(update, rules, bot)?));
    let heard: Vec<(i64, Incoming)> = updates.iter().filter_map(read).collect();
    if heard.is_empty() {
        return Ok(false);
    }
    let mut intake = Intake { config: &config, channel, rules, known: buttons::peek(dir, channel).messages };
    let known_before = intake.known.len();
    let has_work = chats::update(dir, channel, |chat| {
        for (id, incoming) in heard {
            if !chat.taken.contains(&id) {
                chat.taken.push(id);
                intake.take(chat, incoming);
            }
        }
        chat.taken.drain(..chat.taken.len().saturating_sub(MOST_TAKEN));
        Ok(!chat.orders.is_empty() || !chat.to_send.is_empty())
    })?;
    // With one agent, a reply to one's own message needs no record.
    if orders::only_agent(&config).is_none() {
        buttons::update(dir, channel, |sent| sent.messages.extend(intake.known.drain(known_before..)))?;
    }
    Ok(has_work)
}

impl Intake<'_> {
    /// `None` where it would be a guess. A guest cannot reach another agent by replying to its message.
    fn agent_meant(&self, chat: &Chat, incoming: &Incoming) -> Option<String> {
        let meant = match incoming.replies_to.filter(|_| incoming.is_owner) {
            Some(id) => self.known.iter().find(|it| (it.chat, it.id) == (incoming.chat, id)).map(|it| it.agent.clone()),
            None => chat.chosen.get(&incoming.endpoint).or(self.rules.agent.as_ref()).cloned(),
        };
        meant.or_else(|| orders::only_agent(self.config))
    }

    fn take(&mut self, chat: &mut Chat, incoming: Incoming) {
        let (agent, channel, user) = (self.agent_meant(chat, &incoming), self.channel.to_owned(), incoming.user);
        let from =
            Address { channel: channel.clone(), endpoint: Some(incoming.endpoint), message: Some(incoming.message) };
        let at = incoming.sent_at.unwrap_or_else(wall_now);
        let (origin, text) = match (incoming.content, incoming.is_owner) {
            (Content::Command(words), true) if words[0] == "use" => {
                return orders::choose(self.config, chat, &from, &words, at);
            }
            (Content::Command(words), true) => {
                return chat.orders.push(Order { from, words, agent, at, tap: None, is_begun: false });
            }
            (Content::Tap { id, words }, true) => {
                return chat.orders.push(Order { from, words, agent: None, at, tap: Some(id), is_begun: false });
            }
            (Content::Tap { .. }, false) => return,
            (Content::Command(_), false) => {
                return chat.say(&from, None, "You can write to the assistant here. Commands are for its owner.");
            }
            (Content::NoText, _) => return chat.say(&from, None, "Only text is taken, so that was not passed on."),
            (Content::Edit, _) => return chat.say(&from, None, "An edit is not passed on. Send it as a new message."),
            (Content::Text(text) | Content::Forwarded(text), false) => (Origin::Guest { channel, user }, text),
            (Content::Text(text), true) => (Origin::Owner(channel), text),
            (Content::Forwarded(text), true) => (Origin::Forwarded(channel), text),
        };
        let waiting = chat.requests.iter().filter(|request| request.origin == origin).count();
        match &agent {
            _ if waiting >= if incoming.is_owner { MOST_LINES } else { MOST_OF_ONE_GUEST } => {
                return chat.say(&from, None, "Too many of your messages are waiting, so this one was not kept.");
            }
            None if !incoming.is_owner => return chat.say(&from, None, "No assistant has been chosen for this chat."),
            None => chat.say(
                &from,
                None,
                format!("Which agent is that for? It is kept until you say.\n{}", orders::ways_to_choose(self.config)),
            ),
            Some(agent) => self.known.push(ChatMessage {
                chat: incoming.chat,
                id: incoming.message,
                agent: agent.clone(),
                dialog: None,
            }),
        }
        let id = hex_digest(format!("{} {} {} {at}", self.channel, incoming.chat, incoming.message))[..12].to_owned();
        chat.requests.push(Request {
            id,
            from,
            origin,
            agent,
            text: Some(text),
            at: wall_now(),
            receipt: None,
            told: Vec::new(),
        });
    }
}
