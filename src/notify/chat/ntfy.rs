//! ntfy, as JSON to the server's root, which keeps the topic out of the URL and the text out of headers.

use serde_json::{Value, json};

use super::{MOST_PARTS, Post};
use crate::notify::split::Limit;
use crate::notify::{Failure, http};
use crate::state::message::Priority;

/// The whole request stays under 4,096 bytes, JSON's escapes included.
pub const LIMIT: Limit = Limit {
    size: 3800,
    parts: MOST_PARTS,
    cost: |character| match character {
        '"' | '\\' | '\n' | '\t' | '\r' => 2,
        '\0'..' ' => 6,
        other => other.len_utf8(),
    },
};

pub fn send(base_url: &str, token: Option<&str>, post: &Post, actions: Vec<Value>) -> Result<(), Failure> {
    let (topic, _) = post.place_and_thread("topic")?;
    let title =
        post.message.agent.as_ref().map_or_else(|| "watchchain".to_owned(), |agent| format!("watchchain: {agent}"));
    // From 3 up, a phone sounds and vibrates.
    let priority = match post.message.priority() {
        Priority::Loud => 4,
        Priority::Normal => 3,
        Priority::Quiet => 2,
    };
    let mut body = json!({"topic": topic, "message": post.text, "title": title, "priority": priority});
    if !actions.is_empty() {
        body["actions"] = actions.into();
    }
    let answer = post.client.post_json(&format!("{base_url}/"), token.map(http::bearer).as_slice(), &body)?;
    answer.accepted_by("ntfy", |answer| !answer.json()["id"].is_null()).map(drop)
}
