//! One agent, looked at again and again, for the commands that wait for it.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::json;

use super::snapshot;
use crate::cli::{Status, print_json};
use crate::config::{Agent, Paths};
use crate::runner::Sight;
use crate::screen::Shows;
use crate::state::health::Phase;
use crate::state::timeline::Timeline;
use crate::text::{self, duration};
use crate::triage::dialog::{self, Question};
use crate::triage::effects::Action;
use crate::triage::evidence::Evidence;
use crate::triage::gather::{Depth, Gatherer};
use crate::triage::situation::Situation;
use crate::triage::step::decide;

const PAUSE: Duration = Duration::from_millis(300);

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

    /// Says how it stands. A finding goes to stderr, with the way to answer a dialog.
    pub fn conclude(&self, agent: &Agent, finding: Option<&str>, json: bool) -> Status {
        let name = &agent.name;
        match finding {
            _ if json => print_json(&json!({
                "agent": name, "ok": finding.is_none(), "state": self.state, "reason": finding.unwrap_or(&self.reason), "dialog": self.question,
            })),
            Some(finding) => {
                let advice =
                    self.question.as_ref().map(|question| format!("\n{}", question.advice(name))).unwrap_or_default();
                text::warn(format_args!("{name} is {}: {finding}{advice}", self.state));
            }
            None => {}
        }
        Status::finding_if(finding.is_some())
    }
}

/// The pace and the deadline of a wait. A long one shows what it is for, on a terminal only.
pub struct Wait {
    began: Instant,
    limit: Duration,
    is_showing: bool,
}

impl Wait {
    pub fn up_to(limit: Duration) -> Self {
        Self { began: Instant::now(), limit, is_showing: false }
    }

    /// Pauses before the next look, unless the time is up.
    pub fn goes_on(&mut self, what: &str) -> bool {
        let waited = self.began.elapsed();
        if waited >= Duration::from_secs(1) && std::io::stderr().is_terminal() {
            let line = text::one_line(&format!("{} {what}", duration::show(Duration::from_secs(waited.as_secs()))));
            // With wrapping off, a narrow terminal cuts the line and the next one still replaces it.
            self.is_showing = write!(std::io::stderr(), "\r\x1b[K\x1b[?7l{line}\x1b[?7h").is_ok();
        }
        std::thread::sleep(PAUSE.min(self.limit.saturating_sub(waited)));
        waited < self.limit
    }

    pub fn ran_out(&self, reason: &str) -> String {
        format!("{} have passed; {reason}", duration::show(self.limit))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if self.is_showing {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}
