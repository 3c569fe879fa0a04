//! Layering an agent's keys: its own over `[defaults]` over the environment, with the rest adapted.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::agent::{Agent, Language, OnLoop, Policy, Runner, Settings};
use super::minutes;
use super::profile::{self, Profile, Profiles};
use super::section::{Section, positive_duration};
use super::variables::Variables;
use crate::text::duration::show;

/// Settings under construction. The `Option`s are those that adapt when they are left out.
#[derive(Clone, Default)]
pub(super) struct Draft {
    settings: Settings,
    ack_file: Option<PathBuf>,
    runner: Option<Runner>,
    profile: Option<Option<Arc<Profile>>>,
    stale_after: Option<Duration>,
    timeout: Option<Duration>,
    wake_grace: Option<Duration>,
    start_grace: Option<Duration>,
    alarm_after: Option<Duration>,
    max_busy: Option<Duration>,
}

fn set<T>(place: &mut T, given: Option<impl Into<T>>) {
    if let Some(value) = given {
        *place = value.into();
    }
}

impl Draft {
    pub fn from_environment(variables: &Variables) -> Result<Self> {
        let settings = Settings {
            hooks: true,
            restart_after_clean_exit: true,
            restart_at_once: true,
            idle_ok: true,
            stop_grace: Duration::from_secs(10),
            max_restarts: 3,
            restart_window: minutes(30),
            backoff: Duration::from_secs(30),
            retry_after: minutes(240),
            hold_after: minutes(2),
            reply_every: minutes(5),
            command_timeout: Duration::from_secs(10),
            judge_timeout: minutes(1),
            ..Settings::default()
        };
        let read = |name| {
            variables
                .get(name)?
                .filter(|(value, _)| !value.is_empty())
                .map(|(value, origin)| positive_duration(&value).context(origin))
                .transpose()
        };
        let mut draft = Self { settings, ..Self::default() };
        // One at a time: the two may come from different places, and must not be able to clash.
        draft.set_thresholds(read("HEARTBEAT_INTERVAL")?, None);
        draft.set_thresholds(None, read("HEARTBEAT_TIMEOUT")?);
        Ok(draft)
    }

    /// An inherited threshold that no longer fits gives way, so that setting one alone is always valid.
    fn set_thresholds(&mut self, stale_after: Option<Duration>, timeout: Option<Duration>) {
        self.stale_after.take_if(|inherited| timeout.is_some_and(|timeout| *inherited >= timeout));
        self.timeout.take_if(|inherited| stale_after.is_some_and(|stale_after| *inherited <= stale_after));
        set(&mut self.stale_after, stale_after);
        set(&mut self.timeout, timeout);
    }

    pub fn read_language(&mut self, section: &mut Section) -> Result<()> {
        let languages = [("en", Language::English), ("zh", Language::Chinese), ("zh-CN", Language::Chinese)];
        set(&mut self.settings.language, section.choice("language", &languages)?);
        Ok(())
    }

    pub fn agent(&self, name: &str, mut section: Section, defaults: &Agent, profiles: &Profiles) -> Result<Agent> {
        let ack_file = section.path("ack_file")?.or_else(|| self.ack_file.clone());
        if section.is_empty() && defaults.runner != Runner::Process {
            return Ok(Agent { ack_file, configured: true, ..Agent::unconfigured(name, defaults) });
        }
        let mut draft = Self { ack_file, ..self.clone() };
        draft.apply(&mut section, profiles)?;
        let agent = draft.finish(name, profiles);
        if agent.runner == Runner::Process && agent.command.is_none() {
            return Err(section.error("command", "is missing, and runner = \"process\" needs it"));
        }
        if agent.runner == Runner::External && agent.command.is_some() && self.settings.command.is_none() {
            return Err(section.error("command", "is not used by runner = \"external\", which takes start_command"));
        }
        Ok(agent)
    }

