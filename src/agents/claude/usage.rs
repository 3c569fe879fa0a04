//! What Claude Code has spent. Its transcripts have the tokens, and only its status line hears of the plan.

use serde_json::Value;

use crate::agents::transcript::id_of;
use crate::agents::usage::{UsageEntry, UsageFormat, plan_shares, sum, transcripts_under};
use crate::state::usage::{PlanShare, Tokens};

pub static FORMAT: UsageFormat = UsageFormat {
    marks: &["\"usage\""],
    read,
    subagents: |_, transcript, _| transcripts_under(&transcript.with_extension("").join("subagents"), 3),
};

/// Each block of a reply has a line of its own, under the same id.
fn read(line: &Value) -> Vec<UsageEntry> {
    let (message, usage) = (&line["message"], &line["message"]["usage"]);
    let tokens = Tokens {
        fresh: sum(usage, &["input_tokens", "cache_creation_input_tokens", "output_tokens"]),
        cached: sum(usage, &["cache_read_input_tokens"]),
    };
    let id = message.get("id").map_or_else(|| id_of(&line["timestamp"]), id_of) + &id_of(&line["requestId"]);
    Vec::from_iter(usage.is_object().then_some(UsageEntry::Reply { id, tokens }))
}

pub fn plan_in(status_line_input: &Value) -> Vec<PlanShare> {
    plan_shares(&status_line_input["rate_limits"], ["five_hour", "seven_day"], "used_percentage")
}
