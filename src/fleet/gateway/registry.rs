//! The gateway's memory of who has pinged, and how that reaches the disk or Redis.
//!
//! A quiet gateway stores each ping before it answers. A busy one gathers them for up to a second.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::Map;
use serde_json::value::RawValue;

use crate::config::{Config, Paths};
use crate::fleet::Cluster;
use crate::fleet::roster::{self, Member, Stored};
use crate::notify::handover;
use crate::state::deliveries;
use crate::state::mailbox::{self, Full, Line, Receipt};
use crate::state::{ack, degraded, store};
use crate::system::clock::{Moment, span, wall_now};
use crate::text;

pub const STORE_EVERY: Duration = Duration::from_millis(500);
/// The time in each second that may go into storing pings one by one.
const PROMPT_BUDGET: Duration = Duration::from_millis(100);
const MOST_PROMPT_STORES: u32 = 50;
const RECONNECT_AFTER: Duration = Duration::from_secs(1);
const MOST_MAILBOXES: usize = 10_000;

#[derive(Deserialize)]
pub struct Ping<'a> {
    #[serde(rename = "type")]
    pub kind: Option<String>,
    #[serde(borrow)]
    pub agent_id: Cow<'a, str>,
    pub cluster_id: Option<String>,
    #[serde(borrow)]
    pub capabilities: Option<&'a RawValue>,
    pub action: Option<String>,
    pub busy_for_ms: Option<f64>,
    /// Any JSON, since pings have always been free to carry one.
    pub status: Option<serde_json::Value>,
}

pub struct Noted {
    pub store_now: bool,
    pub may_have_lines: bool,
}

struct Known {
    member: Member,
    /// Its last ping, or this gateway's start: nobody could ping while it was down.
    heard: Instant,
    stored: bool,
}

struct UnwrittenAck {
    arrival: Moment,
    action: Option<String>,
    status: Option<String>,
    busy_for: Option<Duration>,
}

struct Memory {
    config: Arc<Config>,
    config_modified: Option<SystemTime>,
    agents: HashMap<String, Known>,
    acks: HashMap<String, UnwrittenAck>,
    /// Agents with a line in Redis that is due or nearly so.
    addressees: BTreeSet<String>,
    /// The present second: when it began, the prompt stores in it, and the time that storing took.
    second: (Instant, u32, Duration),
}

#[derive(Default)]
struct Link {
    cluster: Option<Cluster>,
    failed: Option<(Instant, String)>,
    /// Redis has not been told since we connected, so it may have lost everything.
    is_new: bool,
}

pub struct Registry {
    paths: Paths,
    memory: Mutex<Memory>,
    /// Also keeps the roster's writers in order.
    link: Mutex<Link>,
    ack_writer: Mutex<()>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn modified(paths: &Paths) -> Option<SystemTime> {
    paths.config.metadata().and_then(|metadata| metadata.modified()).ok()
}

impl Registry {
    pub fn open(paths: Paths, config: Config) -> Result<Self> {
        let now = Instant::now();
        let stored = if config.cluster.redis_url.is_none() { roster::read_file(&paths.dir)? } else { Vec::new() };
        let agents = stored
            .into_iter()
            .map(|member| (member.agent_id.clone(), Known { member, heard: now, stored: true }))
            .collect();
        let memory = Memory {
            config: Arc::new(config),
            config_modified: modified(&paths),
            agents,
            acks: HashMap::new(),
            addressees: BTreeSet::new(),
            second: (now, 0, Duration::ZERO),
        };
        Ok(Self { paths, memory: Mutex::new(memory), link: Mutex::default(), ack_writer: Mutex::default() })
    }

    pub fn len(&self) -> usize {
        locked(&self.memory).agents.len()
    }

    fn config(&self) -> Arc<Config> {
        locked(&self.memory).config.clone()
    }

