//! Something to tell a person, before it has a destination.

use serde::{Deserialize, Serialize};

use super::told::Mention;
use crate::system::{clock, host};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Alarm,
    Reminder,
    AllClear,
    Restarted,
    Hold,
    GaveUp,
    RecoveryNotice,
    Finding,
    Digest,
    Message,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Alarm => "alarm",
            Self::Reminder => "reminder",
            Self::AllClear => "all_clear",
            Self::Restarted => "restarted",
            Self::Hold => "hold",
            Self::GaveUp => "gave_up",
            Self::RecoveryNotice => "recovery_notice",
            Self::Finding => "finding",
            Self::Digest => "digest",
            Self::Message => "message",
        }
    }

    /// Whether it tells of a problem that stands.
    pub fn is_urgent(self) -> bool {
        matches!(self, Self::Alarm | Self::Reminder | Self::Hold | Self::GaveUp | Self::Finding)
    }
}

/// How much a message may disturb.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Priority {
    Loud,
    /// It is no alert, and goes as the channel sends by default.
    Normal,
    Quiet,
}

impl Priority {
    pub fn name(self) -> &'static str {
        match self {
            Self::Loud => "loud",
            Self::Normal => "normal",
            Self::Quiet => "quiet",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Message {
    /// The same on every attempt, so that a receiver can drop a repeat.
    pub id: String,
    pub kind: Kind,
    pub agent: Option<String>,
    pub text: String,
    pub at: f64,
    /// The channels to tell; none means those of `[alerts]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub to: Vec<String>,
    /// It can wait for the next digest.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub digest: bool,
    /// Its kind is urgent, but it asks nothing of the owner.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub quiet: bool,
    /// When it is sent, its first line gets the machine's name and whether the owner must act.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub gets_tag: bool,
    /// It is raised again because no channel took it. If it fails too, that is no news.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_repeat: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub incidents: Vec<Mention>,
    /// The dialog that it tells of, for a channel that has buttons.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialog: Option<Dialog>,
    /// Telegram's id of the message that it answers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reply_to: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dialog {
    pub id: String,
    pub question: String,
    pub choices: Vec<String>,
}

impl Message {
    pub fn new(kind: Kind, agent: Option<&str>, text: String) -> Self {
        let text = crate::text::secrets::redact(text);
        Self {
            id: host::unique_id(),
            kind,
            agent: agent.map(str::to_owned),
            text,
            at: clock::wall_now(),
            to: Vec::new(),
            digest: false,
            quiet: false,
            gets_tag: false,
            is_repeat: false,
            incidents: Vec::new(),
            dialog: None,
            reply_to: None,
        }
    }

    /// Whether the owner has something to do.
    pub fn is_loud(&self) -> bool {
        self.kind.is_urgent() && !self.quiet
    }

    pub fn first_line(&self) -> &str {
        self.text.lines().next().unwrap_or_default()
    }

    pub fn priority(&self) -> Priority {
        match self.kind {
            Kind::Message | Kind::RecoveryNotice => Priority::Normal,
            _ if self.is_loud() => Priority::Loud,
            _ => Priority::Quiet,
        }
    }
}
