//! The step between triage and the agent. Its command, folder and environment travel in a private
//! file, so that tmux parses none of them and no secret shows in a command line. The launcher records
//! the process itself, so a triage that is killed halfway leaves no copy that nobody knows of.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::{LOG_LIMIT, follower, log_path, wiring};
use crate::agents::Wiring;
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths};
use crate::state::run::{self, Run};
use crate::state::{StateDir, store};
use crate::system::child::RUN_VARIABLE;
use crate::system::clock::wait_for;
use crate::system::environment::{self, Umask};
use crate::system::process::{self, ProcessId};
use crate::system::{host, logs, pool};
use crate::text::hex_digest;

const SPEC: &str = "launch.json";
/// All that an agent takes from its pane, whose environment is the tmux server's.
const TERMINALS_OWN: [&str; 6] = ["TMUX", "TMUX_PANE", "TERM", "TERM_PROGRAM", "TERM_PROGRAM_VERSION", "COLORTERM"];
/// A pane has its server's limit, which on a Mac is 256. This is the most that every macOS allows.
const OPEN_FILES: u64 = 10_240;

#[derive(Serialize, Deserialize)]
struct Spec {
    agent: String,
    run: String,
    argv: Vec<String>,
    cwd: PathBuf,
    env: Vec<(String, String)>,
    umask: Option<Umask>,
    /// Set for an agent outside tmux, whose launcher stays to keep it.
    log: Option<PathBuf>,
    /// Set if its keeper is to call for a follower when it exits.
    config: Option<PathBuf>,
}

pub struct Launch {
    /// The launcher's command line.
    pub argv: Vec<String>,
}

pub fn prepare(
    paths: &Paths,
    agent: &Agent,
    command: &CommandLine,
    folder: Option<PathBuf>,
    handoff: Option<&str>,
    in_tmux: bool,
) -> Result<Launch> {
    let (cwd, own) = (folder.unwrap_or_else(|| agent.folder()), agent.variables(paths));
    check_runnable(command, &own, &cwd)?;
    let id = run::new_id(&paths.dir, &agent.name);
    let inherited = environment::variables().into_iter();
    let mut env: Vec<_> =
        inherited.filter(|(name, _)| !(in_tmux && TERMINALS_OWN.contains(&name.as_str()))).chain(own).collect();
    env.push((RUN_VARIABLE.to_owned(), id.clone()));
    env.extend(handoff.map(|text| ("HB_HANDOFF".to_owned(), text.to_owned())));
    let Wiring { words: argv, env: wires, .. } = wiring::wired(paths, agent, command)?;
    env.extend(wires);
    let log = (!in_tmux).then(|| log_path(paths, agent));
    let (umask, config) = (super::environment::umask(), follower::is_wanted(agent).then(|| paths.config.clone()));
    let spec = Spec { agent: agent.name.clone(), run: id.clone(), argv, cwd, env, umask, log, config };
    run::update(&paths.dir, &agent.name, |run| {
        *run = Run { id, in_tmux, setup: setup(paths, agent), start_keys: agent.start_keys(), ..Run::default() };
        store::save_cached(&paths.dir.agent_file(&agent.name, SPEC), &spec)
    })?;
    let word = |path: PathBuf| {
        path.into_os_string().into_string().ok().context("the toolkit's and the state folder's paths must be UTF-8")
    };
    let launcher = word(host::toolkit()?.join("watchchain"))?;
    Ok(Launch { argv: vec![launcher, "launch".to_owned(), word(paths.dir.agent_file(&agent.name, SPEC))?] })
}

/// The faults that can be named before anything is started.
pub fn check_runnable(command: &CommandLine, env: &[(String, String)], cwd: &Path) -> Result<()> {
    ensure!(cwd.is_dir(), "its folder {} does not exist", cwd.display());
    let CommandLine::Words(words) = command else { return Ok(()) };
    let path = env.iter().rfind(|(name, _)| name == "PATH").map_or("", |(_, path)| path);
    match &words[0] {
        program if host::which(program, path.as_ref(), cwd).is_some() => Ok(()),
        program if !program.contains('/') => bail!("cannot run {program}: it is not found on the PATH ({path})"),
        program if cwd.join(program).exists() => {
            bail!("cannot run {program}: permission denied, it is not an executable file")
        }
        program => bail!("cannot run {program}: no such file"),
    }
}

impl Launch {
    /// Waits until the launcher has recorded the process, or why there is none.
    pub fn confirm(&self, paths: &Paths, agent: &Agent) -> Result<()> {
        let reported =
            || Some(run::peek(&paths.dir, &agent.name)).filter(|run| run.process.is_some() || run.error.is_some());
        let run = wait_for(agent.command_timeout.max(Duration::from_secs(10)), reported)
            .with_context(|| format!("{} did not report back", self.argv[0]))?;
        run.error.map_or(Ok(()), |error| bail!(error))
    }
}

