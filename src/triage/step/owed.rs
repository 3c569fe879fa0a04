//! The second clock: since when the work that an agent owes has stood still. It decides whether a person must know.
//!
//! The first, `Inputs::silence`, is set by any response and decides whether a restart could help. Nothing of our own
//! doing sets this one: no probe, no start, no prompt, and no echo of them on the screen.

use std::time::Duration;

use super::moves::Step;
use crate::state::activity::{Activity, Doing};
use crate::state::health::Ask;
use crate::state::signs::Owed;
use crate::system::clock::Moment;
use crate::triage::inputs::{Inputs, Task};
use crate::triage::situation::Situation;
use crate::triage::{holds, loops};

/// A screen has drawn our line, or a resumed conversation, by then.
const ECHO: Duration = Duration::from_secs(15);

impl Step<'_> {
    /// The last thing that it was seen to do by itself, and that was no repeat.
    pub(super) fn progress(&self) -> Option<Moment> {
        let inputs @ Inputs { agent, evidence, clock, .. } = self.inputs;
        let word = evidence.activity.as_ref();
        let streamed = word.and_then(|word| word.progress_at);
        let shown = clock.latest([streamed, news_on_its_screen(&inputs), evidence.sign.call_worked_at]);
        match self.decision.situation {
            Situation::Looping(_) => None,
            Situation::InCall(Task::Lease) | Situation::Unheard => Some(clock.now),
            // Each repeat is drawn on its screen too.
            _ if loops::has_begun(&inputs) => shown.filter(|&at| {
                let is_past = |last: Moment| clock.since(last).saturating_sub(clock.since(at)) >= agent.stale_after;
                let last_look = evidence.sign.owed.as_ref().map(|owed| owed.screen_seen);
                word.is_none_or(|word| is_past(word.at) && clock.follows(last_look, Some(word.at)))
            }),
            _ if self.is_in_a_rut() => shown.filter(|&at| clock.follows(Some(at), last_prompt(&inputs))),
            _ => clock.latest([inputs.last_beat(), shown]),
        }
    }

    /// Its last beat was a repeat. A new turn or a new run knows nothing of that, and so does not end it.
    fn is_in_a_rut(&self) -> bool {
        let inputs = &self.inputs;
        let was_in_one = inputs.evidence.sign.owed.as_ref().is_some_and(|owed| owed.repeats);
        let is_a_loop = matches!(self.decision.situation, Situation::Looping(_));
        is_a_loop || loops::has_begun(inputs) || (was_in_one && !inputs.has_beaten_after(last_prompt(inputs)))
    }

    /// That moves its due time on, though it proves no recovery.
    fn is_in_a_long_call(&self) -> bool {
        let is_long = self.inputs.long_task().is_some() && self.inputs.silence() >= self.inputs.agent.stale_after;
        is_long && matches!(self.decision.situation, Situation::InCall(_) | Situation::Working)
    }

    /// A person who acts on it knows how it stands.
    fn persons_word(&self) -> Option<Moment> {
        let Inputs { evidence, health, clock, .. } = self.inputs;
        let turn = evidence.activity.as_ref().and_then(|word| word.turn).filter(|_| health.incident.is_none());
        let is_a_first_start = self.decision.situation == Situation::Starting && health.budget.failures_in_a_row == 0;
        // Whoever allows that long for a start does not want to hear of it.
        let is_a_first_start = is_a_first_start && self.inputs.agent.start_grace >= self.inputs.patience();
        let (orders, start) = (&evidence.orders, is_a_first_start.then_some(clock.now));
        clock.latest([evidence.keyboard_at, orders.resumed, orders.restart.as_ref().map(|it| it.at), turn, start])
    }

    /// A ceiling does not stop its owner's own turn, which may hang like any other.
    pub(super) fn stands_for_a_hold(&self) -> bool {
        matches!(self.decision.situation, Situation::Blocked(block) if !(block.is_a_ceiling() && self.inputs.is_busy()))
    }

    pub(super) fn wind_the_clock(&mut self) {
        let inputs @ Inputs { evidence, clock, .. } = self.inputs;
        let (before, incident) = (evidence.sign.owed.as_ref(), self.decision.health.incident.as_ref());
        let is_unseen = matches!(self.decision.situation, Situation::Unseen(_));
        let owes = incident.is_some()
            || inputs.is_busy()
            || holds::block(&inputs).is_some()
            || !inputs.longest_wait().is_zero();
        if inputs.is_set_aside() || !(owes || (is_unseen && before.is_some())) {
            self.decision.sign.owed = None;
            return;
        }
        let is_in_doubt = matches!(self.decision.situation, Situation::InDoubt(_) | Situation::Unrecognised);
        let began = match (before, incident) {
            // A call that is doubted has been no progress.
            (_, Some(incident)) if is_in_doubt => inputs.last_life().unwrap_or(incident.since),
            // Nor have the first rounds of a loop that it has gone back into.
            (_, Some(incident)) if incident.has_looped() && loops::has_begun(&inputs) => incident.since,
            (Some(before), _) => before.since,
            (None, Some(incident)) => incident.since,
            (None, None) => inputs.last_life().filter(|_| inputs.is_busy()).unwrap_or(clock.now),
        };
        let is_told = self.decision.ask.is_some() && evidence.orders.muted.is_none();
        let is_held = self.stands_for_a_hold() && is_told;
        let responded = if inputs.ignores_the_probe() { evidence.sign.answered_at } else { Some(clock.now) };
        self.decision.sign.owed = Some(Owed {
            since: clock
                .latest([
                    Some(began),
                    self.progress(),
                    responded.filter(|_| self.is_in_a_long_call()),
                    self.persons_word(),
                ])
                .unwrap_or(began),
            held_at: if is_held { responded } else { before.and_then(|before| before.held_at) },
            seen: clock.now,
            screen_seen: before.filter(|_| is_unseen).map_or(clock.now, |before| before.screen_seen),
            incident: incident.map(|incident| incident.id.clone()),
            repeats: self.is_in_a_rut(),
            needs_a_person: match is_held {
                true => self.decision.ask.as_ref().is_some_and(Ask::needs_a_person),
                false => before.is_some_and(|before| before.needs_a_person),
            },
        });
    }

    pub(super) fn is_past_due(&self) -> bool {
        let Some(owed) = &self.decision.sign.owed else { return false };
        !self.inputs.within(self.inputs.clock.latest([Some(owed.since), owed.held_at]), self.inputs.patience())
    }
}

