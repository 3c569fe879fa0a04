//! An agent comes back as its owner left it, or both are told what is lost.

use serde_json::json;

use crate::conversations::Chat;
use crate::support::stage::TIGHT;
use crate::support::*;

/// It has planned one turn, in a mode that its command does not ask for.
fn planning(deaf_to: &str) -> Chat {
    let chat = Chat::new();
    chat.write("has-modes", "");
    chat.crash();
    chat.comes_back();
    chat.tmux("send-keys -t =a: /plan Enter");
    chat.say("only plan it");
    chat.write("modes", "");
    chat.write("deaf-to", deaf_to);
    chat
}

fn with_standing_work(background: &[&str]) -> Chat {
    let chat = Chat::new();
    list_standing_work(&chat, background);
    chat.say("set it up");
    chat.remove("stop");
    chat
}

fn list_standing_work(chat: &Chat, background: &[&str]) {
    let crons = json!([
        {"schedule": "*/5 * * * *", "recurring": true, "prompt": "check the deploy"},
        {"schedule": "3 4 * * *", "recurring": false, "loop": true, "prompt": "/loop babysit"},
    ]);
    let tasks: Vec<_> = background.iter().map(|what| json!({"type": "shell", "description": what})).collect();
    let stop = json!({"session_crons": crons, "background_tasks": tasks, "last_assistant_message": "Done."});
    chat.write("stop", stop.to_string());
}

fn last_start(chat: &Chat) -> String {
    chat.lines("starts").pop().unwrap()
}

fn all_told(chat: &Chat) -> String {
    chat.sent("ops").into_iter().map(|sent| sent.text).collect()
}

#[test]
fn plan_mode_is_back_before_any_prompt_by_its_flag_or_else_by_its_command() {
    for deaf_to in ["", "flag"] {
        let chat = planning(deaf_to);
        chat.crash();
        chat.comes_back();
        assert_eq!(chat.lines("modes"), ["plan"], "{deaf_to}");
    }
}

#[test]
fn an_agent_that_comes_back_too_free_is_not_told_to_carry_on_until_its_owner_says_so() {
    let chat = planning("flag /plan");
    chat.crash();
    until("the alert", || !chat.tick().is_empty() && all_told(&chat).contains("it was in plan mode"));
    assert_eq!((chat.read("modes"), chat.status()["needs_you"].clone()), (String::new(), true.into()));
    chat.ok("watchchain resume a");
    chat.recover("a");
    assert_eq!(chat.lines("modes"), ["auto"]);
}

#[test]
fn a_mode_that_the_owner_writes_into_the_command_wins() {
    let chat = planning("");
    chat.keys("command = ['claude', '--continue', '--permission-mode', 'default']");
    chat.crash();
    chat.comes_back();
    assert_eq!(chat.lines("modes"), ["default"]);
}

#[test]
fn a_prompt_in_the_command_is_given_once_and_again_only_if_it_is_changed() {
    let chat = Chat::new();
    let has_it_after_a_crash = || {
        chat.crash();
        chat.comes_back();
        last_start(&chat).contains("the task")
    };
    chat.keys("command = ['claude', '--continue', 'the task']");
    assert_eq!([has_it_after_a_crash(), has_it_after_a_crash()], [true, false]);
    chat.ok("watchchain restart a --fresh");
    chat.comes_back();
    assert!(!last_start(&chat).contains("the task"));
}

#[test]
fn a_new_conversation_begins_in_the_same_worktree_and_one_that_is_deleted_is_named() {
    let chat = Chat::new();
    chat.write(".claude/worktrees/oak/src/draft", "");
    chat.write("stop", json!({"cwd": chat.path(".claude/worktrees/oak/src")}).to_string());
    chat.say("work there");
    chat.ok("watchchain restart a --fresh");
    chat.comes_back();
    assert!(last_start(&chat).contains("--worktree=oak"));
    std::fs::remove_dir_all(chat.path(".claude/worktrees")).unwrap();
    chat.remove("stop");
    chat.tick();
    chat.crash();
    chat.comes_back();
    assert!(chat.lines("prompts").pop().unwrap().contains("the worktree") && all_told(&chat).contains("worktrees/oak"));
}

