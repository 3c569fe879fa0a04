//! An agent's settings as a config of their own, with only what triage's steps depend on, and no secret.

use std::path::Path;

use anyhow::{Context, Result};

use super::{Agent, Config};

impl Agent {
    pub fn keys_that_judge(&self) -> String {
        let mut keys = format!("[agents.\"{}\"]\n", self.name);
        let mut add = |key: &str, value: &dyn std::fmt::Debug| keys += &format!("{key} = {value:?}\n");
        for (key, length) in [
            ("stale_after", self.stale_after),
            ("timeout", self.timeout),
            ("wake_grace", self.wake_grace),
            ("start_grace", self.start_grace),
            ("alarm_after", self.alarm_after),
            ("max_busy", self.max_busy),
            ("restart_window", self.restart_window),
            ("backoff", self.backoff),
            ("retry_after", self.retry_after),
            ("hold_after", self.hold_after),
        ] {
            add(key, &format!("{}s", length.as_secs_f64()));
        }
        add("runner", &format!("{:?}", self.runner));
        add("policy", &format!("{:?}", self.policy));
        add("on_loop", &format!("{:?}", self.on_loop));
        add("restart_on", &format!("{:?}", self.restart_on));
        add("idle_ok", &self.idle_ok);
        add("max_restarts", &self.max_restarts);
        self.max_tokens.iter().for_each(|it| add("max_tokens", &format!("{}/{}s", it.tokens, it.window.as_secs())));
        self.max_plan.iter().for_each(|share| add("max_plan", &format!("{}%", share * 100.0)));
        self.max_memory.iter().for_each(|bytes| add("max_memory", bytes));
        self.health_url.iter().for_each(|_| add("health_url", &"http://left.out"));
        // Only whether these are set matters.
        for (key, is_set) in [
            ("command", self.command.is_some()),
            ("fresh_command", self.fresh_command.is_some()),
            ("start_command", self.start_command.is_some()),
            ("nudge_command", self.nudge_command.is_some()),
            ("prompt_pattern", self.prompt_pattern.is_some()),
            ("judge", self.judge.is_some()),
        ] {
            if is_set {
                add(key, &"left out");
            }
        }
        match &self.profile {
            Some(profile) if profile.is_built_in() => keys + &format!("profile = {:?}\n", profile.name),
            Some(_) => keys + "profile = 'own'\n[profiles.own]\nprompt = ['left out']\n",
            None => keys,
        }
    }

    pub fn from_keys(keys: &str) -> Result<Self> {
        let (mut config, _) = Config::parse(Path::new("config"), keys, Some(Default::default()))?;
        config.agents.pop().context("it names no agent")
    }
}
