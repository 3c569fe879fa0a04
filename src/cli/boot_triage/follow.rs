//! The follower: it sees one agent's outage through, and may be killed at any instant.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Args, triage};
use crate::cli::Status;
use crate::cli::timer::Timer;
use crate::config::{Paths, last_good, minutes};
use crate::runner::follower::{self, MOST_AT_ONCE};
use crate::state::StateDir;
use crate::state::lock::Lock;
use crate::system::child;

const LONGEST: Duration = minutes(10);
const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Long enough for a follower that has taken its last step to leave.
const HANDOVER: Duration = Duration::from_millis(500);

pub fn follow(args: &Args, paths: &Paths, agent: &str) -> Result<Status> {
    if args.if_wanted && !last_good::load(paths, false)?.config.agent(agent).is_some_and(follower::is_wanted) {
        return Ok(Status::Fine);
    }
    // Anew each time, so that a pause, a removal or an edit of the config is heeded.
    let step = || match follower::is_turned_off(&paths.dir) {
        true => Ok(Status::Fine.into()),
        false => triage(args, &Timer::begin(paths.clone(), false)?),
    };
    // The first step is taken beside any other follower, which may be asleep.
    let mut last = step()?;
    let Some(_place) = last.goes_on.then(|| place(&paths.dir, agent)).flatten() else { return Ok(last.status) };
    let began = Instant::now();
    while last.goes_on && began.elapsed() < LONGEST {
        std::thread::sleep((began.elapsed() / 50).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        child::reap_all();
        last = step()?;
    }
    Ok(last.status)
}

/// One follower for each agent, and few in all.
fn place(dir: &StateDir, agent: &str) -> Option<[Lock; 2]> {
    let own = dir.try_lock(&format!("follower-{agent}"), HANDOVER).ok()??;
    let slot = (0..MOST_AT_ONCE).find_map(|slot| dir.try_lock(&format!("followers-{slot}"), Duration::ZERO).ok()?)?;
    Some([own, slot])
}
