//! `hb-cron` on one machine.

use crate::support::*;

const LISTENER: &str = "[agents.a]\nnudge_command = 'cat >> heard'\n";
/// It fires only when a test says that a firing was missed.
pub const RARE: &str = "0 0 29 2 *";

/// As after a sleep of many years, through several firings.
pub fn miss_firings(world: &World, job: &str) {
    world.edit("state/jobs.json", |book| book["fired"][job] = 1_500_000_000.into());
}

fn result(world: &World) -> Value {
    world.ok("hb-cron list --json").json()["jobs"][0]["result"].take()
}

#[test]
fn row_32_a_check_that_hangs_or_fails_fifty_times_is_one_finding_and_one_all_clear() {
    let checks = "[checks.disk]\ncommand = 'echo >> runs; cat full && exit 1; true'\nevery = 0\nfailures = 3\n\
        [checks.hangs]\ncommand = 'sleep 600'\ntimeout = 1\nto = 'chat'\n[checks.missing]\ncommand = ['no-such-check']\nto = 'chat'\n";
    let world = World::with(checks);
    world.write("full", "97% used");
    for run in 1..=50 {
        world.run("hb-cron tick").exits(1);
        assert_eq!((world.lines("runs").len(), world.alerts().len()), (run, usize::from(run >= 3)));
    }
    let others: String = world.sent("chat").iter().map(|sent| format!("{} {}\n", sent.kind, sent.text)).collect();
    assert!(
        others.contains("finding Check hangs timed out after 1s")
            && others.contains("finding Check missing could not start"),
        "{others}"
    );
    world.run("watchchain status").says("disk exited with status 1: 97% used");
    world.remove("full");
    (0..2).for_each(|_| drop(world.run("hb-cron tick")));
    assert_eq!((world.alerts(), world.sent("chat").len()), (vec!["finding".to_owned(), "all_clear".to_owned()], 2));
    assert!(world.sent("ops")[0].text.ends_with("97% used"));
}

#[test]
fn checks_run_side_by_side() {
    let meet = |me: &str, other: &str| {
        format!("[checks.{me}]\ncommand = 'touch {me}; until [ -e {other} ]; do sleep 0.05; done'\n")
    };
    World::with(&(meet("one", "two") + &meet("two", "one"))).ok("hb-cron tick").quietly();
}

#[test]
fn a_check_on_beat_runs_once_per_new_beat_and_its_capped_output_can_wait_for_the_digest() {
    let world = World::with(
        "[checks.mail]\ncommand = 'echo >> runs; yes | head -c 5000000; exit 1'\non_beat = 'a'\ndigest = true",
    );
    for (beat, runs) in [(false, 0), (true, 1), (false, 1), (true, 2)] {
        if beat {
            world.ok("hb-ack a");
        }
        world.run("hb-cron tick");
        assert_eq!(world.lines("runs").len(), runs);
    }
    let digest = world.ok("notify-channels list --json").json()["digest"].take();
    assert!(
        world.alerts().is_empty()
            && digest.as_array().unwrap().len() == 1
            && digest[0]["text"].as_str().unwrap().len() < 3000
    );
}

#[test]
fn racing_ticks_fire_missed_runs_once() {
    let world = World::with(&format!(
        "{LISTENER}[jobs.line]\nschedule = '{RARE}'\nagent = 'a'\ntext = 'Write the summary.'\n[jobs.command]\nschedule = '{RARE}'\ncommand = 'echo >> runs'"
    ));
    world.ok("hb-cron tick").quietly();
    assert!(!world.has("heard"));
    ["line", "command"].iter().for_each(|job| miss_firings(&world, job));
    world.race((0..12).map(|_| "hb-cron tick".to_owned()));
    until("the job", || result(&world) == "ok");
    world.ok("hb-cron tick");
    assert_eq!(
        (world.lines("heard"), world.lines("runs").len(), world.events("job_fired").len()),
        (vec!["Write the summary.".to_owned()], 1, 2)
    );
}

