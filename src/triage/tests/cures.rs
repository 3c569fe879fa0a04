//! Cures that miss, and outages that end by other means.

use super::{CLAUDE, Story};
use crate::agents::Goal;
use crate::screen::{Reading, Shows};
use crate::state::activity::{Activity, Block, Doing};
use crate::state::message::Kind;
use crate::triage::effects::Action;

fn hung_and_woken(keys: &str, loses_lines: bool) -> Story {
    let mut story = Story { loses_lines, ..Story::new(&format!("{CLAUDE}{keys}")) };
    assert_eq!(story.show(Shows::Busy).after(1000.0), Action::Wake);
    story
}

#[test]
fn a_wake_that_did_not_arrive_is_tried_three_times_before_a_restart() {
    let mut story = hung_and_woken("", true);
    let actions = [30.0, 30.0, 60.0, 60.0, 240.0].map(|seconds| story.after(seconds));
    assert_eq!(actions, [Action::Nothing, Action::Wake, Action::Wake, Action::Nothing, Action::Restart]);
}

#[test]
fn an_agent_that_thaws_after_it_was_given_up_is_prompted_once() {
    let mut story = hung_and_woken("max_restarts = 1", true);
    story.health.budget.restarts.push(story.now);
    assert_eq!(story.probe(false).after(310.0), Action::GiveUp);
    story.loses_lines = false;
    story.show(Shows::Idle).pass(1.0).probe(true);
    assert_eq!([(); 3].map(|()| story.pass(60.0).step().line.is_some()), [true, false, false]);
}

#[test]
fn an_owner_who_interrupts_a_hung_agent_has_taken_over() {
    let mut story = hung_and_woken("", false);
    story.evidence.keyboard_at = Some(story.pass(10.0).now);
    story.show(Shows::Idle).evidence.screen.as_mut().unwrap().is_interrupted = true;
    assert!(story.step().clears_flag && story.health.incident.is_none());
    assert!((0..40).all(|_| story.pass(60.0).probe(true).step().action == Action::Nothing));
}

#[test]
fn a_recovery_that_is_first_seen_long_after_calls_for_no_wake() {
    let mut story = Story::new(CLAUDE);
    assert_eq!(story.die().after(1.0), Action::Start);
    assert!(story.show(Shows::Idle).step().line.is_some());
    let late = story.hook(Doing::Idle, None).beat().pass(1000.0).probe(true).step();
    assert_eq!((late.action, late.clears_flag), (Action::Nothing, true));
}

#[test]
fn no_all_clear_comes_while_it_ignores_the_probe() {
    let mut story = hung_and_woken("", false);
    assert_eq!(story.pass(310.0).step().alerts.len(), 1);
    story.show(Shows::Idle).hook(Doing::Idle, None).beat().pass(1.0);
    assert!(story.probe(false).step().alerts.is_empty());
    assert_eq!(story.probe(true).step().alerts[0].kind, Kind::AllClear);
}

#[test]
fn a_flag_that_the_gate_raised_just_as_the_dialog_closed_is_lowered_with_no_wake() {
    let mut story = Story::new(CLAUDE);
    (story.evidence.flagged, story.evidence.is_flagged_for_a_dialog) = (Some(story.pass(1.0).now), true);
    assert!(story.show(Shows::Idle).step().clears_flag && !story.health.is_out());
}

#[test]
fn a_new_login_gets_a_prompt_at_once_and_then_one_restart() {
    let mut story = Story::new(CLAUDE);
    let fail = |story: &mut Story, new_login_at| {
        story.show(Shows::Blocked(Block::LoggedOut)).hook(Doing::Failed, Some(Block::LoggedOut));
        story.evidence.activity.as_mut().unwrap().new_login_at = new_login_at;
        story.after(60.0)
    };
    assert_eq!([fail(&mut story, None), fail(&mut story, None)], [Action::Hold; 2]);
    let login = Some(story.now);
    assert_eq!([fail(&mut story, login), fail(&mut story, login)], [Action::Nudge, Action::Restart]);
    assert_eq!(fail(&mut story, None), Action::Hold);
}

fn with_a_goal() -> Story {
    let mut story = Story::new("command = ['codex']");
    show_the_goal(&mut story, Shows::Busy, Goal::Pursued);
    story.step();
    story
}

fn show_the_goal(story: &mut Story, shows: Shows, goal: Goal) {
    story.show(shows).evidence.screen.as_mut().unwrap().footer.goal = Some(goal);
}

#[test]
fn a_goal_that_a_limit_has_parked_is_resumed_before_the_all_clear() {
    let mut story = with_a_goal();
    show_the_goal(&mut story, Shows::Blocked(Block::Limit), Goal::Parked);
    assert_eq!([story.after(1.0), story.after(60.0)], [Action::Hold, Action::Nudge]);
    show_the_goal(story.beat(), Shows::Idle, Goal::Parked);
    let effects = story.step();
    assert_eq!((effects.line.unwrap().text.as_str(), effects.alerts.len()), ("/goal resume", 0));
    show_the_goal(story.beat(), Shows::Idle, Goal::Pursued);
    assert_eq!(story.step().alerts[0].kind, Kind::AllClear);
}

#[test]
fn a_goal_that_its_owner_has_paused_stays_paused_through_a_later_outage() {
    let mut story = with_a_goal();
    show_the_goal(&mut story, Shows::Idle, Goal::Parked);
    assert!(story.step().line.is_none());
    show_the_goal(&mut story, Shows::Blocked(Block::Limit), Goal::Parked);
    assert_eq!([story.after(1.0), story.after(60.0)], [Action::Hold, Action::Nudge]);
    show_the_goal(story.beat(), Shows::Idle, Goal::Parked);
    assert!(story.step().line.is_none());
}

#[test]
fn a_command_that_only_its_screen_showed_in_the_background_is_named_after_a_crash() {
    let mut story = Story::new("command = ['codex']");
    story.show(Shows::Idle).evidence.screen.as_mut().unwrap().footer.has_background = true;
    story.step();
    story.die().evidence.screen = None;
    assert_eq!(story.after(1.0), Action::Start);
    assert!(story.show(Shows::Idle).step().line.unwrap().text.contains("in the background"));
}

#[test]
fn a_conversation_that_loads_slowly_is_no_progress() {
    let mut story = hung_and_woken("", false);
    assert_eq!(story.die().after(1.0), Action::Start);
    let (at, stood_since) = (story.now, story.evidence.sign.owed.as_ref().unwrap().since);
    story.evidence.activity =
        Some(Activity { state: Doing::Busy, at, reports_its_opening: true, ..Activity::default() });
    for transcript in 1..4 {
        story.evidence.screen =
            Some(Reading { shows: Shows::Busy, by_profile: true, transcript, ..Reading::default() });
        story.after(20.0);
    }
    assert_eq!(story.evidence.sign.owed.unwrap().since, stood_since);
}

#[test]
fn a_prompt_that_a_draft_kept_out_is_typed_once_the_draft_is_erased() {
    let mut story = Story::new(CLAUDE);
    assert_eq!(story.die().after(1.0), Action::Start);
    assert!(story.show(Shows::HalfTyped).pass(850.0).step().line.is_none());
    story.evidence.keyboard_at = Some(story.pass(10.0).now);
    assert!(story.show(Shows::Idle).pass(50.0).step().line.is_some());
}
