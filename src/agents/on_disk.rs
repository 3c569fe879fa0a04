//! Which conversation an agent is in, when no hook says so: one of those on its disk, told by its screen.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::transcript::{self, Format};
use crate::system::clock::epoch_secs;
use crate::system::files;

/// An agent may have resumed an older one, and said nothing in it yet.
const MOST_CANDIDATES: usize = 6;
const LONGEST_HEADER: u64 = 1 << 20;
/// In letters and digits. Fewer would be found on any screen, and more may have scrolled off.
const EXCERPT: std::ops::RangeInclusive<usize> = 8..=40;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Found {
    pub id: String,
    pub transcript: Option<PathBuf>,
}

pub struct Candidate {
    pub found: Found,
    /// It has been written to since the agent began, from the agent's folder.
    pub is_likely: bool,
}

/// The newest of these transcripts, each with the id that `id_in` finds in its first line.
pub(super) fn candidates(
    transcripts: impl IntoIterator<Item = PathBuf>,
    started: f64,
    id_in: impl Fn(&Value) -> Option<&str>,
) -> Vec<Candidate> {
    let dated = |path: PathBuf| Some((epoch_secs(path.metadata().ok()?.modified().ok()?), path));
    let mut all: Vec<(f64, PathBuf)> = transcripts.into_iter().filter_map(dated).collect();
    all.sort_by(|one, other| other.0.total_cmp(&one.0));
    let candidate = |(written, path): (f64, PathBuf)| {
        let id = id_in(&header(&path))?.to_owned();
        Some(Candidate { found: Found { id, transcript: Some(path) }, is_likely: written >= started })
    };
    all.into_iter().filter_map(candidate).take(MOST_CANDIDATES).collect()
}

pub(super) fn transcripts_in(folder: &Path) -> Vec<PathBuf> {
    let names = files::list(folder).unwrap_or_default();
    names.iter().filter(|name| name.ends_with(".jsonl")).map(|name| folder.join(name)).collect()
}

pub(super) fn header(transcript: &Path) -> Value {
    use std::io::{BufRead, BufReader, Read};
    let mut line = String::new();
    let _ =
        std::fs::File::open(transcript).and_then(|file| BufReader::new(file.take(LONGEST_HEADER)).read_line(&mut line));
    serde_json::from_str(&line).unwrap_or_default()
}

/// The one whose last exchange is on the screen; else the one that was `known`; else the only likely one.
pub fn choose(candidates: Vec<Candidate>, format: Format, screen: &str, known: Option<&str>) -> Option<Found> {
    let letters = |text: &str| text.chars().filter(|it| it.is_alphanumeric()).collect::<Vec<_>>();
    let screen = String::from_iter(letters(screen));
    let shows = |text: Option<String>| {
        let letters = letters(&text.unwrap_or_default());
        let end = &letters[letters.len().saturating_sub(*EXCERPT.end())..];
        EXCERPT.contains(&end.len()) && screen.contains(&String::from_iter(end))
    };
    let likely = candidates.iter().filter(|it| it.is_likely).count();
    let weigh = |Candidate { found, is_likely }: Candidate| {
        let recap = found.transcript.as_ref().map(|path| transcript::recap(path, format)).unwrap_or_default();
        let is_known = Some(found.id.as_str()) == known;
        // Many conversations end in the same few words, so a short reply counts only right after its own prompt.
        let exchange = recap.reply.map(|reply| recap.prompt.clone().unwrap_or_default() + &reply);
        let shows_its_reply = shows(exchange) && (known.is_none() || is_known || is_likely);
        ([shows(recap.prompt), shows_its_reply, is_known, is_likely && likely == 1], found)
    };
    let weighed = candidates.into_iter().map(weigh).filter(|(signs, _)| signs.contains(&true));
    weighed.rev().max_by_key(|(signs, _)| *signs).map(|(_, found)| found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agents::transcript::Entry;

    #[test]
    fn the_screen_decides_and_then_what_was_known_and_nothing_is_guessed() {
        let scratch = tempfile::tempdir().unwrap();
        for id in ["apples", "pears"] {
            let line =
                serde_json::json!({"timestamp": "2026-01-01T00:00:00Z", "id": id, "said": format!("count the {id}")});
            std::fs::write(scratch.path().join(format!("{id}.jsonl")), line.to_string()).unwrap();
        }
        let chosen = |started, screen, known| {
            let candidates = candidates(transcripts_in(scratch.path()), started, |header| header["id"].as_str());
            let format: Format = |line| vec![Entry::Prompt(transcript::id_of(&line["said"]))];
            choose(candidates, format, screen, known).map(|found| found.id).unwrap_or_default()
        };
        assert_eq!(chosen(0.0, "> count the\n  pears", Some("apples")), "pears");
        assert_eq!(chosen(f64::MAX, "> count the apples", None), "apples");
        assert_eq!(chosen(0.0, "a long reply", Some("apples")), "apples");
        assert_eq!(chosen(0.0, "a long reply", None), "");
        std::fs::remove_file(scratch.path().join("apples.jsonl")).unwrap();
        assert_eq!([chosen(0.0, "", None), chosen(f64::MAX, "", None)], ["pears", ""]);
    }

    #[test]
    fn a_short_reply_that_any_conversation_could_have_given_names_none() {
        let scratch = tempfile::tempdir().unwrap();
        for (id, said, reply) in [("ours", "write it all down", None), ("diary", "yes", Some("Finished."))] {
            let line = serde_json::json!({"timestamp": "2026-01-01T00:00:00Z", "id": id, "said": said, "reply": reply});
            std::fs::write(scratch.path().join(format!("{id}.jsonl")), line.to_string()).unwrap();
        }
        let format: Format = |line| {
            let reply = line["reply"].as_str().map(|reply| Entry::Reply(reply.to_owned()));
            [Entry::Prompt(transcript::id_of(&line["said"]))].into_iter().chain(reply).collect()
        };
        let chosen = |screen, known| {
            let candidates = candidates(transcripts_in(scratch.path()), 0.0, |header| header["id"].as_str());
            choose(candidates, format, screen, known).map(|found| found.id).unwrap_or_default()
        };
        assert_eq!(chosen("the end of a long reply. Finished.", Some("ours")), "ours");
        assert_eq!(chosen("the end of a long reply. Finished.", None), "");
        assert_eq!(chosen("> yes\n* Finished.", Some("ours")), "diary");
    }
}
