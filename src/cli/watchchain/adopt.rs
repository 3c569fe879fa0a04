//! `watchchain adopt`: watching an agent that runs already, with no restart.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use toml_edit::{Array, Table, value};

use super::account::{self, Keeping};
use super::keys::Keys;
use super::setup;
use crate::cli::table::show_table;
use crate::cli::{agent_name, print_json};
use crate::config::command::CommandLine;
use crate::config::paths::expand_home;
use crate::config::{Agent, Config, Paths, edit};
use crate::install::Scheduler;
use crate::runner::adoption::Rivals;
use crate::runner::tmux::strangers::{self, Stranger};
use crate::runner::{launch, succession};
use crate::screen::Shows;
use crate::state::watchers::TRIAGE;
use crate::state::{check_name, health};
use crate::system::{host, process, terminal};
use crate::text;

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Args {
    /// The agent's pane, such as %3 [default: list them, and ask]
    pane: Option<String>,
    /// A name for it [default: its folder's]
    #[arg(value_parser = agent_name)]
    name: Option<String>,
    /// Its command from the next restart on [default: the one that it runs with]
    #[arg(last = true, value_name = "CMD", conflicts_with = "command", requires = "pane")]
    words: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    keeping: Keeping,
    #[command(flatten)]
    keys: Keys,
}

pub fn load(paths: &Paths) -> Result<Config> {
    Config::load(&Paths { config_required: false, ..paths.clone() })
}

pub fn running(paths: &Paths, config: &Config, keys: &Table) -> Result<Vec<Stranger>> {
    let socket = keys.get("tmux_socket").and_then(|item| item.as_str()).map(|path| expand_home(Path::new(path)));
    strangers::list(paths, config, socket.transpose()?)
}

pub fn run(paths: &Paths, args: Args) -> Result<()> {
    let (config, keys) = (load(paths)?, args.keys.table(&args.words)?);
    let found = running(paths, &config, &keys)?;
    let Some(pane) = args.pane.map(|pane| format!("%{}", pane.trim_start_matches('%'))) else {
        list(&found, args.json);
        return if args.json { Ok(()) } else { offer(paths, &found, &keys, args.keeping) };
    };
    let Some(stranger) = found.iter().find(|stranger| stranger.pane.id == pane) else {
        bail!("no agent that we know runs in a pane {pane}; `watchchain adopt` lists those that do");
    };
    let name = args.name.unwrap_or_else(|| name_for(stranger, &config));
    let agent = adopt(paths, stranger, &name, keys, args.keeping)?;
    if args.json {
        let conversation = health::peek(&paths.dir, &name).conversations.own.map(|own| own.id);
        let mut adopted = describe(stranger);
        (adopted["agent"], adopted["command"], adopted["conversation"]) =
            (json!(name), json!(agent.command), json!(conversation));
        print_json(&adopted);
        return Ok(());
    }
    report(paths, stranger, &agent);
    offer_to_schedule(paths)
}

fn state(stranger: &Stranger) -> &'static str {
    match stranger.shows {
        Shows::Idle | Shows::HalfTyped => "idle",
        Shows::Busy => "busy",
        Shows::Blocked(_) => "held",
        Shows::Unknown => "unknown",
    }
}

fn describe(stranger: &Stranger) -> Value {
    let Stranger { pane, process, folder, watched_as, .. } = stranger;
    json!({
        "pane": pane.id, "session": pane.session, "pid": process.pid, "kind": stranger.kind(),
        "folder": folder.to_string_lossy(), "state": state(stranger), "agent": watched_as,
    })
}

fn shown(folder: &Path) -> String {
    let at_home = folder.strip_prefix(host::home_or_root()).map(|rest| Path::new("~").join(rest));
    text::one_line(&at_home.as_deref().unwrap_or(folder).components().as_path().to_string_lossy())
}

fn list(found: &[Stranger], json: bool) {
    let row = |it: &Stranger| {
        let cells = [&it.pane.id, it.kind(), &shown(&it.folder), state(it), it.watched_as.as_deref().unwrap_or("-")];
        cells.map(str::to_owned).to_vec()
    };
    match found {
        _ if json => print_json(&json!({"agents": found.iter().map(describe).collect::<Vec<_>>()})),
        [] => text::say(
            "No agent that watchchain knows runs in tmux. One that runs outside tmux cannot be adopted: quit it, and\n\
             have it started for you in its folder, as by `watchchain add main -- claude --continue`.",
        ),
        _ => show_table(&["PANE", "KIND", "FOLDER", "STATE", "WATCHED AS"], &found.iter().map(row).collect::<Vec<_>>()),
    }
}

fn offer(paths: &Paths, found: &[Stranger], keys: &Table, keeping: Keeping) -> Result<()> {
    let mut has_adopted = false;
    for stranger in found.iter().filter(|stranger| stranger.watched_as.is_none()) {
        let (name, pane) = (name_for(stranger, &load(paths)?), &stranger.pane.id);
        if !terminal::has_a_person() {
            text::say(format_args!("To watch the one in {pane}: watchchain adopt {pane} {name}"));
        } else if terminal::agrees(&format!("\nWatch the {} in {pane}, as {name}?", stranger.kind()), PATIENCE) {
            report(paths, stranger, &adopt(paths, stranger, &name, keys.clone(), keeping)?);
            has_adopted = true;
        }
    }
    if has_adopted { offer_to_schedule(paths) } else { Ok(()) }
}

