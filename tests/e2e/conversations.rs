//! An agent keeps its own conversation, and leaves it only for cause.

use crate::support::world::program;
use crate::support::*;

/// The stand-in under the name `claude`, after one turn.
pub struct Chat(World);

impl std::ops::Deref for Chat {
    type Target = World;

    fn deref(&self) -> &World {
        &self.0
    }
}

impl Chat {
    pub fn new() -> Self {
        let chat = Self(World::new());
        let stand_in = format!("{}/tests/fixtures/terminal_agent.py", env!("CARGO_MANIFEST_DIR"));
        let stops = r#"[ "$1" != stop ] || exec echo "$2" > stopped"#;
        chat.script("claude", &format!("{stops}\nexec '{}' '{stand_in}' . \"$@\"", program("python3").display()));
        chat.write("mode", "ok");
        chat.keys("");
        until("its prompt", || !chat.tick().is_empty() && chat.status()["state"] == "idle");
        chat.say("walrus");
        chat
    }

    pub fn keys(&self, keys: &str) {
        let command = if keys.contains("command") { "" } else { "command = ['claude', '--continue']" };
        self.configure(&format!(
            "[agents.a]\nrestart_at_once = false\nbackoff = 0\nmax_restarts = 9\n{command}\n{keys}"
        ));
    }

    /// The owner types a line, and its hooks have reported by the return.
    pub fn say(&self, text: &str) {
        let said = || self.json("state/agents/a/ack.json")["watchchain"]["activity"].take();
        let before = said();
        self.tmux(&format!("send-keys -t =a: '{text}' Enter"));
        until("the end of the turn", || Some(said()).is_some_and(|now| now != before && now["state"] != "busy"));
    }

    /// As its hooks last said it.
    pub fn id(&self) -> String {
        self.json("state/agents/a/ack.json")["watchchain"]["activity"]["session"].as_str().unwrap().to_owned()
    }

    pub fn transcript(&self, id: &str) -> String {
        self.read(&format!("chats/{id}.jsonl"))
    }

    pub fn crash(&self) {
        kill(self.status()["pid"].as_u64().unwrap() as u32);
    }

    /// Ticks until the agent is well again, and gives the conversation that it is then in.
    pub fn comes_back(&self) -> String {
        until("the outage", || !self.tick().is_empty() && self.is_degraded("a"));
        self.recover("a");
        self.id()
    }

    /// The owner and the new conversation have both been told where the old one is.
    #[track_caller]
    pub fn has_left(&self, old: &str, why: &str) {
        let told = self.sent("ops").pop().unwrap().text;
        assert!(told.contains(why) && told.contains(&format!("claude --resume {old}")), "{told}");
        let first_prompt = self.transcript(&self.id()).lines().next().unwrap().to_owned();
        assert!(self.id() != old && first_prompt.contains(&format!("chats/{old}.jsonl")), "{first_prompt}");
    }
}

#[test]
fn it_comes_back_in_its_own_conversation_though_the_owners_is_newer() {
    let chat = Chat::new();
    let own = chat.id();
    assert_eq!(chat.status()["conversation"], own);
    chat.ok("watchchain status").says(&own);
    chat.write("chats/private.jsonl", "");
    chat.crash();
    assert_eq!(chat.comes_back(), own);
    chat.write("chats/private.jsonl", "");
    chat.tmux("kill-server");
    assert_eq!((chat.comes_back(), chat.transcript("private")), (own, String::new()));
}

#[test]
fn a_cleared_conversation_is_followed_with_no_tick_between_and_even_while_it_is_empty() {
    let chat = Chat::new();
    let first = chat.id();
    chat.say("/clear");
    chat.say("heron");
    let second = chat.id();
    chat.write("chats/private.jsonl", "");
    chat.crash();
    assert_eq!(chat.comes_back(), second);
    chat.say("/clear");
    chat.crash();
    assert!(![first, second, "private".to_owned()].contains(&chat.comes_back()));
    assert!(!chat.read("sent").contains("new conversation"), "nothing was lost, so there is nothing to tell");
}

#[test]
fn a_command_with_no_resume_flag_starts_anew_and_one_that_names_a_conversation_is_obeyed() {
    let chat = Chat::new();
    let first = chat.id();
    chat.keys("command = ['claude']");
    chat.crash();
    assert_ne!(chat.comes_back(), first);
    chat.write("chats/chosen.jsonl", "");
    chat.keys("command = ['claude', '--resume', 'chosen']");
    chat.crash();
    assert_eq!(chat.comes_back(), "chosen");
}

