//! Giving an agent the lines that wait in its mailbox, once it is neither out nor busy.

use std::time::Duration;

use anyhow::{Result, anyhow};

use super::setbacks::Setback;
use super::{Courier, own_text};
use crate::config::Agent;
use crate::runner::{self, Manner, Parcel, Told, follower};
use crate::state::activity::Doing;
use crate::state::deliveries::{self, Delivery, Ending, Source};
use crate::state::lock::Lock;
use crate::state::mailbox::{self, LONGEST_LINE, Line, Origin, Receipt};
use crate::state::timeline::Timeline;
use crate::state::{StateDir, ack, callers, control, degraded, health};
use crate::system::clock::wall_now;
use crate::system::pool;
use crate::text;

/// A mailbox may be megabytes long, so it is written once for this many deliveries.
const DELIVERIES_PER_WRITE: usize = 100;

/// Held by whoever moves an agent's lines, so that no line goes two ways.
pub fn lock(dir: &StateDir, agent: &str) -> Result<Option<Lock>> {
    dir.try_lock(&format!("handover-{agent}"), Duration::ZERO)
}

/// The lines that go next, as one text. `queue` holds those that are due, oldest first. Pure.
///
/// A line that has had its tries keeps its place while the way may only be shut. It is tried just before each later line.
fn next_batch(queue: &[Line], takes_several: bool, is_the_way_open: bool, now: f64) -> &[Line] {
    let is_followed = queue.iter().find(|line| !line.has_had_its_tries()).is_some_and(|line| line.may_be_tried(now));
    let Some(first) = queue.first() else { return queue };
    if !(first.may_be_tried(now) || (first.has_had_its_tries() && (is_followed || is_the_way_open))) {
        return &[];
    }
    // Each prompt is a turn, so held messages go together. After a failure they go alone, to find the one at fault.
    let mut size = 0;
    let fits = |line: &&Line| {
        size += line.text.len();
        takes_several && line.is_held() && line.failures() == 0 && size <= LONGEST_LINE
    };
    &queue[..queue.iter().take_while(fits).count().max(1)]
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
        let (dir, name) = (&self.paths.dir, agent.name.as_str());
        if !agent.takes_lines() || mailbox::due(dir, name)?.is_empty() {
            return Ok(());
        }
        let Some(_lock) = lock(dir, name)? else { return Ok(()) };
        let (mut failed, mut outcome, mut has_delivered) = (Vec::new(), Ok(()), false);
        loop {
            self.record_endings(agent, timeline)?;
            let (stamp, mut queue) = (mailbox::stamp(dir, name), mailbox::due(dir, name)?);
            queue.retain(|line| !failed.contains(&line.id));
            let mut rest = &queue[..];
            // A line may be added or removed meanwhile.
            for _ in (0..DELIVERIES_PER_WRITE).take_while(|_| mailbox::stamp(dir, name) == stamp) {
                let batch = next_batch(rest, agent.takes_several_lines(), has_delivered, wall_now());
                if batch.is_empty() {
                    return self.record_endings(agent, timeline).and(outcome);
                }
                match self.give(agent, batch, timeline) {
                    Ok(Told::Delivered | Told::Resent) => (rest, has_delivered) = (&rest[batch.len()..], true),
                    // An agent that came to rest just before it was awaited would call for no follower.
                    Ok(Told::NotNow(_)) if follower::summon_at_its_next_rest(dir, agent) => break,
                    Ok(Told::Failed(why)) if batch[0].failures() + 1 >= mailbox::TRIES => {
                        failed.push(batch[0].id.clone());
                        outcome = Err(anyhow!(why));
                        break;
                    }
                    told => return self.stop_at(agent, batch, told, timeline).and(outcome),
                }
            }
        }
    }

    fn give(&self, agent: &Agent, batch: &[Line], timeline: &Timeline) -> Result<Told> {
        if let Some(why) = self.why_unavailable(agent, timeline)? {
            return Ok(Told::NotNow(why.to_owned()));
        }
        let worded =
            || batch.iter().map(|line| line.worded(agent.takes_several_lines())).collect::<Vec<_>>().join("\n");
        // Only held messages go together.
        let (text, manner) = match own_text::worded(self.paths, self.config, agent, &batch[0]) {
            Some(text) => (text, Manner::AsItIs),
            None => (worded(), Manner::Polite),
        };
        let ids = batch.iter().map(|line| line.id.clone()).collect();
        // Its turn may be the one that meets the next outage.
        batch
            .iter()
            .filter_map(Line::sender)
            .for_each(|sender| _ = callers::note(&self.paths.dir, &agent.name, &sender));
        runner::tell(self.paths, agent, &Parcel { ids, source: Source::Mailbox, text, manner })
    }

    fn stop_at(&self, agent: &Agent, batch: &[Line], told: Result<Told>, timeline: &Timeline) -> Result<()> {
        self.record_endings(agent, timeline)?;
        let note = |setback| {
            let mut lines = mailbox::due(&self.paths.dir, &agent.name)?;
            lines.retain(|line| batch.iter().any(|tried| tried.id == line.id));
            self.note(agent, &lines, setback, timeline)
        };
        match told {
            Ok(Told::NotNow(why) | Told::Pending(why)) => note(Setback::Waits(why)),
            Ok(Told::Failed(why)) => Err(anyhow!(why)),
            Ok(Told::Delivered | Told::Resent | Told::Unsure(_)) => Ok(()),
            Err(error) => note(Setback::Failed(format!("{error:#}"))).and(Err(error)),
        }
    }

    /// Brings the mailbox up to date with the deliveries that have ended, whoever saw them end.
    fn record_endings(&self, agent: &Agent, timeline: &Timeline) -> Result<()> {
        let (dir, name) = (&self.paths.dir, agent.name.as_str());
        let is_ended = |delivery: &Delivery| delivery.source == Source::Mailbox && !delivery.is_open();
        let ended: Vec<Delivery> = deliveries::peek(dir, name).deliveries.into_iter().filter(is_ended).collect();
        if ended.is_empty() {
            return Ok(());
        }
        let delivery_of = |line: &Line| ended.iter().rfind(|delivery| delivery.ids.contains(&line.id));
        let arrived = mailbox::take(dir, name, |line| Receipt::of(delivery_of(line)?))?;
        for delivery in &ended {
            let own = |lines: &[Line]| Vec::from_iter(lines.iter().filter(|it| delivery.ids.contains(&it.id)).cloned());
            let note = |setback| self.note(agent, &own(&mailbox::peek(dir, name)), setback, timeline);
            match Told::of(delivery) {
                Told::Delivered | Told::Resent => self.log_arrival(agent, delivery, &own(&arrived)),
                Told::Unsure(why) => note(Setback::Uncertain(why))?,
                Told::Failed(why) => note(Setback::Failed(why))?,
                Told::NotNow(_) | Told::Pending(_) => {}
            }
        }
        let Some(_lock) = deliveries::lock(dir, name, agent.command_timeout)? else {
            return Err(anyhow!("another command is speaking to it"));
        };
        let mut record = deliveries::load(dir, name)?;
        record.deliveries.retain(|delivery| !ended.contains(delivery));
        deliveries::save(dir, name, &record)
    }

    fn log_arrival(&self, agent: &Agent, delivery: &Delivery, lines: &[Line]) {
        let Some(first) = lines.first() else { return };
        let mut authors: Vec<String> = lines.iter().map(Line::author).collect();
        authors.sort();
        authors.dedup();
        let what = match &first.origin {
            Origin::Held { .. } => {
                format!("{} from {}", text::counted(lines.len(), "held message"), authors.join(", "))
            }
            Origin::Job(name) => format!("the line of job {name}"),
            _ => format!("line {} from {}", first.id, first.author()),
        };
        let is_unconfirmed = delivery.run.is_some() && delivery.ending() == Some(&Ending::Typed);
        let doubt = if is_unconfirmed { "; typed, with no transcript to confirm it" } else { "" };
        self.paths.dir.log(Some(&agent.name), "delivered", &format!("{what}{doubt}"));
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
        // Triage tries a prompt of its own first, so that a broken hook costs no line its tries.
        let blocked = agent.nudge_command.is_none().then(|| deliveries::peek(dir, &agent.name).blocked).flatten();
        let is_blocked = blocked.is_some_and(|blocked| {
            clock.since(blocked.at) < agent.timeout
                && clock.follows(Some(blocked.at), clock.latest([ack.beat, history.started]))
        });
        let reasons = [
            (control.stopped.is_some(), "it is stopped"),
            (control.paused.is_some(), "it is paused"),
            (is_blocked, crate::state::activity::Block::PromptHook.describe()),
            (degraded::read(dir, &agent.name)?.is_some(), "it is out"),
            (is_busy, "it is busy"),
        ];
        Ok(reasons.into_iter().find_map(|(applies, why)| applies.then_some(why)))
    }
}
