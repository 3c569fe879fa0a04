//! Witnesses have ranks: what each can prove, and what it cannot.

use crate::support::stage::{Stage, TIGHT};

#[test]
fn a_turn_with_no_spinner_gets_no_line_and_a_restart_waits_for_it() {
    let stage = Stage::new();
    stage.turn("stream", "", "busy");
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
