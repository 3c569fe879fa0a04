//! `install`, `uninstall` and `doctor`. The schedulers are stand-ins that record their calls.

use std::os::unix::process::CommandExt;

use crate::support::world::{program, toolkit};
use crate::support::*;

const ODD: &str = "it's 100% é & $HOME";
pub const CRONTAB: &str = r#"case $1 in -l) cat "$HOME/table" 2>/dev/null || { echo 'no crontab for you' >&2; exit 1; };; -) cat > "$HOME/table"; echo >> "$HOME/calls";; *) exit 2;; esac"#;
/// As launchctl(1) has it: a service target for most verbs; a domain and a file for bootstrap.
/// A label is not free at once after a bootout. `on-kickstart` is what launchd would run for a job.
pub const LAUNCHCTL: &str = r#"mkdir -p "$HOME/loaded"
[ "$1" = print ] || echo "$1 $2" >> "$HOME/calls"
case $1:$2 in
print:gui/*/*) [ -e "$HOME/loaded/${2##*/}" ] || exit 113;;
enable:gui/*/*) ;;
kickstart:gui/*/*) [ -e "$HOME/loaded/${2##*/}" ] || exit 113; on-kickstart "${2##*.}" >/dev/null 2>&1;;
bootout:gui/*/*) rm "$HOME/loaded/${2##*/}" && touch "$HOME/settling";;
bootstrap:gui/*/*) exit 64;;
bootstrap:gui/*) job=$HOME/loaded/$(basename "$3" .plist); ! rm "$HOME/settling" 2>/dev/null && [ -f "$3" ] && [ ! -e "$job" ] && touch "$job" || exit 5;;
*) exit 64;;
esac"#;

/// A world whose toolkit, config, state folder and PATH all have awkward names.
fn odd_world(folder: &str) -> (World, String) {
    let mut world = World::new();
    world.write(
        &format!("{folder}/config.toml"),
        "[agents.a]\ncommand = ['beater']\n[channels.c]\ntype = 'webhook'\nurl = 'http://127.0.0.1/SECRET-path'",
    );
    let place = world.path(folder).display().to_string();
    for name in ["watchchain", "boot-triage", "tripwire-check", "notify-channels", "hb-cron", "hb-gateway", "hb-ack"] {
        assert!(std::process::Command::new("cp").arg(toolkit().join(name)).arg(&place).status().unwrap().success());
    }
    let path = format!("{}:{place}", world.env.last().unwrap().1);
    world.env.extend(
        [
            ("PATH", path),
            ("HB_CONFIG", format!("{place}/config.toml")),
            ("HB_DIR", format!("{place}/state")),
            ("API_TOKEN", "SECRET".into()),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
    (world, shell_words::quote(&format!("{place}/watchchain")).into_owned())
}

#[test]
fn plists_parse_with_an_independent_parser_and_hold_no_secret() {
    let (world, watchchain) = odd_world(ODD);
    world.ok(&format!("{watchchain} install --scheduler launchd --gateway --output out"));
    assert_eq!(world.files("out").len(), 5);
    let parse = |name: &str| {
        world.ok(&format!("{} -c 'import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], \"rb\"))))' out/watchchain.{name}.plist", program("python3").display())).json()
    };
    let (plist, place) = (parse("hb-cron"), world.path(ODD).display().to_string());
    assert_eq!(
        plist["ProgramArguments"],
        json!([
            format!("{place}/hb-cron"),
            "tick",
            "--config",
            format!("{place}/config.toml"),
            "--dir",
            format!("{place}/state")
        ])
    );
    assert_eq!(
        json!([
            plist["AbandonProcessGroup"],
            plist["StartInterval"],
            parse("tripwire-check")["StartInterval"],
            parse("hb-gateway")["KeepAlive"]
        ]),
        json!([true, 60, 300, true])
    );
    assert!(
        plist["EnvironmentVariables"]["PATH"].as_str().unwrap().ends_with(ODD) && !plist.to_string().contains("SECRET")
    );
    assert!(!world.has(&format!("{ODD}/state")) && !world.has("Library"), "--output only writes the files");
}

#[cfg(target_os = "linux")]
#[test]
fn units_pass_systemd_analyze() {
    for folder in [ODD, "a 100% é & $HOME"] {
        let (world, watchchain) = odd_world(folder);
        world.ok(&format!("{watchchain} install --scheduler systemd --gateway --output out"));
        assert_eq!(world.files("out").len(), 9);
        world.command("sh -c 'systemd-analyze verify --man=no out/*'").output().map(Ran::from).unwrap().quietly();
        let service = world.read("out/watchchain-boot-triage.service");
        assert!(
            ["KillMode=process", "OOMPolicy=continue", "SuccessExitStatus=1", "100%% é & $$HOME/state\""]
                .iter()
                .all(|line| service.contains(line))
                && !service.contains("SECRET")
        );
    }
}

#[test]
fn row_28_an_agent_starts_from_crons_bare_environment_and_outlives_the_job() {
    let (world, watchchain) = odd_world(ODD);
    world.ok(&format!("{watchchain} install --scheduler cron --output out"));
    let line = world.lines("out/crontab")[1].strip_prefix("* * * * * ").unwrap().to_owned();
    assert!(!line.replace("\\%", "").contains('%'), "cron would end the command there");
    for runner in ["tmux", "process"] {
        world.write(
            &format!("{ODD}/config.toml"),
            format!("[agents.{runner}]\ncommand = ['beater']\nrunner = '{runner}'"),
        );
        let mut job = std::process::Command::new("/bin/sh");
        job.args(["-c", &line.replace("\\%", "%")])
            .env_clear()
            .env("HOME", &world.env[0].1)
            .env("PATH", "/usr/bin:/bin")
            .process_group(0);
        let job = job.stdout(std::process::Stdio::piped()).spawn().unwrap();
        let group = job.id() as i32;
        assert!(job.wait_with_output().unwrap().status.success());
        // SAFETY: kill takes plain integers. This is what launchd does to a job that has ended.
        unsafe { libc::kill(-group, libc::SIGKILL) };
        let ack = format!("{ODD}/state/agents/{runner}/ack.json");
        let cycle = world.json(&ack)["cycle"].as_u64().unwrap_or(0);
        until("further beats", || world.json(&ack)["cycle"].as_u64() > Some(cycle + 1));
    }
}

#[test]
fn a_crontab_is_changed_once_and_restored_byte_for_byte() {
    let world = World::with("");
    world.script("crontab", CRONTAB);
    let theirs = b"MAILTO=me\r\n# caf\xe9\n\n5 4 * * * backup  100\\%\n";
    world.write("table", theirs);
    world.ok("watchchain install --scheduler cron").says("Installed");
    world.ok("watchchain install").says("Nothing to change");
    assert_eq!((world.lines("calls").len(), world.read("table").matches("--dir").count()), (1, 4));
    world.ok("watchchain uninstall");
    assert_eq!(std::fs::read(world.path("table")).unwrap(), theirs);
    world.script("crontab", "[ \"$1\" = - ] && cat > \"$HOME/table\"; echo 'cannot read the spool' >&2; exit 1");
    world.run("watchchain install --scheduler cron").exits(2).says("cannot read the spool");
    assert_eq!(std::fs::read(world.path("table")).unwrap(), theirs);
}

#[test]
fn launchd_jobs_are_loaded_once_reloaded_on_a_change_and_booted_out_by_label() {
    let mut world = World::with("");
    world.script("launchctl", LAUNCHCTL);
    world.write("Library/LaunchAgents/theirs.plist", "");
    world.ok("watchchain install --scheduler launchd");
    let calls = world.lines("calls");
    world.ok("watchchain install").says("Nothing to change");
    assert_eq!((world.files("loaded").len(), world.lines("calls")), (4, calls));
    world.env.push(("LANG".into(), "fr_FR.UTF-8".into()));
    world.ok("watchchain install");
    assert_eq!((world.files("loaded").len(), world.read("calls").matches("bootout").count()), (4, 4));
    world.ok("watchchain uninstall");
    assert_eq!((world.files("loaded").len(), world.files("Library/LaunchAgents").len()), (0, 1));
}

#[test]
fn launchd_is_given_its_five_seconds_to_free_a_label_and_each_job_is_then_started() {
    let world = World::with("");
    let slow = r#"case $1 in bootstrap) [ "$(date +%s)" -gt "$(cat "$HOME/freed-at")" ] || exit 5;; esac"#;
    world.script("launchctl", &format!("{slow}\n{LAUNCHCTL}"));
    world.script("on-kickstart", r#"echo "$1" >> "$HOME/started""#);
    world.write("freed-at", (now() as u64 + 5).to_string());
    world.ok("watchchain install --scheduler launchd");
    assert_eq!(world.lines("started"), ["boot-triage", "tripwire-check", "notify-channels", "hb-cron"]);
}

#[test]
fn systemd_timers_are_enabled_once_and_lingering_is_checked() {
    let world = World::with("");
    world.script(
        "systemctl",
        r#"case $2 in is-*) [ -e "$HOME/calls" ];; start) exit 1;; *) echo "$*" >> "$HOME/calls";; esac"#,
    );
    world.script("loginctl", "echo Linger=no");
    world.ok("watchchain install --scheduler systemd").says("enable-linger");
    world.ok("watchchain install").says("Nothing to change");
    assert_eq!(
        world.lines("calls").iter().map(|call| call.split(' ').nth(1).unwrap()).collect::<Vec<_>>(),
        ["daemon-reload", "enable", "restart"]
    );
    world.run("watchchain doctor").exits(1).says("fix: loginctl enable-linger");
    world.ok("watchchain uninstall");
    assert!(world.files(".config/systemd").is_empty());
}

#[test]
fn doctor_names_each_fault_with_its_mend_and_passes_a_sound_machine() {
    let mut world =
        World::with("[agents.a]\ncommand = ['only-in-my-shell']\nenv = { K = '${SHELL_ONLY}' }\n[alerts]\nto = []");
    world.script("launchctl", LAUNCHCTL);
    world.env.push(("SHELL_ONLY".into(), "x".into()));
    world.run("watchchain doctor").exits(1).says("boot-triage is not scheduled");
    world.ok("watchchain install --scheduler launchd").says("${SHELL_ONLY} is set only in this shell");
    world.remove("loaded/watchchain.hb-cron");
    let checks = world.run("watchchain doctor --json").exits(1).json()["checks"].take();
    let failures: Vec<&Value> = checks.as_array().unwrap().iter().filter(|check| check["level"] == "fail").collect();
    for (failure, words) in failures.iter().zip([
        "SHELL_ONLY",
        "hb-cron is not loaded",
        "only-in-my-shell is not found",
        "no alert can reach a person",
    ]) {
        assert!(failure["text"].as_str().unwrap().contains(words) && failure["fix"].is_string(), "{failure}");
    }
    assert_eq!(failures.len(), 4);

    world.configure("[agents.a]\ncommand = ['beater']");
    world.ok("watchchain install");
    for command in ["boot-triage", "tripwire-check", "notify-channels", "hb-cron tick", "watchchain doctor"] {
        world.ok(command);
    }
    crate::tripwire::age_watcher(&world, "tripwire-check");
    world.run("watchchain doctor").exits(1).says("tripwire-check has not run for 1h");
}
