//! An agent that runs, and hears nothing: `needs`, `health_url` and `hears_on`. Pure, but for `witnesses`.
//!
//! Each link's fault must last before it counts. It then stands until that link is seen to work, whatever the agent
//! beats meanwhile, so a restart that has not helped is known for that.

pub mod witnesses;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::inputs::Inputs;
use crate::state::activity::Block;
use crate::state::health::{Backlog, Cause, Deafness, Hearing, Link, LinkFault, Remedy};
use crate::text::counted;
use crate::text::duration::show;

/// What one witness has said at this look.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Check<T> {
    /// The agent has no such key.
    #[default]
    Off,
    /// This look did not ask, or learned nothing.
    Skipped,
    Found(T),
    /// We cannot reach the service either.
    OutOfReach(String),
    /// The service refuses our token.
    Refused(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checks {
    /// The first helper that is missing.
    pub helpers: Check<Option<String>>,
    /// How it has failed.
    pub url: Check<Option<String>>,
    pub queue: Check<Backlog>,
    /// The endpoints of those whose messages are in the queue. No bundle has them.
    #[serde(skip)]
    pub senders: Vec<String>,
}

impl<T> Check<T> {
    /// The same as a link's fault. What cannot be reached says nothing of the agent.
    fn as_fault(&self, fault: impl FnOnce(&T) -> Option<String>) -> Check<Option<String>> {
        match self {
            Self::Off => Check::Off,
            Self::Found(found) => Check::Found(fault(found)),
            Self::Skipped | Self::OutOfReach(_) | Self::Refused(_) => Check::Skipped,
        }
    }

    fn reach(&self) -> Check<Option<String>> {
        match self {
            Self::Off => Check::Off,
            Self::Skipped => Check::Skipped,
            Self::Found(_) => Check::Found(None),
            Self::OutOfReach(why) | Self::Refused(why) => Check::Found(Some(why.clone())),
        }
    }
}

impl Checks {
    pub fn are_off(&self) -> bool {
        *self == Self::default()
    }

    fn network(&self) -> Check<Option<String>> {
        match (self.queue.reach(), self.url.reach()) {
            (fault @ Check::Found(Some(_)), _) | (_, fault @ Check::Found(Some(_))) => fault,
            (Check::Skipped, _) | (_, Check::Skipped) => Check::Skipped,
            (Check::Off, other) | (other, _) => other,
        }
    }
}

/// Brings what is remembered up to date with this look.
pub fn follow(inputs: &Inputs, next: &mut Hearing) {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let checks = &evidence.links;
    if checks.are_off() || !evidence.presence.may_be_running() {
        return;
    }
    let was_offline = next.network.fault.is_some();
    follow_link(inputs, &mut next.network, checks.network(), |_| agent.stale_after);
    if checks.queue != Check::Skipped {
        next.is_token_refused = matches!(checks.queue, Check::Refused(_));
    }
    if let Check::Found(now) = checks.queue {
        let has_moved = |before: Backlog| {
            now.count < before.count || before.oldest.zip(now.oldest).is_some_and(|(one, other)| one != other)
        };
        next.queue.fault.take_if(|_| next.backlog.is_some_and(has_moved));
        next.backlog = (now.count > 0).then_some(now);
    }
    let stands = |backlog: &Backlog| {
        (backlog.count > 0).then(|| {
            format!("it does not read its Telegram queue, which holds {}", counted(backlog.count as usize, "message"))
        })
    };
    // A bot may read its next message only when it is done with the last one.
    let for_the_queue = if inputs.is_busy() { agent.timeout } else { agent.stale_after };
    // With no other sign of life ever, the URL may only be wrong.
    let for_the_url = if inputs.has_ever_shown_life() { agent.stale_after } else { Duration::MAX };
    for (link, check, patience) in [
        (&mut next.helpers, checks.helpers.as_fault(Clone::clone), agent.stale_after),
        (&mut next.url, checks.url.as_fault(Clone::clone), for_the_url),
        (&mut next.queue, checks.queue.as_fault(stands), for_the_queue),
    ] {
        // It gets all its time to find the network again.
        if was_offline && next.network.fault.is_none() {
            link.fault = link.fault.take().map(|fault| LinkFault { since: clock.now, ..fault });
        }
        let is_offline = next.network.fault.is_some();
        follow_link(inputs, link, check, |has_worked_in_this_run| match has_worked_in_this_run {
            _ if is_offline => Duration::MAX,
            false if inputs.within(evidence.started, agent.start_grace) => Duration::MAX,
            _ => patience,
        });
    }
}

/// `patience` is told whether the link has worked in the present run.
fn follow_link(
    inputs: &Inputs,
    link: &mut Link,
    check: Check<Option<String>>,
    patience: impl FnOnce(bool) -> Duration,
) {
    let Inputs { agent, evidence, clock, .. } = *inputs;
    let is_of_this_run = |moment| clock.follows(moment, evidence.started);
    match check {
        Check::Off => *link = Link::default(),
        Check::Found(None) if link.fault.is_some() || !is_of_this_run(link.works_since) => {
            *link = Link { works_since: Some(clock.now), fault: None };
        }
        Check::Found(Some(words)) => {
            let patience = patience(is_of_this_run(link.works_since));
            let fault =
                link.fault.get_or_insert(LinkFault { since: clock.now, words: String::new(), confirmed_at: None });
            fault.words = words;
            let has_lasted = !inputs.within(clock.latest([Some(fault.since), evidence.started]), patience);
            if has_lasted && !is_of_this_run(fault.confirmed_at) && !clock.just_woke(agent.stale_after) {
                fault.confirmed_at = Some(clock.now);
            }
        }
        _ => {}
    }
}

/// Why the service is out of our reach too.
pub fn offline<'a>(inputs: &Inputs<'a>) -> Option<&'a str> {
    let (_, fault) = inputs.health.hearing.network.confirmed().filter(|_| inputs.evidence.presence.may_be_running())?;
    Some(&fault.words)
}

