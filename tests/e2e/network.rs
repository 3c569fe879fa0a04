//! Behind a proxy, or a private CA. Only the proxy knows the name `alerts.invalid`.

use crate::support::http::Server;
use crate::support::relay::Proxy;
use crate::support::world::program;
use crate::support::*;

const HOOK: &str = "[channels.it]\ntype = 'webhook'\nurl = 'http://alerts.invalid/hook'\n";

#[test]
fn a_channel_and_the_ping_go_through_the_configured_proxy() {
    for (scheme, greeting) in
        [("http://me:PASSWORD@", "CONNECT alerts.invalid:80"), ("socks5h://", "SOCKS alerts.invalid")]
    {
        let server = Server::accepting();
        let proxy = Proxy::to(&server.url);
        let key = format!("proxy = '{scheme}{}'\n", proxy.address);
        World::with(&format!("{HOOK}{key}")).ok("notify-channels test it");
        let world = World::with(&format!("{key}{HOOK}[alerts]\nping_url = 'http://alerts.invalid/ping'"));
        world.ok("notify-channels test it");
        world.ok("tripwire-check");
        assert_eq!(
            server.requests().iter().map(|request| &request.target).collect::<Vec<_>>(),
            ["/hook", "/hook", "/ping"]
        );
        assert!(proxy.greetings().iter().all(|asked| asked.starts_with(greeting)), "{:?}", proxy.greetings());
    }
}

#[test]
fn loopback_is_reached_directly_and_a_proxy_that_is_no_url_is_named() {
    let server = Server::accepting();
    let proxy = Proxy::to(&server.url);
    let hook = HOOK.replace("http://alerts.invalid", &server.url);
    World::with(&format!("proxy = '{}'\n{hook}", proxy.address)).ok("notify-channels test it");
    assert!(proxy.greetings().is_empty());
    let ran =
        World::with("proxy = 'ftp://me:PASSWORD@x'").run("notify-channels test").exits(2).says("proxy: is neither");
    assert!(!ran.err.contains("PASSWORD"));
}

#[test]
fn a_server_with_a_private_ca_is_trusted_through_ca_file_alone() {
    let world = World::new();
    world.make_certificate();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tls_server.py");
    let _server = world.spawn(&format!("{} {script}", program("python3").display()));
    let port = wait_for("the server", || world.read("port").parse::<u16>().ok());
    let test_with = |keys: &str| {
        world.configure(&format!("[channels.it]\ntype = 'webhook'\nurl = 'https://127.0.0.1:{port}'\n{keys}"));
        world.run("notify-channels test it")
    };
    test_with("").exits(1).says("certificate");
    test_with("ca_file = 'key.pem'").exits(1).says("key.pem: it holds no certificate");
    assert!(!world.has("posted"));
    test_with("ca_file = 'cert.pem'").exits(0);
    assert!(world.read("posted").contains("This is a test"));
}

#[test]
fn the_shells_proxy_reaches_the_jobs_and_the_agent_and_its_password_no_job_file() {
    let server = Server::accepting();
    let proxy = Proxy::to(&server.url);
    let agent = "[agents.a]\nrunner = 'process'\ncommand = 'env > variables; exec beater'\n";
    let (world, url) = (World::with(&format!("{agent}{HOOK}")), format!("http://me:PASSWORD@{}", proxy.address));
    world.script("crontab", crate::install::CRONTAB);
    let in_the_shell = |line: &str| {
        Ran::from(world.command(line).env("https_proxy", &url).env("NODE_EXTRA_CA_CERTS", "ca.pem").output().unwrap())
    };
    world.ok("watchchain install --scheduler cron");
    in_the_shell("watchchain doctor").says("lack this shell's https_proxy");
    in_the_shell("notify-channels test ops").exits(0).says("lack this shell's https_proxy");

    in_the_shell("watchchain install").exits(0).says("NODE_EXTRA_CA_CERTS, https_proxy");
    world.ok("notify-channels send --to it hello");
    world.start();
    let variables = world.lines("variables");
    assert!(variables.contains(&format!("https_proxy={url}")));
    assert!(variables.contains(&format!("NODE_EXTRA_CA_CERTS={}", world.path("ca.pem").display())));
    assert!(server.requests().len() == 1 && !world.read("table").contains("PASSWORD"));
}

#[test]
fn a_test_does_not_pass_by_a_proxy_that_the_jobs_lack() {
    let world = World::with("[channels.it]\ntype = 'command'\ncommand = 'test -n \"$HTTPS_PROXY\"'");
    world.script("crontab", crate::install::CRONTAB);
    world.ok("watchchain install --scheduler cron");
    Ran::from(world.command("notify-channels test it").env("HTTPS_PROXY", "127.0.0.1:1").output().unwrap()).exits(1);
}
