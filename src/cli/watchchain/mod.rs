//! `watchchain`: the command for people.

mod account;
mod add;
mod adopt;
mod answers;
mod change;
mod channel;
mod control;
mod demo;
mod explain;
mod generate;
mod keys;
mod lines;
mod log;
mod page;
mod prometheus;
mod roster;
mod run;
mod screen;
mod send;
mod setup;
mod status;
mod topic;
mod wait;
mod waiting;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use super::{Places, Status, agent_name};
use crate::config::{Agent, Config, Paths};
use crate::install::Scheduler;
use crate::runner::environment::{self, Caller};
use crate::state::control::Haste;
use crate::text::duration;

/// Keep long-running AI agents alive: set up, look, pause, diagnose
#[derive(Parser)]
#[command(
    name = "watchchain",
    version,
    after_help = "To begin:\n  watchchain adopt\n  watchchain channel add phone ntfy\nWith no agent running:\n  watchchain demo\n  watchchain add main -- claude --continue\n\nExit status: 0 if all is well, 1 for a finding, 2 on an error."
)]
pub struct Args {
    #[command(subcommand)]
    verb: Verb,
    #[command(flatten)]
    places: Places,
}

#[derive(clap::Args)]
struct One {
    /// The agent
    #[arg(value_parser = agent_name)]
    agent: String,
}

#[derive(clap::Args)]
pub struct Json {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Waiting {
    /// The agent
    #[arg(value_parser = agent_name)]
    agent: String,
    /// Give up after this long [default: the agent's max_busy]
    #[arg(long, value_name = "DUR", value_parser = duration::parse)]
    timeout: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct OneOrAll {
    /// The agent [default: all]
    #[arg(value_parser = agent_name)]
    agent: Option<String>,
}

#[derive(clap::Args)]
struct Several {
    /// The agents
    #[arg(value_parser = agent_name, required_unless_present = "all")]
    agent: Vec<String>,
    /// Every agent that watchchain starts
    #[arg(long, conflicts_with = "agent")]
    all: bool,
}

#[derive(clap::Args)]
struct SeveralOrAll {
    /// The agents [default: all]
    #[arg(value_parser = agent_name)]
    agent: Vec<String>,
    /// Every agent
    #[arg(long, conflicts_with = "agent")]
    all: bool,
}

impl Several {
    /// A mistyped name stops the command before it has done anything.
    fn resolve<'a>(&self, config: &'a Config) -> Result<Vec<&'a Agent>> {
        let mut agents = Vec::from_iter(config.agents.iter().filter(|agent| self.all && agent.is_managed()));
        for name in &self.agent {
            if agents.iter().all(|agent| agent.name != *name) {
                agents.push(config.require_agent(name)?);
            }
        }
        ensure!(!agents.is_empty(), "there is no agent that watchchain starts");
        // An agent that stops itself ends this command too.
        agents.sort_by_key(|agent| crate::state::run::is_own(&agent.name));
        Ok(agents)
    }

    /// A failure with one agent does not keep the others from their turn.
    fn each(&self, paths: &Paths, act: impl Fn(&Config, &Agent) -> Result<()>) -> Result<Status> {
        let (config, _) = config_or_last_good(paths)?;
        let statuses = self.resolve(&config)?.into_iter().map(|agent| act(&config, agent).map(|()| Status::Fine));
        Ok(statuses.map(Status::of).max().unwrap_or(Status::Fine))
    }
}

