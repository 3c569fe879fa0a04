//! The cluster's roster, its gateways and its machines.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Cluster;
use crate::config::{Config, Paths};
use crate::fleet::roster::{self, Member};
use crate::system::clock::{Moment, span};
use crate::text::duration::show;
use crate::tripwire::timers::Pulse;

/// A gateway reports every second; after this long it is not listening, or cannot reach Redis.
const GATEWAY_GAP: f64 = 5.0;
/// Only the leader, and only if no ping has come since it looked.
const EVICT: &str = "
    if redis.call('GET', KEYS[1]) ~= ARGV[1] or redis.call('HGET', KEYS[2], ARGV[2]) ~= ARGV[3] then return 0 end
    return redis.call('HDEL', KEYS[2], ARGV[2])";

/// An unbroken stretch of contact with Redis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contact {
    pub name: String,
    pub since: f64,
    pub at: f64,
}

impl Cluster {
    fn report_in(&mut self, key: &str, gap: f64, anew: bool) -> Result<Contact> {
        let (machine, now) = (self.machine.clone(), self.now());
        let last = self
            .call::<Option<String>>("HGET", key, &[&machine])?
            .and_then(|json| serde_json::from_str::<Contact>(&json).ok());
        let since = last.filter(|last| !anew && now - last.at < gap).map_or(now, |last| last.since);
        let contact = Contact { name: self.machine_name.clone(), since, at: now };
        self.put(key, &machine, &contact).map(|()| contact)
    }

    pub fn report_gateway(&mut self, anew: bool) -> Result<()> {
        self.report_in("gateways", GATEWAY_GAP, anew).map(drop)
    }

    pub fn report_machine(&mut self, config: &Config, anew: bool) -> Result<Contact> {
        // The tripwire may be the only one that reports, every five minutes.
        self.report_in("machines", config.alerts.watcher_alarm_after.as_secs_f64().max(600.0), anew)
    }

    pub fn machines(&mut self) -> Result<BTreeMap<String, Contact>> {
        self.read_hash("machines")
    }

    /// The other machines. Silence counts only while Redis could have heard them, which is since `hearing`.
    pub fn pulses(&mut self, config: &Config, hearing: f64) -> Result<Vec<Pulse>> {
        let (now, mut others) = (self.now(), self.machines()?);
        let is_long = |since: f64| span(now - since) >= config.alerts.watcher_alarm_after;
        others.retain(|id, contact| *id != self.machine && (!is_long(contact.at) || is_long(hearing)));
        let pulse = |Contact { name, at, .. }| Pulse {
            overdue: is_long(at).then(|| format!("machine {name} has been silent for {}", show(span(now - at)))),
            last: Some(Moment::at_wall(at - self.skew)),
            advice: format!(
                "Steps: check that it is up and reaches Redis. If it is gone for good, run `watchchain roster --forget {name}`."
            ),
            name: format!("machine {name}"),
        };
        Ok(others.into_values().map(pulse).collect())
    }

    /// Whether there was such a machine.
    pub fn forget_machine(&mut self, name: &str) -> Result<bool> {
        let ids: Vec<String> =
            self.machines()?.into_iter().filter(|(_, contact)| contact.name == name).map(|(id, _)| id).collect();
        for (id, key) in ids.iter().flat_map(|id| ["machines", "gateways", "declared"].map(|key| (id, key))) {
            self.call::<()>("HDEL", key, &[id])?;
        }
        Ok(!ids.is_empty())
    }

    /// `last_seen` is by this machine's clock.
    pub fn store_members(&mut self, members: &[Member]) -> Result<()> {
        for batch in members.chunks(1000) {
            let stored = |member: &Member| {
                Ok([
                    member.agent_id.clone(),
                    serde_json::to_string(&Member {
                        last_seen: member.last_seen + self.skew,
                        via: self.machine.clone(),
                        ..member.clone()
                    })?,
                ])
            };
            let pairs = batch.iter().map(stored).collect::<Result<Vec<_>>>()?;
            self.call::<()>("HSET", "roster", &pairs.iter().flatten().map(String::as_str).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    pub fn roster(&mut self) -> Result<Vec<Member>> {
        Ok(self.read_hash("roster")?.into_values().collect())
    }

    pub fn evict(&mut self, paths: &Paths, evict_after: Duration) -> Result<()> {
        let (machine, gateways) = (self.machine.clone(), self.read_hash::<Contact>("gateways")?);
        let (now, entries) = (self.now(), self.call::<BTreeMap<String, String>>("HGETALL", "roster", &[])?);
        for (agent, json) in entries {
            let is_gone =
                |member: Member| is_gone(member.last_seen, gateways.get(&member.via), now, evict_after, self.lease);
            if serde_json::from_str(&json).is_ok_and(is_gone)
                && self.eval(EVICT, &["lease", "roster"], &[&machine, &agent, &json])?
            {
                roster::log_eviction(&paths.dir, &agent, evict_after);
            }
        }
        Ok(())
    }
}

/// Silence counts only while the agent's gateway listens, or once that has been away for longer than a restart.
fn is_gone(last_seen: f64, gateway: Option<&Contact>, now: f64, evict_after: Duration, lease: Duration) -> bool {
    let limit = evict_after.as_secs_f64();
    let Some(gateway) = gateway else { return now - last_seen >= limit };
    let away_for_good = now - gateway.at >= limit + lease.as_secs_f64().max(60.0);
    gateway.at - last_seen.max(gateway.since) >= limit || away_for_good
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_counts_only_while_the_gateway_listens() {
        let gone = |since, at, now| {
            is_gone(
                100.0,
                Some(&Contact { name: String::new(), since, at }),
                now,
                Duration::from_secs(90),
                Duration::from_secs(180),
            )
        };
        assert!(gone(0.0, 190.0, 190.0), "silent before a listening gateway");
        assert!(!gone(0.0, 110.0, 300.0), "the gateway is down");
        assert!(!gone(290.0, 300.0, 300.0), "the gateway has just come back");
        assert!(gone(0.0, 110.0, 400.0), "the gateway is gone for good");
    }
}
