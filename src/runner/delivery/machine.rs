//! What to do next with a line that is on its way into a terminal. Pure.
//!
//! ```text
//! (Interrupting) ─▶ Pasting ─▶ Entered ─▶ Ended
//!                      └──────────┴─▶ Erasing ─▶ Ended
//! ```
//!
//! The stage is stored before its key is pressed, so after a kill the key may or may not have been. No rule assumes either.

use std::time::Duration;

use crate::agents::receipt::Found;
use crate::state::deliveries::{Delivery, Ending, Stage};

/// For the screen to follow a key.
pub const REACTION: Duration = Duration::from_secs(3);
/// An Enter that follows a paste too closely is taken for part of it.
pub const SETTLE: Duration = Duration::from_millis(500);
/// For a transcript to follow the screen or a hook.
const TRANSCRIPT_LAG: Duration = Duration::from_secs(1);
const MOST_PRESSES: u32 = 3;

pub const DID_NOT_APPEAR: &str = "the line did not appear in its prompt, so Enter was not pressed";
pub const HALF_TYPED: &str = "a line is half typed in its prompt";
pub const OUT_OF_SIGHT: &str = "its empty prompt is not in sight";
pub const BUSY: &str = "it is busy";
const WENT_DOWN: &str = "it went down before it took the line";

/// What stands in the agent's prompt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prompt {
    Empty,
    /// This delivery's text, and nothing else.
    Ours,
    Theirs,
    Hidden,
}

