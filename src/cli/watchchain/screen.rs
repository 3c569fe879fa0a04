//! `watchchain peek` and `answer`: an agent's screen, from afar.

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::wait::conclude;
use crate::cli::{Status, print_json};
use crate::config::Paths;
use crate::runner::{self, environment, follower};
use crate::state::answers::{self, Answer};
use crate::state::run;
use crate::status::look::Look;
use crate::text;
use crate::triage::answering;
use crate::triage::dialog::Question;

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

pub fn answer(paths: &Paths, name: &str, id: &str, choice: &str, always: bool, json: bool) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let agent = config.require_agent(name)?;
    ensure!(!run::is_own(name), "an agent does not answer its own dialogs");
    let asked = Look::at(paths, agent)?.question.filter(|question| always && question.id == id.trim());
    ensure!(
        asked.as_ref().is_none_or(|question| question.wording.is_some()),
        "--always is only for a dialog that comes at the start, before any turn, and never for a tool's permission; \
         nothing was answered"
    );
    let outcome = answering::choose(paths, agent, id.trim(), choice)?;
    let look = Look::at(paths, agent)?;
    let chosen = match outcome {
        Ok(chosen) => chosen,
        Err(refusal) => {
            paths.dir.log(Some(name), "answer_failed", refusal);
            return Ok(conclude(&look, agent, Some(refusal), json));
        }
    };
    let is_remembered = asked.map(|question| remember(paths, name, question, &chosen)).transpose()?.is_some();
    if follower::is_wanted(agent) {
        follower::summon(paths, name);
    }
    if json {
        print_json(
            &json!({"agent": name, "ok": true, "state": look.state, "choice": chosen, "remembered": is_remembered, "dialog": look.question}),
        );
    } else {
        text::say(format_args!("{name}: answered \"{chosen}\"."));
        if is_remembered {
            text::say(format_args!("That dialog will get this answer at each start. See `watchchain answers {name}`."));
        }
        look.question
            .iter()
            .for_each(|next| text::say(format_args!("Another dialog has opened. {}", next.advice(name))));
    }
    Ok(Status::Fine)
}

fn remember(paths: &Paths, name: &str, question: Question, chosen: &str) -> Result<()> {
    let index = question.choices.iter().position(|choice| choice == chosen);
    let (wording, index) = question.wording.zip(index).context("it was answered, but cannot be remembered")?;
    answers::update(&paths.dir, name, |all| {
        all.retain(|earlier| earlier.wording != wording);
        all.push(Answer { wording, question: question.words, choice: chosen.to_owned(), number: index + 1 });
        Ok(())
    })
}
