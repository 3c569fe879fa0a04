//! Raising and ending alarms against a ledger, so that each is heard once. Works on a full disk too.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::time::Duration;

use super::Courier;
use super::flush::{Fate, Scope};
use crate::state::events::{Details, Event};
use crate::state::ledger::{Delivery, Ledger, Problem, Trend};
use crate::state::ledger_file::LedgerFile;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, Entry};
use crate::state::timeline::{Clock, Timeline};
use crate::state::told::{self, Mention};
use crate::state::watchers::TRIPWIRE;
use crate::state::{control, ledger_marks};
use crate::system::clock::Moment;
use crate::text::{self, duration};

/// After a key, it names the entry that stays open while that key's own entry comes and goes.
const FLAPPING: &str = "~flapping";
/// The ledger in which each run of a timer command notes whether the state folder can be written.
const STORAGE: &str = "storage";

pub struct Alarms<'a> {
    courier: Courier<'a>,
    clock: Clock<'a>,
    name: String,
    pub ledger: Ledger,
    /// The keys of agents that report their own failure. No flag marks such an outage, so the alarm's event must.
    pub failing: BTreeSet<String>,
    messages: Vec<Message>,
    waiting: OnceCell<Vec<Mention>>,
}

/// The tripwire's keys are the names that triage uses too. Those of other ledgers are kept apart from them.
fn mention(ledger: &str, key: &str, incident: &str) -> Mention {
    let (key, by_the_tripwire) = (key.strip_suffix(FLAPPING).unwrap_or(key), ledger == TRIPWIRE);
    let subject = if by_the_tripwire { key.to_owned() } else { format!("{ledger}/{key}") };
    Mention { subject, incident: incident.to_owned(), by_the_tripwire }
}

impl Alarms<'_> {
    /// The problem exists. Gives the message, if one is due, for the caller to adjust.
    pub fn raise(&mut self, key: &str, agent: Option<&str>, since: Option<Moment>, text: &str) -> Option<&mut Message> {
        self.raise_in(None, key, agent, since, text)
    }

    /// The same, under the id that triage has given the incident, if it has.
    pub fn raise_in(
        &mut self,
        incident: Option<&str>,
        key: &str,
        agent: Option<&str>,
        since: Option<Moment>,
        text: &str,
    ) -> Option<&mut Message> {
        let problem = Problem { key, incident, since: since.unwrap_or(self.clock.now) };
        self.enter(problem, agent, self.courier.config.alerts.remind_every, text)
    }

    fn enter(
        &mut self,
        problem: Problem,
        agent: Option<&str>,
        remind_every: Option<Duration>,
        text: &str,
    ) -> Option<&mut Message> {
        let (dir, key) = (&self.courier.paths.dir, problem.key);
        // Under a mute nothing is entered, so a problem that outlasts the mute is still heard of.
        if control::is_muted(dir, agent, self.clock.now.wall) {
            return None;
        }
        let delivery = |incident: &str| {
            let mention = mention(&self.name, key, incident);
            let has_arrived = || told::has_reached_someone(dir, &mention.subject, incident, mention.weight());
            match (self.waiting.get_or_init(|| outbox::unrouted_mentions(dir)).contains(&mention), has_arrived()) {
                (_, true) => Delivery::Arrived,
                (true, false) => Delivery::Waiting,
                (false, false) => Delivery::Lost,
            }
        };
        let kind = self.ledger.problem(problem, remind_every, &self.clock, delivery)?;
        let open = self.ledger.open.get(key)?.clone();
        let text = if kind == Kind::Reminder { format!("Reminder: {text}") } else { text.to_owned() };
        let is_repeat = kind == Kind::Alarm && open.repeats > 0;
        self.say(key, &open.incident, Message { is_repeat, ..Message::new(kind, agent, text) })
    }

    /// The problem is over. `what` is completed with how long it lasted.
    pub fn end(&mut self, key: &str, agent: Option<&str>, what: &str) -> Option<&mut Message> {
        let incident = self.ledger.open.get(key)?.incident.clone();
        let text = format!("{what}, after {}.", duration::show(self.ledger.over(key, &self.clock)?));
        self.say(key, &incident, Message::new(Kind::AllClear, agent, text))
    }

    /// `raise` or `end` for something that may flap. That is said once, and so is how it has settled.
    pub fn observe(&mut self, key: &str, subject: &str, problem: Option<&str>, over: &str) -> Option<&mut Message> {
        let (dir, now) = (&self.courier.paths.dir, self.clock.now);
        if problem.is_some() && control::is_muted(dir, None, now.wall) {
            return None;
        }
        let trend = self.ledger.trend(key, problem.is_some(), &self.clock);
        let (unsaid, flapping) = (Problem { key, incident: None, since: now }, format!("{key}{FLAPPING}"));
        let flapped = if trend == Trend::Flaps { None } else { self.ledger.open.remove(&flapping) };
        match problem {
            Some(text) if trend == Trend::Calm => return self.raise(key, None, None, text),
            None if trend == Trend::Calm => return self.end(key, None, over),
            Some(_) => _ = self.ledger.problem(unsaid, None, &self.clock, |_| Delivery::Waiting),
            None => _ = self.ledger.over(key, &self.clock),
        }
        if trend == Trend::Flaps {
            let latest = problem.unwrap_or(over);
            let text = format!("{subject} is flapping, and you will hear of it again when it has settled.\n{latest}");
            return self.enter(Problem { key: &flapping, ..unsaid }, None, None, &text);
        }
        let (kind, text) = match problem {
            Some(text) => (Kind::Alarm, format!("{subject} has settled, and keeps failing.\n{text}")),
            None => (Kind::AllClear, format!("{subject} has settled. {over}.")),
        };
        let incident = self.ledger.open.get(key).cloned().or(flapped).map(|open| open.incident).unwrap_or_default();
        self.say(key, &incident, Message::new(kind, None, text))
    }

    fn say(&mut self, key: &str, incident: &str, message: Message) -> Option<&mut Message> {
        if !message.is_repeat {
            let event = Event::new(message.agent.as_deref(), message.kind.name(), message.first_line());
            let details = Details { failing: self.failing.contains(key), ..Details::default() };
            self.courier.paths.dir.log_event(&event.with(details));
        }
        self.messages.push(Message { gets_tag: true, incidents: vec![mention(&self.name, key, incident)], ..message });
        self.messages.last_mut()
    }

    /// Stores the messages, and gives their entries. On a disk that will not have them they are sent as they are,
    /// and since it will have no receipt either, the ledger notes which arrived.
    fn post(&mut self) -> Vec<Entry> {
        let messages = std::mem::take(&mut self.messages);
        if messages.is_empty() {
            return Vec::new();
        }
        self.courier.enqueue(messages.clone()).unwrap_or_else(|error| {
            text::warn(error);
            let arrived = self.courier.send_unstored(messages);
            self.note_arrivals(&arrived);
            Vec::new()
        })
    }

    fn note_arrivals(&mut self, arrived: &[Mention]) {
        for (key, open) in &mut self.ledger.open {
            open.is_unheard &= !arrived.contains(&mention(&self.name, key, &open.incident));
        }
    }
}

