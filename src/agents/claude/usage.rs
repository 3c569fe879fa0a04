//! What Claude Code has spent. Its transcripts have the tokens, and only its status line hears of the plan.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::agents::transcript::id_of;
use crate::agents::usage::{UsageEntry, UsageFormat, plan_shares, sum, transcripts_under};
use crate::state::usage::{PlanShare, Tokens};

pub static FORMAT: UsageFormat = UsageFormat { marks: &["\"usage\""], read, subagents };

/// Its compactions are recorded beside its subagents.
fn subagents(_: &str, transcript: &Path, _: &dyn Fn(&Path) -> bool) -> Vec<PathBuf> {
    let folder = transcript.with_extension("").join("subagents");
    [transcripts_under(&folder, 3), vec![folder.join("model-calls/calls.jsonl.record")]].concat()
}

/// Each block of a reply has a line of its own, under the same id.
fn read(line: &Value) -> Vec<UsageEntry> {
    let is_a_compaction = line["attachment"]["source"] == "compact";
    let message = if is_a_compaction { &line["attachment"]["came"] } else { &line["message"] };
    let usage = &message["usage"];
    let tokens = Tokens {
        fresh: sum(usage, &["input_tokens", "cache_creation_input_tokens", "output_tokens"]),
        cached: sum(usage, &["cache_read_input_tokens"]),
    };
    let id = id_of(message.get("id").or(line.get("uuid")).unwrap_or(&line["timestamp"])) + &id_of(&line["requestId"]);
    Vec::from_iter(usage.is_object().then_some(UsageEntry::Reply { id, tokens }))
}

pub fn plan_in(status_line_input: &Value) -> Vec<PlanShare> {
    plan_shares(&status_line_input["rate_limits"], ["five_hour", "seven_day"], "used_percentage")
}
