//! Asking an agent's transcript, or else its hooks, what became of a line.

use std::path::PathBuf;

use super::machine::Witness;
use crate::agents::receipt::{self, Found, Span};
use crate::agents::{Kind, transcript};
use crate::config::{Agent, Paths};
use crate::state::activity::Activity;
use crate::state::deliveries::{Delivery, Stage};
use crate::state::timeline::Timeline;
use crate::state::{ack, health};
use crate::system::clock::Moment;

/// Of an interrupted prompt, in letters. A prompt shows no more than its end.
const LONGEST_KEPT: usize = 4096;

fn kind_of(agent: &Agent) -> Option<&'static dyn Kind> {
    agent.profile.as_ref().and_then(|profile| profile.terminal_of)
}

/// Whether it says nothing until its first turn, so that its silence before that means nothing.
pub fn speaks_late(agent: &Agent) -> bool {
    kind_of(agent).is_some_and(|kind| !kind.reports_its_start())
}

/// The end of the last prompt in its transcript.
pub fn last_prompt(agent: &Agent, word: Option<&Activity>) -> Option<String> {
    let prompt = transcript::recap(word?.transcript.as_ref()?, kind_of(agent)?.transcript_format()).prompt?;
    Some(prompt.chars().skip(prompt.chars().count().saturating_sub(LONGEST_KEPT)).collect())
}

/// `word` is that of the present run. `None` if the agent has neither a transcript nor hooks.
pub fn ask(
    paths: &Paths,
    agent: &Agent,
    delivery: &Delivery,
    word: Option<&Activity>,
    is_same_run: bool,
) -> Option<Witness> {
    let entered_at = if let Stage::Entered { at, .. } = delivery.stage { at.wall } else { f64::INFINITY };
    let is_since_enter = |moment: Option<Moment>| is_same_run && moment.is_some_and(|moment| moment.wall > entered_at);
    let mut transcripts: Vec<PathBuf> =
        delivery.transcript.iter().chain(word.and_then(|word| word.transcript.as_ref())).cloned().collect();
    let timeline = Timeline::read(&paths.dir, false);
    let ack = ack::read_agent(&paths.dir, &agent.name, agent.ack_file.as_deref(), &timeline).unwrap_or_default();
    let mut until = f64::INFINITY;
    if !is_same_run {
        // Its last hook may have named a transcript that we had no time to see.
        transcripts.extend(ack.activity.as_ref().and_then(|last| last.transcript.clone()));
        let restart = health::peek(&paths.dir, &agent.name).started.map(|started| started.wall);
        until = restart.filter(|&at| at > delivery.began.wall).unwrap_or(until);
    }
    transcripts.dedup();
    let span = Span { pasted_at: delivery.began.wall, entered_at, until };
    let look_in = |kind: &dyn Kind, path| receipt::find(path, kind.transcript_format(), &delivery.text, &span);
    match kind_of(agent).and_then(|kind| transcripts.iter().map(|path| look_in(kind, path)).reduce(Found::or)) {
        Some(found) => {
            let work = [ack.beat, word.and_then(|word| word.progress_at)];
            Some(Witness::Transcript { found, has_worked: work.into_iter().any(is_since_enter) })
        }
        None => word
            .filter(|word| word.has_a_voice())
            .map(|word| Witness::Hooks { have_spoken: is_since_enter(Some(word.at)) }),
    }
}
