//! The config and the env file, tidy and not.

use crate::support::*;

#[test]
fn a_typo_is_named_and_alerted_once_while_the_watch_goes_on() {
    let good = "env_file = '.env'\n[agents.a]\ncommand = ['beater']\nrunner = 'process'\nenv = { KEY = '${SECRET}' }\n";
    let world = World::with(good);
    world.write(".env", "SECRET=x");
    kill(world.start());
    world.configure(&format!("{good}timout = '5m'"));
    world.remove(".env");
    world.run("boot-triage").exits(2).says("config.toml:1: env_file: cannot read");
    until("the restart", || world.pids("a").len() == 2);
    world.write(".env", "SECRET=x");
    for command in ["boot-triage", "tripwire-check", "notify-channels", "hb-cron tick"] {
        world
            .run(command)
            .exits(2)
            .says("config.toml:6: agents.a.timout: unknown key; the nearest known key is `timeout`");
    }
    assert_eq!(world.alerts().iter().filter(|kind| *kind == "alarm").count(), 1);
    world.configure(good);
    world.ok("notify-channels");
    assert_eq!(world.alerts().last().unwrap(), "all_clear");
}

#[test]
fn a_config_that_vanishes_does_not_end_the_watch_and_a_named_one_must_exist() {
    let world = World::with("[agents.a]");
    world.tick();
    world.remove("config.toml");
    assert_eq!(world.run("boot-triage --json").exits(2).json()["agents"][0]["agent"], "a");
    world.run("boot-triage --config typo.toml").exits(2).says("typo.toml: there is no such file");
}

#[test]
fn a_config_that_is_emptied_does_not_end_the_watch_and_is_told_once() {
    for blank in ["", " \r\n\t\n", "\u{feff}"] {
        let world = World::with("[agents.a]\ncommand = ['beater']\nrunner = 'process'");
        kill(world.start());
        world.write("config.toml", blank);
        for command in ["boot-triage", "tripwire-check", "notify-channels", "hb-cron tick", "watchchain remove a"] {
            world.run(command).exits(2).says("config.toml: the file is empty; to watch nothing, leave a file with");
        }
        until("the restart", || world.pids("a").len() == 2);
        assert_eq!(world.sent("ops").iter().filter(|sent| sent.text.contains("the file is empty")).count(), 1);
        world.write("config.toml", "# nothing");
        assert_eq!(world.ok("boot-triage --json").json()["agents"], json!([]));
    }
}

#[test]
fn a_new_empty_config_and_the_removal_of_the_last_agent_are_no_accidents() {
    let world = World::new();
    world.write("config.toml", "");
    (0..2).for_each(|_| world.ok("boot-triage").quietly());
    world.ok("watchchain add a");
    world.tick();
    world.ok("watchchain remove a");
    assert_eq!(world.ok("boot-triage --json").json()["agents"], json!([]));
    assert!(!world.has("desktop"));
}

#[test]
fn thresholds_come_from_an_untidy_env_file_and_the_environment_beats_it() {
    let mut world = World::with("env_file = '~/.env'\n[agents.a]");
    world.write(".env", "\u{feff}GREETING=hello there\r\nDB_PASS=pa$$#1\r\nnonsense\r\nexport HEARTBEAT_INTERVAL='90' # s\r\nHEARTBEAT_TIMEOUT = 7 MIN\r\n");
    let thresholds = |world: &World| json!([world.status()["stale_after_secs"], world.status()["timeout_secs"]]);
    assert_eq!(thresholds(&world), json!([90.0, 420.0]));
    world.env.push(("HEARTBEAT_TIMEOUT".into(), "1h".into()));
    assert_eq!(thresholds(&world), json!([90.0, 3600.0]));
    world.write(".env", "\nHEARTBEAT_INTERVAL=1:30");
    world.run("watchchain status").exits(2).says(".env:2: HEARTBEAT_INTERVAL: \"1:30\" is ambiguous");
}

#[test]
fn a_config_reads_the_same_in_every_encoding_or_names_the_doubt() {
    let world = World::new();
    world.ok("degraded-flag set a");
    let text = "[agents.a]\r\nreply_every = 0\r\noutage_reply = 'Désolé' # señal\r\n";
    let wide =
        |order: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        wide(u16::to_le_bytes),
        wide(u16::to_be_bytes),
        text.chars().map(|character| character as u8).collect(),
    ] {
        world.write("config.toml", bytes);
        assert_eq!(world.run("degraded-flag gate a --channel c").out, "Désolé\n");
    }
    world.write("config.toml", b"[agents.a] # \xd2\xec\xb3\xa3\noutage_reply = '\xd2\xec\xb3\xa3'");
    world.run("boot-triage").exits(2).says("config.toml:2: this line is not UTF-8");
}

#[test]
fn doctor_points_out_what_only_a_shell_would_expand() {
    let agent = "[agents.a]\ncommand = ['ls', '~/notes']\nenv = { A = '$HOME/x', B = '~/x', C = '${HOME}', D = 'pa$SWORD', E = '5$' }";
    let world = World::with(&format!("{agent}\n[channels.it]\ntype = 'telegram'\ntoken = '$BOT_TOKEN'"));
    let findings = world.run("watchchain doctor --json").json()["checks"].take();
    let texts =
        findings.as_array().unwrap().iter().filter_map(|finding| finding["text"].as_str()?.split_once("config.toml:"));
    assert_eq!(
        texts.map(|(_, doubt)| doubt).collect::<Vec<_>>(),
        [
            "2: agents.a.command: ~/ is kept as it is in an array; write the path out, or the command as one string",
            "3: agents.a.env.A: $HOME is kept as it is; write ${HOME}",
            "3: agents.a.env.B: ~ is kept as it is; write ${HOME}",
            "6: channels.it.token: $BOT_TOKEN is kept as it is; write ${BOT_TOKEN}",
        ]
    );
}