impl<'a> Courier<'a> {
    /// Updates the named ledger and sends what comes of it. If another command is at it for all of
    /// `patience`, that one is left to do so.
    pub fn track(self, name: &str, timeline: &'a Timeline, patience: Duration, update: impl FnOnce(&mut Alarms<'a>)) {
        let dir = &self.paths.dir;
        let entries = self.update_ledger(name, timeline, patience, update);
        let outcomes = self.flush(Scope::Urgent(&entries)).map_err(text::warn).unwrap_or_default();
        // The disk may have had room for an alarm, and none for its receipt.
        let delivered = outcomes.into_iter().filter(|outcome| outcome.state == Fate::Delivered);
        let mut unrecorded: Vec<Mention> = delivered.flat_map(|outcome| outcome.entry.message.incidents).collect();
        unrecorded
            .retain(|mention| !told::has_reached_someone(dir, &mention.subject, &mention.incident, told::Weight::Note));
        if !unrecorded.is_empty() {
            self.update_ledger(name, timeline, patience, |alarms| alarms.note_arrivals(&unrecorded));
        }
    }

    /// Gives the entries that it has put into the outbox.
    fn update_ledger(
        self,
        name: &str,
        timeline: &'a Timeline,
        patience: Duration,
        update: impl FnOnce(&mut Alarms<'a>),
    ) -> Vec<Entry> {
        let dir = &self.paths.dir;
        let lock = dir.try_lock(&format!("alarms-{name}"), patience);
        if matches!(lock, Ok(None)) {
            return Vec::new();
        }
        let file = LedgerFile::load(dir, name);
        let mut alarms = Alarms {
            courier: self,
            clock: timeline.clock(),
            name: name.to_owned(),
            ledger: file.ledger(),
            failing: BTreeSet::new(),
            messages: Vec::new(),
            waiting: OnceCell::new(),
        };
        update(&mut alarms);
        let entries = alarms.post();
        file.save(&alarms.ledger).unwrap_or_else(text::warn);
        entries
    }

    pub fn is_open(self, name: &str) -> bool {
        LedgerFile::peek(&self.paths.dir, name).ledger().open.keys().any(|key| !key.ends_with(FLAPPING))
    }

    /// A ledger with a single problem in it, which is `problem` or is over.
    pub fn track_one(self, name: &str, timeline: &'a Timeline, problem: Option<String>, over: &str) {
        let dir = &self.paths.dir;
        if name == STORAGE {
            ledger_marks::prepare(dir);
        }
        // On a full disk a small write works now and then, which is no reason for an all-clear.
        let may_be_over = || !LedgerFile::peek(dir, name).is_blank() && (name != STORAGE || dir.has_room());
        if problem.is_some() || may_be_over() {
            let subject = format!("The {name}");
            self.track(name, timeline, Duration::ZERO, |alarms| {
                _ = alarms.observe(name, &subject, problem.as_deref(), over)
            });
        }
    }
}
