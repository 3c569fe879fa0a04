//! A command that puts its program into the background and exits. Starting it again would kill a healthy copy.

use std::time::Duration;

use super::{Gone, Presence, Sight, reap};
use crate::config::agent::RestartOn;
use crate::config::{Agent, Paths};
use crate::state::run;
use crate::system::clock::wait_until;
use crate::system::exit::Exit;
use crate::system::process::ProcessId;

/// The first tick after a start comes within this. What a later exit leaves behind is only an orphan.
const SOON_AFTER_ITS_START: Duration = Duration::from_secs(150);
/// A helper that was merely slower than its parent is gone by then.
const LINGERING: Duration = Duration::from_secs(2);

/// The sight, or that of the copy in the background if there is one. `age` is the time since its start.
pub fn follow(paths: &Paths, agent: &Agent, sight: Sight, age: Option<Duration>, may_store: bool) -> Sight {
    let has_exited_well = matches!(sight.presence, Presence::Gone(Gone { exit: Some(Exit::Code(0)), .. }));
    if !has_exited_well || agent.profile.is_some() || agent.restart_on == RestartOn::Failure {
        return sight;
    }
    let last = run::peek(&paths.dir, &agent.name);
    let find = || {
        let left = || reap::members(agent, &[], &last, None);
        let may_be_one = !last.withdrawn && age.is_some_and(|age| age < SOON_AFTER_ITS_START);
        (may_be_one && !wait_until(LINGERING, || left().is_empty())).then_some(())?;
        let daemon = left().into_iter().min_by_key(|process| (process.start, process.pid))?;
        if may_store {
            let note = |run: &mut run::Run| {
                run.daemon = Some(daemon).filter(|_| run.id == last.id);
                Ok(())
            };
            run::update(&paths.dir, &agent.name, note).unwrap_or_else(crate::text::warn);
        }
        Some(daemon)
    };
    match last.daemon.or_else(find) {
        Some(daemon) if ProcessId::is_running(&daemon) => {
            Sight { process: Some(daemon), is_a_daemon: true, ..Presence::Running.into() }
        }
        Some(_) => Sight { presence: Presence::gone("its copy in the background is gone"), ..sight },
        None => sight,
    }
}
