//! `watchchain peek` and `answer`.

use crate::support::stage::Stage;
use crate::support::*;

/// The command in the newest alert, up to its choice.
fn command_in_the_alert(stage: &Stage) -> String {
    let alert = stage.sent("ops").pop().unwrap().text;
    assert!(alert.contains("\n  1. Yes\n  2. No\n"), "{alert}");
    alert.split('`').nth(1).unwrap().replace("NUMBER", "")
}

fn held_by_a_dialog() -> Stage {
    let stage = Stage::with_files(&["patient"]);
    stage.keys("hold_after = 0");
    stage.turn("dialog", "Do you want", "blocked");
    stage.tick();
    stage
}

#[test]
fn the_command_in_an_alert_answers_its_dialog_and_is_logged() {
    let stage = held_by_a_dialog();
    stage.write("mode", "ok");
    let command = command_in_the_alert(&stage);
    stage.run(&format!("{command} 3")).exits(2).says("from 1 to 2");
    assert_eq!(stage.read("keys"), "");
    stage.ok(&format!("{command} no")).says("answered \"No\"");
    assert!(stage.lines("answers") == ["No"] && stage.events("answer")[0]["text"].as_str().unwrap().ends_with(": No"));
    stage.recover("a");
}

#[test]
fn a_later_dialog_with_the_same_words_takes_no_old_answer_and_gets_an_alert_of_its_own() {
    let stage = held_by_a_dialog();
    let first = command_in_the_alert(&stage);
    stage.ok(&format!("{first} 1"));
    until("the second dialog", || stage.status()["hook_state"] == "blocked");
    stage.run(&format!("{first} 1")).exits(1).says("no longer showing");
    (0..2).for_each(|_| drop(stage.tick()));
    assert_eq!((stage.lines("answers").len(), stage.alerts()), (1, vec!["hold".to_owned(); 2]));
    assert_ne!(command_in_the_alert(&stage), first);
}

fn dialog_id(stage: &Stage) -> String {
    let id = || stage.ok("watchchain peek a --json").json()["dialog"]["id"].as_str().map(str::to_owned);
    wait_for("a dialog", id)
}

#[test]
fn an_id_does_not_answer_the_dialog_that_follows_one_answered_at_the_terminal() {
    for (files, next) in [(["patient", "no-hooks"], "合同/"), (["patient", "subagent"], "草稿/")] {
        let stage = Stage::with_files(&files);
        stage.write("victim", "草稿/");
        stage.turn("dialog", "草稿", "blocked");
        let first = dialog_id(&stage);
        stage.write("victim", next);
        stage.tmux("send-keys -t =a: Down");
        stage.shows("❯ 2. No");
        stage.tmux("send-keys -t =a: Enter");
        stage.shows("❯ 1. Yes");
        stage.run(&format!("watchchain answer a {first} 1")).exits(1).says("no longer showing");
        assert_eq!(stage.lines("answers"), ["No"]);
    }
}

#[test]
fn an_id_answers_once_where_nothing_tells_the_next_dialog_from_the_last() {
    let stage = Stage::with_files(&["patient", "no-hooks"]);
    stage.turn("dialog", "Do you want", "blocked");
    let first = dialog_id(&stage);
    (0..2).for_each(|_| drop(stage.run(&format!("watchchain answer a {first} 1"))));
    assert_eq!(stage.lines("answers").len(), 1);
    until("an id of its own for the next dialog", || dialog_id(&stage) != first);
}

#[test]
fn peek_shows_the_screen_with_its_dialog_or_the_end_of_the_log_and_no_secret() {
    let stage = held_by_a_dialog();
    let seen = stage.ok("watchchain peek a --json").json();
    assert!(seen["text"].as_str().unwrap().contains("❯ go") && seen["dialog"]["choices"] == json!(["Yes", "No"]));

    let world = World::with(
        "[agents.a]\nrunner = 'process'\ncommand = 'echo it is $API_KEY; exec beater'\nenv = { API_KEY = 'SECRET-1' }",
    );
    world.run("watchchain peek a").exits(1).says("nothing to show");
    world.start();
    assert_eq!(world.ok("watchchain peek a").out, "it is [secret]\n");
}
