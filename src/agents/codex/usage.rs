//! What Codex has spent, by its rollouts. Older versions write no record of each reply, and only a running total.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::rollout::thread_of;
use crate::agents::on_disk;
use crate::agents::transcript::id_of;
use crate::agents::usage::{UsageEntry, UsageFormat, plan_shares, sum};
use crate::state::usage::Tokens;
use crate::system::files;

/// A subagent that began just before midnight is filed under yesterday.
const DAYS_SEARCHED: usize = 2;

pub static FORMAT: UsageFormat =
    UsageFormat { marks: &["\"token_count\"", "\"token_usage_record\"", "\"forked_from_id\""], read, subagents };

/// Its input includes what was cached, and its output the reasoning.
fn tokens(usage: &Value) -> Tokens {
    let cached = sum(usage, &["cached_input_tokens"]);
    Tokens { fresh: sum(usage, &["input_tokens", "output_tokens"]).saturating_sub(cached), cached }
}

fn read(line: &Value) -> Vec<UsageEntry> {
    let item = &line["payload"];
    match line["type"].as_str().unwrap_or_default() {
        "session_meta" if item["forked_from_id"].is_string() => vec![UsageEntry::ForkBegan],
        "token_usage_record" => {
            let id = format!("{} {}", id_of(&item["response_id"]), item["thread_token_usage"]["total_tokens"]);
            vec![UsageEntry::Reply { id, tokens: tokens(&item["usage"]) }]
        }
        _ if item["type"] == "token_count" => {
            let total = sum(&item["info"]["total_token_usage"], &["total_tokens"]);
            vec![
                UsageEntry::RunningTotal { total, tokens: tokens(&item["info"]["last_token_usage"]) },
                UsageEntry::Plan(plan_shares(&item["rate_limits"], ["primary", "secondary"], "used_percent")),
            ]
        }
        _ => Vec::new(),
    }
}

/// The first line of a subagent's rollout names the conversation, or in older versions only its parent.
fn subagents(conversation: &str, rollout: &Path, is_new: &dyn Fn(&Path) -> bool) -> Vec<PathBuf> {
    let Some(sessions) = rollout.ancestors().nth(4) else { return Vec::new() };
    let entries =
        |folder: PathBuf| files::list(&folder).unwrap_or_default().into_iter().rev().map(move |name| folder.join(name));
    let days = entries(sessions.to_owned()).flat_map(entries).flat_map(entries).take(DAYS_SEARCHED);
    let is_its_own = |file: &PathBuf| {
        let about = &on_disk::header(file)["payload"];
        let parent = &about["source"]["subagent"]["thread_spawn"]["parent_thread_id"];
        about["source"].is_object() && (about["session_id"] == conversation || parent == conversation)
    };
    days.flat_map(entries).filter(|file| thread_of(file).is_some() && is_new(file)).filter(is_its_own).collect()
}
