//! One spell in which an agent cannot do the work that it owes: its cause, what was tried, and what was told.

use serde::{Deserialize, Serialize};

use super::Deafness;
use crate::state::activity::Block;
use crate::system::clock::Moment;
use crate::text::hex_digest;

/// Of its attempts, and of what was told. An incident may last for weeks.
const MOST_KEPT: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    /// Triage and the tripwire raise their alerts under it.
    pub id: String,
    /// When the work stopped, which may be long before we could tell.
    pub since: Moment,
    /// The latest.
    pub cause: Cause,
    #[serde(default)]
    pub had_a_cause_that_needs_proof: bool,
    #[serde(default)]
    pub attempts: Vec<Attempt>,
    /// What its owner has been asked to do, and so is not asked again.
    #[serde(default)]
    pub told: Vec<Ask>,
    /// The last alert or reminder. With one, an all-clear is owed.
    pub told_at: Option<Moment>,
    /// Stored before an alert is raised, in case triage is killed before it can note that.
    #[serde(default)]
    pub may_be_known: bool,
    /// The tripwire has raised an alarm about it, which is owed an all-clear too.
    #[serde(default)]
    pub has_tripped: bool,
    /// The first progress since its last trouble.
    pub moving_since: Option<Moment>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Death,
    Silence,
    /// It ignores the probe while a sender waits, though not yet for long enough to be restarted.
    Deaf,
    /// It runs, and one of the links by which it hears is broken.
    Deafness(Deafness),
    Blocked(Block),
    Loop,
    /// It has grown past `max_memory`.
    Memory,
    /// It may be stuck, and may be at work.
    Doubt,
    /// Something waits for it, and nothing can be typed.
    WorkWaits,
    Unseen,
    NeverBeaten,
    NoFolder,
    CannotStart,
    /// It has come back with more leave than it had.
    LostItsMode,
    /// Its owner stopped it, or asked for a restart.
    Request,
    Rotation,
    /// It goes back from a control to its own conversation.
    Retrial,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub remedy: Remedy,
    pub at: Moment,
    /// As it was printed then.
    pub reason: String,
    pub result: Fate,
    /// Word of a new conversation has gone out since.
    #[serde(default)]
    pub was_told: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    Prompt,
    /// An interrupt, and a line that says what it repeats.
    Warning,
    Interrupt,
    Wake,
    Restart,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Awaited,
    /// It did not reach the agent.
    NotGiven,
    Answered,
    Failed,
}

/// What its owner should do. Two causes that ask the same are one piece of news.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ask {
    /// Nothing: it passes by itself.
    Wait,
    /// Nothing, unless they want it to go on past a ceiling of their own.
    WaitOrResume,
    /// Nothing yet: a cure has failed, and another is being tried.
    StandBy,
    Look,
    /// The dialog with this topic.
    Answer(String),
    Mend(Block),
    BreakTheLoop,
    MendItsCommand,
    MendItsFolder,
    RestoreItsMode,
    SetItUp,
    RunTheDoctor,
    /// Triage has given up.
    Resume,
}

impl Incident {
    pub fn new(agent: &str, cause: Cause, since: Moment, now: Moment) -> Self {
        let id = hex_digest(format!("{agent} {} {}", now.wall, now.awake));
        Self {
            id,
            since,
            cause,
            had_a_cause_that_needs_proof: false,
            attempts: Vec::new(),
            told: Vec::new(),
            told_at: None,
            may_be_known: false,
            has_tripped: false,
            moving_since: None,
        }
    }

    /// The same trouble again, or another.
    pub fn relapse(&mut self, cause: Cause) {
        self.had_a_cause_that_needs_proof |= self.cause != cause && self.cause.needs_proof();
        (self.cause, self.moving_since) = (cause, None);
    }

    /// A further remedy is needed only because the last one has failed.
    pub fn attempt(&mut self, remedy: Remedy, at: Moment, reason: &str) {
        if let Some(last) = self.attempts.last_mut().filter(|last| last.result != Fate::NotGiven) {
            last.result = Fate::Failed;
        }
        self.attempts.drain(..(self.attempts.len() + 1).saturating_sub(MOST_KEPT));
        self.attempts.push(Attempt { remedy, at, reason: reason.to_owned(), result: Fate::Awaited, was_told: false });
    }

    pub fn note_told(&mut self, ask: &Ask, at: Moment) {
        // Whoever was last told to wait no longer knows of anything to do.
        self.told.retain(|earlier| earlier != ask && !(ask.is_to_wait() && earlier.needs_a_person()));
        self.told.drain(..(self.told.len() + 1).saturating_sub(MOST_KEPT));
        self.told.push(ask.clone());
        self.told_at = Some(at);
    }

    /// Whether only a turn that ends well, or lasting progress, shows that it is over.
    pub fn needs_proof(&self) -> bool {
        !self.attempts.is_empty() || self.cause.needs_proof() || self.had_a_cause_that_needs_proof
    }

    pub fn has_looped(&self) -> bool {
        self.cause == Cause::Loop || self.attempts.iter().any(|attempt| attempt.remedy == Remedy::Warning)
    }

