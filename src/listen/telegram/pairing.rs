//! Finding the owner's chat: it is the first private one that sends a code which only their terminal has shown.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use serde_json::Value;

use super::bot::Polled;
use super::{Bot, name_if_free, offset_after};
use crate::listen::Setback;
use crate::notify::Failure;
use crate::system::host;

const PATIENCE: Duration = Duration::from_secs(600);
const IN_USE: &str = "another program uses that bot; make one for watchchain with @BotFather";

/// `show` gets the bot's user name and the code. Gives the chat's id, which is its user's too.
pub fn find_owner(bot: &Bot, show: impl FnOnce(&str, &str)) -> Result<i64> {
    let name = name_if_free(bot).map_err(|setback| match setback {
        Setback::Service(failure) => anyhow!("cannot reach the bot: {failure}"),
        Setback::Standing(_) => anyhow!(IN_USE),
    })?;
    let (code, began, mut offset) = (host::secret(10)?, Instant::now(), None);
    show(&name, &code);
    while began.elapsed() < PATIENCE {
        let updates = match bot.updates(offset, PATIENCE.saturating_sub(began.elapsed())) {
            Ok(Polled::Updates(updates)) => updates,
            Ok(Polled::Webhook | Polled::Rival) => bail!(IN_USE),
            Err(failure @ Failure::Permanent(_)) => bail!("cannot read the bot: {failure}"),
            Err(_) => {
                std::thread::sleep(Duration::from_secs(2));
                continue;
            }
        };
        if let Some((at, owner)) = updates.iter().enumerate().find_map(|(at, it)| Some((at, sender_of(&code, it)?))) {
            // Confirmed, so that the code does not reach an agent as a message.
            let confirmed = bot.updates(offset_after(&updates[..=at]), Duration::ZERO);
            return confirmed.map(|_| owner).map_err(|failure| anyhow!("cannot read the bot: {failure}"));
        }
        offset = offset_after(&updates);
    }
    bail!("nobody has sent the code in ten minutes, so nothing was changed")
}

fn sender_of(code: &str, update: &Value) -> Option<i64> {
    let message = &update["message"];
    let has_it = message["text"].as_str()?.trim().trim_start_matches("/start").trim().eq_ignore_ascii_case(code);
    let is_private = message["chat"]["type"] == "private" && message["chat"]["id"] == message["from"]["id"];
    message["from"]["id"].as_i64().filter(|_| has_it && is_private && message.get("forward_origin").is_none())
}
