//! `[checks.NAME]` and `[jobs.NAME]`: the work that `hb-cron` does outside the agent.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::channel::{self, Channel};
use super::command::CommandLine;
use super::minutes;
use super::schedule::Schedule;
use super::section::Section;
use crate::state::mailbox::LONGEST_LINE;

pub const JOB_TIMEOUT: Duration = minutes(60);

pub struct Check {
    pub name: String,
    pub command: CommandLine,
    pub cwd: Option<PathBuf>,
    pub every: Duration,
    pub timeout: Duration,
    pub failures: u32,
    pub to: Vec<String>,
    pub digest: bool,
    pub on_beat: Option<String>,
}

impl Check {
    pub(super) fn read(name: &str, mut section: Section, channels: &BTreeMap<String, Channel>) -> Result<Self> {
        let (command, on_beat) = (section.command("command")?, section.name("on_beat", "agent")?);
        let every = section.duration("every")?.unwrap_or(if on_beat.is_some() { Duration::ZERO } else { minutes(15) });
        let (cwd, timeout) = (section.path("cwd")?, section.positive("timeout")?.unwrap_or(Duration::from_secs(30)));
        let failures = section.count("failures")?.unwrap_or(1).max(1);
        let to = channel::read_names(&mut section, "to", channels)?.unwrap_or_default();
        let digest = section.flag("digest")?.unwrap_or(false);
        section.finish()?;
        let command = command.ok_or_else(|| section.error("command", "is missing"))?;
        Ok(Self { name: name.to_owned(), command, cwd, every, timeout, failures, to, digest, on_beat })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Work {
    Command {
        command: CommandLine,
        cwd: Option<PathBuf>,
        timeout_secs: f64,
    },
    Line {
        agent: String,
        text: String,
        /// The channels that get the agent's reply.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        reply_to: Vec<String>,
        /// Never stored, so that only this machine's own config can ask for it.
        #[serde(skip)]
        verbatim: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub name: String,
    pub schedule: Schedule,
    #[serde(flatten)]
    pub work: Work,
    /// When `hb-cron add` made it; `None` for a job of the config.
    pub added_at: Option<i64>,
}

impl Job {
    pub(super) fn read(name: &str, mut section: Section, channels: &BTreeMap<String, Channel>) -> Result<Self> {
        let (schedule, command, cwd) =
            (section.parsed("schedule", Schedule::parse)?, section.command("command")?, section.path("cwd")?);
        let timeout_secs = section.positive("timeout")?.unwrap_or(JOB_TIMEOUT).as_secs_f64();
        let (agent, text) = (section.name("agent", "agent")?, section.text("text")?);
        let reply_to = channel::read_names(&mut section, "reply_to", channels)?.unwrap_or_default();
        let verbatim = section.flag("verbatim")?.unwrap_or(false);
        section.finish()?;
        let work = match (command, agent, text) {
            (Some(_), ..) if verbatim || !reply_to.is_empty() => {
                return Err(section
                    .error(if verbatim { "verbatim" } else { "reply_to" }, "is for a job with an agent and a text"));
            }
            (Some(command), None, None) => Work::Command { command, cwd, timeout_secs },
            (None, Some(_), Some(text)) if text.trim().is_empty() || text.len() > LONGEST_LINE => {
                return Err(section.error("text", format_args!("must be 1 to {LONGEST_LINE} bytes")));
            }
            (None, Some(agent), Some(text)) => Work::Line { agent, text, reply_to, verbatim },
            _ => return Err(section.error("command", "a job takes either a command, or an agent and a text")),
        };
        let schedule = schedule.ok_or_else(|| section.error("schedule", "is missing"))?;
        Ok(Self { name: name.to_owned(), schedule, work, added_at: None })
    }
}
