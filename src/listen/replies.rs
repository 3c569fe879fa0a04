//! Seeing each request through: into the mailbox, into a turn, and back as its reply. Also the end of a dialog's buttons.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::Listener;
use super::telegram::Bot;
use crate::config::{Agent, Config};
use crate::notify::{Courier, Failure};
use crate::state::buttons::{self, ChatMessage};
use crate::state::chats::{self, Request};
use crate::state::deliveries;
use crate::state::health::{self, Outlook};
use crate::state::mailbox::{self, Line, Receipt, Whereabouts};
use crate::state::message::{Dialog, Kind, Message};
use crate::state::timeline::Timeline;
use crate::status::look::Look;
use crate::status::reply::Awaited;
use crate::system::clock::wall_now;
use crate::text;
use crate::triage::situation::Situation;

/// Of one agent's requests, those that may be in its mailbox. It remembers twice as many receipts.
const IN_FLIGHT: usize = 32;
/// Each look runs tmux, so the pace slackens for as long as nothing happens.
const PACE: std::ops::RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(2);
/// Telegram shows it for five seconds.
const TYPING_EVERY: Duration = Duration::from_secs(3);
/// An agent at rest has taken a line by then, unless something is in its way.
const SLOW_SECS: f64 = 5.0;
const UNCLAIMED_FOR_SECS: f64 = 86_400.0;

struct Follower<'a> {
    listener: Listener<'a>,
    awaited: BTreeMap<String, Awaited>,
    typing_at: BTreeMap<String, Instant>,
    /// The dialogs that the last look did not find. One look may catch a screen half drawn.
    missed: BTreeSet<String>,
    moved_at: Instant,
}

