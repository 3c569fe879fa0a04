//! A line that could not be given to its agent: when to try it again, and when to tell a person.

use std::time::Duration;

use anyhow::Result;

use super::Courier;
use super::flush::Scope;
use crate::config::{Agent, minutes};
use crate::runner::follower;
use crate::state::mailbox::{self, Line, TRIES, Trouble};
use crate::state::message::{Kind, Message};
use crate::state::timeline::Timeline;
use crate::state::{control, deliveries, health};
use crate::system::clock::Moment;
use crate::text::{self, counted, duration};

const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = minutes(10);

pub enum Setback {
    /// The agent cannot take it now.
    Waits(String),
    Failed(String),
    Uncertain(String),
}

/// What is known when a setback comes.
struct Circumstances {
    now: f64,
    /// The line has waited for `timeout`.
    is_late: bool,
    retries_at_once: bool,
    /// When any line last reached the agent, in seconds since the epoch.
    last_arrival: f64,
}

impl Setback {
    /// The line's trouble after this, and whether that is worth a message. Pure.
    fn added_to(&self, before: &Trouble, at: &Circumstances) -> (Trouble, bool) {
        let (Self::Waits(cause) | Self::Failed(cause) | Self::Uncertain(cause)) = self;
        let mut after = Trouble { cause: text::secrets::redact(cause.clone()), ..before.clone() };
        match self {
            // The cause of a failure says more than that of the wait which follows it.
            Self::Waits(_) if before.failures > 0 => after.cause.clone_from(&before.cause),
            Self::Waits(_) => {}
            Self::Uncertain(_) => (after.uncertain, after.reported) = (true, false),
            Self::Failed(_) => {
                (after.failures, after.failed_at) = (before.failures + 1, at.now);
                after.reported &= after.failures != TRIES;
                // Until another line has arrived, the way may only be shut for all of them.
                after.refused = after.failures >= TRIES && at.last_arrival > before.failed_at;
                let doublings =
                    after.failures.checked_sub(2).filter(|_| !at.retries_at_once || after.failures >= TRIES);
                let wait =
                    doublings.map(|doublings| FIRST_RETRY.saturating_mul(1 << doublings.min(20)).min(LONGEST_RETRY));
                after.retry_at = at.now + wait.unwrap_or_default().as_secs_f64();
            }
        }
        let is_known = after.reported || after.is_a_repeat;
        let is_news = !is_known && (at.is_late || after.uncertain || after.failures >= TRIES);
        (after, is_news)
    }
}

impl Courier<'_> {
    /// `lines` are those that were to go together, oldest first.
    pub(super) fn note(&self, agent: &Agent, lines: &[Line], setback: Setback, timeline: &Timeline) -> Result<()> {
        let (dir, name, clock) = (&self.paths.dir, agent.name.as_str(), timeline.clock());
        let Some(first) = lines.first() else { return Ok(()) };
        if matches!(setback, Setback::Waits(_)) {
            follower::summon_at_its_next_rest(dir, agent);
        }
        let waited = clock.since(Moment::at_wall(first.due));
        let circumstances = Circumstances {
            now: clock.now.wall,
            is_late: waited >= agent.timeout,
            // Typing fails only while the agent is slow, or as it dies.
            retries_at_once: agent.nudge_command.is_none(),
            last_arrival: deliveries::peek(dir, name).delivered_at.map_or(0.0, |at| at.wall),
        };
        let before = first.trouble.clone().unwrap_or_default();
        let (mut trouble, is_news) = setback.added_to(&before, &circumstances);
        let (count, cause) = (counted(lines.len(), "line"), &trouble.cause);
        let fails_alike =
            |other: &Line| other.trouble.as_ref().is_some_and(|it| it.reported && !it.refused && it.cause == *cause);
        let advice = format!("`watchchain lines {name}` lists what is kept, and can send it again or remove it.");
        let message = match setback {
            _ if !is_news || control::is_muted(dir, Some(name), clock.now.wall) => None,
            // The owner has heard of what stands in its way.
            Setback::Waits(_) if health::peek(dir, name).has_told() => None,
            Setback::Waits(_) => Some((
                Kind::Message,
                format!("{count} for {name} could not be delivered in {}: {cause}.", duration::show(waited)),
            )),
            // One alarm is enough while no line can pass.
            Setback::Failed(_) if !trouble.refused && mailbox::peek(dir, name).iter().any(fails_alike) => None,
            Setback::Failed(_) if trouble.failures < TRIES => Some((
                Kind::Alarm,
                format!("{count} for {name} cannot be delivered, and will be tried again: {cause}."),
            )),
            Setback::Failed(_) => Some((
                Kind::Alarm,
                format!(
                    "{count} for {name} cannot be delivered, and is set aside so that others can pass: {cause}.\n{advice}"
                ),
            )),
            Setback::Uncertain(_) => {
                Some((Kind::Alarm, format!("{count} for {name} may not have arrived: {cause}.\n{advice}")))
            }
        };
        trouble.reported |= message.is_some();
        let entries = message.map(|(kind, text)| {
            dir.log(Some(name), "delivery_failed", text.lines().next().unwrap_or_default());
            self.enqueue_or_send(vec![Message::new(kind, Some(name), text)])
        });
        if trouble != before {
            mailbox::set_trouble(dir, name, |line| lines.iter().any(|tried| tried.id == line.id), Some(&trouble))?;
        }
        entries.map_or(Ok(()), |entries| self.flush(Scope::Fresh(&entries)).map(drop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_always_fails_is_retried_with_backoff_and_reported_once() {
        let mut trouble = Trouble::default();
        let tries = [(); 10].map(|()| {
            let is_news;
            let at = Circumstances { now: 0.0, is_late: false, retries_at_once: false, last_arrival: 0.0 };
            (trouble, is_news) = Setback::Failed(String::new()).added_to(&trouble, &at);
            trouble.reported |= is_news;
            (trouble.retry_at, is_news)
        });
        assert_eq!(tries.map(|(wait, _)| wait), [0.0, 5.0, 10.0, 20.0, 40.0, 80.0, 160.0, 320.0, 600.0, 600.0]);
        assert_eq!(tries.iter().filter(|(_, is_news)| *is_news).count(), 1);
    }
}
