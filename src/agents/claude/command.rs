//! Claude Code's command line, and how it gives back what a run had.

use crate::agents::grammar::{Arguments, Grammar};
use crate::state::run_state::{PLAN, RunState};

pub const GRAMMAR: Grammar = Grammar {
    switches: "-c --continue -p --print --allow-account-switch --allow-dangerously-skip-permissions \
        --ax-screen-reader --bg --background --bare --brief --chrome --no-chrome \
        --dangerously-skip-permissions --desktop --disable-slash-commands \
        --exclude-dynamic-system-prompt-sections --fork-session --forward-subagent-text --ide \
        --include-hook-events --include-partial-messages --no-session-persistence --replay-user-messages \
        --restricted --safe-mode --strict-mcp-config --tmux --verbose",
    valued: "--append-system-prompt --system-prompt --agent --model -n --name --settings",
    lists: "--add-dir --allowedTools --allowed-tools --disallowedTools --disallowed-tools --betas --file \
        --mcp-config --tools --channels --dangerously-load-development-channels",
    subcommands: "agents attach daemon gateway mcp rc remote-control ultrareview",
    one_shot: "-p --print ultrareview",
    mode: "--permission-mode --dangerously-skip-permissions",
    model: "--model",
    folder: "-w --worktree --tmux",
    operands_are_its_prompt: true,
    has_clusters: true,
    ..Grammar::UNKNOWN
};

pub const MODES: &[&str] = &[PLAN, "dontAsk", "default", "acceptEdits", "auto", "bypassPermissions"];
pub const SIGNS_OF_MODES: &[(&str, &str)] = &[
    ("⏸planmode", PLAN),
    ("⏵⏵don'task", "dontAsk"),
    ("⏸manualmode", "default"),
    ("⏵⏵acceptedits", "acceptEdits"),
    ("⏵⏵automode", "auto"),
    ("⏵⏵bypasspermissions", "bypassPermissions"),
];
const SKIPS: &str = "--dangerously-skip-permissions";

pub fn restore(arguments: &mut Arguments, state: &RunState, resumes: bool) {
    let skips = arguments.has(SKIPS);
    if let Some(mode) = state.mode().filter(|mode| MODES.contains(mode) && !(skips && *mode == "bypassPermissions")) {
        arguments.replace("--permission-mode", &["--permission-mode", mode]);
        // That flag would win over any mode. This one only leaves the owner the choice.
        if skips {
            arguments.replace(SKIPS, &["--allow-dangerously-skip-permissions"]);
        }
    }
    match state.worktree.as_ref().and_then(|folder| folder.file_name()?.to_str()) {
        // A conversation goes back to its worktree by itself.
        _ if resumes => arguments.replace(GRAMMAR.folder, &[]),
        Some(name) => arguments.replace("-w --worktree", &[&format!("--worktree={name}")]),
        None => {}
    }
}
