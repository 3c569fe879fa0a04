//! Telegram's Bot API. With no `parse_mode`, text stays text.

use serde_json::{Value, json};

use super::{MOST_PARTS, Post};
use crate::notify::Failure;
use crate::notify::split::Limit;
use crate::state::message::Priority;

pub const LIMIT: Limit = Limit { size: 4096, parts: MOST_PARTS, cost: char::len_utf16 };

pub fn send(base_url: &str, token: &str, post: &Post) -> Result<(), Failure> {
    let (chat, topic) = post.place_and_thread("chat_id")?;
    let mut body =
        json!({"chat_id": chat.parse::<i64>().map_or_else(|_| Value::from(chat), Value::from), "text": post.text});
    if post.message.priority() == Priority::Quiet {
        body["disable_notification"] = true.into();
    }
    // A forum's General topic shows as thread 1, and is reached only by naming none.
    if let Some(topic) = topic.filter(|topic| *topic != "1") {
        body["message_thread_id"] = topic
            .parse::<i64>()
            .map_err(|_| Failure::Permanent("the endpoint's topic is not a number".to_owned()))?
            .into();
    }
    let url = format!("{base_url}/bot{token}/sendMessage");
    let mut answer = post.client.post_json(&url, &[], &body)?;
    // A group that has become a supergroup has a new id.
    if let Some(moved) = answer.json()["parameters"]["migrate_to_chat_id"].as_i64() {
        body["chat_id"] = moved.into();
        answer = post.client.post_json(&url, &[], &body)?;
    }
    let answer = answer.accepted()?.json();
    if answer["ok"] == false {
        return Err(Failure::Passing(format!("Telegram says {}", answer["description"])));
    }
    Ok(())
}
