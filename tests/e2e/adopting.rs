//! Agents that their owner has started by hand.

use crate::support::http::Server;
use crate::support::world::{program, toolkit};
use crate::support::*;

/// A home with a stand-in named `claude`, which has no hooks unless we start it.
fn home(config: &str) -> World {
    let world = World::with(config);
    let stand_in = format!("{}/tests/fixtures/terminal_agent.py", env!("CARGO_MANIFEST_DIR"));
    let body = format!(
        "echo ok > mode; echo \"$ANTHROPIC_API_KEY\" >> keys-seen\n\
         if [ -n \"$HB_RUN\" ]; then rm -f no-hooks; else touch no-hooks; fi\n'{}' '{stand_in}' . \"$@\"",
        program("python3").display()
    );
    world.script("claude", &body);
    world
}

/// Types the command into a shell in a new window of the session `work`. Gives the pane and the agent's pid.
fn by_hand(world: &World, folder: &str, command: &str) -> (String, u32) {
    world.write(&format!("{folder}/mode"), "ok");
    let place = if world.run("tmux has -t =work").code == 0 { "new-window -t =work:" } else { "new -s work" };
    let pane = world.tmux(&format!("{place} -dP -F '#{{pane_id}}' -c {} sh -i", world.path(folder).display()));
    world.tmux(&format!("send-keys -t {pane} {} Enter", shell_words::quote(command)));
    until("its prompt", || world.tmux(&format!("capture-pane -p -t {pane}")).contains("for shortcuts"));
    let shell = world.tmux(&format!("display -p -t {pane} '#{{pane_pid}}'"));
    (pane, world.ok(&format!("pgrep -P {shell}")).out.trim().parse().unwrap())
}

fn crash(world: &World, pid: u32) {
    let children = world.run(&format!("pgrep -P {pid}")).out;
    [pid].into_iter().chain(children.lines().map(|child| child.parse().unwrap())).for_each(kill);
}

fn pids(world: &World) -> Vec<Option<u32>> {
    let agents = world.run("watchchain status --json").json()["agents"].take();
    agents.as_array().unwrap().iter().map(|agent| agent["pid"].as_u64().map(|pid| pid as u32)).collect()
}

fn in_work(name: &str, folder: &str) -> String {
    format!("[agents.{name}]\ncommand = ['claude', '--continue']\ncwd = '{folder}'\ntmux_session = 'work'\n")
}

#[test]
fn two_of_a_kind_in_one_session_are_each_themselves_also_when_one_dies() {
    for folders in [["api", "web"], ["api", "api"]] {
        let world = home(&[in_work("a", folders[0]), in_work("b", folders[1])].concat());
        let [(_, second), (_, first)] = [folders[1], folders[0]].map(|folder| by_hand(&world, folder, "claude"));
        world.ok("boot-triage");
        let [a, b] = if folders[0] == folders[1] { [second, first] } else { [first, second] };
        assert_eq!(pids(&world), [Some(a), Some(b)]);
        crash(&world, a);
        assert_eq!((world.tick(), pids(&world)[1]), ("start".to_owned(), Some(b)));
    }
}

#[test]
fn an_adopted_agent_is_known_by_its_process_and_its_crash_is_told_as_any_other() {
    let world = home(&in_work("a", "api"));
    let (pane, pid) = by_hand(&world, "api", "claude");
    world.tick();
    let (_, owners_own) = by_hand(&world, "api", "claude");
    world.tmux(&format!("new -d -s other ';' move-window -s {pane} -t =other:"));
    assert_eq!((world.tick(), pids(&world)), ("nothing".to_owned(), vec![Some(pid)]));
    crash(&world, pid);
    assert_eq!(world.tick(), "start");
    until("the notice", || !world.tick().is_empty() && world.alerts() == ["restarted"]);
    assert!(is_running(owners_own) && pids(&world) != [Some(owners_own)]);
}

#[test]
fn a_copy_that_the_owner_starts_again_in_the_same_pane_is_the_agent() {
    let world = home(&in_work("a", "api"));
    let (pane, pid) = by_hand(&world, "api", "claude");
    world.tick();
    crash(&world, pid);
    world.tmux(&format!("respawn-pane -k -t {pane} claude"));
    until("the new copy", || pids(&world)[0].is_some());
    assert_eq!((world.tick(), world.events("start").len()), ("nothing".to_owned(), 0));
}

