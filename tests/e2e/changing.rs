//! Changing an agent, and giving orders, from the command line.

use crate::support::stage::Stage;
use crate::support::*;

#[test]
fn after_uninstall_no_follower_acts_until_the_next_tick() {
    let world =
        World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'\nrestart_at_once = true\nbackoff = 0");
    world.script("crontab", crate::install::CRONTAB);
    world.ok("watchchain install --scheduler cron");
    let pid = world.start();
    world.ok("watchchain uninstall");
    kill(pid);
    // As its keeper does.
    world.ok("boot-triage --fallback a");
    until("the followers to leave", || world.followers().is_empty());
    assert_eq!(world.events("restart").len() + world.events("start").len(), 1);

    world.ok("watchchain start a");
    kill(world.pid("a"));
    until("a restart with no tick", || world.pids("a").len() == 3);
}
