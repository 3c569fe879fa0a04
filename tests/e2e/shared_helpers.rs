//! What an agent once started for others outlives its restart.

use crate::support::*;

/// On its first start only, it leaves each line of `lines` running, as a child and as an orphan.
const STARTER: &str = r#"apart() { perl -MPOSIX -e 'setsid; exec @ARGV' "$@" < /dev/null > /dev/null 2>&1 & echo $! >> "$list"; }
for list in spared doomed; do
    [ -e $list ] || while read -r line; do apart $line; (apart $line); done < lines-$list
done
exec beater"#;

fn pids_in(world: &World, list: &str) -> Vec<u32> {
    world.lines(list).iter().map(|pid| pid.parse().unwrap()).collect()
}

#[test]
#[cfg_attr(any(target_os = "macos", feature = "portable"), ignore = "macOS hides the variables of a lone shell script")]
fn helpers_and_what_they_started_are_spared_and_the_agents_own_work_is_not() {
    for runner in ["tmux", "process"] {
        let world = World::with("");
        world.script("starter", STARTER);
        world.script("claude", r#"sleep 600 & echo $! >> "children-$1"; wait"#);
        world.script("models", r#"sleep 600 & echo $! >> "children-$1"; wait"#);
        world.write("idle.toml", "");
        let run = "watchchain run --every 1h --config idle.toml --dir idle";
        world.write("lines-spared", format!("ssh-agent -D\n{run}\nclaude daemon run\nmodels serve\n"));
        world.write("lines-doomed", "watchchain log -f\nclaude daemon-like\nmodels train\n");
        world.ok(&format!("watchchain add a --runner {runner} --shared-helpers 'models serve' -- starter"));
        let first = world.start();
        let children = |names: [&str; 2]| names.map(|name| pids_in(&world, &format!("children-{name}"))).concat();
        let (kept, ended) = (["daemon", "serve"], ["daemon-like", "train"]);
        until("their children", || children(kept).len() + children(ended).len() == 8);
        let (spared, doomed) = (pids_in(&world, "spared"), pids_in(&world, "doomed"));
        until("each to be itself", || spared.iter().all(|&pid| !command_line(pid).contains("perl")));
        world.ok("watchchain restart a --now");
        let spared = [spared, children(kept)].concat();
        let living: Vec<u32> = spared.iter().copied().filter(|&pid| is_running(pid)).collect();
        // ssh-agent hides its environment, so the world would not find it.
        living.iter().for_each(|&pid| signal(pid, libc::SIGTERM));
        assert_eq!(living, spared);
        assert!(![vec![first], doomed, children(ended)].concat().into_iter().any(is_running));
    }
}

fn command_line(pid: u32) -> String {
    let output = std::process::Command::new("ps").args(["-o", "command=", "-p", &pid.to_string()]).output().unwrap();
    String::from_utf8_lossy(&output.stdout).into_owned()
}
