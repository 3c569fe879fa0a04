//! Cures that miss, and outages that end by other means.

use super::{CLAUDE, Story};
use crate::screen::Shows;
use crate::state::activity::Doing;
use crate::state::message::Kind;
use crate::triage::effects::Action;

fn hung_and_woken(keys: &str, loses_lines: bool) -> Story {
    let mut story = Story { loses_lines, ..Story::new(&format!("{CLAUDE}{keys}")) };
    assert_eq!(story.show(Shows::Busy).after(1000.0), Action::Wake);
    story
}

#[test]
fn no_all_clear_comes_while_it_ignores_the_probe() {
    let mut story = hung_and_woken("", false);
    assert_eq!(story.pass(310.0).step().alerts.len(), 1);
    story.show(Shows::Idle).hook(Doing::Idle, None).beat().pass(1.0);
    assert!(story.probe(false).step().alerts.is_empty());
    assert_eq!(story.probe(true).step().alerts[0].kind, Kind::AllClear);
}
