//! What becomes of a job's line, and running and adding jobs and checks by hand.

use crate::jobs::{RARE, miss_firings};
use crate::support::redis::Redis;
use crate::support::stage::Stage;
use crate::support::*;

fn with_a_summary_job() -> Stage {
    let stage = Stage::new();
    stage.keys(&format!(
        "backoff = 0\nhold_after = 0\n[jobs.summary]\nschedule = '{RARE}'\nagent = 'a'\ntext = 'Sum up.'"
    ));
    stage.turn("ok", "Worked", "idle");
    stage
}

fn add_reply_job(world: &World) {
    world.ok(&format!("hb-cron add morning --schedule '{RARE}' --agent a --reply-to chat 'Sum up.'"));
}

fn result(world: &World) -> String {
    world.ok("hb-cron list --json").json()["jobs"][0]["result"].as_str().unwrap().to_owned()
}

#[track_caller]
fn tick_until_result(world: &World, words: &str) {
    until(words, || world.run("hb-cron tick").code < 2 && result(world).contains(words));
}

#[test]
fn a_jobs_line_waits_and_is_answered_and_its_reply_is_sent_once() {
    let stage = Stage::new();
    add_reply_job(&stage);
    stage.turn("hang", "Pondering", "busy");
    stage.ok("hb-cron run morning");
    assert_eq!(result(&stage), "queued for a: it is busy");
    stage.write("mode", "say Two builds.\nNo failures.");
    tick_until_result(&stage, "answered");
    stage.race((0..3).map(|_| "hb-cron tick".to_owned()));
    let replies: Vec<String> = stage.sent("chat").into_iter().map(|sent| sent.text).collect();
    assert_eq!(replies, ["a, for job morning:\nTwo builds.\nNo failures."]);
    assert_eq!(stage.ok("hb-cron run morning --wait").out, "Two builds.\nNo failures.\n");
    assert_eq!(stage.ok("hb-cron log morning").out.matches("│ No failures.").count(), 2);
    assert!(stage.alerts().is_empty());
}

#[test]
fn a_job_whose_turn_fails_is_reported_once_and_shows_in_status_until_it_is_answered() {
    let stage = with_a_summary_job();
    stage.write("mode", "logged-out");
    miss_firings(&stage, "summary");
    tick_until_result(&stage, "failed: a has not replied: it is logged out");
    (0..2).for_each(|_| drop(stage.run("hb-cron tick")));
    assert_eq!(stage.alerts(), ["finding"]);
    stage.run("watchchain status").says("Job:      summary failed");

    // The prompt with which triage tries the agent again finishes the job's work.
    stage.tick_until("hold", &["nothing"]);
    stage.write("mode", "say Here it is.");
    stage.ok("watchchain resume a");
    tick_until_result(&stage, "answered");
    assert!(stage.sent("ops").iter().any(|sent| sent.text.starts_with("Job summary works again")));
    assert_eq!(stage.run("watchchain status --json").json()["failed_jobs"], json!([]));
}

#[test]
fn the_reply_to_a_job_survives_a_crash_in_its_turn() {
    let stage = crate::conversations::Chat::new();
    add_reply_job(&stage);
    stage.write("mode", "hang");
    stage.ok("hb-cron run morning");
    kill(stage.status()["pid"].as_u64().unwrap() as u32);
    stage.ok("hb-cron tick");
    assert_eq!(result(&stage), "waiting for a's reply");
    stage.write("mode", "say Done after all.");
    stage.recover("a");
    tick_until_result(&stage, "answered");
    assert!(stage.sent("chat")[0].text.ends_with("Done after all."));
}

