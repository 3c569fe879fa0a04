//! `watchchain run`: a scheduler in the foreground. Each command keeps its own pace, as under cron.

use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::config::Paths;
use crate::state::watchers::{self, ALL, CRON};
use crate::system::clock::wait_until;
use crate::system::{child, signals};
use crate::text::{self, duration};

const POLL: Duration = Duration::from_millis(100);
/// A command that takes longer is wedged, and would keep its successors from running.
const DEADLINE: Duration = Duration::from_secs(600);

struct Slot {
    name: &'static str,
    started: Option<Instant>,
    child: Option<Child>,
}

impl Slot {
    fn is_running(&mut self) -> bool {
        self.child.take_if(|child| !matches!(child.try_wait(), Ok(None)));
        self.child.is_some()
    }

    fn start(&mut self, paths: &Paths) -> Result<()> {
        let mut command = paths.sibling(self.name)?;
        // Through a pipe, they print as under a timer: only what they did.
        command
            .args((self.name == CRON).then_some("tick"))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0);
        let mut child = command.spawn().with_context(|| format!("cannot run {}", command.get_program().display()))?;
        child
            .stdout
            .take()
            .map(|mut pipe| std::thread::spawn(move || std::io::copy(&mut pipe, &mut std::io::stdout())));
        child
            .stderr
            .take()
            .map(|mut pipe| std::thread::spawn(move || std::io::copy(&mut pipe, &mut std::io::stderr())));
        (self.started, self.child) = (Some(Instant::now()), Some(child));
        Ok(())
    }
}

pub fn run(paths: &Paths, every: Duration) -> Result<()> {
    ensure!(every >= POLL, "--every must be at least {}", duration::show(POLL));
    watchers::refuse_root_in_a_users_watch(&paths.dir)?;
    super::config_or_last_good(paths)?;
    signals::catch_stop();
    text::say(format_args!(
        "Watching every {}. Ctrl-C ends the watch and leaves the agents running.",
        duration::show(every)
    ));
    let mut slots = ALL.map(|name| Slot { name, started: None, child: None });
    while !signals::stop_asked() {
        for slot in &mut slots {
            let age = slot.started.map_or(Duration::MAX, |started| started.elapsed());
            match slot.is_running() {
                true if age > DEADLINE => slot.child.iter_mut().for_each(|child| drop(child.kill())),
                false if age >= every => slot.start(paths)?,
                _ => {}
            }
        }
        if std::process::id() == 1 {
            child::reap_all();
        }
        std::thread::sleep(POLL);
    }
    // They are safe to kill at any instant, but a delivery that is cut short would be repeated.
    wait_until(Duration::from_secs(5), || !slots.iter_mut().any(Slot::is_running));
    slots.iter_mut().filter_map(|slot| slot.child.as_mut()).for_each(|running| drop(running.kill()));
    Ok(())
}
