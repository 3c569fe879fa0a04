//! What macOS does differently. On Linux, each test imitates one trait.

use crate::install::{CRONTAB, LAUNCHCTL};
use crate::support::world::{program, toolkit};
use crate::support::*;

#[test]
#[cfg(target_os = "linux")]
fn a_tick_that_starts_agents_side_by_side_ends_though_pipes_are_made_in_two_steps() {
    let agents = (0..8).map(|number| format!("[agents.a{number}]\ncommand = ['sleep', '600']\nrunner = 'process'\n"));
    let mut world = World::with(&agents.collect::<String>());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/two_step_pipes.c");
    world.ok(&format!("cc -shared -fPIC -o pipes.so '{source}'"));
    world.env.push(("LD_PRELOAD".into(), world.path("pipes.so").display().to_string()));
    let mut tick = world.spawn("boot-triage");
    assert!(wait_for("the tick to end", || tick.0.try_wait().unwrap()).success());
    assert_eq!(world.events("start").len(), 8);
}

#[test]
fn a_python_that_renames_itself_is_adopted_and_not_started_twice() {
    let world = World::with("[agents.a]\ncommand = ['python3', 'bot.py']");
    let python = program("python3").display().to_string();
    let renamed =
        format!("exec bash -c 'exec -a /Python.app/Contents/MacOS/Python {python} \"$@\"' - \"$@\" 2>/dev/null");
    world.script("python3", &renamed);
    world.write("bot.py", "import os, time\nprint(os.getpid(), file=open('pids-a', 'a'), flush=True)\ntime.sleep(600)");
    world.tmux("new-session -d -s a python3 bot.py");
    let owners_copy = world.pid("a");
    world.ok("hb-ack a");
    assert_eq!((world.tick(), &world.status()["pid"]), ("nothing".to_owned(), &json!(owners_copy)));
}

#[test]
fn names_that_differ_only_in_case_are_refused_by_add_and_wherever_they_would_share_a_folder() {
    let world = World::with("[agents.bot]");
    world.run("watchchain add Bot -- beater").exits(2).says("Bot differs from bot only in letter case");
    world.ok("hb-ack bot");
    world.configure("[agents.bot]\n[agents.Bot]");
    if !world.has("STATE") {
        world.ok("hb-cron list");
        std::os::unix::fs::symlink("state", world.path("STATE")).unwrap();
    }
    world.run("watchchain doctor").says("the agents bot and Bot would share their files");
}

#[test]
#[cfg(target_os = "linux")]
fn an_empty_table_of_processes_is_no_evidence_of_death() {
    for runner in ["tmux", "process"] {
        let world = World::with(&format!("[agents.a]\ncommand = ['beater']\nrunner = '{runner}'"));
        let first = world.start();
        let triage = toolkit().join("boot-triage").display().to_string();
        let empty = format!("mount -t tmpfs none /proc && mkdir /proc/self && ln -s {triage} /proc/self/exe");
        let blind = world.run(&format!("unshare --map-root-user --mount sh -c '{empty} && exec {triage} --json'"));
        blind.says("the system does not list its processes");
        assert_eq!((world.pids("a"), world.is_degraded("a")), (vec![first], false));
    }
}

#[test]
fn an_orphaned_shell_that_hides_its_variables_ends_with_the_agent_by_the_program_that_it_runs() {
    let world = World::with("[agents.a]\ncommand = ['starter']");
    let hb_ack = toolkit().join("hb-ack").display().to_string();
    world.write(
        "tool",
        format!("echo $$ >> pids-shell; HB_RUN=$1 {hb_ack} --dir other -- sh -c 'touch began; sleep 600'; sleep 600"),
    );
    let orphan =
        r#"(perl -MPOSIX -e 'setsid; exec @ARGV' env -i /bin/sh tool "$HB_RUN" < /dev/null > /dev/null 2>&1 &)"#;
    world.script("starter", &format!("[ -e began ] || {orphan}\nexec beater"));
    world.start();
    until("the tool call", || world.has("began"));
    world.ok("watchchain restart a --now");
    assert!(!is_running(world.pid("shell")));
}

#[test]
#[cfg(any(feature = "portable", target_os = "macos"))]
fn a_ctrl_c_that_names_a_sender_is_not_passed_on_a_second_time() {
    let world = World::new();
    let traps = r#"trap 'echo INT >> heard' INT; trap 'echo TERM >> heard; exit' TERM"#;
    world.script("task", &format!("{traps}; echo $PPID > pids-wrapper; while :; do sleep 0.1; done"));
    world.tmux(&format!("new-session -d {}/hb-ack -- task", toolkit().display()));
    let wrapper = world.pid("wrapper");
    world.tmux("send-keys C-c");
    until("the key", || world.has("heard"));
    // The wrapper's share of a Ctrl-C on macOS, which comes from a process outside its session.
    signal(wrapper, libc::SIGINT);
    signal(wrapper, libc::SIGTERM);
    until("the end", || !is_running(wrapper));
    assert_eq!(world.lines("heard"), ["INT", "TERM"]);
}

#[test]
fn over_ssh_with_nobody_at_the_screen_install_names_the_way_out_and_leaves_nothing() {
    let world = World::with("");
    world.script("launchctl", "echo 'Bootstrap failed: 125: Domain does not support specified action' >&2; exit 125");
    world.script("crontab", CRONTAB);
    world.run("watchchain install --scheduler launchd").exits(2).says("watchchain install --scheduler cron");
    world.ok("watchchain install --scheduler cron");
    world.ok("watchchain uninstall");
    assert_eq!((world.files("Library").len(), world.read("table").as_str()), (0, ""));
}

#[test]
fn a_first_install_that_fails_half_way_leaves_nothing_to_load_at_the_next_login() {
    let world = World::with("");
    world.script("launchctl", LAUNCHCTL);
    std::fs::create_dir_all(world.path("Library/LaunchAgents")).unwrap();
    world.script("on-kickstart", r#"mkdir -p "$HOME/Library/LaunchAgents/watchchain.hb-cron.plist/in-the-way""#);
    world.run("watchchain install --scheduler launchd").exits(2).says("hb-cron");
    assert_eq!((world.files("Library").len(), world.files("loaded").len()), (0, 0));
}

#[test]
fn a_job_whose_binary_was_replaced_is_noticed_by_doctor_and_loaded_anew_by_install() {
    let world = World::with("");
    world.script("launchctl", LAUNCHCTL);
    let put_in_place = |name: &str| world.ok(&format!("install {} bin/{name}", toolkit().join(name).display()));
    ["watchchain", "boot-triage", "hb-cron"].into_iter().for_each(|name| drop(put_in_place(name)));
    world.ok("bin/watchchain install --scheduler launchd");
    let doctor = || world.run("bin/watchchain doctor").out;
    assert!(!doctor().contains("launchd may kill"));

    world.ok("mv bin/hb-cron old");
    put_in_place("hb-cron");
    assert!(doctor().contains("launchd may kill hb-cron:"));
    world.ok("bin/watchchain install").says("Installed");
    let unloaded: Vec<String> = world.lines("calls").into_iter().filter(|call| call.starts_with("bootout")).collect();
    assert!(matches!(&unloaded[..], [only] if only.ends_with("hb-cron")) && world.has("loaded/watchchain.hb-cron"));
    assert!(!doctor().contains("launchd may kill"));
    let parse = "import plistlib; plistlib.load(open('Library/LaunchAgents/watchchain.hb-cron.plist', 'rb'))";
    world.ok(&format!("{} -c \"{parse}\"", program("python3").display()));
}
