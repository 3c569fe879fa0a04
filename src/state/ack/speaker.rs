//! Whose hook this is. An agent's children inherit its `HB_AGENT`, and hooks in a project's settings run
//! for the owner's own chats too, so a report may come from another copy of the same program.

use crate::state::activity::{Activity, Event, Report};
use crate::system::child::RUN_VARIABLE;
use crate::system::{host, process};

const SHELLS: [&str; 5] = ["sh", "bash", "dash", "zsh", "fish"];

/// Whether this process speaks for the agent. If it does, `activity` learns who speaks.
pub fn admit(activity: &mut Activity, report: &Report) -> bool {
    let run = host::variable(RUN_VARIABLE).unwrap_or_default();
    // Nearly every report is of this kind, and costs no look at any process.
    if report.session.is_empty()
        || (report.session == activity.session && run == activity.run && report.event != Event::Opened)
    {
        return true;
    }
    let speaker =
        process::ancestors().find(|process| !SHELLS.contains(&process.name.as_str())).map(|process| process.id);
    if let Some(known) = activity.speaker.filter(|known| Some(*known) != speaker && known.is_running()) {
        if report.has_moved && activity.tools.is_empty() && run == activity.run {
            return true;
        }
        let is_beside_ours = !activity.run.is_empty() && (run.is_empty() || run == activity.run);
        if is_beside_ours || process::ancestors().any(|process| process.id == known) {
            return false;
        }
    }
    (activity.speaker, activity.run) = (speaker, run);
    true
}
