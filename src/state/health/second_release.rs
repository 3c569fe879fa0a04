//! `health.json` as 0.2.0 wrote it, with an outage inside its phase and a list of alerts in place of an incident.

use serde::Deserialize;

use super::{Ask, Attempt, Cause, Fate, Health, Incident, Phase, Remedy};
use crate::state::activity::Block;
use crate::system::clock::Moment;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Trouble {
    pub phase: InPhase,
    pub alerts_sent: Vec<AlertSent>,
}

#[derive(Default, Deserialize)]
pub struct InPhase {
    pub outage: Option<Outage>,
}

#[derive(Deserialize)]
pub struct Outage {
    pub since: Moment,
    pub restarted_for: Option<String>,
}

#[derive(Deserialize)]
pub struct AlertSent {
    about: String,
    at: Moment,
}

const UNHEARD: &str = "unheard";
const BY_THE_TRIPWIRE: &str = "tripwire";

impl AlertSent {
    fn ask(&self) -> Option<Ask> {
        Some(match self.about.as_str() {
            "gave_up" => Ask::Resume,
            "never_beaten" => Ask::SetItUp,
            "blind" => Ask::RunTheDoctor,
            "loop" => Ask::BreakTheLoop,
            "cannot_start" => Ask::MendItsCommand,
            "resumed" => return None,
            "hold: its usage limit is reached" | "hold: its model's API is failing" => Ask::Wait,
            "hold: it is logged out" => Ask::Mend(Block::LoggedOut),
            "hold: its model's API refuses its requests" => Ask::Mend(Block::Refused),
            "hold: its model does not exist, or it may not use it" => Ask::Mend(Block::NoModel),
            other => other.strip_prefix("hold: a dialog ").map_or(Ask::Look, |topic| Ask::Answer(topic.to_owned())),
        })
    }
}

impl Trouble {
    pub fn added_to(self, mut health: Health) -> Health {
        let (outage, mut sent) = (self.phase.outage, self.alerts_sent);
        health.out_since = outage.as_ref().map(|outage| outage.since);
        health.is_known_to_be_unheard = sent.iter().any(|alert| alert.about == UNHEARD);
        let has_tripped = sent.iter().any(|alert| alert.about == BY_THE_TRIPWIRE);
        sent.retain(|alert| alert.about != UNHEARD);
        let (cause, began) = match &health.phase {
            Phase::Held { hold } => (Cause::Blocked(hold.why), Some(hold.since)),
            Phase::Warned { at } | Phase::Halted { at } => (Cause::Loop, Some(*at)),
            _ if health.unseen_since.is_some() => (Cause::Unseen, None),
            _ if outage.is_none() => (Cause::Doubt, None),
            _ => (Cause::Silence, None),
        };
        let Some(since) = health.out_since.or(began).or(sent.first().map(|alert| alert.at)) else { return health };
        let mut incident = Incident { has_tripped, ..Incident::new("", cause, since, since) };
        // The tripwire's ledger knew no ids.
        if has_tripped {
            incident.id.clear();
        }
        let tried = |remedy, at, reason| Attempt { remedy, at, reason, result: Fate::Awaited, was_told: false };
        if let Some(reason) = outage.and_then(|outage| outage.restarted_for) {
            incident.attempts.push(tried(Remedy::Restart, health.started.unwrap_or(since), reason));
        }
        if let Phase::Waking { woken_at } = health.phase {
            incident.attempts.push(tried(Remedy::Wake, woken_at, String::new()));
        }
        incident.told = sent.iter().filter_map(AlertSent::ask).collect();
        incident.told_at = sent.iter().map(|alert| alert.at).max_by(|one, other| one.wall.total_cmp(&other.wall));
        Health { incident: Some(incident), ..health }
    }
}
