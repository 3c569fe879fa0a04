//! `watchchain log`.

use std::time::Duration;

use anyhow::Result;

use crate::cli::table::{Colour, paint, try_show};
use crate::config::Paths;
use crate::state::events::{Event, under_present_names};
use crate::state::postmortem;
use crate::system::calendar::local_text;
use crate::text;

const SHOWN: usize = 100;
/// Of a post-mortem, in the log of all agents; one agent's log shows it whole.
const SHORT_SCREEN: usize = 8;

pub fn run(paths: &Paths, agent: Option<&str>, follow: bool, last: Option<usize>, json: bool) -> Result<()> {
    let (dir, mut size) = (&paths.dir, paths.dir.events_size());
    let mut events = under_present_names(dir.events());
    let mut cursor = events.last().map(|event| event.id.clone());
    let is_wanted = |event: &Event| agent.is_none() || event.agent.as_deref() == agent;
    events.retain(is_wanted);
    if let Some(name) = agent.filter(|name| events.is_empty() && !dir.agent_folder(name).exists()) {
        super::config_or_last_good(paths)?.0.require_agent(name)?;
    }
    events.drain(..events.len().saturating_sub(last.unwrap_or(if json { usize::MAX } else { SHOWN })));
    if events.is_empty() && !json && !follow {
        text::say("Nothing has happened yet.");
    }
    while events.iter().filter(|event| is_wanted(event)).all(|event| print(paths, event, json, agent.is_some()))
        && follow
    {
        while std::mem::replace(&mut size, dir.events_size()) == size {
            std::thread::sleep(Duration::from_millis(200));
        }
        events = dir.events_after(cursor.as_deref());
        cursor = events.last().map(|event| event.id.clone()).or(cursor);
    }
    Ok(())
}

/// Whether anyone is still reading.
fn print(paths: &Paths, event: &Event, json: bool, whole: bool) -> bool {
    let postmortem = event.postmortem.as_ref().and_then(|name| postmortem::peek(&paths.dir, name));
    if json {
        let mut object = serde_json::json!(event);
        if let Some(postmortem) = postmortem {
            (object["screen"], object["exit"]) = (postmortem.screen.into(), postmortem.exit.into());
        }
        return try_show(object);
    }
    let mut lines = vec![format!(
        "{}  {:10} {:10} {}",
        paint(&local_text(event.epoch), Colour::Faint),
        event.agent.as_deref().unwrap_or("-"),
        event.event,
        event.text
    )];
    if let Some(postmortem) = postmortem {
        let screen = text::last_lines(&postmortem.screen, if whole { usize::MAX } else { SHORT_SCREEN });
        lines.extend(screen.lines().map(|line| paint(&format!("    │ {line}"), Colour::Faint)));
    }
    lines.iter().all(try_show)
}
