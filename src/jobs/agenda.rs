//! Adding, removing and listing jobs and reminders, on one machine or in a cluster.

use anyhow::{Result, bail, ensure};
use serde::Serialize;

use super::{dispatch, outcome, running};
use crate::config::tasks::{Job, Work};
use crate::config::{channel, edit};
use crate::fleet::job_book::{self, baseline, distinct};
use crate::fleet::{Cluster, roster};
use crate::notify::Courier;
use crate::state::mailbox::{self, Full, Line, Origin};
use crate::state::results::{self, LastResult};
use crate::system::clock::wall_now;
use crate::text;

#[derive(Serialize)]
pub struct Listed {
    pub job: Job,
    pub next_run: Option<i64>,
    pub last: Option<LastResult>,
}

pub struct Agenda<'a> {
    courier: Courier<'a>,
    cluster: Option<Cluster>,
}

impl<'a> Agenda<'a> {
    pub fn open(courier: Courier<'a>) -> Result<Self> {
        let mut cluster = Cluster::connect(courier.paths, courier.config)?;
        cluster.as_mut().map(|cluster| cluster.sync(courier.paths, courier.config)).transpose()?;
        Ok(Self { courier, cluster })
    }

    /// For reading only: nothing is copied to Redis, or from it.
    pub fn unsynced(courier: Courier<'a>, cluster: Option<Cluster>) -> Self {
        Self { courier, cluster }
    }

    /// With Redis down, what this machine knows.
    pub fn open_or_local(courier: Courier<'a>) -> Self {
        Self::open(courier).unwrap_or_else(|error| {
            text::warn(format_args!("{error:#}; going on with what this machine has"));
            Self { courier, cluster: None }
        })
    }

    fn refresh_copy(&mut self) -> Result<()> {
        self.cluster.as_mut().map_or(Ok(()), |cluster| cluster.sync(self.courier.paths, self.courier.config))
    }

    /// A line for a misspelt name would wait for ever. In a cluster the agent may be anywhere.
    fn check_addressee(&self, name: &str) -> Result<()> {
        let Courier { paths, config } = self.courier;
        if config.cluster.redis_url.is_some()
            || config.agent(name).is_some_and(|agent| agent.takes_lines())
            || roster::read_file(&paths.dir)?.iter().any(|member| member.agent_id == name)
        {
            return Ok(());
        }
        config.require_agent(name)?;
        bail!(
            "{name} cannot be given a line: it needs a profile, a prompt_pattern or a nudge_command, or must ping the gateway"
        )
    }

    pub fn add(&mut self, mut job: Job) -> Result<()> {
        let Courier { paths, config } = self.courier;
        if let Work::Line { agent, reply_to, .. } = &job.work {
            self.check_addressee(agent)?;
            reply_to.iter().try_for_each(|name| channel::require_a_destination(&config.channels, name))?;
        }
        ensure!(
            config.jobs.iter().all(|other| other.name != job.name),
            "the config has a job named {} already",
            job.name
        );
        job.added_at = Some(self.now() as i64);
        let added = match &mut self.cluster {
            Some(cluster) => cluster.add_job(&job)?,
            None => job_book::update(&paths.dir, |book| {
                let is_free = book.added.iter().all(|other| other.name != job.name);
                book.added.extend(is_free.then(|| job.clone()));
                book.epoch = None;
                Ok(is_free)
            })?,
        };
        ensure!(added, "there is a job named {0} already; `hb-cron rm {0}` removes it", job.name);
        self.refresh_copy()
    }

    fn now(&self) -> f64 {
        self.cluster.as_ref().map_or_else(wall_now, Cluster::now)
    }

    /// While Redis is down the reminder is kept here, and the next tick moves it.
    pub fn remind(&mut self, line: &Line) -> Result<()> {
        self.check_addressee(&line.agent)?;
        match self.cluster.as_mut().map(|cluster| cluster.post(line)) {
            Some(Ok(())) => self.refresh_copy(),
            Some(Err(error)) if error.is::<Full>() => Err(error),
            _ => mailbox::post(&self.courier.paths.dir, line),
        }
    }

    pub fn remove(&mut self, id: &str) -> Result<()> {
        let Courier { paths, config } = self.courier;
        ensure!(
            config.jobs.iter().all(|job| job.name != id),
            "{id} is a job of the config; remove it with `watchchain edit`"
        );
        let reminder = self.reminders()?.into_iter().find(|line| line.id == id);
        let removed = match (&mut self.cluster, &reminder) {
            (_, Some(line)) => return self.withdraw(line),
            (Some(cluster), None) => cluster.remove_job(id)?,
            (None, None) => {
                job_book::update(&paths.dir, |book| Ok(book.added.extract_if(.., |job| job.name == id).count() > 0))?
            }
        };
        if !removed && config.checks.iter().any(|check| check.name == id) {
            return edit::remove_check(paths, id).and_then(|_| results::forget(&paths.dir, "check", id));
        }
        if !removed {
            return Err(self.no_such_id(id));
        }
        let is_its_line = |line: &&Line| line.origin == Origin::Job(id.to_owned());
        self.lines()?.iter().filter(is_its_line).try_for_each(|line| self.withdraw(line))?;
        results::forget(&paths.dir, "job", id)?;
        self.refresh_copy()
    }

