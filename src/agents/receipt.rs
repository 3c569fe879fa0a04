//! What a transcript says of a line that we typed.

use std::path::Path;

use super::transcript::{self, Entry, Format};
use crate::state::activity::{Block, Event};
use crate::text::{cut, one_line, secrets};

/// A shorter line could stand inside any word.
const FEWEST_LETTERS: usize = 12;
const LONGEST_ERROR: usize = 300;

/// From the strongest evidence to the weakest.
#[derive(Clone, Debug, PartialEq)]
pub enum Found {
    /// A prompt holds the line. With its time, in seconds since the epoch.
    Prompt(f64),
    /// A hook has thrown a prompt away. Its words are empty if the transcript has none.
    Blocked(String),
    /// A turn has failed before it had any prompt.
    Failure(Block),
    /// It may be the line as a plugin has rewritten it.
    AnotherPrompt,
    Nothing,
}

/// In seconds since the epoch. A person may send our text at any time after the paste, but only Enter can fail.
pub struct Span {
    pub pasted_at: f64,
    pub entered_at: f64,
    pub until: f64,
}

impl Found {
    pub fn or(self, other: Self) -> Self {
        let rank = |found: &Self| match found {
            Self::Prompt(_) => 0,
            Self::Blocked(_) => 1,
            Self::Failure(_) => 2,
            Self::AnotherPrompt => 3,
            Self::Nothing => 4,
        };
        if rank(&other) < rank(&self) { other } else { self }
    }
}

pub fn find(path: &Path, format: Format, line: &str, span: &Span) -> Found {
    among(transcript::since(path, format, span.pasted_at), line, span)
}

fn among(entries: Vec<(f64, Entry)>, line: &str, span: &Span) -> Found {
    let mut found = Found::Nothing;
    for (at, entry) in entries.into_iter().filter(|(at, _)| *at < span.until) {
        let news = match entry {
            Entry::Prompt(prompt) | Entry::Queued(prompt) if holds(&prompt, line) => Found::Prompt(at),
            // Transcripts round their times down.
            _ if at < span.entered_at - 0.001 => continue,
            Entry::Prompt(_) => Found::AnotherPrompt,
            _ if found == Found::AnotherPrompt => continue,
            Entry::Blocked(error) => Found::Blocked(cut(&secrets::redact(one_line(&error)), LONGEST_ERROR)),
            Entry::Event(Event::Failed(block)) => Found::Failure(block),
            _ => continue,
        };
        found = found.or(news);
    }
    found
}

/// An agent may wrap a prompt in tags of its own, and may drop the marks with which we made it inert.
fn holds(prompt: &str, line: &str) -> bool {
    let words = |text: &str| -> Vec<String> {
        text.split(|letter: char| !letter.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect()
    };
    let (prompt, line) = (words(prompt), words(line));
    match line.concat() {
        letters if letters.len() >= FEWEST_LETTERS => prompt.concat().contains(&letters),
        _ => !line.is_empty() && prompt.windows(line.len()).any(|run| run == line),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::agents::KINDS;

    fn found(kind: &str, lines: &[Value], line: &str) -> Found {
        let file = tempfile::NamedTempFile::new().unwrap();
        let stamp = |(second, line): (usize, &Value)| {
            let mut line = line.clone();
            line["timestamp"] = format!("2001-09-09T01:46:{}Z", 40 + second).into();
            format!("{line}\n")
        };
        std::fs::write(&file, lines.iter().enumerate().map(stamp).collect::<String>()).unwrap();
        let format = KINDS.iter().find(|known| known.name() == kind).unwrap().transcript_format();
        find(file.path(), format, line, &Span { pasted_at: 1e9 + 0.5, entered_at: 1e9 + 1.0, until: f64::INFINITY })
    }

    #[test]
    fn a_line_is_found_only_in_a_later_prompt_and_a_short_one_only_as_whole_words() {
        let prompt = |text: &str| json!({"type": "user", "message": {"content": text}});
        assert_eq!(found("claude", &[prompt("go"), prompt("go")], "go "), Found::Prompt(1e9 + 1.0));
        assert_eq!(found("claude", &[prompt("go")], "go "), Found::Nothing);
        assert_eq!(found("claude", &[prompt("go"), prompt("long ago")], "go "), Found::AnotherPrompt);
        let wrapped = prompt("<pasted>see @notes.txt\nand reply</pasted>");
        assert_eq!(found("claude", &[prompt("go"), wrapped], "see \\@notes.txt\nand reply "), Found::Prompt(1e9 + 1.0));
    }

    #[test]
    fn each_agent_shows_that_a_hook_has_blocked_the_line() {
        let blocked = |error: &str| Found::Blocked(error.to_owned());
        let notice = "UserPromptSubmit operation blocked by hook:\n[gate]: no worker\n\n\nOriginal prompt: go";
        let claude = [json!({}), json!({"type": "system", "content": notice})];
        assert_eq!(found("claude", &claude, "go"), blocked("[gate]: no worker"));
        let gemini = [json!({}), json!({"type": "warning", "content": "Agent execution blocked: no worker"})];
        assert_eq!(found("gemini", &gemini, "go"), blocked("no worker"));
        let context = json!({"type": "message", "role": "user", "content": [{"text": "<environment_context>"}]});
        let codex = [json!({}), json!({"type": "task_started"}), context, json!({"type": "task_complete"})];
        assert_eq!(found("codex", &codex.map(|item| json!({"payload": item})), "go"), blocked(""));
    }
}
