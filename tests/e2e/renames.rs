//! An agent that is renamed, or removed and added again, stays one agent.

use crate::support::*;

fn config(name: &str, runner: &str) -> String {
    format!(
        "[agents.{name}]\ncommand = ['beater']\nrunner = '{runner}'\nbackoff = 0\nrestart_at_once = {}\n",
        runner == "tmux"
    )
}

/// The copy that began as `a` is watched under `name`, with its files and its beats.
#[track_caller]
fn assert_watched_as(world: &World, name: &str, pid: u32) {
    assert_eq!(world.tick(), "nothing");
    let ack = format!("state/agents/{name}/ack.json");
    let before = wait_for("a beat", || world.json(&ack)["cycle"].as_u64());
    until("another beat", || world.json(&ack)["cycle"].as_u64() > Some(before));
    let status = world.run(&format!("watchchain status {name} --json")).json();
    assert_eq!(status["agents"][0]["pid"], pid);
    assert_eq!(world.read(&format!("state/agents/{name}/any-file")), "its own");
    assert_eq!(world.events("start").len(), 1);
}

fn start_with_a_file(world: &World) -> u32 {
    let pid = world.start();
    world.write("state/agents/a/any-file", "its own");
    pid
}

#[test]
fn a_renamed_agent_is_one_copy_whose_beats_and_exit_count_under_the_new_name() {
    for runner in ["tmux", "process"] {
        let world = World::with(&config("a", runner));
        let pid = start_with_a_file(&world);
        for name in ["b", "c"] {
            world.configure(&config(name, runner));
            assert_watched_as(&world, name, pid);
        }
        kill(pid);
        if runner == "process" {
            assert_eq!(world.decision()["reason"], "it was killed by signal 9");
        } else {
            assert_eq!(world.tmux("list-sessions -F '#{session_name}'"), "c");
        }
        assert!(is_running(world.pid("c")));
    }
}

#[test]
fn an_agent_that_is_removed_and_added_again_is_one_copy_under_any_name() {
    for runner in ["tmux", "process"] {
        let world = World::with("");
        let add = |name| world.ok(&format!("watchchain add {name} --runner {runner} -- beater"));
        add("a");
        let pid = start_with_a_file(&world);
        for (before, name) in [("a", "a"), ("a", "b")] {
            world.ok(&format!("watchchain remove {before}"));
            until("a stray beat", || world.has("state/agents/a/ack.json"));
            add(name);
            assert_watched_as(&world, name, pid);
        }
        world.ok("watchchain stop b");
        assert!(!is_running(pid));
    }
}

#[test]
fn one_that_had_ended_keeps_its_files_under_its_own_name_and_is_no_longer_stopped() {
    let world = World::with(&config("a", "process"));
    start_with_a_file(&world);
    world.ok("watchchain stop a");
    world.ok("watchchain remove a");
    world.configure(&config("b", "process"));
    assert_eq!((world.tick(), world.has("state/agents/b/any-file")), ("start".into(), false));
    world.configure(&format!("{}{}", config("a", "process"), config("b", "process")));
    assert_eq!((world.tick(), world.has("state/agents/a/any-file")), ("start".into(), true));
}

#[test]
fn another_command_folder_or_account_is_another_agent() {
    let world = World::with(&config("a", "process"));
    let pid = start_with_a_file(&world);
    world.write("elsewhere/keep", "");
    world.configure(
        "[defaults]\ncommand = ['beater']\nrunner = 'process'\n[agents.b]\ncommand = ['beater', 'x']\n[agents.c]\ncwd = 'elsewhere'\n[agents.d]\nenv = { ACCOUNT = 'other' }",
    );
    world.tick();
    assert!(world.events("start").len() == 4 && is_running(pid) && world.has("state/agents/a/any-file"));
}

#[test]
fn waiting_lines_follow_a_rename_and_what_is_left_of_the_old_run_cannot_beat() {
    let world = World::with(&config("a", "process"));
    world.start();
    let old_run = world.json("state/agents/a/run.json")["id"].as_str().unwrap().to_owned();
    world.ok("degraded-flag set a");
    world.feed("degraded-flag gate a --channel chat --hold", "hello");
    world.configure(&format!("{}nudge_command = 'false'", config("b", "process")));
    world.write("mute", "");
    world.ok("watchchain restart b --now");
    assert_eq!(world.json("state/mailbox/b.json")["lines"][0]["agent"], "b");
    let old_copy = format!("env HB_AGENT=a HB_RUN={old_run} {}", world::toolkit().display());
    world.ok(&format!("{old_copy}/hb-cron in 1h stretch"));
    assert_eq!(world.json("state/mailbox/b.json")["lines"][1]["text"], "stretch");
    world.ok(&format!("{old_copy}/hb-ack --action late"));
    assert!(!["a", "b"].iter().any(|name| world.read(&format!("state/agents/{name}/ack.json")).contains("late")));
}

