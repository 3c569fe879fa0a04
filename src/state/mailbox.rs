//! Lines that wait for an agent: held messages, reminders and the texts of jobs.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::callers::Caller;
use super::deliveries::{self, Delivery, Ending};
use super::{StateDir, store};
use crate::system::{clock, host};
use crate::text::quoting::{self, FORWARDED, HELD, OF_A_GUEST};

pub const MOST_LINES: usize = 500;
pub const LONGEST_LINE: usize = 16 * 1024;
/// After this many failures a line no longer holds up those behind it.
pub const TRIES: u32 = 3;
/// Enough to outlast any retry of a writer that was killed before it recorded its success.
const REMEMBERED: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Held {
        channel: String,
        endpoint: Option<String>,
    },
    Reminder,
    Job(String),
    /// These three come through `hb-listen`, each from the channel of that name.
    Owner(String),
    Forwarded(String),
    Guest {
        channel: String,
        user: i64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub id: String,
    pub agent: String,
    pub origin: Origin,
    pub text: String,
    /// Seconds since the epoch.
    pub due: f64,
    /// A reminder's payload as it was posted, if that was not a string.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub payload: Option<serde_json::Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trouble: Option<Trouble>,
    /// For a job's line: the channels that get the agent's reply.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reply_to: Vec<String>,
    /// Who sent it, where its origin does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent_by: Option<String>,
    /// Only `watchchain send` sets it, and a line that comes from Redis loses it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own: Option<OwnText>,
}

/// Marks a line as the owner's own text, in which less is escaped than in any other.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct OwnText {
    /// Nothing is escaped, so it may be a slash command.
    pub verbatim: bool,
    /// It holds what could not be pasted.
    pub file: Option<PathBuf>,
}

/// A job's line that has been delivered, until `hb-cron` has seen what came of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct JobTurn {
    pub line: String,
    pub job: String,
    pub reply_to: Vec<String>,
    /// Seconds since the epoch.
    pub given_at: f64,
    pub receipt: Receipt,
    /// That has been reported, and the agent may yet be brought back to answer.
    pub has_failed: bool,
}

/// Why a line that is due has not been delivered.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Trouble {
    pub cause: String,
    pub failures: u32,
    /// Seconds since the epoch.
    pub retry_at: f64,
    /// It may have arrived, so only a person has it sent again.
    pub uncertain: bool,
    /// It has failed where another line has arrived, so only a person has it tried again.
    pub refused: bool,
    /// When it last failed, in seconds since the epoch.
    pub failed_at: f64,
    pub reported: bool,
    /// It has taken the place of a line of the same job, whose trouble has been reported.
    pub is_a_repeat: bool,
}

/// How and when a line was delivered.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Receipt {
    /// Seconds since the epoch.
    #[serde(skip)]
    pub at: f64,
    /// The agent has shown that a turn took it.
    pub is_confirmed: bool,
    /// Such as a slash command, which need not begin a turn.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_a_command: bool,
    pub transcript: Option<PathBuf>,
    pub conversation: Option<String>,
}

impl std::fmt::Display for Origin {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Held { channel, endpoint: Some(endpoint) } => write!(out, "{channel} {endpoint}"),
            Self::Guest { channel, user } => write!(out, "{channel} {user}"),
            Self::Held { channel, .. } | Self::Owner(channel) | Self::Forwarded(channel) => out.write_str(channel),
            Self::Reminder => out.write_str("you"),
            Self::Job(name) => write!(out, "job {name}"),
        }
    }
}

impl Receipt {
    pub fn of(delivery: &Delivery) -> Option<Self> {
        Some(Self {
            at: delivery.arrived_at()?,
            is_confirmed: matches!(delivery.ending(), Some(Ending::Taken(_))),
            is_a_command: delivery.is_a_command,
            transcript: delivery.transcript.clone(),
            conversation: delivery.conversation.clone(),
        })
    }
}

impl Line {
    pub fn new(agent: &str, origin: Origin, text: String, due: f64) -> Result<Self> {
        if text.len() > LONGEST_LINE {
            bail!("the text is longer than the limit of {LONGEST_LINE} bytes");
        }
        Ok(Self {
            id: host::unique_id()[..12].to_owned(),
            agent: agent.to_owned(),
            origin,
            text,
            due,
            payload: None,
            trouble: None,
            reply_to: Vec::new(),
            sent_by: None,
            own: None,
        })
    }

    /// Who sent it, for people to read.
    pub fn author(&self) -> String {
        crate::text::one_line(&self.sent_by.clone().unwrap_or_else(|| self.origin.to_string()))
    }

    /// Who wrote it, if it is a held message.
    pub fn sender(&self) -> Option<Caller> {
        let Origin::Held { channel, endpoint } = self.origin.clone() else { return None };
        Some(Caller { channel, endpoint })
    }

    /// Only a reminder waits for a time; a clock that steps back must not hold up the others.
    pub fn is_due(&self, wall: f64) -> bool {
        (self.origin != Origin::Reminder || self.due <= wall) && !self.needs_a_person()
    }

