//! Codex's command line, and how it gives back what a run had.

use crate::agents::grammar::{Arguments, Grammar};
use crate::state::run_state::{PLAN, RunState};

pub const GRAMMAR: Grammar = Grammar {
    switches: "--last --all --include-non-interactive --strict-config --cloud --oss --approve-for-me --full-auto \
        --yolo --dangerously-bypass-approvals-and-sandbox --dangerously-bypass-hook-trust --worktree \
        --search --no-alt-screen --no-daemon",
    valued: "-c --config --enable --disable -m --model -p --profile -s --sandbox -C --cd --add-dir -a \
        --ask-for-approval",
    lists: "-i --image",
    subcommands: "resume fork exec e review agents app-server remote-control",
    one_shot: "exec e review",
    prompt: "-i --image",
    mode: "-s --sandbox -a --ask-for-approval --full-auto --yolo --dangerously-bypass-approvals-and-sandbox",
    model: "-m --model",
    folder: "--worktree -C --cd",
    operands_are_its_prompt: true,
    has_clusters: true,
    latest: "--last",
};

pub const MODES: &[&str] = &[PLAN, "default"];
/// It shows nothing in its usual mode.
pub const SIGNS_OF_MODES: &[(&str, &str)] = &[("Planmode", PLAN), ("?forshortcuts", "default")];

/// A conversation keeps its plan mode by itself, and no flag gives that to a new one.
pub fn restore(arguments: &mut Arguments, state: &RunState, resumes: bool) {
    if let Some([sandbox, approval]) = state.permissions.as_ref().filter(|_| !arguments.has("--approve-for-me")) {
        arguments.replace(GRAMMAR.mode, &["--sandbox", sandbox, "--ask-for-approval", approval]);
    }
    match state.worktree.as_ref().and_then(|folder| folder.to_str()) {
        Some(folder) => arguments.replace(GRAMMAR.folder, &["--cd", folder]),
        None if resumes => arguments.replace("--worktree", &[]),
        None => {}
    }
}
