//! One agent, looked at again and again, for the commands that wait for it.

use anyhow::{Context, Result};

use super::snapshot;
use crate::config::{Agent, Paths};
use crate::runner::Sight;
use crate::screen::Shows;
use crate::state::health::Phase;
use crate::state::timeline::Timeline;
use crate::triage::dialog::{self, Question};
use crate::triage::effects::Action;
use crate::triage::evidence::Evidence;
use crate::triage::gather::{Depth, Gatherer};
use crate::triage::situation::Situation;
use crate::triage::step::decide;

pub struct Look {
    /// As `status` words them.
    pub state: &'static str,
    pub reason: String,
    pub situation: Situation,
    pub action: Action,
    /// In a turn, or with work in the background.
    pub is_busy: bool,
    /// Nothing is running, and nothing of triage's waits to be typed.
    pub rests: bool,
    /// It has crashed or has been interrupted by us, and triage has yet to tell it to carry on.
    pub is_being_cured: bool,
    pub question: Option<Question>,
    pub evidence: Evidence,
    pub sight: Sight,
}

impl Look {
    pub fn at(paths: &Paths, agent: &Agent) -> Result<Self> {
        let timeline = Timeline::read(&paths.dir, false);
        let gathered = Gatherer::new(paths, &timeline, Depth::Glance)?.one(agent).context("could not look")?;
        let inputs = gathered.inputs(&timeline);
        let decision = decide(&inputs);
        // Nobody need wait for the tick that takes the flag down.
        let flag = gathered.flag.as_ref().filter(|_| !decision.lowers_the_flag());
        let (state, reason) = snapshot::state_and_reason(&gathered, flag, &inputs, &decision);
        let situation = decision.situation;
        let is_up = situation != Situation::Starting || inputs.shows() == Shows::Idle;
        let is_owed = decision.health.lines.owed.is_some() || gathered.evidence.orders.restart.is_some();
        let (is_busy, question) = (inputs.is_busy(), dialog::question(&inputs));
        let is_back = is_up && flag.is_none() && gathered.evidence.presence.may_be_running();
        let rests = is_back && !is_busy && !is_owed;
        let is_waking = gathered.health.lines.typing_since.is_some();
        let is_down =
            matches!(situation, Situation::Gone(_)) && (decision.action.starts() || decision.action == Action::Wait);
        let is_up_again = gathered.health.lines.owed.is_some() && matches!(decision.health.phase, Phase::Recovering);
        let is_being_cured = (is_waking || is_down || is_up_again) && !inputs.is_set_aside();
        let (evidence, sight) = (gathered.evidence, gathered.sight);
        Ok(Self {
            state,
            reason,
            situation,
            action: decision.action,
            is_busy,
            rests,
            is_being_cured,
            question,
            evidence,
            sight,
        })
    }

    /// Blocked or out. A pause stops only triage.
    pub fn is_stuck(&self) -> bool {
        let is_out = matches!(self.situation, Situation::Blocked(_) | Situation::Gone(_) | Situation::Unseen(_));
        // One that was halted in a loop waits for just such a line.
        let is_halted = self.state == "held" && self.situation == Situation::Resting;
        is_out || !(snapshot::is_well(self.state) || is_halted || matches!(self.state, "paused" | "restarting"))
    }
}
