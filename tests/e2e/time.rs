//! Sleep, reboots and stepped clocks. libfaketime moves the clocks that the commands read.

use crate::support::*;

const AGENTS: &str =
    "[defaults]\nstart_command = 'echo >> starts'\n[agents.ours]\n[agents.theirs]\nack_file = 'beat'\n";

fn watched_world() -> World {
    let world = World::with(AGENTS);
    world.ok("hb-ack ours");
    world.write("beat", (now() as u64).to_string());
    world.ok("boot-triage").quietly();
    world.ok("tripwire-check").quietly();
    world
}

/// Runs a command with the wall clock moved, and time awake too unless the machine `slept`.
fn shifted(world: &World, offset: &str, slept: bool, command: &str) -> Ran {
    let mut command = world.command(&format!("faketime -m -f {offset} {}/{command}", world::toolkit().display()));
    command
        .env("NO_FAKE_STAT", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", if slept { "1" } else { "0" })
        .output()
        .unwrap()
        .into()
}

#[test]
fn row_27_sleep_and_stepped_clocks_cause_nothing_and_a_real_hang_is_still_found() {
    for offset in ["+8h", "-8h"] {
        let world = watched_world();
        for command in ["tripwire-check", "boot-triage", "boot-triage"] {
            assert_eq!(shifted(&world, offset, true, command).exits(0).out, "", "{offset}");
        }
        assert!(!world.has("starts") && world.alerts().is_empty());
        world.configure(&AGENTS.replace("[defaults]", "[defaults]\ntimeout = '0.5s'"));
        until("both restarts", || {
            shifted(&world, offset, true, "boot-triage").code == 0 && world.lines("starts").len() >= 2
        });
        assert!(world.is_degraded("ours") && world.is_degraded("theirs"));
    }
}

#[test]
fn row_27_a_running_process_is_still_itself_after_a_sleep() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
    world.start();
    world.hang("a");
    let asleep =
        "unshare --map-root-user --time --boottime 28800 --fork env FAKETIME_DONT_FAKE_MONOTONIC=1 faketime -m -f +8h";
    world.ok(&format!("{asleep} {}/boot-triage", world::toolkit().display())).quietly();
    assert_eq!(world.pids("a").len(), 1);
}

#[test]
fn row_27_a_sleep_that_every_clock_counts_earns_one_grace_period() {
    let world = watched_world();
    // The last runs and both beats move back eight hours, on both clocks.
    let back = |moment: &mut Value| move_back(moment, 28_800.0);
    world.edit("state/clock.json", |clock| back(&mut clock["last_run"]));
    ["boot-triage", "tripwire-check"]
        .iter()
        .for_each(|name| world.edit(&format!("state/watchers/{name}.json"), |run| back(&mut run["at"])));
    world.beat_ago("ours", 28_860.0);
    world.write("beat", (now() as u64 - 28_860).to_string());
    world.ok("tripwire-check").quietly();
    world.ok("boot-triage").quietly();
    assert!(!world.has("starts") && world.alerts().is_empty());
}

#[test]
fn row_27_after_a_reboot_agents_come_back_with_no_alarm_and_their_budget_unspent() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nmax_restarts = 0\nrestart_at_once = false");
    world.start();
    world.ok("tripwire-check");
    world.processes().into_iter().for_each(kill);
    // Everything on disk was written a day ago, in another boot.
    fn into_the_past(value: &mut Value) {
        if value.get("boot").is_some() {
            value["boot"] = 1.into();
        }
        for (key, inner) in value.as_object_mut().into_iter().flatten() {
            match (key.as_str(), inner.as_f64()) {
                ("wall", Some(wall)) => *inner = (wall - 86_400.0).into(),
                ("ack_at", Some(wall)) => *inner = (wall as i64 - 86_400).into(),
                _ => into_the_past(inner),
            }
        }
    }
    world
        .files("state")
        .iter()
        .filter(|file| file.extension().is_some_and(|extension| extension == "json"))
        .for_each(|file| world.edit(file.to_str().unwrap(), into_the_past));
    world.ok("tripwire-check").quietly();
    kill(world.start());
    assert!(!world.alerts().contains(&"alarm".to_owned()));
    assert_eq!(world.tick(), "give_up", "only the start after the reboot is free");
}

#[test]
fn a_tick_under_a_clock_that_is_behind_runs_no_job_twice_or_out_of_its_time() {
    const NINE_ON_THE_TENTH_OF_MARCH: f64 = 1_804_669_200.0;
    let job = |(name, schedule)| format!("[jobs.{name}]\nschedule = '{schedule}'\ncommand = 'true'\n");
    let jobs = [("daily", "0 9 * * *"), ("monthly", "0 3 1 * *"), ("yearly", "0 0 1 1 *")].map(job).concat();
    let at = |minutes: f64| NINE_ON_THE_TENTH_OF_MARCH + minutes * 60.0;
    // Five hours behind, a day behind at the job's own minute, and a flat battery.
    for wrong in [at(-240.0), at(-1440.0), 0.0] {
        let world = World::with(&format!("timezone = 'UTC'\n{jobs}"));
        let firings_after = |time: f64| {
            shifted(&world, &format!("{:+.0}", time + 5.0 - now()), true, "hb-cron tick").exits(0);
            world.events("job_fired").len()
        };
        assert_eq!([at(-5.0), at(0.0), wrong, at(61.0), at(1440.0)].map(firings_after), [0, 1, 1, 1, 2], "{wrong}");
    }
}
