//! `watchchain start` and `wait`.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Result, bail};

use super::wait::{Wait, conclude};
use super::{Several, config_or_last_good};
use crate::cli::Status;
use crate::config::{Agent, Paths};
use crate::runner::{environment, launch};
use crate::state::control::{self, Request};
use crate::state::timeline::Timeline;
use crate::state::watchers::TRIAGE;
use crate::state::{health, mailbox};
use crate::status::look::Look;
use crate::system::child;
use crate::system::clock::{Moment, wall_now};
use crate::text;
use crate::triage::effects::Action;
use crate::triage::situation::Situation;

/// An agent may show its prompt for a moment before a dialog, or between two turns.
const LOOKS_THAT_AGREE: u32 = 2;

pub fn start(paths: &Paths, whom: &Several, timeout: Option<Duration>, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    let agents = whom.resolve(&config)?;
    if let Some(Agent { name, .. }) = agents.iter().find(|agent| !agent.is_managed()) {
        bail!("watchchain does not start {name}: its policy is alert, or it has no command or start_command");
    }
    agents.iter().try_for_each(|agent| order_a_start(paths, agent))?;
    // So that they come up side by side. Each one's own triage, below, reports any trouble.
    if agents.len() > 1 {
        let names = agents.iter().map(|agent| &agent.name);
        child::detach_quietly(paths.sibling(TRIAGE)?.args(names))?.wait()?;
    }
    let statuses = agents.iter().map(|agent| Status::of(wait_until_ready(paths, agent, timeout, json)));
    let status = statuses.max().unwrap_or(Status::Fine);
    let is_unwatched = crate::status::snapshot::why_unwatched(paths, &config, &Timeline::read(&paths.dir, false));
    is_unwatched.filter(|_| crate::install::record(&paths.dir).is_none()).iter().for_each(text::warn);
    Ok(status)
}

fn wait_until_ready(paths: &Paths, agent: &Agent, timeout: Option<Duration>, json: bool) -> Result<Status> {
    let name = &agent.name;
    let (mut wait, mut ready_looks) = (Wait::up_to(timeout.unwrap_or(agent.start_grace)), 0);
    let (look, finding) = loop {
        let triage = child::detach(paths.sibling(TRIAGE)?.arg(name).stdout(Stdio::null()).stderr(Stdio::piped()))?
            .wait_with_output()?;
        let look = Look::at(paths, agent)?;
        let is_ready = !look.is_stuck()
            && !matches!(look.state, "starting" | "restarting")
            && (look.rests || look.state == "busy");
        ready_looks = if is_ready { ready_looks + 1 } else { 0 };
        let needs_a_person =
            matches!(look.situation, Situation::Blocked(_)) || matches!(look.state, "paused" | "stopped");
        let complaint = String::from_utf8_lossy(&triage.stderr).trim().replace("boot-triage: ", "");
        let finding = match look.action {
            _ if ready_looks == LOOKS_THAT_AGREE => None,
            _ if !complaint.is_empty() && look.is_stuck() => Some(complaint),
            Action::Wait | Action::GiveUp => {
                Some(format!("{}; `watchchain log {name}` shows how it ended", look.reason))
            }
            _ if needs_a_person && !is_ready => Some(look.reason.clone()),
            _ if wait.goes_on(&format!("waiting for {name}: {}", look.reason)) => continue,
            _ => Some(wait.ran_out(&look.reason)),
        };
        break (look, finding);
    };
    drop(wait);
    if finding.is_none() && !json {
        text::say(format_args!("{name} is ready."));
    }
    launch::restart_advice(name, &launch::outdated_keys(paths, agent)).iter().for_each(text::warn);
    Ok(conclude(&look, agent, finding.as_deref(), json))
}

/// A start that is asked for passes the backoff. An agent that runs is left as it is.
fn order_a_start(paths: &Paths, agent: &Agent) -> Result<()> {
    let (dir, name, now) = (&paths.dir, agent.name.as_str(), Moment::now());
    let look = Look::at(paths, agent)?;
    let was_stopped = look.evidence.orders.stopped.is_some();
    let is_down = matches!(look.situation, Situation::Gone(_)) && health::peek(dir, name).started.is_some();
    if was_stopped || is_down {
        control::update(dir, Some(name), |control| {
            control.stopped = None;
            control.restart.get_or_insert(Request::plain(now));
        })?;
        dir.log(Some(name), if was_stopped { "resume" } else { "restart_requested" }, "starting now");
    }
    Ok(())
}

pub fn wait(paths: &Paths, name: &str, timeout: Option<Duration>, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    let (mut wait, mut resting_looks) = (Wait::up_to(timeout.unwrap_or(agent.max_busy)), 0);
    let (look, finding) = loop {
        let look = Look::at(paths, agent)?;
        let has_lines =
            look.state != "paused" && mailbox::peek(&paths.dir, name).iter().any(|line| line.is_due(wall_now()));
        resting_looks = if look.rests && !has_lines { resting_looks + 1 } else { 0 };
        if look.rests && has_lines {
            crate::notify::Courier { paths, config: &config }.hand_over(agent, &Timeline::read(&paths.dir, false));
        }
        let reason = if look.rests && has_lines { "a line waits for it" } else { &look.reason };
        let finding = match resting_looks {
            _ if look.is_stuck() => Some(look.reason.clone()),
            LOOKS_THAT_AGREE => None,
            _ if wait.goes_on(&format!("waiting for {name} to rest: {reason}")) || resting_looks > 0 => continue,
            _ => Some(wait.ran_out(reason)),
        };
        break (look, finding);
    };
    drop(wait);
    Ok(conclude(&look, agent, finding.as_deref(), json))
}
