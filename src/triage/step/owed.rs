//! The second clock: since when the work that an agent owes has stood still. It decides whether a person must know.
//!
//! The first, `Inputs::silence`, is set by any response and decides whether a restart could help. Nothing of our own
//! doing sets this one: no probe, no start, no prompt, and no echo of them on the screen.

use std::time::Duration;

use super::moves::Step;
use crate::state::health::Cause;
use crate::state::signs::Owed;
use crate::system::clock::Moment;
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation;

/// A screen has drawn our line, or a resumed conversation, by then.
const ECHO: Duration = Duration::from_secs(15);

impl Step<'_> {
    /// The last thing that it did by itself, and that was no repeat.
    pub(super) fn progress(&self) -> Option<Moment> {
        let inputs @ Inputs { evidence, clock, .. } = self.inputs;
        match self.decision.situation {
            Situation::Looping(_) => None,
            Situation::InCall(_) | Situation::Unheard => Some(clock.now),
            _ => {
                let streamed = evidence.activity.as_ref().and_then(|word| word.progress_at);
                clock.latest([inputs.last_beat(), streamed, news_on_its_screen(&inputs)])
            }
        }
    }

    /// A person who acts on it knows how it stands.
    fn persons_word(&self) -> Option<Moment> {
        let Inputs { evidence, health, clock, .. } = self.inputs;
        let turn = evidence.activity.as_ref().and_then(|word| word.turn).filter(|_| health.incident.is_none());
        let is_a_first_start = self.decision.situation == Situation::Starting && health.budget.failures_in_a_row == 0;
        let (orders, start) = (&evidence.orders, is_a_first_start.then_some(clock.now));
        clock.latest([evidence.keyboard_at, orders.resumed, orders.restart.as_ref().map(|it| it.at), turn, start])
    }

    pub(super) fn wind_the_clock(&mut self) {
        let inputs @ Inputs { evidence, clock, .. } = self.inputs;
        let (before, incident) = (evidence.sign.owed.as_ref(), self.decision.health.incident.as_ref());
        let is_unseen = matches!(self.decision.situation, Situation::Unseen(_));
        let owes = incident.is_some() || inputs.is_busy() || !inputs.longest_wait().is_zero();
        if inputs.is_set_aside() || !(owes || (is_unseen && before.is_some())) {
            self.decision.sign.owed = None;
            return;
        }
        let began = match (before, incident) {
            // A call that is doubted has been no progress.
            (_, Some(incident)) if incident.cause == Cause::Doubt && inputs.health.incident.is_none() => incident.since,
            (Some(before), _) => before.since,
            (None, Some(incident)) => incident.since,
            (None, None) => inputs.last_life().filter(|_| inputs.is_busy()).unwrap_or(clock.now),
        };
        let is_held = matches!(self.decision.situation, Situation::Blocked(_)) && self.decision.ask.is_some();
        self.decision.sign.owed = Some(Owed {
            since: clock.latest([Some(began), self.progress(), self.persons_word()]).unwrap_or(began),
            held_at: is_held.then_some(clock.now).or(before.and_then(|before| before.held_at)),
            seen: clock.now,
            incident: incident.map(|incident| incident.id.clone()),
            repeats: matches!(self.decision.situation, Situation::Looping(_)),
        });
    }

    pub(super) fn is_past_due(&self) -> bool {
        let Some(owed) = &self.decision.sign.owed else { return false };
        !self.inputs.within(self.inputs.clock.latest([Some(owed.since), owed.held_at]), self.inputs.patience())
    }
}

/// What has changed since the last look, unless we typed or started something at about that time.
fn news_on_its_screen(inputs: &Inputs) -> Option<Moment> {
    let Inputs { evidence, health, clock, .. } = *inputs;
    let last_look = evidence.sign.owed.as_ref()?.seen;
    let tried = health.incident.as_ref().and_then(|incident| incident.attempts.last()).map(|attempt| attempt.at);
    let ours = clock.latest([evidence.started, health.lines.prompted_at, tried]);
    let may_be_an_echo = inputs.within(ours, clock.since(last_look) + ECHO.min(inputs.agent.stale_after));
    evidence.sign.at.filter(|&at| inputs.is_busy() && !may_be_an_echo && clock.is_after(at, last_look))
}
