//! What is stored for later must outlive an upgrade, and the shell that stored it.

use std::os::unix::fs::symlink;

use crate::install::{CRONTAB, LAUNCHCTL};
use crate::support::world::toolkit;
use crate::support::*;

const COMMANDS: [&str; 8] = [
    "watchchain",
    "boot-triage",
    "tripwire-check",
    "notify-channels",
    "hb-cron",
    "hb-gateway",
    "hb-ack",
    "degraded-flag",
];

fn unpack(world: &World, folder: &str) {
    std::fs::create_dir_all(world.path(folder)).unwrap();
    let sources = COMMANDS.map(|name| toolkit().join(name));
    assert!(world.command("cp").args(sources).arg(folder).status().unwrap().success());
}

/// In one step, as a package manager does.
fn link(world: &World, name: &str, target: &str) {
    std::fs::create_dir_all(world.path(name).parent().unwrap()).unwrap();
    symlink(world.path(target), world.path("link.new")).unwrap();
    std::fs::rename(world.path("link.new"), world.path(name)).unwrap();
}

/// As Homebrew and stow do: a folder for each version, and a link for each command in `prefix/bin`.
fn pour(world: &World, version: u32) {
    unpack(world, &format!("cellar/{version}/bin"));
    for name in COMMANDS {
        link(world, &format!("prefix/bin/{name}"), &format!("cellar/{version}/bin/{name}"));
    }
}

fn upgrade(world: &World) {
    pour(world, 2);
    std::fs::remove_dir_all(world.path("cellar/1")).unwrap();
}

fn add_to_path(world: &mut World, folder: &str) {
    let path = &world.env.iter().rfind(|(name, _)| name == "PATH").unwrap().1;
    world.env.push(("PATH".into(), format!("{path}:{}", world.path(folder).display())));
}

/// The job files that a shell writes when `watchchain` is typed as given.
fn crontab_from(world: &World, watchchain: &str) -> String {
    world.ok(&format!("sh -c '{watchchain} install --scheduler cron --output out'"));
    world.read("out/crontab")
}

#[test]
fn jobs_name_the_links_that_an_upgrade_keeps() {
    let mut world = World::with("");
    pour(&world, 1);
    // As Nix does: one link, to the whole folder.
    link(&world, "profile", "cellar/1");
    link(&world, "bin/watchchain", "cellar/1/bin/watchchain");
    let names = |table: String, world: &World, folder: &str| {
        assert!(table.contains(&format!(" {}/boot-triage ", world.path(folder).display())), "{table}");
    };
    names(crontab_from(&world, "prefix/bin/watchchain"), &world, "prefix/bin");
    names(crontab_from(&world, "profile/bin/watchchain"), &world, "profile/bin");
    // A folder with a link to only one of the commands will not do.
    names(crontab_from(&world, "watchchain"), &world, "cellar/1/bin");
    add_to_path(&mut world, "prefix/bin");
    names(crontab_from(&world, "watchchain"), &world, "prefix/bin");
    names(crontab_from(&world, "cellar/1/bin/watchchain"), &world, "prefix/bin");
    // Nor will another copy of the toolkit.
    unpack(&world, "other");
    names(crontab_from(&world, "other/watchchain"), &world, "other");
}

#[test]
fn a_shells_own_folder_on_the_path_is_stored_as_what_it_leads_to() {
    let mut world = World::with("");
    let runtime = tempfile::tempdir().unwrap();
    world.env.push(("XDG_RUNTIME_DIR".into(), runtime.path().display().to_string()));
    world.write("fnm/v22/bin/node", "");
    link(&world, "fnm/aliases/default", "fnm/v22");
    let shared = world.env.clone();
    let tables = [world.path(".local/state/fnm_multishells/12_34"), runtime.path().join("frum_56_78")].map(|own| {
        std::fs::create_dir_all(own.parent().unwrap()).unwrap();
        symlink(world.path("fnm/aliases/default"), &own).unwrap();
        world.env = shared.clone();
        add_to_path(&mut world, own.join("bin").to_str().unwrap());
        crontab_from(&world, &format!("{}/watchchain", toolkit().display()))
    });
    assert!(tables[0].contains(&format!(":{} ", world.path("fnm/aliases/default/bin").display())), "{}", tables[0]);
    assert_eq!(tables[0], tables[1]);
}

