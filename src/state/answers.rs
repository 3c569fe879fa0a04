//! The dialogs of a start that the owner has answered for good.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::files::Durability;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Answers {
    pub answers: Vec<Answer>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// A digest of the whole question and all its choices.
    pub wording: String,
    /// For people to read, with no secret.
    pub question: String,
    pub choice: String,
    /// Of that choice, from 1.
    pub number: usize,
}

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, "answers.json")
}

pub fn peek(dir: &StateDir, agent: &str) -> Vec<Answer> {
    store::peek::<Answers>(&path(dir, agent)).unwrap_or_default().answers
}

pub fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Vec<Answer>) -> Result<R>) -> Result<R> {
    let change = |all: &mut Answers| change(&mut all.answers);
    dir.update_as(&path(dir, agent), &format!("answers-{agent}"), Durability::Flushed, change)
}