/// `watchchain launch`: becomes the agent in tmux, or starts and keeps it outside.
pub fn run_launcher(spec_path: &Path) -> Result<ExitCode> {
    let spec: Spec = store::peek(spec_path).context("this start has been withdrawn")?;
    let dir =
        StateDir::new(spec_path.ancestors().nth(3).context("the launch file is not in a state folder")?.to_owned());
    let mut command = command_of(&spec)?;
    host::allow_open_files(OPEN_FILES);
    spec.umask.map(environment::set_umask);
    let cannot_run = |error: std::io::Error| format!("cannot run {}: {error}", spec.argv[0]);
    let kept = run::update(&dir, &spec.agent, |run| {
        ensure!(run.id == spec.run && run.process.is_none() && !run.withdrawn, "this start has been withdrawn");
        store::remove(spec_path)?;
        if spec.log.is_none() {
            run.process = ProcessId::own();
            return Ok(None);
        }
        run.keeper = ProcessId::own();
        let child = command.process_group(0).spawn().map_err(|error| run.error = Some(cannot_run(error))).ok();
        // One that has ended already is recorded under an id that matches no process.
        run.process = child.as_ref().map(|child| {
            process::find(child.id()).map_or(ProcessId { pid: child.id(), start: 0, boot: 0 }, |found| found.id)
        });
        Ok(child)
    })?;
    match (kept, &spec.log) {
        (Some(child), Some(log)) => keep(child, log, &dir, &spec),
        (None, Some(_)) => Ok(ExitCode::from(127)),
        (_, None) => {
            crate::system::child::hold_terminal();
            crate::text::warn(cannot_run(command.exec()));
            Ok(ExitCode::from(127))
        }
    }
}

fn command_of(spec: &Spec) -> Result<Command> {
    let (program, arguments) = spec.argv.split_first().context("the command is empty")?;
    let mut command = Command::new(program);
    command.env_clear();
    if spec.log.is_none() {
        command.envs(TERMINALS_OWN.iter().filter_map(|name| Some((name, std::env::var_os(name)?))));
    }
    // Under cron there is no locale, and the agents would draw their screens in ASCII.
    if !spec
        .env
        .iter()
        .any(|(name, value)| ["LANG", "LC_ALL", "LC_CTYPE"].contains(&name.as_str()) && !value.is_empty())
    {
        command.env("LANG", if cfg!(target_os = "macos") { "en_US.UTF-8" } else { "C.UTF-8" });
    }
    command.args(arguments).current_dir(&spec.cwd).env("PWD", &spec.cwd).envs(spec.env.iter().cloned());
    Ok(command)
}

/// The agent writes to its log directly, so it is none the worse if its keeper is killed.
fn keep(mut child: std::process::Child, log: &Path, dir: &StateDir, spec: &Spec) -> Result<ExitCode> {
    // A rename moves the agent's files meanwhile.
    let agent = || run::new_name(dir, &spec.run).unwrap_or_else(|| spec.agent.clone());
    let trim = || logs::trim(&dir.agent_folder(&agent()).join(log.file_name().unwrap_or_default()), LOG_LIMIT);
    let exit = pool::meanwhile(Duration::from_secs(1), trim, || child.wait())?.into();
    trim();
    let record = |run: &mut Run| {
        let was_not_our_doing = run.id == spec.run && !run.withdrawn;
        run.exit = if was_not_our_doing { Some(exit) } else { run.exit };
        Ok(was_not_our_doing)
    };
    let has_crashed = run::peek(dir, &agent()).id == spec.run && run::update(dir, &agent(), record)?;
    if let Some(config) = spec.config.clone().filter(|_| has_crashed) {
        follower::summon(&Paths { config, config_required: true, dir: dir.clone() }, &agent());
    }
    Ok(ExitCode::SUCCESS)
}

/// The keys that have changed since the running agent was started, and that only a restart applies.
pub fn outdated_keys(paths: &Paths, agent: &Agent) -> Vec<String> {
    let run = if agent.command.is_some() { run::peek(&paths.dir, &agent.name) } else { Run::default() };
    if run.start_keys.is_empty() || !run.daemon.or(run.process).is_some_and(|process| process.is_running()) {
        return Vec::new();
    }
    let has_changed = |(key, now): &(String, String)| run.start_keys.get(key).is_some_and(|then| then != now);
    agent.start_keys().into_iter().filter(has_changed).map(|(key, _)| key).collect()
}

/// What to tell the owner about `outdated_keys`.
pub fn restart_advice(agent: &str, keys: &[String]) -> Option<String> {
    let keys = keys.iter().cloned().reduce(|list, key| format!("{list} and {key}"))?;
    Some(format!("{agent} still runs with its old {keys}; `watchchain restart {agent}` applies the change"))
}

/// What must stay the same for an agent under a new name to be the same agent.
pub(super) fn setup(paths: &Paths, agent: &Agent) -> String {
    let env: std::collections::BTreeMap<_, _> = agent.env.iter().cloned().collect();
    let (config, folder) = (paths.config.to_string_lossy(), agent.folder());
    hex_digest(serde_json::json!([config, folder.to_string_lossy(), agent.command, env]).to_string())
}
