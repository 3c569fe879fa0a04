//! Plain agents in a real tmux, beside a person's own panes.

use crate::support::world::program;
use crate::support::*;

const AT_ONCE: &str = "[agents.a]\ncommand = ['beater']\nbackoff = 0\nrestart_at_once = true\n";
const AGENT: &str = "[agents.a]\ncommand = ['beater']\nbackoff = 0\nrestart_at_once = false\n";

fn panes(world: &World) -> Vec<String> {
    world.tmux("list-panes -a -F '#{pane_id} #{pane_pid} #{pane_dead}'").lines().map(str::to_owned).collect()
}

#[test]
fn row_08_a_session_with_only_a_shell_gets_a_new_window_and_a_lost_server_a_new_one() {
    let world = World::with(AGENT);
    world.tmux("new -d -s a");
    let persons = panes(&world);
    let first = world.start();
    assert!(panes(&world).len() == 2 && panes(&world).contains(&persons[0]));
    kill(world.tmux("display -p '#{pid}'").parse().unwrap());
    assert!(world.start() != first && !is_running(first));
}

#[test]
fn row_08_a_shell_that_took_the_agents_place_is_left_to_its_user() {
    let world = World::with("[agents.a]\ncommand = 'beater; exec sh'");
    kill(world.start());
    let shell = panes(&world);
    world.tick_until("start", &["nothing"]);
    assert!(panes(&world).len() == 2 && panes(&world).contains(&shell[0]), "{:?}", panes(&world));
}

#[test]
fn row_09_a_session_whose_name_only_begins_like_the_agents_is_not_it() {
    let world = World::with(AGENT);
    world.tmux("new -d -s a-boot 'exec sleep 600'");
    let other = panes(&world);
    world.start();
    assert_eq!(world.tmux("list-sessions -F '#{session_name} #{session_windows}'"), "a 1\na-boot 1");
    assert!(panes(&world).contains(&other[0]));
}

#[test]
fn row_10_splits_windows_renames_and_base_index_change_nothing() {
    let world = World::with(AGENT);
    world.write(".tmux.conf", "set -g base-index 1\nset -g pane-base-index 1\n");
    world.start();
    for change in ["split-window -b -t =a:", "new-window -b -t =a:1", "rename-session -t =a work"] {
        world.tmux(change);
        let before = panes(&world);
        assert_eq!((world.tick(), panes(&world)), ("nothing".into(), before));
    }
    assert_eq!(world.pids("a").len(), 1);
}

#[test]
fn row_11_a_tmux_that_fails_or_hangs_restarts_nothing_and_is_reported_if_it_lasts() {
    let world = World::with(AGENT);
    let pid = world.start();
    world.configure(&format!("{AGENT}command_timeout = '0.5s'"));
    let server = world.tmux("display -p '#{pid}'").parse().unwrap();
    signal(server, libc::SIGSTOP);
    assert_eq!(world.tick_until("nothing", &[])["reason"], "could not look: tmux timed out");
    signal(server, libc::SIGCONT);
    world.script("tmux", "echo 'protocol version mismatch' >&2; exit 1");
    world.configure(&format!("{AGENT}timeout = '0.3s'"));
    world.tick_until("alert", &["nothing"]);
    assert!(world.sent("ops")[0].text.contains("protocol version mismatch"));
    assert!(is_running(pid) && !world.is_degraded("a"));
}

#[test]
fn a_dead_pane_with_no_pid_is_restarted_and_blinds_nothing() {
    let world = World::with(AGENT);
    world.script("tmux", &format!("exec {}/tests/fixtures/tmux-3.8/tmux \"$@\"", env!("CARGO_MANIFEST_DIR")));
    world.tmux("new -d -s theirs 'exec sleep 600' ';' set remain-on-exit on ';' respawn-pane -k true");
    until("their pane to die", || world.tmux("display -p -t =theirs: '#{pane_dead}'") == "1");
    kill(world.start());
    until("its pane to die", || world.tmux("display -p -t =a: '#{pane_dead}'") == "1");
    let second = world.start();
    assert_eq!(panes(&world).len(), 2);
    world.ok("watchchain stop a");
    assert!(!is_running(second) && panes(&world).len() == 1);
}

