//! What a step calls for. `step` makes it, and `perform` carries it out.

use serde::{Deserialize, Serialize};

use crate::runner::{Manner, Start};
use crate::state::message::Kind;

/// The step in a word, as the commands print it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    #[default]
    Nothing,
    Start,
    Restart,
    Wait,
    GiveUp,
    Hold,
    Nudge,
    Wake,
    Alert,
}

#[derive(Debug, Default, PartialEq)]
pub struct Effects {
    pub action: Action,
    pub reason: String,
    /// The degraded flag must be up.
    pub sets_flag: bool,
    pub clears_flag: bool,
    /// Its exit counts as `watchchain stop`.
    pub stops: bool,
    /// With an action that starts it.
    pub start: Start,
    pub line: Option<Line>,
    pub alerts: Vec<Alert>,
    /// What was seen counts as a sign of life.
    pub vouches: bool,
    /// A first start or a long task explains its silence, which the tripwire may have no other way to know.
    pub excuses: bool,
    /// If there is a judge, the step is to be taken again with its verdict.
    pub asks_judge: bool,
}

#[derive(Debug, PartialEq)]
pub struct Line {
    pub text: String,
    pub manner: Manner,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub kind: Kind,
    pub text: String,
    pub with_screen: bool,
    pub digest: bool,
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Start => "start",
            Self::Restart => "restart",
            Self::Wait => "wait",
            Self::GiveUp => "give_up",
            Self::Hold => "hold",
            Self::Nudge => "nudge",
            Self::Wake => "wake",
            Self::Alert => "alert",
        }
    }

    pub fn starts(self) -> bool {
        matches!(self, Self::Start | Self::Restart)
    }
}

impl Alert {
    pub fn new(kind: Kind, text: String) -> Self {
        Self { kind, text, with_screen: false, digest: false }
    }

    pub fn with_screen(kind: Kind, text: String) -> Self {
        Self { with_screen: true, ..Self::new(kind, text) }
    }
}
