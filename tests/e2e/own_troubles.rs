//! Troubles of watchchain's own, which must neither end the watch unnoticed nor cost a healthy agent its life.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;

use crate::support::*;

const AGENT: &str = "[agents.a]\ncommand = ['beater']\nrunner = 'process'";
const NOBODY: u32 = 65534;

fn is_root() -> bool {
    // SAFETY: getuid cannot fail.
    unsafe { libc::getuid() == 0 }
}

/// A toolkit of the world's own in `kit`, which any user can reach and a test may damage.
fn copy_toolkit(world: &World) {
    let commands = "watchchain boot-triage tripwire-check notify-channels hb-cron hb-ack degraded-flag";
    let copy = format!(r#"for name in {commands}; do ln "$0/$name" kit || cp "$0/$name" kit; done"#);
    world.ok(&format!("sh -c 'mkdir kit; {copy}' '{}'", world::toolkit().display()));
}

/// A world that belongs to a plain user, also where root runs the tests.
struct UsersWorld(World);

impl UsersWorld {
    fn with(config: &str) -> Self {
        let world = World::with(config);
        if is_root() {
            world.ok(&format!("chown -R {NOBODY}:{NOBODY} ."));
        }
        copy_toolkit(&world);
        Self(world)
    }

    fn run(&self, line: &str) -> Ran {
        let mut command = self.0.command(&format!("{}/{line}", self.0.path("kit").display()));
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.output().unwrap().into()
    }

    fn start(&self) -> u32 {
        until("the start", || self.run("boot-triage").code == 0 && !self.0.is_degraded("a"));
        self.0.pid("a")
    }

    fn files_of_others(&self) -> String {
        let owner = self.0.path("").metadata().unwrap().uid();
        self.0.ok(&format!("find . -path ./kit -prune -o ! -user {owner} -print")).out
    }
}

#[test]
fn root_leaves_a_users_files_the_users() {
    let user = UsersWorld::with(AGENT);
    let world = &user.0;
    kill(user.start());
    for command in [
        "watchchain mute --for 0.1s",
        "watchchain pause a --for 0.1s",
        "watchchain add b --nudge-command true",
        "watchchain channel add log command --command true",
        "hb-ack b",
        "hb-ack c --busy-for 1m",
        "degraded-flag set b",
        "hb-cron in 1h --agent b later",
        "notify-channels send --digest hello",
        "watchchain remove c",
    ] {
        world.ok(command);
        assert_eq!(user.files_of_others(), "", "{command}");
    }
    until("the restart", || user.run("boot-triage").code == 0 && world.pids("a").len() == 2);
}

#[test]
fn root_neither_runs_nor_schedules_a_users_watch() {
    let mut user = UsersWorld::with(AGENT);
    let owner = user.0.path("").metadata().unwrap().uid();
    let is_refused = |world: &World| {
        let commands = ["boot-triage", "hb-cron tick", "watchchain start a", "watchchain install --output jobs"];
        for command in commands.into_iter().chain(["watchchain run"]).filter(|_| is_root()) {
            world.run(command).exits(2).says(&format!("belongs to user {owner}")).says("without sudo");
        }
    };
    // Before the first tick, only sudo's variable tells. It means nothing for a plain user.
    user.0.env.push(("SUDO_UID".into(), owner.to_string()));
    is_refused(&user.0);
    user.start();
    user.0.env.pop();
    is_refused(&user.0);
    assert_eq!((user.0.pids("a").len(), user.files_of_others()), (1, String::new()));
}

#[test]
fn a_watch_of_roots_own_may_keep_its_state_in_a_users_volume() {
    let volume = UsersWorld::with(AGENT);
    kill(volume.0.start());
    volume.0.tick_until("start", &["nothing", "wait"]);
}

#[test]
fn a_file_that_cannot_be_read_is_named_once_by_an_alert_and_by_doctor() {
    for file in ["control.json", "agents/a/control.json", "agents/a/health.json", "clock.json", "agents/a/.degraded"] {
        let user = UsersWorld::with(AGENT);
        let (world, file) = (&user.0, format!("state/{file}"));
        user.start();
        if !world.has(&file) {
            world.write(&file, "{}");
        }
        world.ok(&format!("chmod 0 {file}"));
        let tick = || ["boot-triage", "tripwire-check", "notify-channels", "hb-cron tick"].map(|line| user.run(line));
        (0..2).for_each(|_| drop(tick()));
        let told = world.sent("ops");
        assert!(matches!(&told[..], [alarm] if alarm.text.contains(&format!("{file}: Permission denied"))), "{told:?}");
        user.run("watchchain doctor").exits(1).says(&format!("{file}: Permission denied")).says("sudo chown -R");
        world.ok(&format!("chmod 666 {file}"));
        tick();
        assert!(world.sent("ops").iter().any(|sent| sent.text.contains("can read its state again")), "{file}");
        assert_eq!(world.pids("a").len(), 1);
    }
}

#[test]
fn run_outlives_a_command_that_cannot_be_started_and_tells_of_it() {
    let world = World::with(AGENT);
    copy_toolkit(&world);
    let mut watch = world.spawn(&format!("{} run --every 0.2s", world.path("kit/watchchain").display()));
    let mut goes_on_until = |what: &str, condition: &dyn Fn() -> bool| {
        until(what, || {
            assert_eq!(watch.0.try_wait().unwrap(), None, "before {what}");
            condition()
        });
    };
    let told = |words: &str| world.sent("ops").iter().filter(|sent| sent.text.contains(words)).count();
    goes_on_until("the start", &|| world.has("pids-a") && !world.is_degraded("a"));
    world.ok("mv kit/notify-channels aside");
    goes_on_until("the alarm", &|| told("kit/notify-channels: No such file") > 0);
    kill(world.pid("a"));
    goes_on_until("the restart", &|| world.pids("a").len() == 2);
    world.ok("mv aside kit/notify-channels");
    goes_on_until("the all-clear", &|| told("can start its commands again") > 0);
    assert_eq!([told("No such file"), told("can start its commands again")], [1, 1]);
}

/// The state folder is a tmpfs in a mount namespace of its own. When it is full, so is the temporary folder.
#[cfg(target_os = "linux")]
#[test]
fn time_in_which_no_beat_could_be_stored_is_no_silence() {
    for (spoil, mend, temporary) in [
        ("cat /dev/zero > state/filler", "rm state/filler", "$HOME/state"),
        ("mount -o remount,bind,ro state", "mount -o remount,bind,rw state", "$HOME"),
    ] {
        let world = World::with("[agents.a]\nstart_command = 'echo >> starts'");
        std::fs::create_dir(world.path("state")).unwrap();
        let mount = "mount -t tmpfs -o size=256k none state && touch mounted && exec sleep 600";
        let holder = world.spawn(&format!("unshare --map-root-user --mount sh -c '{mount}'"));
        until("the mount", || world.has("mounted"));
        let enter = format!("nsenter --target {} --user --mount --preserve-credentials --wd", holder.0.id());
        let variables = format!("PATH={}:$PATH TMPDIR={temporary}", world::toolkit().display());
        let inside = |script: &str| world.run(&format!("{enter} sh -c 'export {variables}; {script}'"));
        // Steps of ten minutes, since a longer gap between ticks would be taken for sleep.
        let at = |minute: u32, script: &str| {
            inside(&format!(
                r#"NO_FAKE_STAT=1 FAKETIME_DONT_FAKE_MONOTONIC=0 faketime -m -f +{minute}m sh -c "{script}""#
            ))
        };
        inside("hb-ack a && boot-triage && tripwire-check").exits(0);
        at(10, "hb-ack a && boot-triage && tripwire-check").exits(0);
        at(18, "boot-triage && tripwire-check").exits(0);
        inside(spoil);
        at(19, "hb-ack a; boot-triage").exits(2);
        assert_eq!(at(29, "hb-ack a; tripwire-check --json").json()["agents"][0]["state"], "ok", "{spoil}");
        inside(mend).exits(0);
        at(30, "tripwire-check && boot-triage && boot-triage").exits(0);
        assert!(!world.has("starts"), "{spoil}");
        let told = world.sent("ops");
        assert!(told.iter().all(|sent| sent.text.contains("store its state")), "{told:?}");
        at(40, "boot-triage").exits(0);
        assert!(world.has("starts"), "a silence that goes on is found, after {spoil}");
    }
}
