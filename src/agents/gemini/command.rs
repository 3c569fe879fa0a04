//! Gemini CLI's command line, and how it gives back what a run had.

use std::path::PathBuf;

use crate::agents::grammar::{Arguments, Grammar};
use crate::state::run_state::{PLAN, RunState};

pub const GRAMMAR: Grammar = Grammar {
    switches: "-d --debug --skip-trust -s --sandbox -y --yolo --acp --screen-reader --raw-output \
        --accept-raw-output-risk",
    valued: "-m --model",
    lists: "--policy --admin-policy --allowed-mcp-server-names --allowed-tools -e --extensions \
        --include-directories",
    one_shot: "-p --prompt",
    prompt: "-i --prompt-interactive",
    mode: "--approval-mode -y --yolo",
    folder: "-w --worktree",
    operands_are_its_prompt: true,
    has_clusters: true,
    ..Grammar::UNKNOWN
};

pub const MODES: &[&str] = &[PLAN, "default", "auto_edit", "yolo"];
pub const SIGNS_OF_MODES: &[(&str, &str)] =
    &[("planShift+Tab", PLAN), ("auto-acceptedits", "auto_edit"), ("YOLO", "yolo"), ("Tabtoacceptedits", "default")];

/// `-e` loads only the extensions that it names, and `-e none` loads none.
pub fn with_extension(words: &[String], name: &str) -> Vec<String> {
    const CHOOSING: &str = "-e --extensions";
    let mut arguments = Arguments::parse(words, &GRAMMAR, &[]);
    // A wrapper's `-e` may mean anything.
    if !arguments.has(CHOOSING) || !words[0].rsplit('/').next().is_some_and(|program| program.starts_with("gemini")) {
        return words.to_vec();
    }
    let written = arguments.written(CHOOSING);
    let is_none = matches!(arguments.values(CHOOSING)[..], [one] if one.eq_ignore_ascii_case("none"));
    let theirs = written.iter().map(String::as_str).filter(|_| !is_none);
    arguments.replace(CHOOSING, &["-e", name].into_iter().chain(theirs).collect::<Vec<_>>());
    arguments.words()
}

/// It refuses to make a worktree that exists, and finds a conversation only from that folder.
pub fn restore(arguments: &mut Arguments, state: &RunState) -> Option<PathBuf> {
    if let Some(mode) = state.mode().filter(|mode| MODES.contains(mode)) {
        arguments.replace(GRAMMAR.mode, &["--approval-mode", mode]);
    }
    state.worktree.clone().inspect(|_| arguments.replace(GRAMMAR.folder, &[]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ours_joins_the_extensions_that_are_named() {
        for (command, expected) in [
            ("gemini -y", "gemini -y"),
            ("gemini -ye one two -m x --extensions=three", "gemini -y -e ours -e one two --extensions=three -m x"),
            ("gemini -e none -y", "gemini -e ours -y"),
            ("bash -e start.sh", "bash -e start.sh"),
        ] {
            let words = shell_words::split(command).unwrap();
            assert_eq!(with_extension(&words, "ours").join(" "), expected);
        }
    }
}
