//! What a person hears from triage, in words, and how each thing is said once. Pure.

use std::time::Duration;

use super::effects::Alert;
use super::inputs::Inputs;
use super::{budget, dialog, holds};
use crate::config::agent::WAYS_TO_BE_HEARD;
use crate::runner::{Gone, Presence};
use crate::state::activity::Block;
use crate::state::health::{AlertSent, Health};
use crate::state::message::Kind;
use crate::system::exit::Exit;
use crate::text::duration::show;

pub const GAVE_UP: &str = "gave_up";
const UNHEARD: &str = "unheard";
const DIALOG: &str = "hold: a dialog";

#[derive(Clone, Copy, PartialEq)]
pub enum Problem {
    Held(Block),
    GaveUp,
    NeverBeaten,
    Unheard,
    Unseen,
    WorkWaits,
    Doubt,
    Loop,
    Down,
    RestartedUnrecognised,
    /// Its shell said so.
    CannotRun,
    /// We found so ourselves.
    CannotStart,
}

impl Problem {
    /// Its name in `alerts_sent`.
    fn key(self, inputs: &Inputs) -> String {
        let key = match self {
            // Each new dialog needs an answer of its own.
            Self::Held(Block::Dialog) => {
                return format!("{DIALOG} {}", dialog::question(inputs).map(|it| it.topic).unwrap_or_default());
            }
            Self::Held(block) => return format!("hold: {}", block.describe()),
            Self::GaveUp => GAVE_UP,
            Self::NeverBeaten => "never_beaten",
            Self::Unheard => UNHEARD,
            Self::Unseen => "blind",
            Self::WorkWaits => "work_waits",
            Self::Doubt => "doubt",
            Self::Loop => "loop",
            Self::Down => "down",
            Self::RestartedUnrecognised => "unrecognised",
            Self::CannotRun | Self::CannotStart => "cannot_start",
        };
        key.to_owned()
    }

    fn alert(self, inputs: &Inputs, reason: &str) -> Alert {
        let name = &inputs.agent.name;
        let look = "Look at it with `watchchain status` and `watchchain log`.";
        let mend = "Mend its command in the config; `watchchain doctor` checks it.";
        let alarm = |text| Alert::with_screen(Kind::Alarm, text);
        match self {
            Self::Held(block) => {
                Alert::with_screen(Kind::Hold, format!("{name} is held: {reason}.\n{}", holds::advice(inputs, block)))
            }
            Self::GaveUp => Alert::with_screen(
                Kind::GaveUp,
                format!(
                    "{name} is down, and watchchain gave up: {reason}.\n\
                     `watchchain log {name}` shows how it ended. Mend the cause, then run `watchchain resume {name}`."
                ),
            ),
            Self::NeverBeaten => alarm(format!(
                "{name} is not set up: {reason}.\n\
                 Have it run `hb-ack`, or set its ack_file; `watchchain doctor` checks the rest."
            )),
            Self::Unheard => Alert::new(
                Kind::Alarm,
                format!(
                    "watchchain cannot tell how {name} is doing, so it will restart it only when it exits.\n\
                     To catch a hang too, {WAYS_TO_BE_HEARD}."
                ),
            ),
            Self::Unseen => {
                Alert::new(Kind::Alarm, format!("{name} is not being watched: {reason}.\nRun `watchchain doctor`."))
            }
            Self::WorkWaits => alarm(format!("{name} needs you: {reason}.\nRun `watchchain attach {name}`.")),
            Self::Doubt => alarm(format!(
                "{name} may be stuck: {reason}.\nIt is left alone, since that may still be work. Look with `watchchain attach {name}`."
            )),
            Self::Loop => {
                alarm(format!("{name} is in a loop: {reason}.\nSet it right with `watchchain attach {name}`."))
            }
            Self::Down => alarm(format!("{name} needs you: {reason}.\n{look}")),
            Self::RestartedUnrecognised => {
                alarm(format!("{name} is being restarted: {reason}, and its screen is not recognised.\n{look}"))
            }
            Self::CannotRun => alarm(format!(
                "{name} cannot be started: its command was not found or cannot be run ({reason}).\n{mend}"
            )),
            Self::CannotStart => Alert::new(Kind::Alarm, format!("{name} cannot be started: {reason}.\n{mend}")),
        }
    }

