//! One look at an agent, in words: what each witness says, and what follows from it. Pure.

use serde::Serialize;

use super::effects::{Action, Effect};
use super::forecast;
use super::inputs::{Inputs, Task};
use super::situation::Situation;
use super::step::{as_of_the_look, decide};
use crate::runner::Presence;
use crate::screen::Shows;
use crate::state::activity::Doing;
use crate::system::clock::Moment;
use crate::text::duration::show;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Witness {
    Process,
    Word,
    Screen,
    Probe,
    Keyboard,
}

#[derive(Serialize)]
pub struct Testimony {
    pub witness: Witness,
    pub says: String,
    /// The situation rests on it.
    pub decisive: bool,
}

#[derive(Serialize)]
pub struct Next {
    pub action: Action,
    pub in_secs: u64,
    pub reason: String,
}

#[derive(Serialize)]
pub struct Explanation {
    pub agent: String,
    pub witnesses: Vec<Testimony>,
    pub situation: &'static str,
    pub because: String,
    pub phase: &'static str,
    /// What a tick would do now.
    pub action: Action,
    pub reason: String,
    /// What follows if nothing changes.
    pub next: Option<Next>,
}

pub fn explain(inputs: &Inputs) -> Explanation {
    use Witness::*;
    let decision = decide(inputs);
    // After a start or a line, much changes.
    let waits = !decision.has(|effect| matches!(effect, Effect::Stop(_) | Effect::Say(_)));
    let next = waits.then(|| forecast::next_action(inputs, decision.action)).flatten();
    let (situation, inputs) = (decision.situation, &Inputs { health: &as_of_the_look(inputs), ..*inputs });
    let testimony = |witness: Witness| Testimony {
        witness,
        says: witness.says(inputs),
        decisive: rests_on(&situation, inputs).contains(&witness),
    };
    Explanation {
        agent: inputs.agent.name.clone(),
        witnesses: [Process, Word, Screen, Probe, Keyboard].map(testimony).into(),
        situation: situation.name(),
        because: situation.describe(inputs),
        phase: inputs.health.phase.name(),
        action: decision.action,
        reason: decision.reason.to_string(),
        next: next.map(|(wait, then)| Next {
            action: then.action,
            in_secs: wait.as_secs(),
            reason: then.reason.to_string(),
        }),
    }
}

fn rests_on(situation: &Situation, inputs: &Inputs) -> Vec<Witness> {
    use Witness::*;
    let Inputs { evidence, .. } = *inputs;
    let candidates: &[Witness] = match situation {
        Situation::Unseen(_) | Situation::Gone(_) | Situation::Starting | Situation::Unheard => &[Process],
        Situation::InCall(Task::Lease) => &[Word],
        Situation::Frozen => &[Probe],
        Situation::Attended(_) => &[Screen, Keyboard],
        Situation::Resting | Situation::InDoubt(_) | Situation::Unrecognised => &[Word, Screen, Probe],
        _ => &[Word, Screen],
    };
    let has_spoken = |witness: &Witness| match witness {
        Process => true,
        Word => evidence.activity.is_some() || evidence.beat.is_some(),
        Screen => evidence.screen.is_some(),
        Probe => evidence.sign.answered_at.is_some() || inputs.ignores_the_probe(),
        Keyboard => evidence.pane_in_use || inputs.has_a_person_at_the_keyboard(),
    };
    candidates.iter().copied().filter(has_spoken).collect()
}

impl Witness {
    pub fn name(self) -> &'static str {
        match self {
            Self::Process => "process",
            Self::Word => "its word",
            Self::Screen => "screen",
            Self::Probe => "probe",
            Self::Keyboard => "keyboard",
        }
    }

    fn says(self, inputs: &Inputs) -> String {
        let Inputs { evidence, clock, .. } = *inputs;
        let ago = |what: &str, moment: Option<Moment>| {
            moment.map(|moment| format!("{what} {} ago", show(clock.since(moment))))
        };
        let word = evidence.activity.as_ref();
        let (parts, otherwise) = match self {
            Self::Process => (vec![Some(presence(&evidence.presence)), ago("started", evidence.started)], ""),
            Self::Word => (
                vec![
                    word.and_then(|word| {
                        ago(
                            &format!("{}, said", word.why.map_or(doing(word.state), |why| why.describe())),
                            Some(word.at),
                        )
                    }),
                    word.filter(|word| word.delegates).map(|_| "a subagent is at work".to_owned()),
                    word.and_then(|word| ago("streamed", word.progress_at)),
                    ago("took a lease", evidence.leased_since),
                    ago("last beat", evidence.beat),
                ],
                "nothing so far",
            ),
            Self::Screen => (
                vec![
                    evidence.screen.as_ref().map(|screen| shows(screen.shows).to_owned()),
                    evidence.screen.as_ref().filter(|screen| screen.scrolled).map(|_| "scrolled back".to_owned()),
                    evidence.screen.as_ref().and_then(|screen| {
                        Some(format!("a banner that does not count: {}", screen.doubted_banner?.describe()))
                    }),
                    ago("last news", evidence.sign.at.filter(|_| inputs.is_busy() && evidence.screen.is_some())),
                ],
                "none that we can read",
            ),
            Self::Probe => (
                vec![
                    ago("first ignored", evidence.sign.unanswered_since),
                    ago("last answered", evidence.sign.answered_at),
                ],
                "not sent",
            ),
            Self::Keyboard => (
                vec![evidence.pane_in_use.then(|| "in copy mode".to_owned()), ago("last key", evidence.keyboard_at)],
                "nobody is attached",
            ),
        };
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        if parts.is_empty() { otherwise.to_owned() } else { parts.join("; ") }
    }
}

fn presence(presence: &Presence) -> String {
    match presence {
        Presence::Running => "running".to_owned(),
        Presence::ByBeats => "there is no way to look".to_owned(),
        Presence::Gone(gone) => gone.why.clone(),
        Presence::CouldNotLook(why) => format!("could not look: {why}"),
    }
}

fn doing(state: Doing) -> &'static str {
    match state {
        Doing::Idle => "at rest",
        Doing::Busy => "in a turn",
        Doing::Tool => "in a tool call",
        Doing::Blocked | Doing::Failed => "blocked",
    }
}

fn shows(shows: Shows) -> &'static str {
    match shows {
        Shows::Idle => "an empty prompt",
        Shows::HalfTyped => "a half-typed line",
        Shows::Busy => "a turn that has not ended",
        Shows::Blocked(block) => block.describe(),
        Shows::Unknown => "not recognised",
    }
}
