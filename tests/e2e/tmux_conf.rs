//! Agents under other people's tmux.conf, and on servers that we did not start.

use crate::support::*;

const AGENT: &str = "[agents.a]\ncommand = ['repl']\nprompt_pattern = '^> $'\nbackoff = 0\n";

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
    world.tick();
    kill(world.pid("a"));
    until("the restart", || world.pids("a").len() == 2);
    world.tmux("run -b -t =a: 'exit 127'");
    until("the complaint", || world.tmux("display -p -t =a: '#{pane_mode}'") == "view-mode");
    world.recover("a");
}