#[derive(Subcommand)]
enum Verb {
    /// Watch an agent that already runs in tmux, with no restart
    Adopt(adopt::Args),
    /// Add an agent to the config
    Add(add::Args),
    /// Change an agent's keys in the config
    Set(change::SetArgs),
    /// Show an agent's settings, where each is from, and the command of its next start
    Show {
        #[command(flatten)]
        whom: One,
        #[command(flatten)]
        print: Json,
    },
    /// Give an agent a new name, with no restart
    Rename {
        #[command(flatten)]
        whom: One,
        /// Its new name
        #[arg(value_parser = agent_name)]
        new: String,
    },
    /// Edit the config in $EDITOR; it is saved only if it is valid
    Edit,
    /// Start agents now, and wait until they are ready
    Start {
        #[command(flatten)]
        whom: Several,
        /// Give up on an agent after this long [default: its start_grace]
        #[arg(long, value_name = "DUR", value_parser = duration::parse)]
        timeout: Option<Duration>,
        #[command(flatten)]
        print: Json,
    },
    /// Give an agent a line, as soon as it can take one
    Send(send::Args),
    /// List the lines that wait for an agent, or retry or remove one
    Lines(lines::Args),
    /// Wait until an agent rests
    Wait {
        #[command(flatten)]
        on: Waiting,
        /// Wait instead for the reply to a line, by the id that send printed
        #[arg(long, value_name = "ID")]
        reply_to: Option<String>,
    },
    /// Stop watching an agent; it is left running, and its state is set aside
    #[command(visible_aliases = ["rm", "delete"])]
    Remove(One),
    /// Show each agent's state, its last day, and the watchers
    #[command(visible_aliases = ["ls", "list"])]
    Status(status::Args),
    /// Show what each witness says of an agent, and what triage will do next
    Explain(explain::Args),
    /// Show what happened, the incidents, or an agent's own output
    #[command(visible_alias = "logs")]
    Log(log::Args),
    /// Leave agents alone: no restarts and no alarms
    Pause {
        #[command(flatten)]
        whom: SeveralOrAll,
        /// For this long [default: until resume]
        #[arg(long = "for", value_name = "DUR", value_parser = duration::parse)]
        length: Option<Duration>,
    },
    /// End a pause, a stop, or having given up, and try a held agent now
    Resume(SeveralOrAll),
    /// Silence alerts while recovery goes on
    Mute {
        #[command(flatten)]
        whom: SeveralOrAll,
        /// For this long; 0 ends it
        #[arg(long = "for", value_name = "DUR", value_parser = duration::parse)]
        length: Duration,
    },
    /// Have the next triage restart agents, each once it is not busy
    Restart {
        #[command(flatten)]
        whom: Several,
        /// Its first prompt afterwards
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
        handoff: Option<String>,
        /// Begin an empty conversation
        #[arg(long)]
        fresh: bool,
        /// Run that triage now, and wait only for an agent that is making progress
        #[arg(long)]
        now: bool,
        /// Restart it now, whatever it is doing
        #[arg(long)]
        force: bool,
    },
    /// Stop agents, and keep them stopped until start or resume
    Stop(Several),
    /// Print an agent's screen, or the end of its log
    Peek {
        #[command(flatten)]
        whom: One,
        #[command(flatten)]
        print: Json,
    },
    /// Answer the dialog that an alert reported, if that very one is still showing
    Answer {
        #[command(flatten)]
        whom: One,
        /// The dialog's id, from the alert or from peek
        id: String,
        /// The choice's number, or its words
        choice: String,
        /// Give this answer whenever the same dialog comes at a start; never for a tool's permission
        #[arg(long)]
        always: bool,
        #[command(flatten)]
        print: Json,
    },
    /// List or forget the answers that were given with --always
    Answers {
        #[command(flatten)]
        whom: One,
        /// Forget the answer of that number, or all
        #[arg(long, value_name = "NUMBER|all", conflicts_with = "json")]
        forget: Option<String>,
        #[command(flatten)]
        print: Json,
    },
    /// Go to an agent's terminal, or follow its log
    Attach(One),
    /// Add, list, test or remove the channels that alerts go to
    #[command(subcommand)]
    Channel(channel::Verb),
    /// Show the agents that ping a gateway, and the cluster's machines
    Roster(roster::Args),
    /// Schedule the timer commands
    Install {
        /// The scheduler [default: the platform's]
        #[arg(long)]
        scheduler: Option<Scheduler>,
        /// Only write the job files, into this folder
        #[arg(long, value_name = "DIR")]
        output: Option<PathBuf>,
        /// Run hb-gateway as a service too
        #[arg(long)]
        gateway: bool,
    },
    /// Remove what install scheduled; agents and state are left
    Uninstall {
        /// The scheduler [default: wherever our jobs are]
        #[arg(long)]
        scheduler: Option<Scheduler>,
    },
    /// Run the timer commands in the foreground, for containers and for trying it out
    Run {
        /// The time between ticks
        #[arg(long, value_name = "DUR", value_parser = duration::parse, default_value = "1m")]
        every: Duration,
    },
    /// Check that agents are really watched and that alerts can reach you
    Doctor {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Watch a sample agent hang and recover, in a scratch folder
    Demo,
    /// Write the man pages and the bash, zsh and fish completions
    Generate {
        /// The folder to write into, such as ~/.local/share
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

pub fn main() -> ExitCode {
    // Each start of an agent passes through this hidden verb, which does not wait for the parser to be built.
    if let [_, verb, spec] = &std::env::args_os().collect::<Vec<_>>()[..]
        && verb == "launch"
    {
        return super::run("watchchain", || crate::runner::launch::run_launcher(spec.as_ref()));
    }
    if std::env::args_os().skip(1).eq([generate::AGENT_NAMES]) {
        return super::run("watchchain", || generate::print_agent_names().map(|()| Status::Fine));
    }
    let args = Args::parse();
    super::run("watchchain", || dispatch(args.verb, &args.places))
}

fn dispatch(verb: Verb, places: &Places) -> Result<Status> {
    let paths = &places.resolve()?;
    match verb {
        Verb::Stop(_) | Verb::Show { .. } => environment::enter(paths, Caller::Other),
        Verb::Install { .. } | Verb::Run { .. } | Verb::Demo | Verb::Add(_) | Verb::Restart { .. } => {}
        _ => environment::follow_timers_tmux(paths),
    }
    match verb {
        Verb::Status(args) => return status::run(paths, &args),
        Verb::Doctor { json } => return setup::doctor(paths, json),
        Verb::Explain(args) => return explain::run(paths, args),
        Verb::Peek { whom, print } => return screen::peek(paths, &whom.agent, print.json),
        Verb::Answer { whom, id, choice, always, print } => {
            return screen::answer(paths, &whom.agent, &id, &choice, always, print.json);
        }
        Verb::Answers { whom, forget: Some(which), .. } => answers::forget(paths, &whom.agent, &which),
        Verb::Answers { whom, print, .. } => answers::list(paths, &whom.agent, print.json),
        Verb::Start { whom, timeout, print } => return waiting::start(paths, &whom, timeout, print.json),
        Verb::Send(args) => return send::send(paths, &args),
        Verb::Wait { on, reply_to: Some(id) } => {
            return send::wait_for_reply(paths, &on.agent, &id, on.timeout, on.json);
        }
        Verb::Wait { on, reply_to: None } => return waiting::wait(paths, &on.agent, on.timeout, on.json),
        Verb::Lines(args) => return lines::run(paths, &args),
        Verb::Channel(verb) => return channel::run(paths, verb),
        Verb::Demo => return demo::run(),
        Verb::Adopt(args) => adopt::run(paths, args),
        Verb::Add(args) => add::add(paths, args),
        Verb::Set(args) => change::set(paths, &args),
        Verb::Show { whom, print } => return change::show(paths, &whom.agent, print.json),
        Verb::Rename { whom, new } => change::rename(paths, &whom.agent, &new),
        Verb::Edit => change::edit(paths),
        Verb::Remove(whom) => add::remove(paths, &whom.agent),
        Verb::Log(args) => log::run(paths, &args),
        Verb::Pause { whom, length } => control::pause(paths, &whom.agent, length),
        Verb::Resume(whom) => control::resume(paths, &whom.agent),
        Verb::Mute { whom, length } => control::mute(paths, &whom.agent, length),
        Verb::Restart { whom, handoff, fresh, now, force } => {
            let haste = if force {
                Haste::Force
            } else if now {
                Haste::Now
            } else {
                Haste::AtRest
            };
            return whom.each(paths, |_, agent| control::restart(paths, agent, handoff.as_deref(), fresh, haste));
        }
        Verb::Stop(whom) => return whom.each(paths, |config, agent| control::stop(paths, config, agent)),
        Verb::Attach(whom) => control::attach(paths, &whom.agent),
        Verb::Roster(args) => roster::run(paths, args),
        Verb::Install { scheduler, output, gateway } => setup::install(paths, scheduler, output, gateway),
        Verb::Uninstall { scheduler } => setup::uninstall(paths, scheduler),
        Verb::Run { every } => run::run(paths, every),
        Verb::Generate { folder } => generate::run(&folder),
    }
    .map(|()| Status::Fine)
}

/// For commands that must work while the config is broken, as `stop` and `status` must.
fn config_or_last_good(paths: &Paths) -> Result<(Config, Status)> {
    let loaded = crate::config::last_good::load(paths, false)?;
    match loaded.problem {
        Some(problem) if loaded.is_empty => Err(problem),
        Some(problem) => {
            crate::text::warn(format_args!("{problem:#}; going on with the last good config"));
            Ok((loaded.config, Status::Trouble))
        }
        None => Ok((loaded.config, Status::Fine)),
    }
}