/// A fault that has been confirmed in the present run, and that a restart might cure.
pub fn find<'a>(inputs: &Inputs<'a>) -> Option<(Deafness, &'a LinkFault)> {
    let Inputs { agent, evidence, health, clock } = *inputs;
    if health.hearing.network.fault.is_some() || !evidence.presence.may_be_running() {
        return None;
    }
    health.hearing.own_links().into_iter().find_map(|(kind, link)| {
        let (at, fault) = link.confirmed()?;
        let counts = clock.follows(Some(at), evidence.started) && !inputs.within(Some(fault.since), agent.stale_after);
        counts.then_some((kind, fault))
    })
}

/// A follower does not ask the network, so its look is no ground for a restart.
pub fn waits_for_a_tick(inputs: &Inputs, kind: Deafness) -> bool {
    let Checks { url, queue, .. } = &inputs.evidence.links;
    let asked_nothing = *queue == Check::Skipped || (kind == Deafness::Url && *url == Check::Skipped);
    inputs.evidence.is_between_ticks && asked_nothing
}

pub fn in_words(inputs: &Inputs) -> Option<String> {
    let (_, fault) = find(inputs)?;
    Some(format!("it has been deaf for {}: {}", show(inputs.clock.since(fault.since)), fault.words))
}

/// Whether an outage is over with no beat, since all that was wrong was a link that works again.
pub fn has_passed(inputs: &Inputs) -> bool {
    let Inputs { health, clock, .. } = *inputs;
    let by_itself = health.incident.as_ref().is_some_and(|incident| {
        let was_never_started = incident.attempts.iter().all(|attempt| attempt.remedy != Remedy::Restart);
        let was_only_a_link = matches!(incident.cause, Cause::Deafness(_) | Cause::Blocked(Block::Offline));
        was_only_a_link && (was_never_started || inputs.has_beaten_since_start() || inputs.is_known_only_by_its_url())
    });
    let is_up_again =
        inputs.only_answers_at_its_url() && clock.follows(health.hearing.url.works_since, health.out_since);
    !health.hearing.is_broken() && (by_itself || is_up_again)
}
