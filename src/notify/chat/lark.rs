//! Lark and Feishu, through a group bot's webhook or as an app.

use aws_lc_rs::hmac;
use base64::Engine;
use serde_json::{Value, json};

use super::{MOST_PARTS, Post};
use crate::config::channel::Lark;
use crate::notify::Failure;
use crate::notify::http::{self, Answer};
use crate::notify::split::Limit;
use crate::system::clock::wall_now;
use crate::text::hex_digest;

/// A webhook takes 20 kB. An app's text is JSON inside JSON, so it is escaped twice.
pub const LIMIT: Limit = Limit {
    size: 18_000,
    parts: MOST_PARTS,
    cost: |character| if character.is_control() || "\"\\<]".contains(character) { 7 } else { character.len_utf8() },
};
const RATE_LIMITS: [i64; 4] = [11232, 11233, 230_020, 99_991_400];

pub fn send(lark: &Lark, post: &Post) -> Result<(), Failure> {
    let content = json!({"text": as_plain_text(post.text)});
    match lark {
        Lark::Webhook { url, secret } => {
            let mut body = json!({"msg_type": "text", "content": content});
            if let Some(secret) = secret {
                let timestamp = (wall_now() as i64).to_string();
                (body["sign"], body["timestamp"]) = (signature(&timestamp, secret).into(), timestamp.into());
            }
            taken(post.client.post_json(url, &[], &body)?).map(drop)
        }
        Lark::App { base_url, id, secret } => {
            let (route, mut body) = addressed(post)?;
            (body["msg_type"], body["content"]) = ("text".into(), content.to_string().into());
            // Lark drops a repeat of this for an hour.
            body["uuid"] = hex_digest(format!("{} {:?}", post.id(), post.endpoint)).into();
            let login = json!({"app_id": id, "app_secret": secret});
            let granted = taken(post.client.post_json(
                &format!("{base_url}/open-apis/auth/v3/tenant_access_token/internal"),
                &[],
                &login,
            )?)?;
            let token = granted["tenant_access_token"].as_str().unwrap_or_default();
            crate::text::secrets::register(token);
            taken(post.client.post_json(
                &format!("{base_url}/open-apis/im/v1/messages{route}"),
                &[http::bearer(token)],
                &body,
            )?)
            .map(drop)
        }
    }
}

/// The rest of the route, and the fields that say where the message goes. An id's prefix tells its kind.
fn addressed(post: &Post) -> Result<(String, Value), Failure> {
    let (place, thread) = post.place_and_thread("chat_id")?;
    if let Some(message) = thread.or(place.starts_with("om_").then_some(place)) {
        if !message.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(Failure::Permanent("the endpoint is not the id of a Lark message".to_owned()));
        }
        return Ok((format!("/{message}/reply"), json!({"reply_in_thread": thread.is_some()})));
    }
    let kind = match place.get(..3) {
        _ if place.contains('@') => "email",
        Some("ou_") => "open_id",
        Some("on_") => "union_id",
        _ => "chat_id",
    };
    Ok((format!("?receive_id_type={kind}"), json!({"receive_id": place})))
}

/// Tags such as `<at user_id="all">` and links such as `[a](b)` have no escape, so a zero-width space breaks them.
fn as_plain_text(text: &str) -> String {
    let mut characters = text.chars().peekable();
    let mut plain = String::new();
    while let Some(character) = characters.next() {
        plain.push(character);
        if matches!((character, characters.peek()), ('<', Some('a'..='z' | 'A'..='Z' | '/')) | (']', Some('('))) {
            plain.push('\u{200b}');
        }
    }
    plain
}

/// The timestamp and the secret are the key, and the message is empty.
fn signature(timestamp: &str, secret: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, format!("{timestamp}\n{secret}").as_bytes());
    base64::engine::general_purpose::STANDARD.encode(hmac::sign(&key, b""))
}

/// Only a code of 0 is success, whatever the status.
fn taken(answer: Answer) -> Result<Value, Failure> {
    let fields = answer.json();
    match fields["code"].as_i64().or(fields["StatusCode"].as_i64()) {
        Some(0) => Ok(fields),
        Some(code) if RATE_LIMITS.contains(&code) => Err(Failure::Passing(answer.refusal().to_string())),
        code => Err(answer.accepted_by("Lark", |_| code.is_some())?.refusal()),
    }
}
