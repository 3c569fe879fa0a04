//! What a person hears from triage, in words that can be read on a lock screen. Pure.
//!
//! The first line says which agent, on which machine, what is wrong, and whether they must act. Then come the question
//! or the error itself, and what to do.

use super::effects::Notice;
use super::inputs::Inputs;
use super::{budget, ceilings, dialog, holds};
use crate::config::agent::WAYS_TO_BE_HEARD;
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, Fate, Incident, Leaving, Remedy};
use crate::state::message::Kind;
use crate::state::told::Mention;
use crate::text::duration::show;
use crate::text::secrets::redact;

#[derive(Clone, Debug, PartialEq)]
pub struct Alert {
    pub kind: Kind,
    pub text: String,
    /// It asks nothing of the owner.
    pub quiet: bool,
    /// The screen would help, and is to come last.
    pub with_screen: bool,
    pub digest: bool,
    pub incident: Option<Mention>,
}

impl Alert {
    fn new(kind: Kind, text: String) -> Self {
        Self { kind, text, quiet: false, with_screen: false, digest: false, incident: None }
    }
}

/// `None` if the health no longer holds what the notice is about.
pub fn word(notice: &Notice, inputs: &Inputs, machine: &str) -> Option<Alert> {
    let Inputs { agent, health, .. } = *inputs;
    let (who, incident) = (format!("{} on {machine}", agent.name), health.incident.as_ref());
    let mention =
        incident.map(|it| Mention { subject: agent.name.clone(), incident: it.id.clone(), by_the_tripwire: false });
    Some(match notice {
        Notice::Trouble { ask, reason, is_reminder } => {
            let alert = trouble(&who, ask, incident?, reason, inputs);
            Alert { kind: if *is_reminder { Kind::Reminder } else { alert.kind }, incident: mention, ..alert }
        }
        Notice::AllClear => {
            let text = format!("{who} is well again after {}: {}.", length(incident?, inputs), cure(incident?, inputs));
            Alert { incident: mention, ..Alert::new(Kind::AllClear, text) }
        }
        Notice::Restarted => {
            let restart = incident?.attempts.iter().rfind(|attempt| attempt.remedy == Remedy::Restart)?;
            let (why, length) = (&restart.reason, length(incident?, inputs));
            let text = format!("{who} was restarted ({why}) and was back after {length}. Nothing to do.");
            Alert { digest: budget::in_window(inputs, &health.budget) > 1, ..Alert::new(Kind::Restarted, text) }
        }
        Notice::NewConversation => {
            Alert::new(Kind::Restarted, left(&who, health.conversations.leaving.as_ref()?, inputs))
        }
        Notice::Lost(work) => {
            let list: String = work.iter().map(|work| format!("\n- {}", redact(work.to_string()))).collect();
            let advice = format!("If it is still wanted, set it up again with `watchchain attach {}`.", agent.name);
            Alert::new(
                Kind::Message,
                format!("{who} is running, but not all of its work goes on. This has ended:{list}\n{advice}"),
            )
        }
        Notice::Unheard => Alert::new(
            Kind::Alarm,
            format!(
                "{who} needs you: watchchain cannot tell how it is doing, so it will restart it only when it exits.\n\
                 To catch a hang too, {WAYS_TO_BE_HEARD}."
            ),
        ),
        Notice::Daemon => Alert::new(
            Kind::Alarm,
            format!(
                "{who} needs you: its command goes into the background and exits.\n\
                 That copy is left running, but its exit is found only at a tick. Change the command so that it stays \
                 in the foreground, and run `watchchain restart {}`.",
                agent.name
            ),
        ),
        Notice::Ceiling(news) => {
            let (needs_a_person, text) = ceilings::word(*news, &who, inputs)?;
            Alert::new(if needs_a_person { Kind::Alarm } else { Kind::Message }, text)
        }
        Notice::Heard => Alert::new(Kind::AllClear, format!("{who} is heard now, so a hang will be caught too.")),
        Notice::Unsure(cause) => {
            Alert::new(Kind::Message, format!("A prompt for {who} may not have arrived: {cause}."))
        }
    })
}

