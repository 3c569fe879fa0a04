//! Making one message of many.

use crate::state::message::Message;
use crate::text::hex_digest;

/// Up to this many are merged whole; of more, only the first lines are kept.
const WHOLE: usize = 5;
const MOST_LISTED: usize = 100;

/// The same members give the same id, so that merging again after a crash makes no second message.
pub fn joint_id<'a>(members: impl Iterator<Item = &'a Message>) -> String {
    hex_digest(members.map(|member| member.id.as_str()).collect::<String>())
}

/// Like with like, in the order of first appearance.
pub fn grouped(messages: Vec<Message>) -> Vec<Vec<Message>> {
    let mut groups: Vec<Vec<Message>> = Vec::new();
    for message in messages {
        match groups.iter_mut().find(|group| group[0].kind == message.kind && group[0].to == message.to) {
            Some(group) => group.push(message),
            None => groups.push(vec![message]),
        }
    }
    groups
}

pub fn merge(group: &[Message]) -> Message {
    let mut parts: Vec<String> = match group.len() {
        ..=WHOLE => group.iter().map(|message| format!("{}\n", message.text)).collect(),
        _ => {
            let essentials = |message: &Message| {
                message
                    .text
                    .lines()
                    .take(1)
                    .chain(message.text.lines().filter(|line| line.starts_with("Runbook: ")))
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            group.iter().take(MOST_LISTED).map(essentials).collect()
        }
    };
    if group.len() > WHOLE {
        parts.push(format!("That is {} in all; `watchchain status` shows each.", group.len()));
    }
    let agent = group[0].agent.clone().filter(|_| group.iter().all(|message| message.agent == group[0].agent));
    Message {
        id: joint_id(group.iter()),
        agent,
        text: parts.join("\n").trim_end().to_owned(),
        quiet: group.iter().all(|message| message.quiet),
        is_repeat: group.iter().all(|message| message.is_repeat),
        incidents: group.iter().flat_map(|message| message.incidents.clone()).collect(),
        ..group[0].clone()
    }
}
