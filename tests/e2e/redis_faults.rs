//! A Redis that fails over, comes back older, or is not one that we can use.

use crate::support::redis::Redis;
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
