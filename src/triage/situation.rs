//! The one reading of the evidence, which triage, `status` and the judge all go by. Pure.

use super::inputs::{Inputs, Task};
use super::loops::{self, Loop};
use super::{deafness, holds};
use crate::runner::{Gone, Presence};
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::Deafness;
use crate::text::duration::show;

const AT_WORK: &str = "a person is at work in its pane";

#[derive(Clone, Debug, PartialEq)]
pub enum Situation {
    /// We could not look.
    Unseen(String),
    Gone(Gone),
    Blocked(Block),
    Looping(Loop),
    /// It rests, and one of the links by which it hears is broken.
    Deaf(Deafness),
    /// Within `start_grace`, with no beat yet.
    Starting,
    Working,
    /// In a tool call, or under a lease.
    InCall(Task),
    /// Silent for `timeout` in a way that may be a hang, where acting might destroy work.
    InDoubt(String),
    /// A person has it, or may have.
    Attended(&'static str),
    Resting,
    /// Silent for `stale_after`, and rest does not explain it.
    Quiet,
    /// Silent for `timeout`.
    Stalled,
    /// It has ignored the probe for `timeout`, whatever else it seems to be doing.
    Frozen,
    /// Silent for `timeout`, and there has never been a sign of life.
    NeverBeaten,
    /// An unknown program that runs, and has never beaten.
    Unheard,
    /// Silent for `timeout`, but it responds, and no witness can say what it is doing.
    Unrecognised,
}

pub fn read(inputs: &Inputs) -> Situation {
    match (&inputs.evidence.presence, holds::block(inputs)) {
        (Presence::CouldNotLook(why), _) => Situation::Unseen(why.clone()),
        (Presence::Gone(gone), _) => Situation::Gone(gone.clone()),
        _ if inputs.is_unheard() && !inputs.health.hearing.is_broken() => Situation::Unheard,
        _ if is_frozen(inputs) => Situation::Frozen,
        // Whoever is typing is probably compacting it.
        (_, Some(Block::ContextFull)) if inputs.is_attended() => read_running(inputs),
        (_, Some(block)) => Situation::Blocked(block),
        // After a restart, a link has its time to come back.
        (_, None) if inputs.health.hearing.is_broken() && inputs.is_at_rest() => {
            deafness::find(inputs).map_or(Situation::Starting, |(kind, _)| Situation::Deaf(kind))
        }
        (_, None) => loops::find(inputs).map_or_else(|| read_running(inputs), Situation::Looping),
    }
}

pub fn is_frozen(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    // The first probe goes out after `stale_after`.
    let patience = agent.timeout.saturating_sub(agent.stale_after);
    let is_deaf = evidence.sign.unanswered_since.is_some_and(|since| clock.since(since) >= patience);
    is_deaf && !inputs.has_an_excuse_for_deafness() && inputs.has_ever_shown_life()
}

fn read_running(inputs: &Inputs) -> Situation {
    let Inputs { agent, health, .. } = *inputs;
    let is_idle = inputs.shows() == Shows::Idle || inputs.only_answers_at_its_url();
    let may_rest = agent.idle_ok && is_idle && !inputs.ignores_the_probe() && !health.is_out();
    // Work that could not be announced in time is still announced before anything harsher.
    let may_be_new = inputs.has_new_work() || inputs.evidence.is_between_ticks;
    let is_owed_a_nudge = may_rest && may_be_new && agent.is_managed();
    let only_responds = inputs.is_unrecognised() && !inputs.reports_turns() && inputs.responds();
    let may_be_well = (is_idle && agent.idle_ok) || inputs.is_unrecognised();
    let awaits_the_probe =
        may_be_well && inputs.ignores_the_probe() && !health.is_out() && inputs.has_ever_shown_life();
    let is_overdue = inputs.silence() >= agent.timeout && !inputs.has_a_person_at_the_keyboard();
    let doubt = |what: &str| Situation::InDoubt(what.to_owned());
    match inputs.long_task() {
        _ if inputs.is_starting() => Situation::Starting,
        None if !inputs.is_stale() && is_idle => Situation::Resting,
        _ if !inputs.is_stale() => Situation::Working,
        None if inputs.is_coming_to_rest() => Situation::Working,
        Some(Task::ServerCall) if is_overdue => doubt("a call to an MCP server has had no answer"),
        Some(Task::Subagent) if is_overdue => doubt("a subagent has shown no progress"),
        Some(Task::Compaction) if is_overdue => doubt("a compaction has shown no progress"),
        Some(task) => inputs.idle_command().map_or(Situation::InCall(task), |name| {
            doubt(&format!("its command ({name}) may be waiting for a person: it has had no output and used no CPU"))
        }),
        _ if is_overdue && inputs.is_busy() && inputs.is_attended() => {
            doubt("a half-typed line or copy mode keeps us from waking a turn that has shown no progress")
        }
        _ if is_overdue && inputs.works_out_of_sight() => doubt("a turn has been out of our sight"),
        _ if inputs.is_attended() => Situation::Attended(AT_WORK),
        _ if inputs.rests_out_of_sight() => {
            Situation::Attended("its last hook said idle, and its screen is not recognised")
        }
        _ if may_rest && !inputs.has_work() => Situation::Resting,
        // A URL that fails is given its own time, and a restart for that waits for the network.
        _ if inputs.is_known_only_by_its_url()
            && health.hearing.url.fault.is_some()
            && inputs.has_ever_shown_life() =>
        {
            Situation::Quiet
        }
        _ if inputs.silence() < agent.timeout || is_owed_a_nudge => Situation::Quiet,
        _ if inputs.has_a_person_at_the_keyboard() => Situation::Attended(AT_WORK),
        // One lost probe is no proof, and `is_frozen` waits for more.
        _ if awaits_the_probe => Situation::Quiet,
        _ if !inputs.has_ever_shown_life() => Situation::NeverBeaten,
        _ if only_responds => Situation::Unrecognised,
        _ => Situation::Stalled,
    }
}

impl Situation {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Unseen(_) => "unseen",
            Self::Gone(_) => "gone",
            Self::Blocked(_) => "blocked",
            Self::Looping(_) => "looping",
            Self::Deaf(_) => "deaf",
            Self::Starting => "starting",
            Self::Working => "working",
            Self::InCall(_) => "in_call",
            Self::InDoubt(_) => "in_doubt",
            Self::Attended(_) => "attended",
            Self::Resting => "resting",
            Self::Quiet => "quiet",
            Self::Stalled => "stalled",
            Self::Frozen => "frozen",
            Self::NeverBeaten => "never_beaten",
            Self::Unheard => "unheard",
            Self::Unrecognised => "unrecognised",
        }
    }

    pub fn describe(&self, inputs: &Inputs) -> String {
        let silence = show(inputs.silence());
        match self {
            Self::Unseen(why) => format!("could not look: {why}"),
            Self::Gone(gone) => gone.why.clone(),
            Self::Blocked(block) => holds::reason(inputs, *block),
            Self::Looping(found) => format!("it keeps repeating {}", found.what),
            Self::Deaf(_) => deafness::in_words(inputs).unwrap_or_default(),
            Self::Starting if inputs.health.hearing.is_broken() => "waiting to see that it hears again".to_owned(),
            Self::Resting if inputs.only_answers_at_its_url() => "its health_url answers".to_owned(),
            Self::Starting if inputs.is_known_only_by_its_url() => "waiting for its health_url to answer".to_owned(),
            Self::NeverBeaten if inputs.is_known_only_by_its_url() => {
                "its health_url has never answered, which no restart cures".to_owned()
            }
            Self::Starting => "waiting for its first beat".to_owned(),
            Self::InCall(Task::Lease) => "busy by its own word".to_owned(),
            Self::InCall(Task::Call | Task::ServerCall) => "in a tool call".to_owned(),
            Self::InCall(Task::Subagent) => "a subagent is at work".to_owned(),
            Self::InCall(Task::Compaction) => "compacting its conversation".to_owned(),
            Self::InDoubt(what) => format!("{what} for {silence}"),
            Self::Attended(why) => (*why).to_owned(),
            Self::Resting if inputs.is_stale() => "idle at its prompt".to_owned(),
            Self::Working | Self::Resting if inputs.silence() < inputs.agent.stale_after => {
                format!("alive {silence} ago")
            }
            Self::Working | Self::Resting => "the machine has just woken".to_owned(),
            Self::Quiet | Self::Stalled => format!("no sign of life for {silence}"),
            // A hold stops the count of silence, and it may have frozen in one.
            Self::Frozen => {
                let silence = inputs.last_life().map_or(silence, |at| show(inputs.clock.since(at)));
                format!("no sign of life for {silence}, and no answer to the probe")
            }
            Self::NeverBeaten => "it has never beaten, which no restart cures".to_owned(),
            Self::Unheard => "it runs, and nothing tells how it is doing".to_owned(),
            Self::Unrecognised => {
                format!("no sign of life for {silence}; it responds, but its screen is not recognised")
            }
        }
    }
}
