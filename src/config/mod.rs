//! The config file, the env file and the environment, resolved into settings.
//!
//! A `Section` reads one table and words its errors. An agent's keys are gathered in a `Draft`, which resolves them
//! against the defaults into an `Agent`. `Config` holds the results, and nothing changes it afterwards.

pub mod agent;
pub mod agent_keys;
pub mod ceilings;
pub mod channel;
pub mod command;
mod draft;
pub mod edit;
pub mod edit_channels;
pub mod edit_keys;
mod edit_secrets;
mod env_file;
mod judging_keys;
pub mod key;
pub mod last_good;
mod letter_case;
pub mod listening;
mod literal;
pub mod network;
pub mod pasted;
pub mod paths;
pub mod profile;
mod resuming;
pub mod schedule;
mod section;
mod tables;
pub mod tasks;
mod texts;
mod variables;
pub mod webhook;
pub mod wrappers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};

pub use self::agent::Agent;
use self::channel::Channel;
use self::draft::Draft;
use self::network::{Network, Proxy};
pub use self::paths::Paths;
use self::section::Source;
pub use self::tables::{Alerts, Cluster, Gateway, PingStyle};
use self::tasks::{Check, Job};
use crate::system::calendar::Zone;
use crate::system::files;
use crate::text::{self, encoding};

const LARGEST: u64 = 32 << 20;
pub const DESKTOP: &str = "desktop";

pub const fn minutes(count: u64) -> Duration {
    Duration::from_secs(count * 60)
}

pub struct Config {
    /// Sorted by name.
    pub agents: Vec<Agent>,
    /// The settings of an agent that acks but is not configured.
    defaults: Agent,
    profiles: profile::Profiles,
    pub channels: BTreeMap<String, Channel>,
    pub network: Network,
    pub alerts: Alerts,
    pub checks: Vec<Check>,
    pub jobs: Vec<Job>,
    pub cluster: Cluster,
    pub gateway: Gateway,
    pub boot_ttl: Duration,
    pub zone: Zone,
    /// As it is written; empty for the machine's.
    pub zone_name: String,
    pub env_file: Option<PathBuf>,
    pub only_in_shell: Vec<String>,
    /// Lines that are valid and probably not meant, each with its cure.
    pub doubts: Vec<String>,
}

/// All that a config was resolved from, so that it can be resolved again when its files are broken.
#[derive(Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Inputs {
    text: String,
    variables: BTreeMap<String, String>,
}

impl Config {
    pub fn load(paths: &Paths) -> Result<Self> {
        Self::load_with_inputs(paths).map(|(config, _)| config)
    }

    fn load_with_inputs(paths: &Paths) -> Result<(Self, Inputs)> {
        let text = match read_text(&paths.config)? {
            None if paths.config_required => bail!("cannot read {}: there is no such file", paths.config.display()),
            text => text.unwrap_or_default(),
        };
        let (config, variables) = Self::parse(&paths.config, &text, None)?;
        letter_case::refuse_shared_files(&config, paths)?;
        Ok((config, Inputs { text, variables }))
    }

    /// With `remembered` variables, neither the environment nor the env file is consulted.
    fn parse(
        path: &Path,
        text: &str,
        remembered: Option<BTreeMap<String, String>>,
    ) -> Result<(Self, BTreeMap<String, String>)> {
        let source = Source::new(path, text, remembered);
        let mut top = source.top()?;
        let env_file = top.path("env_file")?;
        if let Some(env_file) = &env_file {
            source.variables.add_file(env_file).map_err(|error| top.error("env_file", error))?;
        }
        let profiles = profile::Profiles::read(&mut top)?;
        let mut defaults = Draft::from_environment(&source.variables)?;
        defaults.read_language(&mut top)?;
        if let Some(mut section) = top.table("defaults")? {
            defaults.apply(&mut section, key::Layer::Defaults, &profiles)?;
        }
        let unconfigured = defaults.clone().finish("", &profiles);
        let agents =
            top.each("agents", "agent", |name, section| defaults.agent(name, section, &unconfigured, &profiles))?;
        let network = Network::default().under(&mut top, Proxy::UnlessNear)?;
        let read_channel = |name: &str, section| Ok((name.to_owned(), Channel::read(section, &agents, &network)?));
        let mut channels: BTreeMap<_, _> = top.each("channels", "channel", read_channel)?.into_iter().collect();
        channels.entry(DESKTOP.to_owned()).or_insert_with(Channel::desktop);
        for (name, place) in source.heard_channels.take() {
            channel::check_heard(&channels, &name).map_err(|problem| anyhow::anyhow!("{place}{problem}"))?;
        }
        let (zone, zone_name) =
            top.parsed("timezone", |name| Ok((Zone::named(name)?, name.to_owned())))?.unwrap_or_default();
        let config = Self {
            alerts: Alerts::read(top.table_or_empty("alerts")?, &channels)?,
            checks: top.each("checks", "check", |name, section| Check::read(name, section, &channels))?,
            cluster: Cluster::read(top.table_or_empty("cluster")?)?,
            gateway: Gateway::read(top.table_or_empty("gateway")?)?,
            jobs: top.each("jobs", "job", |name, section| Job::read(name, section, &channels))?,
            boot_ttl: top.positive("boot_ttl")?.unwrap_or(minutes(5)),
            zone,
            zone_name,
            env_file,
            only_in_shell: source.variables.only_in_shell(),
            doubts: source.doubts.take(),
            defaults: unconfigured,
            profiles,
            channels,
            network,
            agents,
        };
        top.finish()?;
        text::secrets::release(|secret| {
            config.agents.iter().any(|agent| agent.name.to_lowercase().contains(&secret.to_lowercase()))
        });
        Ok((config, source.variables.used()))
    }

