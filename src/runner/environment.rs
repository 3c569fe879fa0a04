//! One environment for agents, whoever starts them.
//!
//! The timer's triage keeps its environment in a private file. Any other command that acts on agents first
//! trades its own for that one, so the config, tmux, the agents and their helper commands all see the timer's.

use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::agents;
use crate::config::{Agent, Paths, last_good, wrappers};
use crate::state::{StateDir, carried, store};
use crate::system::child::RUN_VARIABLE;
use crate::system::environment::{self, Umask, Variables};
use crate::system::host;

/// These describe one run of one command. Kept, they would mislead an agent and cost a write on every tick.
const PASSING: &[&str] = &[
    // An agent that runs us.
    "HB_AGENT",
    "HB_HANDOFF",
    RUN_VARIABLE,
    // A shell and its terminal.
    "_",
    "SHLVL",
    "PWD",
    "OLDPWD",
    "COLUMNS",
    "LINES",
    "TMUX",
    "TMUX_PANE",
    // A scheduler.
    "INVOCATION_ID",
    "JOURNAL_STREAM",
    "SYSTEMD_EXEC_PID",
    "TRIGGER_UNIT",
    "TRIGGER_TIMER_REALTIME_USEC",
    "TRIGGER_TIMER_MONOTONIC_USEC",
    "MEMORY_PRESSURE_WATCH",
    "MEMORY_PRESSURE_WRITE",
    "XDG_SESSION_ID",
    "XPC_SERVICE_NAME",
];

static UMASK: OnceLock<Umask> = OnceLock::new();

/// Who runs this command.
#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    Timer,
    /// Stands in for the timer until one has run.
    Person,
    /// An agent, tmux's hook or the tripwire, whose environment is never kept.
    Other,
}

impl Caller {
    /// Of a command that was typed, by a person or by an agent.
    pub fn by_hand() -> Self {
        if host::variable("HB_AGENT").is_some() { Self::Other } else { Self::Person }
    }
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Environment {
    by_timer: bool,
    variables: Variables,
    umask: Umask,
}

fn path(dir: &StateDir) -> PathBuf {
    dir.file("environment.json")
}

/// Takes on the agents' environment. It must come before the config is read, and before any thread.
pub fn enter(paths: &Paths, caller: Caller) {
    carried::take_on(&paths.dir);
    let kept = store::peek::<Environment>(&path(&paths.dir));
    let chosen = match kept {
        Some(kept) if caller == Caller::Other || (caller == Caller::Person && kept.by_timer) => kept,
        _ if caller == Caller::Other => own(false, &callers_own(paths)),
        _ => {
            let own = own(caller == Caller::Timer, &[]);
            if kept.as_ref() != Some(&own) {
                // A failure is the storage's, which is reported where it matters.
                let _ = store::save(&path(&paths.dir), &own);
            }
            own
        }
    };
    environment::replace(&chosen.variables);
    environment::set_umask(chosen.umask);
    let _ = UMASK.set(chosen.umask);
}

/// For a command that only looks: it keeps its caller's environment, but asks the timer's tmux server.
pub fn follow_timers_tmux(paths: &Paths) {
    const PLACE: &str = "TMUX_TMPDIR";
    let Some(mut kept) = store::peek::<Environment>(&path(&paths.dir)).filter(|kept| kept.by_timer) else { return };
    let place = kept.variables.remove_entry(PLACE);
    environment::replace(
        &environment::variables().into_iter().filter(|(name, _)| name != PLACE).chain(place).collect(),
    );
}

/// Those of `had` that choose the agent's account or provider, and that a start by the timer would lack.
pub fn account_only_in(had: &Variables, dir: &StateDir, agent: &Agent) -> Variables {
    let Some(kind) = agent.terminal_kind().filter(|_| agent.is_managed()) else { return Variables::new() };
    let names = format!("{} {}", kind.account_variables(had), kind.settings_variables().join(" "));
    let is_named = |name: &str| {
        names.split_whitespace().any(|known| match (known.strip_prefix('*'), known.strip_suffix('*')) {
            (Some(end), _) => name.ends_with(end),
            (_, Some(beginning)) => name.starts_with(beginning),
            _ => name == known,
        })
    };
    // What `install` will give a timer that has yet to run.
    let to_be_installed =
        || agents::settings_variables().filter_map(|it| Some((it.to_owned(), host::variable(it)?))).collect();
    let timers = store::peek::<Environment>(&path(dir)).filter(|kept| kept.by_timer);
    let timers: Variables = timers.map_or_else(to_be_installed, |kept| kept.variables);
    let in_its_command =
        wrappers::assignments(&agent.command.as_ref().and_then(|it| it.simple_words()).unwrap_or_default())
            .collect::<Vec<_>>();
    let is_configured = |name: &str| agent.env.iter().chain(&in_its_command).any(|(own, _)| own == name);
    let mut lacking = had.clone();
    lacking.retain(|name, value| {
        !value.is_empty() && is_named(name) && !is_configured(name) && timers.get(name) != Some(value)
    });
    lacking
}

/// The proxy and CA variables that the scheduled jobs have.
fn network_of_jobs(dir: &StateDir) -> Variables {
    let kept = store::peek::<Environment>(&path(dir)).filter(|kept| kept.by_timer).map(|kept| kept.variables);
    kept.into_iter().flatten().filter(|(name, _)| carried::is_carried(name)).chain(carried::peek(dir)).collect()
}

/// The names of those that this shell has and the jobs lack.
pub fn network_only_in_shell(dir: &StateDir) -> Vec<String> {
    let of_jobs = network_of_jobs(dir);
    carried::own().into_iter().filter(|(name, value)| of_jobs.get(name) != Some(value)).map(|(name, _)| name).collect()
}

/// For a test of the channels, which must pass only if the jobs can reach them.
pub fn follow_jobs_network(dir: &StateDir) {
    let others = environment::variables().into_iter().filter(|(name, _)| !carried::is_carried(name));
    environment::replace(&others.chain(network_of_jobs(dir)).collect());
}

/// An agent's screen may show a secret that only the timer has.
pub fn register_secrets(dir: &StateDir) {
    for (name, value) in store::peek::<Environment>(&path(dir)).into_iter().flat_map(|kept| kept.variables) {
        crate::text::secrets::register_variable(&name, &value);
    }
}

/// The one that `enter` took on.
pub(super) fn umask() -> Option<Umask> {
    UMASK.get().copied()
}

/// Timers that were removed have no say any more.
pub fn forget(dir: &StateDir) -> Result<()> {
    store::remove(&path(dir)).map(drop)
}

fn own(by_timer: bool, left_out: &[String]) -> Environment {
    let mut variables = environment::variables();
    let is_passing = |name: &str| PASSING.contains(&name) || agents::inner_variables().any(|inner| inner == name);
    variables.retain(|name, _| !is_passing(name) && !left_out.contains(name));
    // cron sets no USER, by which an agent may look up its login in the keychain.
    for (name, value) in environment::of_account() {
        variables.entry(name).or_insert(value);
    }
    Environment { by_timer, variables, umask: environment::umask() }
}

/// The names that the config gives to the agent that runs us. Its `PATH` stays, for want of another.
fn callers_own(paths: &Paths) -> Vec<String> {
    let names = || {
        let (name, loaded) = (host::variable("HB_AGENT")?, last_good::load(paths, false).ok()?);
        Some(
            loaded
                .config
                .agent(&name)?
                .env
                .iter()
                .map(|(name, _)| name.clone())
                .filter(|name| name != "PATH")
                .collect(),
        )
    };
    names().unwrap_or_default()
}
