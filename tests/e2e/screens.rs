//! Agents with a profile, against a scripted stand-in for their terminal.

use crate::support::stage::{Stage, TIGHT};
use crate::support::*;

#[test]
fn an_old_reply_is_no_answer_to_a_prompt_that_the_agent_is_slow_to_show() {
    let stage = Stage::with_files(&["no-hooks"]);
    stage.turn("ok", "Worked", "idle");
    stage.write("mode", "hang");
    stage.write("on-enter", "dawdle");
    stage.write("history", "● An old reply.\n");
    stage.tmux("kill-session -t =a:");
    assert_eq!(stage.tick(), "start");
    until("the turn", || {
        stage.tick();
        assert!(stage.is_degraded("a"));
        stage.tmux("capture-pane -p -t =a:").contains("Pondering")
    });
}

#[test]
fn row_17_a_hung_call_is_woken_and_then_restarted_though_its_spinner_turns() {
    for files in [&[][..], &["no-hooks"]] {
        let stage = Stage::with_files(files);
        stage.turn("hang", "Pondering", "busy");
        stage.keys(&format!("{TIGHT}wake_grace = 1"));
        stage.tick_until("wake", &["nothing"]);
        assert!(stage.read("keys").starts_with('\x1b') && stage.our_prompts() == 1 && stage.is_degraded("a"));
        stage.tick_until("restart", &["nothing"]);
        stage.keys("");
        stage.write("mode", "ok");
        stage.recover("a");
        stage.ok("watchchain log a").says("Pondering");
    }
}

#[test]
fn row_17_a_wake_that_works_saves_the_conversation() {
    let stage = Stage::new();
    stage.turn("hang", "Pondering", "busy");
    stage.keys(&format!("{TIGHT}wake_grace = '1h'"));
    stage.tick_until("wake", &["nothing"]);
    stage.write("mode", "ok");
    stage.recover("a");
    assert_eq!(stage.lines("starts").len(), 1);
}

#[test]
fn row_18_a_tool_call_is_left_alone_until_max_busy() {
    let stage = Stage::new();
    stage.turn("tool", "Pondering", "tool");
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing"]);
    stage.ok("tripwire-check --max-age 1");
    stage.keys(&format!("{TIGHT}max_busy = 1"));
    assert_eq!(stage.tick(), "wake");
}

#[test]
fn row_19_an_idle_agent_gets_no_key_no_alarm_and_its_window_back() {
    let stage = Stage::new();
    stage.tmux("split-window -h -d -t =a:");
    stage.turn("ok", "Worked", "idle");
    let window = || stage.tmux("display -p -t =a: '#{window_layout}' ';' show -w -t =a:");
    let before = window();
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing"]);
    stage.beat_ago("a", 9000.0);
    stage.ok("tripwire-check").quietly();
    assert_eq!((window(), stage.alerts().len(), stage.is_degraded("a")), (before, 0, false));
}

#[test]
fn row_20_an_agent_frozen_at_its_prompt_is_found_and_restarted() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.write("freeze", "");
    until("the freeze", || !stage.has("freeze"));
    stage.keys(&format!("{TIGHT}wake_grace = 0"));
    stage.tick_until("restart", &["nothing", "wake"]);
    stage.keys("");
    stage.recover("a");
    assert_eq!((stage.lines("starts").len(), stage.our_prompts()), (2, 1));
}

#[test]
fn row_21_a_dialog_gets_no_key_and_a_person_is_told_what_it_asks() {
    let stage = Stage::new();
    stage.turn("dialog", "delete the archive", "blocked");
    assert_eq!((stage.tick(), stage.alerts().len(), stage.is_degraded("a")), ("hold".into(), 0, false));
    stage.write("inbox", "work");
    stage.keys(&format!("{TIGHT}hold_after = 0"));
    stage.is_left_alone(&["hold"]);
    assert_eq!((stage.alerts(), stage.is_degraded("a")), (vec!["hold".to_owned()], true));
    assert!(stage.sent("ops")[0].text.contains("Do you want to delete the archive?"));
    stage.ok("tripwire-check --max-age 0.1s");
}

#[test]
fn row_22_a_limit_is_waited_out_and_work_resumes_at_its_reset() {
    let stage = Stage::new();
    stage.turn("limit in 2 hours", "hit your limit", "failed");
    stage.keys(&format!("{TIGHT}backoff = 0"));
    stage.is_left_alone(&["hold"]);
    assert!(stage.sent("ops")[0].text.contains("resets at"));
    stage.write("mode", "ok");
    stage.edit("state/agents/a/health.json", |health| health["phase"]["hold"]["resets"][1] = now().into());
    stage.keys("");
    assert_eq!(stage.tick(), "nudge");
    stage.recover("a");
    assert_eq!(
        (stage.lines("starts").len(), stage.our_prompts(), stage.alerts()),
        (1, 1, vec!["hold".to_owned(), "all_clear".to_owned()])
    );
}

#[test]
fn row_23_a_login_ends_the_outage_with_one_prompt_and_no_restart() {
    let stage = Stage::new();
    stage.turn("logged-out", "Invalid API key", "failed");
    assert_eq!([stage.tick(), stage.tick()], ["hold", "hold"]);
    assert!(stage.sent("ops")[0].text.contains("Log in again") && stage.is_degraded("a"));
    stage.write("mode", "ok");
    stage.tmux("send-keys -t =a: /login Enter");
    stage.shows("Login successful");
    stage.recover("a");
    assert_eq!((stage.lines("starts").len(), stage.our_prompts()), (1, 1));
}