#[test]
fn a_key_in_the_shell_is_named_and_once_it_is_kept_the_restart_has_it() {
    let world = home("");
    let with_the_key =
        |line: &str| world.run(&format!("env ANTHROPIC_API_KEY=SECRET-key {}/{line}", toolkit().display()));
    let added = with_the_key("watchchain add a -- claude").exits(0).says("would lack ANTHROPIC_API_KEY");
    with_the_key("watchchain start a").exits(0);
    world.tick();
    let examined = world.run("watchchain doctor").says("FAIL  a runs with ANTHROPIC_API_KEY");

    world.tmux(&format!("new -d -s me -x 200 '{}/watchchain doctor; exec sleep 600'", toolkit().display()));
    until("the offer", || world.tmux("capture-pane -p -t =me:").contains("Keep it for a"));
    world.tmux("send-keys -t =me: Enter");
    until("the config", || world.read("config.toml").contains("ANTHROPIC_API_KEY"));
    crash(&world, pids(&world)[0].unwrap());
    until("its restart", || !world.tick().is_empty() && world.lines("keys-seen").len() == 2);
    assert_eq!(world.lines("keys-seen"), ["SECRET-key"; 2]);
    assert!(![added.out, added.err, examined.out, world.read("config.toml")].concat().contains("SECRET"));
    assert!(!with_the_key("watchchain doctor").out.contains("would lack"));
    world.ok("watchchain remove a");
    assert_eq!(world.read("secrets.env"), "");
}

/// As Claude Code records it: the conversation of each process, and a transcript for each conversation.
fn put_in_conversation(world: &World, pid: u32, id: &str) {
    let status =
        json!({"pid": pid, "sessionId": id, "startedAt": now() * 1000.0, "status": "idle", "statusUpdatedAt": 0});
    world.write(&format!(".claude/sessions/{pid}.json"), status.to_string());
    [format!(".claude/projects/api/{id}.jsonl"), format!("api/chats/{id}.jsonl")]
        .iter()
        .for_each(|it| world.write(it, ""));
}

