//! A pane as `list-panes` describes it, with the options that we keep on it.

use anyhow::{Context, Result};

use crate::screen::Reading;
use crate::system::child::Exit;
use crate::text::hex_digest;

/// `NAME:OWNER` on a pane that we made.
pub const TAG: &str = "@watchchain";
/// The command that a dying pane runs.
pub const ON_DEATH: &str = "@watchchain_on_death";
/// `LINE DRAFT LENGTH`, two digests and a count, while a line of ours may be standing in the prompt.
pub const TYPED: &str = "@watchchain_typed";
/// `WIDTH HEIGHT MODE` on a window for as long as a probe has changed its size.
pub const PROBING: &str = "@watchchain_probing";

/// The session's name comes last, because it may hold the separator.
pub const FORMAT: &str = "#{pane_id}|#{pane_pid}|#{pane_dead}|#{pane_dead_status}|#{pane_dead_signal}|#{session_attached}|\
    #{pane_in_mode}#{pane_synchronized}|#{pane_width}|#{window_id}|#{window_width} #{window_height} #{window-size}|#{window_panes}|\
    #{window_activity}|#{@watchchain}|#{@watchchain_typed}|#{@watchchain_probing}|#{session_name}";

#[derive(Clone, Debug)]
pub struct Pane {
    pub id: String,
    pub pid: u32,
    pub dead: bool,
    pub exit: Option<Exit>,
    pub attended: bool,
    /// A person is in copy mode, or has keys sent to every pane at once.
    pub in_use: bool,
    pub width: String,
    pub window: String,
    /// In the form of `PROBING`.
    pub window_size: String,
    pub window_panes: usize,
    pub activity: i64,
    pub tag: String,
    pub typed: String,
    pub probing: String,
    pub session: String,
}

impl Pane {
    pub(super) fn parse(line: &str) -> Result<Self> {
        let read = || {
            let fields: [&str; 16] = line.splitn(16, '|').collect::<Vec<_>>().try_into().ok()?;
            let [
                id,
                pid,
                dead,
                status,
                signal,
                attached,
                modes,
                width,
                window,
                size,
                panes,
                activity,
                tag,
                typed,
                probing,
                session,
            ] = fields;
            Some(Self {
                id: id.to_owned(),
                pid: pid.parse().ok()?,
                dead: dead == "1",
                exit: status
                    .parse()
                    .ok()
                    .map(Exit::Code)
                    .or_else(|| (!signal.is_empty()).then(|| Exit::Signal(signal_number(signal)))),
                attended: attached != "0",
                in_use: modes.contains(|digit| digit != '0'),
                width: width.to_owned(),
                window: window.to_owned(),
                window_size: size.to_owned(),
                window_panes: panes.parse().ok()?,
                activity: activity.parse().ok()?,
                tag: tag.to_owned(),
                typed: typed.to_owned(),
                probing: probing.to_owned(),
                session: session.to_owned(),
            })
        };
        read().context("tmux listed its panes in a form that we do not know")
    }

    pub fn holds_our_line(&self, reading: &Reading) -> bool {
        reading.has_draft() && self.typed.split(' ').nth(1) == reading.draft.as_ref().map(hex_digest).as_deref()
    }
}

/// On macOS tmux gives a signal's name.
fn signal_number(signal: &str) -> i32 {
    let names = [
        ("hup", libc::SIGHUP),
        ("int", libc::SIGINT),
        ("abrt", libc::SIGABRT),
        ("kill", libc::SIGKILL),
        ("segv", libc::SIGSEGV),
        ("term", libc::SIGTERM),
    ];
    signal.parse().unwrap_or_else(|_| {
        names.iter().find(|(name, _)| name.eq_ignore_ascii_case(signal)).map_or(0, |(_, number)| *number)
    })
}
