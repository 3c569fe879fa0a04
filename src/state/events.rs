//! `events.jsonl`: every change of state, action and delivery, rotated so that it stays bounded.

use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::{calendar, clock, files, host, logs};
use crate::text;

const CURRENT: &str = "events.jsonl";
const OLDER: &str = "events.1.jsonl";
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
            text: text::cut(&text::one_line(&text::secrets::redact(text.to_owned())), 500),
            postmortem: None,
        }
    }
}

impl StateDir {
    pub fn log(&self, agent: Option<&str>, event: &str, text: &str) {
        self.log_event(&Event::new(agent, event, text));
    }

    /// A log that cannot be written stops nothing.
    pub fn log_event(&self, event: &Event) {
        if let Err(error) = self.append(event) {
            text::warn(format_args!("cannot write {}: {error}", self.file(CURRENT).display()));
        }
    }

    fn append(&self, event: &Event) -> std::io::Result<()> {
        let path = self.file(CURRENT);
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
            std::fs::rename(&path, self.file(OLDER))?;
        }
        Ok(())
    }

    /// Oldest first. Lines that cannot be read are passed over.
    pub fn events(&self) -> Vec<Event> {
        let parse = |bytes: Vec<u8>| {
            bytes
                .split(|&byte| byte == b'\n')
                .filter_map(|line| serde_json::from_slice(line).ok())
                .collect::<Vec<Event>>()
        };
        [OLDER, CURRENT].into_iter().flat_map(|name| parse(logs::end_of(&self.file(name), 4 * ROTATE_AT))).collect()
    }

    /// The events after the one with `id`; all of them if that one is unknown.
    pub fn events_after(&self, id: Option<&str>) -> Vec<Event> {
        let mut events = self.events();
        let seen = events.iter().rposition(|event| Some(event.id.as_str()) == id);
        events.split_off(seen.map_or(0, |index| index + 1))
    }

    /// Changes whenever an event is added.
    pub fn events_size(&self) -> u64 {
        self.file(CURRENT).metadata().map_or(0, |metadata| metadata.len())
    }
}