#[test]
fn a_loop_that_a_crash_ends_is_named_to_both_and_to_the_owner_only_if_it_is_not_back() {
    for is_set_up_again in [false, true] {
        let chat = with_standing_work(&[]);
        if is_set_up_again {
            list_standing_work(&chat, &[]);
        }
        chat.crash();
        chat.comes_back();
        chat.tick();
        let prompt = chat.lines("prompts").pop().unwrap();
        assert!(prompt.contains("/loop babysit") && !prompt.contains("check the deploy"), "{prompt}");
        assert_eq!(all_told(&chat).contains("/loop babysit"), !is_set_up_again);
    }
}

#[test]
fn a_loop_that_our_wake_ends_is_named_in_the_wake() {
    let chat = with_standing_work(&[]);
    chat.write("mode", "hang");
    chat.tmux("send-keys -t =a: go Enter");
    until("the turn", || chat.status()["hook_state"] == "busy");
    chat.keys(TIGHT);
    chat.tick_until("wake", &["nothing"]);
    assert!(chat.lines("prompts").pop().unwrap().contains("/loop babysit"));
}

#[test]
fn a_rotation_and_a_requested_restart_wait_for_the_background_and_name_the_recurring_task() {
    for is_requested in [false, true] {
        let chat = with_standing_work(&["migrate"]);
        match is_requested {
            true => drop(chat.ok("watchchain restart a --fresh")),
            false => chat.keys("rotate_after = '0.1s'"),
        }
        assert_eq!([chat.tick(), chat.tick(), chat.tick()], ["nothing"; 3]);
        list_standing_work(&chat, &[]);
        chat.say("it is done");
        chat.remove("stop");
        let new = chat.comes_back();
        assert!(chat.transcript(&new).contains("check the deploy") && all_told(&chat).contains("check the deploy"));
    }
}

#[test]
fn the_words_of_standing_work_stay_out_of_a_bundle_and_the_log() {
    let chat = with_standing_work(&[]);
    chat.crash();
    chat.comes_back();
    chat.say("/clear");
    assert!(chat.read("state/agents/a/health.json").contains("check the deploy"));
    assert!(!chat.ok("watchchain explain a --bundle").out.contains("check the deploy"));
    assert!(!chat.read("state/events.jsonl").contains("babysit"));
}

#[test]
fn a_conversation_that_resumes_once_the_control_has_worked_is_kept_and_the_control_gets_no_work() {
    let chat = Chat::new();
    let own = chat.id();
    chat.write("on-resume", "exit");
    chat.crash();
    until("the control", || !chat.tick().is_empty() && chat.read("prompts").contains("do nothing else"));
    chat.remove("on-resume");
    chat.recover("a");
    assert_eq!((chat.id(), chat.read("prompts").matches("Carry on").count()), (own, 1));
    assert!(!all_told(&chat).contains("has begun a new conversation"));
}

#[test]
fn a_handoff_reaches_the_conversation_that_lives_on() {
    let chat = Chat::new();
    chat.write("mode", "hang");
    chat.ok("watchchain restart a --fresh --handoff 'Feed the heron.'");
    until("the handoff", || !chat.tick().is_empty() && chat.read("prompts").contains("heron"));
    chat.crash();
    chat.write("mode", "ok");
    chat.recover("a");
    assert!(chat.transcript(&chat.id()).contains("Feed the heron."));
}

#[test]
fn a_wrapper_with_no_fresh_command_is_not_rotated_and_doctor_says_why() {
    let chat = Chat::new();
    chat.keys("command = 'claude -c | cat'\nprofile = 'claude'\nrotate_after = '0.1s'");
    assert_eq!([chat.tick(), chat.tick(), chat.tick()], ["nothing"; 3]);
    chat.run("watchchain doctor").exits(1).says("a is not rotated");
}

