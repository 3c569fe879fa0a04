//! Raising and ending alarms against a ledger, so that each is heard once. Works on a full disk too.

use std::time::Duration;

use super::Courier;
use super::flush::Scope;
use crate::state::ledger::{self, Ledger, Trend};
use crate::state::message::{Kind, Message};
use crate::state::timeline::{Clock, Timeline};
use crate::state::{StateDir, control, store};
use crate::system::clock::Moment;
use crate::text::{self, duration};

pub struct Alarms<'a> {
    courier: Courier<'a>,
    clock: Clock<'a>,
    pub ledger: Ledger,
    messages: Vec<Message>,
}

impl Alarms<'_> {
    /// The problem exists. Gives the message, if one is due, for the caller to adjust.
    pub fn raise(&mut self, key: &str, agent: Option<&str>, since: Option<Moment>, text: &str) -> Option<&mut Message> {
        let dir = &self.courier.paths.dir;
        // Under a mute nothing is entered, so a problem that outlasts the mute is still heard of.
        if control::is_muted(dir, agent, self.clock.now.wall) {
            return None;
        }
        let kind = self.ledger.problem(
            key,
            since.unwrap_or(self.clock.now),
            self.courier.config.alerts.remind_every,
            &self.clock,
        )?;
        dir.log(agent, kind.name(), text.lines().next().unwrap_or_default());
        self.messages.push(Message::new(
            kind,
            agent,
            if kind == Kind::Reminder { format!("Reminder: {text}") } else { text.to_owned() },
        ));
        self.messages.last_mut()
    }

    /// The problem is over. `what` is completed with how long it lasted.
    pub fn end(&mut self, key: &str, agent: Option<&str>, what: &str) -> Option<&mut Message> {
        let text = format!("{what}, after {}.", duration::show(self.ledger.over(key, &self.clock)?));
        self.courier.paths.dir.log(agent, Kind::AllClear.name(), &text);
        self.messages.push(Message::new(Kind::AllClear, agent, text));
        self.messages.last_mut()
    }

    /// `raise` or `end` for something that may flap. That is said once, and so is how it has settled.
    pub fn observe(&mut self, key: &str, subject: &str, problem: Option<&str>, over: &str) -> Option<&mut Message> {
        let (dir, now) = (&self.courier.paths.dir, self.clock.now);
        if problem.is_some() && control::is_muted(dir, None, now.wall) {
            return None;
        }
        let trend = self.ledger.trend(key, problem.is_some(), &self.clock);
        match problem {
            Some(text) if trend == Trend::Calm => return self.raise(key, None, None, text),
            None if trend == Trend::Calm => return self.end(key, None, over),
            Some(_) => _ = self.ledger.problem(key, now, None, &self.clock),
            None => _ = self.ledger.over(key, &self.clock),
        }
        let (kind, text) = match (trend, problem) {
            (Trend::BeginsToFlap, _) => (
                Kind::Alarm,
                format!(
                    "{subject} is flapping, and you will hear of it again when it has settled.\n{}",
                    problem.unwrap_or(over)
                ),
            ),
            (Trend::Settles, Some(text)) => (Kind::Alarm, format!("{subject} has settled, and keeps failing.\n{text}")),
            (Trend::Settles, None) => (Kind::AllClear, format!("{subject} has settled. {over}.")),
            _ => return None,
        };
        dir.log(None, kind.name(), text.lines().next().unwrap_or_default());
        self.messages.push(Message::new(kind, None, text));
        self.messages.last_mut()
    }
}

impl<'a> Courier<'a> {
    /// Updates the named ledger and sends what comes of it. If another command is at it for all of
    /// `patience`, that one is left to do so.
    pub fn track(self, name: &str, timeline: &'a Timeline, patience: Duration, update: impl FnOnce(&mut Alarms<'a>)) {
        let dir = &self.paths.dir;
        let file = |dir: &StateDir| ledger::path(dir, name);
        let lock = dir.try_lock(&format!("alarms-{name}"), patience);
        if matches!(lock, Ok(None)) {
            return;
        }
        let spare: Option<Ledger> = dir.spare(false).and_then(|spare| store::peek(&file(&spare)));
        let before =
            spare.clone().or_else(|| dir.load(&file(dir)).map_err(text::warn).ok().flatten()).unwrap_or_default();
        let mut alarms =
            Alarms { courier: self, clock: timeline.clock(), ledger: before.clone(), messages: Vec::new() };
        update(&mut alarms);
        let entries = if alarms.messages.is_empty() { Vec::new() } else { self.enqueue_or_send(alarms.messages) };
        if alarms.ledger != before || spare.is_some() {
            match store::save(&file(dir), &alarms.ledger) {
                Ok(()) => dir.spare(false).iter().for_each(|spare| forget_spare(spare, &file(spare))),
                Err(error) => {
                    text::warn(error);
                    dir.spare(true).iter().for_each(|spare| drop(store::save(&file(spare), &alarms.ledger)));
                }
            }
        }
        drop(lock);
        self.flush(Scope::Urgent(&entries)).map(drop).unwrap_or_else(text::warn);
    }

    fn has_ledger(self, name: &str, with: fn(&Ledger) -> bool) -> bool {
        let has = |dir: &StateDir| store::peek::<Ledger>(&ledger::path(dir, name)).is_some_and(|ledger| with(&ledger));
        has(&self.paths.dir) || self.paths.dir.spare(false).is_some_and(|spare| has(&spare))
    }

    pub fn is_open(self, name: &str) -> bool {
        self.has_ledger(name, |ledger| !ledger.open.is_empty())
    }

    /// A ledger with a single problem in it, which is `problem` or is over.
    pub fn track_one(self, name: &str, timeline: &'a Timeline, problem: Option<String>, over: &str) {
        if problem.is_some() || self.has_ledger(name, |ledger| *ledger != Ledger::default()) {
            let subject = format!("The {name}");
            self.track(name, timeline, Duration::ZERO, |alarms| {
                _ = alarms.observe(name, &subject, problem.as_deref(), over)
            });
        }
    }
}

fn forget_spare(spare: &StateDir, file: &std::path::Path) {
    let _ = store::remove(file);
    let _ = std::fs::remove_dir(spare.file("alarms")).and_then(|()| std::fs::remove_dir(spare.root()));
}
