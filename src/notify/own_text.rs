//! The owner's own text for an agent: what `watchchain send` is given, and the texts of the config's jobs.
//!
//! It may be long, only what the agent would really act on is escaped, and it may ask for no escaping at all.

use anyhow::{Result, ensure};

use crate::agents::{self, Workplace};
use crate::config::tasks::Work;
use crate::config::{Agent, Config, Paths};
use crate::state::mailbox::{LONGEST_LINE, Line, Origin, OwnText};
use crate::state::{health, run, store};
use crate::system::clock::wall_now;
use crate::system::files::Durability;
use crate::system::process;
use crate::text::{self, quoting};

pub const LONGEST_TEXT: usize = 1 << 20;

/// The line for `words` and what follows them. What cannot be pasted is stored in a file, which the line names.
pub fn line(paths: &Paths, agent: &Agent, words: &str, attached: Option<&str>, verbatim: bool) -> Result<Line> {
    let whole = joined(words, attached.unwrap_or_default());
    let size = words.len() + attached.map_or(0, str::len);
    ensure!(size <= LONGEST_TEXT, "the text is longer than the limit of 1 MiB");
    let keeps_lines = agent.takes_several_lines() || (verbatim && agent.nudge_command.is_some());
    let would_lose_its_lines = (verbatim || attached.is_some()) && !keeps_lines && whole.contains('\n');
    let blank = Line::new(&agent.name, Origin::Reminder, String::new(), wall_now())?;
    if whole.len() <= LONGEST_LINE && !would_lose_its_lines {
        return Ok(Line { text: whole, own: Some(OwnText { verbatim, file: None }), ..blank });
    }
    let keeps_the_words = words.len() <= LONGEST_LINE / 2 && (keeps_lines || !words.contains('\n'));
    let (words, rest) = attached.filter(|_| keeps_the_words).map_or(("", whole.as_str()), |attached| (words, attached));
    // Not in the agent's folder, which a rename would move.
    let file = paths.dir.file(&format!("texts/{}.txt", blank.id));
    store::write_bytes(&file, format!("{rest}\n").as_bytes(), Durability::Flushed)?;
    let part = if words.is_empty() { "This message" } else { "The rest of this message" };
    let pointer =
        format!("{part} could not be pasted. Read all of it in the file {} ({} bytes).", file.display(), rest.len());
    let text = if keeps_lines { joined(words, &pointer) } else { format!("{words} {pointer}").trim().to_owned() };
    Ok(Line { text, own: Some(OwnText { verbatim, file: Some(file) }), ..blank })
}

pub fn joined(words: &str, attached: &str) -> String {
    let gap = if words.is_empty() || attached.is_empty() { "" } else { "\n\n" };
    format!("{words}{gap}{attached}")
}

/// A job's line may have come through Redis, so it counts as the owner's only if our own config has that very text.
fn marking(config: &Config, line: &Line) -> Option<OwnText> {
    let Origin::Job(name) = &line.origin else { return line.own.clone().filter(|_| line.origin == Origin::Reminder) };
    match &config.jobs.iter().find(|job| job.name == *name)?.work {
        Work::Line { agent, text, verbatim, .. } if (agent, text) == (&line.agent, &line.text) => {
            Some(OwnText { verbatim: *verbatim, file: None })
        }
        _ => None,
    }
}

/// The line as it is typed, or `None` if it gets what any other line gets.
pub(super) fn worded(paths: &Paths, config: &Config, agent: &Agent, line: &Line) -> Option<String> {
    let (own, kind, keeps_lines) = (marking(config, line)?, agent.terminal_kind(), agent.takes_several_lines());
    let text = match &agent.profile {
        // An escape sequence could end the paste, and press keys.
        _ if own.verbatim && (keeps_lines || agent.nudge_command.is_some()) => text::printable(&line.text),
        _ if own.verbatim => text::one_line(&line.text),
        Some(_) => {
            agents::inert(kind, &quoting::without_labels(&line.text), keeps_lines, Some(&workplace(paths, agent)))
        }
        None => return None,
    };
    let attachment = own.file.zip(kind).and_then(|(file, kind)| kind.attach(&file));
    let words = [text.trim_end(), &attachment.unwrap_or_default()].join(" ");
    let is_a_bare_command = words.starts_with('/') && words.split_whitespace().count() == 1;
    let needs_its_list = is_a_bare_command && kind.is_some_and(|kind| kind.picks_commands_from_a_list());
    // The space closes a list of suggestions, which would take the Enter.
    Some(format!("{}{}", words.trim_end(), if agent.profile.is_some() && !needs_its_list { " " } else { "" }))
}

fn workplace(paths: &Paths, agent: &Agent) -> Workplace {
    let present = run::peek(&paths.dir, &agent.name).process.and_then(|process| process::folder(process.pid));
    let worktree = health::peek(&paths.dir, &agent.name).kept.run.worktree;
    let mut folders: Vec<_> = [agent.folder()].into_iter().chain(present).chain(worktree).collect();
    folders.dedup();
    Workplace::new(folders, agent.env.clone())
}
