//! An agent gets the same environment, whoever starts it.

use std::os::unix::fs::PermissionsExt;

use crate::support::world::toolkit;
use crate::support::*;

/// Leaves what it was given in `given-PID`, and runs the file `do-NAME` when that appears.
const WITNESS: &str = r#"{ env; echo "umask=$(umask)"; echo "files=$(ulimit -n)"; } > "given-$$"
echo $$ >> "pids-$HB_AGENT"
while :; do
    hb-ack; sleep 0.1
    if [ -e "do-$HB_AGENT" ]; then sh "do-$HB_AGENT"; rm "do-$HB_AGENT"; fi
done"#;
const TIMER: &str = "env ACCOUNT=work TZ=Asia/Tokyo LANG=fr_FR.UTF-8 HEARTBEAT_TIMEOUT=1h";

fn world_with(b: &str) -> World {
    let world = World::with(&format!(
        "[defaults]\nbackoff = 0\nrestart_at_once = true\n[agents.a]\ncommand = ['witness']\nrunner = 'process'\nenv = {{ OWN = 'of a' }}\n[agents.b]\n{b}"
    ));
    world.script("witness", WITNESS);
    world
}

fn timer_tick(world: &World, variables: &str) {
    world.ok(&format!("{TIMER} {variables} {}/boot-triage", toolkit().display()));
}

/// What the agent's `count`th start was given, but for what is new in each run.
fn given(world: &World, agent: &str, count: usize) -> Vec<String> {
    let pid = wait_for("a start", || world.pids(agent).get(count - 1).copied());
    let mut lines = world.lines(&format!("given-{pid}"));
    lines.retain(|line| !["HB_RUN=", "TMUX=", "TMUX_PANE="].iter().any(|name| line.starts_with(name)));
    lines.sort();
    lines
}

fn as_agent_a(world: &World, script: &str) {
    world.pid("a");
    world.write("do-a", script);
    until("agent a to do it", || !world.has("do-a"));
}

fn has(given: &[String], start: &str) -> bool {
    given.iter().any(|line| line.starts_with(start))
}

#[test]
fn the_timer_the_hook_the_tripwire_an_agent_and_a_person_all_give_the_same() {
    for runner in ["tmux", "process"] {
        let world = world_with(&format!("command = ['witness']\nrunner = '{runner}'\nmax_restarts = 9"));
        world.ok("sh -c 'umask 0; ulimit -Sn 256; OF_SERVER=1 TZ=UTC tmux new -d -s theirs'");
        timer_tick(&world, "");
        let first = given(&world, "b", 1);
        assert!(["ACCOUNT=work", "TZ=Asia/Tokyo", "LANG=fr_FR", "USER="].iter().all(|line| has(&first, line)));
        assert!(!["OF_SERVER=", "files=256", "umask=0000"].iter().any(|line| has(&first, line)), "{first:?}");

        kill(world.pid("b"));
        if runner == "process" {
            world.ok(&format!("env OF_TRIPWIRE=1 {}/boot-triage --fallback", toolkit().display()));
        }
        assert_eq!(given(&world, "b", 2), first);
        as_agent_a(&world, "umask 0; EXPORTED=1 watchchain restart b --now");
        assert_eq!(given(&world, "b", 3), first);
        as_agent_a(&world, "watchchain restart b; boot-triage");
        assert_eq!(given(&world, "b", 4), first);
        world.ok(&format!("env ACCOUNT=private {}/watchchain restart b --now", toolkit().display()));
        assert_eq!(given(&world, "b", 5), first);
    }
}

#[test]
fn an_external_agents_commands_get_it_too() {
    let world = world_with(
        "start_command = 'env | sort >> started'\nstop_command = 'env | sort > stopped'\nalive_command = 'test -e started'",
    );
    timer_tick(&world, "");
    let first = world.read("started");
    as_agent_a(&world, "watchchain restart b --now; rm stopped; watchchain stop b");
    assert!(first.contains("ACCOUNT=work"));
    assert_eq!((world.read("started"), world.read("stopped")), (first.repeat(2), first));
}

#[test]
fn everyone_finds_the_timers_tmux_server_and_nothing_of_an_agents_reaches_it() {
    let world = world_with("command = ['witness']");
    world.write("sockets/keep", "");
    let sockets = format!("TMUX_TMPDIR={}", world.path("sockets").display());
    timer_tick(&world, &sockets);
    let first = world.pid("b");
    assert_eq!(world.run("watchchain status b --json").json()["agents"][0]["pid"], first);
    world.ok("watchchain stop b");
    assert!(!is_running(first));
    as_agent_a(&world, "unset TMUX_TMPDIR; HB_HANDOFF=private watchchain restart b --now");
    let server = world.ok(&format!("env {sockets} tmux show-environment -g")).out;
    assert!(server.contains("ACCOUNT=work"), "{server}");
    assert!(!["OWN=", "HB_AGENT=", "HB_RUN=", "HB_HANDOFF="].iter().any(|name| server.contains(name)), "{server}");
}

#[test]
fn until_a_timer_has_run_a_persons_environment_stands_in_and_never_an_agents() {
    let world = world_with("command = ['witness']");
    world.ok(&format!("env ACCOUNT=private {}/boot-triage a b", toolkit().display()));
    let first = given(&world, "b", 1);
    kill(world.pid("b"));
    assert!(has(&first, "ACCOUNT=private") && given(&world, "b", 2) == first);
    // As just after an upgrade from a release that kept none.
    world.remove("state/environment.json");
    as_agent_a(&world, "watchchain restart b --now");
    assert!(!has(&given(&world, "b", 3), "OWN=") && !world.has("state/environment.json"));
    timer_tick(&world, "");
    world.ok("watchchain restart b --now");
    assert!(has(&given(&world, "b", 4), "ACCOUNT=work"));
}

#[test]
fn it_is_kept_in_one_private_file_that_a_healthy_tick_does_not_write() {
    let world = world_with("command = ['beater']");
    timer_tick(&world, "API_KEY=sk-0123456789 INVOCATION_ID=1 JOURNAL_STREAM=8:1 SYSTEMD_EXEC_PID=1");
    let file = world.path("state/environment.json");
    let before = file.metadata().unwrap();
    timer_tick(&world, "API_KEY=sk-0123456789 INVOCATION_ID=2 JOURNAL_STREAM=8:2 SYSTEMD_EXEC_PID=2");
    assert_eq!(file.metadata().unwrap().modified().unwrap(), before.modified().unwrap());
    let holds_key =
        |path: &std::path::PathBuf| std::fs::read_to_string(path).is_ok_and(|text| text.contains("sk-0123"));
    assert_eq!(world.files("state").into_iter().filter(holds_key).collect::<Vec<_>>(), [file]);
    assert_eq!(before.permissions().mode() & 0o777, 0o600);
}
