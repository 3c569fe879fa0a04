//! Making one message of many.

use crate::config::Config;
use crate::state::message::{Kind, Message};
use crate::system::calendar::local_text;
use crate::text::{counted, hex_digest};

/// Up to this many are merged whole; of more, only the first lines are kept.
const WHOLE: usize = 5;
const MOST_LISTED: usize = 100;
const MOST_SUMMED_UP: usize = 20;
const MOST_NAMED: usize = 3;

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

/// One message for several of one kind. What the owner must act on comes first.
pub fn merge(group: &[Message], config: &Config) -> Message {
    let mut members: Vec<&Message> = group.iter().collect();
    members.sort_by_key(|member| !member.is_loud());
    let in_brief = |member: &&Message| {
        let agent = member.agent.as_ref().filter(|_| member.kind.is_urgent());
        let runbook = agent.and_then(|name| config.agent_or_defaults(name).runbook.clone());
        format!("{}{}", member.first_line(), runbook.map(|steps| format!(" Runbook: {steps}")).unwrap_or_default())
    };
    let body = if members.len() <= WHOLE {
        members.iter().map(|member| member.text.as_str()).collect::<Vec<_>>().join("\n\n")
    } else {
        let lines: Vec<String> = members.iter().take(MOST_LISTED).map(in_brief).collect();
        format!("{}\n`watchchain status` shows each.", lines.join("\n"))
    };
    let heading = format!("{}{}.", counted(group.len(), noun(group[0].kind)), agents_named(&members));
    Message {
        at: group[0].at,
        quiet: group.iter().all(|member| member.quiet),
        is_repeat: group.iter().all(|member| member.is_repeat),
        incidents: group.iter().flat_map(|member| member.incidents.clone()).collect(),
        ..joint(group, group[0].kind, format!("{heading}\n{body}"))
    }
}

/// One message for the all-clears and restarts that a channel has missed, which come oldest first.
pub fn summary(endings: &[Message]) -> Message {
    let over: Vec<&Message> = endings.iter().filter(|ending| ending.kind == Kind::AllClear).collect();
    let (kind, count) = match over.len() {
        0 => (Kind::Restarted, counted(endings.len(), "restart")),
        count => (Kind::AllClear, format!("{} ended", counted(count, "problem"))),
    };
    let names = agents_named(&endings.iter().filter(|ending| ending.kind == kind).collect::<Vec<_>>());
    let (older, newest) = endings.split_at(endings.len().saturating_sub(MOST_SUMMED_UP));
    let mut lines = vec![format!("{count} while alerts could not be delivered{names}.")];
    lines.extend(newest.iter().map(|ending| format!("{} {}", &local_text(ending.at)[5..16], ending.first_line())));
    lines.extend((!older.is_empty()).then(|| format!("`watchchain log` has the {} before these.", older.len())));
    Message {
        // It expires with its oldest member, and so cannot grow for ever.
        at: endings[0].at,
        incidents: over.iter().flat_map(|ending| ending.incidents.clone()).collect(),
        ..joint(endings, kind, lines.join("\n"))
    }
}

fn joint(members: &[Message], kind: Kind, text: String) -> Message {
    let agent = members[0].agent.as_deref().filter(|_| members.iter().all(|member| member.agent == members[0].agent));
    Message { id: joint_id(members.iter()), gets_tag: true, ..Message::new(kind, agent, text) }
}

fn noun(kind: Kind) -> &'static str {
    match kind {
        Kind::Alarm | Kind::Hold | Kind::GaveUp | Kind::Finding => "problem",
        Kind::Reminder => "reminder",
        Kind::AllClear => "all-clear",
        Kind::Restarted => "restart",
        Kind::RecoveryNotice | Kind::Digest | Kind::Message => "message",
    }
}

/// Such as ": a, b, c and others". Nothing if no message is about an agent.
fn agents_named(members: &[&Message]) -> String {
    let mut names: Vec<&str> = Vec::new();
    for name in members.iter().filter_map(|member| member.agent.as_deref()) {
        if names.len() < MOST_NAMED && !names.contains(&name) {
            names.push(name);
        }
    }
    let names_all = members.iter().all(|member| member.agent.as_deref().is_some_and(|name| names.contains(&name)));
    if names.is_empty() {
        String::new()
    } else {
        format!(": {}{}", names.join(", "), if names_all { "" } else { " and others" })
    }
}
