//! A pane as `list-panes` describes it, with the options that we keep on it.

use super::Script;
use crate::system::clock::wall_now;
use crate::system::exit::Exit;
use crate::system::process::{self, ProcessId};
use crate::system::signals;

/// `NAME:OWNER` on a pane that we made.
pub const TAG: &str = "@watchchain";
/// On a session: the tag of each agent that we have started or adopted in it, after a space.
pub const STARTED: &str = "@watchchain_started";
/// The command that a dying pane runs.
pub const ON_DEATH: &str = "@watchchain_on_death";
/// `WIDTH HEIGHT MODE` on a window for as long as a probe has changed its size.
pub const PROBING: &str = "@watchchain_probing";

const ABANDONED_AFTER_SECS: f64 = 15.0 * 60.0;

/// The session's name comes last, because it may hold the separator.
pub const FORMAT: &str = "#{pane_id}|#{pane_pid}|#{pane_dead}|#{pane_dead_status}|#{pane_dead_signal}|#{session_attached}|\
    #{session_activity}|#{pane_in_mode}#{pane_synchronized}|#{pane_mode}|#{pane_width}|#{window_id}|\
    #{window_width} #{window_height} #{window-size}|#{window_panes}|#{window_activity}|\
    #{@watchchain}|#{@watchchain_probing}|#{@watchchain_started}|#{session_name}";

#[derive(Clone, Debug)]
pub struct Pane {
    pub id: String,
    /// From tmux 3.8, a pane whose terminal has closed has none.
    pub pid: Option<u32>,
    pub dead: bool,
    pub exit: Option<Exit>,
    pub attended: bool,
    /// When a person who is attached to its session last pressed a key, used the mouse or attached, in epoch seconds.
    /// Neither the pane's output nor what we type moves it.
    pub client_activity: Option<i64>,
    /// The same, whether or not they are still attached.
    touched_at: Option<i64>,
    in_a_mode: bool,
    /// Keys that it is sent go to every pane of its window.
    synchronized: bool,
    /// tmux has laid a message of its own over the pane, such as the output of a plugin that failed.
    pub(super) shows_message: bool,
    pub width: String,
    pub window: String,
    /// In the form of `PROBING`.
    pub window_size: String,
    pub window_panes: usize,
    pub activity: i64,
    pub tag: String,
    pub probing: String,
    started_in_session: String,
    pub session: String,
}

/// What `list-panes` printed.
#[derive(Default)]
pub(super) struct Listing {
    pub panes: Vec<Pane>,
    /// Lines in a form that we do not know. Each costs only the agent that it may be about.
    pub unread: Vec<String>,
}

impl Listing {
    pub fn parse(text: &str) -> Self {
        let mut listing = Self::default();
        for line in text.lines() {
            match Pane::parse(line) {
                Some(pane) => listing.panes.push(pane),
                None => listing.unread.push(line.to_owned()),
            }
        }
        listing.share_clients();
        listing
    }

    /// A pane is listed once for each session that shows it, as after `new-session -t`.
    fn share_clients(&mut self) {
        let attended = self.panes.iter().filter(|pane| pane.attended);
        let clients: Vec<_> = attended.map(|pane| (pane.id.clone(), pane.client_activity)).collect();
        for (id, activity) in clients {
            for pane in self.panes.iter_mut().filter(|pane| pane.id == id) {
                (pane.attended, pane.client_activity) = (true, pane.client_activity.max(activity));
            }
        }
    }
}

pub(super) fn is_pane_id(word: &str) -> bool {
    word.strip_prefix('%').is_some_and(|number| number.parse::<u32>().is_ok())
}