    /// The hot path. An error is the reason for a refusal.
    pub fn note(&self, ping: &Ping) -> Result<Noted, String> {
        let (id, now, last_seen) = (ping.agent_id.as_ref(), Instant::now(), wall_now());
        let mut guard = locked(&self.memory);
        let memory = &mut *guard;
        let (configured, limit) = (memory.config.agent(id), memory.config.gateway.max_agents);
        if !memory.agents.contains_key(id) {
            // Strangers must not be able to crowd out an agent that we restart on silence.
            if memory.agents.len() >= limit && configured.is_none() {
                return Err(format!("the roster is full: max_agents is {limit}"));
            }
            let member = Member {
                agent_id: id.to_owned(),
                cluster_id: "default".to_owned(),
                last_seen,
                capabilities: None,
                via: String::new(),
            };
            memory.agents.insert(id.to_owned(), Known { member, heard: now, stored: false });
        }
        if let Some(known) = memory.agents.get_mut(id) {
            (known.heard, known.stored, known.member.last_seen) = (now, false, last_seen);
            ping.cluster_id.iter().for_each(|cluster| known.member.cluster_id.clone_from(cluster));
            known.member.capabilities = ping.capabilities.map(RawValue::to_owned).or(known.member.capabilities.take());
        }
        if configured.is_some() {
            let busy_for = ping
                .busy_for_ms
                .map(|millis| span(millis / 1000.0))
                .or(memory.acks.get(id).and_then(|earlier| earlier.busy_for));
            memory.acks.insert(
                id.to_owned(),
                UnwrittenAck {
                    arrival: Moment::now(),
                    action: ping.action.as_ref().map(|action| text::cut(action, 200)),
                    status: ping
                        .status
                        .as_ref()
                        .and_then(|status| status.as_str())
                        .map(|status| text::cut(status, 200)),
                    busy_for,
                },
            );
        }
        if now - memory.second.0 >= Duration::from_secs(1) {
            memory.second = (now, 0, Duration::ZERO);
        }
        memory.second.1 = memory.second.1.saturating_add(1);
        let store_now = memory.second.1 <= MOST_PROMPT_STORES && memory.second.2 < PROMPT_BUDGET;
        let (by_ping, in_redis) = (configured.is_none_or(|agent| !agent.takes_lines()), memory.addressees.contains(id));
        let is_cluster = memory.config.cluster.redis_url.is_some();
        drop(guard);
        let on_disk = || mailbox::peek(&self.paths.dir, id).iter().any(|line| line.is_due(last_seen));
        Ok(Noted { store_now, may_have_lines: by_ping && (in_redis || (store_now && is_cluster) || on_disk()) })
    }

    /// Also takes up a changed config, so that an agent that was just added is known.
    pub fn store_acks(&self) {
        let (_writer, began) = (locked(&self.ack_writer), Instant::now());
        let changed_at = modified(&self.paths);
        if std::mem::replace(&mut locked(&self.memory).config_modified, changed_at) != changed_at {
            match Config::load(&self.paths) {
                Ok(config) => locked(&self.memory).config = Arc::new(config),
                Err(error) => text::warn(error.context("going on with the last good config")),
            }
        }
        let acks = std::mem::take(&mut locked(&self.memory).acks);
        for (agent, unwritten) in acks {
            let written = ack::update(&ack::default_path(&self.paths.dir, &agent), |draft| {
                draft.arrived_at(unwritten.arrival);
                let fields = [("last_action", unwritten.action), ("status", unwritten.status)].into_iter();
                draft.beat(
                    fields.filter_map(|(key, value)| Some((key.to_owned(), value?.into()))).collect::<Map<_, _>>(),
                );
            });
            let lease = |length| ack::update(&ack::lease_path(&self.paths.dir, &agent), |draft| draft.busy_for(length));
            written.and_then(|()| unwritten.busy_for.map_or(Ok(()), lease)).unwrap_or_else(text::warn);
        }
        locked(&self.memory).second.2 += began.elapsed();
    }

    /// Alone, the gateway also evicts; in a cluster that is the leader's job.
    pub fn store_roster(&self) {
        let (mut link, began, config) = (locked(&self.link), Instant::now(), self.config());
        let (evict_after, is_alone) = (config.cluster.evict_after, config.cluster.redis_url.is_none());
        let silent: Vec<String> = locked(&self.memory)
            .agents
            .extract_if(|_, known| known.heard.elapsed() >= evict_after)
            .map(|(id, _)| id)
            .collect();
        if is_alone {
            if !silent.is_empty() || locked(&self.memory).agents.values().any(|known| !known.stored) {
                store::save_cached(&roster::path(&self.paths.dir), &Stored { agents: self.members(true) })
                    .unwrap_or_else(text::warn);
            }
            silent.iter().for_each(|agent| roster::log_eviction(&self.paths.dir, agent, evict_after));
        } else {
            let _ = self.with_cluster(&mut link, |cluster, is_new| {
                cluster.read_clock()?;
                if is_new {
                    cluster.keep_copy()?;
                }
                cluster.store_members(&self.members(is_new))?;
                cluster.report_gateway(is_new)?;
                let addressees = cluster.addressees(2.0)?;
                locked(&self.memory).addressees = addressees;
                Ok(())
            });
            link.is_new = false;
        }
        locked(&self.memory).second.2 += began.elapsed();
    }

