//! Three machines, each with a state folder of its own, around a real Redis.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::jobs::RARE;
use crate::support::http::{Gateway, Server, agent_ids};
use crate::support::redis::{Redis, firings, tick_all};
use crate::support::relay::pass_on;
use crate::support::*;

#[test]
fn row_33_a_killed_leader_is_replaced_after_its_lease_and_no_firing_is_doubled() {
    let redis = Redis::new();
    let machines = redis.machines("");
    machines[0].configure(&redis.config("one", "lease = 2"));
    redis.miss_firing();
    let leader = machines[0].spawn("watchchain run --every 0.2s");
    until("the first firing", || firings(&machines) == [1, 0, 0]);
    drop(leader);
    machines[0].processes().into_iter().for_each(kill);
    redis.miss_firing();
    until("a new leader", || {
        tick_all(&machines[1..]);
        firings(&machines[1..]) != [0, 0]
    });
    (0..3).for_each(|_| tick_all(&machines));
    assert_eq!(firings(&machines).iter().sum::<usize>(), 2);
}

#[test]
fn row_33_a_leader_that_is_stopped_and_continued_cannot_repeat_a_firing() {
    for in_mid_read in [false, true] {
        let redis = Redis::new();
        let machines = redis.machines("");
        machines[0].ok("hb-cron tick");
        redis.miss_firing();
        let mut stalled = stop_before_its_claim(&redis, &machines[0], in_mid_read);
        redis.ask("pexpire watchchain:default:lease 1");
        until("a new leader", || machines[1].ok("hb-cron tick").code == 0 && firings(&machines) == [0, 1, 0]);
        signal(stalled.0.id(), libc::SIGCONT);
        assert!(stalled.0.wait().unwrap().success());
        tick_all(&machines);
        assert_eq!((firings(&machines), machines[0].alerts().len()), (vec![0, 1, 0], 0));
    }
}

/// Runs a tick through a relay, which stops it as Redis answers the last question before its claim.
/// With `in_mid_read` it stops while it waits for that answer, and on Linux that read then fails.
fn stop_before_its_claim(redis: &Redis, leader: &World, in_mid_read: bool) -> Owned {
    let (relay, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), redis.port);
    leader.configure(
        &redis.config("one", "").replace(&format!(":{port}'"), &format!(":{}'", relay.local_addr().unwrap().port())),
    );
    let tick = leader.spawn("hb-cron tick");
    let accept = move || {
        let client = relay.accept().ok()?.0;
        let server = TcpStream::connect(("127.0.0.1", port)).ok()?;
        pass_on(&client, &server);
        Some((client, server))
    };
    let (mut client, mut server) = accept().unwrap();
    leader.configure(&redis.config("one", ""));
    // The missed firing is read twice: for the local copy, and then as the leader.
    let (mut reads, mut buffer) = (0, [0; 4096]);
    let reaches =
        |states: &[char]| until("its state", || state_of(tick.0.id()).is_some_and(|now| states.contains(&now)));
    while reads < 2 {
        let length = server.read(&mut buffer).unwrap();
        reads += usize::from(String::from_utf8_lossy(&buffer[..length]).contains("1500000000"));
        if reads == 2 && in_mid_read {
            reaches(&['S', 'I']);
            signal(tick.0.id(), libc::SIGSTOP);
            reaches(&['T']);
        } else if reads == 2 {
            signal(tick.0.id(), libc::SIGSTOP);
        }
        client.write_all(&buffer[..length]).unwrap();
    }
    pass_on(&server, &client);
    std::thread::spawn(move || accept().map(|(client, server)| pass_on(&server, &client)));
    tick
}

#[test]
fn row_33_with_redis_down_local_watching_goes_on_and_an_empty_one_is_filled_again() {
    let mut redis = Redis::new();
    let machines = redis.machines(
        "[agents.a]\ncommand = ['beater']\nrunner = 'process'\n[checks.local]\ncommand = 'echo >> checked'\nevery = 0",
    );
    let one = &machines[0];
    one.ok("hb-cron add added --schedule @yearly -- true");
    one.ok("hb-cron in 1h --agent far before");
    redis.miss_firing();
    tick_all(&machines);
    let pid = one.start();

    redis.server = None;
    kill(pid);
    for command in ["hb-cron tick", "hb-cron tick", "tripwire-check"] {
        assert!(!one.run(command).says("cannot use Redis").err.contains("hunter22"));
    }
    assert_eq!((one.alerts(), one.lines("checked").len()), (vec!["alarm".to_owned()], 3));
    one.ok("hb-cron in 1h --agent far during");
    assert_ne!(one.start(), pid);

    redis.start("");
    (0..2).for_each(|_| tick_all(&machines));
    let agenda = machines[2].ok("hb-cron list --json").json();
    assert_eq!(
        json!([agenda["jobs"][0]["name"], agenda["reminders"][0]["text"], agenda["reminders"][1]["text"]]),
        json!(["added", "before", "during"])
    );
    assert_eq!(firings(&machines).iter().sum::<usize>(), 1);
    assert!(one.alerts().contains(&"all_clear".to_owned()) && one.read("sent").contains("Redis has come back empty"));
}

