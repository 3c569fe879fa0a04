//! OpenCode's command line, and how it gives back what a run had.

use crate::agents::grammar::{Arguments, Grammar};
use crate::state::run_state::{PLAN, RunState};

pub const GRAMMAR: Grammar = Grammar {
    switches: "-c --continue --fork --print-logs --pure --mdns --auto --mini --no-replay",
    valued: "-m --model --agent",
    lists: "--cors",
    subcommands: "run attach serve web acp",
    one_shot: "run",
    prompt: "--prompt",
    mode: "--agent",
    model: "-m --model",
    has_clusters: true,
    ..Grammar::UNKNOWN
};

/// Its own two agents. Others are known only by their titles, which a flag may not take.
pub const MODES: &[&str] = &[PLAN, "build"];

pub fn restore(arguments: &mut Arguments, state: &RunState) {
    if let Some(mode) = state.mode().filter(|mode| MODES.contains(mode)) {
        arguments.replace(GRAMMAR.mode, &["--agent", mode]);
    }
}

/// The agent's title comes first, before that of the model.
pub fn mode_in(frame: &str) -> Option<String> {
    let (title, _) = frame.trim_start_matches('─').split_once('·')?;
    let is_a_title = !title.is_empty() && title.chars().all(|it| it.is_alphanumeric() || "-_".contains(it));
    is_a_title.then(|| title.to_lowercase())
}