#[test]
fn remove_names_the_jobs_that_it_leaves_and_lines_for_nobody_are_reported_once() {
    let world = World::with("[defaults]\ntimeout = '0.1s'\n[agents.a]\nnudge_command = 'cat >> heard'");
    world.ok(&format!("hb-cron add standup --schedule '{RARE}' --agent a hello"));
    world.ok("watchchain pause a");
    world.ok("hb-cron in 0 --agent a later");
    world.ok("watchchain remove a").says("`hb-cron rm standup`").says("still holds 1 line");
    world.edit("state/jobs.json", |book| book["added"][0]["added_at"] = 1.into());
    miss_firings(&world, "standup");
    until("both findings", || world.run("hb-cron tick").code < 2 && world.alerts().len() >= 2);
    world.run("hb-cron tick");
    let told: Vec<String> = world.sent("ops").into_iter().map(|sent| sent.text).collect();
    assert!(
        told.len() == 2 && told.iter().all(|text| text.contains("can reach nobody, since no agent named a")),
        "{told:?}"
    );
    world.run("watchchain status").says("Job:      standup failed");
    world.ok("hb-cron rm standup");
    assert_eq!(world.ok("watchchain lines --json").json()["lines"].as_array().unwrap().len(), 1);
}

#[test]
fn a_command_job_is_run_by_hand_and_its_log_is_bounded() {
    let world = World::with(&format!(
        "[jobs.count]\nschedule = '{RARE}'\ncommand = 'echo >> runs; wc -l < runs; yes | head -c 9000; [ ! -e broken ]'"
    ));
    world.ok("hb-cron run count");
    until("its end", || result(&world) == "ok");
    (0..20).for_each(|_| drop(world.ok("hb-cron run count --wait")));
    world.write("broken", "");
    world.run("hb-cron run count --wait").exits(1).says("count exited with status 1");
    world.run("watchchain status").says("Job:      count exited with status 1");
    let runs = world.ok("hb-cron log count --json").json()["runs"].take();
    let outputs: Vec<&str> = runs.as_array().unwrap().iter().map(|run| run["output"].as_str().unwrap()).collect();
    assert_eq!((outputs.len(), outputs[0].lines().next(), outputs[19].chars().count()), (20, Some("3"), 2000));
    world.run("hb-cron log cuont").exits(2).says("the nearest is count");
    world.run("hb-cron add x --schedule @daily --agent a --reply-to chat -- true").exits(2);
}

#[test]
fn a_check_is_added_run_and_removed_from_the_command_line() {
    let world = World::with("# Mine\n[agents.a]\nnudge_command = 'true'");
    let before = world.read("config.toml");
    world.run("hb-cron add disk --check --to caht -- true").exits(2).says("the nearest is chat");
    world.run("hb-cron add x --schedule @daily --agent a --reply-to caht hi").exits(2).says("the nearest is chat");
    world.ok("hb-cron add disk --check --every 1h --to chat -- test -e fine");
    world.run("hb-cron add disk --check -- true").exits(2).says("already");
    world.run("hb-cron tick").exits(1);
    world.write("fine", "");
    world.ok("hb-cron run disk").says("disk: ok");
    assert_eq!(world.sent("chat").into_iter().map(|sent| sent.kind).collect::<Vec<_>>(), ["finding", "all_clear"]);
    assert_eq!(world.ok("hb-cron log disk").out.lines().count(), 2);
    world.ok("hb-cron rm disk");
    assert_eq!(world.read("config.toml"), before);
}

#[test]
fn in_a_cluster_the_agents_machine_sends_the_reply_and_the_leader_reports_a_line_that_nobody_takes() {
    let redis = Redis::new();
    let leader = World::with(&redis.config("one", "[defaults]\nmax_busy = '1h'"));
    let other = World::with(&redis.config("two", "[agents.a]\nnudge_command = 'cat >> heard'"));
    leader.ok("hb-cron tick");
    leader.ok(&format!("hb-cron add morning --schedule '{RARE}' --agent a --reply-to chat hello"));
    leader.ok("hb-cron run morning");
    assert_eq!(result(&leader), "queued for a");
    other.ok("hb-cron tick");
    assert_eq!((result(&leader), other.sent("chat").len()), ("delivered".to_owned(), 1));

    other.ok("watchchain remove a");
    leader.ok("hb-cron run morning");
    leader.configure(&redis.config("one", "[defaults]\nmax_busy = 0"));
    (0..2).for_each(|_| drop(leader.ok("hb-cron tick")));
    assert!(result(&other).contains("no machine has taken its line") && leader.alerts() == ["finding"]);
}