    /// How many wakes in a row have not reached the agent.
    pub fn lost_wakes(&self) -> usize {
        let is_lost = |attempt: &&Attempt| attempt.remedy == Remedy::Wake && attempt.result == Fate::NotGiven;
        self.attempts.iter().rev().take_while(is_lost).count()
    }

    /// Whether a turn that is open now may be the one that our wake began.
    pub fn awaits_its_wake(&self) -> bool {
        self.attempts.last().is_some_and(|last| last.remedy == Remedy::Wake && last.result != Fate::Answered)
    }
}

/// What the history keeps of an incident.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IncidentSummary {
    pub id: String,
    /// Seconds since the epoch.
    pub since: f64,
    /// When the work went on, or a person set the agent aside. `None` while the incident is open.
    pub until: Option<f64>,
    pub cause: Cause,
    pub remedies: Vec<Remedy>,
    pub told: bool,
    /// It was closed by a pause or a stop, and not by a cure.
    pub set_aside: bool,
}

impl IncidentSummary {
    pub fn of(incident: &Incident) -> Self {
        let given = incident.attempts.iter().filter(|attempt| attempt.result != Fate::NotGiven);
        Self {
            id: incident.id.clone(),
            since: incident.since.wall,
            until: None,
            cause: incident.cause,
            remedies: given.map(|attempt| attempt.remedy).collect(),
            told: incident.told_at.is_some() || incident.has_tripped,
            set_aside: false,
        }
    }

    /// A restart that was asked for, a rotation or a first start, in which nothing went wrong.
    pub fn is_routine(&self) -> bool {
        let is_a_first_start = self.cause == Cause::Death && self.remedies.is_empty();
        let has_needed_help = self.told || self.remedies.iter().any(|remedy| *remedy != Remedy::Restart);
        (is_a_first_start || matches!(self.cause, Cause::Request | Cause::Rotation)) && !has_needed_help
    }
}

impl Remedy {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Prompt => "prompted",
            Self::Warning => "warned",
            Self::Interrupt => "interrupted",
            Self::Wake => "woken",
            Self::Restart => "restarted",
        }
    }
}

impl Cause {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Death => "it exited",
            Self::Silence => "it hung",
            Self::Deaf => "it did not react to a sender",
            Self::Blocked(block) => block.describe(),
            Self::Loop => "it repeated itself",
            Self::Memory => "it outgrew max_memory",
            Self::Doubt => "it may have been stuck",
            Self::WorkWaits => "work waited that could not be given to it",
            Self::Unseen => "it could not be looked at",
            Self::NeverBeaten => "it never beat",
            Self::NoFolder => "its working folder was deleted",
            Self::CannotStart => "it could not be started",
            Self::LostItsMode => "it came back in a looser mode",
            Self::Request => "a restart was requested",
            Self::Rotation => "its conversation was rotated",
            Self::Deafness(Deafness::Helper) => "a helper that it needs was not running",
            Self::Deafness(Deafness::Url) => "its health_url failed",
            Self::Deafness(Deafness::Queue) => "it did not read its Telegram queue",
            Self::Retrial => "its old conversation was tried again",
        }
    }

    fn needs_proof(self) -> bool {
        !matches!(self, Self::Blocked(Block::Dialog) | Self::Deaf | Self::Doubt | Self::WorkWaits | Self::NoFolder)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Death => "death",
            Self::Silence => "silence",
            Self::Deaf => "deaf",
            Self::Blocked(Block::Dialog) => "dialog",
            Self::Blocked(Block::Limit) => "limit",
            Self::Blocked(Block::LoggedOut) => "logged_out",
            Self::Blocked(Block::ApiDown) => "api_down",
            Self::Blocked(Block::ContextFull) => "context_full",
            Self::Blocked(Block::Refused) => "refused",
            Self::Blocked(Block::NoModel) => "no_model",
            Self::Blocked(Block::NoCredit) => "no_credit",
            Self::Blocked(Block::PromptHook) => "prompt_hook",
            Self::Blocked(Block::Unknown) => "unknown",
            Self::Blocked(Block::MaxTokens) => "max_tokens",
            Self::Blocked(Block::MaxPlan) => "max_plan",
            Self::Memory => "max_memory",
            Self::Blocked(Block::Offline) => "offline",
            Self::Deafness(kind) => kind.name(),
            Self::Loop => "loop",
            Self::Doubt => "doubt",
            Self::WorkWaits => "work_waits",
            Self::Unseen => "unseen",
            Self::NeverBeaten => "never_beaten",
            Self::NoFolder => "no_folder",
            Self::CannotStart => "cannot_start",
            Self::LostItsMode => "lost_its_mode",
            Self::Request => "request",
            Self::Rotation => "rotation",
            Self::Retrial => "retrial",
        }
    }
}

impl Ask {
    pub fn needs_a_person(&self) -> bool {
        !self.is_to_wait() && *self != Self::StandBy
    }

    fn is_to_wait(&self) -> bool {
        matches!(self, Self::Wait | Self::WaitOrResume)
    }

    /// Whether it sends the owner to see what is wrong, whatever that turns out to be.
    pub fn is_to_look(&self) -> bool {
        matches!(self, Self::Look | Self::BreakTheLoop | Self::MendItsCommand | Self::SetItUp | Self::Resume)
    }
}
