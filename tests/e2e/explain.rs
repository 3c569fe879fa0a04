//! `watchchain explain`, and its bundles.

use crate::support::stage::Stage;
use crate::support::*;

#[test]
fn explain_tells_the_witnesses_the_situation_and_the_next_action_and_does_nothing() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    let explained = || stage.ok("watchchain explain a --json").json();
    assert_eq!(json!([explained()["situation"], explained()["next"]]), json!(["resting", null]));
    stage.turn("hang", "Pondering", "busy");
    let next = explained()["next"].take();
    assert!(next["action"] == "wake" && (800..=920).contains(&next["in_secs"].as_u64().unwrap()), "{next}");
    stage.ok("watchchain explain a").says("* its word  in a turn").says("nobody is attached").says("wake in 1");
    assert_eq!(stage.read("keys"), "");
}

#[test]
fn a_bundle_holds_the_screen_and_no_secret_and_replays_as_a_test() {
    let stage = Stage::new();
    stage.keys("env = { API_KEY = 'sk-0123456789' }");
    stage.turn("say The key is sk-01234\n  56789, I think.", "Worked", "idle");
    stage.ok("watchchain explain a --bundle").says("a-bundle.json");
    let bundle = stage.read("a-bundle.json");
    assert!(
        bundle.contains("The key is [secret]") && !bundle.contains("sk-01234") && !bundle.contains("56789,"),
        "{bundle}"
    );
    stage.ok("watchchain explain --replay a-bundle.json").says("resting");
    stage.edit("a-bundle.json", |bundle| bundle["expected"]["action"] = "wake".into());
    stage.run("watchchain explain --replay a-bundle.json").exits(1).says("expects");
    stage.run("watchchain explain --replay config.toml").exits(2).says("cannot replay config.toml");
}

#[test]
fn every_kept_bundle_replays_as_it_expects() {
    let world = World::with("");
    let bundles = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bundles")).unwrap();
    let replayed =
        bundles.map(|bundle| world.ok(&format!("watchchain explain --replay '{}'", bundle.unwrap().path().display())));
    assert!(replayed.count() > 0);
}
