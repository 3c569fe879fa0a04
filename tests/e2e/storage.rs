//! A full or read-only disk, and damaged files.

use crate::support::*;

#[test]
fn row_34_a_damaged_file_is_set_aside_whole_and_reported() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
    world.start();
    let files = [
        "agents/a/health.json",
        "agents/a/.pending-channels.json",
        "jobs.json",
        "outbox/1-x.json",
        "alarms/tripwire-check.json",
        "clock.json",
    ];
    files.iter().for_each(|file| world.write(&format!("state/{file}"), "{\"half\": [1, 2"));
    for command in ["boot-triage", "tripwire-check", "hb-cron tick", "notify-channels", "notify-channels"] {
        world.ok(command);
    }
    let told: String = world.sent("ops").into_iter().map(|sent| sent.text).collect();
    for file in files {
        let aside =
            world.files("state").into_iter().find(|path| path.to_str().unwrap().contains(&format!("{file}.damaged-")));
        assert_eq!(std::fs::read_to_string(aside.expect(file)).unwrap(), "{\"half\": [1, 2");
        assert!(told.contains(&format!("{file} was damaged")), "{file}");
    }
    assert_eq!(world.pids("a").len(), 1);
}

#[test]
fn a_file_of_a_later_release_is_neither_used_nor_replaced() {
    let world = World::with("[agents.a]\nstart_command = 'true'");
    world.beat_ago("a", 9000.0);
    world.write("state/agents/a/health.json", "{\"version\": 2}");
    world.run("boot-triage --json").exits(2).says("could not look").says("upgrade watchchain");
    assert_eq!(world.read("state/agents/a/health.json"), "{\"version\": 2}");
}

/// `tests/fixtures/state-v1` is what format version 1 stores. It must open in every later release, so never edit it.
#[test]
fn a_state_folder_of_version_1_opens_whole() {
    let world = World::with(
        "[agents.a]\nnudge_command = 'cat >> heard'\nstart_command = 'true'\ntimeout = '5000w'\n[alerts]\ndigest_every = 0",
    );
    world.ok(&format!("cp -R {}/tests/fixtures/state-v1 state", env!("CARGO_MANIFEST_DIR")));
    let status = world.status();
    assert_eq!(
        json!([
            status["state"],
            status["restarts"],
            status["degraded"],
            status["fields"]["queue"],
            status["waiting"][0]["endpoint"]
        ]),
        json!(["paused", 1, true, 3, "42"])
    );
    world.ok("hb-cron list").says("standup").says("a: the reminder");
    world.ok("watchchain log a").says("restart");
    world.ok("watchchain roster").says("far");
    for command in [
        "watchchain resume",
        "hb-ack a",
        "boot-triage",
        "tripwire-check",
        "notify-channels retry",
        "hb-cron tick",
        "notify-channels",
    ] {
        world.ok(command);
    }
    let told = world.read("sent") + &world.read("heard");
    for words in
        ["the unsent one", "the failed one", "the digest item", "The assistant is back", "the held one", "alive again"]
    {
        assert!(told.contains(words), "{words}");
    }
    assert!(world.events("damaged").is_empty());
}

#[test]
fn the_event_log_and_the_post_mortems_stay_bounded() {
    let world = World::with("[agents.a]\nstart_command = 'true'");
    world.write("state/events.jsonl", "torn ".repeat(500_000));
    (0..23).for_each(|_| drop(world.ok("watchchain restart a --now")));
    assert!(world.has("state/events.1.jsonl") && world.read("state/events.jsonl").len() < 100_000);
    assert_eq!(
        (
            world.files("state/agents/a/postmortems").len(),
            world.ok("watchchain log --json").out.matches("\"restart_requested\"").count()
        ),
        (20, 23)
    );
}