#[test]
fn a_line_or_a_field_that_cannot_be_read_costs_only_its_own_pane() {
    let world = World::with(&format!("{AGENT}{}", AGENT.replace("agents.a", "agents.b")));
    let (a, b) = (world.start(), world.pid("b"));
    let through = |edit: &str| {
        world.script("tmux", &format!("{} \"$@\" | sed -E '{edit}'", program("tmux").display()));
    };
    through(r"s/^(%[0-9]+)\|[0-9]+\|/\1|?|/");
    assert_eq!((world.tick(), world.status()["pid"].clone()), ("nothing".into(), a.into()));
    through(r"s/.*\|a$/something new/");
    kill(b);
    let decisions = world.ok("boot-triage --json").json()["agents"].take();
    assert!(decisions[0]["reason"].as_str().unwrap().starts_with("could not look"), "{decisions}");
    assert!(decisions[1]["action"] == "start" && is_running(a), "{decisions}");
}

#[test]
fn a_deleted_socket_is_not_taken_for_a_dead_agent() {
    let world = World::with(&format!("{AGENT}tmux_socket = 'sock'"));
    world.start();
    world.remove("sock");
    assert!(world.tick_until("nothing", &[])["reason"].as_str().unwrap().contains("kill -USR1"));
}

#[test]
fn an_agent_that_a_person_started_is_adopted_and_a_restart_spares_their_shell() {
    let world = World::with(AGENT);
    world.tmux("new -d -s a");
    world.tmux(&format!(
        "send-keys -t =a: 'HB_AGENT=a PATH=$PATH:$HOME/bin:{} beater' Enter",
        world::toolkit().display()
    ));
    let (theirs, shell) = (world.pid("a"), panes(&world));
    assert_eq!((world.tick(), world.status()["pid"].clone()), ("nothing".into(), theirs.into()));
    world.ok("watchchain restart a --now");
    assert!(!is_running(theirs) && panes(&world).contains(&shell[0]) && panes(&world).len() == 2);
}

/// A copy that a person runs by hand, which beats under a name of its own.
fn run_by_hand(world: &World, place: &str, name: &str) -> u32 {
    world.tmux(&format!("{place} 'HB_AGENT={name} PATH=$PATH:{} exec beater'", world::toolkit().display()));
    world.pid(name)
}

#[test]
fn the_owners_copy_beside_an_agent_that_we_started_is_never_taken_for_it() {
    let world = World::with(&format!("{AGENT}max_restarts = 9"));
    let first = world.start();
    let theirs = run_by_hand(&world, "new-window -d -t =a:", "theirs");
    kill(first);
    let second = world.start();
    world.tmux("kill-pane -t =a:a");
    until("the hang-up", || !is_running(second));
    world.start();
    world.ok("watchchain stop a");
    world.ok("watchchain resume a");
    assert_eq!(world.start(), world.status()["pid"]);
    assert!(is_running(theirs) && world.pids("a").len() == 4);
}

#[test]
fn in_a_session_made_anew_the_oldest_copy_is_adopted() {
    let world = World::with(AGENT);
    let first = world.start();
    world.tmux("new -d -s other ';' kill-session -t =a");
    until("the hang-up", || !is_running(first));
    let by_hand = run_by_hand(&world, "new -d -s a", "first");
    run_by_hand(&world, "new-window -d -b -t =a:0", "second");
    assert_eq!((world.tick(), world.status()["pid"].clone()), ("nothing".into(), by_hand.into()));
}

#[test]
fn a_crash_is_restarted_with_no_tick_and_through_the_gate() {
    let mut world = World::new();
    world.env.push(("HB_DIR".into(), world.path("st 'a' #{t}e $x;").display().to_string()));
    world.configure(&format!("{AT_ONCE}max_restarts = 2"));
    assert_eq!(world.tick(), "start");
    for count in 1..=3 {
        until("a start", || world.pids("a").len() == count);
        kill(world.pid("a"));
    }
    until("the alert", || world.alerts().contains(&"gave_up".to_owned()));
    assert_eq!(world.pids("a").len(), 3);
}