    /// All members, or those that changed; either way they now count as stored.
    fn members(&self, all: bool) -> Vec<Member> {
        let mut memory = locked(&self.memory);
        memory
            .agents
            .values_mut()
            .filter_map(|known| (!std::mem::replace(&mut known.stored, true) || all).then(|| known.member.clone()))
            .collect()
    }

    fn with_cluster<T>(&self, link: &mut Link, work: impl FnOnce(&mut Cluster, bool) -> Result<T>) -> Result<T> {
        if let Some((_, cause)) = link.failed.as_ref().filter(|(at, _)| at.elapsed() < RECONNECT_AFTER) {
            bail!("{cause}");
        }
        link.is_new |= link.cluster.is_none();
        let connected = link
            .cluster
            .take()
            .map_or_else(|| Cluster::connect(&self.paths, &self.config())?.context("no Redis is configured"), Ok);
        let outcome = connected.and_then(|mut cluster| {
            let outcome = work(&mut cluster, link.is_new);
            link.cluster = Some(cluster).filter(|_| outcome.as_ref().err().is_none_or(|error| error.is::<Full>()));
            outcome
        });
        match &outcome {
            Err(error) if link.cluster.is_none() => {
                if link.failed.replace((Instant::now(), format!("{error:#}"))).is_none() {
                    text::warn(error);
                }
            }
            _ => link.failed = None,
        }
        outcome
    }

    pub fn roster(&self) -> Result<Vec<Member>> {
        if self.config().cluster.redis_url.is_none() {
            return Ok(locked(&self.memory).agents.values().map(|known| known.member.clone()).collect());
        }
        self.store_roster();
        self.with_cluster(&mut locked(&self.link), |cluster, _| cluster.roster())
    }

    /// While Redis is down a reminder is kept here, and the next tick moves it.
    pub fn post(&self, line: &Line) -> Result<()> {
        let dir = &self.paths.dir;
        if self.config().cluster.redis_url.is_some() {
            match self.with_cluster(&mut locked(&self.link), |cluster, _| {
                cluster.post(line).and_then(|()| cluster.keep_copy())
            }) {
                Err(error) if !error.is::<Full>() => {}
                settled => {
                    return settled.inspect(|()| locked(&self.memory).addressees.extend([line.agent.clone()]));
                }
            }
        }
        let agents = mailbox::agents(dir)?;
        if agents.len() >= MOST_MAILBOXES && !agents.contains(&line.agent) {
            bail!(Full(format!("lines for {MOST_MAILBOXES} agents")));
        }
        mailbox::post(dir, line)
    }

    pub fn take_lines(&self, agent: &str) -> Result<Vec<Line>> {
        let dir = &self.paths.dir;
        // A Redis that hangs must not hold up pings, which would then wait in line for the link.
        if let Some(mut link) = crate::system::clock::wait_for(Duration::from_millis(100), || self.link.try_lock().ok())
            .filter(|link| link.cluster.is_some())
        {
            let _ =
                self.with_cluster(&mut link, |cluster, _| cluster.collect(&self.paths, |addressee| addressee == agent));
        }
        let now = wall_now();
        if mailbox::due(dir, agent)?.is_empty() {
            return Ok(Vec::new());
        }
        let Some(_lock) = handover::lock(dir, agent)? else { return Ok(Vec::new()) };
        let is_out = degraded::read(dir, agent)?.is_some();
        let typed = deliveries::peek(dir, agent);
        let goes = |line: &Line| line.is_due(now) && !(is_out && line.is_held()) && typed.of_line(&line.id).is_none();
        let mut lines =
            mailbox::take(dir, agent, |line| goes(line).then(|| Receipt { at: now, ..Receipt::default() }))?;
        lines.sort_by(|one, other| one.due.total_cmp(&other.due));
        dir.log(Some(agent), "delivered", &format!("{} in the answer to its ping", text::counted(lines.len(), "line")));
        Ok(lines)
    }
}
