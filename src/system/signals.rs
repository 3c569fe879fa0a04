//! Sending signals, and passing on or noting those that arrive.

use std::process::{Command, ExitCode};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

use super::exit::Exit;

/// The number of a signal that ends a process, by a name such as `segv`.
pub fn named(name: &str) -> Option<i32> {
    Some(match name.to_lowercase().as_str() {
        "hup" => libc::SIGHUP,
        "int" => libc::SIGINT,
        "quit" => libc::SIGQUIT,
        "ill" => libc::SIGILL,
        "trap" => libc::SIGTRAP,
        "abrt" => libc::SIGABRT,
        "fpe" => libc::SIGFPE,
        "kill" => libc::SIGKILL,
        "bus" => libc::SIGBUS,
        "segv" => libc::SIGSEGV,
        "sys" => libc::SIGSYS,
        "pipe" => libc::SIGPIPE,
        "alrm" => libc::SIGALRM,
        "term" => libc::SIGTERM,
        "xcpu" => libc::SIGXCPU,
        "xfsz" => libc::SIGXFSZ,
        "vtalrm" => libc::SIGVTALRM,
        "prof" => libc::SIGPROF,
        "usr1" => libc::SIGUSR1,
        "usr2" => libc::SIGUSR2,
        #[cfg(target_os = "macos")]
        "emt" => libc::SIGEMT,
        _ => return None,
    })
}

pub fn send(pid: u32, signal: i32) {
    // Pids of 0 and below address whole groups.
    if let Ok(pid @ 1..) = i32::try_from(pid) {
        // SAFETY: kill takes plain integers.
        unsafe { libc::kill(pid, signal) };
    }
}

pub fn send_to_group(leader: u32, signal: i32) {
    if let Ok(leader @ 2..) = i32::try_from(leader) {
        // SAFETY: kill takes plain integers.
        unsafe { libc::kill(-leader, signal) };
    }
}

/// The pid of its session's leader, which stays when that has ended.
pub fn session_of(pid: u32) -> Option<u32> {
    // SAFETY: getsid takes a plain integer.
    u32::try_from(unsafe { libc::getsid(i32::try_from(pid).ok()?) }).ok()
}

type Handler = extern "C" fn(i32, *mut libc::siginfo_t, *mut libc::c_void);

fn handle(signal: i32, handler: Handler) {
    // SAFETY: a zeroed sigaction is valid, and our handlers use only atomics and plain system calls.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        // What nohup ignores stays ignored, for the child too.
        if action.sa_sigaction != libc::SIG_IGN {
            action.sa_sigaction = handler as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

static STOP_ASKED: AtomicBool = AtomicBool::new(false);

/// From now on INT, TERM and HUP only make `stop_asked` true, so that we can clean up.
pub fn catch_stop() {
    extern "C" fn note(_: i32, _: *mut libc::siginfo_t, _: *mut libc::c_void) {
        STOP_ASKED.store(true, SeqCst);
    }
    [libc::SIGINT, libc::SIGTERM, libc::SIGHUP].into_iter().for_each(|signal| handle(signal, note));
}

pub fn stop_asked() -> bool {
    STOP_ASKED.load(SeqCst)
}

/// Linux names no sender for a Ctrl-C.
#[cfg(all(target_os = "linux", not(feature = "portable")))]
fn is_the_terminal(sender: libc::pid_t) -> bool {
    sender == 0
}

/// macOS names the program that passed the key on, such as Terminal, sshd or tmux. That is outside our session,
/// and the key reaches us only in the foreground.
#[cfg(any(feature = "portable", not(target_os = "linux")))]
fn is_the_terminal(sender: libc::pid_t) -> bool {
    // SAFETY: these are plain system calls, which a signal handler may make, and the path ends in a zero.
    unsafe {
        let terminal = libc::open(c"/dev/tty".as_ptr(), libc::O_RDONLY | libc::O_NONBLOCK | libc::O_CLOEXEC);
        let is_in_the_foreground = libc::tcgetpgrp(terminal) == libc::getpgrp();
        libc::close(terminal);
        sender == 0 || (is_in_the_foreground && libc::getsid(sender) != libc::getsid(0))
    }
}

/// Runs a command on our own streams, and hands it the signals that are sent to us.
pub fn run_in_our_place(command: &mut Command) -> std::io::Result<Exit> {
    static CHILD: AtomicI32 = AtomicI32::new(0);
    static EARLY: AtomicI32 = AtomicI32::new(0);
    extern "C" fn forward(signal: i32, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: the kernel passes a valid siginfo to an SA_SIGINFO handler.
        let sender = unsafe { (*info).si_pid() };
        let from_keyboard = matches!(signal, libc::SIGINT | libc::SIGQUIT) && is_the_terminal(sender);
        match CHILD.load(SeqCst) {
            0 => EARLY.store(signal, SeqCst),
            // The terminal has signalled the whole group already.
            _ if from_keyboard => {}
            child => send(child as u32, signal),
        }
    }
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGUSR1, libc::SIGUSR2] {
        handle(signal, forward);
    }
    let mut child = command.spawn()?;
    CHILD.store(child.id() as i32, SeqCst);
    if let signal @ 1.. = EARLY.load(SeqCst) {
        send(child.id(), signal);
    }
    let status = child.wait();
    CHILD.store(0, SeqCst);
    Ok(status?.into())
}

/// Ends as the child did, so that a calling shell sees the signal and not a number like it.
pub fn exit_like(exit: Exit) -> ExitCode {
    match exit {
        Exit::Code(code) => ExitCode::from(code as u8),
        Exit::Signal(signal) => {
            // SAFETY: both calls take plain integers.
            unsafe {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
            ExitCode::from(128u8.wrapping_add(signal as u8))
        }
        Exit::TimedOut => ExitCode::from(124),
    }
}