#[test]
fn kills_and_lost_panes_before_the_first_beat_do_not_cost_the_conversation() {
    let chat = Chat::new();
    let own = chat.id();
    for _ in 0..2 {
        chat.crash();
        assert_eq!(chat.tick(), "start");
        chat.tmux("kill-pane -t =a:");
        chat.tick_until("start", &["nothing"]);
    }
    assert_eq!(chat.comes_back(), own);
}

#[test]
fn a_conversation_that_cannot_be_resumed_is_left_after_two_tries() {
    for fault in ["exit", "hang"] {
        let chat = Chat::new();
        let own = chat.id();
        chat.write("on-resume", fault);
        chat.crash();
        let starts = || [chat.events("start"), chat.events("restart")].concat();
        let fresh_starts = || starts().iter().filter(|start| start.to_string().contains("fresh_command")).count();
        let impatient = if fault == "hang" { "timeout = '0.3s'\npolicy = 'restart'\nidle_ok = false" } else { "" };
        for (keys, count) in [(impatient, 5), ("", 6), (impatient, 7)] {
            chat.keys(keys);
            until("its next start", || !chat.tick().is_empty() && starts().len() == count);
        }
        chat.keys("");
        chat.recover("a");
        // The first was fresh at the second try. Then come two resumes, the control, a resume and a fresh one.
        assert_eq!((starts().len(), fresh_starts()), (7, 3));
        chat.has_left(&own, "resuming it failed twice");
    }
}

#[test]
fn a_conversation_is_kept_if_a_fresh_start_fails_too() {
    let chat = Chat::new();
    let own = chat.id();
    chat.write("on-start", "exit");
    chat.crash();
    until("two resumes and a fresh start", || !chat.tick().is_empty() && chat.events("start").len() == 5);
    until("its end", || chat.status()["state"] == "down");
    chat.remove("on-start");
    assert_eq!(chat.comes_back(), own);
}

#[test]
fn a_conversation_that_is_gone_or_full_is_left_and_the_owners_is_not_taken() {
    for why in ["its transcript is gone", "its context is full"] {
        let chat = Chat::new();
        let own = chat.id();
        chat.write("chats/private.jsonl", "");
        if why.contains("gone") {
            chat.remove(&format!("chats/{own}.jsonl"));
            chat.crash();
        } else {
            chat.write(&format!("mode-{own}"), "full");
            chat.say("more");
        }
        chat.comes_back();
        chat.has_left(&own, why);
        assert_eq!(chat.alerts(), ["restarted"]);
    }
}

#[test]
fn a_conversation_that_the_api_refuses_is_left_once_it_has_failed_its_trial() {
    let chat = Chat::new();
    let own = chat.id();
    chat.write(&format!("mode-{own}"), "refused");
    chat.say("more");
    chat.comes_back();
    chat.has_left(&own, "refused it twice");
    assert_eq!((chat.transcript(&own).matches("[watchchain]").count(), chat.alerts()), (2, vec!["restarted".into()]));
}

#[test]
fn a_conversation_is_kept_and_the_owner_told_if_a_new_one_is_refused_too() {
    let chat = Chat::new();
    let own = chat.id();
    chat.write("mode", "refused");
    chat.say("more");
    until("the alert", || !chat.tick().is_empty() && chat.alerts() == ["hold"]);
    assert_eq!((chat.id(), chat.tick(), chat.tick()), (own, "hold".into(), "hold".into()));
    assert!(chat.sent("ops")[0].text.contains("Mend what the error names"));
}

#[test]
fn a_missing_model_is_for_the_owner_to_mend_and_gets_no_prompt() {
    let chat = Chat::new();
    chat.write("mode", "no-model");
    chat.say("more");
    assert_eq!([chat.tick(), chat.tick(), chat.tick()], ["hold"; 3]);
    assert!(chat.sent("ops")[0].text.contains("Choose another model"));
}

