//! `hb-cron run` and `log`.

use anyhow::Result;
use serde_json::json;

use crate::cli::table::{Colour, paint, show};
use crate::cli::{Status, print_json};
use crate::jobs::agenda::Agenda;
use crate::jobs::by_hand;
use crate::notify::Courier;
use crate::state::results::{self, LastResult};
use crate::state::timeline::Timeline;
use crate::system::calendar::rfc3339;
use crate::text;

pub fn run(courier: Courier, id: &str, waits: bool, timeline: &Timeline) -> Result<Status> {
    let Some(result) = by_hand::run(courier, id, waits, timeline)? else {
        text::say(format_args!("Fired {id}. `hb-cron log {id}` shows how it goes."));
        return Ok(Status::Fine);
    };
    match (result.ok == Some(true), result.output.as_str()) {
        (true, "") => text::say(format_args!("{id}: {}", result.result)),
        (true, output) => text::say(output),
        (false, _) => text::warn(result.complaint(id)),
    }
    Ok(Status::finding_if(result.ok != Some(true)))
}

pub fn log(courier: Courier, id: &str, json: bool) -> Result<()> {
    let (dir, mut agenda) = (&courier.paths.dir, Agenda::open_or_local(courier));
    let runs = match agenda.jobs()?.into_iter().find(|listed| listed.job.name == id) {
        Some(listed) => {
            let mut runs = results::log(dir, "job", id);
            // It has not ended, or it ran on another machine.
            runs.extend(listed.last.filter(|last| runs.last() != Some(last)));
            runs
        }
        None if courier.config.checks.iter().any(|check| check.name == id) => results::log(dir, "check", id),
        None => return Err(agenda.no_such_id(id)),
    };
    if json {
        let as_json = |run: &LastResult| json!({"at": rfc3339(run.at.wall), "ok": run.ok, "result": run.result, "output": run.output});
        print_json(&json!({"runs": runs.iter().map(as_json).collect::<Vec<_>>()}));
    } else if runs.is_empty() {
        text::say(format_args!("{id} has not run yet."));
    }
    for run in runs.iter().filter(|_| !json) {
        let result = if run.ok == Some(false) { paint(&run.result, Colour::Red) } else { run.result.clone() };
        show(format_args!("{}  {result}", paint(&courier.config.zone.text(run.at.wall), Colour::Faint)));
        run.output.lines().for_each(|line| show(format_args!("    │ {line}")));
    }
    Ok(())
}
