//! Counting from transcripts on disk, in the form that each agent writes.

use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::*;
use crate::agents::KINDS;
use crate::state::usage::Tokens;
use crate::system::calendar::rfc3339;
use crate::system::clock::wall_now;

struct Disk {
    scratch: tempfile::TempDir,
    kind: &'static dyn Kind,
    now: f64,
}

impl Disk {
    fn of(kind: &str) -> Self {
        let kind = *KINDS.iter().find(|it| it.name() == kind).unwrap();
        Self { scratch: tempfile::tempdir().unwrap(), kind, now: wall_now() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    fn append_text(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let mut file = std::fs::File::options().create(true).append(true).open(self.path(name)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    }

    fn line(&self, secs_ago: f64, mut line: Value) -> String {
        line["timestamp"] = rfc3339(self.now - secs_ago).into();
        format!("{line}\n")
    }

    fn append(&self, name: &str, secs_ago: f64, line: Value) {
        self.append_text(name, &self.line(secs_ago, line));
    }

    fn usage(&self, id: &str, transcript: &str) -> Usage {
        let (dir, transcript) = (&StateDir::new(self.path("state")), self.path(transcript));
        let (conversation, counts_from) = (Some((id, transcript.as_path())), self.now - 1000.0);
        Meter { dir, agent: "a", kind: Some(self.kind), conversation, counts_from, memory: None, now: self.now }
            .read()
            .unwrap()
    }

    fn total(&self, id: &str, transcript: &str) -> (u64, u64) {
        let Tokens { fresh, cached } = self.usage(id, transcript).spending.unwrap().total;
        (fresh, cached)
    }
}

fn claudes(id: &str, output: u64) -> Value {
    let usage = json!({"input_tokens": 10, "cache_creation_input_tokens": 90, "cache_read_input_tokens": 1000, "output_tokens": output});
    json!({"type": "assistant", "message": {"id": id, "usage": usage}})
}

#[test]
fn claude_codes_blocks_forks_and_subagents_count_once_and_what_came_before_the_agent_not_at_all() {
    let disk = Disk::of("claude");
    for file in ["one.jsonl", "fork.jsonl"] {
        disk.append(file, 2000.0, claudes("the owner's", 5));
        disk.append(file, 90.0, claudes("first", 1));
        disk.append(file, 89.0, claudes("first", 20));
    }
    assert_eq!(disk.total("one", "one.jsonl"), (120, 1000));
    disk.append("one/subagents/workflows/run/agent-1.jsonl", 50.0, claudes("second", 30));
    assert_eq!(disk.total("one", "one.jsonl"), (250, 2000));
    disk.append("fork/subagents/agent-1.jsonl", 50.0, claudes("second", 30));
    disk.append("fork.jsonl", 9.0, claudes("third", 0));
    disk.append("one.jsonl", 20.0, claudes("just before the fork", 0));
    assert_eq!(disk.total("fork", "fork.jsonl"), (450, 4000));
}

#[test]
fn only_what_is_new_is_read_and_a_half_written_line_waits() {
    let disk = Disk::of("claude");
    disk.append("one.jsonl", 90.0, claudes("first", 0));
    assert_eq!(disk.total("one", "one.jsonl"), (100, 1000));
    // A count that reads the old part again would find this.
    let mut file = std::fs::File::options().write(true).open(disk.path("one.jsonl")).unwrap();
    file.write_all(disk.line(90.0, claudes("other", 9)).as_bytes()).unwrap();
    let second = disk.line(5.0, claudes("second", 0)).replace("assistant", "half an emoji \\ud83d");
    disk.append_text("one.jsonl", &format!("not JSON, \"usage\"\n{}", &second[..40]));
    assert_eq!(disk.total("one", "one.jsonl"), (100, 1000));
    disk.append_text("one.jsonl", &second[40..]);
    assert_eq!(disk.total("one", "one.jsonl"), (200, 2000));
}

#[test]
fn a_huge_transcript_is_begun_near_its_end_and_one_that_is_written_anew_is_read_anew() {
    let disk = Disk::of("claude");
    disk.append("one.jsonl", 90.0, claudes("far back", 0));
    std::fs::File::options().write(true).open(disk.path("one.jsonl")).unwrap().set_len(200 << 20).unwrap();
    disk.append_text("one.jsonl", &format!("\n{}", disk.line(50.0, claudes("first", 0))));
    assert_eq!(disk.total("one", "one.jsonl"), (100, 1000));
    let anew = disk.line(50.0, claudes("first", 0)) + &disk.line(5.0, claudes("second", 0));
    std::fs::write(disk.path("one.jsonl"), anew).unwrap();
    assert_eq!(disk.total("one", "one.jsonl"), (200, 2000));
}

fn rollout(letter: char) -> (String, String) {
    let id = letter.to_string().repeat(36);
    (format!("sessions/2026/01/02/rollout-2026-01-02T03-04-05-{id}.jsonl"), id)
}

fn codexes_total(replies: u64) -> Value {
    let last =
        json!({"input_tokens": 1000, "cached_input_tokens": 400, "output_tokens": 50, "reasoning_output_tokens": 20});
    let info = json!({"last_token_usage": last, "total_token_usage": {"total_tokens": 1050 * replies}});
    let limits = json!({"primary": {"used_percent": 42.0, "resets_at": 4e9}, "secondary": null});
    json!({"type": "event_msg", "payload": {"type": "token_count", "info": info, "rate_limits": limits}})
}

#[test]
fn codexs_record_of_a_reply_and_its_running_total_count_once() {
    let (disk, (file, id)) = (Disk::of("codex"), rollout('a'));
    let usage = &codexes_total(1)["payload"]["info"]["last_token_usage"];
    disk.append(&file, 50.0, json!({"type": "token_usage_record", "payload": {"response_id": "one", "usage": usage}}));
    assert_eq!(disk.total(&id, &file), (650, 400));
    disk.append(&file, 40.0, codexes_total(1));
    assert_eq!(disk.total(&id, &file), (650, 400));
    assert_eq!(disk.usage(&id, &file).plan, [PlanShare { used: 0.42, resets: 4e9 }]);
}

#[test]
fn an_older_codexs_repeated_totals_and_its_subagents_replay_add_nothing() {
    let (disk, (file, id)) = (Disk::of("codex"), rollout('a'));
    for (secs_ago, replies) in [(90.0, 1), (80.0, 1), (70.0, 2)] {
        disk.append(&file, secs_ago, codexes_total(replies));
    }
    for (letter, parent) in [('b', id.as_str()), ('c', "another agent's")] {
        let source = json!({"subagent": {"thread_spawn": {"parent_thread_id": parent}}});
        let header = json!({"type": "session_meta", "payload": {"forked_from_id": parent, "source": source}});
        for (secs_ago, line) in
            [(60.0, header), (60.0, codexes_total(1)), (60.0, codexes_total(2)), (50.0, codexes_total(3))]
        {
            disk.append(&rollout(letter).0, secs_ago, line);
        }
    }
    assert_eq!(disk.total(&id, &file), (3 * 650, 3 * 400));
}

#[test]
fn the_other_agents_cached_tokens_and_reasoning_are_each_counted_once() {
    let geminis = json!({"input": 1000, "cached": 400, "output": 30, "thoughts": 20, "total": 1050});
    let opencodes = json!({"input": 500, "output": 30, "reasoning": 20, "cache": {"read": 400, "write": 100}});
    let pis = json!({"input": 500, "output": 50, "cacheRead": 400, "cacheWrite": 100});
    for (kind, line) in [
        ("gemini", json!({"id": "one", "type": "gemini", "tokens": geminis})),
        ("opencode", json!({"id": "one", "usage": opencodes})),
        ("pi", json!({"id": "one", "message": {"role": "assistant", "usage": pis}})),
    ] {
        let disk = Disk::of(kind);
        (0..2).for_each(|_| disk.append("one.jsonl", 50.0, line.clone()));
        assert_eq!(disk.total("one", "one.jsonl"), (650, 400), "{kind}");
    }
}