/// The state folder is a tmpfs in a mount namespace of its own, which vanishes with the test.
#[cfg(target_os = "linux")]
#[test]
fn row_34_on_a_full_or_read_only_disk_old_state_stays_whole_and_alarms_still_go_out() {
    for (spoil, mend, cause) in [
        ("cat /dev/zero > state/filler", "rm state/filler", "No space left"),
        ("mount -o remount,ro state", "mount -o remount,rw state", "Read-only"),
    ] {
        let world = World::with("[agents.a]\nack_file = 'beat'\nstart_command = 'echo >> starts'");
        std::fs::create_dir(world.path("state")).unwrap();
        let holder = world.spawn("unshare --map-root-user --mount sh -c 'mount -t tmpfs -o size=256k none state && touch mounted && exec sleep 600'");
        until("the mount", || world.has("mounted"));
        let enter = format!("nsenter --target {} --user --mount --preserve-credentials --wd", holder.0.id());
        let inside =
            |script: &str| world.run(&format!("{enter} sh -c 'PATH={}:$PATH; {script}'", world::toolkit().display()));
        inside("hb-ack b && hb-ack a && boot-triage && tripwire-check && degraded-flag set b").exits(0);
        inside("degraded-flag gate b --channel chat").exits(1);
        let contents = || inside("cat state/agents/b/ack.json state/agents/b/.pending-channels.json").exits(0).out;
        let before = contents();

        inside(spoil);
        world.write("beat", "1700000000");
        for command in [
            "hb-ack b",
            "degraded-flag gate b --channel ops",
            "boot-triage",
            "boot-triage",
            "tripwire-check",
            "tripwire-check",
        ] {
            inside(command).exits(2).says(cause).says("state/");
        }
        let told: Vec<String> = world.sent("ops").into_iter().map(|sent| sent.text).collect();
        assert!(
            matches!(&told[..], [disk, silence] if disk.contains(cause) && silence.starts_with("a: silent")),
            "{told:?}"
        );
        assert_eq!(
            (contents(), inside("find state -name .tmp-\\*").out, world.has("starts")),
            (before, String::new(), false)
        );

        inside(mend).exits(0);
        inside("boot-triage").exits(0);
        assert!(world.has("starts") && world.alerts() == ["alarm", "alarm", "all_clear"]);
    }
}

/// The temporary folder is on the same small disk. One page that comes free is room for a write, and not for work.
#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_one_alarm_and_one_all_clear_and_so_is_what_happens_meanwhile() {
    let rest_of_the_disk = "cat /dev/zero >> state/filler";
    let inodes_too = "cat /dev/zero >> state/filler; n=0; while touch state/filler-$n; do n=$((n+1)); done";
    for (fill, pages_that_come_free) in [(rest_of_the_disk, 0), (rest_of_the_disk, 3), (inodes_too, 0)] {
        let world = World::with("");
        std::fs::create_dir(world.path("state")).unwrap();
        let mount = "mount -t tmpfs -o size=512k,nr_inodes=100 none state && touch mounted && exec sleep 600";
        let holder = world.spawn(&format!("unshare --map-root-user --mount sh -c '{mount}'"));
        until("the mount", || world.has("mounted"));
        let enter = format!("nsenter --target {} --user --mount --preserve-credentials --wd", holder.0.id());
        let variables = format!("export PATH={}:$PATH TMPDIR=$HOME/state/tmp", world::toolkit().display());
        let inside = |script: &str| world.run(&format!("{enter} sh -c '{variables}; {script}'"));
        let ticks = || {
            inside("for n in 1 2 3; do boot-triage; notify-channels; tripwire-check; tripwire-check --file beat; done")
        };
        world.write("beat", now().to_string());
        inside("mkdir state/tmp").exits(0);
        ticks().exits(0);

        inside(fill);
        for beat in [now(), 1_700_000_000.0, now()] {
            world.write("beat", beat.to_string());
            ticks();
        }
        for _ in 0..pages_that_come_free {
            inside("truncate --size -4096 state/filler").exits(0);
            ticks();
        }
        assert_eq!(world.alerts(), ["alarm", "alarm", "all_clear"], "{fill}: {:#?}", world.sent("ops"));

        inside("rm state/filler*").exits(0);
        ticks().exits(0);
        assert!(
            matches!(&world.sent("ops")[3..], [last] if last.text.starts_with("watchchain can store its state again"))
        );
    }
}

#[test]
fn what_is_left_of_agents_and_jobs_that_are_gone_is_deleted_in_time() {
    let world = World::with("[agents.a]\n[jobs.yearly]\nschedule = '0 0 1 1 *'\ncommand = 'true'");
    let long_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(40 * 86_400);
    let (then, lately) = (((now() - 40.0 * 86_400.0) * 1000.0) as u64, (now() * 1000.0) as u64);
    let gone = [
        "locks/mailbox-pod".to_owned(),
        "turns/pod".to_owned(),
        "results/job-old.json".to_owned(),
        "renamed/run-1.json".to_owned(),
        format!("removed/pod-{then}/ack.json"),
        format!("agents/a/health.json.damaged-{then}"),
    ];
    let kept = [
        "results/job-yearly.json".to_owned(),
        format!("removed/pod-{lately}/ack.json"),
        format!("agents/a/health.json.damaged-{lately}"),
    ];
    for name in gone.iter().chain(&kept).map(|name| format!("state/{name}")) {
        world.write(&name, "{}");
        std::fs::File::open(world.path(&name)).unwrap().set_modified(long_ago).unwrap();
    }
    world.ok("notify-channels").quietly();
    let left: Vec<&String> = gone.iter().chain(&kept).filter(|name| world.has(&format!("state/{name}"))).collect();
    assert_eq!(left, Vec::from_iter(&kept));
}
