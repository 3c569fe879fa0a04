//! Witnesses have ranks: what each can prove, and what it cannot.

use crate::support::stage::{Stage, TIGHT};
use crate::support::*;

#[test]
fn a_turn_with_no_spinner_gets_no_line_and_a_restart_waits_for_it() {
    let stage = in_a_turn("stream", "");
    stage.ok("hb-cron in 0 --agent a hello");
    stage.ok("watchchain restart a");
    stage.ok("hb-cron tick");
    assert_eq!(
        (stage.tick(), stage.read("keys"), stage.status()["state"].clone()),
        ("nothing".into(), String::new(), "busy".into())
    );
    stage.tmux("send-keys -t =a: Escape");
    stage.tick_until("restart", &["nothing"]);
}

#[test]
fn a_reply_that_stalls_half_way_is_woken_in_vim_mode_too() {
    for (files, keys) in [(&[][..], "\x1b["), (&["vim"], "\x1b\x1b[")] {
        let stage = Stage::with_files(files);
        stage.turn("stall", "❯ go", "busy");
        stage.keys(&format!("{TIGHT}wake_grace = '1h'"));
        stage.tick_until("wake", &["nothing"]);
        assert!(stage.read("keys").starts_with(&format!("{keys}watchchain]")) && stage.our_prompts() == 1);
    }
}

#[test]
fn a_banner_that_the_agent_does_not_report_is_no_failure_unless_it_has_no_voice() {
    for (files, expected) in [(&[][..], "nothing"), (&["no-hooks"], "restart")] {
        let stage = Stage::with_files(files);
        stage.turn("say It showed:\n∷ Context limit reached", "Worked", "idle");
        assert_eq!(stage.tick(), expected);
    }
}

#[test]
fn a_banner_that_is_scrolled_to_is_no_failure_even_with_no_voice() {
    let stage = Stage::with_files(&["no-hooks"]);
    stage.write("footer", "Jump to bottom (ctrl+end)");
    stage.turn("full", "Context limit", "failed");
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing"]);
}

#[test]
fn another_view_with_the_same_prompt_gets_no_line() {
    let stage = Stage::new();
    stage.write("footer", "enter to return · space to reply");
    stage.shows("space to reply");
    stage.ok("hb-cron in 0 --agent a hello");
    assert_eq!(stage.read("keys"), "");
}

/// Makes the start, the turn and the last progress older than the default `timeout`.
fn age(stage: &Stage) {
    stage.edit("state/agents/a/ack.json", |ack| {
        move_back(&mut ack["watchchain"]["activity"]["turn"], 1000.0);
        move_back(&mut ack["watchchain"]["beat"], 1000.0);
        ack["ack_at"] = (ack["watchchain"]["beat"]["wall"].as_f64().unwrap() as i64).into();
    });
    stage.edit("state/agents/a/health.json", |health| move_back(&mut health["started"], 1000.0));
    stage.edit("state/signs.json", |signs| move_back(&mut signs["agents"]["a"]["at"], 1000.0));
}

/// A stand-in that has beaten, and is in a turn that a tick has seen.
fn in_a_turn(mode: &str, words: &str) -> Stage {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.turn(mode, words, "busy");
    stage.tick();
    stage
}

#[test]
fn a_reply_that_streams_for_longer_than_the_timeout_is_left_alone() {
    let stage = in_a_turn("stream", "");
    age(&stage);
    let screen = stage.tmux("capture-pane -p -t =a:");
    until("a new line", || stage.tmux("capture-pane -p -t =a:") != screen);
    assert_eq!(stage.tick(), "nothing");
}

#[test]
fn a_rising_token_counter_is_progress_and_a_timer_is_not() {
    for (footer, expected) in [("↓ 208 tokens", "nothing"), ("8s", "wake")] {
        let stage = in_a_turn("hang", "Pondering");
        age(&stage);
        stage.write("footer", footer);
        stage.shows(footer);
        assert_eq!(stage.tick(), expected);
    }
}

#[test]
fn a_turn_after_an_escape_has_a_clock_of_its_own() {
    let stage = in_a_turn("hang", "Pondering");
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("Interrupted");
    stage.turn("hang", "Pondering", "busy");
    age(&stage);
    assert_eq!(stage.tick(), "nothing");
}

#[test]
fn an_agent_that_freezes_behind_a_dialog_is_restarted_and_gets_no_key() {
    let stage = Stage::with_files(&["no-hooks"]);
    stage.tick();
    stage.turn("dialog", "Do you want", "blocked");
    stage.keys(&format!("{TIGHT}wake_grace = 0"));
    stage.is_left_alone(&["hold"]);
    stage.write("freeze", "");
    until("the freeze", || !stage.has("freeze"));
    stage.tick_until("restart", &["hold"]);
}

#[test]
fn an_agent_that_freezes_in_a_pane_left_in_copy_mode_is_restarted() {
    let stage = Stage::new();
    stage.tmux("copy-mode -t =a:");
    stage.keys(&format!("{TIGHT}wake_grace = 0"));
    stage.is_left_alone(&["nothing"]);
    assert_eq!(stage.tmux("display -p -t =a: '#{pane_in_mode}'"), "1");
    stage.write("freeze", "");
    stage.tick_until("restart", &["nothing", "wake"]);
}

