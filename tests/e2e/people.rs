//! `watchchain`, as a person uses it.

use crate::support::world::{program, toolkit};
use crate::support::*;

pub fn promtool_accepts(world: &World, metrics: &str) {
    assert!(metrics.contains("\nwatchchain_"));
    world.feed(&format!("{} check metrics", program("promtool").display()), metrics).quietly();
}

#[test]
fn the_demo_tells_the_whole_story_and_leaves_nothing_behind() {
    let world = World::new();
    let before = world.files("");
    world
        .ok("watchchain demo")
        .says("restart: no sign of life")
        .says("is answered: \"The assistant is down")
        .says("to 42: The assistant is back.");
    assert_eq!(world.files(""), before);
    until("its processes to end", || world.processes().is_empty());
}

#[test]
fn the_demo_fails_when_a_step_does() {
    let world = World::new();
    std::fs::create_dir(world.path("kit")).unwrap();
    for name in ["watchchain", "boot-triage", "hb-ack", "degraded-flag"] {
        world.ok(&format!("cp {} kit", toolkit().join(name).display()));
    }
    world.run("kit/watchchain demo").exits(1).says("cannot run").says("notify-channels");
}

#[test]
fn add_and_remove_keep_the_users_comments_and_write_only_a_config_that_loads() {
    let world = World::new();
    let original = "# My agents.\n\n[agents.old] # the first\ntimeout = '20m'\n\n# Quiet hours.\n[alerts]\nto = []\n";
    world.write("dotfiles/config.toml", original);
    std::os::unix::fs::symlink("dotfiles/config.toml", world.path("config.toml")).unwrap();
    for (line, cause) in [
        ("add new --timeout soon -- beater", "not a duration"),
        ("add old -- beater", "configured already"),
        ("add a/b", "not a valid agent name"),
        ("remove nwe", "no agent named nwe"),
    ] {
        world.run(&format!("watchchain {line}")).exits(2).says(cause);
    }
    assert_eq!(world.read("config.toml"), original);
    world
        .ok("watchchain add a --runner process --max-restarts 5 --env 'GREETING=a=\"b\"' -- beater --flag")
        .says("watchchain install");
    world.start();
    world.ok("watchchain remove a").says("still running");
    assert_eq!((world.read("dotfiles/config.toml").as_str(), world.path("config.toml").is_symlink()), (original, true));
    world.ok("watchchain remove old");
    assert_eq!(world.read("config.toml"), "# My agents.\n\n# Quiet hours.\n[alerts]\nto = []\n");
}

#[test]
fn status_answers_at_a_glance_and_is_coloured_only_on_a_terminal() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'\n[checks.c]\ncommand = 'true'");
    world.run("watchchain status").exits(1).says("down").says("nothing is scheduled");
    kill(world.start());
    world.start();
    world.ok("hb-cron tick");
    world.ok("degraded-flag set a --reason 'an upgrade'");
    world.run("degraded-flag gate a --channel chat --endpoint 42");
    let shown = world
        .run("watchchain status")
        .exits(1)
        .says("an upgrade")
        .says("waiting for it: chat/42")
        .says("·R")
        .says("tripwire-check never")
        .out;
    assert!(!shown.contains('\x1b') && !shown.contains("nothing is scheduled"));
    assert_eq!(json!([world.status()["state"], world.status()["restarts"]]), json!(["degraded", 1]));
    promtool_accepts(
        &world,
        &world.ok("watchchain status --prometheus").says("watchchain_agent_restarts_total{agent=\"a\"} 1").out,
    );
    world.tmux(&format!("new -d '{}/watchchain status; exec sleep 600'", toolkit().display()));
    until("colour", || world.tmux("capture-pane -pe").contains("\x1b[31mdegraded"));
}

#[test]
fn pause_stop_and_resume_are_obeyed() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nmax_restarts = 0\nrestart_at_once = false");
    let pid = world.start();
    world.ok("watchchain stop a");
    assert_eq!((is_running(pid), world.tick(), world.is_degraded("a")), (false, "nothing".into(), true));
    world.ok("watchchain resume a");
    kill(world.start());
    world.ok("watchchain pause");
    assert_eq!(world.decision()["reason"], "paused");
    world.ok("watchchain resume a");
    assert_eq!(world.tick(), "give_up");
    world.run("watchchain pause b").exits(2).says("no agent named b");
}

#[test]
fn run_keeps_the_watch_in_the_foreground_and_log_follows_it() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
    let followed = std::fs::File::create(world.path("followed")).unwrap();
    let _log = Owned(world.command("watchchain log -f --json").stdout(followed).spawn().unwrap());
    let mut run = world.spawn("watchchain run --every 0.2s");
    kill(world.pid("a"));
    until("the restart in the log", || world.read("followed").contains("killed by signal 9"));
    until("every timer", || world.files("state/watchers").len() == 4 && world.pids("a").len() == 2);
    signal(run.0.id(), libc::SIGTERM);
    assert!(run.0.wait().unwrap().success() && is_running(world.pid("a")));
}

#[test]
fn man_pages_and_completions_are_written_for_every_command() {
    let world = World::new();
    world.ok("watchchain generate share");
    assert!(
        world.read("share/man/man1/hb-ack.1").contains("busy\\-for") && world.has("share/man/man1/watchchain-add.1")
    );
    for folder in ["bash-completion", "zsh", "fish"] {
        assert_eq!(world.files(&format!("share/{folder}")).len(), 9);
    }
    world.ok("bash -n share/bash-completion/completions/watchchain");
}

#[test]
fn the_status_is_kept_up_to_date_until_nobody_reads_it_and_has_the_usual_aliases() {
    use std::io::BufRead;
    let world = World::with("[agents.a]");
    world.ok("hb-ack a");
    world.ok("watchchain ls").says("LAST BEAT");
    world.ok("watchchain logs").says("Nothing has happened");
    let mut watch =
        Owned(world.command("watchchain status --watch --json").stdout(std::process::Stdio::piped()).spawn().unwrap());
    let mut lines = std::io::BufReader::new(watch.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.next().unwrap().contains(r#""state":"ok""#));
    world.ok("watchchain pause a");
    assert!(lines.any(|line| line.contains(r#""state":"paused""#)));
    drop(lines);
    assert!(watch.0.wait().unwrap().success());
}

#[test]
fn the_completions_offer_the_agents_names() {
    let world = World::with("[agents.night]\n[agents.noon]\n[agents.other]");
    world.ok("watchchain generate share");
    let complete =
        "COMP_WORDS=(watchchain send n) COMP_CWORD=2; _watchchain_with_agents watchchain n send; echo ${COMPREPLY[*]}";
    let script = format!(
        "PATH={}:$PATH; . share/bash-completion/completions/watchchain; {complete}",
        world::toolkit().display()
    );
    assert_eq!(world.ok(&format!("bash -c '{script}'")).out, "night noon\n");
    for other in ["zsh/site-functions/_watchchain", "fish/vendor_completions.d/watchchain.fish"] {
        assert!(world.read(&format!("share/{other}")).contains("--agent-names"), "{other}");
    }
}
