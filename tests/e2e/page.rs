//! The morning page, as a browser shows it. `PAGE_PICTURES=FOLDER` saves screenshots there.

use crate::support::browser::Browser;
use crate::support::http::Gateway;
use crate::support::*;

const HOUR: f64 = 3600.0;

/// Three agents, with a week behind them. `research` is out now.
fn a_week() -> World {
    let agents = "[agents.main]\n[agents.research]\npolicy = 'alert'\nalarm_after = '20m'\n[agents.support]\n";
    let world = World::with(&format!(
        "{agents}[jobs.backup]\nschedule = '@hourly'\ncommand = ['echo', 'job output']\n[checks.disk]\ncommand = ['true']"
    ));
    let event = |agent: &str, hours_ago: f64, event: &str, text: &str| {
        let (epoch, postmortem) = (now() - hours_ago * HOUR, (event == "restart").then_some("kept.json"));
        json!({"id": "", "at": "", "epoch": epoch, "agent": agent, "event": event, "text": text, "postmortem": postmortem})
    };
    let history = [
        event("support", 100.0, "pause", "paused"),
        event("support", 90.0, "resume", "resumed"),
        event("main", 60.0, "degraded", "its context is full"),
        event("main", 60.0, "restart", "its context is full; using fresh_command"),
        event("main", 59.99, "recovered", ""),
        event("support", 9.0, "degraded", "its usage limit is reached"),
        event("support", 6.6, "recovered", ""),
        event("main", 5.0, "degraded", "no sign of life for 15m"),
        event("main", 4.95, "restart", "no sign of life for 18m; the judge says restart: words from its screen"),
        event("main", 4.9, "recovered", ""),
        event("research", 1.2, "alarm", "research: it reports its own failure"),
    ];
    world.write("state/history.jsonl", history.map(|event| format!("{event}\n")).concat());
    for (agent, work) in [
        ("main", "ff0003fff8000000000fffe00ffc"),
        ("support", "e000000000000ffffff0003c"),
        ("research", "0ffff00000fe"),
    ] {
        world.ok(&format!("hb-ack {agent}"));
        let work = json!({"newest": (now() / 600.0) as u64, "bits": format!("{work:0<36}").repeat(7)});
        world.edit(&format!("state/agents/{agent}/ack.json"), |ack| ack["watchchain"]["work"] = work);
    }
    world.edit("state/agents/research/ack.json", |ack| ack["status"] = "error".into());
    for command in ["boot-triage", "tripwire-check", "hb-cron tick", "notify-channels"] {
        world.run(command);
    }
    let watched = json!([[now() - 160.0 * HOUR, now() - 130.0 * HOUR], [now() - 122.0 * HOUR, now()]]);
    world.edit("state/watchers/boot-triage.json", |run| run["stretches"] = watched);
    world.ok("degraded-flag set research --reason 'its index is being rebuilt'");
    world.feed("degraded-flag gate research --channel chat --endpoint 4711 --hold", "a held message");
    world
}

fn save_the_page(world: &World) -> String {
    world.write("page.html", world.ok("watchchain status --html").out);
    format!("file://{}", world.path("page.html").display())
}