/// A prompt after an interrupt begins no new `turn`, so any key may be one, and any word that is no beat.
fn last_prompt(inputs: &Inputs) -> Option<Moment> {
    let word = inputs.evidence.activity.as_ref();
    let is_no_beat =
        |word: &&Activity| word.state == Doing::Busy && inputs.clock.follows(Some(word.at), inputs.last_beat());
    let turn = word.filter(is_no_beat).map(|word| word.at).or(word.and_then(|word| word.turn));
    let tried = inputs.health.incident.as_ref().and_then(|incident| incident.attempts.last()).map(|last| last.at);
    inputs.clock.latest([turn, inputs.health.lines.prompted_at, tried, inputs.evidence.keyboard_at])
}

/// What has changed since the last look, unless something was typed or started at about that time.
fn news_on_its_screen(inputs: &Inputs) -> Option<Moment> {
    let Inputs { evidence, clock, .. } = *inputs;
    let last_look = evidence.sign.owed.as_ref()?.screen_seen;
    let typed_at = clock.latest([evidence.started, last_prompt(inputs)]);
    // However long it takes to load, what it draws before its first turn is its old conversation.
    let has_had_no_turn = evidence.activity.as_ref().is_some_and(|word| word.has_a_voice() && !word.reports_turns);
    let may_be_an_echo = (inputs.is_starting() && has_had_no_turn)
        || inputs.within(typed_at, clock.since(last_look) + ECHO.min(inputs.agent.stale_after));
    let is_its_own = !may_be_an_echo || evidence.screen.as_ref().is_some_and(|screen| screen.in_tool);
    evidence.sign.at.filter(|&at| inputs.is_busy() && is_its_own && clock.is_after(at, last_look))
}