#[test]
fn row_24_talk_of_limits_an_old_banner_and_a_new_design_cause_nothing() {
    let stage = Stage::new();
    stage.turn("limit 7pm", "hit your limit", "failed");
    stage.turn("say You've hit your limit · resets 7pm, or API Error: 429, is what it would say", "Worked", "idle");
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing"]);
    stage.write("redesign", "");
    stage.shows("ask:");
    stage.is_left_alone(&["nothing"]);
    assert!(stage.alerts().is_empty());

    stage.write("inbox", "work");
    stage.tick_until("alert", &["nothing"]);
    assert!(stage.sent("ops")[0].text.contains("ask:") && stage.read("keys").is_empty());
}

#[test]
fn a_reminder_that_an_unknown_screen_keeps_waiting_is_reported_with_that_screen() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.write("redesign", "");
    stage.shows("ask:");
    stage.ok("hb-cron in 0 --agent a hello");
    stage.keys(TIGHT);
    stage.tick_until("alert", &["nothing"]);
    stage.is_left_alone(&["alert"]);
    assert!(stage.alerts() == ["alarm"] && stage.sent("ops")[0].text.contains("ask:"));
}

#[test]
fn row_25_the_nudge_waits_for_a_half_typed_line_and_for_copy_mode() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.tmux("send-keys -t =a: -l half");
    stage.shows("❯ half");
    stage.write("inbox", "work");
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing", "alert"]);
    stage.tmux("send-keys -t =a: -N 4 BSpace ';' copy-mode -t =a:");
    until("the keys", || stage.read("keys").len() == 8);
    stage.is_left_alone(&["nothing", "alert"]);
    stage.tmux("send-keys -t =a: -X cancel");
    assert_eq!((stage.tick(), stage.our_prompts()), ("nudge".into(), 1));
}

#[test]
fn row_26_a_full_context_is_started_fresh() {
    let stage = Stage::new();
    stage.turn("full", "Context limit", "failed");
    stage.write("was-full", "");
    stage.write("mode", "ok");
    assert_eq!(stage.tick(), "restart");
    stage.recover("a");
    assert_eq!(stage.lines("starts"), [r#"["--resume"]"#, "[]"]);
}

#[test]
fn racing_senders_deliver_a_line_once_as_text_and_only_to_a_resting_agent() {
    let stage = Stage::new();
    stage.turn("hang", "Pondering", "busy");
    stage.ok("hb-cron in 0 --agent a '!rm \x1b[201~\x03-rf\n系统 $(id);'");
    stage.ok("hb-cron tick");
    assert_eq!(stage.read("keys"), "");
    stage.write("mode", "ok");
    stage.shows("Worked");
    stage.race(["hb-cron tick", "notify-channels"].repeat(3).into_iter().map(str::to_owned));
    assert_eq!(stage.lines("prompts"), ["go", "Message: !rm -rf", "系统 $(id);"]);
}

#[test]
fn a_line_that_a_frozen_agent_reads_late_is_submitted_and_not_pasted_again() {
    let stage = Stage::new();
    stage.write("freeze", "");
    until("the freeze", || !stage.has("freeze"));
    stage.ok("hb-cron in 0 --agent a once").says("did not appear");
    stage.ok("hb-cron tick");
    stage.write("thaw", "");
    stage.shows("❯ once");
    stage.ok("hb-cron tick");
    assert_eq!((stage.read("keys"), stage.lines("prompts")), ("once \r".to_owned(), vec!["once".to_owned()]));
}

#[test]
fn hooks_are_wired_into_the_real_executables_and_never_into_a_wrapper() {
    let world = World::with(
        "[defaults]\nrunner = 'process'\n[agents.claude]\ncommand = ['claude', '--settings', 'mine.json', '-c']\n[agents.codex]\ncommand = 'codex resume'\n\
         [agents.pi]\ncommand = ['pi']\n[agents.wrapper]\ncommand = ['wrapper']\nprofile = 'claude'",
    );
    let mine = r#"{"model": "x", "hooks": {"Stop": [{"hooks": []}]}}"#;
    world.write("mine.json", mine);
    let names = ["claude", "codex", "pi", "wrapper"];
    names.iter().for_each(|name| world.script(name, r#"printf '%s\n' "$@" end > "args-$HB_AGENT"; exec sleep 600"#));
    world.tick();
    let [claude, codex, pi, wrapper] = names.map(|name| {
        wait_for(name, || {
            Some(world.lines(&format!("args-{name}"))).filter(|words| words.last().is_some_and(|last| last == "end"))
        })
    });
    let settings = world.json(&claude[1]);
    assert_eq!(
        (claude.len(), &settings["model"], settings["hooks"]["Stop"].as_array().unwrap().len()),
        (4, &json!("x"), 2)
    );
    assert!(settings["hooks"]["PreToolUse"][0]["hooks"][0]["command"].as_str().unwrap().ends_with("hb-ack --hook"));
    assert!(codex[1].starts_with("notify=[") && codex[4] == "resume" && world.read(&pi[1]).contains("agent_end"));
    assert_eq!((wrapper, world.read("mine.json")), (vec!["end".to_owned()], mine.to_owned()));
}
