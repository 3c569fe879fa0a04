//! What becomes of a job's line: it waits, it is answered, or it fails. The reply goes to the job's `reply_to`.
//!
//! The machine that has the line in a mailbox follows it, one look for each tick. A reply is stored in the outbox
//! before its turn is forgotten, so a kill may repeat it under the same id, and cannot lose it.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::outcome::{self, KEPT_OUTPUT};
use crate::config::{Agent, Config};
use crate::fleet::{Cluster, roster};
use crate::notify::Courier;
use crate::notify::flush::Scope;
use crate::runner::environment;
use crate::state::mailbox::{self, JobTurn, Line, Origin, Receipt};
use crate::state::message::{Kind, Message};
use crate::state::results::{self, LastResult};
use crate::state::timeline::Timeline;
use crate::status::look::Look;
use crate::status::reply::{Awaited, Reply};
use crate::system::clock::{Moment, span, wall_now};
use crate::text::{self, counted, duration};

/// A turn counts as ended when two looks agree, since its transcript is written a moment after its hook.
const BETWEEN_LOOKS: Duration = Duration::from_millis(300);
/// The ledger of the agents whose lines can reach nobody.
const STRANDED: &str = "stranded-lines";

pub(super) fn queued(agent: &str, why: &str) -> LastResult {
    let colon = if why.is_empty() { "" } else { ": " };
    LastResult::unfinished(&format!("queued for {agent}{colon}{why}"))
}

fn failed(why: &str) -> LastResult {
    LastResult { ok: Some(false), ..LastResult::unfinished(&format!("failed: {why}")) }
}

/// Why no line for that agent can be delivered on this machine, unless it pings the gateway.
pub fn why_unreachable(config: &Config, agent: &str) -> Option<String> {
    match config.agent(agent) {
        Some(agent) if agent.takes_lines() => None,
        Some(_) => Some(format!("{agent} has no profile, prompt_pattern or nudge_command")),
        None => Some(format!("no agent named {agent} is configured")),
    }
}

struct Follower<'a> {
    courier: Courier<'a>,
    timeline: &'a Timeline,
}

/// Unless another command is at it.
pub fn follow_all(courier: Courier, timeline: &Timeline) -> Result<()> {
    let dir = &courier.paths.dir;
    let agents = mailbox::agents(dir)?;
    if agents.is_empty() && !courier.is_open(STRANDED) {
        return Ok(());
    }
    let Some(_lock) = dir.try_lock("job-lines", Duration::ZERO)? else { return Ok(()) };
    let (follower, mut stranded) = (Follower { courier, timeline }, BTreeMap::new());
    for agent in agents {
        match follower.follow(&agent) {
            Ok(problem) => stranded.extend(problem.map(|problem| (agent, problem))),
            Err(error) => text::warn(format_args!("cannot follow {agent}'s job lines: {error:#}")),
        }
    }
    follower.report_stranded(&stranded);
    Ok(())
}

/// For a cluster's leader. The agent may be on any machine, so only the wait shows that it is on none.
pub fn report_unclaimed(courier: Courier, cluster: &mut Cluster, timeline: &Timeline) -> Result<()> {
    for line in cluster.waiting_lines()? {
        let patience = courier.config.agent_or_defaults(&line.agent).max_busy;
        if let (Origin::Job(job), true) = (&line.origin, span(cluster.now() - line.due) >= patience) {
            let why = format!("no machine has taken its line for {} within {}", line.agent, duration::show(patience));
            Follower { courier, timeline }.note(job, &failed(&why), true);
        }
    }
    Ok(())
}