#[test]
fn a_long_job_holds_up_no_tick_and_never_overlaps_itself() {
    let world = World::with(&format!(
        "[jobs.long]\nschedule = '{RARE}'\ncommand = 'echo >> runs; until [ -e go ]; do sleep 0.05; done; echo broke; exit 3'"
    ));
    miss_firings(&world, "long");
    world.ok("hb-cron tick");
    until("the job", || world.has("runs"));
    miss_firings(&world, "long");
    world.ok("hb-cron tick");
    until("the skip", || !world.events("job_skipped").is_empty());
    assert_eq!((result(&world), world.lines("runs").len()), ("running".into(), 1));
    world.write("go", "");
    until("the finding", || world.alerts() == ["finding"]);
    assert_eq!(result(&world), "exited with status 3");
}

/// Records its own pid and its runner's.
const ENDLESS: &str = "command = 'echo $PPID > runner; echo $$ >> pids-work; exec sleep 600'\ntimeout = '1h'";

/// Gives the pid of the command that is left behind.
fn kill_runner(world: &World, key: &str) -> u32 {
    until("the command", || world.has(&format!("state/running/{key}.json")));
    let command = world.pid("work");
    kill(world.read("runner").trim().parse().unwrap());
    command
}

fn pass_timeout(world: &World, key: &str) {
    world.edit(&format!("state/running/{key}.json"), |running| move_back(&mut running["since"], 7200.0));
}

#[test]
fn a_job_whose_runner_was_killed_is_not_overlapped_and_is_ended_after_its_timeout() {
    let world = World::with(&format!("[jobs.long]\nschedule = '{RARE}'\n{ENDLESS}"));
    let fire = || {
        miss_firings(&world, "long");
        world.ok("hb-cron tick");
    };
    fire();
    let survivor = kill_runner(&world, "job-long");
    fire();
    until("the skip", || !world.events("job_skipped").is_empty());
    assert_eq!((result(&world), world.pids("work")), ("running".into(), vec![survivor]));
    pass_timeout(&world, "job-long");
    fire();
    until("the next run", || world.pids("work").len() == 2);
    assert!(!is_running(survivor));
}

#[test]
fn a_check_whose_runner_was_killed_is_not_overlapped_and_is_ended_after_its_timeout() {
    let world = World::with(&format!("[checks.slow]\n{ENDLESS}"));
    let _first = world.spawn("hb-cron tick");
    let survivor = kill_runner(&world, "check-slow");
    world.ok("hb-cron tick");
    assert_eq!(world.pids("work"), [survivor]);
    pass_timeout(&world, "check-slow");
    let _next = world.spawn("hb-cron tick");
    until("the next run", || world.pids("work").len() == 2);
    assert!(!is_running(survivor));
}

#[test]
fn a_tick_killed_in_mid_dispatch_repeats_no_command_and_loses_no_line() {
    let world = World::with(&format!(
        "{LISTENER}[jobs.command]\nschedule = '{RARE}'\ncommand = 'echo >> runs'\n[jobs.line]\nschedule = '{RARE}'\nagent = 'a'\ntext = 'hello'"
    ));
    ["line", "command"].iter().for_each(|job| miss_firings(&world, job));
    // Holding the mailbox's lock stops the tick between choosing the command and recording anything.
    world.write("state/locks/mailbox-a", "");
    let mailbox = std::fs::File::open(world.path("state/locks/mailbox-a")).unwrap();
    fs2::FileExt::lock_exclusive(&mailbox).unwrap();
    let (unrecorded, tick) = (world.read("state/jobs.json"), world.spawn("hb-cron tick"));
    until("the dispatch", || world.has("state/locks/jobs"));
    drop(tick);
    fs2::FileExt::unlock(&mailbox).unwrap();
    assert_eq!((world.has("runs"), world.read("state/jobs.json")), (false, unrecorded));
    world.ok("hb-cron tick");
    until("the command", || result(&world) == "ok");
    // As if it had been killed after storing the line, and before recording that.
    miss_firings(&world, "line");
    world.ok("hb-cron tick");
    assert_eq!((world.lines("runs").len(), world.lines("heard").len()), (1, 1));
}

