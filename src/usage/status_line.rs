//! `hb-ack --status-line`: it notes the share of the plan, and then draws the owner's own status line.

use std::ffi::OsString;
use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use crate::agents::KINDS;
use crate::state::usage::{self, Plan};
use crate::state::{StateDir, store};

/// `input` is what the agent gives its status line. Before the first reply of a run, that has no share.
pub fn note_the_plan(dir: &StateDir, agent: &str, input: &[u8]) -> Result<()> {
    let input = serde_json::from_slice(input).unwrap_or_default();
    let plan = Plan { shares: KINDS.iter().flat_map(|kind| kind.plan_in_status_line(&input)).collect() };
    let path = usage::plan_path(dir, agent);
    let is_news = !plan.shares.is_empty() && store::peek(&path).as_ref() != Some(&plan);
    if is_news { store::save_cached(&path, &plan) } else { Ok(()) }
}

/// Runs the owner's command with the same input, and gives its exit code.
pub fn draw(command: &[OsString], input: &[u8]) -> Result<u8> {
    let Some((program, arguments)) = command.split_first() else { return Ok(0) };
    let mut child = Command::new(program)
        .args(arguments)
        .stdin(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot run {}", program.display()))?;
    // A command may have no use for its input.
    let _ = child.stdin.take().map(|mut pipe| pipe.write_all(input));
    Ok(child.wait()?.code().map_or(1, |code| code as u8))
}
