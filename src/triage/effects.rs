//! What a step calls for, and how each thing went. `step` makes effects and hears their results.

use serde::{Deserialize, Serialize};

use super::budget::Permit;
use super::judge::Verdict;
use crate::runner::{Manner, Start, Told};
use crate::state::health::{Ask, Cause, CeilingNews};
use crate::state::run_state::Standing;
use crate::system::clock::Moment;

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

/// Why a step is taken.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reason {
    pub ours: String,
    /// The judge has read the screen and may quote it, so this is kept off the page.
    pub judges: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    /// Its answer takes the place of all the effects that follow.
    AskJudge(Action),
    RaiseFlag(String),
    LowerFlag(&'static str),
    /// The outage reply, for those who made these calls and those whose messages are held. All calls are then forgotten.
    AnswerSenders(Vec<Moment>),
    ForgetCalls,
    Log(&'static str, String),
    Tell(Notice),
    Say(Line),
    /// The choice of that number, which the owner has given for good, in the dialog of that id.
    Answer(String, usize),
    /// Ends whatever is left of its run, to make way for the next.
    Stop(Launch),
    /// The owner's request for a restart has been met.
    ForgetRequest,
    Start(Launch, Start),
    /// Its exit counts as `watchchain stop`.
    MarkStopped(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub text: String,
    pub manner: Manner,
    pub action: Action,
    pub reason: Reason,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Launch {
    pub cause: Cause,
    pub permit: Permit,
    pub reason: Reason,
}

/// Something for the owner to hear. `alerts` has the words.
#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Trouble {
        ask: Ask,
        reason: String,
        is_reminder: bool,
    },
    AllClear,
    /// A restart has ended an incident of which nobody had heard.
    Restarted,
    NewConversation,
    /// A restart or an interrupt has ended this, and the agent has not set it up again.
    Lost(Vec<Standing>),
    Unheard,
    Heard,
    Daemon,
    Ceiling(CeilingNews),
    /// A prompt may not have arrived, for this cause.
    Unsure(String),
}

/// How an effect went.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    Done,
    Failed(String),
    /// With the time at which the typing began.
    Said(Told, Moment),
    /// The agent has been looked at anew since the judge was asked.
    Judged(Result<Verdict, String>),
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

impl Launch {
    pub fn action(&self) -> Action {
        if self.cause == Cause::Death { Action::Start } else { Action::Restart }
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.ours)?;
        self.judges.iter().try_for_each(|words| write!(out, "; {words}"))
    }
}