#[test]
fn a_reminder_waits_for_its_time_and_for_the_agent_and_arrives_once() {
    let world = World::with(LISTENER);
    let later = world.ok("hb-cron in 1h --agent a not yet").out;
    world.ok("hb-cron at 'tomorrow 9am' --agent a nor this");
    world.ok("hb-ack a --busy-for 1h");
    assert!(world.command("hb-cron in 0 'call \"Ann\"'").env("HB_AGENT", "a").output().unwrap().status.success());
    for (obstacle, removal) in
        [("hb-ack a --busy-for 1h", "hb-ack a --busy-for 0"), ("degraded-flag set a", "degraded-flag clear a")]
    {
        world.ok(obstacle);
        world.ok("hb-cron tick").quietly();
        assert!(!world.has("heard"));
        world.ok(removal);
    }
    (0..2).for_each(|_| world.ok("hb-cron tick").quietly());
    assert_eq!(world.lines("heard"), ["call \"Ann\""]);
    world.ok(&format!("hb-cron rm {later}"));
    assert_eq!(world.ok("hb-cron list --json").json()["reminders"].as_array().unwrap().len(), 1);
}

#[test]
fn jobs_are_added_listed_in_their_zone_and_removed_and_bad_ones_refused() {
    let world = World::with(&format!("timezone = 'Asia/Tokyo'\n{LISTENER}[agents.deaf]"));
    world.ok("hb-cron add standup --schedule '0 9 * * mon-fri' --agent a 'Write it.'").says("09:00:00");
    assert!(world.ok("hb-cron list --json").json()["jobs"][0]["next_run"].as_str().unwrap().ends_with("T00:00:00Z"));
    for (line, cause) in [
        ("add standup --schedule @daily -- true", "already"),
        ("add x --schedule '0 9 31 4 *' -- true", "can never fire"),
        ("add x --schedule '0 9 * * noday' -- true", "day of week field"),
        ("in 5m --agent typo hello", "no agent named typo"),
        ("in 5m --agent deaf hello", "cannot be given a line"),
        ("at '2020-01-01 10:00' --agent a hello", "in the past"),
        ("rm nothing", "no job or reminder"),
    ] {
        world.run(&format!("hb-cron {line}")).exits(2).says(cause);
    }
    world.ok("hb-cron rm standup");
    world.ok("hb-cron list").says("no jobs");
}

#[test]
fn a_check_that_flaps_is_said_to_once_and_once_when_it_has_settled() {
    for (settled, kind, words) in
        [("0", "all_clear", "has settled. Check it passes"), ("1", "finding", "keeps failing")]
    {
        let world = World::with("[checks.it]\ncommand = 'exit $(cat outcome)'\nevery = 0");
        for outcome in ["1", "0"].repeat(15).into_iter().chain([settled; 14]) {
            world.write("outcome", outcome);
            world.run("hb-cron tick");
        }
        let sent = world.sent("ops");
        assert_eq!(world.alerts(), ["finding", "all_clear", "finding", "all_clear", "finding", kind]);
        assert!(sent[4].text.starts_with("Check it is flapping") && sent[5].text.contains(words), "{sent:?}");
    }
}

#[test]
fn a_job_whose_schedule_is_changed_waits_for_its_next_time() {
    let job = |schedule: &str| format!("[jobs.it]\nschedule = '{schedule}'\ncommand = 'true'");
    let world = World::with(&job(RARE));
    world.ok("hb-cron tick");
    miss_firings(&world, "it");
    world.configure(&job("1 0 29 2 *"));
    world.ok("hb-cron tick");
    assert!(world.events("job_fired").is_empty());
    miss_firings(&world, "it");
    world.ok("hb-cron tick");
    assert_eq!(world.events("job_fired").len(), 1);
}
