//! A Redis that fails over, comes back older, or is not one that we can use.

use crate::support::http::Gateway;
use crate::support::redis::{Redis, firings, tick_all};
use crate::support::world::program;
use crate::support::*;

#[test]
fn a_redis_that_cannot_be_used_is_refused_once_and_with_the_cause() {
    let (plain, node) = (Redis::new(), Redis::with("--cluster-enabled yes --cluster-port PORT"));
    node.ask("cluster addslotsrange 0 16383");
    until("the slots", || node.ask("cluster info").contains("cluster_state:ok"));
    for (config, cause) in [
        (plain.config("one", "").replace("hunter22", "hunter23"), "the password or the user name is wrong"),
        (plain.config("one", "").replace(":hunter22@", ""), "it needs a password"),
        (node.config("one", ""), "it is a Redis Cluster"),
    ] {
        let world = World::with(&config);
        for line in ["hb-cron tick", "tripwire-check", "hb-cron tick", "watchchain doctor"] {
            assert!(!world.run(line).says(cause).err.contains("hunter2"));
        }
        assert_eq!(world.alerts(), ["alarm"]);
    }
}

#[test]
fn a_sentinels_failover_is_followed_past_a_sentinel_that_is_stalled() {
    let mut master = Redis::with("--repl-diskless-sync-delay 0");
    let replica = Redis::with(&format!("--replicaof 127.0.0.1 {} --masterauth hunter22", master.port));
    until("the replica", || replica.ask("info replication").contains("master_link_status:up"));
    let (stalled, port) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), master.port + 1);
    let settings = format!(
        "monitor main 127.0.0.1 {} 1\nauth-pass main hunter22\ndown-after-milliseconds main 2000\nfailover-timeout main 5000",
        master.port
    );
    let home = World::new();
    home.write("sentinel.conf", settings.lines().map(|line| format!("sentinel {line}\n")).collect::<String>());
    let server = program("redis-server");
    let _sentinel = home.spawn(&format!(
        "{} sentinel.conf --sentinel --bind 127.0.0.1 --port {port} --requirepass watchful",
        server.display()
    ));
    let question = format!("{} -p {port} -a watchful sentinel replicas main", program("redis-cli").display());
    until("the Sentinel", || home.run(&question).out.contains("master-link-status\nok"));

    let with_sentinels = |sentinels: String| {
        let config = master.config("one", "sentinel_password = 'watchful'").replace("redis://", "redis+sentinel://");
        config.replace(&format!("127.0.0.1:{}", master.port), &format!("{sentinels}/main"))
    };
    let world = World::with(&with_sentinels(format!("127.0.0.1:{port}")));
    let behind_a_stalled_one = with_sentinels(format!("{},127.0.0.1:{port}", stalled.local_addr().unwrap()));
    world.ok("hb-cron add before --schedule @yearly -- true");
    master.server = None;
    until("the failover", || world.run("hb-cron add after --schedule @yearly -- true").code == 0);
    assert_eq!(replica.ask("hlen watchchain:default:jobs"), "2");
    world.configure(&behind_a_stalled_one);
    world.ok("hb-cron rm after");
}

/// A Sentinel on `port` that takes the Redis on `master` for the master.
fn sentinel(home: &World, port: u16, master: u16, settings: &str) -> Owned {
    let file = format!("sentinel-{port}.conf");
    home.write(&file, format!("bind 127.0.0.1\nport {port}\nsentinel monitor main 127.0.0.1 {master} 2\n{settings}\n"));
    let server = home.spawn(&format!("{} {file} --sentinel", program("redis-server").display()));
    until("the Sentinel", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    server
}

fn through_sentinels(login: &str, ports: &[u16], keys: &str) -> World {
    let sentinels: Vec<String> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    World::with(&format!("[cluster]\nredis_url = 'redis+sentinel://{login}@{}/main'\n{keys}", sentinels.join(",")))
}

#[test]
fn a_sentinel_that_names_a_replica_or_stalls_is_passed_over() {
    let master = Redis::new();
    let replica = Redis::with(&format!("--replicaof 127.0.0.1 {} --masterauth hunter22", master.port));
    let (good, stale) = (master.port + 1, replica.port + 1);
    let _sentinels = [sentinel(&master.home, good, master.port, ""), sentinel(&replica.home, stale, replica.port, "")];
    let stalled = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    through_sentinels(":hunter22", &[stalled.local_addr().unwrap().port(), stale, good], "").ok("hb-cron tick");
    through_sentinels(":hunter22", &[stale], "")
        .run("hb-cron tick")
        .says(&format!("{}: it is a replica", replica.port));

    master.ask("acl setuser plain on '>p@ss/w#rd?' '~*' +@all -role");
    through_sentinels("plain:p@ss/w#rd?", &[good], "").ok("hb-cron tick");
}

#[test]
fn a_sentinel_is_asked_as_its_acl_user_and_each_one_that_fails_is_named_with_its_cause() {
    let (master, mut gone) = (Redis::new(), Redis::new());
    gone.server = None;
    let users = "user default off\nuser watcher on >watchful allchannels +@all";
    let _sentinel = sentinel(&master.home, master.port + 1, master.port, users);
    let with_password = |password: &str| {
        let keys = format!("sentinel_user = 'watcher'\nsentinel_password = '{password}'");
        through_sentinels(":hunter22", &[gone.port, master.port + 1], &keys).run("hb-cron tick")
    };
    with_password("watchful").exits(0);
    let wrong = format!("127.0.0.1:{}: the password or the user name is wrong", master.port + 1);
    with_password("careless").says("Connection refused").says(&wrong);
}

#[test]
#[cfg(target_os = "linux")]
fn a_redis_with_tls_is_shown_the_client_certificate_that_it_asks_for_by_default() {
    let world = World::new();
    world.make_certificate();
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| world.path(name).display().to_string());
    let redis =
        Redis::with(&format!("--tls-port PORT --tls-cert-file {cert} --tls-key-file {key} --tls-ca-cert-file {cert}"));
    let tick_with = |keys: &str| {
        let url = format!("rediss://:hunter22@127.0.0.1:{}", redis.port + 1);
        world.configure(&format!("ca_file = 'cert.pem'\n[cluster]\nredis_url = '{url}'\n{keys}"));
        world.run("hb-cron tick")
    };
    tick_with("").says("cannot use Redis");
    tick_with("cert_file = 'cert.pem'").says("cert.pem: it holds no private key");
    tick_with("cert_file = 'cert.pem'\nkey_file = 'key.pem'").exits(0);
    world.write("both.pem", world.read("key.pem") + &world.read("cert.pem"));
    tick_with("cert_file = 'both.pem'").exits(0);
}