#[test]
fn a_crash_does_not_wait_for_a_neighbour_that_is_slow_to_stop() {
    let world = World::with(&format!(
        "{AT_ONCE}[agents.b]\ncommand = 'trap \"touch stopping\" TERM HUP; echo $$ >> pids-b; while :; do sleep 0.1; done'\n\
         runner = 'process'\nstop_grace = 600\nrestart_at_once = false"
    ));
    let first = world.start();
    world.pid("b");
    world.ok("watchchain restart b");
    let tick = wait_for("a tick that stops b", || {
        let mut tick = world.spawn("boot-triage");
        until("its end, or the stop", || world.has("stopping") || tick.0.try_wait().unwrap().is_some());
        world.has("stopping").then_some(tick)
    });
    kill(first);
    until("the restart", || world.pid("a") != first);
    assert!(is_running(tick.0.id()) && world.pids("b").len() == 1);
}

#[cfg(target_os = "linux")]
#[test]
fn an_agent_that_lets_go_of_its_terminal_before_it_exits_is_still_restarted_with_no_tick() {
    let world = World::with(
        "[agents.a]\ncommand = 'echo $$ >> pids-a; exec 0<&- 1>&- 2>&-; sleep 0.002; exit 9'\nbackoff = 0\nmax_restarts = 15\nrestart_at_once = true",
    );
    assert_eq!(world.tick(), "start");
    until("every restart", || world.alerts() == ["gave_up"]);
    assert!(world.events("start")[1..].iter().all(|event| event["text"] == "it exited with status 9"));
}