    /// What holds with no file and no environment.
    pub fn built_in() -> Result<Self> {
        Self::parse(Path::new("/"), "", Some(BTreeMap::new())).map(|(config, _)| config)
    }

    pub fn agent(&self, name: &str) -> Option<&Agent> {
        self.agents.binary_search_by(|agent| agent.name.as_str().cmp(name)).ok().map(|index| &self.agents[index])
    }

    pub fn require_agent(&self, name: &str) -> Result<&Agent> {
        self.agent(name).with_context(|| {
            match text::nearest(name, self.agents.iter().map(|agent| agent.name.as_str())) {
                Some(nearest) => format!("no agent named {name} is configured; the nearest is {nearest}"),
                None => format!("no agent named {name} is configured; add it with `watchchain add {name} -- COMMAND`"),
            }
        })
    }

    pub fn agent_or_defaults(&self, name: &str) -> Agent {
        self.agent(name).cloned().unwrap_or_else(|| Agent::unconfigured(name, &self.defaults))
    }

    /// An agent with this command and no other key, if a profile knows the command.
    pub fn stranger(&self, command: command::CommandLine) -> Option<Agent> {
        let (profile, runner) = (Some(self.profiles.guess(&command)?), agent::Runner::Tmux);
        let shared_helpers = self.profiles.shared_helpers(profile.as_deref());
        let settings = agent::Settings {
            command: Some(command),
            profile,
            runner,
            shared_helpers,
            ..(*self.defaults.settings).clone()
        };
        Some(Agent { settings: settings.into(), ..self.defaults.clone() })
    }

    /// The named agents; with no names, the configured ones and all others that have a folder.
    pub fn watched(&self, dir: &crate::state::StateDir, names: &[String]) -> Result<Vec<Agent>> {
        let mut names = match names {
            [] => dir.agents()?.into_iter().chain(self.agents.iter().map(|agent| agent.name.clone())).collect(),
            named => named.to_vec(),
        };
        names.sort();
        names.dedup();
        Ok(names.iter().map(|name| self.agent_or_defaults(name)).collect())
    }

    /// The names of the channels that `hb-listen` reads.
    pub fn listening(&self) -> Vec<&str> {
        self.channels.iter().filter(|(_, channel)| channel.listening.is_some()).map(|(name, _)| name.as_str()).collect()
    }

    pub fn listens(&self) -> bool {
        !self.listening().is_empty()
    }

    pub fn require_channel(&self, name: &str) -> Result<&Channel> {
        channel::require(&self.channels, name)
    }
}

/// A config file's text, whatever it was saved as; `None` if there is no file.
pub fn read_text(path: &Path) -> Result<Option<String>> {
    read_checked(path, |line| {
        line.split('#').next().is_some_and(|code| {
            !code.is_ascii() || code.contains(['"', '\'']) && line.trim_end().ends_with(['"', '\''])
        })
    })
}

/// Refuses a line in an unknown code page, if it `matters`.
fn read_checked(path: &Path, matters: impl Fn(&str) -> bool) -> Result<Option<String>> {
    let Some((bytes, _)) = files::read(path, LARGEST).with_context(|| format!("cannot read {}", path.display()))?
    else {
        return Ok(None);
    };
    let decoded = encoding::decode(bytes);
    if let Some(number) =
        decoded.doubtful_lines.iter().find(|&number| decoded.text.lines().nth(number - 1).is_none_or(&matters))
    {
        bail!("{}:{number}: {}", path.display(), encoding::DOUBTFUL);
    }
    Ok(Some(decoded.text))
}

#[cfg(test)]
pub mod tests;