impl Pane {
    /// The fields are read in the order of `FORMAT`.
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.splitn(FORMAT.split('|').count(), '|');
        let mut next = || fields.next();
        let (id, pid, dead, exit) = (next()?, next()?, next()?, exit(next()?, next()?));
        let (attended, touched_at, modes) = (next()? != "0", next()?.parse().ok(), next()?);
        Some(Self {
            id: is_pane_id(id).then(|| id.to_owned())?,
            pid: pid.parse().ok(),
            dead: dead == "1",
            exit,
            attended,
            client_activity: touched_at.filter(|_| attended),
            touched_at,
            in_a_mode: !modes.starts_with('0'),
            synchronized: modes.ends_with('1'),
            shows_message: next()? == "view-mode",
            width: next()?.to_owned(),
            // A separator inside an earlier field would shift all the later ones.
            window: next().filter(|id| id.starts_with('@'))?.to_owned(),
            window_size: next()?.to_owned(),
            window_panes: next()?.parse().unwrap_or(1),
            activity: next()?.parse().unwrap_or(0),
            tag: next()?.to_owned(),
            probing: next()?.to_owned(),
            started_in_session: next()?.to_owned(),
            session: next()?.to_owned(),
        })
    }

    /// Whether a person is in copy mode, or is typing into every pane at once. Either ends when they have long left.
    pub fn is_in_use(&self) -> bool {
        let touched_at = self.touched_at.max(self.client_activity);
        let is_abandoned = touched_at.is_some_and(|at| wall_now() - at as f64 > ABANDONED_AFTER_SECS);
        (self.in_a_mode || (self.synchronized && self.attended)) && !is_abandoned
    }

    /// Whether a person has pressed a key in its session since then. tmux counts whole seconds.
    pub fn was_touched_since(&self, wall: f64) -> bool {
        self.touched_at.max(self.client_activity).is_some_and(|at| at as f64 >= wall.floor())
    }

    /// Ends what would keep keys from reaching this pane alone.
    pub(super) fn clear_the_way(&self, script: &mut Script) {
        if self.in_a_mode {
            script.then(&["copy-mode", "-q", "-t", &self.id]);
        }
        if self.synchronized {
            script.then(&["set", "-p", "-t", &self.id, "synchronize-panes", "off"]);
        }
    }

    /// Whether we have ever started or adopted the agent with this tag in the pane's session.
    pub(super) fn session_has_had(&self, tag: &str) -> bool {
        self.started_in_session.split(' ').any(|started| started == tag)
    }

    /// The pane's first process, while that runs.
    pub(super) fn process(&self) -> Option<ProcessId> {
        process::find(self.pid.filter(|_| !self.dead)?).map(|found| found.id)
    }
}

fn exit(status: &str, signal: &str) -> Option<Exit> {
    status.parse().ok().map(Exit::Code).or_else(|| (!signal.is_empty()).then(|| Exit::Signal(signal_number(signal))))
}

/// On macOS tmux gives a signal's name.
fn signal_number(signal: &str) -> i32 {
    signal.parse().ok().or_else(|| signals::named(signal)).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fatal_signal_is_read_by_its_number_or_by_its_name() {
        let numbers = [9, libc::SIGBUS, libc::SIGILL, libc::SIGTRAP, libc::SIGFPE, libc::SIGPIPE, 0];
        let exits = ["9", "bus", "ILL", "trap", "fpe", "pipe", "new"].map(|signal| exit("", signal));
        assert_eq!(exits, numbers.map(|number| Some(Exit::Signal(number))));
    }

    #[test]
    fn a_person_counts_through_any_session_that_shows_the_pane() {
        let line = |id, clients, session| format!("{id}|7|0|||{clients}|00||80|@1|80 24 latest|1|5||||{session}\n");
        let listing =
            Listing::parse(&[line("%1", "0|", "a"), line("%1", "1|90", "a-1"), line("%2", "0|", "b|c")].concat());
        let seen: Vec<_> = listing.panes.iter().map(|pane| (pane.attended, pane.client_activity)).collect();
        assert_eq!(seen, [(true, Some(90)), (true, Some(90)), (false, None)]);
    }
}
