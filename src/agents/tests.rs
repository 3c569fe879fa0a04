//! From a hook's payload to what is stored.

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
