//! Changing an ack: a beat, a hook's report, or a lease.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::{Map, Value};

use super::{LARGEST, Lease, Own, speaker, split};
use crate::state::activity::{Activity, Heard, Report};
use crate::state::lock::Lock;
use crate::state::store;
use crate::system::calendar::rfc3339;
use crate::system::clock::Moment;
use crate::system::files::{self, Durability};
use crate::system::process::ProcessId;
use crate::text::encoding;

/// An agent waits for its hook, so a beat goes ahead without the lock rather than late.
const LOCK_PATIENCE: Duration = Duration::from_millis(250);

/// One change to an ack, made under a lock.
pub struct Draft {
    now: Moment,
    own: Own,
    fields: Map<String, Value>,
    changed: bool,
}

impl Draft {
    /// A plain beat, whose fields replace those of the last one.
    pub fn beat(&mut self, fields: Map<String, Value>) {
        self.fields.retain(|key, _| key == "cycle");
        self.fields.insert("status".into(), "alive".into());
        self.fields.extend(fields);
        self.own.plain_beat = Some(self.now.wall);
        self.stamp();
    }

    pub fn hear(&mut self, report: &Report) {
        let mut activity = self.own.activity.clone().unwrap_or_default();
        if !speaker::admit(&mut activity, report) {
            return;
        }
        match activity.hear(report, self.now) {
            Heard::Nothing => return,
            Heard::State => self.changed = true,
            Heard::Beat => {
                self.fields.insert("status".into(), "alive".into());
                self.stamp();
            }
        }
        self.own.activity = Some(activity);
    }

    /// Replaces the timed lease; zero ends it.
    pub fn busy_for(&mut self, length: Duration) {
        self.changed = true;
        self.own.leases.retain(|lease| lease.holder.is_some());
        if !length.is_zero() {
            self.own.leases.push(Lease { since: self.now, secs: Some(length.as_secs_f64()), holder: None });
        }
    }

    /// Takes or gives back a lease that lasts as long as this process.
    pub fn busy_while_we_run(&mut self, busy: bool) {
        self.changed = true;
        let us = ProcessId::own();
        self.own.leases.retain(|lease| lease.holder.is_none_or(|holder| Some(holder) != us && holder.is_running()));
        if busy && us.is_some() {
            self.own.leases.push(Lease { since: self.now, secs: None, holder: us });
        }
    }

    pub fn by_a_run_of_ours(&mut self, it_is: bool) {
        self.own.by_a_run_of_ours = it_is;
    }

    /// Dates the beat to when it arrived, for a writer that gathers beats before it stores them.
    pub fn arrived_at(&mut self, arrival: Moment) {
        self.now = arrival;
    }

    fn stamp(&mut self) {
        let cycle = self.fields.get("cycle").and_then(Value::as_u64).unwrap_or(0).saturating_add(1);
        self.fields.insert("ack_at".into(), (self.now.wall as i64).into());
        self.fields.insert("timestamp".into(), rfc3339(self.now.wall).into());
        self.fields.insert("cycle".into(), cycle.into());
        self.own.beat = Some(self.now);
        // By the clock of time awake, since the machine may have slept in that call.
        let call =
            self.own.activity.as_ref().and_then(Activity::tool_since).filter(|since| since.boot == self.now.boot);
        self.own.work.note(self.now.wall - call.map_or(0.0, |since| self.now.awake - since.awake), self.now.wall);
        self.changed = true;
    }
}

pub fn update(path: &Path, change: impl FnOnce(&mut Draft)) -> Result<()> {
    #[derive(Serialize)]
    struct Stored<'a> {
        #[serde(flatten)]
        fields: &'a Map<String, Value>,
        watchchain: &'a Own,
    }
    // The lock is on the folder, so that no lock file appears beside an ack of the user's.
    let lock = File::open(files::folder_of(path)).and_then(|folder| Lock::on(folder, LOCK_PATIENCE));
    let previous = files::read(path, LARGEST).with_context(|| format!("cannot write the ack {}", path.display()))?;
    let (own, mut fields) = split(&previous.map(|(bytes, _)| encoding::decode(bytes).text).unwrap_or_default());
    fields.remove("version");
    let mut draft = Draft { now: Moment::now(), own: own.unwrap_or_default(), fields, changed: false };
    change(&mut draft);
    if !draft.changed {
        return Ok(());
    }
    let durability = if matches!(lock, Ok(Some(_))) { Durability::VolatileUnderLock } else { Durability::Cached };
    store::save_as(path, &Stored { fields: &draft.fields, watchchain: &draft.own }, durability)
}
