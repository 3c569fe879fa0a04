//! Changing an agent, and giving orders, from the command line.

use crate::support::stage::Stage;
use crate::support::*;

#[test]
fn after_uninstall_no_follower_acts_until_the_next_tick() {
    let world =
        World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'\nrestart_at_once = true\nbackoff = 0");
    world.script("crontab", crate::install::CRONTAB);
    world.ok("watchchain install --scheduler cron");
    let pid = world.start();
    world.ok("watchchain uninstall");
    kill(pid);
    // As its keeper does.
    world.ok("boot-triage --fallback a");
    until("the followers to leave", || world.followers().is_empty());
    assert_eq!(world.events("restart").len() + world.events("start").len(), 1);

    world.ok("watchchain start a");
    kill(world.pid("a"));
    until("a restart with no tick", || world.pids("a").len() == 3);
}

const THREE: &str =
    "[defaults]\nrunner = 'process'\ncommand = ['beater']\n[agents.main]\n[agents.bot]\n[agents.third]\n";

fn states(world: &World) -> Vec<String> {
    let agents = world.run("watchchain list --json").json()["agents"].take();
    agents.as_array().unwrap().iter().map(|agent| agent["state"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn an_order_takes_several_names_or_all_and_a_mistyped_name_stops_all_of_it() {
    let world = World::with(THREE);
    assert_eq!(world.ok("watchchain start --all --json").out.matches(r#""ok":true"#).count(), 3);
    world.run("watchchain stop bot mian").exits(2).says("the nearest is main");
    world.run("watchchain pause bot mian").exits(2).says("the nearest is main");
    world.run("watchchain stop").exits(2);
    assert_eq!(states(&world), ["ok", "ok", "ok"]);

    world.ok("watchchain restart --force bot third bot");
    assert_eq!(world.events("restart").len(), 2);
    world.ok("watchchain pause bot third");
    assert_eq!(states(&world), ["paused", "ok", "paused"]);
    world.ok("watchchain resume --all");
    world.ok("watchchain stop --all");
    assert_eq!(states(&world), ["stopped"; 3]);
    world.ok("watchchain rm bot");
    world.ok("watchchain delete third");
    world.ok("watchchain channel test chat");
    assert_eq!((states(&world).len(), world.sent("chat").len()), (1, 1));
}

#[test]
fn resume_names_each_agent_that_it_starts() {
    let world = World::with(THREE);
    ["main", "bot", "third"].iter().for_each(|name| drop(world.ok(&format!("watchchain start {name}"))));
    world.ok("watchchain stop bot");
    world.ok("watchchain pause");
    kill(world.pid("third"));
    let resumed = world.ok("watchchain resume").says("bot is not running, and the next tick starts it");
    assert!(!resumed.says("third is not running").out.contains("main"));
}

#[test]
fn resume_tries_a_held_agent_at_once_and_only_once() {
    let stage = Stage::new();
    stage.turn("limit Dec 31, 11pm", "hit your limit", "failed");
    stage.tick_until("hold", &["nothing"]);
    stage.ok("watchchain resume a").says("is tried again now");
    until("the same failure", || stage.status()["hook_state"] == "failed");
    (0..2).for_each(|_| drop(stage.tick()));
    assert_eq!(stage.our_prompts(), 1);

    stage.write("mode", "ok");
    stage.ok("watchchain resume a");
    assert_eq!(stage.our_prompts(), 2);
    stage.recover("a");
}

#[test]
fn a_mistyped_name_gets_the_nearest_one() {
    let world = World::with("[agents.main]\nnudge_command = 'true'\n[checks.maintain]\ncommand = 'true'");
    world.ok("hb-ack main");
    for command in ["watchchain log", "watchchain rm", "degraded-flag status", "degraded-flag clear", "tripwire-check"]
    {
        world.run(&format!("{command} mian")).says("the nearest is main");
    }
    world.run("watchchain channel test caht").exits(2).says("the nearest is chat");
    world.run("hb-cron rm maintian").exits(2).says("the nearest is maintain");
    assert_eq!(world.ok("degraded-flag status another").err, "");
}

#[test]
fn one_mistake_is_one_line_of_doctor() {
    let world = World::with(
        "[defaults]\nrunner = 'process'\n[agents.a]\ncommand = ['cluade']\n[agents.b]\ncommand = ['cluade', '-c']\n\
         [agents.c]\ncommand = ['./run']\ncwd = 'gone'\n[checks.disk]\ncommand = 'true'\ncwd = 'gone'",
    );
    let report = world.run("watchchain doctor").exits(1).out;
    let failures: Vec<&str> = report.lines().filter(|line| line.starts_with("FAIL")).collect();
    let others: Vec<&str> = failures.iter().filter_map(|line| line.split("the same goes for ").nth(1)).collect();
    assert_eq!(
        (failures.len(), others),
        (3, vec!["tripwire-check, notify-channels, hb-cron", "b", "check disk"]),
        "{report}"
    );
}

#[test]
fn an_agent_that_runs_its_old_command_is_said_to_need_a_restart() {
    let world = World::with("[agents.a]\ncommand = ['beater']");
    world.start();
    assert_eq!(world.status()["needs_restart"], json!([]));
    world.ok("watchchain remove a");
    world.ok("watchchain add a -- beater --new");
    world.ok("watchchain start a").says("old command").says("`watchchain restart a`");
    world.ok("watchchain status").says("`watchchain restart a`");
    world.ok("watchchain restart a --force");
    assert_eq!(world.status()["needs_restart"], json!([]));
}

#[test]
fn set_changes_keys_and_keeps_the_comments() {
    let world = World::new();
    world.write(
        "config.toml",
        "# Mine\n[agents.a] # the first\n# Slow builds\ntimeout = '20m' # was 10m\n# Quiet\nidle_ok = true\nenv = { A = '1', B = '2' }\n\
         # Last\nbackoff = 1\n\n[agents.b.env]\nC = '3'\n",
    );
    world.ok("watchchain set a --timeout 1h --env D=4 --unset env.A --unset idle-ok --unset backoff --max-restarts 5");
    world.ok("watchchain set b --unset env");
    let expected = "# Mine\n[agents.a] # the first\n# Slow builds\ntimeout = \"1h\" # was 10m\n# Quiet\nenv = { B = '2', D = \"4\" }\nmax_restarts = 5\n";
    let changed = world.read("config.toml");
    assert!(changed.starts_with(expected) && changed.contains("# Last") && changed.contains("[agents.b]"), "{changed}");

    world.run("watchchain set a --timeout soon").exits(2).says("nothing was changed").says("not a duration");
    world.run("watchchain set a --unset timout").exits(2).says("the nearest is timeout");
    world.run("watchchain set a --unset judge").exits(2).says("a has no judge of its own");
    world.run("watchchain set a").exits(2).says("name a key");
    assert_eq!(world.read("config.toml"), changed);
}

#[test]
fn set_says_what_needs_a_restart_and_never_loses_a_running_agent() {
    let world = World::with("[agents.a]\ncommand = ['beater']");
    let pid = world.start();
    assert!(!world.ok("watchchain set a --timeout 1h").out.contains("restart"));
    world.ok("watchchain set a --env K=v -- beater --new").says("old command and env; `watchchain restart a`");
    assert!(!world.ok("watchchain set a --unset env -- beater").out.contains("restart"));
    for change in ["--runner process", "--tmux-socket other", "--unset command"] {
        world.run(&format!("watchchain set a {change}")).exits(2).says("`watchchain stop a` first");
    }
    assert_eq!((world.tick(), world.pids("a")), ("nothing".to_owned(), vec![pid]));
    world.ok("watchchain stop a");
    world.ok("watchchain set a --runner process -- no-such-agent").says("cannot be started like this");
}

#[test]
fn show_gives_each_setting_with_its_source_and_the_command_that_the_next_start_runs() {
    let mut world = World::with(
        "[defaults]\nbackoff = '1m'\nenv = { TONE = 'dry', DB = 'postgres://me:hunter2@db/x' }\n\
         [agents.a]\ncommand = ['claude', '--continue', '--api-key', 'sk-12345678']\nenv = { PIN_KEY = '123' }",
    );
    world.script("claude", "printf '%s\\n' claude \"$@\" > arguments.new; mv arguments.new arguments; exec sleep 600");
    world.env.push(("HEARTBEAT_TIMEOUT".into(), "600".into()));
    let shown = world.ok("watchchain show a --json").json();
    let setting = |key: &str| {
        let found = shown["settings"].as_array().unwrap().iter().find(|setting| setting["key"] == key).unwrap();
        format!("{} from {}", found["value"].as_str().unwrap(), found["from"].as_str().unwrap_or("nowhere"))
    };
    assert_eq!(
        ["backoff", "timeout", "wake_grace", "env.TONE", "env.PIN_KEY"].map(setting),
        [
            "1m from [defaults]",
            "10m from HEARTBEAT_TIMEOUT in the environment",
            "3m20s from nowhere",
            "dry from [defaults]",
            "[secret] from [agents.a]"
        ]
    );
    let printed = world.ok("watchchain show a").says("claude --settings").out;
    assert!(!printed.contains("hunter2") && !printed.contains("sk-1234"), "{printed}");
    world.tick();
    until("its start", || world.has("arguments"));
    let arguments = world.read("arguments").replace("sk-12345678", "[secret]");
    assert_eq!(shown["next_start"]["command"], json!(arguments.lines().collect::<Vec<_>>()));
}

#[test]
fn edit_saves_only_a_valid_config_and_keeps_an_edit_that_it_refuses() {
    let mut world = World::new();
    world.write("config.toml", "[agents.a]\ntimeout = 'soon'\n");
    world.script("editor", r#"[ "$1" = --wait ] && cat "$HOME/typed" > "$2"; sh "$HOME/meanwhile""#);
    world.env.push(("EDITOR".into(), "editor --wait".into()));
    let edit = |typed: &str, meanwhile: &str| {
        world.write("typed", typed);
        world.write("meanwhile", meanwhile);
        world.run("watchchain edit")
    };
    let refused = edit("[agents.a]\ntimout = '1h'\n", "").exits(2).says("config.toml:2: agents.a.timout");
    assert!(world.read(refused.err.trim().rsplit(' ').next().unwrap()).contains("timout"));
    edit("", "").exits(2).says("the file is empty");
    edit("# mended\n", "exit 1").exits(2).says("the editor (editor --wait) failed");
    edit("# mended\n", "echo '# theirs' >> config.toml").exits(2).says("changed by someone else");
    assert_eq!(world.read("config.toml"), "[agents.a]\ntimeout = 'soon'\n# theirs\n");
    edit("# mended\n", "").exits(0);
    edit("# mended\n", "").exits(0).says("Nothing was changed");
    assert_eq!(world.read("config.toml"), "# mended\n");
}