/// On macOS the stand-in's environment cannot be read.
#[cfg(target_os = "linux")]
#[test]
#[cfg_attr(any(target_os = "macos", feature = "portable"), ignore = "macOS hides the variables of a lone shell script")]
fn a_run_of_the_first_release_is_known_by_its_process() {
    let world = World::with(&config("a", "tmux"));
    let pid = start_with_a_file(&world);
    world.edit("state/agents/a/run.json", |run| drop(run.as_object_mut().unwrap().remove("setup")));
    world.configure(&config("b", "tmux"));
    assert_watched_as(&world, "b", pid);
}

#[test]
fn an_agent_that_is_down_does_not_take_over_from_a_twin_that_was_removed() {
    let world = World::with(&format!("{}{}", config("a", "process"), config("b", "process")));
    start_with_a_file(&world);
    kill(world.pid("b"));
    world.configure(&config("b", "process"));
    assert_eq!((world.tick(), world.has("state/agents/b/any-file")), ("start".into(), false));
}

#[test]
fn a_command_that_ends_after_the_rename_does_not_bring_the_old_name_back() {
    let agent = "command = 'hb-ack -- sh wait; touch done; exec sleep 600'\nrunner = 'process'";
    let world = World::with(&format!("[agents.a]\n{agent}"));
    world.write("wait", "touch waiting; until [ -e go ]; do sleep 0.05; done");
    world.tick();
    until("the command", || world.has("waiting"));
    world.configure(&format!("[agents.b]\n{agent}"));
    world.tick();
    world.write("go", "");
    until("its end", || world.has("done"));
    assert!(!world.has("state/agents/a"));
}

#[test]
fn rename_takes_along_the_process_the_history_the_jobs_and_the_lines() {
    let schedule = crate::jobs::RARE;
    let world = World::with(&format!(
        "# The first\n[agents.a]\ncommand = ['beater']\nbackoff = 0\nnudge_command = 'cat >> heard'\n\
         [jobs.own]\nschedule = '{schedule}'\nagent = 'a' # this one\ntext = 'of the config'\n\
         [checks.mail]\ncommand = 'true'\non_beat = 'a'\n[channels.inside]\ntype = 'agent'\nagent = 'a'"
    ));
    kill(world.start());
    world.tick();
    world.recover("a");
    world.ok(&format!("hb-cron add added --schedule '{schedule}' --agent a 'of the list'"));
    world.ok("hb-cron in 1h --agent a later");
    // The old rule, by which the heir has the same command, would not know it.
    world.ok("watchchain set a -- beater --new");
    let pid = world.pid("a");

    world.run("watchchain rename a ../b").exits(2);
    world.ok("watchchain rename a b");
    let config = world.read("config.toml");
    assert!(config.starts_with("# The first\n[agents.b]") && config.contains("agent = \"b\" # this one"), "{config}");
    assert!(!config.contains("'a'"), "{config}");
    assert_eq!((world.tick(), &world.status()["pid"]), ("nothing".to_owned(), &json!(pid)));
    assert_eq!(world.tmux("list-sessions -F '#{session_name}'"), "b");
    assert!(world.status()["strip"].as_str().unwrap().ends_with('R'));
    world.ok("watchchain status --html").says("1 outage");
    assert!(world.ok("watchchain log b --json").out.contains(r#""exit":"was killed by signal 9""#));
    assert_eq!(world.ok("watchchain lines b --json").json()["lines"][0]["text"], "later");
    ["own", "added"].iter().for_each(|job| drop(world.ok(&format!("hb-cron run {job}"))));
    assert!(world.read("heard").ends_with("of the config\nof the list\n"));

    world.ok("watchchain rename b a");
    assert_eq!((world.tick(), &world.status()["pid"]), ("nothing".to_owned(), &json!(pid)));
    world.ok("watchchain status --html").says("1 outage");
}

#[test]
fn an_agent_that_was_never_started_is_renamed_too_but_never_onto_another() {
    let world = World::with("[agents.a]\nnudge_command = 'true'\n[agents.other]");
    world.ok("watchchain pause a");
    world.ok("hb-ack stray");
    world.run("watchchain rename a other").exits(2).says("configured already");
    world.run("watchchain rename a stray").exits(2).says("`watchchain remove stray`");
    world.ok("watchchain rename a b").says("needs the new name");
    assert_eq!((&world.status()["agent"], &world.status()["state"]), (&json!("b"), &json!("paused")));
}

#[test]
fn in_a_cluster_a_rename_takes_along_the_jobs_and_reminders_in_redis() {
    let redis = crate::support::redis::Redis::new();
    let own = World::with(&redis.config("one", "[agents.a]\nnudge_command = 'true'"));
    let other = World::with(&redis.config("two", ""));
    own.ok("hb-cron add mine --schedule @yearly --agent a hello");
    own.ok("hb-cron in 1h --agent a later");
    other.ok("hb-cron tick");
    own.ok("watchchain rename a b");
    other.ok("hb-cron tick");
    assert!(!other.ok("hb-cron list").says("b: hello").says("b: later").out.contains("a: "));
}