#[test]
fn it_tells_the_night_on_a_phone_and_a_desk_in_light_and_dark() {
    let world = a_week();
    let (url, mut browser) = (save_the_page(&world), Browser::start(&world));
    browser.open(&url);
    let mut backgrounds = Vec::new();
    for (width, scheme) in [(360, "light"), (360, "dark"), (960, "light"), (960, "dark")] {
        browser.look_like(width, scheme);
        assert_eq!(
            browser.ask("document.documentElement.scrollWidth <= document.documentElement.clientWidth && innerWidth"),
            width
        );
        backgrounds.push(browser.ask("getComputedStyle(document.body).backgroundColor"));
        if let Some(folder) = std::env::var_os("PAGE_PICTURES") {
            browser.save_picture(&std::path::Path::new(&folder).join(format!("{width}-{scheme}.png")));
        }
    }
    assert_ne!(backgrounds[0], backgrounds[1]);
    let shapes = "[...document.querySelectorAll('.legend i')].map(i => i.offsetHeight + getComputedStyle(i).backgroundImage.slice(0, 6))";
    assert_eq!(browser.ask(&format!("new Set({shapes}).size")), 5, "two states differ only in colour");
    let text = |browser: &mut Browser, selector: &str| {
        browser.ask(&format!("document.querySelector('{selector}').innerText")).as_str().unwrap().to_owned()
    };
    for (selector, words) in [
        ("main > :first-child", "research: "),
        ("article", "1 sender waiting: chat/4711"),
        ("article", "% available, 1 outage"),
        ("#agent-main", "99.58% available, 1 outage, recovery took 6m"),
        ("#agent-main .restarts", "no sign of life for 18m"),
        ("#agent-support", "1 outage, recovery took 2h"),
        (".rest", "backup"),
        (".rest", "disk"),
        (".rest", "0 undelivered"),
    ] {
        let shown = text(&mut browser, selector);
        assert!(shown.contains(words), "no {words:?} in {shown}");
    }
    assert_eq!(
        browser.ask("document.querySelector('#agent-main .line').querySelectorAll('.working').length > 3"),
        true
    );
    let held = "const bar = document.querySelector('#agent-support .held'); Math.round(100 * bar.offsetWidth / bar.parentNode.offsetWidth)";
    assert_eq!(browser.ask(held), 10);
    for private in ["a held message", "words from its screen", "job output"] {
        assert!(!world.read("page.html").contains(private), "{private}");
    }
    assert!(browser.requested.iter().all(|asked| *asked == url || asked == "data:,"), "{:?}", browser.requested);
}

#[test]
fn an_agents_text_stays_text() {
    let world = World::with("[agents.a]");
    let words = format!("\"></style><img src=x><script>document.title='ran'</script>{{}} {}", "w".repeat(90));
    world.ok("hb-ack a");
    world.ok(&format!("degraded-flag set a --reason {}", shell_words::quote(&words)));
    world.run("degraded-flag gate a --channel chat --endpoint '<img src=y>'").exits(1);
    let mut browser = Browser::start(&world);
    browser.look_like(320, "light");
    browser.open(&save_the_page(&world));
    assert_eq!(browser.ask("[document.querySelectorAll('img, script').length, innerWidth]"), json!([0, 320]));
    let shown = browser.ask("document.body.innerText");
    assert!([words.as_str(), "chat/<img src=y>"].iter().all(|text| shown.as_str().unwrap().contains(text)), "{shown}");
}

#[test]
fn the_gateway_serves_it_for_a_password_that_opens_nothing_else() {
    let world = World::with("[agents.a]\n[gateway]\ntoken = 'open-sesame'");
    world.ok("hb-ack a");
    let gateway = Gateway::start(&world);
    let status = |more: &str, route: &str| {
        world.ok(&format!("curl -s -o body -w %{{http_code}} {more} http://{}{route}", gateway.address)).out
    };
    assert_eq!([status("", "/"), status("-u me:wrong", "/"), status("-u open-sesame:", "/")], ["401"; 3]);
    let reminder = r#"-u me:open-sesame -d '{"agent_id": "a", "delay_ms": 0, "payload": "x"}'"#;
    assert_eq!([status(reminder, "/gateway/reminders"), status(reminder, "/")], ["401", "405"]);
    let mut browser = Browser::start(&world);
    browser.open(&format!("http://me:open-sesame@{}/", gateway.address));
    assert_eq!(browser.ask("document.querySelector('#agent-a .state').innerText"), "Well");
    world.ok("boot-triage");
    world.write("config.toml", "[agents.a");
    assert_eq!(status("-H 'Authorization: Bearer open-sesame'", "/"), "200");
    assert!(world.read("body").contains("The config is broken") && !world.read("body").contains("sesame"));
}

#[test]
fn it_names_the_other_machines_and_outlasts_their_redis() {
    let redis = redis::Redis::new();
    let [here, there] = ["here", "there"].map(|name| World::with(&redis.config(&format!("box-{name}"), "")));
    [&here, &there].iter().for_each(|world| drop(world.ok("hb-cron tick")));
    let page = here.ok("watchchain status --html").says("box-there").out;
    assert!(!page.contains("box-here"));
    drop(redis);
    here.ok("watchchain status --html").says("Redis is out of reach");
}
