//! A program in a terminal that has no profile, and does not beat.

use crate::support::*;

#[test]
fn it_is_kept_running_with_its_gate_open_and_the_owner_hears_once_what_is_missing() {
    let world = World::with("[defaults]\ntimeout = 1\nalarm_after = '1h'\nbackoff = 0\nmax_restarts = 9");
    world.script("editor", "echo $$ >> pids-a; printf 'ed>  '; exec sleep 600");
    world.ok("watchchain add a -- editor").says("cannot yet tell").says("prompt_pattern or a profile");
    for run in 1..3 {
        until("its start", || !world.tick().is_empty() && world.pids("a").len() == run);
        world.recover("a");
        world.ok("degraded-flag gate a --channel chat").quietly();
        assert_eq!(world.status()["state"], "running");
        world.run("watchchain doctor").says("note  a: nothing tells how it is doing");
        world.ok("watchchain explain a").says("after \"ed>  \"");
        world.ok("tripwire-check");
        kill(world.pid("a"));
    }
    assert_eq!(world.alerts().iter().filter(|kind| ["alarm", "all_clear"].contains(&kind.as_str())).count(), 1);
}

#[test]
#[cfg_attr(any(target_os = "macos", feature = "portable"), ignore = "macOS hides the variables of a lone shell script")]
fn a_command_that_goes_into_the_background_is_left_running_and_the_owner_hears_once() {
    for runner in ["process", "tmux"] {
        let world = World::with(&format!("[agents.a]\ncommand = ['starter']\nrunner = '{runner}'\nbackoff = 0"));
        let detach = "perl -MPOSIX -e '$SIG{HUP} = q(IGNORE); exit if fork; setsid; exec @ARGV'";
        world.script("starter", &format!("{detach} beater </dev/null >/dev/null 2>&1"));
        let advice = || world.sent("ops").iter().filter(|sent| sent.text.contains("in the foreground")).count();
        until("the advice", || !world.tick().is_empty() && advice() == 1);
        world.recover("a");
        assert_eq!((world.tick(), world.pids("a").len()), ("nothing".to_owned(), 1));
        kill(world.pid("a"));
        until("its next start", || !world.tick().is_empty() && world.pids("a").len() == 2);
        world.recover("a");
        world.ok("watchchain stop a");
        assert_eq!((advice(), world.beaters("a")), (1, vec![]));
    }
}