#[test]
fn what_was_stored_before_redis_is_kept_and_a_reminder_finds_its_agents_machine() {
    let redis = Redis::new();
    let listener = "[agents.a]\nnudge_command = 'cat >> heard'";
    let (old, other) = (World::with(listener), World::with(&redis.config("other", "")));
    old.ok("hb-cron add mine --schedule @yearly --agent a hello");
    old.ok("hb-cron in 1h --agent a later");
    old.configure(&redis.config("old", listener));
    other.ok("hb-cron tick");
    old.ok("hb-cron tick");
    other.ok("hb-cron list").says("mine").says("a: later");
    other.ok("hb-cron in 0 --agent a now");
    other.ok("hb-cron rm mine");
    for machine in [&other, &old, &old] {
        machine.ok("hb-cron tick");
    }
    assert_eq!(old.lines("heard"), ["now"]);
    assert!(!old.ok("hb-cron list").out.contains("mine"));
}

#[test]
fn gateways_share_the_roster_and_reminders_and_only_the_leader_evicts() {
    let redis = Redis::new();
    let machines = redis.machines("");
    let gateways = [Gateway::start(&machines[1]), Gateway::start(&machines[2])];
    gateways[0].ping("far");
    until("the shared roster", || agent_ids(&gateways[1].ask("GET /gateway/agents", "", "").1) == ["far"]);
    gateways[1].post("reminders", json!({"agent_id": "far", "delay_ms": 0, "payload": "hello"}));
    until("the reminder", || gateways[0].ping("far") == ["hello"]);
    assert!(gateways[1].ping("far").is_empty());
    machines[0].ok("hb-cron tick");
    assert_eq!(agent_ids(&machines[0].ok("watchchain roster --json").json()), ["far"]);
    for (machine, name) in machines.iter().zip(["one", "two", "three"]) {
        machine.configure(&redis.config(name, "evict_after = '0.5s'"));
    }
    until("the eviction", || {
        tick_all(&machines);
        agent_ids(&machines[1].ok("watchchain roster --json").json()).is_empty()
    });
    assert_eq!(machines.each_ref().map(|machine| machine.events("evicted").len()), [1, 0, 0]);
}

#[test]
fn each_tripwire_notices_another_machine_falling_silent() {
    let redis = Redis::new();
    let [one, two, _] = redis.machines("[alerts]\nwatcher_alarm_after = '0.5s'");
    two.ok("hb-cron tick");
    until("the alarm", || one.run("tripwire-check").out.contains("machine two has been silent"));
    one.run("tripwire-check").exits(1);
    assert_eq!(one.alerts(), ["alarm"]);
    one.ok("watchchain roster --forget two");
    one.ok("tripwire-check");
}

#[test]
fn a_server_that_is_not_redis_is_an_error_and_no_hang() {
    let server = Server::new(|_, _| None);
    World::with(&format!("[cluster]\nredis_url = '{}'", server.url.replace("http", "redis")))
        .run("hb-cron tick")
        .exits(2)
        .says("cannot use Redis");
}

#[cfg(target_os = "linux")]
#[test]
fn rediss_trusts_the_systems_roots_and_no_others() {
    let mut world = World::new();
    world.make_certificate();
    let (cert, key) = (world.path("cert.pem").display().to_string(), world.path("key.pem").display().to_string());
    let redis =
        Redis::with(&format!("--tls-port PORT --tls-cert-file {cert} --tls-key-file {key} --tls-auth-clients no"));
    world.configure(&format!("[cluster]\nredis_url = 'rediss://:hunter22@127.0.0.1:{}'", redis.port + 1));
    world.run("hb-cron tick").exits(2).says("cannot use Redis");
    world.env.push(("SSL_CERT_FILE".into(), cert));
    world.ok("hb-cron tick");
}

#[test]
fn a_job_whose_schedule_is_changed_waits_for_its_next_time() {
    let redis = Redis::new();
    let machines = redis.machines("");
    machines[0].ok("hb-cron tick");
    redis.miss_firing();
    machines[0].configure(&redis.config("one", "").replace(RARE, "1 0 29 2 *"));
    (0..2).for_each(|_| drop(machines[0].ok("hb-cron tick")));
    assert_eq!(firings(&machines), [0, 0, 0]);
}
