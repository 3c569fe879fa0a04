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

struct Failure {
    jobs: Vec<&'static str>,
    /// Empty for an answer to this very request.
    when: String,
    finding: Finding,
}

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
                text::warn("waiting a minute or so for the jobs to check themselves");
                wait_until(Duration::from_secs(60) + PATIENCE, || jobs.iter().all(|job| has_answered(job)));
            }
            None => {}
        }
        let mut failures = Vec::new();
        for job in jobs {
            let clock = self.timeline.clock();
            let Some(answer) = checkup::last_answer(dir, job).filter(|found| clock.since(found.began) < ANSWERS_KEEP)
            else {
                let text = format!("the scheduled {job} has yet to check itself, and will on its next run");
                self.add(Level::Note, text, Some("watchchain doctor  # again in a minute or two"));
                continue;
            };
            let age = format!(", {} ago", show(clock.since(answer.began)));
            let when = if clock.is_after(answer.began, asked) { "" } else { &age };
            if answer.failures.is_empty() {
                self.ok(format!("the scheduled {job} has checked its folders, commands and channels{when}"));
            }
            answer.failures.into_iter().for_each(|finding| self.gather(&mut failures, job, when, finding));
        }
        for Failure { jobs, when, finding } in failures {
            let text = format!("in the scheduled {}{when}: {}", jobs.join(", "), finding.text);
            self.add(Level::Fail, text, finding.fix.as_deref());
        }
    }

    /// Each failure is shown once, however many jobs met it, and not again if the terminal met it too.
    fn gather(&self, failures: &mut Vec<Failure>, job: &'static str, when: &str, mut finding: Finding) {
        if self.findings.iter().any(|known| known.text == finding.text) {
            return;
        }
        let launchd = self.record.as_ref().filter(|record| record.scheduler == Scheduler::Launchd);
        finding.fix = launchd.and_then(|record| macos::mend(&finding.text, &record.toolkit.join(job))).or(finding.fix);
        match failures.iter_mut().find(|known| known.finding == finding) {
            Some(known) => known.jobs.push(job),
            None => failures.push(Failure { jobs: vec![job], when: when.to_owned(), finding }),
        }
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
