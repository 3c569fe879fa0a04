//! What a person should hear about a decision, in words. Pure.

use super::decide::{Action, Decision, Row};
use super::holds;
use super::observation::Facts;
use crate::runner::{Gone, Presence};
use crate::state::message::Kind;
use crate::system::child::Exit;

/// For each: a key that names it, the kind, the text, and whether the screen helps.
pub fn problems(facts: &Facts, decision: &Decision, is_reported: bool) -> Vec<(String, Kind, String, bool)> {
    let (name, reason) = (&facts.agent.name, &decision.reason);
    let mut found = Vec::new();
    let mut add =
        |about: &str, kind, text: String, with_screen| found.push((about.to_owned(), kind, text, with_screen));
    if matches!(facts.seen.presence, Presence::Gone(Gone { exit: Some(Exit::Code(126 | 127)), .. }))
        && decision.row == Row::Gone
        && !facts.has_beaten_since_start()
    {
        add(
            CANNOT_START,
            Kind::Alarm,
            format!("{name} cannot be started: its command was not found or cannot be run ({reason}).\n{START_ADVICE}"),
            true,
        );
    }
    let look = "Look at it with `watchchain status` and `watchchain log`.";
    match (decision.action, decision.row) {
        (_, Row::Blocked(block)) if is_reported => add(
            &format!("hold: {}", block.describe()),
            Kind::Hold,
            format!("{name} is held: {reason}.\n{}", holds::advice(facts, block)),
            true,
        ),
        (Action::GiveUp, _) => {
            let advice = format!(
                "`watchchain log {name}` shows how it ended. Mend the cause, then run `watchchain resume {name}`."
            );
            add("gave_up", Kind::GaveUp, format!("{name} is down, and watchchain gave up: {reason}.\n{advice}"), true);
        }
        (Action::Alert, Row::NeverBeaten) => add(
            "never_beaten",
            Kind::Alarm,
            format!(
                "{name} is not set up: {reason}.\nHave it run `hb-ack`, or set its ack_file; `watchchain doctor` checks the rest."
            ),
            true,
        ),
        (Action::Alert, Row::Blind) => add(
            "blind",
            Kind::Alarm,
            format!("{name} is not being watched: {reason}.\nRun `watchchain doctor`."),
            false,
        ),
        (Action::Alert, Row::Attended) => add(
            "work_waits",
            Kind::Alarm,
            format!("{name} needs you: {reason}.\nRun `watchchain attach {name}`."),
            true,
        ),
        (Action::Alert, _) => add(DOWN, Kind::Alarm, format!("{name} needs you: {reason}.\n{look}"), true),
        (Action::Restart, Row::Silent) if facts.is_unrecognised() => add(
            "unrecognised",
            Kind::Alarm,
            format!("{name} is being restarted: {reason}, and its screen is not recognised.\n{look}"),
            true,
        ),
        _ => {}
    }
    found
}

pub const DOWN: &str = "down";
pub const CANNOT_START: &str = "cannot_start";
pub const START_ADVICE: &str = "Mend its command in the config; `watchchain doctor` checks it.";
