//! The outage loop as senders see it: the auto-reply at the gate, and one notice after recovery.

use anyhow::Result;

use super::Courier;
use super::flush::Scope;
use crate::config::Agent;
use crate::state::callers::{self, Caller};
use crate::state::health::Health;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, Entry, OUTBOX};
use crate::state::pending::{self, Waiting};
use crate::state::{degraded, mailbox, store};
use crate::system::clock::{Moment, wall_now};
use crate::text::{self, hex_digest};

impl Courier<'_> {
    /// Gives the outage reply to those who made these calls or have a message held, and so owes them a notice too.
    /// `in_its_queue` are the endpoints of those who wait on the channel that it `hears_on`.
    pub fn answer_senders(
        &self,
        agent: &Agent,
        calls: &[Moment],
        in_its_queue: &[String],
        health: &Health,
    ) -> Result<Vec<Entry>> {
        let (dir, now) = (&self.paths.dir, wall_now());
        let held = mailbox::peek(dir, &agent.name).into_iter().filter_map(|line| Some((line.sender()?, true)));
        let let_through = callers::list(dir, &agent.name).into_iter().filter(|(_, at)| calls.contains(at));
        let let_through = let_through.filter_map(|(path, _)| store::peek(&path));
        let queued = in_its_queue
            .iter()
            .filter_map(|endpoint| Some(Caller { channel: agent.hears_on.clone()?, endpoint: Some(endpoint.clone()) }));
        let senders: Vec<(Caller, bool)> =
            held.chain(let_through.chain(queued).map(|caller| (caller, false))).collect();
        if senders.is_empty() {
            return Ok(Vec::new());
        }
        pending::update(dir, &agent.name, |pending| {
            let mut entries = Vec::new();
            for (Caller { channel, endpoint }, is_held) in &senders {
                let sender = pending.entry(channel, endpoint.as_deref(), now)?;
                let reply = agent.outage_reply(health.outlook(now), *is_held).trim().to_owned();
                if sender.replied_at == 0.0 && sender.take_reply(agent.reply_every, now) && !reply.is_empty() {
                    let message = Message::new(Kind::Message, Some(&agent.name), reply);
                    entries.push(Entry::new(&message, channel, endpoint.as_deref()));
                }
            }
            outbox::add_entries(dir, OUTBOX, &entries).map(|()| entries)
        })
    }

    fn owes_notices(&self, agent: &str) -> bool {
        let dir = &self.paths.dir;
        pending::path(dir, agent).exists() && degraded::read(dir, agent).is_ok_and(|flag| flag.is_none())
    }

    /// The agents that are back and still owe someone a notice.
    fn recovered(&self) -> Result<Vec<Agent>> {
        let names = self.paths.dir.agents()?;
        Ok(names
            .iter()
            .filter(|name| self.owes_notices(name))
            .map(|name| self.config.agent_or_defaults(name))
            .collect())
    }

    pub fn due_notices(&self) -> Result<Vec<Entry>> {
        Ok(self
            .recovered()?
            .iter()
            .flat_map(|agent| notices(agent, &pending::peek(&self.paths.dir, &agent.name)))
            .collect())
    }

    /// Moves the senders of recovered agents into the outbox. Whether that worked for all.
    pub fn route_notices(&self) -> Result<bool> {
        let fails = |agent: &&Agent| self.route_notices_of(agent).map_err(text::warn).is_err();
        Ok(self.recovered()?.iter().filter(fails).count() == 0)
    }

    /// Tells one agent's senders now, if it is back.
    pub fn send_notices(&self, agent: &Agent) -> Result<()> {
        if self.owes_notices(&agent.name) {
            self.flush(Scope::Fresh(&self.route_notices_of(agent)?))?;
        }
        Ok(())
    }

    fn route_notices_of(&self, agent: &Agent) -> Result<Vec<Entry>> {
        pending::update(&self.paths.dir, &agent.name, |pending| {
            let entries = notices(agent, &std::mem::take(&mut pending.channels));
            outbox::add_entries(&self.paths.dir, OUTBOX, &entries).map(|()| entries)
        })
    }
}

/// The id follows from the sender, so a run that was killed before it emptied the list adds no second notice.
fn notices(agent: &Agent, senders: &[Waiting]) -> Vec<Entry> {
    let notice = |sender: &Waiting| {
        let unique = if sender.since > 0.0 { sender.since.to_string() } else { crate::system::host::unique_id() };
        let id = hex_digest(format!("{} {} {:?} {unique}", agent.name, sender.channel, sender.endpoint));
        let message =
            Message { id, ..Message::new(Kind::RecoveryNotice, Some(&agent.name), agent.recovery_notice().to_owned()) };
        Entry::new(&message, &sender.channel, sender.endpoint.as_deref())
    };
    // A bridge that writes the list itself may name a sender twice.
    let is_first = |(index, sender): &(usize, &Waiting)| {
        !senders[..*index]
            .iter()
            .any(|earlier| (&earlier.channel, &earlier.endpoint) == (&sender.channel, &sender.endpoint))
    };
    senders.iter().enumerate().filter(is_first).map(|(_, sender)| notice(sender)).collect()
}