    pub fn no_such_id(&mut self, id: &str) -> anyhow::Error {
        let mut ids = Vec::from_iter(self.courier.config.checks.iter().map(|check| check.name.clone()));
        ids.extend(self.jobs().unwrap_or_default().into_iter().map(|listed| listed.job.name));
        ids.extend(self.reminders().unwrap_or_default().into_iter().map(|line| line.id));
        let nearest = text::nearest(id, ids.iter().map(String::as_str));
        let nearest = nearest.map(|nearest| format!("the nearest is {nearest}, and ")).unwrap_or_default();
        anyhow::anyhow!("there is no job or reminder {id}, nor a check; {nearest}`hb-cron list` shows them")
    }

    pub fn withdraw(&mut self, line: &Line) -> Result<()> {
        self.cluster.as_mut().map(|cluster| cluster.remove_line(line)).transpose()?;
        mailbox::withdraw(&self.courier.paths.dir, &line.agent, |waiting| waiting.id == line.id)?;
        if let Origin::Job(job) = &line.origin {
            outcome::record(self.courier, job, &LastResult::unfinished("its line was removed"));
        }
        self.refresh_copy()
    }

    /// Gives the added jobs and the lines in Redis of a renamed agent to its new name.
    pub fn readdress(&mut self, old: &str, new: &str) -> Result<()> {
        let readdress = |job: &mut Job| match &mut job.work {
            Work::Line { agent, .. } if agent == old => {
                new.clone_into(agent);
                true
            }
            _ => false,
        };
        let Some(cluster) = &mut self.cluster else {
            return job_book::update(&self.courier.paths.dir, |book| {
                book.added.iter_mut().for_each(|job| _ = readdress(job));
                Ok(())
            });
        };
        for mut job in cluster.jobs(self.courier.config)?.into_iter().filter(|job| job.added_at.is_some()) {
            // As a new job, so that no other machine's copy brings the old one back.
            if readdress(&mut job) && cluster.remove_job(&job.name)? {
                cluster.add_job(&Job { added_at: Some(cluster.now() as i64), ..job })?;
            }
        }
        for line in cluster.waiting_lines()?.iter().filter(|line| line.agent == old) {
            cluster.post(&Line { agent: new.to_owned(), ..line.clone() })?;
            cluster.remove_line(line)?;
        }
        self.refresh_copy()
    }

    /// Fires a job out of turn. Its schedule goes on as before.
    pub fn fire(&mut self, job: &Job) -> Result<()> {
        let Courier { paths, config } = self.courier;
        if let Some(line) = dispatch::line_of(job, wall_now() as i64) {
            // A firing in the same second has the same id.
            let line = Line { id: format!("{}-{:.4}", line.id, crate::system::host::unique_id()), ..line };
            self.check_addressee(&line.agent)?;
            match self.cluster.as_mut().filter(|_| config.agent(&line.agent).is_none_or(|it| !it.takes_lines())) {
                Some(cluster) => cluster.post(&line)?,
                None => mailbox::post(&paths.dir, &line)?,
            }
        }
        dispatch::follow_through(self.courier, job);
        Ok(())
    }

    /// All that wait, here or in Redis, oldest first.
    pub fn lines(&mut self) -> Result<Vec<Line>> {
        let mut lines = mailbox::peek_all(&self.courier.paths.dir)?;
        lines.extend(self.cluster.as_mut().map(Cluster::waiting_lines).transpose()?.unwrap_or_default());
        lines.sort_by(|one, other| one.due.total_cmp(&other.due));
        Ok(lines)
    }

    pub fn reminders(&mut self) -> Result<Vec<Line>> {
        Ok(self.lines()?.into_iter().filter(|line| line.origin == Origin::Reminder).collect())
    }

    pub fn jobs(&mut self) -> Result<Vec<Listed>> {
        let Courier { paths, config } = self.courier;
        let (book, now) = (job_book::peek(&paths.dir), self.now() as i64);
        let (jobs, mut shared) = match &mut self.cluster {
            Some(cluster) => (cluster.jobs(config)?, cluster.results()?),
            None => (distinct(config.jobs.iter().chain(&book.added)), Default::default()),
        };
        let mut list = |job: Job| {
            let mut last = shared.remove(&job.name).or_else(|| results::peek(&paths.dir, "job", &job.name));
            if let Some(last) =
                last.as_mut().filter(|last| last.ok.is_none() && matches!(job.work, Work::Command { .. }))
            {
                let key = format!("job-{}", job.name);
                let runs_here = paths.dir.try_lock(&key, std::time::Duration::ZERO)?.is_none()
                    || running::is_running(&paths.dir, &key);
                let runs =
                    runs_here || self.cluster.as_mut().map_or(Ok(false), |cluster| cluster.is_running(&job.name))?;
                last.result = if runs { "running" } else { "interrupted" }.to_owned();
            }
            let next_run = job.schedule.next_after(
                baseline(&job, job_book::mark(&job, config, &book.fired, &book.timings, now), now),
                &config.zone,
            );
            Ok(Listed { job, next_run, last })
        };
        jobs.into_iter().map(&mut list).collect()
    }
}

/// The jobs that this machine knows of, without asking Redis.
pub fn local_jobs(courier: Courier) -> Vec<Job> {
    distinct(courier.config.jobs.iter().chain(&job_book::peek(&courier.paths.dir).added))
}
