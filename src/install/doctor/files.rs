//! The config and the state folder.

use std::os::unix::fs::PermissionsExt;

use super::{Doctor, Finding, Level};
use crate::runner::environment;
use crate::state::{store, unreadable};
use crate::text::counted;

impl Doctor<'_> {
    pub(super) fn config(&mut self, problem: Option<anyhow::Error>) {
        match problem {
            Some(problem) => self.broken_config(&problem),
            None if self.config.agents.is_empty() => self.add(
                Level::Note,
                format!("{} names no agent", self.paths.config.display()),
                Some("watchchain add main -- claude --continue"),
            ),
            None => self.ok(format!(
                "{} is valid, with {}",
                self.paths.config.display(),
                counted(self.config.agents.len(), "agent")
            )),
        }
        for name in environment::network_only_in_shell(&self.paths.dir)
            .iter()
            .filter(|_| self.record.is_some())
            .collect::<Vec<_>>()
        {
            self.add(
                Level::Note,
                format!("the jobs and the agents lack this shell's {name}"),
                Some("watchchain install"),
            );
        }
        for doubt in &self.config.doubts {
            // A token that is only a variable's name is no secret, and hiding it would hide the cause.
            let fix = Some(self.edit("mend that line, unless it is meant"));
            self.findings.push(Finding { level: Level::Note, text: doubt.clone(), fix });
        }
        for name in &self.config.only_in_shell {
            self.fail(
                format!("${{{name}}} is set only in this shell, and the timers will not have it"),
                &self.edit(&format!("set env_file, and put {name}=... in that file")),
            );
        }
    }

    pub(super) fn broken_config(&mut self, problem: &anyhow::Error) {
        self.fail(format!("{problem:#}"), &self.edit("mend that line"));
    }

    pub(super) fn state_folder(&mut self) {
        let (root, probe) = (self.paths.dir.root(), self.paths.dir.file(".doctor"));
        let quoted = shell_words::quote(&root.display().to_string()).into_owned();
        match store::save(&probe, &serde_json::Map::new()).and_then(|()| store::remove(&probe)) {
            Err(error) => self.fail(format!("{error:#}"), &format!("df -h {quoted}; chmod u+rwx {quoted}")),
            Ok(_) if root.metadata().is_ok_and(|found| found.permissions().mode() & 0o022 != 0) => {
                self.fail(format!("others can write to {}", root.display()), &format!("chmod 700 {quoted}"))
            }
            Ok(_) => self.ok(format!("{} can be written", root.display())),
        }
        for file in unreadable::find(&self.paths.dir) {
            self.fail(file.cause, &file.fix);
        }
    }
}