    pub fn is_uncertain(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| trouble.uncertain)
    }

    /// Nothing more is done with it until a person retries or removes it.
    pub fn needs_a_person(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| trouble.uncertain || trouble.refused)
    }

    pub fn failures(&self) -> u32 {
        self.trouble.as_ref().map_or(0, |trouble| trouble.failures)
    }

    pub fn has_had_its_tries(&self) -> bool {
        self.failures() >= TRIES
    }

    pub fn may_be_tried(&self, wall: f64) -> bool {
        self.trouble.as_ref().is_none_or(|trouble| trouble.retry_at <= wall)
    }

    /// As the agent gets it.
    pub fn worded(&self, keeps_lines: bool) -> String {
        match &self.origin {
            Origin::Held { .. } => quoting::quoted(HELD, &self.origin.to_string(), &self.text, keeps_lines),
            Origin::Guest { .. } => quoting::quoted(OF_A_GUEST, &self.origin.to_string(), &self.text, keeps_lines),
            Origin::Forwarded(channel) => quoting::quoted(FORWARDED, channel, &self.text, keeps_lines),
            Origin::Reminder | Origin::Job(_) | Origin::Owner(_) => quoting::without_labels(&self.text),
        }
    }

    pub fn is_held(&self) -> bool {
        matches!(self.origin, Origin::Held { .. })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mailbox {
    pub lines: Vec<Line>,
    delivered: Vec<String>,
    /// When each of those began to be given to the agent, in seconds since the epoch.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    given_at: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    receipts: BTreeMap<String, Receipt>,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub job_turns: Vec<JobTurn>,
}

/// The refusal of a mailbox at its limit, as distinct from a failure to write.
#[derive(Debug)]
pub struct Full(pub String);

impl std::fmt::Display for Full {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "cannot keep the message: {} are waiting already, which is the limit", self.0)
    }
}

impl std::error::Error for Full {}

fn path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.file(&format!("mailbox/{agent}.json"))
}

pub fn agents(dir: &StateDir) -> Result<Vec<String>> {
    Ok(dir.list("mailbox")?.iter().filter_map(|name| name.strip_suffix(".json")).map(str::to_owned).collect())
}

pub fn peek(dir: &StateDir, agent: &str) -> Vec<Line> {
    peek_whole(dir, agent).lines
}

pub fn peek_whole(dir: &StateDir, agent: &str) -> Mailbox {
    store::peek(&path(dir, agent)).unwrap_or_default()
}

/// Changes whenever the mailbox does.
pub fn stamp(dir: &StateDir, agent: &str) -> Option<(u64, SystemTime)> {
    let found = path(dir, agent).metadata().ok()?;
    Some((found.len(), found.modified().ok()?))
}

pub fn peek_all(dir: &StateDir) -> Result<Vec<Line>> {
    Ok(agents(dir)?.iter().flat_map(|agent| peek(dir, agent)).collect())
}

fn update<R>(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Mailbox) -> Result<R>) -> Result<R> {
    dir.update(&path(dir, agent), &format!("mailbox-{agent}"), change)
}

/// Posting an id again does nothing. A job has one line: a new one takes the place only of one that needs a person.
pub fn post(dir: &StateDir, line: &Line) -> Result<()> {
    update(dir, &line.agent, |mailbox| {
        if mailbox.delivered.contains(&line.id) || mailbox.lines.iter().any(|waiting| waiting.id == line.id) {
            return Ok(());
        }
        let is_of_its_job = |waiting: &Line| matches!(line.origin, Origin::Job(_)) && waiting.origin == line.origin;
        let stuck: Vec<Line> = mailbox.lines.extract_if(.., |it| is_of_its_job(it) && it.needs_a_person()).collect();
        if mailbox.lines.iter().any(is_of_its_job) {
            return Ok(());
        }
        let is_a_repeat = stuck.into_iter().filter_map(|old| old.trouble).any(|it| it.reported || it.is_a_repeat);
        let trouble = is_a_repeat.then(|| Trouble { is_a_repeat, ..Trouble::default() }).or(line.trouble.clone());
        if mailbox.lines.len() >= MOST_LINES {
            bail!(Full(format!("{MOST_LINES} lines for {}", line.agent)));
        }
        // Held messages keep their order when the clock is stepped back.
        let earlier = mailbox.lines.iter().rfind(|waiting| waiting.is_held() && line.is_held());
        mailbox.lines.push(Line {
            due: earlier.map_or(line.due, |earlier| earlier.due.max(line.due)),
            trouble,
            ..line.clone()
        });
        Ok(())
    })
}

/// The lines whose time has come, oldest first.
pub fn due(dir: &StateDir, agent: &str) -> Result<Vec<Line>> {
    let now = clock::wall_now();
    let mut lines = dir.load::<Mailbox>(&path(dir, agent))?.unwrap_or_default().lines;
    lines.retain(|line| line.is_due(now));
    lines.sort_by(|one, other| one.due.total_cmp(&other.due));
    Ok(lines)
}

