//! The ceilings on tokens, on the plan and on memory.

use super::*;
use crate::agents::Recap;
use crate::runner::Manner;
use crate::state::message::Kind;
use crate::state::usage::{PlanShare, Tokens};
use crate::usage::Usage;

const GIGABYTE: f64 = (1 << 30) as f64;

impl Story {
    fn usage(&mut self) -> &mut Usage {
        self.evidence.usage.get_or_insert_default()
    }

    fn spend(&mut self, fresh: u64) -> &mut Self {
        let now = self.beat().now.wall;
        self.usage().spending.get_or_insert_default().add(now, Tokens { fresh, cached: 0 });
        self.usage().last_replies.insert(0, now);
        self
    }

    fn report(&mut self, used: f64, resets: f64) -> &mut Self {
        self.usage().plan = vec![PlanShare { used, resets }];
        self
    }

    fn hold_memory(&mut self, gigabytes: f64) -> &mut Self {
        self.usage().memory = Some((gigabytes * GIGABYTE) as u64);
        self
    }

    fn resume(&mut self) -> &mut Self {
        self.evidence.orders.resumed = Some(self.pass(1.0).now);
        self
    }

    /// An agent that has started small, long ago.
    fn with_4_gigabytes() -> Self {
        let mut story = Self::new(&format!("{CLAUDE}max_memory = '4GB'"));
        story.show(Shows::Idle).hold_memory(0.3).step();
        story.pass(600.0).beat();
        story
    }
}

impl Effects {
    fn manner(&self) -> Option<Manner> {
        self.line.as_ref().map(|line| line.manner)
    }

    pub(super) fn kinds(&self) -> Vec<Kind> {
        self.alerts.iter().map(|alert| alert.kind).collect()
    }
}

fn held_at_100k_a_day() -> Story {
    let mut story = Story::new(&format!("{CLAUDE}max_tokens = '100k/day'"));
    let held = story.show(Shows::Busy).spend(100_000).step();
    assert_eq!((held.manner(), held.kinds(), held.sets_flag), (Some(Manner::InterruptOnly), vec![Kind::Hold], true));
    story.show(Shows::Idle);
    story
}

#[test]
fn the_owner_is_warned_once_and_the_hold_lasts_until_a_fifth_of_the_ceiling_is_free() {
    let mut story = Story::new(&format!("{CLAUDE}max_tokens = '100k/hour'"));
    story.show(Shows::Busy);
    let warnings = [10_000, 69_000, 1000, 5000].map(|tokens| story.pass(240.0).spend(tokens).step().kinds());
    assert_eq!(warnings, [vec![], vec![], vec![Kind::Message], vec![]]);
    let held = story.spend(15_000).step();
    assert!(held.alerts[0].quiet && held.alerts[0].text.contains("max_tokens (100k of 100k/hour), and goes on at"));
    // The first 10k have left the window.
    let still = story.show(Shows::Idle).pass(3000.0).step();
    assert!(still.action == Action::Hold && still.line.is_none() && still.alerts.is_empty());
    assert!(story.pass(200.0).step().line.unwrap().text.contains("Carry on"));
    assert_eq!(story.pass(9.0).beat().step().kinds(), [Kind::AllClear]);
}

#[test]
fn a_beat_from_just_before_the_interrupt_does_not_pass_for_work_that_goes_on() {
    let mut story = held_at_100k_a_day();
    story.beat().step();
    story.loses_lines = true;
    let lifted = [story.resume().step(), story.pass(60.0).step()];
    assert!(lifted.iter().all(|it| it.line.is_some() && !it.clears_flag && it.alerts.is_empty()));
}

#[test]
fn resume_gives_a_new_allowance_but_only_to_an_agent_that_is_held() {
    let mut story = held_at_100k_a_day();
    assert!(story.resume().step().line.is_some());
    assert_eq!(story.show(Shows::Busy).spend(99_000).resume().after(1.0), Action::Nothing);
    assert_eq!(story.spend(1000).after(1.0), Action::Hold);
}

#[test]
fn a_crash_or_a_dialog_does_not_lift_the_hold() {
    let mut story = held_at_100k_a_day();
    assert_eq!(story.die().after(1.0), Action::Start);
    for shows in [Shows::Idle, Shows::Blocked(Block::Dialog), Shows::Blocked(Block::ApiDown), Shows::Idle] {
        let step = story.show(shows).pass(900.0).step();
        assert!(step.action == Action::Hold && step.line.is_none(), "{shows:?}");
    }
}

#[test]
fn the_owner_at_the_keyboard_is_not_interrupted_until_they_have_left() {
    let mut story = held_at_100k_a_day();
    story.evidence.keyboard_at = Some(story.pass(60.0).now);
    story.show(Shows::Busy);
    let manners = [1.0, 800.0, 200.0, 1.0].map(|seconds| story.pass(seconds).spend(9000).step().manner());
    assert_eq!(manners, [None, None, Some(Manner::InterruptOnly), None]);
}

