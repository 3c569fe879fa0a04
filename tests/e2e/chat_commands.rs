//! The owner's commands in a chat.

use crate::support::phone::Phone;
use crate::support::telegram::TOKEN;
use crate::support::*;

#[test]
fn each_command_does_what_it_does_at_the_terminal() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    assert!(telegram.ask("/help").contains("/interrupt"));
    assert!(telegram.ask("/status").starts_with("a is idle"));
    assert!(telegram.ask("/peek").contains("for shortcuts"));

    phone.work("stall");
    assert_eq!(telegram.ask("/interrupt"), "a: interrupted.");
    assert!(phone.tmux("capture-pane -p -t =a:").contains("Interrupted"));
    phone.write("a/mode", "ok");

    for (command, state) in [("/pause 2h", "paused"), ("/resume", "idle"), ("/stop A", "stopped")] {
        let said = telegram.ask(command);
        assert!(phone.status()["state"] == state && !said.contains("watchchain"), "{command}: {said}");
    }
    telegram.ask("/resume");
    until("its return", || !phone.tick().is_empty() && phone.status()["state"] == "idle");
    let starts = phone.lines("a/starts").len();
    telegram.ask("/restart");
    until("the restart", || phone.lines("a/starts").len() > starts);
}

#[test]
fn a_prompt_that_an_interrupt_puts_back_is_erased_so_that_the_next_message_arrives() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    assert_eq!(telegram.ask("/interrupt"), "a was not interrupted: no turn is running.");
    phone.write("a/puts-back", "");
    phone.work("hang");
    assert_eq!(telegram.ask("/interrupt"), "a: interrupted.");
    phone.write("a/mode", "echo");
    telegram.write("instead");
    telegram.says("You said instead.");
    assert_eq!(phone.lines("a/prompts"), ["task", "instead"]);
}

#[test]
fn a_command_that_is_old_unknown_forwarded_or_edited_is_not_obeyed() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    for (text, more, words) in [
        ("/stop", json!({"date": now() as i64 - 600}), "was not obeyed"),
        ("/stop", json!({"kind": "edited_message"}), "An edit is not passed on"),
        ("/stop", json!({"forward_origin": {"type": "hidden_user"}}), "[Forwarded by your owner, from phone]\n> /stop"),
        ("/stop b", json!({}), "No agent is named b"),
        ("/stop a --all", json!({}), "nothing was done"),
        ("/clear", json!({}), "There is no command /clear"),
    ] {
        let said = telegram.reply_to(telegram.write_with(text, more));
        assert!(said.contains(words), "{said}");
    }
    assert_eq!((phone.events("stop").len(), phone.read("a/prompts").matches("/clear").count()), (0, 0));
}

#[test]
fn text_is_made_inert_and_secrets_stay_out_of_replies() {
    let phone = Phone::new();
    let (telegram, _listener) = (&phone.telegram, phone.listen());
    telegram.ask("!rm @notes.md");
    assert_eq!(phone.lines("a/prompts"), ["Message: !rm \\@notes.md"]);
    phone.write("a/mode", format!("say It is {TOKEN}"));
    assert_eq!(telegram.ask("and the token?"), "It is [secret]");
    assert!(telegram.ask("/peek").contains("It is [secret]"));
}
