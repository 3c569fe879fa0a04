//! What a run has gained that its command does not say, and that a restart would lose.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::system::clock::Moment;
use crate::text::cut;

const MOST_WORDS: usize = 600;
/// The read-only mode, which every kind of agent that has one calls so.
pub const PLAN: &str = "plan";

/// What is `None` has not been said.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RunState {
    /// In the agent's own word for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Dated<String>>,
    /// Its sandbox and its rule for asking, where those are no part of its mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub permissions: Option<[String; 2]>,
    /// As its flag would name it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// A folder of its own making, in which it works.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worktree: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standing: Option<Dated<Vec<Standing>>>,
}

/// Work that goes on between turns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub chore: Chore,
    /// Its prompt or its description, which are the conversation's own words.
    pub words: String,
    /// As cron writes it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub schedule: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Chore {
    Goal,
    Recurring,
    Reminder,
    /// The next round of a loop that sets its own pace.
    Loop,
    Background,
    /// No work, but it is named in the same way when it is lost.
    Worktree,
    /// The prompt of a turn that an interrupt has taken out of the conversation.
    Task,
}

impl Chore {
    /// What ends with its process, though its conversation is resumed.
    pub const OF_A_RUN: &[Self] = &[Self::Loop, Self::Background];
    pub const OF_A_CONVERSATION: &[Self] = &[Self::Loop, Self::Background, Self::Goal, Self::Recurring, Self::Reminder];
}

impl Standing {
    pub fn new(chore: Chore, words: &str) -> Self {
        Self { chore, words: cut(words, MOST_WORDS), schedule: String::new() }
    }
}

impl std::fmt::Display for Standing {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let what = match self.chore {
            Chore::Goal => "the goal",
            Chore::Recurring => "the recurring task",
            Chore::Reminder => "the reminder",
            Chore::Loop => "the loop",
            Chore::Background => "the work in the background",
            Chore::Worktree => "the worktree",
            Chore::Task => "the task",
        };
        match (self.words.as_str(), self.schedule.as_str()) {
            ("", _) => out.write_str(what),
            (words, "") => write!(out, "{what} \"{words}\""),
            (words, schedule) => write!(out, "{what} \"{words}\" ({schedule})"),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dated<T> {
    pub is: T,
    pub at: Moment,
}

impl<T> Dated<T> {
    /// It gets its time when it is heard.
    pub fn new(is: T) -> Self {
        Self { is, at: Moment::default() }
    }
}

impl RunState {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn mode(&self) -> Option<&str> {
        self.mode.as_ref().map(|mode| mode.is.as_str())
    }

    pub fn standing(&self) -> &[Standing] {
        self.standing.as_ref().map_or(&[], |list| &list.is)
    }

    pub fn has(&self, chore: Chore) -> bool {
        self.standing().iter().any(|work| work.chore == chore)
    }

    /// `folder` is where the agent says that it is. Back in the checkout above its worktree, it has left that.
    pub fn hear(&mut self, news: &Self, folder: Option<&Path>, at: Moment) {
        self.worktree.take_if(|worktree| folder.is_some_and(|folder| worktree.starts_with(folder)));
        self.mode = news.mode.clone().map(|mode| Dated { at, ..mode }).or(self.mode.take());
        self.standing = news.standing.clone().map(|list| Dated { at, ..list }).or(self.standing.take());
        self.model = news.model.clone().or(self.model.take());
        self.permissions = news.permissions.clone().or(self.permissions.take());
        self.worktree = news.worktree.clone().or(self.worktree.take());
    }
}
