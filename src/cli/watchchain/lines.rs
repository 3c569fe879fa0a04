//! `watchchain lines`: what waits in the mailboxes, and retrying or removing it.

use anyhow::{Result, ensure};
use serde_json::json;

use super::config_or_last_good;
use crate::cli::table::show_table;
use crate::cli::{Status, agent_name, print_json};
use crate::config::Paths;
use crate::jobs::agenda::Agenda;
use crate::notify::Courier;
use crate::runner::environment;
use crate::state::deliveries;
use crate::state::mailbox::{self, Line};
use crate::state::timeline::Timeline;
use crate::system::calendar::{local_text, rfc3339};
use crate::system::clock::wall_now;
use crate::text::{self, counted, secrets};

#[derive(clap::Args)]
pub struct Args {
    /// The agent [default: all]
    #[arg(value_parser = agent_name)]
    agent: Option<String>,
    /// Try that line now, or all that are set aside or uncertain
    #[arg(long, value_name = "ID|all", conflicts_with = "remove")]
    retry: Option<String>,
    /// Remove that line, or all
    #[arg(long, value_name = "ID|all")]
    remove: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(paths: &Paths, args: &Args) -> Result<Status> {
    let (config, _) = config_or_last_good(paths)?;
    environment::register_secrets(&paths.dir);
    let courier = Courier { paths, config: &config };
    let mut agenda = Agenda::open_or_local(courier);
    let mut lines = agenda.lines()?;
    lines.retain(|line| args.agent.as_ref().is_none_or(|name| *name == line.agent));
    if let Some(name) = args.agent.as_ref().filter(|_| lines.is_empty()) {
        config.require_agent(name)?;
    }
    let Some(id) = args.retry.as_ref().or(args.remove.as_ref()) else { return Ok(list(paths, &lines, args.json)) };
    lines.retain(|line| line.id == *id || (id == "all" && (args.remove.is_some() || line.trouble.is_some())));
    ensure!(id == "all" || !lines.is_empty(), "no line {id} is waiting; `watchchain lines` lists those that are");
    if args.retry.is_some() {
        return retry(courier, &lines, args.json);
    }
    for line in &lines {
        agenda.withdraw(line)?;
        paths.dir.log(Some(&line.agent), "undelivered", &format!("line {} was removed", line.id));
    }
    match args.json {
        true => print_json(&json!({"removed": lines.iter().map(|line| &line.id).collect::<Vec<_>>()})),
        false => text::say(format_args!("Removed {}.", counted(lines.len(), "line"))),
    }
    Ok(Status::Fine)
}

/// Lists those that still wait afterwards.
fn retry(courier: Courier, lines: &[Line], json: bool) -> Result<Status> {
    let dir = &courier.paths.dir;
    let is_chosen = |line: &Line| lines.iter().any(|chosen| chosen.id == line.id && chosen.agent == line.agent);
    let names: std::collections::BTreeSet<&str> = lines.iter().map(|line| line.agent.as_str()).collect();
    let mut left = Vec::new();
    for name in names {
        mailbox::set_trouble(dir, name, is_chosen, None)?;
        courier.config.agent(name).map(|agent| courier.hand_over(agent, &Timeline::read(dir, false)));
        left.extend(mailbox::peek(dir, name).into_iter().filter(is_chosen));
    }
    if !json {
        text::say(format_args!("Delivered {} of {}.", lines.len() - left.len(), counted(lines.len(), "line")));
    }
    if json || !left.is_empty() {
        list(courier.paths, &left, json);
    }
    Ok(Status::finding_if(left.iter().any(|line| line.failures() > 0 || line.is_uncertain())))
}

fn state(paths: &Paths, line: &Line) -> &'static str {
    let is_being_typed = || deliveries::peek(&paths.dir, &line.agent).of_line(&line.id).is_some_and(|it| it.is_open());
    match line {
        _ if line.is_uncertain() => "uncertain",
        _ if line.has_had_its_tries() => "set_aside",
        _ if !line.is_due(wall_now()) => "later",
        _ if is_being_typed() => "typing",
        _ => "waiting",
    }
}

fn list(paths: &Paths, lines: &[Line], json: bool) -> Status {
    let cause = |line: &Line| line.trouble.as_ref().map(|trouble| trouble.cause.clone()).filter(|it| !it.is_empty());
    let text_of = |line: &Line| secrets::redact(line.text.clone());
    let as_json = |line: &Line| {
        json!({
            "id": line.id, "agent": line.agent, "state": state(paths, line), "from": line.author(), "due": rfc3339(line.due),
            "text": text_of(line), "failures": line.failures(), "reason": cause(line),
        })
    };
    let as_a_row = |line: &Line| {
        let (from, summary) = (text::one_line(&line.author()), text::cut(&text::one_line(&text_of(line)), 40));
        let (state, why) = (state(paths, line).replace('_', " "), text::one_line(&cause(line).unwrap_or_default()));
        vec![line.id.clone(), line.agent.clone(), state, local_text(line.due), from, summary, why]
    };
    if json {
        print_json(&json!({"lines": lines.iter().map(as_json).collect::<Vec<_>>()}));
    } else if lines.is_empty() {
        text::say("No line is waiting.");
    } else {
        show_table(
            &["ID", "AGENT", "STATE", "DUE", "FROM", "TEXT", "WHY"],
            &lines.iter().map(as_a_row).collect::<Vec<_>>(),
        );
        text::say("`watchchain lines --retry ID` tries a line now, and `--remove ID` removes it.");
    }
    Status::Fine
}