/// Kills Redis, which comes back from its last snapshot.
fn crash(redis: &mut Redis) {
    redis.server = None;
    redis.start("");
}

fn agenda(machine: &World) -> Value {
    let listed = machine.ok("hb-cron list --json").json();
    let all = |kind: &str, key: &str| {
        listed[kind].as_array().unwrap().iter().map(|item| item[key].clone()).collect::<Vec<_>>()
    };
    json!([all("jobs", "name"), all("reminders", "text")])
}

#[test]
fn what_was_confirmed_is_put_back_into_a_redis_that_comes_back_older() {
    for order in [[0, 1, 2], [2, 1, 0]] {
        let mut redis = Redis::new();
        let machines = redis.machines("");
        machines[1].configure(&redis.config("two", "[agents.a]\nnudge_command = 'cat >> heard'"));
        machines[0].ok("hb-cron add removed --schedule @yearly -- true");
        let cancelled = machines[0].ok("hb-cron in 1h --agent a cancelled").out;
        machines[0].ok("hb-cron in 0 --agent a delivered");
        redis.ask("save");

        machines[1].ok("hb-cron tick");
        for line in
            ["add added --schedule @yearly -- true", "rm removed", &format!("rm {cancelled}"), "in 0 --agent a due"]
        {
            machines[0].ok(&format!("hb-cron {line}"));
        }
        Gateway::start(&machines[2])
            .post("reminders", json!({"agent_id": "far", "delay_ms": 1e7, "payload": "posted"}));
        crash(&mut redis);

        order.repeat(2).iter().for_each(|&machine| drop(machines[machine].ok("hb-cron tick")));
        assert_eq!(agenda(&machines[1]), json!([["added", "tidy"], ["posted"]]));
        assert_eq!(machines[1].lines("heard"), ["delivered", "due"]);
        assert!(machines[0].alerts() == ["finding"] && machines[0].read("sent").contains("Redis has come back older"));
    }
}

#[test]
fn a_firing_that_redis_has_forgotten_is_not_repeated_whoever_leads_next() {
    for leader_is_lost in [false, true] {
        let mut redis = Redis::new();
        let machines = redis.machines("");
        machines[0].ok("hb-cron tick");
        redis.miss_firing();
        machines[1].ok("hb-cron tick");
        redis.ask("del watchchain:default:lease");
        redis.ask("save");
        machines[0].ok("hb-cron tick");
        crash(&mut redis);

        machines[1].ok("hb-cron tick");
        if leader_is_lost {
            redis.ask("del watchchain:default:lease");
            machines[1].ok("hb-cron tick");
        }
        tick_all(&machines);
        assert_eq!(firings(&machines), [1, 0, 0]);
    }
}

#[test]
fn a_redis_that_restarts_whole_is_no_news_and_a_missed_job_fires_once() {
    let mut redis = Redis::new();
    let machines = redis.machines("");
    machines[0].ok("hb-cron tick");
    redis.miss_firing();
    machines[0].edit("state/jobs.json", |book| book["fired"]["tidy"] = 1_500_000_000.into());
    redis.ask("save");
    crash(&mut redis);
    (0..2).for_each(|_| tick_all(&machines));
    assert_eq!((firings(&machines), machines[0].alerts().len()), (vec![1, 0, 0], 0));
}

#[test]
fn a_firing_is_remembered_while_the_clock_of_redis_is_far_behind_it() {
    let redis = Redis::new();
    let machine = World::with(&redis.config("one", ""));
    machine.ok("hb-cron tick");
    redis.ask("hset watchchain:default:fired tidy 4000000000");
    machine.ok("hb-cron tick");
    assert_eq!(redis.ask("hget watchchain:default:marks_ahead tidy"), "[4000000000]");

    // As if the clock had been years behind, and were right again.
    redis.ask(&format!("hset watchchain:default:marks_ahead tidy [{}]", now() as u64));
    redis.miss_firing();
    machine.ok("hb-cron tick");
    assert!(machine.events("job_fired").is_empty());
}