#[test]
fn an_agent_started_before_an_upgrade_goes_on_beating_and_is_restarted_by_tmuxs_hook() {
    let world = World::with("[agents.a]\ncommand = ['beater']\nbackoff = 0\nrestart_at_once = true");
    pour(&world, 1);
    until("a start", || world.ok("prefix/bin/boot-triage").code == 0 && !world.is_degraded("a"));
    let first = world.pid("a");
    upgrade(&world);
    let cycle = || world.json("state/agents/a/ack.json")["cycle"].as_u64().unwrap_or(0);
    let before = cycle();
    until("further beats", || cycle() > before + 1);
    kill(first);
    until("a restart with no tick", || world.pid("a") != first);
}

#[test]
fn watchchain_run_goes_on_when_its_own_binary_is_removed() {
    let world = World::with("");
    pour(&world, 1);
    let mut run = world.spawn("prefix/bin/watchchain run --every 0.2s");
    let last_run = || world.json("state/watchers/boot-triage.json")["at"]["wall"].as_f64();
    until("a first tick", || last_run().is_some());
    upgrade(&world);
    for _ in 0..3 {
        let before = last_run();
        until("a further tick", || {
            assert_eq!(run.0.try_wait().unwrap(), None);
            last_run() > before
        });
    }
}

#[test]
fn a_folder_that_the_toolkit_shares_does_not_jump_the_queue_on_an_agents_path() {
    let mut world = World::with("[agents.a]\ncommand = 'command -v node > found; exec beater'\nrunner = 'process'");
    pour(&world, 1);
    world.script("node", "");
    world.ok("cp bin/node prefix/bin");
    add_to_path(&mut world, "prefix/bin");
    world.ok("prefix/bin/boot-triage");
    world.pid("a");
    assert_eq!(world.read("found").trim(), world.path("bin/node").to_str().unwrap());
}

#[test]
fn a_second_install_restarts_a_gateway_whose_binary_has_changed() {
    for scheduler in ["launchd", "systemd", "cron"] {
        let world = World::with("[gateway]\nlisten = '127.0.0.1:0'");
        let serve = r#""$HOME/prefix/bin/hb-gateway" --unless-running >/dev/null 2>&1 &"#;
        world.script("on-kickstart", &format!("[ $1 != hb-gateway ] || {serve}"));
        world.script("systemctl", &format!("case $* in *restart*hb-gateway*) {serve} ;; esac"));
        world.script("launchctl", LAUNCHCTL);
        world.script("crontab", CRONTAB);
        let gateway = || world.json("state/gateway.json")["pid"].as_u64().map(|pid| pid as u32);
        let install = format!("prefix/bin/watchchain install --gateway --scheduler {scheduler}");
        pour(&world, 1);
        world.ok(&install);
        if scheduler == "cron" {
            world.ok("on-kickstart hb-gateway");
        }
        let first = wait_for("a gateway", gateway);
        world.ok(&install).says("Nothing to change");
        assert!(is_running(first));

        upgrade(&world);
        world.ok(&install).says("Restarted hb-gateway");
        let second = wait_for("a new gateway", || gateway().filter(|&pid| pid != first));
        assert!(is_running(second) && !is_running(first));

        // As `cargo install` does: a new file under the same name.
        world.ok("cp cellar/2/bin/hb-gateway new");
        world.ok("mv new cellar/2/bin/hb-gateway");
        world.ok(&install).says("Restarted hb-gateway");
        until("a third gateway", || gateway() != Some(second));
    }
}

#[test]
fn doctor_notices_jobs_that_name_paths_which_will_vanish() {
    let world = World::with("");
    world.script("crontab", CRONTAB);
    pour(&world, 1);
    link(&world, "fnm_multishells/1", "cellar");
    world.ok("cellar/1/bin/watchchain install --scheduler cron");
    world.edit("state/install.json", |record| record["path"] = json!(world.path("fnm_multishells/1/bin")));
    world.run("prefix/bin/watchchain doctor").says("an upgrade may remove").says("which ends with its shell");
    world.ok("prefix/bin/watchchain install");
    let said = world.run("prefix/bin/watchchain doctor").out;
    assert!(!said.contains("an upgrade may remove") && !said.contains("its shell"), "{said}");
}
