//! An agent's resolved settings.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::Paths;
use super::agent_keys::KEYS;
pub use super::agent_keys::Settings;
use super::command::CommandLine;
use super::key::Key;
use crate::agents::{Kind, openclaw};
use crate::system::host;
use crate::text::hex_digest;

/// For an unknown program.
pub const WAYS_TO_BE_HEARD: &str = "have it run `hb-ack` regularly, point ack_file at a file that it keeps writing, \
    or give it a health_url, a prompt_pattern or a profile (docs/reference/profiles.md)";

pub const HIDES_ITS_FLAGS: &str =
    "command is a wrapper, so we cannot tell how it begins an empty conversation; set its fresh_command";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Runner {
    Tmux,
    Process,
    #[default]
    External,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Policy {
    #[default]
    Escalate,
    Restart,
    Alert,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum OnLoop {
    #[default]
    Wake,
    Alert,
    Ignore,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Language {
    #[default]
    English,
    Chinese,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RestartOn {
    #[default]
    Always,
    Failure,
}

/// Agents with no keys of their own share one `Settings`, which keeps ten thousand of them small.
#[derive(Clone, Debug)]
pub struct Agent {
    pub name: String,
    /// In place of the one in `Settings`, so that agents that differ only in this key share theirs too.
    pub ack_file: Option<PathBuf>,
    pub configured: bool,
    pub(super) settings: Arc<Settings>,
}

impl std::ops::Deref for Agent {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
}

impl Settings {
    pub fn openclaw(&self) -> Option<openclaw::Gateway<'_>> {
        let words = self.command.as_ref()?.last_program();
        openclaw::Gateway::run_by(&words[super::wrappers::program_index(&words)?..], &self.env)
    }

    /// Whether anything can show that it is deaf.
    pub fn has_links(&self) -> bool {
        !self.needs.is_empty() || self.hears_on.is_some() || self.health_url.is_some()
    }
}

impl Agent {
    pub(super) fn unconfigured(name: &str, defaults: &Self) -> Self {
        Self { name: name.to_owned(), ack_file: None, configured: false, settings: defaults.settings.clone() }
    }

    /// As tmux spells it.
    pub fn session(&self) -> String {
        self.tmux_session.as_ref().unwrap_or(&self.name).replace(['.', ':'], "_")
    }

    /// Whether triage may start, stop, wake and probe it.
    pub fn is_managed(&self) -> bool {
        let start = if self.runner == Runner::External { &self.start_command } else { &self.command };
        self.configured && self.policy != Policy::Alert && start.is_some()
    }

    /// Whether we can tell when its terminal takes a line.
    pub fn has_readable_screen(&self) -> bool {
        self.runner == Runner::Tmux && (self.profile.is_some() || self.prompt_pattern.is_some())
    }

    /// A program in a terminal of which nothing says how it is to be heard. It may beat all the same.
    pub fn is_unknown_program(&self) -> bool {
        let has_a_way = self.has_readable_screen()
            || self.ack_file.is_some()
            || self.nudge_command.is_some()
            || self.health_url.is_some();
        self.runner == Runner::Tmux && self.is_managed() && !has_a_way
    }

    /// The kind of agent whose terminal it has.
    pub fn terminal_kind(&self) -> Option<&'static dyn Kind> {
        self.profile.as_ref()?.terminal_of
    }

    pub fn has_an_inbox(&self) -> bool {
        self.inbox.is_some() || self.inbox_command.is_some()
    }

    pub fn takes_lines(&self) -> bool {
        self.configured && (self.nudge_command.is_some() || self.has_readable_screen())
    }

    /// Whether a message keeps its line ends on the way in.
    pub fn takes_several_lines(&self) -> bool {
        self.nudge_command.is_none() && self.profile.as_ref().is_some_and(|profile| profile.multiline)
    }

    pub fn folder(&self) -> PathBuf {
        self.cwd.clone().unwrap_or_else(host::home_or_root)
    }

    /// A digest of each key that takes effect only at a start.
    pub fn start_keys(&self) -> BTreeMap<String, String> {
        let mut settings = Settings::clone(&self.settings);
        // `${PATH}` is not the same in a shell and under the timer.
        settings.env.iter_mut().filter(|(name, _)| name == "PATH").for_each(|(_, path)| path.clear());
        settings.env = BTreeMap::from_iter(settings.env).into_iter().collect();
        let agent = Self { settings: settings.into(), ..self.clone() };
        let digest = |key: &Key| (key.name.to_owned(), hex_digest((key.show)(&agent).unwrap_or_default()));
        let needs_a_status_line = self.terminal_kind().is_some_and(|kind| kind.tells_its_status_line_of_its_plan());
        let max_plan =
            ("max_plan".to_owned(), hex_digest((needs_a_status_line && self.max_plan.is_some()).to_string()));
        KEYS.iter().filter(|key| key.needs_restart).map(digest).chain([max_plan]).collect()
    }

    /// The variables that the agent and its commands get on top of ours.
    pub fn variables(&self, paths: &Paths) -> Vec<(String, String)> {
        let own_path = self.env.iter().rfind(|(name, _)| name == "PATH").map(|(_, path)| path.into());
        let path = host::path_with_toolkit(&own_path.unwrap_or_else(host::search_path));
        let places = paths.variables().map(|(name, place)| (name.to_owned(), place.display().to_string()));
        let ours = [("HB_AGENT".to_owned(), self.name.clone()), ("PATH".to_owned(), path.display().to_string())];
        self.env.iter().cloned().chain(places).chain(ours).collect()
    }

    /// One of the agent's helper commands, ready to run in its folder and its environment.
    pub fn prepare(&self, line: &CommandLine, paths: &Paths) -> std::process::Command {
        let mut command = line.prepare(paths);
        for name in crate::agents::inner_variables() {
            command.env_remove(name);
        }
        command.envs(self.variables(paths)).current_dir(self.folder());
        command
    }
}
