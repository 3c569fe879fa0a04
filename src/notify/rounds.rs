//! Delivering what followers raise. Each has its own process, so thirty agents would make thirty messages.
//!
//! The first goes at once. What is raised about other agents just after it waits in `raised/` for the next round,
//! which a detached `notify-channels` delivers. No recovery waits for that, and if it is killed the timer delivers.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Courier;
use super::flush::Scope;
use crate::state::message::Message;
use crate::state::outbox::{self, Entry, RAISED};
use crate::state::store;
use crate::state::watchers::NOTIFY;
use crate::system::child;
use crate::system::clock::{span, wall_now};
use crate::text;

const FILE: &str = "last-round.json";
const LOCK: &str = "next-round";
const FIRST_GAP_SECS: f64 = 3.0;
const LATER_GAP_SECS: f64 = 10.0;
/// Rounds that are closer than this are one burst.
const BURST_SECS: f64 = 20.0;
/// Another command holds `raised/` only while it moves the files.
const OTHER_ROUTER: Duration = Duration::from_secs(2);

#[derive(Debug, Serialize, Deserialize)]
struct Round {
    at: f64,
    /// The agent, if it was about only one.
    agent: Option<String>,
    was_loud: bool,
    /// Its burst is about several agents.
    is_in_a_burst: bool,
}

impl Round {
    fn after(last: Option<&Self>, messages: &[Message], now: f64) -> Self {
        let agent = messages.first().and_then(|first| first.agent.clone());
        let agent = agent.filter(|name| messages.iter().all(|message| message.agent.as_ref() == Some(name)));
        let is_in_a_burst =
            last.is_some_and(|last| (0.0..BURST_SECS).contains(&(now - last.at)) && last.agent != agent);
        let is_in_a_burst = is_in_a_burst || agent.is_none();
        Self { at: now, agent, was_loud: messages.iter().any(Message::is_loud), is_in_a_burst }
    }

    /// How long these messages wait for company. Pure.
    fn wait(&self, messages: &[Message], now: f64) -> Duration {
        let is_loud = messages.iter().any(Message::is_loud);
        let is_one_agents_story = messages.iter().all(|message| message.agent == self.agent);
        // The first call for the owner never waits.
        if is_one_agents_story || (is_loud && !self.was_loud) || now < self.at {
            return Duration::ZERO;
        }
        span(self.at + if self.is_in_a_burst && !is_loud { LATER_GAP_SECS } else { FIRST_GAP_SECS } - now)
    }
}

impl Courier<'_> {
    /// Whoever raises an alert tries to deliver it at once, or in the next round; `notify-channels` retries.
    pub fn deliver_raised(&self) {
        self.route_round().and_then(|entries| self.flush(Scope::Fresh(&entries))).map(drop).unwrap_or_else(text::warn);
    }

    /// The work of the detached `notify-channels`.
    pub fn deliver_next_round(&self) -> Result<()> {
        let dir = &self.paths.dir;
        // A command that only looks whether anyone is waiting holds the lock for an instant.
        let Some(lock) = dir.try_lock(LOCK, Duration::from_millis(200))? else { return Ok(()) };
        // It looks each second, since a loud alert shortens the wait.
        for _ in 0..LATER_GAP_SECS as u32 {
            std::thread::sleep(self.wait_for_company(&outbox::peek(dir, RAISED)?).min(Duration::from_secs(1)));
        }
        // What is raised until here is in this round, and whoever comes later sees to the next.
        drop(lock);
        self.deliver_raised();
        Ok(())
    }

    fn last_round(&self) -> Option<Round> {
        store::peek(&self.paths.dir.file(FILE))
    }

    /// Agents that have no followers are all reported by one tick.
    fn are_followed(&self, messages: &[Message]) -> bool {
        let agent = |message: &Message| self.config.agent(message.agent.as_ref()?);
        !messages.is_empty() && messages.iter().all(|message| agent(message).is_some_and(|agent| agent.restart_at_once))
    }

    fn wait_for_company(&self, messages: &[Message]) -> Duration {
        let last = self.last_round().filter(|_| self.are_followed(messages));
        last.map_or(Duration::ZERO, |last| last.wait(messages, wall_now()))
    }

    fn route_round(&self) -> Result<Vec<Entry>> {
        let dir = &self.paths.dir;
        if outbox::paths(dir, RAISED)?.is_empty() {
            return Ok(Vec::new());
        }
        let Some(_lock) = dir.try_lock(RAISED, OTHER_ROUTER)? else { return Ok(Vec::new()) };
        let (paths, messages): (Vec<_>, Vec<Message>) = outbox::load(dir, RAISED)?.into_iter().unzip();
        if !self.wait_for_company(&messages).is_zero() && self.arrange_next_round().map_err(text::warn).is_ok() {
            return Ok(Vec::new());
        }
        if self.are_followed(&messages) {
            // Without it the next message only goes sooner.
            let _ =
                store::save_cached(&dir.file(FILE), &Round::after(self.last_round().as_ref(), &messages, wall_now()));
        }
        self.move_to_the_outbox(&paths, messages)
    }

    fn arrange_next_round(&self) -> Result<()> {
        if self.paths.dir.try_lock(LOCK, Duration::ZERO)?.is_some() {
            child::detach_quietly(self.paths.sibling(NOTIFY)?.arg("--next-round"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::message::Kind;

    fn about(agent: &str, kind: Kind) -> [Message; 1] {
        [Message::new(kind, Some(agent), String::new())]
    }

    #[test]
    fn only_news_of_another_agent_waits_and_never_the_first_that_is_loud() {
        let first = Round::after(None, &about("a", Kind::Restarted), 100.0);
        let waits = [
            ("a", Kind::AllClear, 101.0),
            ("b", Kind::Restarted, 101.0),
            ("b", Kind::GaveUp, 101.0),
            ("b", Kind::Restarted, 104.0),
            ("b", Kind::Restarted, 50.0),
        ]
        .map(|(agent, kind, now)| first.wait(&about(agent, kind), now).as_secs());
        assert_eq!(waits, [0, 2, 0, 0, 0]);
        let second = Round::after(Some(&first), &about("b", Kind::GaveUp), 103.0);
        assert_eq!(
            [Kind::Restarted, Kind::GaveUp].map(|kind| second.wait(&about("c", kind), 103.0).as_secs()),
            [10, 3]
        );
    }
}