/// Its folder's, or else its kind's, with a number if that is taken.
fn name_for(stranger: &Stranger, config: &Config) -> String {
    let folder = stranger.folder.file_name().filter(|_| stranger.folder != host::home_or_root());
    let folder =
        folder.map(|name| name.to_string_lossy().replace(' ', "-")).filter(|name| check_name("agent", name).is_ok());
    let first = folder.unwrap_or_else(|| stranger.kind().to_owned());
    let mut names = [first.clone()].into_iter().chain((2..).map(|number| format!("{first}-{number}")));
    names.find(|name| config.agent(name).is_none()).unwrap_or(first)
}

fn command_of(stranger: &Stranger) -> Result<CommandLine> {
    let (agent, kind) = (&stranger.agent, stranger.kind());
    let mut words = agent.command.as_ref().map(CommandLine::argv).unwrap_or_default();
    if words.len() == 1 && agent.terminal_kind().is_some_and(|kind| kind.hides_its_flags()) {
        let question = format!("{kind} hides its flags. Which did you start it with? Enter for none:");
        match terminal::has_a_person().then(|| terminal::ask(&question, PATIENCE)).flatten() {
            Some(flags) => words.extend(shell_words::split(&flags).context("cannot read those flags")?),
            None => {
                text::warn(format_args!("{kind} hides its flags; if it has any, add them to its command in the config"))
            }
        }
    }
    let command = CommandLine::Words(words);
    Ok(agent.profile.as_ref().and_then(|profile| profile.going_on_from(&command)).unwrap_or(command))
}

/// `keys` are those that the owner has given. The rest come from the process.
pub fn adopt(paths: &Paths, stranger: &Stranger, name: &str, mut keys: Table, keeping: Keeping) -> Result<Agent> {
    let Stranger { pane, process, folder, socket, .. } = stranger;
    match &stranger.watched_as {
        Some(other) if load(paths)?.agent(other).is_some() => {
            bail!("the agent in {} is watched already, as {other}", pane.id)
        }
        Some(other) => bail!(
            "watchchain has started the agent in {}; `watchchain add {other} -- COMMAND` takes it up again",
            pane.id
        ),
        None => {}
    }
    if !keys.contains_key("command") {
        keys["command"] = value(command_of(stranger)?.argv().iter().collect::<Array>());
    }
    let literal = |path: &Path| path.to_str().map(|path| path.replace("${", "$${"));
    keys.entry("cwd").or_insert(value(literal(folder).context("its folder's name is not UTF-8")?));
    // tmux would rewrite such a name. The agent is found without it.
    let session = Some(pane.session.clone()).filter(|session| !session.contains(['#', '$', '\\', ';']));
    for (key, found) in [("tmux_session", session), ("tmux_socket", socket.as_deref().and_then(literal))] {
        found.map(|found| keys.entry(key).or_insert(value(found)));
    }
    if load(paths)?.agent(name).is_none() {
        // What another program left under that name would lead a restart into its conversation.
        succession::set_aside(&paths.dir, name)?;
    }
    let config = edit::add_agent(paths, name, keys)?;
    let claim = |config: &Config| Rivals::new(paths).claim(config.require_agent(name)?, pane, *process);
    claim(&config)?;
    let config = account::settle(paths, config, name, &process::variables(process.pid), keeping)?;
    // Again, since its `env` is a part of what it is known by.
    claim(&config)?;
    paths.dir.log(Some(name), "adopted", &format!("process {}, in the pane {}", process.pid, pane.id));
    // This notes its conversation and its mode, which a crash before the first tick would lose.
    paths.sibling(TRIAGE)?.arg(name).stdin(Stdio::null()).stdout(Stdio::null()).status()?;
    config.require_agent(name).cloned()
}

pub fn report(paths: &Paths, stranger: &Stranger, agent: &Agent) {
    let (name, known) = (&agent.name, health::peek(&paths.dir, &agent.name));
    let conversation =
        known.conversations.own.map_or("not known yet; until it is, the folder's latest".to_owned(), |own| own.id);
    let command = agent.command.as_ref().map(|command| text::secrets::redact(text::one_line(&command.to_string())));
    text::say(format_args!("Adopted {name}, with no restart, and added it to {}.", paths.config.display()));
    let facts = [
        ("command", command),
        ("conversation", Some(conversation)),
        ("mode", known.kept.run.mode().map(str::to_owned)),
    ];
    for (what, fact) in facts {
        fact.iter().for_each(|fact| text::say(format_args!("  {what:12}  {fact}")));
    }
    text::say(format_args!(
        "Until its next restart it has no hooks, so it is judged by its screen and its files.\n\
         A crash is found at the next tick, and so is a quit: end it with `watchchain stop {name}`.\n\
         `watchchain restart {name}` wires the hooks as soon as it rests."
    ));
    if let Some(Err(problem)) =
        agent.command.as_ref().map(|it| launch::check_runnable(it, &agent.variables(paths), &agent.folder()))
    {
        text::warn(format_args!("{name} could not be restarted: {problem}"));
    }
    if let Some(script) = stranger.script() {
        let script = text::cut(&text::secrets::redact(text::one_line(&script)), 60).to_string();
        text::warn(format_args!("{name} was started by `{script}`; if that starts it again too, two copies will run"));
    }
}

pub fn offer_to_schedule(paths: &Paths) -> Result<()> {
    let may_ask = terminal::has_a_person() && Scheduler::of_this_machine().is_ok();
    match setup::has_a_timer(paths) {
        true => text::say("`watchchain status` shows how it is doing."),
        false if may_ask && terminal::agrees("\nSchedule the watch?", PATIENCE) => {
            setup::install(paths, None, None, false)?
        }
        false => text::say(setup::HOW_TO_SCHEDULE),
    }
    Ok(())
}