#[test]
fn a_folder_that_is_away_spends_no_budget_and_the_agent_starts_when_it_is_back() {
    let world = World::with("[agents.a]\ncommand = ['beater']\ncwd = 'volume'\nbackoff = 0\nrestart_at_once = false");
    world.run("boot-triage");
    assert_eq!([(); 5].map(|()| world.tick()), ["wait"; 5]);
    assert_eq!((world.alerts(), world.events("start_failed").len()), (vec!["alarm".to_owned()], 1));
    world.write("volume/file", "");
    assert_eq!(world.tick(), "start");
}

#[test]
fn add_runs_a_one_shot_command_again_only_if_it_fails() {
    let world = World::new();
    world.ok("watchchain add once -- claude --model x -p task").says("restart_on");
    world.ok("watchchain add script --command 'cd /; codex -m x exec task'").says("restart_on");
    assert!(!world.ok("watchchain add again --restart-on always -- claude -p task").out.contains("restart_on"));
    assert!(!world.ok("watchchain add chat -- codex -p work").out.contains("restart_on"));
    assert_eq!(world.read("config.toml").matches("restart_on = \"failure\"").count(), 2);
}

#[test]
fn an_orphan_with_none_of_the_agents_variables_is_ended_with_it() {
    for runner in ["tmux", "process"] {
        let world =
            World::with(&format!("[agents.a]\ncommand = ['agent']\nrunner = '{runner}'\nrestart_at_once = false"));
        world.script("agent", "trap '' HUP\nenv -i HOME=\"$HOME\" sleep 600 &\necho $! $$ > pids\nwait");
        world.tick();
        until("its server", || world.read("pids").ends_with('\n'));
        let pids: Vec<u32> = world.read("pids").split_whitespace().map(|pid| pid.parse().unwrap()).collect();
        kill(pids[1]);
        until("its end", || !is_running(pids[1]));
        world.ok("watchchain stop a");
        assert!(!is_running(pids[0]), "{runner}");
    }
}

fn open_dialog(chat: &Chat) -> String {
    let id = || Some(chat.run("watchchain peek a --json").json()["dialog"]["id"].as_str()?.to_owned());
    until("a dialog", || id().is_some());
    id().unwrap()
}

#[test]
fn a_dialog_of_the_start_gets_its_remembered_answer_word_for_word_until_that_is_forgotten() {
    let chat = Chat::new();
    let restart_with = |question: &str| {
        chat.write("consent", question);
        chat.crash();
        chat.tick_until("start", &["nothing", "hold"]);
        open_dialog(&chat)
    };
    let id = restart_with("Load 草稿?");
    chat.ok(&format!("watchchain answer a {id} no --always")).says("at each start");
    chat.recover("a");
    restart_with("Load 草稿?");
    chat.recover("a");
    assert_eq!(chat.lines("answers"), ["No", "No"]);
    chat.ok("watchchain log a").says("answered it for good");

    restart_with("Load 合同?");
    assert_eq!([chat.tick(), chat.tick()], ["hold"; 2]);
    chat.ok("watchchain answers a").says("Load 草稿?");
    chat.run("watchchain answers a --forget 2").exits(2);
    chat.ok("watchchain answers a --forget 1");
    restart_with("Load 草稿?");
    assert_eq!((chat.tick(), chat.lines("answers").len()), ("hold".to_owned(), 2));
}

#[test]
fn a_tools_permission_is_never_remembered() {
    let chat = Chat::new();
    chat.write("mode", "dialog");
    chat.tmux("send-keys -t =a: go Enter");
    let id = open_dialog(&chat);
    chat.run(&format!("watchchain answer a {id} 1 --always")).exits(2).says("never for a tool's permission");
    assert_eq!((chat.read("answers"), open_dialog(&chat)), (String::new(), id));
}
