//! Any HTTP service: with our own JSON, or with the user's template.

use serde_json::{Value, json};

use super::Failure;
use super::chat::Post;
use super::http::{Answer, Method, Request};
use crate::config::webhook::{Expect, Webhook};
use crate::state::message::Priority;
use crate::system::calendar::rfc3339;

pub fn send(webhook: &Webhook, post: &Post) -> Result<(), Failure> {
    let message = post.message;
    let mut fields = json!({"id": post.id(), "kind": message.kind, "agent": message.agent, "text": post.text, "at": rfc3339(message.at)});
    if let Some(endpoint) = post.endpoint {
        fields["endpoint"] = endpoint.into();
    }
    if message.priority() != Priority::Normal || webhook.body.is_some() {
        fields["priority"] = message.priority().name().into();
    }
    let value_of = |field: &str| fields[field].as_str().unwrap_or_default().to_owned();
    let (url, content_type, body) = match &webhook.body {
        Some(body) => (body.url.fill(value_of), body.content_type.as_str(), body.template.fill(value_of)),
        None => (webhook.receiver.url.clone(), "application/json", fields.to_string()),
    };
    let method = if webhook.uses_put { Method::PUT } else { Method::POST };
    let answer = post.client.send(Request {
        method,
        url: &url,
        headers: &webhook.receiver.headers,
        body: Some((content_type, &body)),
    })?;
    let Some(expect) = &webhook.expect else { return answer.delivered().map(drop) };
    let answer = answer.accepted()?;
    if is_as_expected(&answer, expect) { Ok(()) } else { Err(answer.refusal()) }
}

fn is_as_expected(answer: &Answer, expect: &Expect) -> bool {
    let json = answer.json();
    let has = |(path, wanted): &(String, String)| match json.pointer(&format!("/{}", path.replace('.', "/"))) {
        Some(Value::String(text)) => text == wanted,
        Some(other) => other.to_string().as_str() == wanted,
        None => false,
    };
    match expect {
        Expect::Pattern(pattern) => pattern.is_match(answer.body.trim()),
        Expect::Fields(fields) => fields.iter().all(has),
    }
}
