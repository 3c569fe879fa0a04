//! Telegram's Bot API. With no `parse_mode`, text stays text.

use serde_json::{Value, json};

use super::{MOST_PARTS, Post};
use crate::notify::Failure;
use crate::notify::split::Limit;
use crate::state::message::Priority;

pub const LIMIT: Limit = Limit { size: 4096, parts: MOST_PARTS, cost: char::len_utf16 };

/// An agent's reply is to come whole. One character is left for `KEEPS_THE_INDENT`.
pub const REPLY_LIMIT: Limit = Limit { size: LIMIT.size - 1, parts: 100, cost: LIMIT.cost };
/// Telegram drops the white space with which a message begins.
const KEEPS_THE_INDENT: &str = "\u{2060}";

/// `keyboard` has rows of buttons, each a label and its data. Gives the message as Telegram has it.
pub fn send(base_url: &str, token: &str, post: &Post, keyboard: &[Vec<(String, String)>]) -> Result<Value, Failure> {
    let (chat, topic) = post.place_and_thread("chat_id")?;
    let mut body =
        json!({"chat_id": chat.parse::<i64>().map_or_else(|_| Value::from(chat), Value::from), "text": post.text});
    if let Some(question) = post.message.reply_to {
        body["reply_parameters"] = json!({"message_id": question, "allow_sending_without_reply": true});
        // A preview would have Telegram fetch whatever link an agent was led to write.
        body["link_preview_options"] = json!({"is_disabled": true});
        if post.text.trim_start_matches('\n').starts_with([' ', '\t']) {
            body["text"] = format!("{KEEPS_THE_INDENT}{}", post.text).into();
        }
    }
    if !keyboard.is_empty() {
        let row = |row: &Vec<_>| {
            Value::from_iter(row.iter().map(|(text, data)| json!({"text": text, "callback_data": data})))
        };
        body["reply_markup"] = json!({"inline_keyboard": Value::from_iter(keyboard.iter().map(row))});
    }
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
    let mut answer = answer.accepted_by("Telegram", |answer| answer.json()["ok"].is_boolean())?.json();
    if answer["ok"] == false {
        return Err(Failure::Passing(format!("Telegram says {}", answer["description"])));
    }
    Ok(answer.get_mut("result").map(Value::take).unwrap_or_default())
}
