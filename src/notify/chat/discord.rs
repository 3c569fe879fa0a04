//! Discord, through a webhook or as a bot.

use serde_json::json;

use super::{MOST_PARTS, Post};
use crate::config::channel::Access;
use crate::notify::Failure;
use crate::notify::http::Answer;
use crate::notify::split::Limit;
use crate::state::message::Priority;

/// The form that Discord asks for.
const USER_AGENT: &str = concat!("DiscordBot (watchchain, ", env!("CARGO_PKG_VERSION"), ")");
const SUPPRESS_NOTIFICATIONS: u32 = 1 << 12;
/// Discord has no plain-text mode, so what would be read as Markdown is escaped.
const MARKDOWN: &str = "\\*_~`|[";
pub const LIMIT: Limit = Limit {
    size: 2000,
    parts: MOST_PARTS,
    cost: |character| character.len_utf16() + usize::from(MARKDOWN.contains(character)),
};

pub fn send(access: &Access, post: &Post) -> Result<(), Failure> {
    let mut body = json!({"content": escaped(post.text), "allowed_mentions": {"parse": []}});
    if post.message.priority() == Priority::Quiet {
        body["flags"] = SUPPRESS_NOTIFICATIONS.into();
    }
    // A thread has an id of its own. It goes into the URL, so it must be nothing but digits.
    let id = post.endpoint.and_then(|endpoint| endpoint.rsplit([':', '/']).next());
    if id.is_some_and(|id| id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_digit())) {
        return Err(Failure::Permanent("the endpoint is not the id of a Discord channel or thread".to_owned()));
    }
    let (url, mut headers) = match (access, id) {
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
    headers.push(("User-Agent".to_owned(), USER_AGENT.to_owned()));
    // 204 is its answer to a URL that has a `wait=false` of its own.
    let is_own = |answer: &Answer| answer.status == 204 || !answer.json()["id"].is_null();
    post.client.post_json(&with_version(&url), &headers, &body)?.accepted_by("Discord", is_own).map(drop)
}

/// The URL that Discord offers for copying names no version, and so means v6. Before v8, waits are in milliseconds.
fn with_version(url: &str) -> String {
    let mut old =
        ["/api", "/api/v6", "/api/v7"].into_iter().flat_map(|api| ["webhooks", "channels"].map(|route| (api, route)));
    let upgraded = old.find_map(|(api, route)| {
        let (server, rest) = url.split_once(&format!("{api}/{route}/"))?;
        Some(format!("{server}/api/v10/{route}/{rest}"))
    });
    upgraded.unwrap_or_else(|| url.to_owned())
}

/// Discord reads a URL up to white space or a `<`, with no Markdown in it, and a backslash would become part of it.
fn escaped(text: &str) -> String {
    let (mut escaped, mut is_in_a_url) = (String::new(), false);
    for (at, character) in text.char_indices() {
        let begins_a_url = ["http://", "https://"].iter().any(|scheme| text[at..].starts_with(scheme));
        is_in_a_url = begins_a_url || (is_in_a_url && !character.is_whitespace() && character != '<');
        escaped.extend((!is_in_a_url && MARKDOWN.contains(character)).then_some('\\'));
        escaped.push(character);
    }
    escaped
}