impl Follower<'_> {
    /// Gives what to say of the other lines in the mailbox, if they can reach nobody.
    fn follow(&self, name: &str) -> Result<Option<String>> {
        let Courier { paths, config } = self.courier;
        let mailbox = mailbox::peek_whole(&paths.dir, name);
        // For each job, how its latest line stands, and whether a failure of that line is ours to report.
        let mut unsettled = BTreeMap::new();
        for (index, turn) in mailbox.job_turns.iter().enumerate() {
            let is_overtaken = mailbox.job_turns[index + 1..].iter().any(|later| later.job == turn.job);
            if !self.follow_turn(name, turn, is_overtaken)? && !turn.has_failed {
                unsettled.insert(&turn.job, (LastResult::unfinished(&format!("waiting for {name}'s reply")), false));
            }
        }
        let mut unreachable = why_unreachable(config, name).filter(|_| !mailbox.lines.is_empty());
        if unreachable.is_some() && self.pings_the_gateway(name)? {
            unreachable = None;
        }
        for line in &mailbox.lines {
            let (Origin::Job(job), trouble) = (&line.origin, line.trouble.clone().unwrap_or_default()) else {
                continue;
            };
            let standing = match &unreachable {
                Some(why) => (failed(&format!("its line can reach nobody, since {why}")), true),
                // The mailbox has raised an alarm about such a line.
                None if line.needs_a_person() || line.has_had_its_tries() => (failed(&trouble.cause), false),
                None => (queued(name, &trouble.cause), false),
            };
            unsettled.insert(job, standing);
        }
        unsettled.iter().for_each(|(job, (result, reports))| self.note(job, result, *reports));
        let patience = config.agent_or_defaults(name).timeout.as_secs_f64();
        let is_stranded = |line: &&Line| !matches!(line.origin, Origin::Job(_)) && line.due + patience <= wall_now();
        let count = mailbox.lines.iter().filter(is_stranded).count();
        Ok(unreachable.filter(|_| count > 0).map(|why| {
            format!(
                "{} for {name} can reach nobody, since {why}.\nSee `watchchain lines {name}`.",
                counted(count, "line")
            )
        }))
    }

    fn pings_the_gateway(&self, name: &str) -> Result<bool> {
        let Courier { paths, config } = self.courier;
        let members = match Cluster::connect(paths, config)? {
            Some(mut cluster) => cluster.roster()?,
            None => roster::read_file(&paths.dir)?,
        };
        Ok(members.iter().any(|member| member.agent_id == name))
    }

    /// Records how a job stands, if that is news.
    fn note(&self, job: &str, result: &LastResult, reports: bool) {
        let last = results::peek(&self.courier.paths.dir, "job", job);
        if last.as_ref().is_some_and(|last| last.result == result.result) {
            return;
        }
        let at = last.filter(|last| last.ok.is_none()).map_or(result.at, |last| last.at);
        outcome::record(self.courier, job, &LastResult { at, ..result.clone() });
        if reports {
            outcome::report(self.courier, job, result, self.timeline);
        }
    }

    /// Whether the turn has a result. `is_overtaken`: the agent has been given a later line of the same job.
    fn follow_turn(&self, name: &str, turn: &JobTurn, is_overtaken: bool) -> Result<bool> {
        let (reply, is_final) = match self.courier.config.agent(name).filter(|agent| agent.takes_lines()) {
            Some(agent) => match self.look_for_the_reply(agent, turn, is_overtaken)? {
                Some(found) => found,
                None => return Ok(false),
            },
            // It has fetched the line from the gateway, or is no longer watched.
            None => (Ok(None), true),
        };
        let succeeded = |words: &str| LastResult { ok: Some(true), ..LastResult::unfinished(words) };
        let result = match &reply {
            Ok(reply) => {
                let reply = self.send_the_reply(name, turn, reply.as_deref())?;
                let words = if reply.is_some() { "answered" } else { "delivered" };
                LastResult { output: text::cut(&reply.unwrap_or_default(), KEPT_OUTPUT), ..succeeded(words) }
            }
            Err(why) => failed(&format!("{name} has not replied: {why}")),
        };
        if reply.is_ok() || !turn.has_failed {
            outcome::record(
                self.courier,
                &turn.job,
                &LastResult { at: Moment::at_wall(turn.given_at), ..result.clone() },
            );
            outcome::report(self.courier, &turn.job, &result, self.timeline);
        }
        mailbox::update_job_turns(&self.courier.paths.dir, name, |turns| {
            turns.retain(|it| it.line != turn.line || !is_final);
            turns.iter_mut().filter(|it| it.line == turn.line).for_each(|it| it.has_failed = true);
        })?;
        Ok(true)
    }

    /// With whether that is the last word. Until the agent rests, triage may yet have it carry on with a failed turn.
    fn look_for_the_reply(&self, agent: &Agent, turn: &JobTurn, is_overtaken: bool) -> Result<Option<(Reply, bool)>> {
        let Courier { paths, config } = self.courier;
        let mut awaited = Awaited::after(Receipt { at: turn.given_at, ..turn.receipt.clone() });
        let mut look = Look::at(paths, agent)?;
        let mut reply = awaited.reply(paths, config, agent, &look);
        if reply.is_none() && awaited.seems_to_have_ended() {
            std::thread::sleep(BETWEEN_LOOKS);
            look = Look::at(paths, agent)?;
            reply = awaited.reply(paths, config, agent, &look);
        }
        let is_overdue = !look.is_busy && span(wall_now() - turn.given_at) >= agent.max_busy;
        let has_recovered = look.rests && !look.is_stuck();
        Ok(match reply {
            Some(Err(why)) => Some((Err(why), has_recovered || is_overtaken)),
            None if turn.has_failed && is_overtaken => Some((Err(look.reason), true)),
            // Of an agent with no transcript, no more will be known.
            None if turn.receipt.transcript.is_none() && (is_overtaken || is_overdue) => Some((Ok(None), true)),
            None if is_overdue => Some((Err(look.reason), has_recovered)),
            reply => reply.map(|reply| (reply, true)),
        })
    }

    /// Gives the reply as it may be shown.
    fn send_the_reply(&self, agent: &str, turn: &JobTurn, reply: Option<&str>) -> Result<Option<String>> {
        environment::register_secrets(&self.courier.paths.dir);
        let reply = reply.map(|reply| text::secrets::redact(text::printable(reply.trim())));
        if !turn.reply_to.is_empty() {
            let text = match reply.as_deref().filter(|reply| !reply.is_empty()) {
                Some(reply) => format!("{agent}, for job {}:\n{reply}", turn.job),
                None => format!("{agent} has had the line of job {}, and gave no reply that can be read.", turn.job),
            };
            let (id, to) = (text::hex_digest(format!("{agent} {}", turn.line)), turn.reply_to.clone());
            let entries =
                self.courier.enqueue(vec![Message { id, to, ..Message::new(Kind::Message, Some(agent), text) }])?;
            self.courier.flush(Scope::Fresh(&entries)).map(drop).unwrap_or_else(text::warn);
        }
        Ok(reply)
    }

    fn report_stranded(&self, stranded: &BTreeMap<String, String>) {
        if stranded.is_empty() && !self.courier.is_open(STRANDED) {
            return;
        }
        self.courier.track(STRANDED, self.timeline, Duration::ZERO, |alarms| {
            let known: Vec<String> = alarms.ledger.open.keys().cloned().collect();
            for agent in known.iter().filter(|agent| !stranded.contains_key(*agent)) {
                alarms.end(agent, None, &format!("No line for {agent} is stranded any more"));
            }
            for (agent, problem) in stranded {
                let message = alarms.raise(agent, None, None, problem).filter(|message| message.kind == Kind::Alarm);
                message.into_iter().for_each(|message| message.kind = Kind::Finding);
            }
        });
    }
}
