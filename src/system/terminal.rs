//! Asking the person at the terminal.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

pub fn has_a_person() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// False once stdout is a pipe whose other end has closed.
pub fn has_a_reader() -> bool {
    let mut out = libc::pollfd { fd: 1, events: libc::POLLOUT, revents: 0 };
    // SAFETY: the pointer and the count describe `out`.
    unsafe { libc::poll(&mut out, 1, 0) };
    out.revents & (libc::POLLERR | libc::POLLHUP) == 0
}

fn has_input(within: Duration) -> bool {
    // macOS cannot `poll` a terminal.
    // SAFETY: the set and the time are valid for the call, and descriptor 0 fits in the set.
    unsafe {
        let mut readable = std::mem::zeroed();
        libc::FD_SET(0, &mut readable);
        let mut time = libc::timeval { tv_sec: within.as_secs() as _, tv_usec: within.subsec_micros() as _ };
        libc::select(1, &mut readable, std::ptr::null_mut(), std::ptr::null_mut(), &mut time) > 0
    }
}

/// Whether a pipe or a file on stdin has text that nobody has read. None is taken, since it may be the caller's.
pub fn has_unread_input() -> bool {
    // The other end of a pipe may still be starting.
    if io::stdin().is_terminal() || !has_input(Duration::from_millis(200)) {
        return false;
    }
    let mut count: libc::c_int = 0;
    // SAFETY: FIONREAD writes one int, and `count` is valid for that.
    unsafe { libc::ioctl(0, libc::FIONREAD, &mut count) == 0 && count > 0 }
}

/// Reads a line that the terminal does not show.
pub fn ask_hidden(prompt: &str) -> io::Result<String> {
    let set = |settings: &libc::termios| {
        // SAFETY: the settings are valid for the call.
        unsafe { libc::tcsetattr(0, libc::TCSANOW, settings) }
    };
    // SAFETY: all zeros are valid settings, and a valid place for the result.
    let before = unsafe {
        let mut settings: libc::termios = std::mem::zeroed();
        (libc::tcgetattr(0, &mut settings) == 0).then_some(settings).ok_or_else(io::Error::last_os_error)?
    };
    // Ctrl-C ends the line, and not us, since the terminal would be left without its echo.
    let mut hidden = libc::termios { c_lflag: before.c_lflag & !(libc::ECHO | libc::ISIG), ..before };
    hidden.c_cc[libc::VEOL] = before.c_cc[libc::VINTR];
    set(&hidden);
    let _ = write!(io::stderr(), "{prompt}: ");
    let mut bytes = [0; 4096];
    let length = io::Read::read(&mut io::stdin(), &mut bytes);
    set(&before);
    let _ = writeln!(io::stderr());
    match &bytes[..length?] {
        [line @ .., b'\n'] => Ok(String::from_utf8_lossy(line).into_owned()),
        _ => Err(io::Error::other("it was cancelled")),
    }
}

/// So that a script or pasted lines go on, there is no answer after `patience`, nor if something is typed ahead.
pub fn ask(question: &str, patience: Duration) -> Option<String> {
    if has_input(Duration::ZERO) || write!(io::stdout(), "{question} ").and_then(|()| io::stdout().flush()).is_err() {
        return None;
    }
    let mut answer = String::new();
    if !has_input(patience) || !io::stdin().read_line(&mut answer).is_ok_and(|length| length > 0) {
        let _ = writeln!(io::stdout());
        return None;
    }
    Some(answer.trim().to_owned())
}

/// Enter is yes, and no answer is no.
pub fn agrees(question: &str, patience: Duration) -> bool {
    ask(&format!("{question} [Y/n]"), patience)
        .is_some_and(|answer| ["", "y", "yes"].contains(&answer.to_lowercase().as_str()))
}
