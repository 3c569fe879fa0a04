//! The events of 0.1.0 and 0.2.0, which have no details. The words here are theirs, and must not follow today's.

use super::{Details, Event};
use crate::state::activity::Block;
use crate::system::calendar::{Zone, parse_instant};

/// A full context was cured at once, and so was no hold.
const HOLDS: [(&str, Block); 6] = [
    ("a dialog is waiting for an answer", Block::Dialog),
    ("its usage limit is reached", Block::Limit),
    ("it is logged out", Block::LoggedOut),
    ("its model's API is failing", Block::ApiDown),
    ("its model's API refuses its requests", Block::Refused),
    ("its model does not exist, or it may not use it", Block::NoModel),
];

pub fn details(Event { event, text, .. }: &Event) -> Details {
    let mut details = Details::default();
    match event.as_str() {
        "degraded" => details.hold = HOLDS.iter().find(|(words, _)| text.starts_with(words)).map(|(_, block)| *block),
        "pause" => {
            details.until = text.strip_prefix("paused until ").and_then(|end| parse_instant(end, &Zone::Machine).ok());
        }
        "alarm" => details.failing = text.contains("reports its own failure"),
        "start" | "restart" => details.text_without_verdict = without_verdict(text).map(str::to_owned),
        _ => {}
    }
    details
}

/// `None` if no judge has spoken. Those releases put a verdict into the reason of a flag, too.
pub fn without_verdict(reason: &str) -> Option<&str> {
    let verdict = ["; the judge says ", "; the judge failed: "].iter().filter_map(|words| reason.find(words)).min()?;
    Some(&reason[..verdict])
}
