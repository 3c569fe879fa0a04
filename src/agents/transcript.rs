//! Reading the end of a transcript: a file of JSON lines that the agent itself appends to.
//!
//! Only the end is read and nothing is remembered, so a long transcript costs no more than a short one.

use std::ops::Range;
use std::path::Path;

use serde_json::Value;

use crate::state::activity::{Activity, Block, Event, Heard, Report};
use crate::state::repeats::Repeats;
use crate::state::run_state::RunState;
use crate::system::calendar::{Zone, parse_instant};
use crate::system::clock::Moment;
use crate::system::logs;

/// Room for some dozens of tool calls with their output.
const WINDOW: u64 = 1 << 20;
/// Most turns are shorter.
const FIRST_WINDOW: u64 = 64 << 10;
const LONGEST_TURN: u64 = 256 << 20;

/// What one line of a transcript says.
pub enum Entry {
    Event(Event),
    Prompt(String),
    /// A prompt that was typed during a turn, and has joined it.
    Queued(String),
    /// A hook has thrown a prompt or a reply away, with these words.
    Blocked(String),
    /// The model's words at the end of a turn.
    Reply(String),
    Context {
        tokens: u64,
        window: Option<u64>,
    },
    Settings(RunState),
    /// The turn has done something that is no reply, and that no event tells of.
    Work,
    /// An error that may be the turn's, or only that of a slash command.
    Error,
}

/// The last exchange of a conversation, and how full it is. It is read only for a rotation.
#[derive(Clone, Debug, Default)]
pub struct Recap {
    pub prompt: Option<String>,
    /// `None` if that prompt has had none.
    pub reply: Option<String>,
    pub tokens: u64,
    pub context_window: Option<u64>,
}

/// How one kind of agent words its lines.
pub type Format = fn(&Value) -> Vec<Entry>;

/// Each with its time, in seconds since the epoch. A line that is cut or unknown is passed over.
fn entries(path: &Path, format: Format, window: u64) -> Vec<(f64, Entry)> {
    let read = |line: &[u8]| {
        let line: Value = serde_json::from_slice(line).ok()?;
        let at = parse_instant(line["timestamp"].as_str()?, &Zone::Machine).ok()?;
        Some(format(&line).into_iter().map(move |entry| (at, entry)))
    };
    with_ends_judged(logs::end_of(path, window).split(|&byte| byte == b'\n').filter_map(read).flatten())
}

/// What a silent end or an error means depends on the lines before it. With no prompt among them, it is no failure.
fn with_ends_judged(entries: impl Iterator<Item = (f64, Entry)>) -> Vec<(f64, Entry)> {
    let (mut is_open, mut is_unanswered, mut has_just_begun) = (false, false, false);
    let judge = |(at, entry)| {
        let entry = match entry {
            // A turn that ends before it has had any prompt or done anything.
            Entry::Event(Event::FellSilent) if has_just_begun && !is_open => Entry::Blocked(String::new()),
            Entry::Event(Event::FellSilent) if is_unanswered => Entry::Event(Event::Failed(Block::Unknown)),
            Entry::Event(Event::FellSilent) => Entry::Event(Event::TurnEnded { delegates: false }),
            Entry::Error if is_open => Entry::Event(Event::Failed(Block::Unknown)),
            other => other,
        };
        (is_open, is_unanswered) = match entry {
            // One that joins a turn under way, such as a subagent's report, need not be answered.
            Entry::Prompt(_) => (true, is_unanswered || !is_open),
            Entry::Event(Event::CallBegan { .. }) => (true, false),
            Entry::Work | Entry::Reply(_) => (is_open, false),
            Entry::Event(Event::TurnEnded { .. } | Event::Failed(_) | Event::CameToRest) => (false, false),
            _ => (is_open, is_unanswered),
        };
        let was_blocked = has_just_begun && matches!(&entry, Entry::Blocked(words) if words.is_empty());
        if !matches!(entry, Entry::Settings(_) | Entry::Context { .. }) {
            has_just_begun = matches!(entry, Entry::Event(Event::TurnBegan));
        }
        [(at, entry)].into_iter().chain(was_blocked.then_some((at, Entry::Event(Event::CameToRest))))
    };
    entries.flat_map(judge).collect()
}

/// Nothing before the end of a turn, or before the run began, bears on what the agent is doing now.
fn news(path: &Path, format: Format, started: f64) -> Vec<(f64, Entry)> {
    let latest = entries(path, format, FIRST_WINDOW);
    let is_enough =
        |(at, entry): &(f64, Entry)| *at < started || matches!(entry, Entry::Event(Event::TurnEnded { .. }));
    if latest.iter().any(is_enough) { latest } else { entries(path, format, WINDOW) }
}

/// The newest event since the run began, with its time.
pub fn last_event(path: &Path, format: Format, started: f64) -> Option<(f64, Event)> {
    let event = |(at, entry)| if let Entry::Event(event) = entry { Some((at, event)) } else { None };
    entries(path, format, FIRST_WINDOW).into_iter().rev().find_map(event).filter(|(at, _)| *at >= started)
}

