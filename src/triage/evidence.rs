//! What each witness said at one look, with its time and no opinion. `gather` makes it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::deafness::Checks;
use crate::agents::Recap;
use crate::agents::on_disk::Found;
use crate::runner::Presence;
use crate::runner::command::Command;
use crate::screen::Reading;
use crate::state::activity::Activity;
use crate::state::answers::Answer;
use crate::state::control::Control;
use crate::state::deliveries::BlockedLine;
use crate::state::signs::Sign;
use crate::system::clock::Moment;
use crate::usage::Usage;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Inbox {
    #[default]
    NotRead,
    Empty,
    /// With a digest that changes when the work does.
    Work(String),
}

/// What became of a prompt whose triage did not live to hear of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PromptFate {
    #[default]
    NotGiven,
    /// Its Enter may lie unread.
    InThePrompt,
    Given,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    // The process.
    pub presence: Presence,
    /// When the present run began, whoever began it.
    pub started: Option<Moment>,
    /// Somebody else began it.
    pub adopted: bool,
    /// It runs with no terminal that we made.
    pub headless: bool,
    /// Its command has exited, and left it in the background.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_a_daemon: bool,
    pub has_lost_its_folder: bool,
    /// Why no start could work now; looked for only while it is gone.
    pub obstacle: Option<String>,
    pub has_lost_its_worktree: bool,
    /// A follower has looked, which it does many times a minute.
    pub is_between_ticks: bool,
    /// The processes of its open tool call; read only once that has been silent for a while.
    pub command: Option<Command>,

    /// Its tokens and its memory; measured only for an agent with a ceiling.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage: Option<Usage>,
    /// Its helpers, its `health_url` and its bot's queue.
    #[serde(skip_serializing_if = "Checks::are_off")]
    pub links: Checks,

    // The agent's own word.
    pub beat: Option<Moment>,
    /// Its ack says that it has failed. That is the tripwire's to report, and ends no outage.
    pub reports_failure: bool,
    /// Some hook has reported at some time, so the set-up works.
    pub ever_hooked: bool,
    /// What the present run last said that it is doing.
    pub activity: Option<Activity>,
    /// The one that it is in by its files and its screen, where its word names none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found_conversation: Option<Found>,
    /// Whether the transcript of its conversation is on disk; `None` if we do not know where that is.
    pub has_transcript: Option<bool>,
    /// It holds the conversation's own words, so no bundle has it.
    #[serde(skip)]
    pub recap: Option<Recap>,
    pub leased_since: Option<Moment>,

    // The screen and the probe.
    pub screen: Option<Reading>,
    /// The stored id of the dialog that it shows.
    pub dialog_id: Option<String>,
    pub sign: Sign,

    // The keyboard.
    pub pane_in_use: bool,
    /// When a person who is attached last pressed a key.
    pub keyboard_at: Option<Moment>,

    // What waits for it.
    pub inbox: Inbox,
    /// When the oldest line in its mailbox fell due; read only while nothing can be typed.
    pub line_due_since: Option<Moment>,
    /// When each sender whom the gate let through last wrote.
    pub calls: Vec<Moment>,

    // What became of our lines.
    pub last_prompt: PromptFate,
    pub blocked_line: Option<BlockedLine>,

    // What others have done about it.
    pub orders: Control,
    /// Read only while a dialog shows.
    pub answers: Vec<Answer>,
    /// Its flag is up, whoever set it.
    pub is_flagged: bool,
    /// When triage set the flag that is up.
    pub flagged: Option<Moment>,
    pub is_flagged_for_a_dialog: bool,
    /// The id of the alarm that the tripwire has open for it.
    pub alarm: Option<String>,
}

impl Evidence {
    /// The id and the transcript of the conversation that the present run is in.
    pub fn conversation(&self) -> Option<(&str, Option<&PathBuf>)> {
        let Some(activity) = self.activity.as_ref().filter(|activity| !activity.session.is_empty()) else {
            return self.found_conversation.as_ref().map(|found| (found.id.as_str(), found.transcript.as_ref()));
        };
        // With the agent dead, hooks in its project's settings may have reported a chat of the owner's.
        let is_a_strangers = activity.speaker.is_some() && activity.run.is_empty() && !self.adopted;
        let (id, transcript) = match &activity.forked_from {
            Some((id, transcript)) => (id, transcript),
            None => (&activity.session, &activity.transcript),
        };
        (!is_a_strangers).then_some((id, transcript.as_ref()))
    }
}