#[test]
fn adopt_takes_the_command_folder_conversation_mode_and_key_and_presses_no_key() {
    let world = home("");
    world.ok("watchchain adopt").says("No agent");
    world.write("api/has-modes", "");
    let (_, older) = by_hand(&world, "api", "claude");
    let (pane, pid) = by_hand(&world, "api", "ANTHROPIC_API_KEY=SECRET-key claude --verbose 'do it'");
    put_in_conversation(&world, pid, "own");
    world.write("api/chats/newer.jsonl", "");
    world.tmux(&format!("send-keys -t {pane} /plan Enter"));
    until("plan mode", || world.tmux(&format!("capture-pane -p -t {pane}")).contains("plan mode on"));
    let keys = world.read("api/keys");
    let listed = json!({
        "pane": pane, "session": "work", "pid": pid, "kind": "claude", "folder": world.path("api"), "state": "idle", "agent": null,
    });
    assert_eq!(world.ok("watchchain adopt --json").json()["agents"][1], listed);

    world.ok(&format!("watchchain adopt {pane} a --keep-env")).says("claude --continue --verbose").says("no hooks");
    assert_eq!((pids(&world), world.read("api/keys")), (vec![Some(pid)], keys));
    world.run(&format!("watchchain adopt {pane} b")).exits(2).says("watched already, as a");
    world.run("watchchain adopt %99").exits(2).says("no agent that we know");
    crash(&world, pid);
    until("the notice", || !world.tick().is_empty() && world.alerts() == ["restarted"]);
    assert!(world.lines("api/starts")[2].ends_with(r#""--permission-mode", "plan", "--resume", "own", "--verbose"]"#));
    assert!(world.lines("api/keys-seen")[2] == "SECRET-key" && is_running(older));
}

#[test]
fn adopt_looks_at_the_server_that_it_is_run_in_and_so_does_the_timer() {
    let world = home("");
    world.tmux("-L other new -d -s work claude");
    let socket = world.tmux("-L other display -p '#{socket_path}'");
    let adopt = format!("env TMUX={socket},1,0 {}/watchchain adopt %0 --json", toolkit().display());
    let adopted = wait_for("its start", || Some(world.run(&adopt)).filter(|ran| ran.code == 0)).json();
    assert_eq!((&adopted["agent"], &world.status()["pid"]), (&json!("claude"), &adopted["pid"]));
}

#[test]
fn add_notices_a_copy_that_runs_in_the_folder_and_at_a_terminal_adopts_it() {
    let world = home("");
    let (pane, pid) = by_hand(&world, "api", "claude");
    world.ok("watchchain add a --cwd api -- claude --continue").says(&format!("watchchain adopt {pane} a"));
    world.ok("watchchain remove a");
    for keys in ["--cwd .", "--cwd api --tmux-session work"] {
        assert_eq!(world.ok(&format!("watchchain add a {keys} -- claude --continue")).err, "");
        world.ok("watchchain remove a");
    }
    world
        .tmux(&format!("new -d -s me 'cd api; {}/watchchain add a -- claude -c; exec sleep 600'", toolkit().display()));
    until("the offer", || world.tmux("capture-pane -p -t =me:").contains("Watch the one that runs?"));
    world.tmux("send-keys -t =me: Enter");
    until("the report", || world.tmux("capture-pane -p -t =me:").contains("Adopted a"));
    assert_eq!((world.tick(), pids(&world)), ("nothing".to_owned(), vec![Some(pid)]));
}

#[test]
fn doctor_goes_by_the_hooks_that_it_has_heard_from_the_present_run() {
    let world = home(&(in_work("a", "api") + "start_grace = 0"));
    let (_, pid) = by_hand(&world, "api", "claude");
    world.tick();
    world.run("watchchain doctor").says("note  a: no hooks until its next start");
    crash(&world, pid);
    until("its hooks", || !world.tick().is_empty() && world.run("watchchain doctor").out.contains("its hooks report"));
    world.recover("a");
    world.write("bin/claude", world.read("bin/claude").replace("rm -f no-hooks", "touch no-hooks"));
    world.ok("chmod +x bin/claude");
    world.ok("watchchain restart a --force");
    world.run("watchchain doctor").says("FAIL  a: its hooks have not reported since it started");
}

/// What a camera makes of the blocks on a screen.
fn scanned(screen: &str) -> String {
    const PIXELS: usize = 4;
    let rows: Vec<Vec<char>> = screen.lines().map(|line| line.chars().collect()).collect();
    let shade = |x: usize, y: usize| {
        let (cell, is_lower) = (rows[y / PIXELS / 2].get(x / PIXELS), y / PIXELS % 2 == 1);
        if cell == Some(&'█') || cell == Some(if is_lower { &'▄' } else { &'▀' }) { 0 } else { 255 }
    };
    let mut picture = rqrr::PreparedImage::prepare_from_greyscale(80 * PIXELS, rows.len() * 2 * PIXELS, shade);
    picture.detect_grids()[0].decode().unwrap().1
}

#[test]
fn the_readmes_first_two_commands_watch_a_running_agent_and_reach_a_phone() {
    let (server, mut world) = (Server::accepting(), home(""));
    world.env.retain(|(name, _)| !name.starts_with("HB_"));
    let path = world.env.iter_mut().find(|(name, _)| name == "PATH").unwrap();
    path.1 = format!("{}:{}", toolkit().display(), path.1);
    world.script("crontab", crate::install::CRONTAB);
    world.script("systemctl", "exit 1");
    world.script("launchctl", r#"[ "$1" != print ]"#);
    let (_, pid) = by_hand(&world, "api", "claude");
    let block = include_str!("../../README.md").split("```").nth(1).unwrap();
    let [adopt, add] = block.lines().skip(1).map(|line| line.split('#').next().unwrap()).collect::<Vec<_>>()[..] else {
        panic!("{block}")
    };
    world.tmux("new -d -s me -x 80 -y 24 sh -i");
    let types = |line: &str, awaited: &str| {
        world.tmux(&format!("send-keys -t =me: '{line}' Enter"));
        wait_for(awaited, || Some(world.tmux("capture-pane -p -t =me:")).filter(|screen| screen.contains(awaited)))
    };
    types(adopt, "Watch the claude in %0, as api? [Y/n]");
    types("", "Schedule the watch? [Y/n]");
    types("", "Installed on");
    let screen = types(&format!("{add} --base-url {}", server.url), "phone: delivered");
    let topic = server.requests()[0].json()["topic"].as_str().unwrap().to_owned();
    assert_eq!((scanned(&screen), topic.len()), (format!("{}/{topic}", server.url), 19));
    assert_eq!((pids(&world), world.read("api/keys")), (vec![Some(pid)], String::new()));
    crash(&world, pid);
    let is_told =
        || server.requests().iter().any(|request| request.json()["message"].to_string().contains("restarted"));
    until("word of its restart", || !world.tick().is_empty() && is_told());
}
