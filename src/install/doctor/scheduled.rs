//! Asking the scheduled jobs for a checkup, and showing what they found.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use super::checkup::{self, Answer};
use super::{Doctor, Finding, Level, macos};
use crate::install::Scheduler;
use crate::state::StateDir;
use crate::state::watchers::TRIPWIRE;
use crate::system::clock::{Moment, wait_until};
use crate::system::pool;
use crate::text::{self, duration::show};

/// For a job that was started for us: a tick, and then its checks.
const PATIENCE: Duration = checkup::DEADLINE.saturating_add(Duration::from_secs(10));
/// A run that was just ending takes no request, and the scheduler does not start a job that runs.
const START_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// Under cron, the answer to one `doctor` may be shown by the next.
const ANSWERS_KEEP: Duration = Duration::from_secs(15 * 60);

impl Doctor<'_> {
    /// `jobs` are those that the timer does run. To start any other would hide that it does not.
    pub(super) fn scheduled(&mut self, mut jobs: Vec<&'static str>) {
        let (dir, asked) = (&self.paths.dir, Moment::now());
        let starter = self.record.as_ref().map(|record| record.scheduler).filter(|&it| it != Scheduler::Cron);
        // Under cron all jobs have the same rights, so the one that comes every five minutes is not worth the wait.
        jobs.retain(|&job| starter.is_some() || job != TRIPWIRE);
        // A state folder that cannot be written is reported already.
        jobs.retain(|job| checkup::request(dir, job).is_ok());
        let is_new = |answer: &Answer| self.timeline.clock().is_after(answer.began, asked);
        let has_answered = |job: &str| checkup::last_answer(dir, job).is_some_and(|answer| is_new(&answer));
        match starter {
            Some(scheduler) => _ = pool::map(jobs.clone(), |job| hurry(scheduler, dir, job, || has_answered(job))),
            None if !jobs.is_empty() && std::io::stdout().is_terminal() => {
                text::warn("waiting up to a minute for the jobs to check themselves");
                wait_until(Duration::from_secs(60) + PATIENCE, || jobs.iter().all(|job| has_answered(job)));
            }
            None => {}
        }
        let mut findings = Vec::new();
        for job in jobs {
            let answer = checkup::last_answer(dir, job);
            let age = answer.as_ref().map(|answer| self.timeline.clock().since(answer.began));
            match answer.zip(age).filter(|(_, age)| *age < ANSWERS_KEEP) {
                Some((answer, age)) => {
                    let when = if is_new(&answer) { String::new() } else { format!(", {} ago", show(age)) };
                    findings.extend(self.findings_of(job, answer, &when));
                }
                None => findings.push(Finding {
                    level: Level::Note,
                    text: format!("the scheduled {job} has yet to check itself, and will on its next run"),
                    fix: Some("watchchain doctor  # again in a minute or two".to_owned()),
                }),
            }
        }
        self.findings.extend(findings);
    }

    fn findings_of(&self, job: &str, answer: Answer, when: &str) -> Vec<Finding> {
        if answer.failures.is_empty() {
            let text = format!("the scheduled {job} has checked its folders, commands and channels{when}");
            return vec![Finding { level: Level::Ok, text, fix: None }];
        }
        let launchd = self.record.as_ref().filter(|record| record.scheduler == Scheduler::Launchd);
        let is_news = |failure: &Finding| self.findings.iter().all(|known| known.text != failure.text);
        let attribute = |failure: Finding| Finding {
            level: Level::Fail,
            fix: launchd.and_then(|record| macos::mend(&failure.text, &record.toolkit.join(job))).or(failure.fix),
            text: format!("in the scheduled {job}{when}: {}", failure.text),
        };
        answer.failures.into_iter().filter(is_news).map(attribute).collect()
    }
}

fn hurry(scheduler: Scheduler, dir: &StateDir, job: &str, has_answered: impl Fn() -> bool) {
    let began = Instant::now();
    while began.elapsed() < PATIENCE {
        let is_refused = checkup::is_requested(dir, job) && !scheduler.start(job);
        if is_refused || wait_until(START_AGAIN_AFTER, &has_answered) {
            return;
        }
    }
}