/// Removes and returns the lines that have a receipt, and remembers them as delivered.
pub fn take(dir: &StateDir, agent: &str, receipt_of: impl Fn(&Line) -> Option<Receipt>) -> Result<Vec<Line>> {
    update(dir, agent, |mailbox| {
        let taken: Vec<Line> = mailbox.lines.extract_if(.., |line| receipt_of(line).is_some()).collect();
        for (line, receipt) in taken.iter().filter_map(|line| Some((line, receipt_of(line)?))) {
            let id = &line.id;
            if let Origin::Job(job) = &line.origin {
                let (line, job, reply_to) = (id.clone(), job.clone(), line.reply_to.clone());
                let (given_at, receipt) = (receipt.at, receipt.clone());
                mailbox.job_turns.push(JobTurn { line, job, reply_to, given_at, receipt, has_failed: false });
            }
            mailbox.delivered.push(id.clone());
            mailbox.given_at.insert(id.clone(), receipt.at);
            if receipt.is_confirmed || receipt.is_a_command {
                mailbox.receipts.insert(id.clone(), receipt);
            }
        }
        mailbox.delivered.drain(..mailbox.delivered.len().saturating_sub(REMEMBERED));
        mailbox.job_turns.drain(..mailbox.job_turns.len().saturating_sub(REMEMBERED));
        mailbox.given_at.retain(|id, _| mailbox.delivered.contains(id));
        mailbox.receipts.retain(|id, _| mailbox.delivered.contains(id));
        Ok(taken)
    })
}

pub fn update_job_turns(dir: &StateDir, agent: &str, change: impl FnOnce(&mut Vec<JobTurn>)) -> Result<()> {
    update(dir, agent, |mailbox| {
        change(&mut mailbox.job_turns);
        Ok(())
    })
}

pub enum Whereabouts {
    Waiting(Box<Line>),
    Delivered(Receipt),
}

pub fn find(dir: &StateDir, agent: &str, id: &str) -> Option<Whereabouts> {
    // It may have arrived just now, and the mailbox hears of that last.
    let arrival = deliveries::peek(dir, agent).of_line(id).and_then(Receipt::of);
    let Mailbox { lines, given_at, mut receipts, .. } = store::peek(&path(dir, agent))?;
    let remembered = given_at.get(id).map(|&at| Receipt { at, ..receipts.remove(id).unwrap_or_default() });
    let waiting = lines.into_iter().find(|line| line.id == id).map(|line| Whereabouts::Waiting(line.into()));
    arrival.or(remembered.filter(|_| waiting.is_none())).map(Whereabouts::Delivered).or(waiting)
}

pub fn set_trouble(
    dir: &StateDir,
    agent: &str,
    chosen: impl Fn(&Line) -> bool,
    trouble: Option<&Trouble>,
) -> Result<()> {
    update(dir, agent, |mailbox| {
        mailbox.lines.iter_mut().filter(|line| chosen(line)).for_each(|line| line.trouble = trouble.cloned());
        Ok(())
    })
}

/// Removes lines that were not delivered: cancelled ones, and those that now live in Redis.
pub fn withdraw(dir: &StateDir, agent: &str, chosen: impl Fn(&Line) -> bool) -> Result<()> {
    update(dir, agent, |mailbox| {
        mailbox.lines.retain(|line| !chosen(line));
        Ok(())
    })
}

/// Hands the waiting lines of a renamed agent to its new name, and the receipts by which replies are found.
pub fn forward(dir: &StateDir, from: &str, to: &str) -> Result<()> {
    let old = peek_whole(dir, from);
    update(dir, to, |new| {
        new.delivered.retain(|id| !old.delivered.contains(id));
        new.delivered.extend(old.delivered);
        new.given_at.extend(old.given_at);
        new.receipts.extend(old.receipts);
        new.job_turns.retain(|turn| !old.job_turns.contains(turn));
        new.job_turns.extend(old.job_turns);
        Ok(())
    })?;
    update_job_turns(dir, from, Vec::clear)?;
    peek(dir, from).into_iter().try_for_each(|line| {
        post(dir, &Line { agent: to.to_owned(), ..line.clone() })?;
        withdraw(dir, from, |waiting| waiting.id == line.id)
    })
}

/// Removes the mailboxes that have stood empty for a day, and so hold no id that is still of use.
pub fn prune(dir: &StateDir) -> Result<()> {
    for agent in agents(dir)? {
        let age = path(dir, &agent).metadata().ok().and_then(|metadata| metadata.modified().ok()?.elapsed().ok());
        if age.is_some_and(|age| age.as_secs() > 86_400) && peek(dir, &agent).is_empty() {
            update(dir, &agent, |mailbox| {
                (mailbox.delivered, mailbox.given_at, mailbox.receipts) = Default::default();
                Ok(())
            })?;
        }
    }
    Ok(())
}