/// The best witness that the agent has of what became of the line.
#[derive(Clone, Debug, PartialEq)]
pub enum Witness {
    /// `has_worked`: its model has streamed or called a tool since the Enter.
    Transcript {
        found: Found,
        has_worked: bool,
    },
    Hooks {
        have_spoken: bool,
    },
    Screen {
        has_changed: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Seen {
    /// The process that our keys went to still runs.
    pub is_same_run: bool,
    pub prompt: Prompt,
    pub is_busy: bool,
    /// A person has pressed a key since the delivery began.
    pub is_touched: bool,
    pub witness: Witness,
}

pub struct Times {
    pub since_key: Duration,
    /// For how long we have watched it show the same.
    pub steady: Duration,
    /// For how long an agent may take to begin the turn.
    pub patience: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Next {
    Wait,
    Paste,
    Enter,
    Erase(Ending),
    End(Ending),
    /// Keys lie unread in a frozen agent, and take effect when it thaws.
    UnlessFrozen(Box<Next>),
    /// Nothing can be known soon. Whoever comes next goes on from here.
    Leave(&'static str),
}

/// A line is not wanted if it has been removed, or if somebody else has come to speak to the agent.
pub fn next(delivery: &Delivery, is_wanted: bool, seen: &Seen, times: &Times) -> Next {
    match (&delivery.stage, &seen.witness) {
        (Stage::Ended(ending), _) => Next::End(ending.clone()),
        (Stage::Interrupting, _) if delivery.cancels => after_cancelling(seen),
        (Stage::Interrupting, _) => after_the_interrupt(is_wanted, seen),
        (_, Witness::Transcript { found: Found::Prompt(at), .. }) if !delivery.cancels => Next::End(Ending::Taken(*at)),
        (Stage::Pasting, _) => after_the_paste(delivery, is_wanted, seen, times),
        (Stage::Entered { .. }, _) if !seen.is_same_run => after_a_crash(seen),
        (Stage::Entered { presses, .. }, _) => after_enter(delivery, *presses, seen, times),
        (Stage::Erasing { ending, presses }, _) => match seen.prompt {
            _ if !seen.is_same_run => Next::End(ending.clone()),
            Prompt::Empty if times.steady >= SETTLE => Next::End(ending.clone()),
            _ if times.since_key < REACTION || seen.prompt == Prompt::Empty => Next::Wait,
            Prompt::Ours if *presses < MOST_PRESSES => Next::UnlessFrozen(Next::Erase(ending.clone()).into()),
            _ => Next::End(ending.clone()),
        },
    }
}

fn withdrawn(why: &str) -> Ending {
    Ending::Withdrawn(why.to_owned())
}

/// An agent may put the interrupted prompt back, and sending that again is the best wake.
fn after_the_interrupt(is_wanted: bool, seen: &Seen) -> Next {
    match seen.prompt {
        _ if !seen.is_same_run => Next::End(withdrawn(WENT_DOWN)),
        Prompt::Ours => Next::Enter,
        Prompt::Theirs => Next::End(withdrawn(HALF_TYPED)),
        _ if seen.is_busy => Next::Leave(BUSY),
        Prompt::Empty if is_wanted => Next::Paste,
        Prompt::Empty | Prompt::Hidden => Next::End(withdrawn(OUT_OF_SIGHT)),
    }
}

fn after_cancelling(seen: &Seen) -> Next {
    let ending = withdrawn("its turn was cancelled");
    match seen.prompt {
        Prompt::Ours if seen.is_same_run => Next::Erase(ending),
        _ if seen.is_same_run && seen.is_busy => Next::End(Ending::Failed("its turn goes on".to_owned())),
        _ => Next::End(ending),
    }
}

fn after_the_paste(delivery: &Delivery, is_wanted: bool, seen: &Seen, times: &Times) -> Next {
    let has_a_transcript = matches!(seen.witness, Witness::Transcript { .. });
    let in_doubt = || Next::End(Ending::Uncertain("a person may have sent it with a text of their own".to_owned()));
    match seen.prompt {
        _ if !seen.is_same_run && seen.is_touched && !has_a_transcript => in_doubt(),
        _ if !seen.is_same_run => Next::End(withdrawn(WENT_DOWN)),
        Prompt::Ours if !is_wanted => Next::Erase(withdrawn("another line has come first")),
        Prompt::Ours if times.steady < SETTLE => Next::Wait,
        Prompt::Ours if seen.is_busy && !delivery.may_join_a_turn => Next::Erase(withdrawn(BUSY)),
        Prompt::Ours => Next::Enter,
        _ if times.since_key < REACTION => Next::Wait,
        // Our text may stand in that draft or behind that dialog, and a person may yet send it.
        Prompt::Theirs => Next::Leave(HALF_TYPED),
        Prompt::Hidden => Next::Leave(OUT_OF_SIGHT),
        Prompt::Empty if seen.is_busy => Next::Leave(BUSY),
        Prompt::Empty if times.steady < TRANSCRIPT_LAG => Next::Wait,
        Prompt::Empty if !seen.is_touched && delivery.shown_as.is_none() => {
            Next::UnlessFrozen(Next::End(Ending::Failed(DID_NOT_APPEAR.to_owned())).into())
        }
        Prompt::Empty if has_a_transcript => Next::UnlessFrozen(Next::End(withdrawn("a person has erased it")).into()),
        Prompt::Empty => in_doubt(),
    }
}

fn after_enter(delivery: &Delivery, presses: u32, seen: &Seen, times: &Times) -> Next {
    let refusal = match &seen.witness {
        Witness::Transcript { found, .. } if !seen.is_busy => refusal_in(found),
        _ => None,
    };
    let has_settled = times.steady >= TRANSCRIPT_LAG;
    match (seen.prompt, refusal, &seen.witness) {
        (_, Some(_), _) if !has_settled => Next::Wait,
        // The agent has put it back.
        (Prompt::Ours, Some(refusal), _) => Next::Erase(refusal),
        (_, Some(refusal), _) => Next::End(refusal),

        (Prompt::Ours, ..) if times.since_key < REACTION => Next::Wait,
        (Prompt::Ours, ..) if presses < MOST_PRESSES => Next::Enter,
        (Prompt::Ours, ..) => {
            Next::UnlessFrozen(Next::Erase(Ending::Failed("Enter did not submit the line".to_owned())).into())
        }

        (_, _, Witness::Hooks { have_spoken: true } | Witness::Screen { has_changed: true }) => {
            Next::End(Ending::Typed)
        }
        // Some agents write their transcript only once the model has answered, and some have been told not to.
        (_, _, Witness::Transcript { found: Found::Nothing, has_worked: true }) if times.since_key >= REACTION => {
            Next::End(Ending::Taken(delivery.began.wall))
        }
        _ if times.since_key < times.patience => Next::Wait,
        (Prompt::Empty | Prompt::Hidden, _, Witness::Screen { .. }) if !seen.is_touched => Next::End(Ending::Typed),
        _ if seen.is_busy => Next::Leave("it has not yet said that it has the line"),
        _ if !has_settled => Next::Wait,
        _ => Next::End(Ending::Uncertain("the line left its prompt, but it reported no turn with it".to_owned())),
    }
}

fn refusal_in(found: &Found) -> Option<Ending> {
    match found {
        Found::Blocked(error) => Some(Ending::Blocked(error.clone())),
        Found::Failure(block) => Some(Ending::Failed(format!("it did not take the line: {}", block.describe()))),
        Found::Prompt(_) | Found::AnotherPrompt | Found::Nothing => None,
    }
}

/// The next run may know of a transcript that the last one never named, so the verdict waits for its prompt.
fn after_a_crash(seen: &Seen) -> Next {
    match &seen.witness {
        _ if seen.prompt == Prompt::Hidden => Next::Leave("it went down just as it was given the line"),
        Witness::Transcript { found, .. } if *found != Found::AnotherPrompt => {
            Next::End(refusal_in(found).unwrap_or_else(|| Ending::Failed(WENT_DOWN.to_owned())))
        }
        _ => Next::End(Ending::Uncertain("it went down just as it was given the line".to_owned())),
    }
}
