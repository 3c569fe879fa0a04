//! The memory of an agent and its lasting helpers, without the commands that it runs.

use std::time::Duration;

use crate::config::Agent;
use crate::runner::shared;
use crate::system::clock::wall_now;
use crate::system::process::{self, Process, ProcessId, Table};
use crate::system::signals::session_of;

/// What starts this soon after the agent is a part of it.
const STARTUP: Duration = Duration::from_secs(60);
/// In seconds. macOS rounds a start down, and a hook may report a call just after its command started.
const START_SLACK: f64 = 2.0;

/// What the agent is doing, by which its commands are told from its helpers.
pub struct Occupation {
    /// It is in a turn, and does not report its calls.
    pub may_hide_a_call: bool,
    /// When its oldest open tool call or lease began, on the wall clock.
    pub call_began: Option<f64>,
}

/// In bytes. `None` if the system does not say.
pub fn measure(table: &Table, agent: &Agent, root: ProcessId, occupation: &Occupation) -> Option<u64> {
    let (now, born, session) = (wall_now(), process::started_at(&root), session_of(root.pid));
    let is_left_out = |child: &Process| {
        let started = process::started_at(&child.id);
        let came_with_the_agent = started - born < STARTUP.min(agent.stale_after).as_secs_f64();
        let has_lasted = came_with_the_agent || now - started >= agent.stale_after.as_secs_f64();
        // The agents that we know give each command a session of its own, in the background too.
        let may_be_detached = match agent.terminal_kind() {
            Some(kind) => kind.detaches_its_helpers() && !occupation.may_hide_a_call,
            None => came_with_the_agent,
        };
        let is_a_command = child.name == "hb-ack"
            || occupation.call_began.is_some_and(|began| started >= (began - START_SLACK).max(born + START_SLACK))
            || (session_of(child.id.pid) != session && !may_be_detached);
        is_a_command || !has_lasted || shared::is_shared(agent, child)
    };
    let family = table.families(|process| process.id == root, is_left_out);
    let each: Vec<_> = family.iter().filter_map(|member| process::memory(member.pid)).collect();
    // Ten servers in Node.js share one copy of it.
    let of_files = each.iter().map(|memory| memory.of_files).max()?;
    Some(of_files + each.iter().map(|memory| memory.own).sum::<u64>())
}
