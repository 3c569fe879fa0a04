//! Killing every writer at random instants, and a soak under random faults.
//! These are the short forms; `scripts/endure` runs the long ones. `SEED` picks the dice.

use std::collections::BTreeSet;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::support::http::{Gateway, Server};
use crate::support::*;

/// Runs a command and kills it at a random instant of its usual run time. Gives its exit code if it got there.
/// The first run is spared and timed, so that something is confirmed however slow the machine is.
fn run_or_kill(world: &World, line: &str, input: &str, dice: &mut Dice, usual: &mut Option<Duration>) -> Option<i32> {
    world.write("input", input);
    let (stdin, began) = (std::fs::File::open(world.path("input")).unwrap(), Instant::now());
    let mut child = world.command(line).stdin(stdin).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    if let Some(usual) = usual {
        std::thread::sleep(usual.mul_f64(dice.below(2000) as f64 / 1000.0));
        child.kill().unwrap();
    }
    let code = child.wait().unwrap().code();
    // This settles where half of the runs are cut short.
    *usual = Some(usual.map_or(began.elapsed(), |usual| usual.mul_f64(if code.is_some() { 0.9 } else { 1.1 })));
    code
}

fn assert_whole(world: &World) {
    for file in world.files("state") {
        let name = file.file_name().unwrap().to_str().unwrap();
        assert!(!name.contains("damaged"), "{name}");
        if (name.ends_with(".json") || name == ".degraded" || name == ".boot-running")
            && !name.starts_with(".tmp")
            && let Ok(bytes) = std::fs::read(&file)
        {
            assert!(serde_json::from_slice::<Value>(&bytes).is_ok(), "{} is not whole", file.display());
        }
    }
}

#[test]
fn writers_killed_at_random_instants_leave_whole_files_and_lose_nothing() {
    // A new state folder now and then, since what is raised faster than it is delivered piles up.
    const ROUNDS_IN_A_FOLDER: u64 = 13_000;
    let (mut dice, rounds) = (Dice::new(8), setting("KILL_ROUNDS", 390));
    let sizes = (0..rounds).step_by(ROUNDS_IN_A_FOLDER as usize).map(|done| (rounds - done).min(ROUNDS_IN_A_FOLDER));
    let [kills, senders, lines, messages] = sizes
        .map(|size| kill_writers(size, &mut dice))
        .fold([0; 4], |sum, more| std::array::from_fn(|at| sum[at] + more[at]));
    println!("{kills} kills; {senders} senders, {lines} lines and {messages} messages confirmed, none lost");
}

/// Gives the number of kills, and of the senders, lines and messages that were confirmed.
fn kill_writers(rounds: u64, dice: &mut Dice) -> [usize; 4] {
    let chat = Server::accepting();
    let world = World::with(&format!(
        "[agents.a]\nnudge_command = 'cat >> heard'\n[agents.b]\nstart_command = 'true'\nalive_command = 'false'\nbackoff = 0\nmax_restarts = 99999\n\
         [channels.web]\ntype = 'webhook'\nurl = '{}/hook'",
        chat.url
    ));
    let (mut usual, mut kills) = ([None; 13], 0);
    let (mut senders, mut lines, mut messages) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for round in 0..rounds {
        let (kind, token) = (round as usize % usual.len(), format!("<{round}>"));
        let line = match kind {
            0 => "degraded-flag set a".to_owned(),
            1 | 2 => format!("degraded-flag gate a --channel web --endpoint {round} --hold"),
            3 => format!("hb-cron in 0 --agent a '{token}'"),
            4 => format!("notify-channels send --to web '{token}'"),
            5 => "hb-ack a --field n=1".to_owned(),
            6 => "boot-triage".to_owned(),
            7 => "tripwire-check --max-age 0.02s".to_owned(),
            8 => "degraded-flag clear a".to_owned(),
            9 => "notify-channels".to_owned(),
            10 => "hb-cron tick".to_owned(),
            11 => "boot-triage --fallback b".to_owned(),
            _ => "watchchain mute b --for 1h".to_owned(),
        };
        // What a command confirmed by its exit code is what must not be lost.
        match (kind, run_or_kill(&world, &line, &token, dice, &mut usual[kind])) {
            (_, None) => kills += 1,
            (_, Some(2)) => panic!("{line} could not do its job"),
            (1 | 2, Some(1)) => _ = (senders.insert(round.to_string()), lines.insert(token)),
            (3, Some(0)) => _ = lines.insert(token),
            (4, Some(_)) => _ = messages.insert(token),
            _ => {}
        }
        if kind == 0 {
            assert_whole(&world);
        }
    }
    world.ok("degraded-flag clear a");
    let has_litter = || world.files("state").iter().any(|file| file.to_str().unwrap().contains(".tmp-"));
    until("deliveries and the sweep", || world.run("notify-channels").code == 0 && !has_litter());
    assert_whole(&world);
    let received = |field: &str| {
        chat.requests()
            .iter()
            .filter_map(|request| request.json()[field].as_str().map(str::to_owned))
            .collect::<BTreeSet<_>>()
    };
    assert!(senders.is_subset(&received("endpoint")) && messages.is_subset(&received("text")));
    // A kill while `nudge_command` has a line leaves it uncertain. It is then kept and reported, and not sent again.
    let (heard, kept) = (world.read("heard"), world.run("watchchain lines --json").json()["lines"].take());
    let is_reported = world.sent("ops").iter().any(|sent| sent.text.contains("may not have arrived"));
    for line in &lines {
        let is_it = |kept: &Value| kept["state"] == "uncertain" && kept["text"].as_str().unwrap().contains(line);
        let (is_kept, count) = (kept.as_array().unwrap().iter().any(is_it), heard.matches(line).count());
        assert!(count == 1 || (count == 0 && is_kept && is_reported), "{line} came {count} times; kept: {kept}");
    }
    assert!(kills > 0 && !senders.is_empty() && !lines.is_empty() && !messages.is_empty());
    [kills, senders.len(), lines.len(), messages.len()]
}

