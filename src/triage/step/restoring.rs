//! The moves that give an agent back what its command could not.

use std::time::Duration;

use super::moves::Step;
use crate::runner::Manner;
use crate::state::health::{Ask, Cause};
use crate::state::run_state::PLAN;
use crate::triage::effects::{Action, Effect, Line, Notice};
use crate::triage::inputs::{Inputs, SHORTEST_TURN};
use crate::triage::{dialog, standing};

/// From the first sight of its prompt. An agent may show that before it has loaded its settings.
const TIME_TO_TAKE_ITS_MODE: Duration = Duration::from_secs(20);

impl Step<'_> {
    /// Nothing tells it to carry on meanwhile.
    pub(super) fn restore_its_mode(&mut self) {
        let inputs @ Inputs { agent, evidence, health, clock } = self.inputs;
        let (wanted, up_since) = (health.kept.run.mode().unwrap_or_default(), evidence.sign.prompt_seen_at);
        let was_tried = clock.follows(health.lines.commanded_at, evidence.started);
        let command =
            agent.terminal_kind().and_then(|kind| kind.plan_command()).filter(|_| wanted == PLAN && !was_tried);
        self.because(&format!("it was in {wanted} mode, and has not come back in it"));
        match command {
            Some(_) if inputs.within(up_since, SHORTEST_TURN) => {}
            Some(command) if !inputs.is_attended() => self.command(command),
            _ if inputs.within(clock.latest([up_since, health.lines.commanded_at]), TIME_TO_TAKE_ITS_MODE) => {}
            _ => {
                self.go_out(Cause::LostItsMode);
                self.alert(Cause::LostItsMode, Ask::RestoreItsMode);
            }
        }
    }

    /// Once. If that fails, it is a dialog like any other.
    pub(super) fn give_the_standing_answer(&mut self) {
        let Some((question, number)) = dialog::standing_answer(&self.inputs) else { return };
        self.decision.health.lines.dialogs_answered.extend(question.wording);
        self.because(&format!("dialog {} comes at each start, and you have answered it for good", question.id));
        self.effect(Effect::Log("answer", self.decision.reason.to_string()));
        self.effect(Effect::Answer(question.id, number));
    }

    pub(super) fn resume_its_goal(&mut self) {
        let command = self.inputs.agent.terminal_kind().and_then(|kind| kind.goal_command()).unwrap_or_default();
        self.because("its goal was parked by the outage").command(command);
    }

    /// Once its trouble is over, and it has had its chance to set that up again.
    pub(super) fn tell_what_was_lost(&mut self) {
        match standing::lost_for_good(&self.inputs).filter(|_| self.is_settled()) {
            Some(lost) if lost.is_empty() => self.decision.health.kept.lost = None,
            Some(lost) => self.effect(Effect::Tell(Notice::Lost(lost))),
            None => {}
        }
    }

    fn is_settled(&self) -> bool {
        let is_told_of_its_end =
            self.decision.has(|it| matches!(it, Effect::Tell(Notice::AllClear | Notice::Restarted)));
        let is_at_work = self.inputs.evidence.presence.may_be_running() && !self.inputs.is_set_aside();
        is_at_work && (self.decision.health.incident.is_none() || is_told_of_its_end)
    }

    /// The text, and what has ended since its last prompt.
    pub(super) fn naming_what_was_lost(&self, text: String) -> String {
        let (Inputs { agent, clock, .. }, health) = (self.inputs, &self.decision.health);
        // A prompt that has brought no beat may not have been read.
        let is_news = |at| !self.inputs.has_beaten_after(clock.latest([Some(at), health.lines.prompted_at]));
        match health.kept.lost.as_ref().filter(|lost| is_news(lost.at)) {
            Some(lost) => format!("{text} {}", agent.lost_prompt(&lost.is)),
            None => text,
        }
    }

    /// One of the agent's own slash commands.
    fn command(&mut self, text: &str) {
        self.decision.health.lines.commanded_at = Some(self.inputs.clock.now);
        self.decision.action = Action::Nudge;
        let reason = self.adding(&format!("it is given {text}")).decision.reason.clone();
        self.effect(Effect::Say(Line {
            text: text.to_owned(),
            manner: Manner::Command,
            action: Action::Nudge,
            reason,
        }));
    }
}
