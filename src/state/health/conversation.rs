//! Which conversation is the agent's own, and the one that it is leaving.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Conversations {
    pub own: Option<Conversation>,
    /// Kept until the new conversation has beaten, so that it can be gone back to.
    pub leaving: Option<Leaving>,
    /// Starts in a row that were to resume, and that failed by themselves.
    pub failed_resumes: u32,
    /// A new conversation did no better, so the fault is not the conversation's.
    pub fresh_failed_too: bool,
    pub trial: Option<Trial>,
    /// When its own conversation was last asked for a handoff note.
    pub note_asked_at: Option<Moment>,
    /// A digest of the settings of the last start. With others, the owner means another conversation.
    pub chosen_by: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conversation {
    pub id: String,
    pub transcript: Option<PathBuf>,
    /// When it became the agent's.
    pub since: Moment,
    /// It has beaten or its transcript has been seen, so it is not empty.
    pub was_saved: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leaving {
    /// `None` if the agent never told its id.
    pub old: Option<Conversation>,
    pub why: Reason,
    /// A new conversation has been prompted, and so is the newest in its folder.
    #[serde(default)]
    pub has_a_successor: bool,
}

/// Blame needs a control: the old conversation is at fault only if it fails again after a new one has worked.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trial {
    /// A new conversation is asked for one word, and given no work.
    Control,
    /// That has worked, and the old one has its last chance. This is the charge.
    Retrial(Reason),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Full,
    Refused,
    Gone,
    CannotResume,
    Requested,
    Rotation,
}

impl Conversations {
    pub fn is_in_a_control(&self) -> bool {
        self.trial == Some(Trial::Control)
    }
}

impl Reason {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Full => "its context is full",
            Self::Refused => "its model's API refused it twice",
            Self::Gone => "its transcript is gone",
            Self::CannotResume => "resuming it failed twice",
            Self::Requested => "a fresh restart was requested",
            Self::Rotation => "it was due for rotation",
        }
    }

    /// Whether only a new conversation that works proves the old one at fault.
    pub fn needs_proof(self) -> bool {
        matches!(self, Self::Refused | Self::CannotResume)
    }
}