#[test]
fn a_gateway_or_an_add_killed_at_a_random_instant_loses_nothing_that_it_confirmed() {
    use std::io::Read;
    let (world, mut dice, mut usual) = (World::with(""), Dice::new(10), [None; 2]);
    let (rounds, mut confirmed) = ((setting("KILL_ROUNDS", 360) / 200).max(15), Vec::new());
    for round in 0..rounds {
        let adds =
            [format!("watchchain add agent-{round}-"), format!("hb-cron add job-{round}- --schedule @yearly -- true")];
        for (line, usual) in adds.iter().zip(&mut usual) {
            if run_or_kill(&world, line, "", &mut dice, usual) == Some(0) {
                confirmed.push(line.split(' ').nth(2).unwrap().to_owned());
            }
        }
        let gateway = Gateway::start(&world);
        let post = |route: &str, body: Value| {
            gateway.open(&format!(
                "POST /gateway/{route} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
                body.to_string().len()
            ))
        };
        let _ping = post("heartbeat", json!({"agent_id": format!("agent-{round}-")}));
        let mut reminder = post(
            "reminders",
            json!({"agent_id": format!("far{}", round % 16), "delay_ms": 1e7, "payload": format!("reminder-{round}-")}),
        );
        std::thread::sleep(Duration::from_micros(dice.below(8000)));
        drop(gateway);
        let mut answer = String::new();
        let _ = reminder.read_to_string(&mut answer);
        confirmed.extend(answer.contains(" 200 ").then(|| format!("reminder-{round}-")));
    }
    assert_whole(&world);
    let stored = world.ok("hb-cron list --json").out + &world.read("config.toml");
    assert!(!confirmed.is_empty());
    confirmed.iter().for_each(|name| assert!(stored.contains(name), "{name} is lost"));
    println!("{rounds} kills of the gateway; {} reminders, agents and jobs confirmed, none lost", confirmed.len());
}

#[test]
fn under_random_faults_every_outage_is_recovered_and_no_healthy_agent_restarted() {
    let (count, length) = (setting("SOAK_AGENTS", 6), Duration::from_secs(setting("SOAK_SECS", 12)));
    let names: Vec<String> = (0..count).map(|n| format!("a{n}")).collect();
    let agents: String = names
        .iter()
        .zip(["tmux", "process"].iter().cycle())
        .map(|(name, runner)| format!("[agents.{name}]\nrunner = '{runner}'\n"))
        .collect();
    let world = World::with(&format!(
        "[defaults]\ncommand = ['beater']\ntimeout = 10\nstop_grace = 1\nbackoff = 0\nmax_restarts = 9999\nrestart_at_once = true\n{agents}"
    ));
    let _watch = world.spawn("watchchain run --every 0.5s");
    let (mut dice, mut faults, began) = (Dice::new(9), vec![0; names.len()], Instant::now());
    let mut followers_killed = 0;
    let is_back =
        |index: usize, faults: usize| world.pids(&names[index]).len() > faults && !world.is_degraded(&names[index]);
    until("every start", || (0..names.len()).all(|index| is_back(index, 0)));
    while began.elapsed() < length {
        std::thread::sleep(Duration::from_millis(dice.below(1000)));
        // The first two agents are never touched.
        let index = 2 + dice.below(count - 2) as usize;
        if !is_back(index, faults[index]) {
            continue;
        }
        match (dice.below(6), &names[index]) {
            (0, name) => world.hang(name),
            (1, name) if index % 2 == 1 => signal(world.pid(name), libc::SIGSTOP),
            (2, _) => {
                let triage = world.spawn("boot-triage");
                std::thread::sleep(Duration::from_micros(dice.below(50_000)));
                drop(triage);
                continue;
            }
            (3, name) => {
                signal(world.pid(name), libc::SIGKILL);
                std::thread::sleep(Duration::from_micros(dice.below(40_000)));
                followers_killed += world.followers().into_iter().map(|pid| signal(pid, libc::SIGKILL)).count();
            }
            (_, name) => signal(world.pid(name), libc::SIGKILL),
        }
        faults[index] += 1;
    }
    until("every recovery", || (0..names.len()).all(|index| is_back(index, faults[index])));
    for (name, faults) in names.iter().zip(&faults) {
        let pids = world.pids(name);
        // In an hour the system hands each pid out many times.
        let copies = world.beaters(name).into_iter().filter(|pid| pids.contains(pid)).count();
        assert_eq!((pids.len(), copies), (faults + 1, 1), "{name}");
    }
    println!(
        "{} outages of {count} agents in {length:?}, all recovered, no other restart; {followers_killed} followers killed",
        faults.iter().sum::<usize>()
    );
}
