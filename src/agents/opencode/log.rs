//! OpenCode's log, which all of its processes share. It names the conversation of each turn.

use crate::agents::Running;
use crate::system::calendar::{Zone, parse_instant};
use crate::system::logs;

const WINDOW: u64 = 8 << 20;
/// It writes its first line once it has loaded. Clocks are read to the second where a process's start is worked out.
const FIRST_LINE_SECS: std::ops::Range<f64> = -2.0..60.0;

pub fn conversation(running: &Running) -> Option<String> {
    let path = running.settings_folder("XDG_DATA_HOME", ".local/share").join("opencode/log/opencode.log");
    let log = logs::end_of(&path, WINDOW);
    last_conversation(&String::from_utf8_lossy(&log), running.folder().to_str()?, running.started)
}

fn field<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let at = line.match_indices(name).find(|(at, _)| line[..*at].is_empty() || line[..*at].ends_with(' '))?.0;
    let rest = &line[at + name.len()..];
    rest.strip_prefix('"').map_or_else(|| rest.split(' ').next(), |quoted| quoted.split('"').next())
}

/// Of the run that was the first to open this folder after the process began. A subagent's is not meant.
fn last_conversation(log: &str, folder: &str, started: f64) -> Option<String> {
    let opens_it = |line: &&str| {
        let at = || parse_instant(field(line, "timestamp=")?, &Zone::Machine).ok();
        field(line, "directory=") == Some(folder) && at().is_some_and(|at| FIRST_LINE_SECS.contains(&(at - started)))
    };
    let run = field(log.lines().find(opens_it)?, "run=")?;
    let own = || log.lines().filter(|line| field(line, "run=") == Some(run));
    let has_a_parent = |line: &&str| field(line, "parentID=").is_some_and(|parent| parent.starts_with("ses_"));
    let subagents: Vec<&str> = own().filter(has_a_parent).filter_map(|line| field(line, "id=")).collect();
    let turns = own().filter(|line| field(line, "message=") == Some("loop"));
    turns.filter_map(|line| field(line, "session.id=")).rfind(|id| !subagents.contains(id)).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_turn_of_its_own_run_names_its_conversation() {
        let log = "timestamp=1970-01-02T00:00:00Z run=old message=opened directory=\"/my work\"\n\
            timestamp=1970-01-02T00:10:01Z run=own message=opened directory=\"/my work\"\n\
            run=own message=loop session.id=ses_first\nrun=own message=loop session.id=ses_second\n\
            run=own message=created id=ses_child parentID=ses_second\nrun=own message=loop session.id=ses_child\n\
            run=old message=loop session.id=ses_others";
        assert_eq!(last_conversation(log, "/my work", 87_000.0).as_deref(), Some("ses_second"));
        assert_eq!(last_conversation(log, "/elsewhere", 87_000.0), None);
    }
}