#[test]
fn lines_that_tmux_itself_rewraps_are_no_answer_to_the_probe() {
    for has_a_noisy_neighbour in [false, true] {
        let stage = Stage::new();
        let pane = stage.tmux("display -p -t =a: '#{pane_tty}'");
        if has_a_noisy_neighbour {
            stage.tmux("split-window -d -t =a: 'while date; do sleep 0.2; done'");
        }
        stage.write("freeze", "");
        until("the freeze", || !stage.has("freeze"));
        // One line that begins above the screen, so a wider pane shows less of it.
        let line: String = (0..1195).map(|number| format!("{number:05}")).collect();
        let rule = "─".repeat(120);
        let frame = format!("\x1b[H\x1b[J{line}\r\n{rule}\r\n❯ \r\n{rule}\r\n  ? for shortcuts\x1b[2A\x1b[3G");
        std::fs::write(pane, frame).unwrap();
        stage.shows("01194");
        stage.keys(&format!("{TIGHT}wake_grace = 0"));
        stage.tick_until("restart", &["nothing", "wake"]);
    }
}

#[test]
fn a_screen_that_is_caught_half_drawn_is_looked_at_again() {
    let stage = in_a_turn("hang", "Pondering");
    age(&stage);
    let tmux = world::program("tmux");
    let spoils_one = r#"case "$*" in *capture-pane*) ! rm "$HOME/half-drawn" 2>&- || edit='s/─//g; s/❯//';; esac"#;
    stage.script("tmux", &format!("{spoils_one}\n{} \"$@\" | sed \"$edit\"", tmux.display()));
    stage.write("half-drawn", "");
    assert_eq!((stage.tick().as_str(), stage.has("half-drawn")), ("wake", false));
}

#[test]
fn an_agent_that_freezes_in_a_tool_call_or_in_another_view_or_under_a_hold_is_restarted() {
    for (mode, words, hook_state) in
        [("tool", "Pondering", "tool"), ("ok", "Worked", "idle"), ("limit in 2 hours", "limit", "failed")]
    {
        let stage = Stage::new();
        stage.turn(mode, words, hook_state);
        if mode == "ok" {
            stage.write("redesign", "");
            stage.shows("ask:");
        }
        stage.write("freeze", "");
        until("the freeze", || !stage.has("freeze"));
        stage.keys(&format!("{TIGHT}wake_grace = 0"));
        stage.tick_until("restart", &["nothing", "hold", "wake"]);
    }
}

#[test]
fn an_agent_with_no_hooks_that_freezes_before_its_first_probe_is_no_fault_of_the_set_up() {
    let stage = Stage::with_files(&["no-hooks"]);
    stage.write("freeze", "");
    until("the freeze", || !stage.has("freeze"));
    stage.keys(&format!("{TIGHT}wake_grace = 0"));
    stage.tick_until("restart", &["nothing", "wake"]);
}

#[test]
fn nothing_is_interrupted_while_a_person_is_at_the_keyboard() {
    let stage = in_a_turn("hang", "Pondering");
    stage.tmux(&format!("-L person new -d {}/watchchain attach a", world::toolkit().display()));
    until("the person", || stage.tmux("display -p -t =a: '#{session_attached}'") == "1");
    // The person's terminal has another size, and the redrawn screen may pass for progress once.
    until("the silence", || {
        age(&stage);
        let decision = stage.decision();
        assert_eq!(decision["action"], "nothing");
        decision["reason"] == "a person is at work in its pane"
    });
    stage.tmux("-L person kill-server");
    stage.tick_until("wake", &["nothing"]);
}

#[test]
fn a_restart_waits_for_a_subagent_in_the_background_and_one_that_hangs_is_reported() {
    let stage = Stage::new();
    stage.turn("delegate", "Worked", "idle");
    stage.ok("watchchain restart a");
    assert_eq!((stage.tick(), stage.status()["state"].clone()), ("nothing".into(), "busy".into()));
    stage.remove("state/agents/a/control.json");
    stage.keys(TIGHT);
    stage.tick_until("alert", &["nothing"]);
    assert!(stage.sent("ops")[0].text.contains("a subagent has shown no progress"));
}

#[test]
fn an_mcp_call_with_no_answer_is_reported_once_and_left_alone() {
    let stage = Stage::new();
    stage.turn("tool mcp__mute__ask", "Pondering", "tool");
    stage.keys(TIGHT);
    stage.tick_until("alert", &["nothing"]);
    stage.is_left_alone(&["alert"]);
    stage.keys("");
    stage.write("mode", "ok");
    until("the turn's end", || stage.status()["hook_state"] == "idle");
    stage.tick_until("nothing", &["alert"]);
    assert_eq!(stage.alerts(), ["alarm", "all_clear"]);
}