#[test]
fn spending_that_no_key_stops_is_told_loudly_and_a_subagents_ends_with_a_restart() {
    for (delegates, shows, action) in [(false, Shows::HalfTyped, Action::Hold), (true, Shows::Idle, Action::Restart)] {
        let mut story = held_at_100k_a_day();
        story.show(shows).hook(Doing::Idle, None).evidence.activity.as_mut().unwrap().delegates = delegates;
        assert!((0..4).all(|_| story.pass(20.0).spend(1000).step().alerts.is_empty()));
        let last = story.spend(1000).step();
        assert_eq!((last.action, last.alerts.iter().any(|alert| !alert.quiet)), (action, !delegates));
    }
}

#[test]
fn a_plan_holds_until_its_reset_or_a_resume_which_waives_only_that_limit() {
    let mut story = Story::new(&format!("{CLAUDE}max_plan = '80%'"));
    let resets = story.show(Shows::Idle).now.wall + 200.0;
    let steps = [(0.63, 0.0), (0.64, 0.0), (0.7, 3.0), (0.8, 0.0)]
        .map(|(used, drift)| story.report(used, resets + drift).step());
    assert_eq!(steps.each_ref().map(Effects::kinds), [vec![], vec![Kind::Message], vec![], vec![Kind::Hold]]);
    assert!(story.pass(190.0).step().line.is_none() && story.pass(10.0).step().line.is_some());
    assert_eq!(story.beat().report(0.9, resets + 18_000.0).after(1.0), Action::Hold);
    assert!(story.resume().step().line.is_some());
    assert_eq!(story.beat().report(0.99, resets + 18_000.0).after(1.0), Action::Nothing);
    assert_eq!(story.report(0.8, resets + 99_000.0).after(1.0), Action::Hold);
}

#[test]
fn past_its_memory_it_is_restarted_at_its_next_rest_and_at_once_if_that_cannot_wait() {
    let mut story = Story::with_4_gigabytes();
    story.show(Shows::Busy);
    let steps = [3.1, 3.3, 3.5, 4.5].map(|gigabytes| story.hold_memory(gigabytes).step());
    assert_eq!(steps.each_ref().map(|step| step.alerts.len()), [0, 1, 0, 0]);
    assert_eq!([steps[3].action, story.show(Shows::HalfTyped).after(1.0)], [Action::Nothing; 2]);
    assert_eq!(story.show(Shows::Idle).after(1.0), Action::Restart);

    assert_eq!(Story::with_4_gigabytes().show(Shows::Busy).hold_memory(6.0).after(1.0), Action::Restart);
    let mut story = Story::with_4_gigabytes();
    story.show(Shows::Busy).hold_memory(4.5);
    let actions = [1.0, 890.0, 10.0].map(|seconds| story.pass(seconds).beat().step().action);
    assert_eq!(actions, [Action::Nothing, Action::Nothing, Action::Restart]);
}

#[test]
fn a_ceiling_that_a_fresh_start_exceeds_is_told_once_and_causes_no_loop() {
    // The second is under it at its prompt, and past it after one turn.
    for (at_first, expected_restarts) in [(5.0, 0), (3.0, 1)] {
        let mut story = Story::new(&format!("{CLAUDE}max_memory = '4GB'"));
        let (mut restarts, mut alarms, mut gigabytes) = (0, 0, at_first);
        for _ in 0..600 {
            let step = story.show(Shows::Idle).pass(60.0).beat().hold_memory(gigabytes).step();
            gigabytes = if step.action.starts() { at_first } else { 7.0 };
            restarts += usize::from(step.action.starts());
            alarms += step.kinds().iter().filter(|kind| **kind == Kind::Alarm).count();
        }
        assert_eq!((restarts, alarms), (expected_restarts, 1));
        assert_eq!(story.hold_memory(15.0).after(1.0), Action::Restart, "a leak is still a leak");
    }
}

#[test]
fn with_no_restart_to_be_had_it_is_left_at_work_and_its_owner_is_told() {
    for keys in ["policy = 'alert'", "max_restarts = 0"] {
        let mut story = Story::new(&format!("{CLAUDE}max_memory = '4GB'\n{keys}"));
        let steps = [600.0, 60.0].map(|seconds| story.show(Shows::Idle).pass(seconds).beat().hold_memory(9.0).step());
        assert_eq!(steps.each_ref().map(Effects::kinds), [vec![Kind::Alarm], vec![]]);
        assert!(steps.iter().all(|step| step.action == Action::Nothing && !step.sets_flag));
    }
}

#[test]
fn gemini_is_left_to_its_hook_and_if_a_key_must_stop_it_its_task_is_given_back() {
    let mut story = Story::new("command = ['gemini']\nmax_tokens = '100k/day'");
    story.evidence.recap = Some(Recap { prompt: Some("port the lexer".to_owned()), ..Recap::default() });
    story.show(Shows::Busy).hook(Doing::Busy, None);
    let manners = [100_000, 1, 1, 1].map(|tokens| story.spend(tokens).step().manner());
    assert_eq!(manners, [None, None, None, Some(Manner::InterruptOnly)]);
    story.show(Shows::Idle).hook(Doing::Idle, None).beat();
    assert!(story.resume().step().line.unwrap().text.contains("the task \"port the lexer\""));
}
