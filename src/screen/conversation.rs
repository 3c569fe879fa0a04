//! The lines above the prompt, as entries. Old errors stay on screen, so only the last entry counts.

use crate::config::profile::Profile;
use crate::text::phrase::{self, FEWEST_PHRASES};
use crate::text::{digest, squeezed, steady};

/// Tips, task lists and queued messages come after the spinner.
const RECENT_ENTRIES: usize = 4;
const HINT_INDENT: &str = "        ";
const FEWEST_PHRASES_ON_A_FULL_SCREEN: usize = 5;
const SHORTEST_RUN_OF_PHRASES: usize = 120;
const EDGES_OF_A_ROW: usize = 3;
const DIGESTED_LETTERS: usize = 400;

struct Entry {
    row: usize,
    height: usize,
    text: String,
}

pub struct Conversation<'a> {
    lines: &'a [String],
    profile: &'a Profile,
    entries: Vec<Entry>,
}

impl<'a> Conversation<'a> {
    /// An entry starts at a marker, or after a blank line for a profile that has no markers.
    pub fn of(lines: &'a [String], profile: &'a Profile) -> Self {
        let (mut entries, mut after_blank, mut open) = (Vec::<Entry>::new(), true, false);
        for (row, line) in lines.iter().enumerate() {
            let starts = match profile.markers.as_slice() {
                [] => after_blank && !line.is_empty(),
                markers => markers.iter().any(|marker| line.starts_with(marker)),
            };
            after_blank = line.is_empty();
            open = starts || (open && !after_blank);
            if starts {
                entries.push(Entry { row, height: 0, text: String::new() });
            }
            if let Some(entry) = entries.last_mut().filter(|_| open) {
                entry.height += 1;
                entry.text.push_str(&squeezed(line));
            }
        }
        let is_passed_over = |entry: &Entry| profile.ignore.matches(&entry.text);
        let end = entries.iter().rev().take_while(|entry| is_passed_over(entry)).last().map(|entry| entry.row);
        entries.retain(|entry| !is_passed_over(entry));
        Self { lines: &lines[..end.unwrap_or(lines.len())], profile, entries }
    }

    /// The newest entries of a turn that has not finished, newest first.
    fn recent(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().rev().take(RECENT_ENTRIES).take_while(|entry| !self.profile.finished.matches(&entry.text))
    }

    fn spinner(&self) -> Option<&Entry> {
        self.recent().find(|entry| self.profile.busy.matches(&entry.text))
    }

    pub fn spinner_text(&self) -> &str {
        self.spinner().map_or("", |spinner| &spinner.text)
    }

    pub fn is_busy(&self) -> bool {
        self.spinner().is_some()
    }

    /// The entry that stands in the spinner's place while it waits to send a request again.
    pub fn retry(&self) -> Option<&[String]> {
        self.recent().find(|entry| self.profile.retrying.matches(&entry.text)).map(|entry| self.lines_of(entry))
    }

    fn lines_of(&self, entry: &Entry) -> &[String] {
        &self.lines[entry.row..entry.row + entry.height]
    }

    pub fn has_finished(&self) -> bool {
        self.entries.last().is_some_and(|entry| self.profile.finished.matches(&entry.text))
    }

    pub fn shows_tool(&self) -> bool {
        let this_turn = self.recent().take_while(|entry| {
            !self.profile.prompts.iter().any(|prompt| !prompt.is_empty() && self.lines[entry.row].starts_with(prompt))
        });
        this_turn.into_iter().any(|entry| self.profile.tool.matches(&entry.text))
    }

    fn last(&self) -> Option<&Entry> {
        self.entries.iter().rev().find(|entry| !self.profile.finished.matches(&entry.text))
    }

    pub fn last_entry(&self) -> &str {
        self.last().map_or("", |entry| &entry.text)
    }

    /// Without its mark.
    pub fn last_prompt(&self) -> Option<&str> {
        let marks = || self.profile.prompts.iter().map(|mark| mark.trim()).filter(|mark| !mark.is_empty());
        self.entries.iter().rev().find_map(|entry| marks().find_map(|mark| entry.text.strip_prefix(mark)))
    }

    pub fn last_lines(&self) -> &[String] {
        self.last().map_or(&[], |entry| self.lines_of(entry))
    }

    /// Whether the last entry is the program's own, and not the user's, the model's or a tool's box.
    pub fn ends_in_a_notice(&self) -> bool {
        let last = self.last_entry();
        let is_the_users = self.profile.prompts.iter().any(|mark| !mark.is_empty() && last.starts_with(mark.trim()));
        !(is_the_users || last.starts_with('╭') || self.profile.reply.matches(last) || self.has_finished())
    }

    /// The words above the spinner, run together, without times and ids.
    fn steady_text(&self) -> String {
        let end = self.spinner().map_or(self.lines.len(), |spinner| spinner.row);
        // Hints come and go just above the prompt, at the right.
        let hints =
            self.lines[..end].iter().rev().take(3).take_while(|line| line.is_empty() || line.starts_with(HINT_INDENT));
        let above = &self.lines[..end - hints.count()];
        // Times and ids are a table's content, and may be all that its rows differ in.
        let is_a_row = |line: &String| line.matches(['|', '│']).count() >= EDGES_OF_A_ROW;
        let steadied = |lines: &[String]| match is_a_row(&lines[0]) {
            true => lines.concat(),
            false => steady::words(&lines.join("\n"), false).collect(),
        };
        let text: String = above.chunk_by(|one, other| is_a_row(one) == is_a_row(other)).map(steadied).collect();
        text.replace(|character: char| !character.is_alphanumeric(), "")
    }

    /// Whether the text ends in one phrase, said over and over.
    pub fn repeats_a_phrase(&self) -> bool {
        let letters: Vec<char> = self.steady_text().chars().rev().collect();
        phrase::runs(&letters, FEWEST_PHRASES_ON_A_FULL_SCREEN).any(|run| {
            // A long phrase fills the screen before it has come often enough.
            let fills_the_screen = run.letters == letters.len();
            run.letters >= SHORTEST_RUN_OF_PHRASES && (run.phrases >= FEWEST_PHRASES || fills_the_screen)
        })
    }

    /// Of that text's end, and of what the profile calls progress below it. Timers and spinners are neither.
    pub fn digest(&self, frame: &str) -> u64 {
        let counters = [self.spinner_text(), frame].map(|text| self.profile.progress.found(text)).concat();
        digest(self.steady_text().chars().rev().take(DIGESTED_LETTERS).chain(counters.chars()).collect::<String>())
    }
}
