//! Recovery with no tick. Each test runs one, to start its agent.

use crate::support::stage::Stage;
use crate::support::*;

fn followed(keys: &str) -> Stage {
    let stage = Stage::at_once();
    stage.keys_at_once(keys);
    stage.turn("ok", "Worked", "idle");
    stage
}

fn pid_of(stage: &Stage) -> u32 {
    stage.tmux("display -p -t =a: '#{pane_pid}'").parse().unwrap()
}

#[test]
fn from_a_crash_to_the_senders_notice_and_their_message_no_tick_is_needed() {
    let stage = followed("");
    stage.write("mode", "hang");
    kill(pid_of(&stage));
    until("the recovery prompt", || stage.our_prompts() == 1);
    stage.feed("degraded-flag gate a --channel chat --endpoint 7 --hold", "is it you?").exits(1);
    stage.write("mode", "ok");
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("for shortcuts");
    stage.ok("hb-ack a");
    until("the message", || stage.read("prompts").contains("> is it you?"));
    assert_eq!((stage.sent("chat").len(), stage.lines("starts").len(), stage.our_prompts()), (1, 2, 1));
    until("the follower's end", || stage.followers().is_empty());
}

#[test]
fn a_plain_process_is_restarted_at_its_exit_and_again_at_the_end_of_its_backoff() {
    let world =
        World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'\nbackoff = 3\nrestart_at_once = true");
    assert_eq!(world.tick(), "start");
    for count in 1..=3 {
        until("a recovery", || world.pids("a").len() == count && !world.is_degraded("a"));
        if count < 3 {
            kill(world.pid("a"));
        }
    }
    assert_eq!(world.events("start").len(), 3);
}

#[test]
fn a_wake_that_is_not_answered_ends_in_a_restart_with_no_further_tick() {
    let stage = followed("");
    stage.turn("hang", "Pondering", "busy");
    stage.keys_at_once("stale_after = '0.3s'\ntimeout = 1\nalarm_after = '1h'\nstart_grace = 0\nwake_grace = 2");
    stage.tick_until("wake", &["nothing"]);
    until("the restart", || !stage.events("restart").is_empty());
}

#[test]
fn a_line_that_waits_for_a_busy_agent_goes_when_the_turn_ends() {
    let stage = followed("");
    stage.turn("hang", "Pondering", "busy");
    stage.ok("hb-cron in 0 --agent a ferns");
    stage.ok("hb-cron tick");
    assert!(!stage.read("prompts").contains("ferns"));
    stage.write("mode", "ok");
    stage.tmux("send-keys -t =a: Escape");
    stage.shows("for shortcuts");
    stage.tmux("send-keys -t =a: go Enter");
    until("the line", || stage.read("prompts").contains("ferns"));
}

#[test]
fn there_is_one_follower_and_the_timer_goes_on_where_a_killed_one_left_off() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'\nrestart_at_once = true");
    world.write("mute", "");
    assert_eq!(world.tick(), "start");
    let mut others = [(); 3].map(|()| world.spawn("boot-triage --fallback a"));
    until("all but one to leave", || {
        others.iter_mut().for_each(|other| drop(other.0.try_wait()));
        world.followers().len() == 1
    });
    world.followers().into_iter().for_each(kill);
    world.remove("mute");
    world.recover("a");
    assert_eq!(world.pids("a").len(), 1);
}

#[test]
fn the_owners_commands_are_not_run_at_a_followers_pace() {
    let keys = |more: &str| {
        format!(
            "[agents.a]\ncommand = ['beater']\nrunner = 'process'\nbackoff = 0\nrestart_at_once = true\npolicy = 'escalate'\n\
             nudge_command = 'echo >> nudges; exit 1'\ninbox_command = 'echo >> looks'\n{more}"
        )
    };
    let world = World::with(&keys(""));
    world.start();
    world.hang("a");
    world.write("mute", "");
    world.configure(&keys("stale_after = '0.2s'\ntimeout = '0.4s'\nstart_grace = 0\nwake_grace = 3"));
    world.tick_until("wake", &["nothing"]);
    let runs = || [world.lines("nudges").len(), world.lines("looks").len()];
    let before = runs();
    until("the restart, and the follower's end", || world.pids("a").len() == 2 && world.followers().is_empty());
    assert_eq!(runs(), before);
}
