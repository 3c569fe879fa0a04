//! `hb-listen` brings a message to its agent once, and the reply back.

use crate::support::phone::Phone;
use crate::support::telegram::{OWNER, text_of};
use crate::support::*;

#[test]
fn a_message_arrives_once_and_its_reply_comes_back_whole() {
    let phone = Phone::new();
    let _listener = phone.listen();
    assert_eq!(phone.telegram.ask("渡轮几点开?\n  und wann zurück?"), "You said 渡轮几点开?\n  und wann zurück?.");
    assert_eq!(phone.read("a/prompts"), "渡轮几点开?\n  und wann zurück?\n");

    let code: String = (0..300).map(|number| format!("\n    let line_{number} = \"<b>*{number}*</b>\";")).collect();
    phone.write("a/mode", "stall");
    let id = phone.telegram.write("show the code");
    until("\"typing\"", || phone.telegram.state()["calls"].to_string().contains("sendChatAction"));
    phone.write("a/mode", format!("say Here:{code}"));
    phone.telegram.says("line_299");
    let parts = phone.telegram.replies_to(id);
    assert_eq!((parts.len(), parts.join("\n").replace('\u{2060}', "")), (3, format!("Here:{code}")));
}

#[test]
fn a_sender_is_told_once_that_the_agent_is_busy_or_paused_and_is_answered_later() {
    let phone = Phone::new();
    let _listener = phone.listen();
    let pause = || drop(phone.ok("watchchain pause a"));
    let causes: [(&dyn Fn(), &str); 2] = [(&|| phone.work("stall"), "a is busy"), (&pause, "a is paused")];
    for (cause, words) in causes {
        cause();
        let ids = ["one", "two"].map(|text| phone.telegram.write(text));
        assert!(phone.telegram.reply_to(ids[0]).starts_with(words));
        until("both lines", || phone.ok("watchchain lines --json").json()["lines"][1].is_object());
        phone.write("a/mode", "echo");
        phone.run("watchchain resume a");
        assert_eq!(phone.telegram.reply_to(ids[1]), "You said two.");
        until("the first reply", || phone.telegram.replies_to(ids[0]).len() > 1);
        assert_eq!(phone.telegram.replies_to(ids[0])[1..], ["You said one."]);
    }
}

#[test]
fn a_message_for_a_dead_agent_is_answered_at_once_and_again_when_the_agent_is_back() {
    let phone = Phone::new();
    let _listener = phone.listen();
    phone.write("a/on-start", "hang");
    kill(phone.pid_of("a").unwrap());
    let id = phone.telegram.write("hello");
    assert!(phone.telegram.reply_to(id).contains("Your message is kept"));
    phone.remove("a/on-start");
    phone.ok("watchchain restart a --force");
    assert_eq!(phone.telegram.says("You said hello.")["reply_to"], id);
    assert_eq!(phone.telegram.replies_to(id).len(), 2);
}

#[test]
fn after_a_crash_in_mid_answer_the_resumed_agent_answers() {
    let phone = Phone::new();
    let _listener = phone.listen();
    phone.telegram.ask("hello");
    phone.write("a/mode", "hang");
    let id = phone.telegram.write("the report");
    until("the turn", || phone.read("state/events.jsonl").matches("from phone").count() == 2);
    let pid = phone.pid_of("a").unwrap();
    kill(pid);
    phone.write("a/mode", "say Here it is.");
    assert_eq!(phone.telegram.says("Here it is.")["reply_to"], id);
    assert_eq!(phone.read("a/prompts").matches("the report").count(), 1);
}

#[test]
fn what_is_not_text_gets_a_clear_word_and_a_malformed_update_costs_only_itself() {
    let phone = Phone::new();
    let ids = ["photo", "document", "voice"].map(|kind| phone.telegram.write_with("", json!({kind: {}})));
    for message in [json!(7), json!({"chat": {"id": OWNER}}), json!({"chat": {"id": OWNER}, "from": {"id": OWNER}})] {
        phone.telegram.control("push", json!({"message": message}));
    }
    let _listener = phone.listen();
    assert_eq!(phone.telegram.ask("hello"), "You said hello.");
    assert!(ids.iter().all(|id| phone.telegram.reply_to(*id).starts_with("Only text is taken")));
    assert_eq!(phone.lines("a/prompts"), ["hello"]);
}

