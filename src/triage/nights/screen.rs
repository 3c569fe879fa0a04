//! What can be seen of the model from outside: its screen, and the processes of its call.

use super::model::{Model, State};
use super::plot::Work;
use crate::runner::command::Command;
use crate::screen::dialog::Dialog;
use crate::screen::{Reading, Shows};
use crate::state::activity::Block;

impl Model {
    pub fn reading(&self) -> Reading {
        let draft = Some(if self.has_a_draft { "half a line" } else { "" }.to_owned());
        let shows = if self.has_a_draft { Shows::HalfTyped } else { Shows::Idle };
        let at_rest = Reading {
            shows,
            draft,
            by_profile: true,
            transcript: self.news,
            footer: self.has.footer(),
            ..Reading::default()
        };
        match self.state {
            State::Dead(_) | State::Loads { .. } => Reading::default(),
            State::Rests { was_interrupted } => Reading {
                replied: self.has_replied,
                turn_is_over: was_interrupted,
                is_interrupted: was_interrupted,
                ..at_rest
            },
            State::Failed(Block::Unknown) => at_rest,
            State::Failed(block) => Reading { shows: Shows::Blocked(block), resets: self.resets.clone(), ..at_rest },
            State::Retries { block, .. } => {
                Reading { shows: Shows::Blocked(block), is_retrying: true, continues_by_itself: true, ..at_rest }
            }
            State::Asks => {
                let dialog = Some(Dialog { digest: self.news, ..Dialog::default() });
                Reading {
                    shows: Shows::Blocked(Block::Dialog),
                    draft: None,
                    dialog,
                    footer: Default::default(),
                    ..at_rest
                }
            }
            State::WaitsForAnEditor | State::WaitsForAServer => {
                Reading { shows: Shows::Busy, in_tool: true, ..at_rest }
            }
            State::Works | State::Hangs | State::Loops { .. } => {
                Reading { shows: Shows::Busy, in_tool: self.call.is_some(), ..at_rest }
            }
        }
    }

    pub fn command(&self) -> Option<Command> {
        let command =
            |name: &str, effort: f64, sleeps| Command { name: name.to_owned(), effort: effort as u64, sleeps };
        match (self.state, self.task.front(), self.call) {
            (State::WaitsForAnEditor, ..) => Some(command("git, then vim", 0.0, false)),
            (_, Some((Work::Sleep | Work::Polling, _)), Some(_)) => Some(command("sleep", 0.0, true)),
            (_, _, left) => left.map(|left| command("make", left, false)),
        }
    }
}
