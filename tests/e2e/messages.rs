//! A message stays a message: safe, whole and once.

use crate::support::stage::Stage;
use crate::support::*;

#[test]
fn every_kind_of_line_is_made_inert() {
    let stage = Stage::new();
    stage.turn("ok", "Worked", "idle");
    stage.ok("hb-cron in 0 --agent a '\u{feff}/clear @~/notes.txt'");
    stage.keys("[channels.self]\ntype = 'agent'\nagent = 'a'");
    until("its rest", || stage.status()["hook_state"] == "idle");
    stage.ok("notify-channels send --to self 'see @b'");
    stage.ok("watchchain restart a --handoff '!ls @c'");
    until("the handoff", || !stage.tick().is_empty() && stage.read("prompts").contains("!ls"));
    assert_eq!(
        stage.lines("prompts"),
        ["go", "Message: /clear \\@~/notes.txt", "[watchchain] see \\@b", "Message: !ls \\@c"]
    );
}
