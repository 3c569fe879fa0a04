//! `watchchain peek` and `answer`: an agent's screen, from afar.

use anyhow::{Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use super::look::Look;
use crate::cli::{Status, print_json};
use crate::config::Paths;
use crate::runner::{self, environment, follower};
use crate::state::run;
use crate::text;
use crate::triage::answering;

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
    let outcome = answering::choose(paths, agent, id.trim(), choice)?;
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