fn trouble(who: &str, ask: &Ask, incident: &Incident, reason: &str, inputs: &Inputs) -> Alert {
    let (kind, stands) = match ask {
        Ask::Wait | Ask::WaitOrResume => (Kind::Hold, "is held, and needs nothing from you"),
        Ask::StandBy => (Kind::Alarm, "is still out, and needs nothing from you yet"),
        Ask::Answer(_) | Ask::Mend(_) => (Kind::Hold, "needs you"),
        Ask::Resume => (Kind::GaveUp, "needs you, since watchchain gave up"),
        _ => (Kind::Alarm, "needs you"),
    };
    let its_words = match ask {
        Ask::Answer(_) => dialog::question(inputs).map(|question| question.words).filter(|words| !words.is_empty()),
        Ask::Mend(Block::PromptHook) => {
            holds::blocked_line(inputs).map(|line| format!("The hook says: {}", line.error))
        }
        _ => inputs.evidence.screen.as_ref().and_then(|screen| Some(format!("It says: {}", screen.error.as_ref()?))),
    };
    let has_a_screen = !matches!(incident.cause, Cause::Unseen | Cause::CannotStart | Cause::NoFolder)
        || inputs.has_refused_its_config();
    let with_screen = ask.needs_a_person() && its_words.is_none() && has_a_screen;
    let tried = tried(incident).filter(|_| matches!(ask, Ask::StandBy | Ask::Look));
    let lines =
        [Some(format!("{who} {stands}: {reason}.")), its_words, tried, Some(advice(ask, incident.cause, inputs))];
    let text = lines.into_iter().flatten().collect::<Vec<_>>().join("\n");
    Alert { with_screen, quiet: !ask.needs_a_person(), ..Alert::new(kind, text) }
}

fn advice(ask: &Ask, cause: Cause, inputs: &Inputs) -> String {
    let name = &inputs.agent.name;
    let attach = format!("`watchchain attach {name}`");
    match (ask, cause) {
        (Ask::Wait, Cause::Blocked(block)) | (&Ask::Mend(block), _) => holds::advice(inputs, block),
        (Ask::WaitOrResume, _) => {
            format!("Its messages wait until then. To let it go on now, run `watchchain resume {name}`.")
        }
        (Ask::Answer(_), _) => holds::advice(inputs, Block::Dialog),
        (Ask::Wait | Ask::StandBy, _) => {
            "Another cure is under way. You will hear again if its work does not go on.".to_owned()
        }
        (Ask::Resume, _) => {
            format!("`watchchain log {name}` shows how it ended. Mend the cause, then run `watchchain resume {name}`.")
        }
        (Ask::SetItUp, _) if inputs.is_known_only_by_its_url() => {
            "Check its health_url; `watchchain doctor` says how that fails.".to_owned()
        }
        (Ask::MendItsCommand, _) if inputs.has_refused_its_config() => {
            format!("It starts at the next tick after that file changes, or on `watchchain resume {name}`.")
        }
        (Ask::Look, Cause::Deafness(_)) if inputs.agent.is_managed() => {
            format!("It will be restarted when it rests. To restart it now, run `watchchain restart {name} --force`.")
        }
        (Ask::SetItUp, _) => {
            "Have it run `hb-ack`, or set its ack_file; `watchchain doctor` checks the rest.".to_owned()
        }
        (Ask::RunTheDoctor, _) => "It is not being watched. Run `watchchain doctor`.".to_owned(),
        (Ask::MendItsCommand, _) if inputs.evidence.obstacle.is_some() => {
            "It cannot be started. Mend that, or its command in the config, and it starts at the next tick.".to_owned()
        }
        (Ask::MendItsCommand, _) => {
            "It cannot be started. Mend its command in the config; `watchchain doctor` checks it.".to_owned()
        }
        (Ask::MendItsFolder, _) => {
            format!("Make the folder again, or set its cwd and run `watchchain restart {name}`.")
        }
        (Ask::RestoreItsMode, _) => format!(
            "It has not been told to carry on. Set its mode with {attach}, or let it go on as it is with \
             `watchchain resume {name}`."
        ),
        (Ask::BreakTheLoop, _) => format!("It is in a loop. Set it right with {attach}."),
        (Ask::Look, Cause::Doubt) => {
            format!("It may be stuck, and is left alone in case it is at work. Look with {attach}.")
        }
        (Ask::Look, Cause::WorkWaits) => format!("Run {attach}."),
        (Ask::Look, _) => format!("Look at it with `watchchain status {name}` and `watchchain log {name}`."),
    }
}

