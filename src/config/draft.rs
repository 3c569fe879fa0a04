//! Layering an agent's keys: its own over `[defaults]` over the environment, with defaults for the rest.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::agent::{Agent, Language, Runner, Settings};
use super::agent_keys::KEYS;
use super::key::{Choice, Layer};
use super::profile::Profiles;
use super::section::{Section, positive_duration};
use super::variables::Variables;
use crate::text::duration::show;

/// Settings that hold only the keys that were given so far.
#[derive(Clone, Default)]
pub(super) struct Draft(Settings);

impl Settings {
    fn layer_of(&self, key: &str) -> Option<&Layer> {
        self.given.iter().rfind(|(given, _)| *given == key).map(|(_, layer)| layer)
    }
}

impl Draft {
    pub fn from_environment(variables: &Variables) -> Result<Self> {
        let mut draft = Self::default();
        for (key, variable) in [("stale_after", "HEARTBEAT_INTERVAL"), ("timeout", "HEARTBEAT_TIMEOUT")] {
            let Some((value, place)) = variables.get(variable)?.filter(|(value, _)| !value.is_empty()) else {
                continue;
            };
            let threshold = if key == "timeout" { &mut draft.0.timeout } else { &mut draft.0.stale_after };
            *threshold = positive_duration(&value).context(place.clone())?;
            let layer = Layer::Variable(place);
            draft.0.given.push((key, layer.clone()));
            draft.drop_clashing_threshold(&layer);
        }
        Ok(draft)
    }

    /// An inherited threshold that no longer fits gives way, so that setting one alone is always valid.
    fn drop_clashing_threshold(&mut self, newest: &Layer) {
        let settings = &mut self.0;
        let Some((stale_after, timeout)) = settings.layer_of("stale_after").zip(settings.layer_of("timeout")) else {
            return;
        };
        let (key, threshold) = match (stale_after == newest, timeout == newest) {
            _ if settings.stale_after < settings.timeout => return,
            (true, false) => ("timeout", &mut settings.timeout),
            (false, true) => ("stale_after", &mut settings.stale_after),
            _ => return,
        };
        *threshold = Duration::ZERO;
        settings.given.retain(|(given, _)| *given != key);
    }

    pub fn read_language(&mut self, top: &mut Section) -> Result<()> {
        if let Some(language) = Language::read(top, "language")? {
            self.0.language = language;
            self.0.given.push(("language", Layer::TopLevel));
        }
        Ok(())
    }

    pub fn agent(&self, name: &str, mut section: Section, defaults: &Agent, profiles: &Profiles) -> Result<Agent> {
        let ack_file = section.path("ack_file")?.or_else(|| self.0.ack_file.clone());
        if section.is_empty() && defaults.runner != Runner::Process {
            return Ok(Agent { ack_file, configured: true, ..Agent::unconfigured(name, defaults) });
        }
        let mut draft = self.clone();
        draft.apply(&mut section, Layer::Agent, profiles)?;
        let agent = Agent { ack_file, ..draft.finish(name, profiles) };
        if agent.runner == Runner::Process && agent.command.is_none() {
            return Err(section.error("command", "is missing, and runner = \"process\" needs it"));
        }
        if agent.runner == Runner::External && agent.command.is_some() && self.0.command.is_none() {
            return Err(section.error("command", "is not used by runner = \"external\", which takes start_command"));
        }
        Ok(agent)
    }

    pub fn apply(&mut self, section: &mut Section, layer: Layer, profiles: &Profiles) -> Result<()> {
        for key in KEYS {
            if (key.read)(&mut self.0, section, profiles)? {
                self.0.given.push((key.name, layer.clone()));
            }
        }
        self.drop_clashing_threshold(&layer);
        if self.0.layer_of("timeout").is_some() && self.0.stale_after > self.0.timeout {
            let (stale_after, timeout) = (show(self.0.stale_after), show(self.0.timeout));
            let problem = format!("{stale_after} is longer than timeout, {timeout}; shorten it or leave it out");
            return Err(section.error("stale_after", problem));
        }
        section.finish()
    }

    pub fn finish(self, name: &str, profiles: &Profiles) -> Agent {
        let mut settings = self.0;
        for key in KEYS {
            if settings.layer_of(key.name).is_none() {
                (key.set_default)(&mut settings, profiles);
            }
        }
        settings.shared_helpers.extend(profiles.shared_helpers(settings.profile.as_deref()));
        let ack_file = settings.ack_file.clone();
        Agent { name: name.to_owned(), ack_file, configured: true, settings: Arc::new(settings) }
    }
}

impl Agent {
    /// Where the key was given; `None` if it has its default.
    pub fn source_of(&self, key: &str) -> Option<&Layer> {
        let has_its_own_ack_file = key == "ack_file" && self.ack_file != self.settings.ack_file;
        if has_its_own_ack_file { Some(&Layer::Agent) } else { self.layer_of(key) }
    }

    /// An agent with no keys, in a config with no keys.
    pub fn built_in() -> Self {
        Draft::default().finish("", &Profiles::default())
    }
}
