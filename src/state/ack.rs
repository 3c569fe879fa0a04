//! The ack: when an agent last proved life, and what it said about itself.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::activity::{Activity, Heard, Report};
use super::lock::Lock;
use super::timeline::{Clock, Timeline};
use super::work::Work;
use super::{StateDir, ack_forms, speaker, store};
use crate::system::calendar::rfc3339;
use crate::system::clock::{Moment, epoch_secs, span};
use crate::system::files::{self, Durability};
use crate::system::process::ProcessId;
use crate::text::encoding;

const LARGEST: u64 = 1 << 20;
pub const LEASES: &str = "busy.json";
const OWN_KEY: &str = "watchchain";
/// Keys that carry the beat itself, which `--field` must not replace.
pub const RESERVED: [&str; 5] = ["ack_at", "timestamp", "cycle", "version", OWN_KEY];
/// An agent waits for its hook, so a beat goes ahead without the lock rather than late.
const LOCK_PATIENCE: Duration = Duration::from_millis(250);

/// "Busy, leave me alone": for a time, or for as long as a process runs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lease {
    pub since: Moment,
    pub secs: Option<f64>,
    pub holder: Option<ProcessId>,
}

/// What only `hb-ack` writes, under a key of its own.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Own {
    beat: Option<Moment>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    leases: Vec<Lease>,
    #[serde(skip_serializing_if = "Option::is_none")]
    activity: Option<Activity>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    by_a_run_of_ours: bool,
    #[serde(skip_serializing_if = "Work::is_empty")]
    work: Work,
}

#[derive(Clone, Debug, Default)]
pub struct Ack {
    pub beat: Option<Moment>,
    pub leases: Vec<Lease>,
    pub activity: Option<Activity>,
    /// Its last word came from a process that triage started under this name.
    pub by_a_run_of_ours: bool,
    pub work: Work,
    /// Everything else in the file, for `status`.
    pub fields: Map<String, Value>,
    /// Why the beat is the file's modification time and not what the file says.
    pub warning: Option<String>,
    /// What it says of its own failure.
    pub failure: Option<String>,
}

impl Ack {
    /// When the newest lease that still holds was taken, unless that was by a run before `start`.
    pub fn leased_since(&self, start: Option<Moment>, clock: &Clock) -> Option<Moment> {
        let holds = |lease: &&Lease| {
            clock.follows(Some(lease.since), start)
                && lease.secs.is_none_or(|secs| clock.since(lease.since) < span(secs))
                && lease.holder.is_none_or(|holder| holder.is_running())
        };
        clock.latest(self.leases.iter().filter(holds).map(|lease| Some(lease.since)))
    }

    /// What the hooks said, unless it was a run before `start` that said it.
    pub fn activity_since(&self, start: Option<Moment>, clock: &Clock) -> Option<&Activity> {
        self.activity.as_ref().filter(|activity| clock.follows(Some(activity.at), start))
    }
}

pub fn default_path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, "ack.json")
}

/// Leases are in a file of the same form, which a script that writes the ack itself cannot wipe.
pub fn lease_path(dir: &StateDir, agent: &str) -> PathBuf {
    dir.agent_file(agent, LEASES)
}

/// Hooks always write to the state folder, so an agent with an `ack_file` may have two acks.
pub fn read_agent(dir: &StateDir, agent: &str, ack_file: Option<&Path>, timeline: &Timeline) -> Result<Ack> {
    let mut ack = read_beats(dir, agent, ack_file, timeline)?;
    ack.leases.extend(read(&lease_path(dir, agent), timeline)?.leases);
    Ok(ack)
}

/// The same, for an agent that has no file of leases.
pub fn read_beats(dir: &StateDir, agent: &str, ack_file: Option<&Path>, timeline: &Timeline) -> Result<Ack> {
    let mut ack = read(&default_path(dir, agent), timeline)?;
    if let Some(path) = ack_file {
        let mut other = read(path, timeline)?;
        // A hook's beat does not take back what the agent has written itself.
        let own_failure = other.failure.clone();
        if !timeline.clock().follows(ack.beat, other.beat) {
            std::mem::swap(&mut ack, &mut other);
        }
        ack.leases.extend(other.leases);
        ack.activity = ack.activity.or(other.activity);
        ack.failure = ack.failure.or(own_failure);
    }
    Ok(ack)
}

/// A missing file is an ack with no beat.
pub fn read(path: &Path, timeline: &Timeline) -> Result<Ack> {
    let Some((bytes, metadata)) =
        files::read(path, LARGEST).with_context(|| format!("cannot read the ack {}", path.display()))?
    else {
        return Ok(Ack::default());
    };
    let modified = metadata.modified().map_or(0.0, epoch_secs);
    let text = encoding::decode(bytes).text;
    let (own, mut fields) = split(&text);
    let untouched = |own: &&Own| own.beat.map(|beat| beat.wall as i64) == fields.get("ack_at").and_then(Value::as_i64);
    let (beat, problem) = match own.as_ref().filter(untouched).map(|own| own.beat) {
        Some(None) => (None, None),
        Some(Some(stamped)) => settle(path, Ok(Some(stamped)), modified, timeline),
        None => settle(
            path,
            ack_forms::claimed_time(&text, &fields, modified).map(|wall| wall.map(Moment::at_wall)),
            modified,
            timeline,
        ),
    };
    fields.retain(|key, _| !["ack_at", "timestamp", "version"].contains(&key.as_str()));
    let warning = problem.map(|cause| format!("{}: {cause}; going by its modification time", path.display()));
    let Own { leases, activity, by_a_run_of_ours, work, .. } = own.unwrap_or_default();
    Ok(Ack {
        beat,
        work,
        leases,
        activity,
        by_a_run_of_ours,
        failure: ack_forms::claimed_failure(&text, &fields),
        fields,
        warning,
    })
}

fn split(text: &str) -> (Option<Own>, Map<String, Value>) {
    struct Parts;
    impl<'de> Visitor<'de> for Parts {
        type Value = (Option<Own>, Map<String, Value>);

        fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
            out.write_str("an object")
        }

        // Our own part is most of the file, and goes straight into its types.
        fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
            let (mut own, mut fields) = Self::Value::default();
            while let Some(key) = entries.next_key::<String>()? {
                match key.as_str() {
                    OWN_KEY => own = serde_json::from_str(entries.next_value::<&RawValue>()?.get()).ok(),
                    _ => drop(fields.insert(key, entries.next_value()?)),
                }
            }
            Ok((own, fields))
        }
    }
    let mut reader = serde_json::Deserializer::from_str(text);
    reader.deserialize_map(Parts).and_then(|parts| reader.end().map(|()| parts)).unwrap_or_default()
}

/// Chooses between the time that the file claims and the time it was written.
fn settle(
    path: &Path,
    claimed: Result<Option<Moment>>,
    modified: f64,
    timeline: &Timeline,
) -> (Option<Moment>, Option<String>) {
    const FUTURE: &str = "its time is in the future";
    let clock = timeline.clock();
    if let Some(pinned) = timeline.pinned(path, modified) {
        return (Some(pinned), Some(FUTURE.to_owned()));
    }
    let written = Moment::at_wall(modified);
    match claimed {
        Ok(Some(beat)) if !clock.is_future(beat) => (Some(beat), None),
        Ok(None) if !clock.is_future(written) => (Some(written), None),
        Err(cause) if !clock.is_future(written) => (Some(written), Some(cause.to_string())),
        _ => {
            let beat = if clock.is_future(written) { clock.now } else { written };
            timeline.pin(path, modified, beat);
            (Some(beat), Some(FUTURE.to_owned()))
        }
    }
}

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