#[test]
fn a_slow_stop_hook_of_the_owners_is_a_long_call_for_the_tripwire_too() {
    let stage = Stage::new();
    stage.turn("say Done.\n· Gitifying… (running Stop hooks… 1/2 · 7s)", "Gitifying", "idle");
    stage.keys(TIGHT);
    stage.is_left_alone(&["nothing"]);
    stage.beat_ago("a", 9000.0);
    stage.edit("state/signs.json", |signs| move_back(&mut signs["agents"]["a"]["at"], 9000.0));
    stage.edit("state/agents/a/health.json", |health| move_back(&mut health["started"], 9000.0));
    stage.ok("tripwire-check").quietly();
}

#[test]
fn a_turn_that_the_owner_has_hidden_or_typed_into_is_reported_and_not_touched() {
    for hiding in ["view", "draft"] {
        let stage = in_a_turn("hang", "Pondering");
        if hiding == "view" {
            stage.write("redesign", "");
            stage.shows("ask:");
        } else {
            stage.tmux("send-keys -t =a: -l half");
            stage.shows("❯ half");
        }
        stage.keys(TIGHT);
        stage.tick_until("alert", &["nothing"]);
        stage.is_left_alone(&["alert"]);
    }
}

#[test]
fn a_persons_answer_ends_a_hold_with_no_prompt() {
    let stage = Stage::new();
    stage.turn("dialog", "delete the archive", "blocked");
    stage.keys("hold_after = 0");
    assert_eq!((stage.tick(), stage.is_degraded("a")), ("hold".into(), true));
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("Interrupted");
    assert_eq!((stage.tick(), stage.tick(), stage.is_degraded("a")), ("nothing".into(), "nothing".into(), false));
    assert_eq!((stage.our_prompts(), stage.alerts()), (0, vec!["hold".into(), "all_clear".into()]));
}

#[test]
fn an_agent_that_will_continue_by_itself_is_not_prompted_before_it_has_had_its_chance() {
    let stage = Stage::new();
    stage.turn(
        "limit soon\n∷ Usage limit reached · set to continue automatically at 5:19pm",
        "automatically",
        "failed",
    );
    stage.keys("backoff = 0\nretry_after = '0.1s'");
    assert!(stage.decision()["reason"].as_str().unwrap().contains("17:19"));
    for (past_the_reset, expected) in [(5.0, "hold"), (1000.0, "nudge")] {
        stage.edit("state/agents/a/health.json", |health| {
            health["phase"]["hold"]["resets"][1] = (now() - past_the_reset).into()
        });
        assert_eq!(stage.tick(), expected);
    }
}

#[test]
fn a_limits_old_banner_that_is_shown_again_on_resuming_is_no_limit() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.write("history", "  ⎿  You've hit your 5-hour limit · resets 3:33pm");
    kill(stage.status()["pid"].as_u64().unwrap() as u32);
    assert_eq!(stage.tick(), "start");
    stage.shows("resets 3:33pm");
    stage.recover("a");
    assert_eq!(stage.alerts(), ["restarted"]);
}

#[test]
fn a_wrapper_that_leaves_a_shell_has_lost_its_agent_and_keeps_its_shell() {
    let world = World::with("[agents.a]\ncommand = 'beater; bash --norc -i; exit'\nprofile = 'claude'");
    assert_eq!(world.tick(), "start");
    kill(world.pid("a"));
    assert_eq!(world.tick_until("start", &["nothing"])["reason"], "only a shell is left in its pane");
    assert_eq!(world.tmux("list-panes -a -F '#{pane_dead}'"), "0\n0");
}

#[test]
fn a_compaction_that_fails_with_no_hook_is_a_full_context_unless_the_api_is_down() {
    for (cause, expected) in [("no summary", "restart"), ("API Error: 529 Overloaded", "hold")] {
        let stage = Stage::new();
        stage.turn("ok", "Worked", "idle");
        stage.turn(&format!("overflow {cause}"), "compaction failed", "failed");
        assert_eq!(stage.tick(), expected);
    }
}

#[test]
fn a_turn_with_no_reply_is_no_success_and_is_prompted_once_and_reported_if_it_dies_again() {
    let stage = Stage::new();
    stage.write("mode", "blank");
    stage.run("watchchain send a --wait hello").exits(1);
    assert!(stage.status()["last_beat"].is_null());
    stage.keys("backoff = 0");
    stage.tick_until("nudge", &["hold"]);
    assert!(stage.alerts().is_empty());
    until("the alert", || stage.tick() == "hold" && !stage.alerts().is_empty());
    assert!(stage.our_prompts() == 1 && !stage.sent("ops")[0].text.contains("API is failing"));
}

#[test]
fn a_question_that_is_never_drawn_is_reported_and_gets_no_key() {
    let stage = Stage::new();
    stage.turn("ask-unseen", "Pondering", "blocked");
    stage.keys(&format!("{TIGHT}hold_after = 0"));
    stage.ok("hb-cron in 0 --agent a hello");
    stage.is_left_alone(&["hold"]);
    assert!(stage.is_degraded("a") && stage.alerts()[0] == "hold" && stage.read("keys").is_empty());
}
