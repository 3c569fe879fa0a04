//! Is this machine really watched? Each failure comes with what mends it.
//!
//! Each file here adds one group of checks to `Doctor`, which gathers their findings in order.

mod account;
mod alerts;
mod ceilings;
mod checkup;
mod cluster;
mod commands;
mod files;
mod hooks;
mod links;
mod macos;
mod scheduled;
mod timers;
mod tmux;

use std::collections::BTreeMap;
use std::ffi::OsString;

use serde::{Deserialize, Serialize};

pub use self::account::variables_of;
pub use self::checkup::answer_request;
use super::Record;
use crate::config::{Config, Paths, last_good};
use crate::state::timeline::Timeline;
use crate::system::host;
use crate::text::secrets;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Ok,
    Note,
    Fail,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub level: Level,
    pub text: String,
    pub fix: Option<String>,
}

struct Doctor<'a> {
    paths: &'a Paths,
    config: &'a Config,
    timeline: Timeline,
    record: Option<Record>,
    /// The `PATH` that the jobs have.
    path: OsString,
    findings: Vec<Finding>,
    /// The failures that others may share, by their place in `findings`.
    mistakes: BTreeMap<usize, Mistake>,
}

/// One mistake may show in several agents or jobs.
struct Mistake {
    /// Tells it from other mistakes.
    key: String,
    subject: String,
}

pub fn examine(paths: &Paths) -> anyhow::Result<Vec<Finding>> {
    let loaded = last_good::load(paths, false)?;
    let mut doctor = Doctor::new(paths, &loaded.config, super::record(&paths.dir));
    doctor.config(loaded.problem);
    doctor.state_folder();
    let running_jobs = doctor.timers();
    doctor.tmux();
    loaded.config.agents.iter().for_each(|agent| doctor.agent(agent));
    loaded.config.agents.iter().for_each(|agent| doctor.ceilings(agent));
    loaded.config.agents.iter().for_each(|agent| doctor.links(agent));
    doctor.tasks();
    doctor.alerts();
    doctor.outbox();
    doctor.cluster();
    doctor.scheduled(running_jobs);
    Ok(doctor.with_each_mistake_once())
}

impl<'a> Doctor<'a> {
    /// With no `record`, commands are looked for on this process's own `PATH`.
    fn new(paths: &'a Paths, config: &'a Config, record: Option<Record>) -> Self {
        let path = record.as_ref().map_or_else(host::search_path, |record| record.path.clone().into());
        let timeline = Timeline::read(&paths.dir, false);
        Self { paths, config, timeline, record, path, findings: Vec::new(), mistakes: BTreeMap::new() }
    }

    fn add(&mut self, level: Level, text: impl Into<String>, fix: Option<&str>) {
        let text = secrets::redact(text.into());
        // Several of an agent's commands often name the same program.
        if self.findings.last().is_none_or(|last| last.text != text) {
            self.findings.push(Finding { level, text, fix: fix.map(str::to_owned) });
        }
    }

    fn ok(&mut self, text: impl Into<String>) {
        self.add(Level::Ok, text, None);
    }

    fn fail(&mut self, text: impl Into<String>, fix: &str) {
        self.add(Level::Fail, text, Some(fix));
    }

    /// Failures with the same `mistake` become one line, which names each `subject`.
    fn fail_for(&mut self, subject: &str, mistake: &str, text: impl Into<String>, fix: &str) {
        self.fail(text, fix);
        self.mistakes.insert(self.findings.len() - 1, Mistake { key: mistake.to_owned(), subject: subject.to_owned() });
    }

    fn with_each_mistake_once(self) -> Vec<Finding> {
        let mut subjects: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for Mistake { key, subject } in self.mistakes.values() {
            subjects.entry(key).or_default().push(subject);
        }
        let merge = |(index, mut finding): (usize, Finding)| {
            if let Some(mistake) = self.mistakes.get(&index) {
                let mut alike = subjects.remove(mistake.key.as_str())?;
                alike.dedup();
                if let [_, others @ ..] = &alike[..]
                    && !others.is_empty()
                {
                    finding.text += &format!("; the same goes for {}", others.join(", "));
                }
            }
            Some(finding)
        };
        self.findings.into_iter().enumerate().filter_map(merge).collect()
    }

    fn edit(&self, what: &str) -> String {
        format!("$EDITOR {}  # {what}", shell_words::quote(&self.paths.config.display().to_string()))
    }
}
