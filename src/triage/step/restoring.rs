//! The moves that give an agent back what its command could not.

use std::time::Duration;

use super::moves::Step;
use crate::runner::Manner;
use crate::state::health::{Ask, Cause};
use crate::state::run_state::PLAN;
use crate::triage::effects::{Action, Effect, Line};
use crate::triage::inputs::{Inputs, SHORTEST_TURN};

/// From the first sight of its prompt. An agent may show that before it has loaded its settings.
const TIME_TO_TAKE_ITS_MODE: Duration = Duration::from_secs(20);

impl Step<'_> {
    /// Nothing tells it to carry on meanwhile.
    pub(super) fn restore_its_mode(&mut self) {
        let inputs @ Inputs { agent, evidence, health, clock } = self.inputs;
        let (wanted, up_since) = (health.kept.run.mode().unwrap_or_default(), evidence.sign.prompt_seen_at);
        let was_tried = clock.follows(health.lines.commanded_at, evidence.started);
        let command = agent.kind().and_then(|kind| kind.plan_command()).filter(|_| wanted == PLAN && !was_tried);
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
