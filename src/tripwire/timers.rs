//! Every watcher is watched: a timer command that has run before is missed when it stays away.

use crate::config::{Config, Paths};
use crate::notify::alarms::Alarms;
use crate::state::timeline::Clock;
use crate::state::watchers::{self, CRON, LISTEN, TRIAGE, TRIPWIRE};
use crate::system::clock::Moment;
use crate::text::duration::show;

/// Something that should report regularly: a timer command, or another machine.
#[derive(serde::Serialize)]
pub struct Pulse {
    pub name: String,
    /// The complaint, if it is overdue.
    pub overdue: Option<String>,
    #[serde(skip)]
    pub last: Option<Moment>,
    #[serde(skip)]
    pub advice: String,
}

impl Pulse {
    pub fn report(&self, alarms: &mut Alarms) {
        // No agent's name holds a slash, so these keys are apart from theirs.
        let key = format!("/{}", self.name);
        match &self.overdue {
            Some(complaint) => drop(alarms.raise(&key, None, self.last, &format!("{complaint}.\n{}", self.advice))),
            None => drop(alarms.end(&key, None, &format!("{} is running again", self.name))),
        }
    }
}

pub fn check(paths: &Paths, config: &Config, commands: &[&str], clock: &Clock) -> Vec<Pulse> {
    let limit = config.alerts.watcher_alarm_after;
    let pulse = |&command: &&str| {
        let last = watchers::last_run(&paths.dir, command)?.at;
        let consequence = match command {
            TRIAGE => "agents are restarted late or not at all",
            TRIPWIRE => "silence raises no alarm",
            CRON => "jobs, reminders and checks wait",
            LISTEN => "what is written in the chat reaches no agent",
            _ => "recovery notices and retries wait",
        };
        let away = clock.since(last);
        let overdue = (away >= limit).then(|| format!("{command} has not run for {}, so {consequence}", show(away)));
        let advice = "Steps: `watchchain doctor` says why, and `watchchain install` loads the timers again.".to_owned();
        Some(Pulse { name: command.to_owned(), overdue, last: Some(last), advice })
    };
    commands.iter().filter_map(pulse).collect()
}