    /// The alert or its reminder, if one is due.
    pub fn once(
        self,
        inputs: &Inputs,
        reason: &str,
        sent: &mut Vec<AlertSent>,
        remind_every: Option<Duration>,
    ) -> Option<Alert> {
        let Inputs { evidence, clock, .. } = *inputs;
        let (about, alert) = (self.key(inputs), self.alert(inputs, reason));
        let last_word = clock.latest(sent.iter().map(|alert| Some(alert.at)));
        // A dialog that is half drawn, or just closing, says less of itself than it did.
        let known_by = if inputs.has_a_person_at_the_keyboard() { DIALOG } else { &about };
        let is_that_dialog = |sent: &AlertSent| about.starts_with(DIALOG) && sent.about.starts_with(known_by);
        let earlier = sent.iter_mut().find(|alert| alert.about == about || is_that_dialog(alert));
        // A hold and giving up say what the tripwire's alarm could not.
        let tripwire_has_said_it = evidence.tripped && (alert.kind == Kind::Alarm || earlier.is_some());
        // Under a mute nothing is marked as sent, so a problem that outlasts the mute is still heard of.
        if evidence.orders.muted.is_some() || tripwire_has_said_it {
            return None;
        }
        let Some(earlier) = earlier else {
            sent.retain(|alert| evidence.tripped || alert.is_triages());
            sent.push(AlertSent { about, at: clock.now });
            return Some(alert);
        };
        remind_every.filter(|&every| !inputs.within(last_word, every))?;
        earlier.at = clock.now;
        Some(Alert { kind: Kind::Reminder, ..alert })
    }
}

pub fn could_not_run(inputs: &Inputs) -> bool {
    let says_the_shell =
        matches!(inputs.evidence.presence, Presence::Gone(Gone { exit: Some(Exit::Code(126 | 127)), .. }));
    says_the_shell && !inputs.has_beaten_since_start()
}

/// Whichever of the two watchers sees the end first, it is then the tripwire that announces it.
pub fn note_the_tripwires_alarm(inputs: &Inputs, next: &mut Health) {
    let sent = &mut next.alerts_sent;
    let is_in_an_incident = next.phase.outage().is_some() || !sent.is_empty();
    if inputs.evidence.tripped && is_in_an_incident && sent.iter().all(AlertSent::is_triages) {
        sent.push(AlertSent::by_the_tripwire(inputs.clock.now));
    }
}

/// One message ends an incident: an all-clear if people were told of it, else word of the restart.
pub fn close(inputs: &Inputs, before: &Health, next: &mut Health, reason: &str) -> Option<Alert> {
    let name = &inputs.agent.name;
    let first_alert = before.alerts_sent.first().map(|alert| alert.at);
    let began = before.phase.out_since().or(before.unseen_since).or(first_alert);
    let length = show(began.map_or(Duration::ZERO, |began| inputs.clock.since(began)));
    let is_over = |alert: &mut AlertSent| alert.about != UNHEARD || inputs.has_ever_shown_life();
    let sent: Vec<AlertSent> = next.alerts_sent.extract_if(.., is_over).collect();
    if inputs.evidence.tripped || !sent.iter().all(AlertSent::is_triages) {
        return None;
    }
    if !sent.is_empty() {
        return Some(Alert::new(Kind::AllClear, format!("{name} is well again after {length}: {reason}.")));
    }
    let cause = before.phase.outage()?.restarted_for.as_ref()?;
    let text = format!("{name} was restarted ({cause}) and was back after {length}.");
    Some(Alert { digest: budget::in_window(inputs, &next.budget) > 1, ..Alert::new(Kind::Restarted, text) })
}
