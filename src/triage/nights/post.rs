//! The outbox and two channels. Twins and the times of retries are production's; the queue is a simple one.

use std::collections::VecDeque;
use std::time::Duration;

use super::plot::{Spell, Spells};
use super::time::{MINUTE, Time};
use crate::notify::Failure;
use crate::notify::flush::retry_at;
use crate::state::message::Kind;
use crate::state::told::{self, Mention, Receipt, Weight};

pub const REMIND_EVERY: Option<Duration> = Some(Duration::from_secs(4 * 3600));

#[derive(Clone, Debug)]
pub struct Letter {
    pub kind: Kind,
    pub is_loud: bool,
    /// No channel had taken it.
    pub is_repeat: bool,
    pub mention: Option<Mention>,
    pub first_line: String,
    /// The judge's number for it.
    pub number: usize,
    pub channel: usize,
}

#[derive(Default)]
struct Channel {
    queue: VecDeque<Letter>,
    receipt: Option<Receipt>,
    failures: u32,
    retry_at: f64,
}

#[derive(Default)]
pub struct Post {
    channels: [Channel; 2],
    /// An alert, since the last all-clear.
    pub was_refused: bool,
}

impl Post {
    pub fn raise(&mut self, letter: &Letter) {
        self.was_refused &= letter.kind != Kind::AllClear;
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if !(letter.is_repeat && channel.queue.iter().any(|waiting| waiting.mention == letter.mention)) {
                channel.queue.push_back(Letter { channel: index, ..letter.clone() });
                channel.retry_at = 0.0;
            }
        }
    }

    pub fn has_reached_someone(&self, incident: &str, at_least: Weight) -> bool {
        self.channels.iter().flat_map(|channel| &channel.receipt).any(|receipt| receipt.is_of(incident, at_least))
    }

    /// Gives what has arrived.
    pub fn deliver(&mut self, time: &mut Time, spells: &Spells) -> Vec<Letter> {
        let (mut arrived, wall) = (Vec::new(), time.wall());
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if channel.queue.is_empty() || wall < channel.retry_at {
                continue;
            }
            if spells.has(Spell::ChannelIsDown(index)) {
                channel.failures += 1;
                let due = retry_at(channel.failures, &Failure::Passing(String::new()), wall);
                channel.retry_at = (due / MINUTE).ceil() * MINUTE;
                continue;
            }
            channel.failures = 0;
            if spells.has(Spell::ChannelRefuses(index)) {
                self.was_refused |= channel.queue.drain(..).any(|letter| letter.kind.is_urgent());
            }
            for letter in channel.queue.drain(..) {
                let known = channel.receipt.as_ref().zip(letter.mention.as_ref());
                if !known.is_some_and(|(told, mention)| told::is_twin(told, mention, letter.kind, wall, REMIND_EVERY)) {
                    let receipt =
                        letter.mention.as_ref().map(|mention| Receipt::of(mention, letter.kind, letter.is_loud, wall));
                    channel.receipt = receipt.or(channel.receipt.take());
                    time.note(format!("> channel {index}, {}: {}", letter.kind.name(), letter.first_line));
                    arrived.push(letter);
                }
            }
        }
        arrived
    }
}
