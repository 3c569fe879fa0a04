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

/// It refuses to make a worktree that exists, and finds a conversation only from that folder.
pub fn restore(arguments: &mut Arguments, state: &RunState) -> Option<PathBuf> {
    if let Some(mode) = state.mode().filter(|mode| MODES.contains(mode)) {
        arguments.replace(GRAMMAR.mode, &["--approval-mode", mode]);
    }
    state.worktree.clone().inspect(|_| arguments.replace(GRAMMAR.folder, &[]))
}
