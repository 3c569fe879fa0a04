//! `events.jsonl`: every change of state, action and delivery, rotated so that it stays bounded.

pub(super) mod old_releases;

use std::collections::HashMap;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::activity::Block;
use super::health::IncidentSummary;
use super::{StateDir, store};
use crate::system::{calendar, clock, files, host, logs};
use crate::text;

/// A log's file, and the one that it is rotated to.
#[derive(Clone, Copy)]
struct Log {
    current: &'static str,
    older: &'static str,
}

const EVENTS: Log = Log { current: "events.jsonl", older: "events.1.jsonl" };
/// The changes of agents' states once more, where jobs and deliveries do not crowd them out.
const HISTORY: Log = Log { current: "history.jsonl", older: "history.1.jsonl" };
const OF_ONE_AGENT: &[&str] =
    &["degraded", "recovered", "start", "restart", "stop", "alarm", "all_clear", "taken_over", "incident"];
const ROTATE_AT: u64 = 2 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub id: String,
    pub at: String,
    pub epoch: f64,
    pub agent: Option<String>,
    pub event: String,
    pub text: String,
    /// The post-mortem's file, relative to the state folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub postmortem: Option<String>,
    /// Always written, even when empty: a line without it is known for one of an old release.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub details: Option<Details>,
}

/// What readers need of an event, so that none has to read its text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    /// Of `degraded`: what the agent is held for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hold: Option<Block>,
    /// Of `pause`: when it ends by itself, on the wall clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<f64>,
    /// Of `alarm`: the agent's ack reports a failure.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub failing: bool,
    /// Of `start` and `restart`, if a judge has spoken. A judge has read the screen, and may quote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text_without_verdict: Option<String>,
    /// Of `taken_over`: the agent's name until then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub formerly: Option<String>,
    /// Of `incident`, which is logged when one closes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub incident: Option<Box<IncidentSummary>>,
}

/// The events, oldest first, with those of a renamed agent under the name that it has now.
pub fn under_present_names(mut events: Vec<Event>) -> Vec<Event> {
    let mut renamed: HashMap<String, String> = HashMap::new();
    for event in events.iter_mut().rev() {
        let Some(agent) = &mut event.agent else { continue };
        if let Some(present) = renamed.get(agent) {
            let moved = |file: &String| file.replacen(&format!("agents/{agent}/"), &format!("agents/{present}/"), 1);
            event.postmortem = event.postmortem.as_ref().map(moved);
            agent.clone_from(present);
        }
        renamed.extend(event.details.as_ref().and_then(|it| it.formerly.clone()).map(|old| (old, agent.clone())));
    }
    events
}

fn fit_for_the_log(text: &str) -> String {
    text::cut(&text::one_line(&text::secrets::redact(text.to_owned())), 500)
}

impl Event {
    pub fn new(agent: Option<&str>, event: &str, text: &str) -> Self {
        let epoch = clock::wall_now();
        Self {
            id: host::unique_id(),
            at: calendar::rfc3339(epoch),
            epoch,
            agent: agent.map(str::to_owned),
            event: event.to_owned(),
            text: fit_for_the_log(text),
            postmortem: None,
            details: Some(Details::default()),
        }
    }

    pub fn with(self, details: Details) -> Self {
        let text_without_verdict = details.text_without_verdict.as_deref().map(fit_for_the_log);
        Self { details: Some(Details { text_without_verdict, ..details }), ..self }
    }

    pub fn details(&self) -> Details {
        self.details.clone().unwrap_or_else(|| old_releases::details(self))
    }

    fn is_history(&self) -> bool {
        matches!(self.event.as_str(), "pause" | "resume")
            || (self.agent.is_some() && OF_ONE_AGENT.contains(&self.event.as_str()))
    }
}

impl StateDir {
    pub fn log(&self, agent: Option<&str>, event: &str, text: &str) {
        self.log_event(&Event::new(agent, event, text));
    }

    /// A log that cannot be written stops nothing.
    pub fn log_event(&self, event: &Event) {
        let logs = [EVENTS, HISTORY].into_iter().take(1 + usize::from(event.is_history()));
        if let Some((log, error)) = logs.filter_map(|log| Some((log, self.append(log, event).err()?))).next() {
            text::warn(format_args!("cannot write {}: {error}", self.file(log.current).display()));
        }
    }

    fn append(&self, log: Log, event: &Event) -> std::io::Result<()> {
        let path = self.file(log.current);
        let mut file = files::append_to(&path)?;
        let length = file.metadata()?.len();
        let mut last = [b'\n'];
        if length > 0 {
            file.read_exact_at(&mut last, length - 1)?;
        }
        // A full disk may have torn the line before this one.
        let mut line = if last == [b'\n'] { Vec::new() } else { vec![b'\n'] };
        serde_json::to_writer(&mut line, &store::versioned(event))?;
        line.push(b'\n');
        file.write_all(&line)?;
        if length > ROTATE_AT
            && let Ok(Some(_lock)) = self.try_lock("events", Duration::ZERO)
            && path.metadata()?.len() > ROTATE_AT
        {
            std::fs::rename(&path, self.file(log.older))?;
        }
        Ok(())
    }

    /// Oldest first. Lines that cannot be read are passed over.
    pub fn events(&self) -> Vec<Event> {
        self.read_log(EVENTS)
    }

    /// 0.1.0 kept none, so before its beginning the events stand in.
    pub fn history(&self) -> Vec<Event> {
        let history = self.read_log(HISTORY);
        let began = history.first().map_or(f64::INFINITY, |first| first.epoch);
        let earlier = if clock::wall_now() - began < 7.0 * 86_400.0 && !self.file(HISTORY.older).exists() {
            self.events()
        } else {
            Vec::new()
        };
        let earlier = earlier.into_iter().filter(|event| event.is_history() && event.epoch < began);
        under_present_names(earlier.chain(history).collect())
    }

    fn read_log(&self, log: Log) -> Vec<Event> {
        let parse = |bytes: Vec<u8>| {
            bytes
                .split(|&byte| byte == b'\n')
                .filter_map(|line| serde_json::from_slice(line).ok())
                .collect::<Vec<Event>>()
        };
        [log.older, log.current]
            .into_iter()
            .flat_map(|name| parse(logs::end_of(&self.file(name), 4 * ROTATE_AT)))
            .collect()
    }

    /// The events after the one with `id`; all of them if that one is unknown.
    pub fn events_after(&self, id: Option<&str>) -> Vec<Event> {
        let mut events = self.events();
        let seen = events.iter().rposition(|event| Some(event.id.as_str()) == id);
        events.split_off(seen.map_or(0, |index| index + 1))
    }

    /// Changes whenever an event is added.
    pub fn events_size(&self) -> u64 {
        self.file(EVENTS.current).metadata().map_or(0, |metadata| metadata.len())
    }
}
