//! Discord, through a webhook or as a bot.

use serde_json::json;

use super::{MOST_PARTS, Post};
use crate::config::channel::Access;
use crate::notify::Failure;
use crate::notify::split::Limit;

/// Discord has no plain-text mode, so what would be read as Markdown is escaped.
const MARKDOWN: &str = "\\*_~`|[";
pub const LIMIT: Limit = Limit {
    size: 2000,
    parts: MOST_PARTS,
    cost: |character| character.len_utf16() + usize::from(MARKDOWN.contains(character)),
};

pub fn send(access: &Access, post: &Post) -> Result<(), Failure> {
    let content: String = post
        .text
        .chars()
        .flat_map(|character| MARKDOWN.contains(character).then_some('\\').into_iter().chain([character]))
        .collect();
    let body = json!({"content": content, "allowed_mentions": {"parse": []}});
    // A thread has an id of its own. It goes into the URL, so it must be nothing but digits.
    let id = post.endpoint.and_then(|endpoint| endpoint.rsplit([':', '/']).next());
    if id.is_some_and(|id| id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_digit())) {
        return Err(Failure::Permanent("the endpoint is not the id of a Discord channel or thread".to_owned()));
    }
    let (url, headers) = match (access, id) {
        // Without `wait`, a message that is dropped still answers with success.
        (Access::Webhook(url), _) => {
            let thread = id.map(|id| format!("&thread_id={id}")).unwrap_or_default();
            (format!("{url}{}wait=true{thread}", if url.contains('?') { '&' } else { '?' }), Vec::new())
        }
        (Access::Bot { base_url, token }, Some(id)) => {
            (format!("{base_url}/channels/{id}/messages"), vec![("Authorization".to_owned(), format!("Bot {token}"))])
        }
        (Access::Bot { .. }, None) => return post.place_and_thread("channel").map(drop),
    };
    post.client.post_json(&url, &headers, &body)?.delivered().map(drop)
}