/// The replies that have been sent back since the last tool call, or the last prompt of a person's.
pub fn replies_sent_back(path: &Path, format: Format, started: f64) -> Repeats {
    let (mut repeats, mut was_sent_back) = (Repeats::default(), false);
    let has_any =
        entries(path, format, FIRST_WINDOW).iter().any(|(_, it)| matches!(it, Entry::Event(Event::SentBack(_))));
    let entries = if has_any { entries(path, format, WINDOW) } else { Vec::new() };
    for (at, entry) in entries.into_iter().filter(|(at, _)| *at >= started) {
        match entry {
            Entry::Event(Event::SentBack(reason)) => {
                repeats.add_a_reply(reason, Moment::at_wall(at));
                was_sent_back = true;
            }
            // The reason comes as a prompt too.
            Entry::Prompt(_) if was_sent_back => was_sent_back = false,
            Entry::Prompt(_) | Entry::Event(Event::CallBegan { .. } | Event::CameToRest) => {
                (repeats, was_sent_back) = Default::default();
            }
            _ => {}
        }
    }
    repeats
}

/// What hooks would have reported of this conversation since the run began.
pub fn activity(path: &Path, format: Format, session: &str, started: f64) -> Activity {
    let mut activity = Activity::default();
    let report = |event| Report { transcript: Some(path.to_owned()), ..Report::new(session.to_owned(), event) };
    activity.hear(&report(Event::Opened), Moment::at_wall(started));
    for (at, entry) in news(path, format, started).into_iter().filter(|(at, _)| *at >= started) {
        if let Entry::Settings(news) = &entry {
            activity.run_state.hear(news, None, Moment::at_wall(at));
        }
        let Entry::Event(event) = entry else { continue };
        if activity.hear(&report(event), Moment::at_wall(at)) == Heard::Beat {
            activity.beat_on_disk = Some(Moment::at_wall(at));
        }
        // The turn's beginning may lie further back than we read.
        activity.reports_turns = true;
    }
    activity
}

pub fn recap(path: &Path, format: Format) -> Recap {
    let mut recap = Recap::default();
    for (_, entry) in entries(path, format, WINDOW) {
        match entry {
            Entry::Prompt(text) => (recap.prompt, recap.reply) = (Some(text), None),
            Entry::Reply(text) => recap.reply = Some(text),
            Entry::Context { tokens, window } => (recap.tokens, recap.context_window) = (tokens, window),
            Entry::Event(Event::Failed(_) | Event::CameToRest) => recap.reply = None,
            Entry::Event(_)
            | Entry::Settings(_)
            | Entry::Work
            | Entry::Error
            | Entry::Queued(_)
            | Entry::Blocked(_) => {}
        }
    }
    recap
}

/// One turn, as far as it has come.
#[derive(Debug, Default, PartialEq)]
pub struct Turn {
    /// It has come to an end, though a hook of the owner's or a retry may yet take it further.
    pub has_ended: bool,
    pub is_followed: bool,
    /// Its last words, if it has ended well.
    pub reply: Option<String>,
}

/// All that was written at that time or later.
pub(super) fn since(path: &Path, format: Format, from: f64) -> Vec<(f64, Entry)> {
    let (length, mut window) = (path.metadata().map_or(0, |found| found.len()), FIRST_WINDOW);
    loop {
        let mut found = entries(path, format, window);
        if window >= length.min(LONGEST_TURN) || found.first().is_some_and(|(at, _)| *at < from) {
            found.retain(|(at, _)| *at >= from);
            return found;
        }
        window *= 8;
    }
}

/// The first turn that began within those times, as far as it had come by their end.
pub fn turn_within(path: &Path, format: Format, times: Range<f64>) -> Turn {
    first_turn(since(path, format, times.start).into_iter().filter(|(at, _)| *at < times.end).map(|(_, entry)| entry))
}

fn first_turn(entries: impl Iterator<Item = Entry>) -> Turn {
    let (mut turn, mut ended_well, mut last_words) = (Turn::default(), false, None);
    for entry in entries.skip_while(|entry| !matches!(entry, Entry::Prompt(_) | Entry::Queued(_))) {
        match entry {
            Entry::Prompt(_) | Entry::Event(Event::TurnBegan) if turn.has_ended => {
                turn.is_followed = true;
                break;
            }
            Entry::Reply(text) => last_words = Some(text),
            Entry::Event(Event::TurnEnded { .. }) => (turn.has_ended, ended_well) = (true, true),
            Entry::Event(Event::Failed(_) | Event::CameToRest) => (turn.has_ended, ended_well) = (true, false),
            Entry::Event(Event::CallBegan { .. }) => (turn.has_ended, ended_well, last_words) = (false, false, None),
            _ => {}
        }
    }
    Turn { reply: ended_well.then(|| last_words.unwrap_or_default()), ..turn }
}

/// The text of a message's content, which is a string or a list of blocks.
pub fn text_of(content: &Value) -> String {
    let blocks = content.as_array().into_iter().flatten().filter_map(|block| block["text"].as_str());
    content.as_str().into_iter().chain(blocks).collect::<Vec<_>>().join("\n")
}

pub fn id_of(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}
