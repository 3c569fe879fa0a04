//! Child commands: run to a deadline with capped output, or detached for good.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::exit::Exit;
use super::signals;
use crate::text;

/// Marks every process of one run of an agent, so that its orphans can be found.
pub const RUN_VARIABLE: &str = "HB_RUN";
pub const DEFAULT_CAP: usize = 64 * 1024;

pub struct Output {
    pub exit: Exit,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Output {
    pub fn succeeded(&self) -> bool {
        self.exit == Exit::Code(0)
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.stdout)
    }

    /// The output if the command succeeded, else an error with its last words.
    pub fn require(self, what: &str) -> Result<String> {
        match self.stderr.trim().lines().last() {
            _ if self.succeeded() => Ok(self.text().into_owned()),
            Some(line) => bail!("{what} {}: {}", self.exit, text::last_lines(line, 1)),
            None => bail!("{what} {}", self.exit),
        }
    }
}

pub fn run(command: &mut Command, input: &[u8], limit: Duration) -> Result<Output> {
    run_capped(command, input, limit, DEFAULT_CAP)
}

pub fn run_capped(command: &mut Command, input: &[u8], limit: Duration, cap: usize) -> Result<Output> {
    finish(start_piped(command)?, input, limit, cap)
}

pub fn start_piped(command: &mut Command) -> Result<Child> {
    spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0))
}