#[test]
fn with_several_agents_nothing_is_guessed() {
    let phone = Phone::with(&["a", "b"], &format!("chat_id = '-100'\nowners = [{OWNER}]"));
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    assert!(telegram.ask("first").starts_with("Which agent"));
    assert!(!phone.has("a/prompts") && !phone.has("b/prompts"));
    telegram.ask("/use b");
    let from_b = telegram.says("You said first.");
    telegram.ask("/use a");
    telegram.ask("second");
    telegram.reply_to(telegram.write_with("third", json!({"reply_to_message": from_b})));

    let in_the_topic = json!({"chat": -100, "message_thread_id": 5, "is_topic_message": true});
    telegram.reply_to(telegram.write_with("/use@watch_bot b", in_the_topic.clone()));
    telegram.write_with("fourth", in_the_topic);
    assert_eq!(telegram.says("You said fourth.")["message_thread_id"], 5);
    assert_eq!(
        (phone.read("a/prompts"), phone.read("b/prompts")),
        ("second\n".into(), "first\nthird\nfourth\n".into())
    );
    phone.write("b/mode", "dialog");
    phone.ok("watchchain send b task");
    assert_eq!(telegram.says("delete the archive")["message_thread_id"], 5);
}

#[test]
fn runs_that_overlap_hand_over_and_never_poll_together() {
    let phone = Phone::new();
    let mut first = phone.spawn("hb-listen --for 3s");
    until("its poll", || phone.telegram.state()["is_polled"] == true);
    let _later = [phone.listen(), phone.listen()];
    let mut ids = vec![phone.telegram.write("before")];
    until("the first run's end", || first.0.try_wait().unwrap().is_some());
    ids.push(phone.telegram.write("after"));
    phone.telegram.says("You said after.");
    assert_eq!(phone.lines("a/prompts"), ["before", "after"]);
    assert_eq!(phone.telegram.state()["conflicts"], 0);
}

/// `scripts/endure` sends 1,000.
#[test]
fn messages_amid_kills_of_the_listener_and_the_agents_are_each_answered_once() {
    let agents = ["a", "b", "c", "d"];
    let phone = Phone::with(&agents, "chat_id = '1'\nowners = [1, 2, 3, 4]");
    let (telegram, mut dice, mut listener) = (&phone.telegram, Dice::new(26), phone.listen());
    for (user, agent) in (1..).zip(agents) {
        telegram.reply_to(telegram.write_with(&format!("/use {agent}"), json!({"user": user})));
        telegram.reply_to(telegram.write_with("hello", json!({"user": user})));
    }
    let answers = |sent: &[Value], id: i64| -> Vec<String> {
        let replies = sent.iter().filter(|message| message["reply_to"] == id).map(text_of);
        replies.filter(|text| !text.contains("is kept") && !text.contains("answer follows")).collect()
    };
    let (total, mut ids, mut kills, mut crashes) = (setting("CHAT_MESSAGES", 16) as usize, Vec::new(), 0, 0);
    let (mut answered, mut moved_at) = (0, now());
    while answered < total {
        while ids.len() < total.min(answered + 12) {
            ids.push(telegram.write_with(&format!("parcel {}!", ids.len()), json!({"user": 1 + ids.len() % 4})));
        }
        // The instant of the next kill, and no wait for a condition.
        std::thread::sleep(std::time::Duration::from_millis(dice.below(1500)));
        (listener, kills) = (phone.listen(), kills + 1);
        if let Some(pid) = (dice.below(4) == 0).then(|| phone.pid_of(agents[dice.below(4) as usize])).flatten() {
            signal(pid, libc::SIGKILL);
            crashes += 1;
        }
        if kills % 5 == 0 {
            ["boot-triage", "notify-channels"].iter().for_each(|timer| drop(phone.run(timer)));
        }
        let sent = telegram.sent();
        let count = ids.iter().filter(|id| !answers(&sent, **id).is_empty()).count();
        (answered, moved_at) = (count, if count > answered { now() } else { moved_at });
        assert!(now() - moved_at < 120.0, "{answered} are answered: {}", phone.read("state/chats/phone.json"));
    }
    drop(listener);
    let (sent, mut own_replies) = (telegram.sent(), 0);
    for (number, id) in ids.into_iter().enumerate() {
        let (text, answers) = (format!("parcel {number}!"), answers(&sent, id));
        // An agent that was killed in mid-answer echoes the prompt that has it carry on.
        let is_own = answers == [format!("You said {text}.")];
        assert!(
            is_own || (answers.len() == 1 && answers[0].starts_with("You said [watchchain]")),
            "{text} {answers:?}"
        );
        let transcripts = phone.files(&format!("{}/chats", agents[number % 4]));
        let taken = transcripts.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect::<String>();
        assert_eq!(taken.matches(&format!("\"{text}\"")).count(), 1, "{text}");
        own_replies += usize::from(is_own);
    }
    println!(
        "{total} messages, {kills} listeners and {crashes} agents killed, {} answered after a resume",
        total - own_replies
    );
}
