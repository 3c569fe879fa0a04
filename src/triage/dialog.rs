//! An open dialog as a person can answer it from afar. Pure.

use serde::Serialize;

use super::inputs::Inputs;
use crate::state::activity::Doing;
use crate::state::message::Dialog;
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
    /// The same whenever its words are, if it is a dialog of the start. No other may be answered for good.
    #[serde(skip)]
    pub wording: Option<String>,
}

pub fn question(inputs: &Inputs) -> Option<Question> {
    let evidence = inputs.evidence;
    let dialog = evidence.screen.as_ref()?.dialog.as_ref().filter(|_| inputs.shows_a_dialog())?;
    let id = evidence.dialog_id.clone().unwrap_or_else(|| unstored_id(inputs, dialog.digest));
    let has_asked = inputs.doing() == Some(Doing::Blocked);
    let topic = format!("{} {}", dialog.digest, if has_asked { &id } else { "" });
    let choices = dialog.choices.iter().map(|choice| secrets::redact(choice.clone())).collect();
    Some(Question {
        id,
        topic,
        words: secrets::redact(dialog.question.clone()),
        choices,
        selected: dialog.selected,
        is_a_row: dialog.is_a_row,
        wording: is_before_any_turn(inputs).then(|| dialog.wording()).flatten(),
    })
}

/// So that a dialog can be answered on a full disk. It changes with the text, the run and the newest call.
fn unstored_id(inputs: &Inputs, text_digest: u64) -> String {
    let evidence = inputs.evidence;
    let asked_at = evidence.activity.as_ref().and_then(|word| word.tool_since().or(word.turn));
    // An adopted agent's start is worked out anew at each look, and wavers.
    let started = evidence.started.filter(|_| !evidence.adopted);
    hex_digest(format!("{text_digest} {:?}", [started, asked_at].map(|moment| moment.map(|it| it.wall))))[10..]
        .to_owned()
}

/// A tool's permission is asked in a turn. With no word of turns, one may have begun once the prompt was there.
fn is_before_any_turn(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let is_since_start = |moment| clock.follows(moment, evidence.started);
    let has_a_first_prompt = agent.parsed_command().is_none_or(|mut it| !it.arguments.take_prompt().is_empty());
    let may_have_begun = match &evidence.activity {
        Some(word) if word.has_a_voice() => word.reports_turns || word.has_worked || word.state == Doing::Blocked,
        _ => is_since_start(evidence.sign.prompt_seen_at) || (has_a_first_prompt && !evidence.ever_hooked),
    };
    let was_prompted = is_since_start(health.lines.prompted_at) || inputs.has_beaten_since_start();
    evidence.started.is_some() && !evidence.adopted && !may_have_begun && !was_prompted
}

/// The open dialog and the number of its choice, if its owner has answered it for good and this run has not had that.
pub fn standing_answer(inputs: &Inputs) -> Option<(Question, usize)> {
    let question = question(inputs)?;
    let wording = question.wording.as_ref().filter(|it| !inputs.health.lines.dialogs_answered.contains(it))?;
    let answer = inputs.evidence.answers.iter().find(|answer| answer.wording == *wording)?;
    (inputs.agent.is_managed() && !inputs.has_a_person_at_the_keyboard()).then_some((question, answer.number))
}

impl Question {
    pub fn for_buttons(&self) -> Option<Dialog> {
        let Self { id, words, choices, .. } = self.clone();
        (!choices.is_empty()).then_some(Dialog { id, question: words, choices })
    }

    pub fn advice(&self, agent: &str) -> String {
        let choices: String =
            (1..).zip(&self.choices).map(|(number, choice)| format!("\n  {number}. {}", cut(choice, 120))).collect();
        let always = if self.wording.is_some() { "\nAdd --always to give that answer at each start." } else { "" };
        format!("Answer it with `watchchain answer {agent} {} NUMBER`:{choices}{always}", self.id)
    }
}
