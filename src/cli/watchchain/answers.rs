//! `watchchain answers`: the dialogs that `answer --always` has remembered.

use anyhow::{Context, Result};
use serde_json::json;

use super::config_or_last_good;
use crate::cli::print_json;
use crate::config::Paths;
use crate::state::answers::{self, Answer};
use crate::text::{self, counted};

pub fn list(paths: &Paths, name: &str, json: bool) -> Result<()> {
    config_or_last_good(paths)?.0.require_agent(name)?;
    let all = (1..).zip(answers::peek(&paths.dir, name));
    if json {
        let describe =
            |(number, it): (u32, Answer)| json!({"number": number, "question": it.question, "choice": it.choice});
        print_json(&json!({"agent": name, "answers": all.map(describe).collect::<Vec<_>>()}));
        return Ok(());
    }
    let describe = |(number, it): (u32, Answer)| {
        format!("{number}. {}\n   Answer: {}\n", it.question.replace('\n', "\n   "), it.choice)
    };
    text::say(match all.map(describe).collect::<String>() {
        none if none.is_empty() => format!("{name} has no remembered answers."),
        some => format!("{some}`watchchain answers {name} --forget NUMBER` forgets one."),
    });
    Ok(())
}

/// `which` is a number of the list, or "all".
pub fn forget(paths: &Paths, name: &str, which: &str) -> Result<()> {
    config_or_last_good(paths)?.0.require_agent(name)?;
    let forgotten = answers::update(&paths.dir, name, |all| {
        if which == "all" {
            return Ok(std::mem::take(all));
        }
        let number = which.parse::<usize>().ok().filter(|number| (1..=all.len()).contains(number));
        let number = number.with_context(|| {
            format!("{which:?} is neither \"all\" nor a number that `watchchain answers {name}` lists")
        })?;
        Ok(vec![all.remove(number - 1)])
    })?;
    let done = format!("forgot {}", counted(forgotten.len(), "answer"));
    paths.dir.log(Some(name), "answer", &done);
    text::say(format_args!("{name}: {done}."));
    Ok(())
}