fn name_of(remedy: Remedy) -> &'static str {
    match remedy {
        Remedy::Prompt => "a prompt",
        Remedy::Warning => "a warning",
        Remedy::Interrupt => "an interrupt",
        Remedy::Wake => "a wake",
        Remedy::Restart => "a restart",
    }
}

fn tried(incident: &Incident) -> Option<String> {
    let given = incident.attempts.iter().filter(|attempt| attempt.result != Fate::NotGiven);
    let mut names: Vec<&str> = given.map(|attempt| name_of(attempt.remedy)).collect();
    names.dedup();
    (!names.is_empty()).then(|| format!("Tried so far: {}.", names.join(", ")))
}

fn cure(incident: &Incident, inputs: &Inputs) -> String {
    let Inputs { agent, clock, .. } = *inputs;
    let at_work = incident.moving_since.map(|since| clock.since(since)).unwrap_or_default();
    let last = incident.attempts.last().filter(|last| last.result == Fate::Answered);
    let cause = match (incident.cause, last.filter(|last| inputs.within(Some(last.at), at_work + agent.timeout))) {
        (Cause::Blocked(Block::Dialog), _) => "its dialog was answered",
        (Cause::Blocked(Block::Limit), _) => "its limit has passed",
        (Cause::Blocked(Block::LoggedOut), _) => "it is logged in",
        (Cause::Blocked(Block::ApiDown), _) => "its model's API answers",
        (Cause::Blocked(Block::NoCredit), _) => "its account has credit",
        (Cause::Blocked(Block::PromptHook), _) => "its hook lets prompts through",
        (Cause::Blocked(Block::MaxTokens | Block::MaxPlan), _) => "its ceiling no longer holds it",
        (Cause::Blocked(Block::Offline), _) => "the service can be reached again",
        (Cause::Unseen, _) => "it can be looked at",
        (Cause::NoFolder, _) => "it has a working folder",
        (Cause::WorkWaits, _) => "nothing waits for it",
        _ if inputs.was_interrupted_by_its_owner() => "you have taken over",
        (Cause::Loop, _) => "it no longer repeats itself",
        (_, Some(last)) => return format!("{} cured it", name_of(last.remedy)),
        (_, None) => "its work went on with no help from watchchain",
    };
    cause.to_owned()
}

/// From when the work stopped to when it went on.
fn length(incident: &Incident, inputs: &Inputs) -> String {
    let at_work = incident.moving_since.map(|since| inputs.clock.since(since)).unwrap_or_default();
    show(inputs.clock.since(incident.since).saturating_sub(at_work))
}

fn left(who: &str, Leaving { old, why, .. }: &Leaving, inputs: &Inputs) -> String {
    let mut text = format!("{who} has begun a new conversation, and left the old one because {}.", why.describe());
    if let Some(old) = old {
        text += &format!("\nThe old one is {}.", old.id);
        if let Some(command) = inputs.agent.command_to_open(&old.id) {
            text += &format!(" To open it: `{command}`");
        }
    }
    text
}
