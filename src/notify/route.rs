//! From messages to outbox entries: mutes are applied, like is merged with like, and digests gather.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::merge::{grouped, joint_id, merge};
use super::{Courier, desktop};
use crate::config::DESKTOP;
use crate::state::message::{Kind, Message};
use crate::state::outbox::{self, DIGEST, Entry, OUTBOX, RAISED};
use crate::state::told::{self, Mention};
use crate::state::{control, store};
use crate::system::calendar::local_text;
use crate::system::clock::wall_now;
use crate::text::{self, counted};

impl Courier<'_> {
    fn channels<'m>(&'m self, message: &'m Message) -> &'m [String] {
        if message.to.is_empty() { &self.config.alerts.to } else { &message.to }
    }

    /// Whether all that the message says has reached this channel from the other watcher.
    pub(super) fn is_twin(&self, message: &Message, channel: &str) -> bool {
        let is_told = |mention: &Mention| {
            told::peek(&self.paths.dir, &mention.subject, channel).is_some_and(|receipt| {
                told::is_twin(&receipt, mention, message.kind, wall_now(), self.config.alerts.remind_every)
            })
        };
        !message.incidents.is_empty() && message.incidents.iter().all(is_told)
    }

    pub(super) fn entry_of(&self, members: Vec<Message>, channel: &str) -> Option<Entry> {
        match &members[..] {
            [] => None,
            [single] => Some(Entry::new(single, channel, None)),
            many => Some(Entry::merged(&merge(many, self.config), members, channel)),
        }
    }

    /// Many agents that fail at once make one entry for each channel.
    pub fn entries_for(&self, messages: Vec<Message>) -> Vec<Entry> {
        let (dir, queued) = (&self.paths.dir, OnceCell::new());
        // A receipt is written before its entry goes, so the outbox is read first.
        let is_on_its_way = |mention: &Mention, channel: &str| {
            let queued: &Vec<Entry> = queued.get_or_init(|| outbox::peek(dir, OUTBOX).unwrap_or_default());
            queued.iter().any(|entry| entry.channel == channel && entry.message.incidents.contains(mention))
                || told::has_reached_someone(dir, &mention.subject, &mention.incident, mention.weight())
        };
        let entry = |group: &[Message], channel: &String| {
            // Without a desktop, the default channel is none at all.
            let is_futile = |message: &Message| {
                let waits = || message.incidents.iter().all(|mention| is_on_its_way(mention, channel));
                message.is_repeat && (waits() || (channel == DESKTOP && !desktop::is_available()))
            };
            let mut news: Vec<Message> = group
                .iter()
                .filter(|message| !is_futile(message) && !self.is_twin(message, channel))
                .cloned()
                .collect();
            // Merged, a dialog would lose its buttons.
            let listens = self.config.channels.get(channel).is_some_and(|channel| channel.listening.is_some());
            let dialogs = news.extract_if(.., |message| listens && message.dialog.is_some());
            let dialogs: Vec<Entry> = dialogs.map(|message| Entry::new(&message, channel, None)).collect();
            dialogs.into_iter().chain(self.entry_of(news, channel))
        };
        grouped(messages)
            .iter()
            .flat_map(|group| self.channels(&group[0]).iter().flat_map(|channel| entry(group, channel)))
            .collect()
    }

    pub(super) fn unmuted(&self, mut messages: Vec<Message>) -> Vec<Message> {
        messages.retain(|message| {
            message.kind == Kind::Message || !control::is_muted(&self.paths.dir, message.agent.as_deref(), wall_now())
        });
        messages
    }

    /// Stores messages for delivery, and gives the entries that were made.
    pub fn enqueue(&self, messages: Vec<Message>) -> Result<Vec<Entry>> {
        let (later, now): (Vec<_>, Vec<_>) = self.unmuted(messages).into_iter().partition(|message| message.digest);
        later.iter().try_for_each(|message| outbox::add_message(&self.paths.dir, DIGEST, message))?;
        let entries = self.entries_for(now);
        outbox::add_entries(&self.paths.dir, OUTBOX, &entries).map(|()| entries)
    }

    /// Stores alerts or, when the disk will not have them, sends them as they are.
    pub fn enqueue_or_send(&self, messages: Vec<Message>) -> Vec<Entry> {
        self.enqueue(messages.clone()).unwrap_or_else(|error| {
            text::warn(error);
            self.send_unstored(messages);
            Vec::new()
        })
    }

    /// Moves what others have raised into the outbox.
    pub fn route_raised(&self) -> Result<Vec<Entry>> {
        let dir = &self.paths.dir;
        if outbox::paths(dir, RAISED)?.is_empty() {
            return Ok(Vec::new());
        }
        let Some(_lock) = dir.try_lock(RAISED, Duration::ZERO)? else { return Ok(Vec::new()) };
        let (paths, messages): (Vec<_>, Vec<Message>) = outbox::load(dir, RAISED)?.into_iter().unzip();
        self.move_to_the_outbox(&paths, messages)
    }

    /// The caller holds the lock of `raised/`.
    pub(super) fn move_to_the_outbox(&self, paths: &[PathBuf], messages: Vec<Message>) -> Result<Vec<Entry>> {
        let entries = self.enqueue(messages)?;
        paths.iter().try_for_each(|path| store::remove(path).map(drop)).map(|()| entries)
    }

    /// One message per channel, once the oldest item has waited for `digest_every`.
    pub fn route_digest(&self) -> Result<()> {
        let dir = &self.paths.dir;
        let Some(_lock) = dir.try_lock("digest", Duration::ZERO)? else { return Ok(()) };
        let items: Vec<(_, Message)> = outbox::load(dir, DIGEST)?;
        let is_young = |message: &Message| {
            (0.0..self.config.alerts.digest_every.as_secs_f64()).contains(&(wall_now() - message.at))
        };
        if items.first().is_none_or(|(_, oldest)| is_young(oldest)) {
            return Ok(());
        }
        let mut by_channel: BTreeMap<&String, Vec<&Message>> = BTreeMap::new();
        for (_, message) in &items {
            self.channels(message).iter().for_each(|channel| by_channel.entry(channel).or_default().push(message));
        }
        let entry = |(channel, items): (&&String, &Vec<&Message>)| {
            let lines: Vec<String> =
                items.iter().map(|item| format!("{} {}", &local_text(item.at)[5..16], item.text)).collect();
            let text = format!("Digest of {}:\n{}", counted(items.len(), "item"), lines.join("\n"));
            let problems = items.iter().filter(|item| item.kind.is_urgent());
            let incidents = problems.flat_map(|item| item.incidents.clone()).collect();
            let id = joint_id(items.iter().copied());
            Entry::new(&Message { id, incidents, ..Message::new(Kind::Digest, None, text) }, channel, None)
        };
        outbox::add_entries(dir, OUTBOX, &by_channel.iter().map(entry).collect::<Vec<_>>())?;
        items.iter().try_for_each(|(path, _)| store::remove(path).map(drop))
    }
}
