//! Where an agent's transcripts say what it has spent.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::state::usage::{PlanShare, Tokens};
use crate::system::files;

/// What one line of a transcript says of that.
pub enum UsageEntry {
    /// One answer of the model. It keeps its id and its time wherever it is repeated.
    Reply {
        id: String,
        tokens: Tokens,
    },
    /// The same, known only by the sum that it has brought its conversation to.
    RunningTotal {
        total: u64,
        tokens: Tokens,
    },
    /// The lines that follow at once are those of another conversation, with new times.
    ForkBegan,
    Plan(Vec<PlanShare>),
}

pub struct UsageFormat {
    /// A line with none of these is not worth parsing.
    pub marks: &'static [&'static str],
    pub read: fn(&Value) -> Vec<UsageEntry>,
    pub subagents: FindSubagents,
}

/// Given a conversation's id and transcript, those of its subagents. Any that `is_new` refuses may be left out.
type FindSubagents = fn(&str, &Path, is_new: &dyn Fn(&Path) -> bool) -> Vec<PathBuf>;

/// Of those fields.
pub(super) fn sum(counts: &Value, fields: &[&str]) -> u64 {
    fields.iter().filter_map(|field| counts[field].as_u64()).fold(0, u64::saturating_add)
}

/// Of those of the windows that give both a percentage, in the field `used`, and their reset.
pub(super) fn plan_shares(limits: &Value, windows: [&str; 2], used: &str) -> Vec<PlanShare> {
    let share = |window: &Value| {
        Some(PlanShare { used: window[used].as_f64()? / 100.0, resets: window["resets_at"].as_f64()? })
    };
    windows.iter().filter_map(|window| share(&limits[window])).collect()
}

/// In that folder, and so many levels below it.
pub(super) fn transcripts_under(folder: &Path, levels: u32) -> Vec<PathBuf> {
    let in_or_under = |name: String| match levels.checked_sub(1) {
        _ if name.ends_with(".jsonl") => vec![folder.join(name)],
        Some(levels) if !name.ends_with(".json") => transcripts_under(&folder.join(name), levels),
        _ => Vec::new(),
    };
    files::list(folder).unwrap_or_default().into_iter().flat_map(in_or_under).collect()
}
