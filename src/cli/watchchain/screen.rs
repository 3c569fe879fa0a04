//! `watchchain peek` and `answer`: an agent's screen, from afar.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::look::Look;
use crate::cli::{Status, print_json};
use crate::config::{Agent, Paths};
use crate::runner::tmux::Server;
use crate::runner::{self, environment, follower};
use crate::state::run;
use crate::system::clock::wait_for;
use crate::text;
use crate::triage::dialog::Question;

/// For a screen to follow a key, or to come back from a probe.
const REACTION: Duration = Duration::from_secs(3);

pub fn peek(paths: &Paths, name: &str, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    let look = Look::at(paths, agent)?;
    let shown = match &look.sight.grid {
        Some(grid) => text::secrets::redact(grid.lines.join("\n")).trim_matches('\n').to_owned(),
        None => runner::last_output(paths, agent, &look.sight),
    };
    if json {
        print_json(&json!({"agent": name, "state": look.state, "text": shown, "dialog": look.question}));
    } else if shown.is_empty() {
        text::warn(format_args!("{name} has nothing to show; it is {}: {}", look.state, look.reason));
    } else {
        text::say(&shown);
        look.question.iter().for_each(|question| text::warn(question.advice(name)));
    }
    Ok(Status::finding_if(shown.is_empty()))
}

pub fn answer(paths: &Paths, name: &str, id: &str, choice: &str, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    ensure!(!run::is_own(name), "an agent does not answer its own dialogs");
    let _turn = paths
        .dir
        .try_lock(&format!("typing-{name}"), agent.command_timeout)?
        .context("another command is speaking to it")?;
    let outcome = choose(paths, agent, id.trim(), choice)?;
    let look = Look::at(paths, agent)?;
    let chosen = match outcome {
        Ok(chosen) => chosen,
        Err(refusal) => {
            paths.dir.log(Some(name), "answer_failed", refusal);
            return Ok(look.conclude(agent, Some(refusal), json));
        }
    };
    if follower::is_wanted(agent) {
        follower::summon(paths, name);
    }
    if json {
        print_json(&json!({"agent": name, "ok": true, "state": look.state, "choice": chosen, "dialog": look.question}));
    } else {
        text::say(format_args!("{name}: answered \"{chosen}\"."));
        look.question
            .iter()
            .for_each(|next| text::say(format_args!("Another dialog has opened. {}", next.advice(name))));
    }
    Ok(Status::Fine)
}

/// Gives the words of the choice, or why it was not made. Each key is pressed only while that very dialog shows.
fn choose(paths: &Paths, agent: &Agent, id: &str, typed: &str) -> Result<Result<String, &'static str>> {
    const GONE: &str = "that dialog is no longer showing, so it was not answered";
    let showing = |wanted: &dyn Fn(&Question) -> bool| {
        wait_for(REACTION, || {
            let look = Look::at(paths, agent).ok()?;
            look.question.filter(|question| question.id == id && wanted(question)).zip(look.sight.pane)
        })
    };
    let Some((mut question, mut pane)) = showing(&|_| true) else { return Ok(Err(GONE)) };
    let (wanted, server) = (index_of(typed, &question.choices)?, Server::of(agent).context("tmux is not on the PATH")?);
    if pane.is_in_use() {
        return Ok(Err("a person is at work in its pane"));
    }
    while question.selected != wanted {
        let (forth, back) = if question.is_a_row { ("Right", "Left") } else { ("Down", "Up") };
        let (key, next) =
            if question.selected < wanted { (forth, question.selected + 1) } else { (back, question.selected - 1) };
        server.press(&pane, key)?;
        let Some(moved) = showing(&|question| question.selected == next) else {
            return Ok(Err("its selection did not follow the arrow keys, so Enter was not pressed"));
        };
        (question, pane) = moved;
    }
    let chosen = question.choices.swap_remove(wanted);
    paths.dir.log(Some(&agent.name), "answer", &format!("dialog {id}: {chosen}"));
    server.press(&pane, "Enter")?;
    let has_closed =
        || Look::at(paths, agent).ok().filter(|look| look.question.as_ref().is_none_or(|next| next.id != id));
    Ok(wait_for(REACTION, has_closed).map(|_| chosen).ok_or("Enter was pressed, and the dialog is still showing"))
}

/// A number, a whole choice, or the beginning of only one.
fn index_of(typed: &str, choices: &[String]) -> Result<usize> {
    let (lower, all) = (typed.trim().to_lowercase(), || choices.iter().map(|choice| choice.to_lowercase()).enumerate());
    let begun: Vec<usize> = all().filter(|(_, choice)| choice.starts_with(&lower)).map(|(index, _)| index).collect();
    match (lower.parse::<usize>(), all().find(|(_, choice)| *choice == lower), &begun[..]) {
        (Ok(number), ..) if (1..=choices.len()).contains(&number) => Ok(number - 1),
        (Err(_), Some((index, _)), _) | (Err(_), None, &[index]) => Ok(index),
        _ => bail!("{typed:?} is not one choice of this dialog; give a number from 1 to {}", choices.len()),
    }
}
