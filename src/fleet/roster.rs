//! Who has pinged lately: in `roster.json`, or in Redis.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::state::StateDir;
use crate::system::calendar::rfc3339;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    pub agent_id: String,
    pub cluster_id: String,
    /// When its last ping arrived, in seconds since the epoch.
    pub last_seen: f64,
    /// Kept as text, which takes a fraction of the memory.
    pub capabilities: Option<Box<RawValue>>,
    /// The machine whose gateway it pings, in a cluster.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub via: String,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Stored<T> {
    pub agents: Vec<T>,
}

pub fn path(dir: &StateDir) -> PathBuf {
    dir.file("roster.json")
}

pub fn read_file(dir: &StateDir) -> Result<Vec<Member>> {
    Ok(dir.load::<Stored<Member>>(&path(dir))?.map(|stored| stored.agents).unwrap_or_default())
}

#[derive(Default)]
pub struct Filter {
    pub cluster: Option<String>,
    pub capabilities: Vec<String>,
}

/// A member as `watchchain roster --json` and the gateway show it.
#[derive(Serialize)]
pub struct Shown {
    pub agent_id: String,
    pub cluster_id: String,
    pub last_seen_at: String,
    pub capabilities: Box<RawValue>,
}

impl Member {
    /// Capabilities are a list of names, or an object whose keys are.
    pub fn capability_names(&self) -> Vec<String> {
        match self.capabilities.as_ref().and_then(|raw| serde_json::from_str(raw.get()).ok()) {
            Some(Value::Array(names)) => names.iter().filter_map(|name| name.as_str().map(str::to_owned)).collect(),
            Some(Value::Object(named)) => {
                named.into_iter().filter(|(_, value)| *value != false).map(|(name, _)| name).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Filter {
    /// The members that pass, by name.
    pub fn apply(&self, mut members: Vec<Member>) -> Vec<Member> {
        let is_capable =
            |member: &Member| self.capabilities.iter().all(|wanted| member.capability_names().contains(wanted));
        members.retain(|member| {
            self.cluster.as_ref().is_none_or(|cluster| *cluster == member.cluster_id) && is_capable(member)
        });
        members.sort_by(|one, other| one.agent_id.cmp(&other.agent_id));
        members
    }
}

pub fn shown(members: Vec<Member>) -> Result<Stored<Shown>> {
    let none = RawValue::from_string("[]".to_owned())?;
    let show = |member: Member| Shown {
        last_seen_at: rfc3339(member.last_seen),
        capabilities: member.capabilities.unwrap_or_else(|| none.clone()),
        agent_id: member.agent_id,
        cluster_id: member.cluster_id,
    };
    Ok(Stored { agents: members.into_iter().map(show).collect() })
}

pub fn log_eviction(dir: &StateDir, agent: &str, evict_after: std::time::Duration) {
    dir.log(
        Some(agent),
        "evicted",
        &format!("dropped from the roster after {} without a ping", crate::text::duration::show(evict_after)),
    );
}
