//! `watchchain run`: a scheduler in the foreground. Each command keeps its own pace, as under cron.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::config::{Paths, last_good};
use crate::notify::Courier;
use crate::state::ledger;
use crate::state::timeline::Timeline;
use crate::state::watchers::{self, CRON, LISTEN};
use crate::system::clock::wait_until;
use crate::system::{child, signals};
use crate::text::{self, duration};

const POLL: Duration = Duration::from_millis(100);
/// A command that takes longer is wedged, and would keep its successors from running.
const DEADLINE: Duration = Duration::from_secs(600);
/// Its next run follows its last at once, unless that was shorter than this.
const LISTENER_AGAIN: Duration = Duration::from_secs(10);
const LEDGER: &str = "scheduler";

struct Slot {
    name: &'static str,
    started: Option<Instant>,
    child: Option<Child>,
    /// Why its last start failed.
    failure: Option<String>,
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
        let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
        self.child = Some(child);
        pass_on(stdout, std::io::stdout()).and(pass_on(stderr, std::io::stderr())).context("cannot start a thread")
    }
}

fn pass_on(pipe: Option<impl Read + Send + 'static>, mut to: impl Write + Send + 'static) -> std::io::Result<()> {
    std::thread::Builder::new().spawn(move || pipe.map(|mut pipe| std::io::copy(&mut pipe, &mut to))).map(drop)
}

/// It sends the alert itself, since the command that cannot be started may be the one that sends.
fn track_failures(paths: &Paths, slots: &[Slot]) -> Result<()> {
    let failure = slots.iter().find_map(|slot| slot.failure.as_ref());
    if failure.is_none() && !ledger::path(&paths.dir, LEDGER).exists() {
        return Ok(());
    }
    let problem = failure.map(|failure| {
        format!(
            "`watchchain run` {failure}.\nIt tries again at each tick. Until then, that command's work is not done."
        )
    });
    let (config, timeline) = (last_good::load(paths, false)?.config, Timeline::read(&paths.dir, false));
    let over = "`watchchain run` can start its commands again";
    Courier { paths, config: &config }.track_one(LEDGER, &timeline, problem, over);
    Ok(())
}

fn listens(paths: &Paths) -> bool {
    last_good::load(paths, false).is_ok_and(|loaded| loaded.config.listens())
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
    let mut slots: Vec<Slot> =
        watchers::expected(true).map(|name| Slot { name, started: None, child: None, failure: None }).collect();
    while !signals::stop_asked() {
        let mut has_tried = false;
        for slot in &mut slots {
            let age = slot.started.map_or(Duration::MAX, |started| started.elapsed());
            match slot.is_running() {
                true if age > DEADLINE => slot.child.iter_mut().for_each(|child| drop(child.kill())),
                false if slot.name == LISTEN && age < every.min(LISTENER_AGAIN) => {}
                false if slot.name == LISTEN && !listens(paths) => {
                    (slot.started, slot.failure) = (Some(Instant::now()), None)
                }
                false if slot.name == LISTEN || age >= every => {
                    (slot.started, has_tried) = (Some(Instant::now()), true);
                    slot.failure = slot.start(paths).err().map(|error| format!("{error:#}"));
                    slot.failure.iter().for_each(text::warn);
                }
                _ => {}
            }
        }
        if has_tried {
            track_failures(paths, &slots).unwrap_or_else(text::warn);
        }
        if std::process::id() == 1 {
            child::reap_all();
        }
        std::thread::sleep(POLL);
    }
    // They are safe to kill at any instant, but a delivery that is cut short would be repeated.
    wait_until(Duration::from_secs(5), || !slots.iter_mut().any(|slot| slot.name != LISTEN && slot.is_running()));
    slots.iter_mut().filter_map(|slot| slot.child.as_mut()).for_each(|running| drop(running.kill()));
    Ok(())
}
