//! Agents under other people's tmux.conf, and on servers that we did not start.

use crate::support::*;

const AGENT: &str = "[agents.a]\ncommand = ['repl']\nprompt_pattern = '^> $'\nbackoff = 0\nrestart_at_once = true\n";

fn world_under(conf: &str) -> World {
    let world = World::with(AGENT);
    world.script("repl", r#"echo $$ >> pids-a; while printf '> ' && read -r line; do hb-ack; done"#);
    world.write(".tmux.conf", format!("{conf}\n"));
    world
}

/// It starts, comes back from a crash with no tick, and takes its recovery prompt.
fn lives_under(conf: &str) {
    eprintln!("under {conf}");
    let world = world_under(conf);
    assert_eq!(world.tick(), "start");
    assert_eq!(world.events("start_failed"), [] as [Value; 0]);
    kill(world.pid("a"));
    until("the restart", || world.pids("a").len() == 2);
    world.recover("a");
    assert_eq!(world.pids("a").len(), 2);
}

#[test]
fn options_that_end_what_nobody_is_attached_to_spare_the_agent() {
    lives_under("set -g destroy-unattached on");
    lives_under("set -g exit-unattached on");
    lives_under("new-session -A -s main\nset -g destroy-unattached on");
}

#[test]
fn hooks_that_print_split_or_rename_do_no_harm() {
    lives_under("set-hook -g after-new-session 'display -p hello'\nset-hook -g after-list-panes 'display -p hello'");
    lives_under("set-hook -g after-new-session 'split-window -h'\nsetw -g synchronize-panes on");
    lives_under("set-hook -g after-new-session 'rename-session work'\nset-hook -g pane-died kill-pane");
}

#[test]
fn common_options_and_mistakes_do_no_harm() {
    lives_under(
        "set -g default-command 'exit 1'\nset -g remain-on-exit on\nset -g exit-empty off\nsetw -g aggressive-resize on",
    );
    lives_under("run ~/.tmux/plugins/tpm/tpm\nnew-session -s a\nsource-file missing");
}

#[test]
fn a_plugins_complaint_that_nobody_is_there_to_read_is_closed() {
    let world = world_under("");
    world.configure(&AGENT.replace("restart_at_once = true", ""));
    world.tick();
    kill(world.pid("a"));
    world.tick_until("start", &["nothing"]);
    world.tmux("run -b -t =a: 'exit 127'");
    until("the complaint", || world.tmux("display -p -t =a: '#{pane_mode}'") == "view-mode");
    world.recover("a");
}

/// The installed tmux, but for what `tmux -V` says.
fn claim_version(world: &World, version: &str) {
    let real = world::program("tmux");
    world.script("tmux", &format!("[ \"$1\" != -V ] || exec echo tmux {version}\nexec {} \"$@\"", real.display()));
}

#[test]
fn doctor_names_the_lines_that_cannot_be_worked_around() {
    let world = world_under(
        "# set -g window-size manual\nset -g window-size manual # big\nset -s command-alias[9] display='display-popup'\nset -s command-alias[8] zoom='resize-pane -Z'",
    );
    claim_version(&world, "3.4");
    let doctor =
        world.run("watchchain doctor").says(".tmux.conf:2: `set -g window-size manual # big` crashes tmux 3.4");
    assert_eq!(doctor.says(".tmux.conf:3: ").out.matches(".tmux.conf:").count(), 2);
    claim_version(&world, "3.7");
    assert!(!world.run("watchchain doctor").out.contains("window-size"));
}

#[test]
fn doctor_sees_a_reload_that_would_end_the_agent_at_the_next_detach() {
    let world = world_under("set -g exit-unattached on");
    world.tick();
    assert!(!world.run("watchchain doctor").says(".tmux.conf:1: ").out.contains("when you detach"));
    world.tmux(&format!("-f /dev/null -L person new -d {}/watchchain attach a", world::toolkit().display()));
    until("the person to attach", || world.tmux("display -p -t =a: '#{session_attached}'") == "1");
    world.tmux(&format!("source-file {}", world.path(".tmux.conf").display()));
    world.run("watchchain doctor").says("fix: tmux set -s exit-unattached off");
}

#[test]
fn doctor_sees_a_tmux_that_was_upgraded_under_its_server() {
    let world = world_under("");
    world.ok("env SSH_CONNECTION=here tmux new -d -s theirs");
    let before = world.run("watchchain doctor").out;
    assert!(!before.contains("running server"), "{before}");
    assert_eq!(before.contains("over ssh"), cfg!(target_os = "macos"));
    claim_version(&world, "9.0");
    world.run("watchchain doctor").says("FAIL  tmux 9.0 is installed, but the running server").says("tmux kill-server");
}
