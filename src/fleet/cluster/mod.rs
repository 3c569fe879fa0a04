//! What several machines share in Redis. Times in Redis are by Redis's clock.

mod connection;
mod copy;
mod jobs;
mod lines;
mod members;
mod sentinel;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use redis::FromRedisValue;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::connection::described;
use crate::config::{Config, Paths};
use crate::state::{StateDir, store};
use crate::system::clock::wall_now;
use crate::system::host;

/// Takes a key that is free or already ours. An earlier try that timed out may have taken it.
const HOLD: &str = "
    local holder = redis.call('GET', KEYS[1])
    if holder and holder ~= ARGV[1] then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return holder and 1 or 2";

pub struct Cluster {
    connection: redis::Connection,
    dir: StateDir,
    prefix: String,
    /// This machine's id, which is also its token for the lease.
    pub machine: String,
    pub machine_name: String,
    lease: Duration,
    /// Redis's clock minus ours.
    skew: f64,
    /// Changes when Redis restarts empty.
    epoch: String,
    pub born_at: i64,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Identity {
    id: String,
}

impl Cluster {
    /// `None` if no Redis is configured.
    pub fn connect(paths: &Paths, config: &Config) -> Result<Option<Self>> {
        let Some(url) = &config.cluster.redis_url else { return Ok(None) };
        let connection = connection::open(url, config)?;
        let machine = machine_id(paths)?;
        let machine_name =
            config.cluster.machine.clone().unwrap_or_else(|| {
                format!("{}-{}", host::hostname(), crate::text::cut(&machine, 7).trim_end_matches('…'))
            });
        let prefix = format!("watchchain:{}:", config.cluster.name);
        let mut cluster = Self {
            connection,
            dir: paths.dir.clone(),
            prefix,
            machine,
            machine_name,
            lease: config.cluster.lease,
            skew: 0.0,
            epoch: String::new(),
            born_at: 0,
        };
        cluster.read_clock()?;
        let fresh = format!("{}-{}", cluster.now() as i64, host::unique_id());
        // The second key is in another slot, so every node of a Redis Cluster refuses this, and for the same cause.
        cluster.epoch = cluster.eval(
            "redis.call('SET', KEYS[1], ARGV[1], 'NX') return redis.call('GET', KEYS[1])",
            &["epoch", "lease"],
            &[&fresh],
        )?;
        cluster.born_at = cluster.epoch.split('-').next().and_then(|at| at.parse().ok()).unwrap_or(0);
        Ok(Some(cluster))
    }

    pub fn read_clock(&mut self) -> Result<()> {
        let (seconds, micros): (f64, f64) = redis::cmd("TIME").query(&mut self.connection).map_err(described)?;
        self.skew = seconds + micros / 1e6 - wall_now();
        Ok(())
    }

    pub fn now(&self) -> f64 {
        wall_now() + self.skew
    }

    fn call<T: FromRedisValue>(&mut self, command: &str, key: &str, arguments: &[&str]) -> Result<T> {
        redis::cmd(command)
            .arg(format!("{}{key}", self.prefix))
            .arg(arguments)
            .query(&mut self.connection)
            .map_err(described)
    }

    fn eval<T: FromRedisValue>(&mut self, script: &str, keys: &[&str], arguments: &[&str]) -> Result<T> {
        let keys: Vec<String> = keys.iter().map(|key| format!("{}{key}", self.prefix)).collect();
        redis::cmd("EVAL")
            .arg(script)
            .arg(keys.len())
            .arg(keys)
            .arg(arguments)
            .query(&mut self.connection)
            .map_err(described)
    }

    fn read_hash<T: DeserializeOwned>(&mut self, key: &str) -> Result<BTreeMap<String, T>> {
        self.call("HGETALL", key, &[]).map(parsed)
    }

    fn put(&mut self, key: &str, field: &str, value: &impl Serialize) -> Result<()> {
        self.call("HSET", key, &[field, &serde_json::to_string(value)?])
    }

    /// 0 if another machine has it, 1 if we renewed it, 2 if we took it.
    fn hold(&mut self, key: &str) -> Result<u8> {
        let (machine, millis) = (self.machine.clone(), self.lease.as_millis().to_string());
        self.eval(HOLD, &[key], &[&machine, &millis])
    }

    /// Takes or renews the lease. Whether this machine leads.
    pub fn lead(&mut self, paths: &Paths) -> Result<bool> {
        let held = self.hold("lease")?;
        if held == 2 {
            paths.dir.log(None, "leader", &format!("{} leads the cluster", self.machine_name));
        }
        if held > 0 {
            let machine = self.machine.clone();
            self.call::<()>("SET", "last_leader", &[&machine])?;
            self.settle_doubt()?;
            self.follow_clock()?;
        }
        Ok(held > 0)
    }

    pub fn leader(&mut self) -> Result<Option<String>> {
        self.call("GET", "lease", &[])
    }

    /// Redis's `maxmemory-policy`, where it is allowed to tell.
    pub fn eviction_policy(&mut self) -> Option<String> {
        redis::cmd("CONFIG").arg("GET").arg("maxmemory-policy").query::<Vec<String>>(&mut self.connection).ok()?.pop()
    }
}

/// A hash of JSON values. One that cannot be read, as from a later release, is passed over.
fn parsed<T: DeserializeOwned>(fields: BTreeMap<String, String>) -> BTreeMap<String, T> {
    fields.into_iter().filter_map(|(field, json)| Some((field, serde_json::from_str(&json).ok()?))).collect()
}

fn machine_id(paths: &Paths) -> Result<String> {
    let path = paths.dir.file("machine.json");
    if let Some(Identity { id }) = store::peek(&path) {
        return Ok(id);
    }
    paths.dir.update(&path, "machine", |identity: &mut Identity| {
        if identity.id.is_empty() {
            identity.id = host::unique_id();
        }
        Ok(identity.id.clone())
    })
}
