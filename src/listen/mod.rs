//! The chat, read: messages for the agents, and their owner's commands and taps.
//!
//! A `Listener` holds one channel for a while. One thread reads the service into `state::chats`, and `replies` sees each
//! request through to its answer. Neither sends a message or obeys an order. A short-lived process of `orders` does both,
//! so that killing the listener cannot double either.

mod ntfy;
pub mod orders;
mod replies;
pub mod telegram;

use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::config::channel::Transport;
use crate::config::{Config, Paths, last_good};
use crate::notify::{Courier, Failure};
use crate::state::chats::{self, Trouble};
use crate::state::timeline::Timeline;
use crate::state::watchers::{self, LISTEN};
use crate::system::child;
use crate::text;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub struct Listener<'a> {
    pub paths: &'a Paths,
    pub channel: &'a str,
    pub until: Instant,
}

/// Why one reading of the service has failed.
pub enum Setback {
    Service(Failure),
    /// It is no use trying again in this run.
    Standing(Trouble),
}

impl<E: Into<Failure>> From<E> for Setback {
    fn from(failure: E) -> Self {
        Self::Service(failure.into())
    }
}

/// What stands in the way of each channel that should be read, with its cure.
pub fn troubles(paths: &Paths, config: &Config) -> Vec<(String, &'static str)> {
    let of = |channel| Some(chats::peek(&paths.dir, channel).trouble?.describe(channel));
    config.listening().into_iter().filter_map(of).collect()
}

impl Listener<'_> {
    fn left(&self) -> Duration {
        self.until.saturating_duration_since(Instant::now())
    }

    /// Anew for each use, so that an owner who is taken off the list is out at once.
    fn config(&self) -> Result<Config> {
        Ok(last_good::load(self.paths, false)?.config)
    }

    /// Whether the channel could be read. One run reads it, one waits to take over, and any other leaves at once.
    pub fn run(&self) -> Result<bool> {
        let lock = |role: &str, patience| self.paths.dir.try_lock(&format!("{role}-{}", self.channel), patience);
        let Some(next) = lock("next-listener", Duration::ZERO)? else { return Ok(true) };
        let Some(_turn) = lock("listener", self.left())? else { return Ok(true) };
        drop(next);
        let (wake, woken) = mpsc::channel();
        std::thread::scope(|scope| {
            scope.spawn(|| replies::follow(*self, woken));
            let read = self.read(&|| _ = wake.send(()));
            // Replies are still owed while the service cannot be read.
            std::thread::sleep(self.left());
            drop(wake);
            read
        })
    }

    /// `wake` is called when something has been taken in.
    fn read(&self, wake: &dyn Fn()) -> Result<bool> {
        let (mut poller, mut pause, mut is_read) = (telegram::Poller::default(), FIRST_RETRY, true);
        let mut recorded_at = Instant::now();
        loop {
            let config = self.config()?;
            let Some(channel) = config.channels.get(self.channel).filter(|channel| channel.listening.is_some()) else {
                return Ok(is_read);
            };
            let outcome = match &channel.transport {
                Transport::Ntfy { base_url, token } => ntfy::read(self, channel, base_url, token.as_deref()),
                _ => poller.poll(self, channel, wake),
            };
            is_read = outcome.is_ok();
            let (trouble, wait) = match outcome {
                Ok(()) => (None, None),
                Err(Setback::Standing(trouble)) => (Some(trouble), Some(self.left())),
                Err(Setback::Service(Failure::RateLimited(wait))) => (None, Some(wait)),
                Err(Setback::Service(failure @ Failure::Permanent(_))) => {
                    (Some(Trouble::Refused(failure.to_string())), Some(self.left()))
                }
                Err(Setback::Service(failure)) => (Some(Trouble::Unreachable(failure.to_string())), Some(pause)),
            };
            self.note(&config, trouble).unwrap_or_else(text::warn);
            pause = if is_read { FIRST_RETRY } else { (pause * 2).min(LONGEST_RETRY) };
            std::thread::sleep(wait.unwrap_or_default().min(self.left()));
            if self.left().is_zero() {
                return Ok(is_read);
            }
            if recorded_at.elapsed() >= Duration::from_secs(100) {
                recorded_at = Instant::now();
                watchers::record(&self.paths.dir, LISTEN).unwrap_or_else(text::warn);
            }
        }
    }

    /// A network that is down raises no alarm, which could not leave anyway.
    fn note(&self, config: &Config, trouble: Option<Trouble>) -> Result<()> {
        let (dir, known) = (&self.paths.dir, chats::peek(&self.paths.dir, self.channel).trouble);
        let described = trouble.as_ref().map(|trouble| trouble.describe(self.channel));
        if known != trouble {
            described.iter().for_each(|(problem, cure)| text::warn(format_args!("{problem}; {cure}")));
            chats::update(dir, self.channel, |chat| {
                chat.trouble.clone_from(&trouble);
                Ok(())
            })?;
        }
        if !matches!(trouble, Some(Trouble::Unreachable(_))) {
            let problem =
                described.map(|(problem, cure)| format!("{problem}.\nWhat is written there reaches no agent: {cure}."));
            let (ledger, over) =
                (format!("channel-{}", self.channel), format!("hb-listen reads the channel {} again", self.channel));
            Courier { paths: self.paths, config }.track_one(&ledger, &Timeline::read(dir, false), problem, &over);
        }
        Ok(())
    }

    /// On the owner's word that the bot is ours.
    pub fn take_up_again(&self) -> Result<()> {
        let config = self.config()?;
        if let Some(bot) = telegram::Bot::of(config.require_channel(self.channel)?) {
            bot.ask_for_every_kind_of_update()?;
        }
        chats::update(&self.paths.dir, self.channel, |chat| {
            (chat.trouble, chat.conflict_at) = (None, None);
            Ok(())
        })
    }

    /// Starts the process that sends and obeys.
    fn hand_on(&self) {
        let started =
            self.paths.sibling(LISTEN).and_then(|mut it| child::detach_quietly(it.args(["--act", self.channel])));
        match started {
            Ok(mut child) => drop(std::thread::Builder::new().spawn(move || child.wait())),
            Err(error) => text::warn(error),
        }
    }
}
