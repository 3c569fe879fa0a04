//! An open dialog as a person can answer it from afar. Pure.

use serde::Serialize;

use super::inputs::Inputs;
use crate::state::activity::Doing;
use crate::text::{cut, hex_digest, secrets};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Question {
    /// Names this very dialog, and not a later one with the same words.
    pub id: String,
    #[serde(skip)]
    pub words: String,
    pub choices: Vec<String>,
    /// The same for as long as it is no news to whoever was told of it. A menu may stay open while calls come and go.
    #[serde(skip)]
    pub topic: String,
    #[serde(skip)]
    pub selected: usize,
    #[serde(skip)]
    pub is_a_row: bool,
}

pub fn question(inputs: &Inputs) -> Option<Question> {
    let evidence = inputs.evidence;
    let dialog = evidence.screen.as_ref()?.dialog.as_ref().filter(|_| inputs.shows_a_dialog())?;
    let asked_at = evidence.activity.as_ref().and_then(|word| word.tools.first().map(|call| call.since).or(word.turn));
    // An adopted agent's start is worked out anew at each look, and wavers.
    let started = evidence.started.filter(|_| !evidence.adopted);
    let id = hex_digest(format!(
        "{} {:?}",
        dialog.digest,
        [started, asked_at].map(|moment| moment.map(|moment| moment.wall))
    ));
    let has_asked = inputs.doing() == Some(Doing::Blocked);
    let topic = format!("{} {}", dialog.digest, if has_asked { &id[10..] } else { "" });
    let choices = dialog.choices.iter().map(|choice| secrets::redact(choice.clone())).collect();
    Some(Question {
        id: id[10..].to_owned(),
        topic,
        words: secrets::redact(dialog.question.clone()),
        choices,
        selected: dialog.selected,
        is_a_row: dialog.is_a_row,
    })
}

impl Question {
    pub fn advice(&self, agent: &str) -> String {
        let choices: String =
            (1..).zip(&self.choices).map(|(number, choice)| format!("\n  {number}. {}", cut(choice, 120))).collect();
        format!("Answer it with `watchchain answer {agent} {} NUMBER`:{choices}", self.id)
    }
}
