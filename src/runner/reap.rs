//! Ending an agent and its descendants, those in other process groups and the orphans included.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Sight, shared};
use crate::config::Agent;
use crate::state::run::Run;
use crate::system::child::RUN_VARIABLE;
use crate::system::clock::{self, wait_until};
use crate::system::process::{self, Process, ProcessId, Table};
use crate::system::signals;

/// Something may fork between our look and our signal, so we look again.
const KILL_ROUNDS: usize = 5;

pub fn end(agent: &Agent, sight: &Sight, run: &Run, in_the_background: Option<ProcessId>) -> Result<()> {
    process::require_visible()?;
    let members = |roots: &[ProcessId]| members(agent, roots, run, sight.shell);
    let roots = [sight.process, run.process.filter(|_| sight.shell.is_none()), in_the_background];
    let mut doomed = members(&roots.into_iter().flatten().collect::<Vec<_>>());
    let all_gone = |doomed: &[ProcessId], patience| wait_until(patience, || !doomed.iter().any(ProcessId::is_running));
    for process in &doomed {
        process.signal(libc::SIGTERM);
        // A stopped process acts on TERM only once it is continued.
        process.signal(libc::SIGCONT);
    }
    all_gone(&doomed, agent.stop_grace);
    for _ in 0..KILL_ROUNDS {
        if doomed.is_empty() {
            return Ok(());
        }
        doomed = members(&doomed);
        doomed.iter().for_each(|process| process.signal(libc::SIGKILL));
        all_gone(&doomed, Duration::from_secs(1));
    }
    let left: Vec<u32> = doomed.iter().filter(|process| process.is_running()).map(|process| process.pid).collect();
    ensure!(left.is_empty(), "cannot stop it: processes {left:?} outlive SIGKILL");
    Ok(())
}

/// An agent may give its MCP servers none of its variables, but they stay in the session that we began for it.
/// No pid is handed out while a session has it.
fn session(run: &Run) -> Option<u32> {
    let leader = run.keeper.or(run.process).filter(|leader| leader.boot == clock::boot())?;
    process::find(leader.pid).is_none_or(|found| found.id == leader).then_some(leader.pid)
}

/// The roots, the processes that carry the run's mark or share its session, and the descendants of both, less what is shared.
pub(super) fn members(agent: &Agent, roots: &[ProcessId], run: &Run, shell: Option<ProcessId>) -> Vec<ProcessId> {
    if roots.is_empty() && run.id.is_empty() {
        return Vec::new();
    }
    let table = Table::read();
    let is_spared = |process: &Process| {
        process.id.pid == std::process::id() || Some(process.id) == shell || shared::is_shared(agent, process)
    };
    let mark = format!("{RUN_VARIABLE}={}", run.id);
    let session = session(run).filter(|_| shell.is_none());
    let may_be_of_the_run = |process: &Process| {
        let old_enough = run.process.is_none_or(|first| process.id.start >= first.start);
        !run.id.is_empty() && old_enough && Some(process.id) != run.keeper
    };
    let is_marked = |process: &Process| {
        let is_in_its_session = || session.is_some() && signals::session_of(process.id.pid) == session;
        may_be_of_the_run(process) && (is_in_its_session() || process::environment(process.id.pid).contains(&mark))
    };
    let found = families(&table, roots, is_marked, is_spared);
    // macOS hides the mark on Apple's own programs, such as the shell of a tool call that has a session of its own.
    // Such a shell is known by a marked process in that session.
    let (sessions, persons_sessions) = (sessions_of(found.iter()), sessions_of(roots.iter().chain(&shell)));
    let is_unmarked_leader = |process: &Process| {
        let pid = process.id.pid;
        let leads_one = sessions.contains(&pid) && !persons_sessions.contains(&pid);
        leads_one && may_be_of_the_run(process) && process::environment(pid).is_empty()
    };
    families(&table, roots, |process| found.contains(&process.id) || is_unmarked_leader(process), is_spared)
}

fn sessions_of<'a>(processes: impl Iterator<Item = &'a ProcessId>) -> Vec<u32> {
    processes.filter_map(|process| signals::session_of(process.pid)).collect()
}

/// The roots, the marked processes and the descendants of both, less the branches that begin at a spared process.
fn families(
    table: &Table,
    roots: &[ProcessId],
    is_marked: impl Fn(&Process) -> bool,
    is_spared: impl Fn(&Process) -> bool,
) -> Vec<ProcessId> {
    let everything = table.families(|process| roots.contains(&process.id) || is_marked(process), |_| false);
    // What a shared helper has started may carry the mark too, and is another's work all the same.
    let is_helper =
        |process: &Process| everything.contains(&process.id) && !roots.contains(&process.id) && is_spared(process);
    let spared = table.families(is_helper, |process| roots.contains(&process.id));
    everything.into_iter().filter(|process| !spared.contains(process)).collect()
}
