//! From a hook's payload to what is stored.

use serde_json::{Value, json};

use super::{Kind, Running, transcript};
use crate::state::activity::{Activity, Block, Doing, Heard};
use crate::system::clock::Moment;

fn hear(activity: &mut Activity, at: f64, payload: &str) -> Heard {
    let report = super::hear(&serde_json::from_str(&format!("{{{payload}}}")).unwrap());
    report.map_or(Heard::Nothing, |report| activity.hear(&report, Moment::at_wall(at)))
}

#[test]
fn a_tool_call_stays_open_while_a_parallel_one_ends() {
    let mut activity = Activity::default();
    hear(&mut activity, 1.0, r#""hook_event_name": "PreToolUse", "tool_use_id": "slow""#);
    hear(&mut activity, 2.0, r#""hook_event_name": "PreToolUse", "tool_use_id": "quick""#);
    hear(&mut activity, 3.0, r#""hook_event_name": "PostToolUse", "tool_use_id": "quick""#);
    assert_eq!((activity.state, activity.tool_since()), (Doing::Tool, Some(Moment::at_wall(1.0))));
}

#[test]
fn a_call_that_the_first_release_stored_is_still_open() {
    let stored = r#"{"state": "tool", "tools": [["toolu_1", {"wall": 7.0}]]}"#;
    assert_eq!(serde_json::from_str::<Activity>(stored).unwrap().tool_since(), Some(Moment::at_wall(7.0)));
}

#[test]
fn a_subagent_in_the_background_begins_no_turn_and_its_failure_is_not_the_agents() {
    let mut activity = Activity::default();
    hear(&mut activity, 1.0, r#""hook_event_name": "Stop", "background_tasks": [{"type": "shell"}]"#);
    assert!(!activity.delegates);
    hear(&mut activity, 2.0, r#""hook_event_name": "Stop", "background_tasks": [{"type": "subagent"}]"#);
    hear(&mut activity, 3.0, r#""hook_event_name": "PreToolUse", "agent_id": "a""#);
    hear(&mut activity, 4.0, r#""hook_event_name": "StopFailure", "agent_id": "a""#);
    hear(&mut activity, 5.0, r#""hook_event_name": "Notification", "notification_type": "idle_prompt""#);
    assert_eq!((activity.state, activity.delegates, activity.tools.len()), (Doing::Idle, true, 1));
}

#[test]
fn a_failure_names_its_cause_and_is_no_beat() {
    for (error, why) in [
        (r#""rate_limit""#, Block::Limit),
        (r#""authentication_failed""#, Block::LoggedOut),
        (r#""server_error", "last_assistant_message": "half an emoji \ud83d""#, Block::ApiDown),
        (r#""invalid_request", "last_assistant_message": "Prompt is too long""#, Block::ContextFull),
    ] {
        let mut activity = Activity::default();
        assert_eq!(
            hear(&mut activity, 1.0, &format!(r#""hook_event_name": "StopFailure", "error": {error}"#)),
            Heard::State
        );
        assert_eq!(activity.why, Some(why));
    }
}

#[test]
fn prompts_queued_behind_a_hung_turn_do_not_make_it_younger() {
    let mut activity = Activity::default();
    hear(&mut activity, 1.0, r#""hook_event_name": "UserPromptSubmit""#);
    hear(&mut activity, 500.0, r#""hook_event_name": "UserPromptSubmit""#);
    assert_eq!(activity.turn, Some(Moment::at_wall(1.0)));
}

proptest::proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn no_free_text_of_an_event_is_kept(name in "Stop|StopFailure|PreToolUse|UserPromptSubmit|[a-z]{3}", text in "\\PC{0,20}") {
        let (mut activity, text) = (Activity::default(), format!("PRIVATE{text}"));
        let payload = serde_json::json!({"hook_event_name": name, "prompt": text, "error": text, "last_assistant_message": text});
        let payload = payload.to_string();
        hear(&mut activity, 0.0, &payload[1..payload.len() - 1]);
        proptest::prop_assert!(!serde_json::to_string(&activity).unwrap().contains("PRIVATE"));
    }
}

#[test]
fn a_late_event_of_the_previous_session_is_dropped() {
    let mut activity = Activity::default();
    hear(&mut activity, 1.0, r#""hook_event_name": "Stop", "session_id": "old""#);
    hear(&mut activity, 2.0, r#""hook_event_name": "SessionStart", "session_id": "new""#);
    assert_eq!(hear(&mut activity, 3.0, r#""hook_event_name": "Stop", "session_id": "old""#), Heard::Nothing);
    assert_eq!(hear(&mut activity, 4.0, r#""hook_event_name": "Stop", "session_id": "new""#), Heard::Beat);
}

#[test]
fn an_error_is_known_by_its_words_or_its_status_and_not_by_other_numbers() {
    for (error, expected) in [
        ("400 {\"type\":\"invalid_request_error\",\"message\":\"tool_use ids were found\"}", Block::Refused),
        ("400 invalid_request_error: Your credit balance is too low", Block::NoCredit),
        ("unexpected status 413 Payload Too Large", Block::Refused),
        ("{\"codex_error_info\":{\"http_connection_failed\":{\"http_status_code\":404}}}", Block::NoModel),
        ("529 Overloaded; 400 requests are queued", Block::ApiDown),
        ("cannot reach http://127.0.0.1:400/v1", Block::ApiDown),
    ] {
        assert_eq!(super::failure::classify(error), expected, "{error}");
    }
}

#[track_caller]
fn are_all(expected: Block, errors: &[&str]) {
    for error in errors {
        assert_eq!(super::failure::classify(error), expected, "{error}");
    }
}

#[test]
fn a_refusal_that_waiting_cannot_cure_is_no_limit() {
    let lasting = [
        r#""billing_error""Credit balance is too low""#,
        r#"429 {"error":{"code":"insufficient_quota","message":"You exceeded your current quota"}}"#,
        r#"{"message":"Quota exceeded. Check your plan and billing details.","codex_error_info":"usage_limit_exceeded"}"#,
        r#"{"message":"No.","codex_error_info":"project_spend_limit_exceeded"}"#,
        r#""invalid_request""Your ANTHROPIC_API_KEY belongs to a disabled organization""#,
        "API Error: 400 You have reached your specified API usage limits.",
        r#"[API Error: {"error":{"code":429,"message":"Your project has exceeded its monthly spending cap."}}]"#,
        "402 This request needs more than you can afford",
        "401 APIError Insufficient balance",
    ];
    are_all(Block::NoCredit, &lasting);
    let passing = [
        r#"[API Error: {"error":{"code":429,"message":"You exceeded your current quota, check your billing details"}}]"#,
        r#""rate_limit""You've hit your monthly spend limit · your session limit resets 7pm""#,
        r#"429 {"code":"rate_limit_exceeded","message":"Add to your credit balance for a higher rate"}"#,
        "Rate limit reached for requests: Limit 500, Used 500",
        "429 This request would exceed your rate limit; see the context window's documentation",
    ];
    are_all(Block::Limit, &passing);
}

#[test]
fn the_api_is_said_to_fail_only_on_evidence() {
    let outages = [
        "503 The authentication service has used up its quota",
        r#""unknown""API Error: Unable to connect to API (ECONNREFUSED)""#,
        r#"{"message":"stream disconnected before completion","codex_error_info":"other"}"#,
        "[API Error: exception TypeError: fetch failed sending request]",
        "Request timed out.",
        "terminated",
    ];
    are_all(Block::ApiDown, &outages);
    let riddles = [
        "",
        r#""unknown""The model's tool call could not be parsed (retry also failed).""#,
        r#""max_output_tokens""API Error: The response exceeded the 128000 output token maximum.""#,
        r#"{"codex_error_info":{"http_connection_failed":{"http_status_code":418}}}"#,
    ];
    are_all(Block::Unknown, &riddles);
}

#[test]
fn a_compaction_that_fails_is_a_full_context_unless_its_cause_will_pass_or_can_be_mended() {
    for (cause, expected) in [
        ("summarization produced empty response", Block::ContextFull),
        ("API Error: 529 Overloaded", Block::ApiDown),
        ("You've hit your limit · resets 7pm", Block::Limit),
        ("Not logged in · Please run /login", Block::LoggedOut),
    ] {
        are_all(expected, &[&format!("400 Prompt is too long · automatic compaction failed: {cause}")]);
    }
}

#[test]
fn geminis_calls_repeat_whatever_their_process_group_and_failed_ones_whatever_their_numbers() {
    let loops = |response: &str| {
        let mut activity = Activity::default();
        for (number, event) in (1000..1020).flat_map(|number| [(number, "BeforeTool"), (number, "AfterTool")]) {
            let call =
                r#""session_id": "s", "transcript_path": "/session-1.jsonl", "tool_name": "t", "tool_input": {}"#;
            let response = response.replace('#', &number.to_string());
            hear(&mut activity, 1.0, &format!(r#"{call}, "hook_event_name": "{event}", "tool_response": {response}"#));
        }
        activity.repeats.cycle().is_some()
    };
    assert!(loops(r#"{"llmContent":"Output: attempt #\nExit Code: 2\nProcess Group PGID: #"}"#));
    assert!(loops(r#"{"llmContent":"No line #","error":{"message":"No line #"}}"#));
    assert!(loops(r#"{"llmContent":"Output: done\nProcess Group PGID: #"}"#));
    assert!(!loops(r#"{"llmContent":"Output: item #\nProcess Group PGID: #"}"#));
}

#[test]
fn geminis_turn_is_a_beat_only_if_the_model_answered_and_its_new_conversation_is_not_saved() {
    let mut activity = Activity::default();
    let mut gemini = |event: &str| {
        let about = r#""session_id": "s", "transcript_path": "/chats/session-1.jsonl""#;
        let heard = hear(&mut activity, 1.0, &format!(r#"{about}, "hook_event_name": {event}"#));
        (heard, activity.state, activity.transcript.as_ref().unwrap().ends_with("session-1.jsonl"))
    };
    assert_eq!(gemini(r#""SessionStart", "source": "startup""#), (Heard::State, Doing::Idle, false));
    assert_eq!(gemini(r#""BeforeTool", "tool_name": "ls", "tool_input": {}"#), (Heard::Beat, Doing::Tool, true));
    assert_eq!(gemini(r#""AfterTool", "tool_name": "ls", "tool_input": {}"#), (Heard::Beat, Doing::Busy, true));
    assert_eq!(gemini(r#""AfterAgent", "prompt_response": "[no response text]""#), (Heard::State, Doing::Idle, true));
    assert_eq!(gemini(r#""AfterAgent", "prompt_response": "Done.""#), (Heard::Beat, Doing::Idle, true));
}

#[test]
fn a_stop_with_no_reply_is_a_dead_turn_unless_a_call_was_its_answer_or_the_version_never_sends_one() {
    let (call, blank) = (r#""hook_event_name": "PreToolUse", "tool_name": "reply""#, r#", "session_crons": []"#);
    for (before, stop, expected) in [("", blank, Heard::State), (call, blank, Heard::Beat), ("", "", Heard::Beat)] {
        let mut activity = Activity::default();
        hear(&mut activity, 1.0, r#""hook_event_name": "UserPromptSubmit""#);
        hear(&mut activity, 2.0, before);
        assert_eq!(hear(&mut activity, 3.0, &format!(r#""hook_event_name": "Stop"{stop}"#)), expected);
        assert_eq!(activity.why, (expected == Heard::State).then_some(Block::Unknown));
    }
}

fn transcript_of(lines: impl IntoIterator<Item = Value>) -> tempfile::NamedTempFile {
    let stamped = |mut line: Value| {
        line["timestamp"] = "2026-01-01T00:00:00Z".into();
        format!("{line}\n")
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, lines.into_iter().map(stamped).collect::<String>()).unwrap();
    file
}

fn codex_after(items: impl IntoIterator<Item = Value>) -> Activity {
    let items = [json!({"type": "task_started"})].into_iter().chain(items);
    let rollout = transcript_of(items.map(|item| json!({"payload": item})));
    transcript::activity(rollout.path(), super::codex::Codex.transcript_format(), "s", 0.0)
}

fn to_codex(text: &str) -> Value {
    json!({"type": "message", "role": "user", "content": [{"text": text}]})
}

#[test]
fn codexs_turn_with_no_reply_has_died_only_if_it_was_asked_something_and_did_nothing() {
    let done = |kind: &str| json!({"type": "item_completed", "item": {"type": kind}});
    for (items, has_died) in [
        (vec![to_codex("go"), done("UserMessage"), done("Reasoning")], true),
        (vec![to_codex("go"), json!({"type": "function_call"})], false),
        (vec![to_codex("go"), done("Plan")], false),
        (vec![done("ContextCompaction")], false),
        (vec![done("CommandExecution"), to_codex("<user_shell_command>ls")], false),
    ] {
        let word = codex_after(items.clone().into_iter().chain([json!({"type": "task_complete"})]));
        assert_eq!((word.why, word.has_worked), (has_died.then_some(Block::Unknown), !has_died), "{items:?}");
    }
}

#[test]
fn pis_turn_that_ends_with_nothing_said_has_no_reply() {
    for reason in ["stop", "toolUse", "length"] {
        let messages = [
            json!({"role": "user"}),
            json!({"role": "assistant", "content": [], "stopReason": reason, "usage": {"totalTokens": 9}}),
        ];
        let file = transcript_of(messages.map(|message| json!({"message": message})));
        let turn = transcript::turn_within(file.path(), super::pi::Pi.transcript_format(), 0.0..f64::INFINITY);
        assert_eq!((turn.has_ended, turn.reply), (true, None), "{reason}");
    }
}

/// What is heard of a Gemini whose hooks say `state`, with these lines in its transcript.
fn gemini_after(state: Doing, lines: impl IntoIterator<Item = (&'static str, String)>) -> Activity {
    let file = transcript_of(lines.into_iter().map(|(kind, text)| json!({"type": kind, "content": text})));
    let hooks = Activity { state, reports_turns: true, transcript: Some(file.path().into()), ..Activity::default() };
    let running = Running { pid: std::process::id(), started: 0.0, table: &std::sync::OnceLock::new() };
    super::gemini::Gemini.listen(&running, Some(hooks)).unwrap()
}

#[test]
fn geminis_turn_dies_at_its_cap_or_of_any_error_but_not_of_a_slash_commands() {
    let why = |state, lines: &[(&'static str, &str)]| {
        gemini_after(state, [("user", "go")].iter().chain(lines).map(|(kind, text)| (*kind, (*text).to_owned()))).why
    };
    let (cap, error) = (("info", "The session has reached the maximum number of turns: 3."), ("error", "It broke."));
    assert_eq!([why(Doing::Idle, &[cap]), why(Doing::Idle, &[error])], [Some(Block::Unknown); 2]);
    assert_eq!([why(Doing::Idle, &[("gemini", "Done."), error]), why(Doing::Busy, &[error])], [None; 2]);
}

#[test]
fn replies_that_a_hook_sends_back_are_a_loop_unless_its_reason_or_the_work_moves_on() {
    let codex = |round: &dyn Fn(u32) -> Vec<Value>| codex_after((0..20).flat_map(round)).repeats.cycle().is_some();
    let back =
        |why: String| json!({"type": "item_completed", "item": {"type": "HookPrompt", "fragments": [{"text": why}]}});
    assert!(codex(&|round| vec![back(format!("No server at 12:00:{round}"))]));
    assert!(!codex(&|round| vec![back(format!("{round} of 40 chapters are written"))]));
    assert!(!codex(&|round| {
        let call = json!({"type": "function_call", "name": "edit", "arguments": format!("file{round}")});
        vec![call, json!({"type": "function_call_output"}), back("Go on.".to_owned())]
    }));

    let gemini = |kinds: &[&'static str], last: Option<&'static str>| {
        let lines =
            kinds.repeat(20).into_iter().chain(last).map(|kind| (kind, "Agent execution blocked: no".to_owned()));
        gemini_after(Doing::Busy, lines).repeats.cycle().is_some()
    };
    assert!(gemini(&["gemini", "warning", "user"], None));
    assert!(!gemini(&["gemini", "warning", "user"], Some("user")), "a new prompt has a count of its own");
    assert!(!gemini(&["gemini", "user"], None), "many short turns");
}

#[test]
fn thoughts_that_go_in_a_circle_are_no_progress_and_a_long_table_is() {
    let mut activity = Activity::default();
    let mut streams = |at, text: String| {
        hear(&mut activity, at, &format!(r#""hook_event_name": "Progress", "streamed": {}"#, json!(text)));
        [activity.progress_at, activity.circling_since].map(|moment| moment.map(|moment| moment.wall))
    };
    let thoughts =
        "The lexer may be at fault, so I will read it.\nNo, the lexer is sound, and the grammar is wrong.\nOr is it?\n";
    assert_eq!(streams(1.0, thoughts.repeat(5)), [Some(1.0), None]);
    assert_eq!(streams(2.0, thoughts.repeat(15) + "The lex"), [Some(1.0), Some(2.0)]);
    assert_eq!(streams(3.0, (0..500).map(|row| format!("| 731{row:03} | sent |\n")).collect()), [Some(3.0), None]);
}

#[test]
fn a_compaction_that_meets_an_overload_is_no_full_context() {
    let failed =
        |cause| super::failure::classify(&format!("Context overflow recovery failed: Summarization failed: {cause}"));
    assert_eq!([failed("529 Overloaded"), failed("400 too long")], [Block::ApiDown, Block::ContextFull]);
}
