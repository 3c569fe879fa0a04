//! `doctor` asks the scheduled jobs what they can do. The schedulers are stand-ins that run the real jobs.

use std::net::TcpListener;

use crate::install::{CRONTAB, LAUNCHCTL};
use crate::support::http::Server;
use crate::support::world::toolkit;
use crate::support::*;

const JOBS: [&str; 4] = ["boot-triage", "tripwire-check", "notify-channels", "hb-cron"];

fn installed(scheduler: &str, config: &str, prelude: &str) -> World {
    let world = World::new();
    install(&world, scheduler, config, prelude);
    world
}

/// The jobs run `prelude` first, which makes them differ from the terminal.
fn install(world: &World, scheduler: &str, config: &str, prelude: &str) {
    world.configure(config);
    world.script("launchctl", LAUNCHCTL);
    world.script("crontab", CRONTAB);
    world.script("loginctl", "echo Linger=yes");
    world.script("systemctl", r#"[ $2 != start ] || { job=${4#watchchain-}; on-kickstart "${job%.service}"; }"#);
    world.ok(&format!("watchchain install --scheduler {scheduler}"));
    let job = format!(r#"$through "{}/$1" $([ $1 != hb-cron ] || echo tick)"#, toolkit().display());
    world.script("on-kickstart", &format!("{prelude}\n{job}\nexit 0"));
}

/// The texts at one level that are about the scheduled jobs.
fn found(world: &World, level: &str) -> Vec<String> {
    let checks = world.run("watchchain doctor --json").json()["checks"].take();
    let texts = checks.as_array().unwrap().iter().filter(|check| check["level"] == level);
    texts
        .map(|check| check["text"].as_str().unwrap().to_owned())
        .filter(|text| text.contains("the scheduled"))
        .collect()
}

#[test]
fn doctor_starts_each_job_and_no_channel_is_sent_anything() {
    for scheduler in ["launchd", "systemd"] {
        let server = Server::accepting();
        let url = &server.url;
        let config = format!(
            "[channels.hook]\ntype = 'webhook'\nurl = '{url}/a'\n[channels.bot]\ntype = 'telegram'\nurl = '{url}'\ntoken = 't'"
        );
        let world = installed(scheduler, &config, "");
        let well = found(&world, "ok");
        assert!(JOBS.iter().all(|job| well.iter().any(|text| text.contains(job))), "{well:?}");
        world.ok("watchchain doctor");
        assert!(server.requests().is_empty() && !world.has("sent"));
    }
}

#[test]
fn what_only_the_job_cannot_do_is_a_failure() {
    // Root reads any folder, until it gives up that right.
    let humble = "[ $(id -u) != 0 ] || through='setpriv --bounding-set=-dac_override,-dac_read_search'";
    let prelude = format!(
        "ulimit -n 256\nPATH=$HOME/bin:/usr/bin:/bin\n{humble}\n[ $1 != boot-triage ] || chmod 300 \"$HOME/Documents\""
    );
    let config = "[agents.a]\ncommand = ['beater']\ncwd = '~/Documents'\npolicy = 'alert'\n\
        [agents.b]\ncommand = ['mine']\npolicy = 'alert'\n[checks.c]\ncommand = ['mine']";
    let mut world = World::with("");
    world.write("Documents/file", "");
    world.script("mine", "");
    std::fs::create_dir(world.path("own")).unwrap();
    world.ok("mv bin/mine own");
    world.env.push(("PATH".into(), format!("{}:{}", world.env.last().unwrap().1, world.path("own").display())));
    install(&world, "launchd", config, &prelude);
    let failures = found(&world, "fail");
    world.ok("chmod 700 Documents");
    let expected = [
        "boot-triage: a: cannot read its folder",
        "boot-triage: b: mine is not found",
        "boot-triage: only 256 files may be open",
        "hb-cron: check c: mine is not found",
    ];
    assert_eq!(failures.len(), expected.len(), "{failures:?}");
    assert!(failures.iter().zip(expected).all(|(text, words)| text.contains(words)), "{failures:?}");
}

#[test]
fn a_server_that_the_job_cannot_reach_is_named_without_its_url() {
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = format!(
        "[channels.hook]\ntype = 'webhook'\nurl = 'http://{closed}/SECRET'\n[alerts]\nping_url = 'http://{closed}/SECRET'"
    );
    let world = installed("systemd", &config, "");
    let ran = world.run("watchchain doctor").exits(1);
    let ran = ran.says(&format!("{}: channel hook: cannot reach", JOBS.join(", "))).says("ping_url: cannot reach");
    assert!(!(ran.out + &world.read("state/checkups/hb-cron.json")).contains("SECRET"));
}

#[test]
fn under_cron_the_next_run_answers_and_a_run_with_no_request_writes_nothing() {
    let world = installed("cron", "", "ulimit -n 256");
    world.ok("on-kickstart boot-triage");
    assert!(!world.has("state/checkups"));
    assert_eq!(found(&world, "note").len(), 3);
    world.ok("on-kickstart boot-triage");
    let answer = world.read("state/checkups/boot-triage.json");
    world.ok("on-kickstart boot-triage");
    assert_eq!(world.read("state/checkups/boot-triage.json"), answer);
    assert!(found(&world, "fail")[0].contains(" ago: only 256 files"));
    world.edit("state/checkups/boot-triage.json", |answer| move_back(&mut answer["began"], 3600.0));
    assert_eq!((found(&world, "fail").len(), found(&world, "note").len()), (0, 3));
}

#[test]
fn under_cron_a_terminal_waits_for_the_answers_and_a_run_by_hand_gives_none() {
    let world = installed("cron", "", "");
    let kit = toolkit().display();
    world.tmux(&format!("new -d -x 200 -y 50 '{kit}/watchchain doctor; exec sleep 600'"));
    until("the requests", || world.has("state/checkups/hb-cron.request"));
    world.tmux(&format!("new -d -s other '{kit}/boot-triage; touch ran'"));
    until("the run by hand", || world.has("ran"));
    assert!(world.has("state/checkups/boot-triage.request"));
    JOBS.iter().for_each(|job| drop(world.ok(&format!("on-kickstart {job}"))));
    until("the answer", || world.tmux("capture-pane -p -t 0:").contains("the scheduled hb-cron has checked"));
}

#[test]
fn a_job_that_its_timer_no_longer_runs_is_not_started_since_that_would_hide_it() {
    let world = installed("launchd", "", "");
    world.ok("watchchain doctor");
    crate::tripwire::age_watcher(&world, "hb-cron");
    for _ in 0..2 {
        world.run("watchchain doctor").exits(1).says("hb-cron has not run for 1h");
    }
}

#[test]
fn a_script_whose_interpreter_is_not_on_the_jobs_path_is_a_failure() {
    let world = World::with("[agents.a]\ncommand = ['./agent']");
    for (line, is_found) in [("/usr/bin/env -S gone --flag", false), ("/opt/gone", false), ("/usr/bin/env sh", true)] {
        world.write("agent", format!("#!{line}\n"));
        world.ok("chmod +x agent");
        world.run("watchchain doctor").says(if is_found { "a: its commands are found" } else { "gone, which is not" });
    }
}

#[test]
fn on_a_mac_desktop_alerts_are_not_taken_on_trust() {
    let world = installed("launchd", "[alerts]\nto = ['desktop', 'ops']", "");
    world.ok("watchchain doctor").says("note  macOS shows no desktop alert");
    world.configure("");
    assert!(!world.ok("watchchain doctor").out.contains("desktop"));
}
