//! The ack: when an agent last proved life, and what it said about itself.
//!
//! This file reads one into an `Ack`. `forms` understands those that other programs write. `writing` changes ours
//! through a `Draft`, once `speaker` has agreed that a hook speaks for the agent.

mod forms;
mod speaker;
mod writing;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

pub use self::writing::{Draft, update};
use super::StateDir;
use super::activity::Activity;
use super::timeline::{Clock, Timeline};
use super::work::Work;
use crate::system::clock::{Moment, epoch_secs, span};
use crate::system::files;
use crate::system::process::ProcessId;
use crate::text::encoding;

const LARGEST: u64 = 1 << 20;
pub const LEASES: &str = "busy.json";
const OWN_KEY: &str = "watchchain";
/// Keys that carry the beat itself, which `--field` must not replace.
pub const RESERVED: [&str; 5] = ["ack_at", "timestamp", "cycle", "version", OWN_KEY];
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
    /// The last beat that came from no hook, in seconds since the epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    plain_beat: Option<f64>,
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
    plain_beat: Option<f64>,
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
        // A later `hb-ack` takes back a failure that the agent has written itself, and a hook's beat does not.
        let is_taken_back = ack.plain_beat.zip(other.beat).is_some_and(|(plain, written)| plain > written.wall);
        let own_failure = other.failure.clone().filter(|_| !is_taken_back);
        if !timeline.clock().follows(ack.beat, other.beat) {
            std::mem::swap(&mut ack, &mut other);
        }
        ack.leases.extend(other.leases);
        ack.activity = ack.activity.or(other.activity);
        ack.failure = ack.failure.or(own_failure);
    }
    Ok(ack)
}

/// Whether writing it would destroy nothing of another program's.
pub fn is_ours_or_missing(path: &Path) -> bool {
    files::read(path, LARGEST)
        .is_ok_and(|file| file.is_none_or(|(bytes, _)| split(&encoding::decode(bytes).text).0.is_some()))
}

/// A missing file is an ack with no beat.
pub fn read(path: &Path, timeline: &Timeline) -> Result<Ack> {
    let (bytes, metadata) = match files::read(path, LARGEST) {
        Ok(Some(found)) => found,
        Ok(None) => return Ok(Ack::default()),
        // Too large for an ack, as a log is.
        Err(error) => match path.metadata().ok().filter(|found| found.is_file() && found.len() > LARGEST) {
            Some(metadata) => (Vec::new(), metadata),
            None => return Err(error).with_context(|| format!("cannot read the ack {}", path.display())),
        },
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
            forms::claimed_time(&text, &fields, modified).map(|wall| wall.map(Moment::at_wall)),
            modified,
            timeline,
        ),
    };
    fields.retain(|key, _| !["ack_at", "timestamp", "version"].contains(&key.as_str()));
    let warning = problem.map(|cause| format!("{}: {cause}; going by its modification time", path.display()));
    let Own { plain_beat, leases, activity, by_a_run_of_ours, work, .. } = own.unwrap_or_default();
    Ok(Ack {
        beat,
        plain_beat,
        work,
        leases,
        activity,
        by_a_run_of_ours,
        failure: forms::claimed_failure(&text, &fields),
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