#[test]
fn a_fresh_restart_begins_an_empty_conversation_with_its_handoff() {
    let chat = Chat::new();
    let own = chat.id();
    chat.ok("watchchain restart a --handoff 'Same place.'");
    assert_eq!(chat.comes_back(), own);
    chat.ok("watchchain restart a --fresh --handoff 'Feed the heron.'");
    let new = chat.comes_back();
    chat.has_left(&own, "a fresh restart was requested");
    assert!(chat.transcript(&new).contains("Feed the heron."));
    chat.keys("command = 'claude -c | cat'\nprofile = 'claude'");
    chat.run("watchchain restart a --fresh").exits(2).says("set its fresh_command");
}

#[test]
fn past_its_age_or_its_share_a_conversation_hands_over_by_a_note() {
    for keys in ["rotate_after = '0.1s'", "rotate_at = '80%'"] {
        let chat = Chat::new();
        let own = chat.id();
        chat.keys("rotate_at = '80%'\nrotate_after = '1h'");
        assert_eq!(chat.tick(), "nothing");
        chat.write("tokens", "900");
        chat.say("read a great deal");
        chat.write("mode", "say The heron is half fed.");
        chat.keys(keys);
        let new = chat.comes_back();
        chat.has_left(&own, "rotation");
        assert!(chat.transcript(&new).lines().next().unwrap().contains("The heron is half fed."));
        assert_eq!([chat.tick(), chat.tick()], ["nothing"; 2], "an unused conversation is not rotated again");
    }
}

#[test]
fn with_no_note_or_a_later_turn_of_the_owners_nothing_is_dropped() {
    for (mode, owner_speaks) in [("logged-out", false), ("ok", true)] {
        let chat = Chat::new();
        let own = chat.id();
        chat.write("mode", mode);
        chat.keys("rotate_after = '0.1s'");
        chat.tick_until("nudge", &["nothing"]);
        until("the end of the turn", || chat.status()["hook_state"] != "busy");
        if owner_speaks {
            chat.say("one more thing");
        }
        until("the rotation to end", || {
            assert_ne!(chat.tick(), "restart");
            chat.json("state/agents/a/health.json")["phase"]["is"] != "rotating"
        });
        assert_eq!((chat.tick() == "nudge", chat.id()), (false, own));
    }
}

#[test]
fn a_fork_is_its_conversation_only_once_something_has_been_said_in_it() {
    let chat = Chat::new();
    let first = chat.id();
    chat.say("/background");
    chat.tick();
    chat.crash();
    assert_eq!(chat.comes_back(), first);

    chat.say("/background");
    chat.say("heron");
    let fork = chat.id();
    chat.crash();
    assert!(chat.comes_back() == fork && fork != first);
}

#[test]
fn its_conversation_is_ended_in_the_background_too_and_the_owners_are_not() {
    let chat = Chat::new();
    let holders = [(chat.id(), "ours"), ("another".to_owned(), "theirs")].map(|(id, job)| {
        let holder = chat.spawn("sleep 600");
        let status = json!({"pid": holder.0.id(), "sessionId": id, "jobId": job, "startedAt": now() * 1000.0,
            "status": "idle", "statusUpdatedAt": 0});
        chat.write(&format!(".claude/sessions/{}.json", holder.0.id()), status.to_string());
        holder
    });
    let transcript = chat.path(".claude/projects/home/it.jsonl");
    chat.edit("state/agents/a/ack.json", |ack| ack["watchchain"]["activity"]["transcript"] = json!(transcript));
    chat.ok("watchchain stop a");
    assert_eq!(chat.lines("stopped"), ["ours"]);
    assert_eq!(holders.each_ref().map(|holder| is_running(holder.0.id())), [false, true]);
}

#[test]
fn the_fork_that_its_conversation_has_moved_to_is_ended_too() {
    let (chat, transcript) = (Chat::new(), ".claude/projects/home/it.jsonl");
    let holder = chat.spawn("sleep 600");
    let status = json!({"pid": holder.0.id(), "sessionId": "fork", "jobId": "ours", "startedAt": now() * 1000.0,
        "status": "idle", "statusUpdatedAt": 0});
    chat.write(&format!(".claude/sessions/{}.json", holder.0.id()), status.to_string());
    chat.write(".claude/jobs/ours/state.json", json!({"movedFromSessionId": chat.id()}).to_string());
    chat.edit("state/agents/a/ack.json", |ack| {
        ack["watchchain"]["activity"]["transcript"] = json!(chat.path(transcript))
    });
    chat.ok("watchchain stop a");
    assert_eq!((chat.lines("stopped"), is_running(holder.0.id())), (vec!["ours".to_owned()], false));
}
