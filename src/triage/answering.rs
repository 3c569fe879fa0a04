//! Choosing in a dialog, on its owner's word. Each key is pressed only while that very dialog shows.

use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::dialog::{self, Question};
use super::gather::{Depth, Gatherer};
use crate::config::{Agent, Paths};
use crate::runner::tmux::{Pane, Server};
use crate::state::timeline::Timeline;
use crate::state::{deliveries, dialogs};
use crate::system::clock::wait_for;

/// For a screen to follow a key, or to come back from a probe.
const REACTION: Duration = Duration::from_secs(3);

fn look(paths: &Paths, agent: &Agent) -> Option<(Option<Question>, Option<Box<Pane>>)> {
    let timeline = Timeline::read(&paths.dir, false);
    let gathered = Gatherer::new(paths, &timeline, Depth::Glance).ok()?.one(agent)?;
    Some((dialog::question(&gathered.inputs(&timeline)), gathered.sight.pane))
}

/// Gives the words of the choice, or why it was not made.
pub fn choose(paths: &Paths, agent: &Agent, id: &str, typed: &str) -> Result<Result<String, &'static str>> {
    const GONE: &str = "that dialog is no longer showing, so it was not answered";
    let lock = deliveries::lock(&paths.dir, &agent.name, agent.command_timeout)?;
    let _turn = lock.context("another command is speaking to it")?;
    let showing = |wanted: &dyn Fn(&Question) -> bool| {
        wait_for(REACTION, || {
            let (question, pane) = look(paths, agent)?;
            question.filter(|question| question.id == id && wanted(question)).zip(pane)
        })
    };
    let is_unused = !dialogs::is_used(&paths.dir, &agent.name, id);
    let Some((mut question, mut pane)) = is_unused.then(|| showing(&|_| true)).flatten() else { return Ok(Err(GONE)) };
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
    dialogs::mark_as_used(&paths.dir, &agent.name, id).unwrap_or_else(crate::text::warn);
    server.press(&pane, "Enter")?;
    let has_closed = || look(paths, agent).filter(|(question, _)| question.as_ref().is_none_or(|next| next.id != id));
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
