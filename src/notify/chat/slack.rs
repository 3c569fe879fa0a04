//! Slack, through an incoming webhook or `chat.postMessage`.

use serde_json::json;

use super::{MOST_PARTS, Post};
use crate::config::channel::Access;
use crate::notify::split::Limit;
use crate::notify::{Failure, http};

pub const LIMIT: Limit = Limit {
    size: 4000,
    parts: MOST_PARTS,
    cost: |character| if "&<>".contains(character) { 5 } else { character.len_utf16() },
};
const PASSING: [&str; 6] =
    ["ratelimited", "rate_limited", "internal_error", "fatal_error", "service_unavailable", "request_timeout"];

pub fn send(access: &Access, post: &Post) -> Result<(), Failure> {
    // Mentions are written in angle brackets, so escaping disarms them.
    let text = post.text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let mut body = json!({"text": text, "mrkdwn": false, "link_names": false, "unfurl_links": false});
    let (url, headers, thread) = match access {
        // A webhook is tied to its channel, so only a thread's timestamp means anything to it.
        Access::Webhook(url) => (
            url.clone(),
            Vec::new(),
            post.endpoint
                .and_then(|endpoint| endpoint.rsplit([':', '/']).next())
                .filter(|last| last.parse::<f64>().is_ok()),
        ),
        Access::Bot { base_url, token } => {
            let (channel, thread) = post.place_and_thread("channel")?;
            body["channel"] = channel.into();
            (format!("{base_url}/chat.postMessage"), vec![http::bearer(token)], thread)
        }
    };
    if let Some(thread) = thread {
        body["thread_ts"] = thread.into();
    }
    // The Web API reports its errors with status 200.
    let answer = post.client.post(&url, &headers, "application/json; charset=utf-8", &body.to_string())?;
    let answer = answer.accepted_by("Slack", is_own)?;
    let fields = answer.json();
    match fields["error"].as_str().filter(|_| fields["ok"] == false) {
        None => answer.delivered().map(drop),
        Some(error) if PASSING.contains(&error) => Err(Failure::Passing(format!("Slack says {error}"))),
        Some(error) => Err(Failure::Permanent(format!("Slack says {error}"))),
    }
}

/// A webhook answers `ok`, and the Web API has an `ok` field. Rocket.Chat's webhooks, which imitate Slack's, have `success`.
fn is_own(answer: &http::Answer) -> bool {
    let fields = answer.json();
    answer.body.trim().eq_ignore_ascii_case("ok") || fields["ok"].is_boolean() || fields["success"].is_boolean()
}