/// Returns when the command itself exits, even if a background grandchild still holds its pipes.
pub fn finish(mut child: Child, input: &[u8], limit: Duration, cap: usize) -> Result<Output> {
    let (mut stdin, mut stdout, mut stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    open_pipes(&stdin, &stdout, &stderr).iter().for_each(|pipe| set_nonblocking(pipe.fd));
    let (mut unwritten, mut out, mut err) = (input, Vec::new(), Vec::new());
    let began = Instant::now();
    let exit = loop {
        let status = child.try_wait()?;
        feed(&mut stdin, &mut unwritten);
        drain(&mut stdout, &mut out, cap);
        drain(&mut stderr, &mut err, cap);
        if let Some(status) = status {
            break status.into();
        }
        if began.elapsed() >= limit {
            break end(&mut child);
        }
        let mut pipes = open_pipes(&stdin, &stdout, &stderr);
        if pipes.is_empty() {
            // Its exit follows the closing of its pipes by microseconds, as a rule.
            std::thread::sleep((began.elapsed() / 50).clamp(Duration::from_micros(50), Duration::from_millis(20)));
            continue;
        }
        // SAFETY: the pointer and the count describe `pipes`.
        unsafe { libc::poll(pipes.as_mut_ptr(), pipes.len() as libc::nfds_t, 20) };
    };
    Ok(Output { exit, stdout: out, stderr: String::from_utf8_lossy(&err).into_owned() })
}

/// Waits for a child that leads its own process group, and ends that group at the deadline.
pub fn wait(child: &mut Child, limit: Duration) -> Exit {
    super::clock::wait_for(limit, || child.try_wait().ok().flatten()).map_or_else(|| end(child), Exit::from)
}

/// Starts a command in a session of its own, where the end of the scheduler's job does not reach it.
pub fn detach(command: &mut Command) -> Result<Child> {
    // SAFETY: setsid is async-signal-safe and touches no memory.
    unsafe {
        command.pre_exec(|| {
            libc::setsid();
            Ok(())
        });
    }
    spawn(command.stdin(Stdio::null()))
}

pub fn detach_quietly(command: &mut Command) -> Result<Child> {
    detach(command.stdout(Stdio::null()).stderr(Stdio::null()))
}

/// Leaves a sleeping process that holds our terminal open until tmux closes it. Only for a process with one thread.
///
/// A tmux built with utempter, as Debian's is, drops a SIGCHLD that comes just after it saw the
/// terminal close, and then neither learns the exit status nor runs `pane-died`.
pub fn hold_terminal() {
    // SAFETY: the caller has one thread, and the children make only async-signal-safe calls.
    unsafe {
        if !cfg!(target_os = "linux") || libc::isatty(0) != 1 {
            return;
        }
        match libc::fork() {
            0 => {
                // Forking twice makes it no child of the agent, which might wait for it.
                libc::setsid();
                if libc::fork() == 0 {
                    libc::poll(&mut libc::pollfd { fd: 0, events: 0, revents: 0 }, 1, -1);
                }
                libc::_exit(0)
            }
            child if child > 0 => _ = libc::waitpid(child, std::ptr::null_mut(), 0),
            _ => {}
        }
    }
}

/// Collects every child that has ended, the orphans that fall to a container's first process included.
pub fn reap_all() {
    // SAFETY: a null status pointer is allowed.
    while unsafe { libc::waitpid(-1, std::ptr::null_mut(), libc::WNOHANG) } > 0 {}
}

fn spawn(command: &mut Command) -> Result<Child> {
    // An agent may call us; what we start is not part of its run.
    command.env_remove(RUN_VARIABLE);
    in_turn(|| command.spawn()).with_context(|| match command.get_current_dir().filter(|folder| !folder.is_dir()) {
        Some(folder) => format!("cannot enter {}", folder.display()),
        None => format!("cannot run {}", command.get_program().display()),
    })
}

/// Lets one thread spawn at a time. macOS makes a pipe and marks it close-on-exec in two steps. A child that is forked
/// between them keeps the pipe open, and the other thread's spawn then waits for as long as that child lives.
fn in_turn<T>(spawn: impl FnOnce() -> T) -> T {
    /// A spawn that takes longer has made its pipes and is stuck, as in a dead mount. It must not stop the others.
    const LONGEST_TURN: Duration = Duration::from_secs(2);
    static TURN_BEGAN: Mutex<Option<Instant>> = Mutex::new(None);
    static TURN_ENDED: Condvar = Condvar::new();
    let lock = || TURN_BEGAN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut turn = lock();
    while let Some(left) = turn.and_then(|began| LONGEST_TURN.checked_sub(began.elapsed())) {
        turn = TURN_ENDED.wait_timeout(turn, left).unwrap_or_else(PoisonError::into_inner).0;
    }
    let ours = *turn.insert(Instant::now());
    drop(turn);
    let spawned = spawn();
    lock().take_if(|began| *began == ours);
    TURN_ENDED.notify_one();
    spawned
}

fn end(child: &mut Child) -> Exit {
    kill_with_family(child.id(), || child.try_wait().is_ok_and(|status| status.is_some()));
    Exit::TimedOut
}

/// Kills the leader of a process group, that group and the leader's descendants.
pub fn kill_with_family(leader: u32, has_ended: impl FnMut() -> bool) {
    let descendants = super::process::Table::read().family(leader);
    signals::send_to_group(leader, libc::SIGKILL);
    descendants.iter().for_each(|process| process.signal(libc::SIGKILL));
    // A process stuck in the kernel may never be reaped, and must not hold us.
    super::clock::wait_until(Duration::from_secs(1), has_ended);
}

fn open_pipes(
    stdin: &Option<impl AsRawFd>,
    stdout: &Option<impl AsRawFd>,
    stderr: &Option<impl AsRawFd>,
) -> Vec<libc::pollfd> {
    fn watch(pipe: &Option<impl AsRawFd>, events: libc::c_short) -> Option<libc::pollfd> {
        pipe.as_ref().map(|pipe| libc::pollfd { fd: pipe.as_raw_fd(), events, revents: 0 })
    }
    [watch(stdin, libc::POLLOUT), watch(stdout, libc::POLLIN), watch(stderr, libc::POLLIN)]
        .into_iter()
        .flatten()
        .collect()
}

fn set_nonblocking(fd: RawFd) {
    // SAFETY: only the flags of a descriptor that we own are changed.
    unsafe { libc::fcntl(fd, libc::F_SETFL, libc::fcntl(fd, libc::F_GETFL) | libc::O_NONBLOCK) };
}

fn would_block(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn feed(pipe: &mut Option<impl Write>, unwritten: &mut &[u8]) {
    let Some(writer) = pipe else { return };
    match writer.write(unwritten) {
        Ok(count) if count < unwritten.len() => *unwritten = &unwritten[count..],
        Err(error) if would_block(&error) => {}
        _ => *pipe = None,
    }
}

fn drain(pipe: &mut Option<impl Read>, kept: &mut Vec<u8>, cap: usize) {
    let mut chunk = [0; 16 * 1024];
    // Bounded, so that an endless writer cannot keep us from the deadline.
    for _ in 0..64 {
        let Some(reader) = pipe else { return };
        match reader.read(&mut chunk) {
            Err(error) if would_block(&error) => return,
            Ok(0) | Err(_) => *pipe = None,
            Ok(count) => kept.extend(&chunk[..count.min(cap.saturating_sub(kept.len()))]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str, input: &[u8], limit: Duration) -> Output {
        run(Command::new("sh").args(["-c", script]), input, limit).unwrap()
    }

    #[test]
    fn a_grandchild_that_holds_the_pipes_is_not_waited_for() {
        let output = shell("sleep 600 & echo $!", b"", Duration::from_secs(300));
        let sleeper = crate::system::process::find(output.text().trim().parse().unwrap()).unwrap();
        sleeper.id.signal(libc::SIGKILL);
        assert!(output.succeeded());
    }

    #[test]
    fn a_spawn_that_is_stuck_does_not_stop_the_next() {
        assert_eq!(in_turn(|| shell("echo next", b"", Duration::from_secs(60))).text(), "next\n");
    }

    #[test]
    fn endless_output_is_capped_and_ended() {
        let output = shell("yes", b"", Duration::from_millis(200));
        assert_eq!(output.exit, Exit::TimedOut);
        assert!(output.stdout.len() <= DEFAULT_CAP);
    }

    #[test]
    fn input_larger_than_a_pipe_arrives_whole() {
        assert_eq!(shell("wc -c", &[b'x'; 300_000], Duration::from_secs(60)).text().trim(), "300000");
    }
}