#[test]
fn arguments_folders_and_variables_reach_the_agent_as_they_are() {
    let mut world = World::new();
    world.env.extend([
        ("CLAUDECODE".into(), "1".into()),
        ("TMUX".into(), "/stale,1,0".into()),
        ("API_TOKEN".into(), "s3cret-value".into()),
    ]);
    world.script("show", r#"printf '%s\n' "$PWD" "$KEY" "${CLAUDECODE-unset}" "$HB_AGENT" "$@" > "$HOME/seen.new"; mv "$HOME/seen.new" "$HOME/seen"; exec sleep 600"#);
    world.write("d #S;/keep", "");
    world.configure("[agents.'a.b']\ncommand = ['show', 'x;', ';', '$(id) #{pid}', '']\ncwd = 'd #S;'\nenv = { KEY = '${API_TOKEN}' }");
    assert_eq!(world.tick(), "start");
    until("the agent", || world.has("seen"));
    assert_eq!(
        world.lines("seen"),
        [&world.path("d #S;").display().to_string(), "s3cret-value", "unset", "a.b", "x;", ";", "$(id) #{pid}", ""]
    );
    assert!(!world.tmux("-L default list-panes -t =a_b: -F '#{pane_start_command}'").contains("s3cret"));
    assert_eq!(world.tick(), "nothing");
}

#[test]
fn without_tmux_the_agent_is_spawned_directly_and_status_says_so() {
    let mut world = World::with(AGENT);
    for tool in ["sleep", "rm"] {
        std::os::unix::fs::symlink(program(tool), world.path(&format!("bin/{tool}"))).unwrap();
    }
    world.env.push(("PATH".into(), world.path("bin").display().to_string()));
    world.start();
    // On macOS tmux is also looked for where Homebrew puts it.
    assert_eq!(world.ok("watchchain status").out.contains("tmux is missing"), !cfg!(target_os = "macos"));
    world.env.pop();
    assert_eq!((world.tick(), world.pids("a").len()), ("nothing".into(), 1));
}

#[test]
fn a_plain_agent_gets_its_recovery_prompt_at_its_prompt_pattern() {
    let world = World::with(
        "[agents.a]\ncommand = ['repl']\nprompt_pattern = '^> $'\nrestart_at_once = false\nlanguage = 'zh'",
    );
    world.script(
        "repl",
        r#"echo $$ >> pids-a; while printf '> ' && read -r line; do echo "$line" >> heard; hb-ack; done"#,
    );
    assert_eq!((world.tick(), world.is_degraded("a")), ("start".into(), false));
    kill(world.pid("a"));
    world.start();
    assert_eq!(
        world.lines("heard"),
        ["[watchchain] 你在故障后被重启。如有未完成的工作，请继续。 请运行 hb-ack 确认你仍在运行。"]
    );
}

#[test]
fn a_clean_exit_while_a_person_is_attached_is_a_stop() {
    let world = World::with("[agents.a]\ncommand = 'hb-ack; read -r line'\nrestart_at_once = true");
    assert_eq!(world.tick(), "start");
    world.tmux(&format!("-L person new -d {}/watchchain attach a", world::toolkit().display()));
    until("the person to attach", || world.tmux("display -p -t =a: '#{session_attached}'") == "1");
    world.tmux("-L person send-keys Enter");
    until("the stop", || !world.events("stop").is_empty());
    assert_eq!((world.tick(), world.status()["state"].clone()), ("nothing".into(), "stopped".into()));
}

#[test]
fn healthy_agents_cost_two_tmux_calls_and_no_write_of_their_own() {
    let agents: String = (0..12).map(|n| format!("[agents.a{n}]\n")).collect();
    let world = World::with(&format!(
        "[defaults]\ncommand = 'hb-ack; echo $$ >> pids-all; exec sleep 600'\nprompt_pattern = '^> $'\n{agents}"
    ));
    assert_eq!(world.tick(), "start");
    until("all beats", || world.pids("all").len() == 12);
    world.tick();
    world.script("tmux", &format!("echo >> \"$HOME/calls\"; exec {} \"$@\"", program("tmux").display()));
    let stamps = || {
        world.files("state/agents").iter().map(|file| file.metadata().unwrap().modified().unwrap()).collect::<Vec<_>>()
    };
    let before = stamps();
    world.ok("boot-triage").quietly();
    assert_eq!((world.lines("calls").len(), stamps()), (2, before));
}

#[test]
fn under_systemd_the_server_gets_a_scope_and_starts_even_if_none_is_granted() {
    let grants = r#"while [ "$1" != -- ]; do shift; done; shift; IN_SCOPE=1 exec "$@""#;
    for (manager, systemd_run, in_scope) in [("1", grants, true), ("1", "exit 1", false), ("", grants, false)] {
        let mut world = World::with(AGENT);
        world.env.push(("MANAGERPID".into(), manager.into()));
        world.script("systemd-run", systemd_run);
        world.start();
        assert_eq!(world.tmux("show-environment -g").contains("IN_SCOPE=1"), in_scope);
    }
}

#[test]
fn the_servers_scope_outlives_a_kill_for_memory_where_systemd_knows_how() {
    let grants = r#"scope=$*; while [ "$1" != -- ]; do shift; done; shift; SCOPE=${scope%% -- *} exec "$@""#;
    for (refusal, has_policy) in [("", true), ("case $* in *OOMPolicy*) exit 1;; esac", false)] {
        let mut world = World::with(AGENT);
        world.env.push(("MANAGERPID".into(), "1".into()));
        world.script("systemd-run", &format!("{refusal}\n{grants}"));
        world.start();
        assert_eq!(world.tmux("show-environment -g SCOPE").contains("--property=OOMPolicy=continue"), has_policy);
    }
}

#[test]
fn the_last_screen_of_a_program_that_paints_every_cell_is_kept_whole() {
    let world = World::with("[agents.a]\ncommand = ['painter']");
    world.script("painter", r"printf '\033[?1049h%-1200s%s' first last; exec beater");
    kill(world.start());
    world.tick_until("start", &["nothing"]);
    world.ok("watchchain log a").says("last\n");
}
