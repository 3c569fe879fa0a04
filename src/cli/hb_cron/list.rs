//! `hb-cron list`.

use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};

use crate::cli::print_json;
use crate::cli::table::show_table;
use crate::config::tasks::Work;
use crate::jobs::agenda::{Agenda, Listed};
use crate::notify::Courier;
use crate::state::results::{self, LastResult};
use crate::system::calendar::rfc3339;
use crate::system::clock::wall_now;
use crate::text::{self, duration};

pub fn run(courier: Courier, json: bool) -> Result<()> {
    let (config, mut agenda) = (courier.config, Agenda::open_or_local(courier));
    let (jobs, reminders) = (agenda.jobs()?, agenda.reminders()?);
    let checks: Vec<_> =
        config.checks.iter().map(|check| (check, results::peek(&courier.paths.dir, "check", &check.name))).collect();
    let next_check = |every: Duration, last: &Option<LastResult>| {
        last.as_ref().map_or_else(wall_now, |last| last.at.wall + every.as_secs_f64())
    };
    if json {
        let with_runs = |mut item: Value, next: Option<f64>, last: &Option<LastResult>| {
            item["next_run"] = json!(next.map(rfc3339));
            item["last_run"] = json!(last.as_ref().map(|last| rfc3339(last.at.wall)));
            item["ok"] = json!(last.as_ref().and_then(|last| last.ok));
            item["result"] = json!(last.as_ref().map(|last| &last.result));
            item["output"] = json!(last.as_ref().map(|last| &last.output));
            item
        };
        print_json(&json!({
            "jobs": jobs.iter().map(|listed| with_runs(json!(listed.job), listed.next_run.map(|next| next as f64), &listed.last)).collect::<Vec<_>>(),
            "reminders": reminders.iter().map(|line| json!({"id": line.id, "agent": line.agent, "text": line.text, "due_at": rfc3339(line.due)})).collect::<Vec<_>>(),
            "checks": checks.iter().map(|(check, last)| with_runs(json!({"name": check.name}), check.on_beat.is_none().then(|| next_check(check.every, last)), last)).collect::<Vec<_>>(),
        }));
        return Ok(());
    }
    let time = |epoch: f64| config.zone.text(epoch)[..16].to_owned();
    let row = |id: &str, when: String, next: String, last: &Option<LastResult>, what: String| {
        let (at, result) = last
            .as_ref()
            .map_or(("-".to_owned(), "-".to_owned()), |last| (time(last.at.wall), text::cut(&last.result, 30)));
        vec![id.to_owned(), when, next, at, result, text::secrets::redact(text::cut(&text::one_line(&what), 50))]
    };
    let job_row = |Listed { job, next_run, last }: &Listed| {
        let what = match &job.work {
            Work::Line { agent, text, .. } => format!("{agent}: {text}"),
            Work::Command { command, .. } => command.to_string(),
        };
        row(
            &job.name,
            job.schedule.clone().into(),
            next_run.map(|next| time(next as f64)).unwrap_or_default(),
            last,
            what,
        )
    };
    let rows: Vec<Vec<String>> = (jobs.iter().map(job_row))
        .chain(reminders.iter().map(|line| {
            row(&line.id, "once".to_owned(), time(line.due), &None, format!("{}: {}", line.agent, line.text))
        }))
        .chain(checks.iter().map(|(check, last)| match &check.on_beat {
            Some(agent) => {
                row(&check.name, format!("check, on {agent}'s beat"), "-".to_owned(), last, check.command.to_string())
            }
            None => row(
                &check.name,
                format!("check, every {}", duration::show(check.every)),
                time(next_check(check.every, last)),
                last,
                check.command.to_string(),
            ),
        }))
        .collect();
    if rows.is_empty() {
        text::say("There are no jobs, reminders or checks.");
    } else {
        show_table(&["ID", "WHEN", "NEXT", "LAST", "RESULT", "WHAT"], &rows);
    }
    Ok(())
}
