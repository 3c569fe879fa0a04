//! What follows from how an effect went.

use super::Decision;
use super::moves::Step;
use crate::runner::{Manner, Told};
use crate::state::health::Phase;
use crate::system::clock::Moment;
use crate::triage::effects::{Action, Effect, Line, Notice, Outcome};
use crate::triage::evidence::Inbox;

impl Step<'_> {
    pub fn hear(mut self, effect: &Effect, outcome: &Outcome) -> Decision {
        self.decision.health.lines.typing_since.take_if(|_| matches!(effect, Effect::Say(_)));
        match (effect, outcome) {
            (Effect::Stop(launch), Outcome::Failed(cause)) => self.launch(launch, Some(cause)),
            (Effect::Stop(launch), _) => self.launch(launch, None),
            (Effect::Start(..), Outcome::Failed(cause)) => self.fail_to_start(cause),
            (Effect::Say(Line { manner: Manner::Command, .. }), _) => {}
            (Effect::Say(line), Outcome::Said(Told::Delivered | Told::Pending(_), at)) => self.note_said(line, *at),
            (Effect::Say(_), Outcome::Said(Told::Resent, at)) => self.decision.health.lines.prompted_at = Some(*at),
            (Effect::Say(line), Outcome::Said(Told::Unsure(cause), at)) => {
                self.note_said(line, *at);
                // A typed prompt that brings no beat is escalated anyway.
                if self.inputs.agent.nudge_command.is_some() {
                    self.effect(Effect::Tell(Notice::Unsure(cause.clone())));
                }
            }
            (Effect::Say(_), _) => self.note_not_given(),
            (Effect::Tell(notice), _) => self.note_told(notice),
            (Effect::Start(..) | Effect::ForgetRequest | Effect::MarkStopped(_), _) => {}
            (Effect::AnswerSenders(_) | Effect::ForgetCalls | Effect::Answer(..), _) => {}
            (Effect::AskJudge(_) | Effect::RaiseFlag(_) | Effect::LowerFlag(_) | Effect::Log(..), _) => {}
        }
        self.decision
    }

    fn note_said(&mut self, line: &Line, at: Moment) {
        if line.manner == Manner::InterruptOnly {
            return;
        }
        let lines = &mut self.decision.health.lines;
        let was_owed = lines.owed.take().is_some();
        lines.prompted_at = Some(at);
        if line.action == Action::Nudge && !matches!(self.inputs.health.phase, Phase::Rotating { .. }) {
            (lines.nudged_at, lines.nudges_sent) = (Some(at), lines.nudges_sent + 1);
            if let (Inbox::Work(digest), false) = (&self.inputs.evidence.inbox, was_owed) {
                lines.announced_work = Some(digest.clone());
            }
        }
    }
}
