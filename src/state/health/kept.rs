//! How the agent's owner has left it, and what a restart has yet to give back.

use serde::{Deserialize, Serialize};

use crate::state::run_state::{Chore, Dated, RunState, Standing};
use crate::system::clock::Moment;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Kept {
    #[serde(flatten)]
    pub run: RunState,
    /// What its command asked for at the last start. Where the owner changes that, the command wins.
    pub asked: Option<Asked>,
    /// The next start leaves out the prompt of its command.
    pub has_had_its_prompt: bool,
    /// The present run has not yet been seen in its mode.
    pub awaits_its_mode: bool,
    /// Since when it has had a command in the background.
    pub background_since: Option<Moment>,
    /// Its screen said so at its last rest, and does not say which.
    pub shows_background: bool,
    /// What a restart or an interrupt has ended, until its owner has been told.
    pub lost: Option<Dated<Vec<Standing>>>,
}

impl Kept {
    pub fn lose(&mut self, chores: &[Chore], at: Moment) {
        let lists = self.run.standing.iter_mut();
        let ended: Vec<_> = lists.flat_map(|list| list.is.extract_if(.., |it| chores.contains(&it.chore))).collect();
        ended.into_iter().for_each(|work| self.note_lost(work, at));
    }

    pub fn note_lost(&mut self, work: Standing, at: Moment) {
        let lost = self.lost.get_or_insert_default();
        lost.is.retain(|earlier| *earlier != work);
        lost.is.push(work);
        lost.at = at;
    }
}

/// Digests of parts of a command.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Asked {
    pub prompt: String,
    pub mode: String,
    pub model: String,
    /// With the kind of agent.
    pub folder: String,
}