/// Until the other end of `woken` is dropped.
pub fn follow(listener: Listener, woken: Receiver<()>) {
    let (awaited, typing_at, missed) = Default::default();
    let mut follower = Follower { listener, awaited, typing_at, missed, moved_at: Instant::now() };
    let mut last_problem = String::new();
    loop {
        if let Some(problem) = follower.round().err().map(|error| format!("{error:#}")).filter(|it| *it != last_problem)
        {
            text::warn(&problem);
            last_problem = problem;
        }
        match woken.recv_timeout((follower.moved_at.elapsed() / 4).clamp(*PACE.start(), *PACE.end())) {
            Ok(()) => woken.try_iter().for_each(drop),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

impl Follower<'_> {
    fn round(&mut self) -> Result<()> {
        let (paths, channel) = (self.listener.paths, self.listener.channel);
        let chat = chats::peek(&paths.dir, channel);
        let mut dialogs = buttons::peek(&paths.dir, channel).messages;
        dialogs.retain(|message| message.dialog.is_some());
        // The process that was to see to them may have been killed.
        if self.moved_at.elapsed() >= *PACE.end() && !(chat.to_send.is_empty() && chat.orders.is_empty()) {
            self.listener.hand_on();
        }
        self.awaited.retain(|id, _| chat.requests.iter().any(|request| request.id == *id));
        if chat.requests.is_empty() && dialogs.is_empty() {
            return Ok(());
        }
        let config = self.listener.config()?;
        let mut by_agent: BTreeMap<Option<String>, Vec<Request>> = BTreeMap::new();
        chat.requests.into_iter().for_each(|request| by_agent.entry(request.agent.clone()).or_default().push(request));
        let mut outcomes: Vec<Result<()>> =
            by_agent.into_iter().map(|(name, requests)| self.serve(&config, name, requests)).collect();
        outcomes.push(self.take_buttons_off(&config, &dialogs));
        outcomes.into_iter().collect()
    }

    fn serve(&mut self, config: &Config, name: Option<String>, requests: Vec<Request>) -> Result<()> {
        let why = match name.as_ref().map(|name| config.agent(name)) {
            Some(Some(agent)) if agent.takes_lines() => return self.advance(config, agent, requests),
            Some(Some(_)) => "That agent cannot be given a message.",
            Some(None) => "That agent is no longer watched.",
            None => "No agent was picked for that within a day, so it is dropped.",
        };
        let is_over = |request: &&Request| name.is_some() || wall_now() - request.at > UNCLAIMED_FOR_SECS;
        requests.iter().filter(is_over).try_for_each(|request| self.close(request, why.to_owned()))
    }

    fn advance(&mut self, config: &Config, agent: &Agent, mut requests: Vec<Request>) -> Result<()> {
        let (paths, name) = (self.listener.paths, agent.name.as_str());
        let hand_over = || Courier { paths, config }.hand_over(agent, &Timeline::read(&paths.dir, false));
        if self.post(agent, &mut requests)? {
            hand_over();
        }
        let waiting = self.note_receipts(agent, &mut requests)?;
        let look = Look::at(paths, agent)?;
        let mut delivered: Vec<&Request> = requests.iter().filter(|request| request.receipt.is_some()).collect();
        let delivered_at = |request: &Request| request.receipt.as_ref().map_or(0.0, |(at, _)| *at);
        delivered.sort_by(|one, other| delivered_at(one).total_cmp(&delivered_at(other)));
        for (position, request) in delivered.iter().enumerate() {
            if !self.answer(config, agent, request, &look, position + 1 < delivered.len())? {
                break;
            }
        }
        let is_being_typed = |id: &str| deliveries::peek(&paths.dir, name).of_line(id).is_some_and(|it| it.is_open());
        for request in requests.iter().filter(|request| request.receipt.is_none()) {
            let line = waiting.iter().find(|line| line.id == request.id);
            let is_early = wall_now() - request.at < SLOW_SECS;
            let is_closed = request.text.is_none() && line.is_none();
            if !(is_closed || (is_early && is_being_typed(&request.id))) {
                self.say_why_it_waits(agent, request, &look, line, is_early)?;
            }
        }
        if look.rests && waiting.iter().any(|line| line.is_due(wall_now())) {
            hand_over();
        }
        Ok(())
    }

    /// Whether a line was posted. Posting one again does nothing.
    fn post(&mut self, agent: &Agent, requests: &mut [Request]) -> Result<bool> {
        let mut has_posted = false;
        for request in requests.iter_mut().filter(|request| request.receipt.is_none()).take(IN_FLIGHT) {
            let Some(text) = request.text.clone() else { continue };
            match Line::new(&agent.name, request.origin.clone(), text, request.at.min(wall_now())) {
                Ok(line) => match mailbox::post(&self.listener.paths.dir, &Line { id: request.id.clone(), ..line }) {
                    Err(error) if error.is::<mailbox::Full>() => break,
                    posted => posted?,
                },
                Err(error) => {
                    return self.close(request, format!("That was not passed on: {error}.")).map(|()| has_posted);
                }
            }
            (request.text, has_posted) = (None, true);
            self.change(request, |stored| stored.text = None)?;
        }
        Ok(has_posted)
    }

    /// Gives the lines that still wait.
    fn note_receipts(&mut self, agent: &Agent, requests: &mut [Request]) -> Result<Vec<Line>> {
        let mut waiting = Vec::new();
        for request in requests.iter_mut().filter(|request| request.text.is_none() && request.receipt.is_none()) {
            match mailbox::find(&self.listener.paths.dir, &agent.name, &request.id) {
                Some(Whereabouts::Waiting(line)) => waiting.push(*line),
                Some(Whereabouts::Delivered(receipt)) => {
                    request.receipt = Some((receipt.at, receipt));
                    self.change(request, |stored| stored.receipt.clone_from(&request.receipt))?;
                }
                None => {
                    self.close(request, "That message no longer waits, and no reply to it can be found.".to_owned())?
                }
            }
        }
        Ok(waiting)
    }

    /// Whether the request is closed. `is_passed`: the agent has taken a later one.
    fn answer(
        &mut self,
        config: &Config,
        agent: &Agent,
        request: &Request,
        look: &Look,
        is_passed: bool,
    ) -> Result<bool> {
        let (name, (at, receipt)) = (&agent.name, request.receipt.clone().unwrap_or_default());
        let awaited =
            self.awaited.entry(request.id.clone()).or_insert_with(|| Awaited::after(Receipt { at, ..receipt }));
        let (reply, followed) = (awaited.reply(self.listener.paths, config, agent, look), awaited.receipt.clone());
        let for_whom = |owner: String, guest: &str| if request.is_a_guests() { guest.to_owned() } else { owner };
        let text = match reply {
            Some(Ok(Some(reply))) if !reply.trim().is_empty() => text::printable(&reply),
            Some(Ok(_)) => for_whom(
                format!("{name} has your message, and gave no reply that can be read. /peek shows its screen."),
                "The assistant has your message.",
            ),
            // Until it rests, triage may yet have it carry on.
            Some(Err(why)) if look.rests || is_passed => {
                for_whom(format!("{name} has not replied: {why}."), "The assistant could not answer that.")
            }
            _ => {
                if followed.at != at {
                    self.change(request, |stored| stored.receipt = Some((followed.at, followed)))?;
                }
                match look.is_stuck() {
                    true => self.say_why_it_waits(agent, request, look, None, false)?,
                    false => self.show_typing(config, request),
                }
                return Ok(false);
            }
        };
        self.close(request, text).map(|()| true)
    }

    fn show_typing(&mut self, config: &Config, request: &Request) {
        let Some(endpoint) = &request.from.endpoint else { return };
        if self.typing_at.get(endpoint).is_none_or(|at| at.elapsed() >= TYPING_EVERY) {
            self.typing_at.insert(endpoint.clone(), Instant::now());
            config
                .channels
                .get(self.listener.channel)
                .and_then(Bot::of)
                .iter()
                .for_each(|bot| bot.show_typing(endpoint));
        }
    }

    /// A sender hears of each cause once, however many of their messages wait for it.
    fn say_why_it_waits(
        &mut self,
        agent: &Agent,
        request: &Request,
        look: &Look,
        line: Option<&Line>,
        is_early: bool,
    ) -> Result<()> {
        let (name, trouble) = (&agent.name, line.and_then(|line| line.trouble.as_ref()));
        let kept = if request.receipt.is_some() {
            "Its answer follows when it goes on."
        } else {
            "Your message is kept, and will be answered."
        };
        let dialog: Option<Dialog> =
            look.question.as_ref().and_then(|it| it.for_buttons()).filter(|_| !request.is_a_guests());
        let (cause, text) = match (&dialog, trouble) {
            (_, Some(trouble)) if trouble.uncertain || trouble.refused => (
                request.id.as_str(),
                format!("{name} may not have that message: {}. It is not sent again by itself.", trouble.cause),
            ),
            (Some(dialog), _) => (dialog.id.as_str(), format!("{name} is waiting for an answer to a dialog. {kept}")),
            _ if matches!(look.state, "paused" | "stopped") => {
                (look.state, format!("{name} is {}. {kept} /resume ends that.", look.state))
            }
            _ if look.is_busy && look.state == "starting" => ("busy", format!("{name} is busy. {kept}")),
            _ if look.is_stuck() || matches!(look.state, "starting" | "restarting") => {
                ("out", format!("{name} cannot answer now: {}. {kept}", look.reason))
            }
            _ if look.is_busy => ("busy", format!("{name} is busy. {kept}")),
            (_, Some(trouble)) if !is_early && !trouble.cause.is_empty() => {
                ("busy", format!("{name} has not taken that yet: {}. {kept}", trouble.cause))
            }
            _ => return Ok(()),
        };
        // To one who already knows that they must wait, a busy agent is no news.
        let is_told = |request: &Request| request.told.iter().any(|told| told == cause || cause == "busy");
        if is_told(request) {
            return Ok(());
        }
        let text = match cause {
            _ if !request.is_a_guests() => text,
            "busy" => format!("The assistant is busy. {kept}"),
            "out" if look.question.is_none() => {
                agent.outage_reply(health::peek(&self.listener.paths.dir, name).outlook(wall_now()), true)
            }
            _ => agent.outage_reply(Outlook::Owner, true),
        };
        let is_alike = |other: &&Request| {
            (&other.from.endpoint, &other.agent, other.is_a_guests())
                == (&request.from.endpoint, &request.agent, request.is_a_guests())
        };
        let is_news = chats::update(&self.listener.paths.dir, self.listener.channel, |chat| {
            let is_news = !chat.requests.iter().filter(is_alike).any(is_told);
            chat.requests
                .iter_mut()
                .filter(|stored| stored.id == request.id)
                .for_each(|stored| stored.told.push(cause.to_owned()));
            let message = Message { dialog: dialog.clone(), ..Message::new(Kind::Message, Some(name), text) };
            chat.to_send.extend(is_news.then(|| request.from.entry(message)));
            Ok(is_news)
        })?;
        is_news.then(|| self.listener.hand_on());
        Ok(())
    }

    fn change(&mut self, request: &Request, change: impl FnOnce(&mut Request)) -> Result<()> {
        self.moved_at = Instant::now();
        chats::update(&self.listener.paths.dir, self.listener.channel, |chat| {
            chat.requests.iter_mut().find(|stored| stored.id == request.id).map(change);
            Ok(())
        })
    }

    fn close(&mut self, request: &Request, reply: String) -> Result<()> {
        self.moved_at = Instant::now();
        chats::update(&self.listener.paths.dir, self.listener.channel, |chat| {
            if chat.requests.extract_if(.., |stored| stored.id == request.id).count() > 0 {
                chat.say(&request.from, request.agent.as_deref(), reply);
            }
            Ok(())
        })?;
        self.listener.hand_on();
        Ok(())
    }

    fn take_buttons_off(&mut self, config: &Config, messages: &[ChatMessage]) -> Result<()> {
        let (paths, channel) = (self.listener.paths, self.listener.channel);
        let Some(bot) = config.channels.get(channel).and_then(Bot::of) else { return Ok(()) };
        let missed_before = std::mem::take(&mut self.missed);
        for message in messages {
            let Some(dialog) = &message.dialog else { continue };
            let look = config.agent(&message.agent).map(|agent| Look::at(paths, agent)).transpose()?;
            let may_show = |look: Look| {
                matches!(look.situation, Situation::Unseen(_)) || look.question.is_some_and(|it| it.id == dialog.id)
            };
            if look.is_some_and(may_show) {
                continue;
            }
            self.missed.insert(dialog.id.clone());
            if !missed_before.contains(&dialog.id) {
                continue;
            }
            // A new text with no keyboard takes the keyboard off.
            let text = format!("{}\n\n(This dialog has closed.)", text::cut(&dialog.text, 2000));
            let edited =
                bot.call("editMessageText", &json!({"chat_id": message.chat, "message_id": message.id, "text": text}));
            if matches!(edited, Ok(_) | Err(Failure::Permanent(_))) {
                buttons::update(&paths.dir, channel, |sent| {
                    sent.messages.iter_mut().filter(|it| *it == message).for_each(|it| it.dialog = None)
                })?;
            }
        }
        Ok(())
    }
}
