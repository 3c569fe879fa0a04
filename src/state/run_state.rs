//! What a run has gained that its command does not say, and that a restart would lose.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::system::clock::Moment;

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
    /// A folder of its own making, in which it works.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worktree: Option<PathBuf>,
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

    /// `folder` is where the agent says that it is. Back in the checkout above its worktree, it has left that.
    pub fn hear(&mut self, news: &Self, folder: Option<&Path>, at: Moment) {
        self.worktree.take_if(|worktree| folder.is_some_and(|folder| worktree.starts_with(folder)));
        self.mode = news.mode.clone().map(|mode| Dated { at, ..mode }).or(self.mode.take());
        self.permissions = news.permissions.clone().or(self.permissions.take());
        self.worktree = news.worktree.clone().or(self.worktree.take());
    }
}
