//! The owner's own text: diffs, slash commands, files and long texts.

use std::os::unix::fs::PermissionsExt;

use crate::jobs::RARE;
use crate::support::redis::Redis;
use crate::support::stage::Stage;
use crate::support::world::toolkit;
use crate::support::*;

const DIFF: &str = "@@ -1 +1 @@\n @property\n+import x from \"@scope/pkg\"";
/// With the profile, its lines are escaped as for that agent.
const LISTENER: &str = "[agents.a]\nprofile = 'claude'\nnudge_command = 'cat >> heard'\n";

#[test]
fn a_diff_arrives_as_it_is_and_only_a_file_that_exists_is_escaped() {
    let stage = Stage::new();
    stage.write("notes.txt", "");
    stage.feed("watchchain send a --wait -", DIFF).exits(0);
    stage.feed("watchchain send a --wait 'Review @notes.txt' --file -", DIFF).exits(0);
    stage.ok("watchchain send a --wait --from 'chat 7' 'ask @nobody'");
    assert_eq!(stage.read("prompts"), format!("{DIFF}\nReview \\@notes.txt\n\n{DIFF}\nask \\@nobody\n"));
    stage.ok("watchchain log").says("from chat 7");
}

#[test]
fn a_verbatim_slash_command_is_run_once_and_waits_for_a_busy_agent() {
    let stage = Stage::new();
    stage.turn("hang", "Pondering", "busy");
    let id = stage.ok("watchchain send a --verbatim /clear").out;
    assert_eq!(stage.lines("prompts"), ["go"]);
    stage.write("mode", "ok");
    stage.ok(&format!("watchchain wait a --reply-to {id}")).quietly();
    stage.ok("watchchain send a --wait /clear");
    assert_eq!(stage.lines("prompts"), ["go", "/clear", "Message: /clear"]);
    assert!(stage.alerts().is_empty());
    stage.run("watchchain send a --verbatim --from someone /clear").exits(2);
}

#[test]
fn only_a_job_of_this_machines_config_can_be_verbatim() {
    let redis = Redis::new();
    let job = format!("[jobs.tidy]\nschedule = '{RARE}'\nagent = 'a'\ntext = '/compact'\nverbatim = true\n");
    let cluster = format!("[cluster]\nredis_url = 'redis://:hunter22@127.0.0.1:{}'\n", redis.port);
    let world = World::with(&format!("{LISTENER}{job}{cluster}"));
    world.ok("hb-cron run tidy");
    for (id, origin) in [("1", json!("reminder")), ("2", json!({"job": "tidy"}))] {
        let line =
            json!({"id": id, "agent": "a", "origin": origin, "text": "/exit", "due": 1, "own": {"verbatim": true}});
        redis.ask(&format!("hset watchchain:default:lines a/{id} '{line}'"));
        redis.ask(&format!("zadd watchchain:default:due 1 a/{id}"));
    }
    until("the lines", || world.ok("hb-cron tick").code == 0 && world.lines("heard").len() == 3);
    assert_eq!(world.lines("heard"), ["/compact", "Message: /exit", "Message: /exit"]);
}

#[test]
fn piped_text_that_is_not_used_gets_a_warning_and_is_left_for_the_caller() {
    let world = World::with(LISTENER);
    let script = format!("while read -r line; do {}/watchchain send a $line; done", toolkit().display());
    let ran = world.feed(&format!("sh -c '{script}'"), "one\ntwo\n").exits(0);
    assert_eq!((world.lines("heard"), ran.err.matches("was not sent").count()), (vec!["one".into(), "two".into()], 1));
    assert_eq!(world.feed("watchchain send a three", "").err + &world.ok("watchchain send a four").err, "");
    world.feed("watchchain send a - --file -", "x").exits(2).says("not both");
}

#[test]
fn what_cannot_be_pasted_is_kept_in_a_private_file_and_more_than_a_mebibyte_is_refused() {
    let world = World::with(LISTENER);
    let long = "0123456789abcde\n".repeat(65_000);
    world.write("build.log", &long);
    world.ok("watchchain send a 'Why did it fail?' --file build.log");
    let file = world.files("state/texts").pop().unwrap();
    assert_eq!(
        (std::fs::read_to_string(&file).unwrap() == long, file.metadata().unwrap().permissions().mode() & 0o77),
        (true, 0)
    );
    let heard = world.read("heard");
    assert!(
        heard.starts_with("Why did it fail? The rest") && heard.ends_with(&format!(" @\"{}\"\n", file.display())),
        "{heard}"
    );

    world.write("build.log", long.repeat(2));
    world.write("binary", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03");
    for (flags, cause) in
        [("--file build.log", "limit of 1 MiB"), ("--file binary", "not text"), ("--file gone", "cannot read gone")]
    {
        world.run(&format!("watchchain send a hello {flags}")).exits(2).says(cause);
    }
    world.feed("watchchain send a --from someone -", &long[..20_000]).exits(2).says("limit of 16384 bytes");
    assert_eq!((world.read("heard"), world.files("state/texts").len()), (heard, 1));
}
