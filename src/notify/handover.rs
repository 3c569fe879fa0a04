//! Giving an agent the lines that wait in its mailbox, once it is neither out nor busy.

use std::time::Duration;

use anyhow::Result;

use super::Courier;
use super::setbacks::Setback;
use crate::config::Agent;
use crate::runner::{self, Manner, Told};
use crate::state::activity::Doing;
use crate::state::lock::Lock;
use crate::state::mailbox::{self, LONGEST_LINE, Line, Origin};
use crate::state::timeline::Timeline;
use crate::state::{StateDir, ack, callers, control, degraded, health};
use crate::system::clock::wall_now;
use crate::system::pool;
use crate::text;

/// Held by whoever moves an agent's lines, so that no line goes two ways.
pub fn lock(dir: &StateDir, agent: &str) -> Result<Option<Lock>> {
    dir.try_lock(&format!("handover-{agent}"), Duration::ZERO)
}

impl Courier<'_> {
    /// Whether no delivery failed. Waiting for a busy agent is no failure.
    pub fn hand_over_all(&self, timeline: &Timeline) -> Result<bool> {
        let agents = mailbox::agents(&self.paths.dir)?.iter().filter_map(|name| self.config.agent(name)).collect();
        Ok(pool::map(agents, |agent| self.hand_over(agent, timeline)).into_iter().all(|fine| fine))
    }

    pub fn hand_over(&self, agent: &Agent, timeline: &Timeline) -> bool {
        self.deliver_lines(agent, timeline)
            .map_err(|error| text::warn(format_args!("cannot give {} its messages: {error:#}", agent.name)))
            .is_ok()
    }

    fn deliver_lines(&self, agent: &Agent, timeline: &Timeline) -> Result<()> {
        let dir = &self.paths.dir;
        if !agent.takes_lines() || mailbox::due(dir, &agent.name)?.is_empty() {
            return Ok(());
        }
        let Some(_lock) = lock(dir, &agent.name)? else { return Ok(()) };
        loop {
            let mut lines = mailbox::due(dir, &agent.name)?;
            let Some(first) = lines.first() else { return Ok(()) };
            if first.trouble.as_ref().is_some_and(|trouble| wall_now() < trouble.retry_at) {
                return Ok(());
            }
            if let Some(why) = self.why_unavailable(agent, timeline)? {
                return self.note(agent, &lines, Setback::Waits(why.to_owned()), timeline);
            }
            // Each prompt is a turn, so an agent that takes several lines gets its held messages together.
            let mut size = 0;
            let fits = |line: &&Line| {
                size += line.text.len();
                agent.takes_several_lines() && line.is_held() && size <= LONGEST_LINE
            };
            lines.truncate(lines.iter().take_while(fits).count().max(1));
            let text = lines.iter().map(|line| line.worded(agent.takes_several_lines())).collect::<Vec<_>>().join("\n");
            let began = wall_now();
            // Its turn may be the one that meets the next outage.
            lines.iter().filter_map(Line::sender).for_each(|sender| _ = callers::note(dir, &agent.name, &sender));
            match runner::tell(self.paths, agent, &text, Manner::Polite) {
                Ok(Told::Delivered) => {}
                Ok(Told::NotNow(why)) => return self.note(agent, &lines, Setback::Waits(why), timeline),
                Ok(Told::Unsure(why)) => return self.note(agent, &lines, Setback::Uncertain(why), timeline),
                Err(error) => {
                    self.note(agent, &lines, Setback::Failed(format!("{error:#}")), timeline)?;
                    return Err(error);
                }
            }
            mailbox::take(dir, &agent.name, began, |line| lines.iter().any(|given| given.id == line.id))?;
            dir.log(
                Some(&agent.name),
                "delivered",
                &match &lines[0].origin {
                    Origin::Held { .. } => text::counted(lines.len(), "held message"),
                    Origin::Reminder => format!("reminder {}", lines[0].id),
                    Origin::Job(name) => format!("the line of job {name}"),
                },
            );
        }
    }

    pub fn is_available(&self, agent: &Agent, timeline: &Timeline) -> Result<bool> {
        Ok(self.why_unavailable(agent, timeline)?.is_none())
    }

    fn why_unavailable(&self, agent: &Agent, timeline: &Timeline) -> Result<Option<&'static str>> {
        let (dir, clock) = (&self.paths.dir, timeline.clock());
        let control = control::peek(dir, Some(&agent.name)).under(&control::peek(dir, None), &clock);
        let history = health::peek(dir, &agent.name);
        let ack = ack::read_agent(dir, &agent.name, agent.ack_file.as_deref(), timeline).unwrap_or_default();
        let is_recent = |since| clock.since(since) < agent.max_busy;
        // Where there is a screen it has the last word, and the typist reads it.
        let in_turn = agent.nudge_command.is_some()
            && ack.activity_since(history.started, &clock).is_some_and(|activity| {
                matches!(activity.state, Doing::Busy | Doing::Tool | Doing::Blocked) && is_recent(activity.at)
            });
        let is_busy = in_turn || ack.leased_since(history.started, &clock).is_some_and(is_recent);
        let reasons = [
            (control.stopped.is_some(), "it is stopped"),
            (control.paused.is_some(), "it is paused"),
            (degraded::read(dir, &agent.name)?.is_some(), "it is out"),
            (is_busy, "it is busy"),
        ];
        Ok(reasons.into_iter().find_map(|(applies, why)| applies.then_some(why)))
    }
}