    pub fn apply(&mut self, section: &mut Section, profiles: &Profiles) -> Result<()> {
        self.read_language(section)?;
        let (stale_after, timeout) = (section.positive("stale_after")?, section.positive("timeout")?);
        if let Some((stale_after, timeout)) =
            stale_after.zip(timeout).filter(|(stale_after, timeout)| stale_after > timeout)
        {
            return Err(section.error(
                "stale_after",
                format_args!(
                    "{} is longer than timeout, {}; shorten it or leave it out",
                    show(stale_after),
                    show(timeout)
                ),
            ));
        }
        self.set_thresholds(stale_after, timeout);
        set(&mut self.wake_grace, section.duration("wake_grace")?);
        set(&mut self.start_grace, section.duration("start_grace")?);
        set(&mut self.alarm_after, section.positive("alarm_after")?);
        set(&mut self.max_busy, section.duration("max_busy")?);
        set(&mut self.ack_file, section.path("ack_file")?);
        set(
            &mut self.runner,
            section.choice(
                "runner",
                &[("tmux", Runner::Tmux), ("process", Runner::Process), ("external", Runner::External)],
            )?,
        );
        set(&mut self.profile, section.parsed("profile", |name| profiles.named(name))?);

        let to = &mut self.settings;
        to.env.extend(section.pairs("env")?);
        to.shared_helpers.extend(section.list("shared_helpers")?.unwrap_or_default());
        set(&mut to.tmux_session, section.parsed("tmux_session", session_name)?);
        set(
            &mut to.policy,
            section.choice(
                "policy",
                &[("escalate", Policy::Escalate), ("restart", Policy::Restart), ("alert", Policy::Alert)],
            )?,
        );
        set(
            &mut to.on_loop,
            section
                .choice("on_loop", &[("wake", OnLoop::Wake), ("alert", OnLoop::Alert), ("ignore", OnLoop::Ignore)])?,
        );
        set(&mut to.restart_after_clean_exit, section.choice("restart_on", &[("always", true), ("failure", false)])?);
        set(&mut to.prompt_pattern, section.parsed("prompt_pattern", profile::compile)?);
        set(&mut to.rotate_after, section.positive("rotate_after")?);
        set(&mut to.rotate_at, section.parsed("rotate_at", share)?);
        set(&mut to.max_restarts, section.count("max_restarts")?);
        for (key, place) in [
            ("command", &mut to.command),
            ("fresh_command", &mut to.fresh_command),
            ("inbox_command", &mut to.inbox_command),
            ("judge", &mut to.judge),
            ("start_command", &mut to.start_command),
            ("stop_command", &mut to.stop_command),
            ("alive_command", &mut to.alive_command),
            ("nudge_command", &mut to.nudge_command),
        ] {
            set(place, section.command(key)?);
        }
        for (key, place) in [("cwd", &mut to.cwd), ("tmux_socket", &mut to.tmux_socket), ("inbox", &mut to.inbox)] {
            set(place, section.path(key)?);
        }
        for (key, place) in
            [("hooks", &mut to.hooks), ("restart_at_once", &mut to.restart_at_once), ("idle_ok", &mut to.idle_ok)]
        {
            set(place, section.flag(key)?);
        }
        for (key, place) in [
            ("stop_grace", &mut to.stop_grace),
            ("backoff", &mut to.backoff),
            ("hold_after", &mut to.hold_after),
            ("reply_every", &mut to.reply_every),
        ] {
            set(place, section.duration(key)?);
        }
        for (key, place) in [
            ("restart_window", &mut to.restart_window),
            ("retry_after", &mut to.retry_after),
            ("command_timeout", &mut to.command_timeout),
            ("judge_timeout", &mut to.judge_timeout),
        ] {
            set(place, section.positive(key)?);
        }
        for (key, place) in [
            ("outage_reply", &mut to.outage_reply),
            ("recovery_notice", &mut to.recovery_notice),
            ("recovery_prompt", &mut to.recovery_prompt),
            ("runbook", &mut to.runbook),
        ] {
            set(place, section.text(key)?);
        }
        section.finish()
    }

    pub fn finish(self, name: &str, profiles: &Profiles) -> Agent {
        let given = self.settings;
        let timeout = self.timeout.unwrap_or_else(|| minutes(15).max(self.stale_after.unwrap_or_default() * 3));
        let alarm_after = self.alarm_after.unwrap_or_else(|| minutes(30).max(timeout * 2));
        let profile = self.profile.unwrap_or_else(|| profiles.guess(given.command.as_ref()?));
        let settings = Settings {
            runner: self.runner.unwrap_or(if given.command.is_some() { Runner::Tmux } else { Runner::External }),
            fresh_command: given
                .fresh_command
                .clone()
                .or_else(|| profile.as_ref()?.without_resuming(given.command.as_ref()?)),
            stale_after: self.stale_after.unwrap_or_else(|| minutes(5).min(timeout.min(alarm_after) / 3)),
            wake_grace: self.wake_grace.unwrap_or_else(|| minutes(5).min(timeout / 3)),
            start_grace: self.start_grace.unwrap_or_else(|| minutes(5).min(timeout)),
            max_busy: self.max_busy.unwrap_or_else(|| minutes(120).max(timeout)),
            shared_helpers: [given.shared_helpers.clone(), profiles.shared_helpers(profile.as_deref())].concat(),
            timeout,
            alarm_after,
            profile,
            ..given
        };
        Agent { name: name.to_owned(), ack_file: self.ack_file, configured: true, settings: Arc::new(settings) }
    }
}

/// "80%", 80 and 0.8 are the same share.
fn share(text: &str) -> Result<f64> {
    let number = text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    let share = number.map(|number| if number >= 1.0 || text.contains('%') { number / 100.0 } else { number });
    share
        .filter(|share| *share > 0.0 && *share < 1.0)
        .with_context(|| format!("{text:?} is not a share such as \"80%\""))
}

fn session_name(name: &str) -> Result<String> {
    let unfit = name.trim().is_empty()
        || name.contains(|character: char| character.is_control() || "#$\\;".contains(character));
    anyhow::ensure!(!unfit, "{name:?} is empty or holds one of # $ \\ ; which tmux would rewrite");
    Ok(name.trim().to_owned())
}
