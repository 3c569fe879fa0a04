//! What an update means, and whether its sender may mean that. Pure. Whatever is not understood is nothing.

use serde_json::Value;

use crate::config::listening::Listening;

const NO_TEXT: &str = "photo document voice audio video video_note sticker animation location contact poll story";

#[derive(Debug, PartialEq)]
pub enum Content {
    Text(String),
    /// Somebody else's words, which its sender has passed on.
    Forwarded(String),
    /// Its name, with no slash, and its arguments.
    Command(Vec<String>),
    Tap {
        id: String,
        words: Vec<String>,
    },
    Edit,
    NoText,
}

#[derive(Debug)]
pub struct Incoming {
    pub chat: i64,
    /// `CHAT` or `CHAT:TOPIC`.
    pub endpoint: String,
    /// Its own, or that of the message with the button.
    pub message: i64,
    pub replies_to: Option<i64>,
    pub user: i64,
    pub is_owner: bool,
    /// In seconds since the epoch. A tap has none, and Telegram keeps one for only 150 s.
    pub sent_at: Option<f64>,
    pub content: Content,
}

/// `bot` is our bot's user name.
pub fn read(update: &Value, rules: &Listening, bot: &str) -> Option<Incoming> {
    let (tap, edit) = (update.get("callback_query"), update.get("edited_message"));
    let message = tap.map_or_else(|| edit.or(update.get("message")), |tap| tap.get("message"))?;
    let (sender, chat) = (&tap.unwrap_or(message)["from"], message["chat"]["id"].as_i64()?);
    let user = sender["id"].as_i64().filter(|_| sender["is_bot"] != true)?;
    let is_owner = rules.owners.contains(&user);
    // In any other group, strangers would read the answers. A message in a chat's name has no sender to go by.
    let is_in_place = [rules.chat, user].contains(&chat) && (tap.is_some() || message.get("sender_chat").is_none());
    (is_in_place && (is_owner || rules.guests.contains(&user))).then_some(())?;
    let is_passed_on = ["forward_origin", "forward_date", "via_bot"].iter().any(|key| message.get(key).is_some());
    let content = match (tap, message["text"].as_str()) {
        (Some(tap), _) => Content::Tap { id: tap["id"].as_str()?.to_owned(), words: words_of(tap["data"].as_str()?) },
        (_, text) if edit.is_some() => text.map(|_| Content::Edit)?,
        (_, Some(text)) if is_passed_on => Content::Forwarded(text.to_owned()),
        (_, Some(text)) => typed(text, bot)?,
        (_, None) => NO_TEXT.split(' ').any(|key| message.get(key).is_some()).then_some(Content::NoText)?,
    };
    let topic = message["message_thread_id"].as_i64().filter(|_| message["is_topic_message"] == true);
    // In a topic, each message is a reply to the one that opened it.
    let earlier = Some(&message["reply_to_message"]).filter(|earlier| earlier.get("forum_topic_created").is_none());
    Some(Incoming {
        chat,
        endpoint: topic.map_or_else(|| chat.to_string(), |topic| format!("{chat}:{topic}")),
        message: message["message_id"].as_i64()?,
        replies_to: earlier.and_then(|earlier| earlier["message_id"].as_i64()),
        user,
        is_owner,
        sent_at: if tap.is_some() { None } else { Some(message["date"].as_f64()?) },
        content,
    })
}

fn words_of(text: &str) -> Vec<String> {
    text.split_whitespace().take(8).map(|word| crate::text::cut(word, 80)).collect()
}

/// `None` for a command to another bot. A path such as `/etc/hosts` is no command.
fn typed(text: &str, bot: &str) -> Option<Content> {
    let mut words = words_of(text);
    let first = words.first()?.clone();
    let (name, addressee) = first.split_once('@').unwrap_or((&first, bot));
    let is_a_name = |name: &&str| !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
    let Some(name) = name.strip_prefix('/').filter(is_a_name) else { return Some(Content::Text(text.to_owned())) };
    words[0] = name.to_lowercase();
    addressee.eq_ignore_ascii_case(bot).then_some(Content::Command(words))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn content(user: i64, chat: i64, more: Value) -> Option<Content> {
        let mut message = json!({"message_id": 1, "date": 5, "from": {"id": user, "username": "1"}, "chat": {"id": chat}, "text": "/stop"});
        message.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let rules = Listening { chat: -100, owners: vec![1], guests: vec![2], agent: None };
        read(&json!({"message": message}), &rules, "our_bot").map(|incoming| incoming.content)
    }

    #[test]
    fn only_a_listed_user_in_the_channels_chat_or_their_own_is_heard() {
        let is_heard = |(user, chat)| content(user, chat, json!({})).is_some();
        assert_eq!([(1, 1), (1, -100), (2, 2), (2, -100)].map(is_heard), [true; 4]);
        assert_eq!([(3, 3), (3, -100), (3, 1), (1, -200)].map(is_heard), [false; 4]);
        for odd in [
            json!({"sender_chat": {"id": -100}}),
            json!({"from": {"id": 1, "is_bot": true}}),
            json!({"from": {"id": "1"}}),
        ] {
            assert_eq!(content(1, -100, odd), None);
        }
    }

    #[test]
    fn a_command_is_what_its_sender_has_typed_to_our_bot() {
        let command = |words: &str| Some(Content::Command(words_of(words)));
        for (more, expected) in [
            (json!({"text": "/Pause@Our_Bot a 2h"}), command("pause a 2h")),
            (json!({"text": "/stop@other_bot"}), None),
            (json!({"text": "/etc/hosts is broken"}), Some(Content::Text("/etc/hosts is broken".to_owned()))),
            (json!({"forward_origin": {}}), Some(Content::Forwarded("/stop".to_owned()))),
            (json!({"via_bot": {}}), Some(Content::Forwarded("/stop".to_owned()))),
            (json!({"text": null, "photo": [], "caption": "/stop"}), Some(Content::NoText)),
            (json!({"text": null, "pinned_message": {}}), None),
        ] {
            assert_eq!(content(1, 1, more), expected);
        }
    }
}
