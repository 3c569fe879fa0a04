//! The scheduler, and the jobs that it should be running.

use super::{Doctor, Level};
use crate::fleet::gateway;
use crate::install::{self, GATEWAY, Scheduler, launchd, systemd};
use crate::state::watchers;
use crate::system::host;
use crate::system::process::Table;
use crate::text::duration::show;

impl Doctor<'_> {
    /// Gives the jobs that run, or are about to.
    pub(super) fn timers(&mut self) -> Vec<&'static str> {
        let running = watchers::ALL.into_iter().filter(|name| self.timer(name)).collect();
        // It is asked for no checkup, since its run outlasts the wait for one.
        if self.config.listens() {
            self.timer(watchers::LISTEN);
        }
        crate::listen::troubles(self.paths, self.config)
            .into_iter()
            .for_each(|(problem, cure)| self.fail(problem, cure));
        self.toolkit();
        self.stored_paths();
        self.scheduler();
        running
    }

    /// Whether it passes.
    fn timer(&mut self, name: &str) -> bool {
        let scheduler = self.record.as_ref().map(|record| record.scheduler);
        let is_new = install::record_path(&self.paths.dir)
            .metadata()
            .ok()
            .and_then(|found| found.modified().ok()?.elapsed().ok())
            .is_some_and(|age| age.as_secs() < 330);
        let away = watchers::last_run(&self.paths.dir, name).map(|run| self.timeline.clock().since(run.at));
        let logs = match scheduler {
            Some(Scheduler::Launchd) => format!("tail ~/Library/Logs/watchchain.{name}.log; watchchain install"),
            Some(Scheduler::Systemd) => format!("journalctl --user -u watchchain-{name}; watchchain install"),
            _ => "watchchain install".to_owned(),
        };
        match (scheduler, away) {
            (Some(scheduler), _) if !scheduler.is_loaded(name) => self.fail_for(
                name,
                "not loaded",
                format!("{name} is not loaded in {}", scheduler.name()),
                "watchchain install",
            ),
            (_, Some(away)) if away < self.config.alerts.watcher_alarm_after => {
                self.ok(format!("{name} ran {} ago", show(away)))
            }
            (_, Some(away)) => self.fail_for(name, "overdue", format!("{name} has not run for {}", show(away)), &logs),
            (Some(_), None) if is_new => self.add(
                Level::Note,
                format!("{name} is loaded but has not run yet; its first run is due within five minutes"),
                None,
            ),
            (Some(_), None) => self.fail_for(name, "never run", format!("{name} is loaded but has never run"), &logs),
            (None, None) => self.fail_for(
                name,
                "not scheduled",
                format!("{name} is not scheduled, and has never run"),
                "watchchain install",
            ),
        }
        self.findings.last().is_some_and(|finding| finding.level != Level::Fail)
    }

    fn toolkit(&mut self) {
        let toolkit = self
            .record
            .as_ref()
            .map(|record| record.toolkit.clone())
            .or_else(|| host::toolkit().ok())
            .unwrap_or_default();
        for name in host::COMMANDS.iter().filter(|name| !toolkit.join(name).exists()) {
            self.fail_for(
                name,
                "missing from the toolkit",
                format!("{name} is missing from {}", toolkit.display()),
                "cargo install --locked --path . && watchchain install",
            );
        }
        if self.record.as_ref().is_some_and(|record| record.gateway) && gateway::running(&self.paths.dir).is_none() {
            self.fail(format!("{GATEWAY} is installed but not running"), "hb-gateway  # run it by hand to see why");
        }
    }

    /// Jobs that an earlier release installed, or another copy of the toolkit, work until their paths vanish.
    fn stored_paths(&mut self) {
        let Some(stored) = self.record.as_ref().map(|record| record.toolkit.clone()) else { return };
        if let Some(own) = host::toolkit().ok().filter(|own| *own != stored) {
            let (stored, own) = (stored.display(), own.display());
            let text = format!("the jobs run from {stored}, which an upgrade may remove, and this command from {own}");
            self.add(Level::Note, text, Some("watchchain install"));
        }
        if let Some(folder) = std::env::split_paths(&self.path).find(|folder| host::lasting(folder) != *folder) {
            let text = format!("the jobs' PATH has {}, which ends with its shell", folder.display());
            self.add(Level::Note, text, Some("watchchain install"));
        }
    }

    fn scheduler(&mut self) {
        match self.record.as_ref().map(|record| record.scheduler) {
            Some(Scheduler::Launchd) => {
                let outdated = self.record.iter().flat_map(|record| launchd::outdated(&record.toolkit));
                let names = outdated.collect::<Vec<_>>().join(", ");
                if !names.is_empty() {
                    let text = format!("launchd may kill {names}: their binaries were replaced after they were loaded");
                    self.fail(text, "watchchain install");
                }
            }
            Some(Scheduler::Systemd) if systemd::lingers() => self.ok("lingering is on"),
            Some(Scheduler::Systemd) => {
                self.fail("lingering is off, so the timers and agents stop when you log out", "loginctl enable-linger")
            }
            Some(Scheduler::Cron)
                if cfg!(target_os = "linux")
                    && !Table::read()
                        .0
                        .iter()
                        .any(|process| process.name.contains("cron") && process.name != "hb-cron") =>
            {
                self.fail("no cron daemon is running", "sudo service cron start");
            }
            _ => {}
        }
    }
}
