//! The tables `[alerts]`, `[cluster]` and `[gateway]`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::channel::{self, Channel};
use super::section::Section;
use super::{DESKTOP, minutes};
use crate::text;

pub struct Alerts {
    pub to: Vec<String>,
    pub remind_every: Option<Duration>,
    pub watcher_alarm_after: Duration,
    pub digest_every: Duration,
    pub expire_after: Duration,
    pub ping_url: Option<String>,
    /// `None` is told from the URL.
    pub ping_style: Option<PingStyle>,
}

/// How a service wants to be told of a failure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PingStyle {
    Healthchecks,
    Kuma,
    Cronitor,
}

pub struct Cluster {
    pub redis_url: Option<String>,
    pub sentinel_user: Option<String>,
    pub sentinel_password: Option<String>,
    /// The client's certificate, for `rediss://`.
    pub cert_file: Option<PathBuf>,
    /// Its private key, unless `cert_file` holds that too.
    pub key_file: Option<PathBuf>,
    /// Keeps apart several clusters on one Redis.
    pub name: String,
    pub machine: Option<String>,
    pub lease: Duration,
    pub evict_after: Duration,
}

pub struct Gateway {
    pub listen: String,
    pub token: Option<String>,
    pub max_agents: usize,
}

impl Alerts {
    pub(super) fn read(mut section: Section, channels: &BTreeMap<String, Channel>) -> Result<Self> {
        let unless_never = |text: &str| match text.trim().to_lowercase().as_str() {
            "never" | "off" | "0" => Ok(None),
            _ => text::duration::parse(text).map(Some),
        };
        let alerts = Self {
            to: channel::read_names(&mut section, "to", channels)?.unwrap_or_else(|| vec![DESKTOP.to_owned()]),
            remind_every: section.parsed("remind_every", unless_never)?.unwrap_or(Some(minutes(240))),
            watcher_alarm_after: section.positive("watcher_alarm_after")?.unwrap_or(minutes(15)),
            digest_every: section.duration("digest_every")?.unwrap_or(minutes(60)),
            expire_after: section.positive("expire_after")?.unwrap_or(minutes(24 * 60)),
            ping_url: section.url("ping_url", &["http", "https"])?,
            ping_style: section.choice(
                "ping_style",
                &[
                    ("healthchecks", PingStyle::Healthchecks),
                    ("kuma", PingStyle::Kuma),
                    ("cronitor", PingStyle::Cronitor),
                ],
            )?,
        };
        section.finish().map(|()| alerts)
    }
}

impl Cluster {
    pub(super) fn read(mut section: Section) -> Result<Self> {
        let cluster = Self {
            redis_url: section
                .url("redis_url", &["redis", "rediss", "redis+unix", "unix", "redis+sentinel", "rediss+sentinel"])?,
            sentinel_user: section.expanded("sentinel_user")?,
            sentinel_password: section.secret("sentinel_password")?,
            cert_file: section.path("cert_file")?,
            key_file: section.path("key_file")?,
            name: section.name("name", "cluster")?.unwrap_or_else(|| "default".to_owned()),
            machine: section.name("machine", "machine")?,
            lease: section.positive("lease")?.unwrap_or(minutes(3)),
            evict_after: section.positive("evict_after")?.unwrap_or(Duration::from_secs(90)),
        };
        if cluster.key_file.is_some() && cluster.cert_file.is_none() {
            return Err(section.error("key_file", "needs a cert_file"));
        }
        section.finish().map(|()| cluster)
    }
}

impl Gateway {
    pub(super) fn read(mut section: Section) -> Result<Self> {
        let gateway = Self {
            listen: section.text("listen")?.unwrap_or_else(|| "127.0.0.1:7878".to_owned()),
            token: section.secret("token")?,
            max_agents: section.count("max_agents")?.map_or(50_000, |count| count as usize),
        };
        section.finish().map(|()| gateway)
    }
}
