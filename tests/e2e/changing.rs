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

const THREE: &str =
    "[defaults]\nrunner = 'process'\ncommand = ['beater']\n[agents.main]\n[agents.bot]\n[agents.third]\n";

fn states(world: &World) -> Vec<String> {
    let agents = world.run("watchchain list --json").json()["agents"].take();
    agents.as_array().unwrap().iter().map(|agent| agent["state"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn an_order_takes_several_names_or_all_and_a_mistyped_name_stops_all_of_it() {
    let world = World::with(THREE);
    assert_eq!(world.ok("watchchain start --all --json").out.matches(r#""ok":true"#).count(), 3);
    world.run("watchchain stop bot mian").exits(2).says("the nearest is main");
    world.run("watchchain pause bot mian").exits(2).says("the nearest is main");
    world.run("watchchain stop").exits(2);
    assert_eq!(states(&world), ["ok", "ok", "ok"]);

    world.ok("watchchain restart --force bot third bot");
    assert_eq!(world.events("restart").len(), 2);
    world.ok("watchchain pause bot third");
    assert_eq!(states(&world), ["paused", "ok", "paused"]);
    world.ok("watchchain resume --all");
    world.ok("watchchain stop --all");
    assert_eq!(states(&world), ["stopped"; 3]);
    world.ok("watchchain rm bot");
    world.ok("watchchain delete third");
    world.ok("watchchain channel test chat");
    assert_eq!((states(&world).len(), world.sent("chat").len()), (1, 1));
}

#[test]
fn resume_names_each_agent_that_it_starts() {
    let world = World::with(THREE);
    world.ok("watchchain start --all");
    world.ok("watchchain stop bot");
    world.ok("watchchain pause");
    kill(world.pid("third"));
    let resumed = world.ok("watchchain resume").says("bot is not running, and the next tick starts it");
    assert!(!resumed.says("third is not running").out.contains("main"));
}

#[test]
fn resume_tries_a_held_agent_at_once_and_only_once() {
    let stage = Stage::new();
    stage.turn("limit Dec 31, 11pm", "hit your limit", "failed");
    stage.tick_until("hold", &["nothing"]);
    stage.ok("watchchain resume a").says("is tried again now");
    until("the same failure", || stage.status()["hook_state"] == "failed");
    (0..2).for_each(|_| drop(stage.tick()));
    assert_eq!(stage.our_prompts(), 1);

    stage.write("mode", "ok");
    stage.ok("watchchain resume a");
    assert_eq!(stage.our_prompts(), 2);
    stage.recover("a");
}

#[test]
fn a_mistyped_name_gets_the_nearest_one() {
    let world = World::with("[agents.main]\nnudge_command = 'true'\n[checks.maintain]\ncommand = 'true'");
    world.ok("hb-ack main");
    for command in ["watchchain log", "watchchain rm", "degraded-flag status", "degraded-flag clear", "tripwire-check"]
    {
        world.run(&format!("{command} mian")).says("the nearest is main");
    }
    world.run("watchchain channel test caht").exits(2).says("the nearest is chat");
    world.run("hb-cron rm maintian").exits(2).says("the nearest is maintain");
    assert_eq!(world.ok("degraded-flag status another").err, "");
}

#[test]
fn one_mistake_is_one_line_of_doctor() {
    let world = World::with(
        "[defaults]\nrunner = 'process'\n[agents.a]\ncommand = ['cluade']\n[agents.b]\ncommand = ['cluade', '-c']\n\
         [agents.c]\ncommand = ['./run']\ncwd = 'gone'\n[checks.disk]\ncommand = 'true'\ncwd = 'gone'",
    );
    let report = world.run("watchchain doctor").exits(1).out;
    let failures: Vec<&str> = report.lines().filter(|line| line.starts_with("FAIL")).collect();
    let others: Vec<&str> = failures.iter().filter_map(|line| line.split("the same goes for ").nth(1)).collect();
    assert_eq!(
        (failures.len(), others),
        (3, vec!["tripwire-check, notify-channels, hb-cron", "b", "check disk"]),
        "{report}"
    );
}

#[test]
fn an_agent_that_runs_its_old_command_is_said_to_need_a_restart() {
    let world = World::with("[agents.a]\ncommand = ['beater']");
    world.start();
    assert_eq!(world.status()["needs_restart"], json!([]));
    world.ok("watchchain remove a");
    world.ok("watchchain add a -- beater --new");
    world.ok("watchchain start a").says("old command").says("`watchchain restart a`");
    world.ok("watchchain status").says("`watchchain restart a`");
    world.ok("watchchain restart a --force");
    assert_eq!(world.status()["needs_restart"], json!([]));
}
