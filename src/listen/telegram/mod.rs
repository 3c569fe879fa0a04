//! Polling a Telegram bot. An update is stored before the next call confirms it.

mod bot;
mod intake;
pub mod pairing;
mod update;

use std::time::Duration;

use serde_json::{Value, json};

pub use self::bot::Bot;
use self::bot::Polled;
use super::{Listener, Setback};
use crate::config::channel::Channel;
use crate::notify::Failure;
use crate::state::chats::{self, Trouble};
use crate::system::clock::wall_now;

/// One conflict may be the last call of a listener that was killed.
const SECOND_CONFLICT_WITHIN_SECS: f64 = 600.0;
const NEEDED: [&str; 2] = ["message", "callback_query"];

#[derive(Default)]
pub(super) struct Poller {
    /// The bot's user name, once it is known that the bot may be polled.
    name: Option<String>,
    /// Never stored, since the ids begin anew after a quiet week.
    offset: Option<i64>,
}

impl Poller {
    pub fn poll(&mut self, listener: &Listener, channel: &Channel, wake: &dyn Fn()) -> Result<(), Setback> {
        let (dir, name) = (&listener.paths.dir, listener.channel);
        let Some(bot) = Bot::of(channel) else { return Ok(()) };
        let rival = Trouble::Rival(bot.digest());
        let Some(own_name) = &self.name else {
            if chats::peek(dir, name).trouble.as_ref() == Some(&rival) {
                return Err(Setback::Standing(rival));
            }
            self.name = Some(name_if_free(&bot)?);
            return Ok(());
        };
        let updates = match bot.updates(self.offset, listener.left().max(Duration::from_secs(1)))? {
            Polled::Updates(updates) => updates,
            Polled::Webhook => return Err(Setback::Standing(Trouble::Webhook)),
            Polled::Rival => {
                let last = chats::update(dir, name, |chat| Ok(chat.conflict_at.replace(wall_now())))?;
                let is_the_second = last.is_some_and(|at| (wall_now() - at).abs() < SECOND_CONFLICT_WITHIN_SECS);
                return if is_the_second { Err(Setback::Standing(rival)) } else { Ok(()) };
            }
        };
        if intake::take_in(listener, &updates, own_name)? {
            listener.hand_on();
        }
        wake();
        self.offset = offset_after(&updates);
        match self.offset.is_none() && !updates.is_empty() {
            true => Err(Failure::Passing("its updates have no ids".to_owned()).into()),
            false => Ok(()),
        }
    }
}

fn offset_after(updates: &[Value]) -> Option<i64> {
    updates.iter().filter_map(|update| update["update_id"].as_i64()?.checked_add(1)).next_back()
}

/// These calls disturb nobody else who uses the bot.
fn name_if_free(bot: &Bot) -> Result<String, Setback> {
    let about = bot.call("getWebhookInfo", &json!({}))?;
    if about["url"].as_str().is_some_and(|url| !url.is_empty()) {
        return Err(Setback::Standing(Trouble::Webhook));
    }
    let allowed = about["allowed_updates"].as_array().filter(|kinds| !kinds.is_empty());
    // Only another program would have asked for that.
    if allowed.is_some_and(|kinds| NEEDED.iter().any(|needed| !kinds.contains(&json!(needed)))) {
        return Err(Setback::Standing(Trouble::Rival(bot.digest())));
    }
    Ok(bot.call("getMe", &json!({}))?["username"].as_str().unwrap_or_default().to_owned())
}
