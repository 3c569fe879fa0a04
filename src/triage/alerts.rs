//! What a person hears from triage, in words. Pure.

use super::effects::Notice;
use super::inputs::Inputs;
use super::{budget, holds};
use crate::config::agent::WAYS_TO_BE_HEARD;
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, Incident, Leaving, Remedy};
use crate::state::message::Kind;
use crate::text::duration::show;

#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub kind: Kind,
    pub text: String,
    pub with_screen: bool,
    pub digest: bool,
}

impl Alert {
    fn new(kind: Kind, text: String) -> Self {
        Self { kind, text, with_screen: false, digest: false }
    }
}

/// `None` if the health no longer holds what the notice is about.
pub fn word(notice: &Notice, inputs: &Inputs) -> Option<Alert> {
    let (who, incident) = (&inputs.agent.name, inputs.health.incident.as_ref());
    Some(match notice {
        Notice::Trouble { ask, reason, is_reminder } => {
            let alert = trouble(who, ask, incident?.cause, reason, inputs);
            Alert { kind: if *is_reminder { Kind::Reminder } else { alert.kind }, ..alert }
        }
        Notice::AllClear => {
            Alert::new(Kind::AllClear, format!("{who} is well again after {}.", length(incident?, inputs)))
        }
        Notice::Restarted => {
            let restart = incident?.attempts.iter().rfind(|attempt| attempt.remedy == Remedy::Restart)?;
            let text =
                format!("{who} was restarted ({}) and was back after {}.", restart.reason, length(incident?, inputs));
            Alert { digest: budget::in_window(inputs, &inputs.health.budget) > 1, ..Alert::new(Kind::Restarted, text) }
        }
        Notice::NewConversation => {
            Alert::new(Kind::Restarted, left(who, inputs.health.conversations.leaving.as_ref()?, inputs))
        }
        Notice::Unheard => Alert::new(
            Kind::Alarm,
            format!(
                "watchchain cannot tell how {who} is doing, so it will restart it only when it exits.\n\
                 To catch a hang too, {WAYS_TO_BE_HEARD}."
            ),
        ),
        Notice::Heard => Alert::new(Kind::AllClear, format!("{who} is heard now, so a hang will be caught too.")),
        Notice::Unsure(cause) => {
            Alert::new(Kind::Message, format!("A prompt for {who} may not have arrived: {cause}."))
        }
    })
}

fn trouble(who: &str, ask: &Ask, cause: Cause, reason: &str, inputs: &Inputs) -> Alert {
    let name = &inputs.agent.name;
    let attach = format!("`watchchain attach {name}`");
    let advice = match (ask, cause) {
        (Ask::Wait, Cause::Blocked(block)) | (&Ask::Mend(block), _) => holds::advice(inputs, block),
        (Ask::Answer(_), _) => holds::advice(inputs, Block::Dialog),
        (Ask::Resume, _) => format!(
            "watchchain gave up. `watchchain log {name}` shows how it ended. Mend the cause, then run `watchchain resume {name}`."
        ),
        (Ask::SetItUp, _) => {
            "Have it run `hb-ack`, or set its ack_file; `watchchain doctor` checks the rest.".to_owned()
        }
        (Ask::RunTheDoctor, _) => "It is not being watched. Run `watchchain doctor`.".to_owned(),
        (Ask::MendItsCommand, _) => {
            "It cannot be started. Mend its command in the config; `watchchain doctor` checks it.".to_owned()
        }
        (Ask::StandBy, _) => "A first cure has failed. You will hear again if the next one fails too.".to_owned(),
        (Ask::MendItsFolder, _) => {
            format!("Make the folder again, or set its cwd and run `watchchain restart {name}`.")
        }
        (Ask::BreakTheLoop, _) => format!("Set it right with {attach}."),
        (_, Cause::Doubt) => format!("It is left alone, since that may still be work. Look with {attach}."),
        (_, Cause::WorkWaits) => format!("Run {attach}."),
        _ => format!("Look at it with `watchchain status {name}` and `watchchain log {name}`."),
    };
    let kind = match ask {
        Ask::Wait | Ask::Answer(_) | Ask::Mend(_) => Kind::Hold,
        Ask::Resume => Kind::GaveUp,
        _ => Kind::Alarm,
    };
    let headline = if ask.needs_a_person() { "needs you" } else { "is held" };
    let with_screen = !matches!(cause, Cause::Unseen | Cause::CannotStart);
    Alert { with_screen, ..Alert::new(kind, format!("{who} {headline}: {reason}.\n{advice}")) }
}

fn length(incident: &Incident, inputs: &Inputs) -> String {
    let at_work = incident.moving_since.map(|since| inputs.clock.since(since)).unwrap_or_default();
    show(inputs.clock.since(incident.since).saturating_sub(at_work))
}

fn left(who: &str, Leaving { old, why }: &Leaving, inputs: &Inputs) -> String {
    let mut text = format!("{who} has begun a new conversation, and left the old one because {}.", why.describe());
    if let Some(old) = old {
        text += &format!("\nThe old one is {}.", old.id);
        if let Some(command) = inputs.agent.command_to_open(&old.id) {
            text += &format!(" To open it: `{command}`");
        }
    }
    text
}
