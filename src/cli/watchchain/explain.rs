//! `watchchain explain`: why triage does what it does.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

use super::config_or_last_good;
use crate::cli::table::{Colour, paint, show};
use crate::cli::{Status, agent_name, print_json};
use crate::config::{self, Agent, Paths};
use crate::runner::tmux::Server;
use crate::runner::{Presence, Sight, environment};
use crate::screen::Shows;
use crate::state::store;
use crate::state::timeline::Timeline;
use crate::system::files::Durability;
use crate::text::{self, duration, secrets};
use crate::triage::bundle::{Bundle, Expected};
use crate::triage::explanation::{Explanation, explain};
use crate::triage::gather::{Depth, Gatherer};

#[derive(clap::Args)]
pub struct Args {
    /// The agent
    #[arg(value_parser = agent_name, required_unless_present = "replay")]
    agent: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Also write it all, with the screen and without secrets, to a file [default: AGENT-bundle.json]
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    bundle: Option<Option<PathBuf>>,
    /// Explain a bundle instead, and exit 1 unless the result is the one that it expects
    #[arg(long, value_name = "FILE", conflicts_with_all = ["agent", "bundle"])]
    replay: Option<PathBuf>,
}

pub fn run(paths: &Paths, args: Args) -> Result<Status> {
    if let Some(file) = &args.replay {
        return replay(file, args.json);
    }
    let (config, status) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(args.agent.as_deref().unwrap_or_default())?;
    let timeline = Timeline::read(&paths.dir, false);
    let gathered = Gatherer::new(paths, &timeline, Depth::Rehearsal)?
        .asking(&config)
        .one(agent)
        .context("it could not be looked at")?;
    let inputs = gathered.inputs(&timeline);
    print(&explain(&inputs), args.json)?;
    if !args.json && inputs.shows() == Shows::Unknown {
        show_the_cursor(agent, &gathered.sight);
    }
    if let Some(named) = args.bundle {
        let file = std::path::absolute(named.unwrap_or_else(|| format!("{}-bundle.json", agent.name).into()))?;
        let bundle = Bundle::of(&inputs, gathered.sight.grid.as_ref()).to_json()?;
        store::write_bytes(&file, format!("{bundle:#}\n").as_bytes(), Durability::Cached)?;
        text::warn(format_args!(
            "wrote {}; it holds the agent's screen, so read it before you share it",
            file.display()
        ));
    }
    Ok(status)
}

/// What a profile's `prompt` would have to be.
fn show_the_cursor(agent: &Agent, sight: &Sight) {
    let pane = sight.pane.as_ref().filter(|_| sight.presence == Presence::Running);
    let grids = Server::of(agent).zip(pane).and_then(|(server, pane)| server.capture(&[&pane.id]).ok());
    for grid in grids.into_iter().flat_map(|grids| grids.into_values()) {
        show(format_args!("{:12}after {:?}", "Cursor", secrets::redact(grid.around_cursor().0)));
    }
}

fn replay(file: &Path, json: bool) -> Result<Status> {
    let read = || {
        let bundle: Bundle = serde_json::from_str(&config::read_text(file)?.context("there is no such file")?)?;
        anyhow::Ok((bundle.replay()?, bundle.expected))
    };
    let (explanation, expected) = read().with_context(|| format!("cannot replay {}", file.display()))?;
    print(&explanation, json)?;
    let differs = Expected::of(&explanation) != expected;
    if differs {
        text::warn(format_args!(
            "the bundle expects the situation {} and the action {}",
            expected.situation,
            expected.action.name()
        ));
    }
    Ok(Status::finding_if(differs))
}

fn print(explanation: &Explanation, json: bool) -> Result<()> {
    if json {
        let text = secrets::redact(serde_json::to_string(explanation)?);
        print_json(&serde_json::value::RawValue::from_string(text)?);
        return Ok(());
    }
    let line = |title: &str, text: &str| show(format_args!("{title:12}{}", secrets::redact(text::one_line(text))));
    for testimony in &explanation.witnesses {
        line(&format!("{} {}", if testimony.decisive { '*' } else { ' ' }, testimony.witness.name()), &testimony.says);
    }
    show(paint("* the situation rests on it\n", Colour::Faint));
    line("Situation", &format!("{}: {}", explanation.situation.replace('_', " "), explanation.because));
    line("Phase", &explanation.phase.replace('_', " "));
    let reason = Some(&explanation.reason).filter(|reason| **reason != explanation.because);
    line(
        "Now",
        &format!("{}{}", explanation.action.name(), reason.map(|reason| format!(": {reason}")).unwrap_or_default()),
    );
    if let Some(next) = &explanation.next {
        let wait = duration::show(Duration::from_secs(next.in_secs));
        line("Next", &format!("{} in {wait}, if nothing changes", next.action.name()));
    }
    Ok(())
}
