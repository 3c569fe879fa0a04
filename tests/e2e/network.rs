//! Behind a proxy, or a private CA. Only the proxy knows the name `alerts.invalid`.

use crate::support::http::Server;
use crate::support::relay::Proxy;
use crate::support::world::program;
use crate::support::*;

const HOOK: &str = "[channels.it]\ntype = 'webhook'\nurl = 'http://alerts.invalid/hook'\n";

#[test]
fn a_channel_and_the_ping_go_through_the_configured_proxy() {
    for (scheme, greeting) in
        [("http://me:PASSWORD@", "POST http://alerts.invalid/"), ("socks5h://", "SOCKS alerts.invalid")]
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
fn a_real_squid_forwards_plain_http_with_any_password_and_its_refusal_is_tried_again() {
    let (server, world, port) = (Server::accepting(), World::new(), crate::support::redis::free_ports());
    world.write("hosts", "127.0.0.1 alerts.invalid denied.invalid\n");
    world.script("login", r#"while read -r line; do [ "$line" = 'me p@s:s/w%23rd%25' ] && echo OK || echo ERR; done"#);
    // As root, Squid runs as another user.
    world.ok("chmod a+rx . bin hosts");
    let home = world.path("").display().to_string();
    world.write(
        "squid.conf",
        format!(
            "http_port 127.0.0.1:{port}\nhosts_file {home}hosts\npid_filename none\naccess_log none\ncache_log /dev/null\n\
            pinger_enable off\nnetdb_filename none\nauth_param basic program {home}bin/login\n\
            acl known proxy_auth REQUIRED\nacl denied dstdomain denied.invalid\n\
            http_access deny denied\nhttp_access deny CONNECT\nhttp_access allow known\n"
        ),
    );
    let _squid = world.spawn(&format!("{} -N -n wc{port} -f squid.conf", program("squid").display()));
    until("Squid", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    let send = |host: &str, password: &str| {
        let url = server.url.replace("127.0.0.1", host);
        let proxy = format!("proxy = 'http://me:{password}@127.0.0.1:{port}'");
        let sender = World::with(&format!("{proxy}\n[channels.it]\ntype = 'webhook'\nurl = '{url}/hook?a=1'"));
        (sender.run("notify-channels send --to it hello"), sender.files("state/outbox").len())
    };
    for password in ["p%40s%3As%2Fw%23rd%25", "p@s:s/w#rd%"] {
        send("alerts.invalid", password).0.exits(0);
    }
    for (host, status) in [("alerts.invalid", 407), ("denied.invalid", 403)] {
        let (ran, waiting) = send(host, "wrong");
        ran.exits(1).says(&format!("the proxy refused: HTTP {status}"));
        assert_eq!(waiting, 1);
    }
    let [request, _] = &server.requests()[..] else { panic!("two deliveries") };
    assert!(request.target == "/hook?a=1" && request.json()["text"] == "hello");
    assert!(request.headers.contains("host: alerts.invalid:") && !request.headers.contains("authorization"));
}

#[test]
fn https_is_tunnelled_by_its_own_variable_and_no_proxy_covers_subdomains() {
    let proxy = Proxy::to(&Server::accepting().url);
    let world = World::with(&format!("{}timeout = 1", HOOK.replace("http:", "https:")));
    let tunnels_with = |variables: &str| {
        let line = format!("env {variables} {}/notify-channels test it", world::toolkit().display());
        world.run(&line.replace("PROXY_ADDRESS", &proxy.address)).exits(1);
        proxy.greetings().len()
    };
    assert_eq!(tunnels_with("http_proxy=PROXY_ADDRESS"), 0);
    assert_eq!(tunnels_with("https_proxy=PROXY_ADDRESS 'no_proxy=other invalid'"), 0);
    assert_eq!(tunnels_with("https_proxy=PROXY_ADDRESS"), 1);
    assert!(proxy.greetings()[0].starts_with("CONNECT alerts.invalid:443"));
}

#[test]
fn the_login_in_a_url_arrives_with_its_escapes_undone() {
    let server = Server::accepting();
    let url = server.url.replace("://", "://me:p%40ss%2F@");
    World::with(&HOOK.replace("http://alerts.invalid", &url)).ok("notify-channels test it");
    // The base64 of `me:p@ss/`.
    assert!(server.requests()[0].headers.contains(&"authorization: Basic bWU6cEBzcy8=\r\n".to_lowercase()));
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
        Ran::from(world.command(line).env("http_proxy", &url).env("NODE_EXTRA_CA_CERTS", "ca.pem").output().unwrap())
    };
    world.ok("watchchain install --scheduler cron");
    in_the_shell("watchchain doctor").says("lack this shell's http_proxy");
    in_the_shell("notify-channels test ops").exits(0).says("lack this shell's http_proxy");

    in_the_shell("watchchain install").exits(0).says("NODE_EXTRA_CA_CERTS, http_proxy");
    world.ok("notify-channels send --to it hello");
    world.start();
    let variables = world.lines("variables");
    assert!(variables.contains(&format!("http_proxy={url}")));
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
