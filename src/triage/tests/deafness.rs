//! An agent that runs and hears nothing, and one that is known only by its URL.

use super::*;
use crate::state::health::Backlog;
use crate::state::message::Kind;
use crate::triage::deafness::Check;

const WITH_A_URL: &str = "command = 'x'\nhealth_url = 'http://localhost/'";

impl Story {
    fn helper_runs(&mut self, runs: bool) -> &mut Self {
        self.evidence.links.helpers = Check::Found((!runs).then(|| "its helper is not running".to_owned()));
        self
    }

    fn url_answers(&mut self, answers: bool) -> &mut Self {
        self.evidence.links.url = Check::Found((!answers).then(|| "its health_url fails".to_owned()));
        self
    }

    fn queue(&mut self, count: u64, oldest: i64) -> &mut Self {
        self.evidence.links.queue = Check::Found(Backlog { count, oldest: Some(oldest) });
        self
    }

    fn with_a_helper() -> Self {
        let mut story = Self::new(CLAUDE);
        story.show(Shows::Idle).helper_runs(true).step();
        story
    }

    fn that_never_beats() -> Self {
        let mut story = Self::new(WITH_A_URL);
        story.evidence.beat = None;
        story
    }

    /// So many ticks, of an agent that beats before each unless it never has.
    fn ticks(&mut self, count: usize) -> Vec<Effects> {
        let tick = |_| {
            self.pass(60.0);
            self.evidence.beat = self.evidence.beat.map(|_| self.now);
            self.step()
        };
        (0..count).map(tick).collect()
    }
}

fn restarts(ticks: &[Effects]) -> Vec<usize> {
    ticks.iter().enumerate().filter(|(_, tick)| tick.action.starts()).map(|(index, _)| index).collect()
}

fn alerts(ticks: &[Effects]) -> Vec<(Kind, bool)> {
    let is_loud = |alert: &Alert| alert.kind.is_urgent() && !alert.quiet;
    ticks.iter().flat_map(|tick| &tick.alerts).map(|alert| (alert.kind, is_loud(alert))).collect()
}

#[test]
fn a_deaf_agent_is_out_at_once_and_restarted_only_at_its_rest_and_its_owner_hears_if_none_comes() {
    let mut story = Story::with_a_helper();
    let busy = story.show(Shows::Busy).helper_runs(false).ticks(25);
    assert_eq!((restarts(&busy), alerts(&busy)), (vec![], vec![(Kind::Alarm, true)]));
    assert!(busy[5].sets_flag && busy[19].alerts.is_empty() && busy.iter().all(|tick| !tick.clears_flag));
    assert_eq!(story.show(Shows::Idle).after(1.0), Action::Restart);
    assert_eq!(alerts(&story.helper_runs(true).ticks(2)), [(Kind::AllClear, false)]);
}

#[test]
fn a_link_that_comes_back_by_itself_costs_no_restart_and_no_prompt() {
    let mut story = Story::with_a_helper();
    let mut ticks = story.helper_runs(false).ticks(4);
    ticks.extend(story.helper_runs(true).ticks(1));
    ticks.extend(story.show(Shows::HalfTyped).helper_runs(false).ticks(6));
    assert!(story.health.is_out() && story.helper_runs(true).pass(60.0).step().clears_flag);
    assert!(ticks.iter().all(|tick| !tick.action.starts() && tick.line.is_none() && tick.alerts.is_empty()));
}

#[test]
fn a_helper_that_never_comes_spends_the_budget_whatever_the_agent_beats() {
    let mut story = Story::new(&format!("{CLAUDE}restart_window = '1m'"));
    let ticks = story.show(Shows::Idle).helper_runs(false).ticks(200);
    assert_eq!((restarts(&ticks).len(), alerts(&ticks)), (3, vec![(Kind::GaveUp, true)]));
    assert!(ticks.iter().all(|tick| !tick.clears_flag));
    assert!(story.helper_runs(true).step().clears_flag);
}

#[test]
fn a_queue_stands_only_while_its_first_message_stays() {
    let mut story = Story::with_a_helper();
    assert!((0..30).all(|oldest| story.queue(2, oldest).ticks(2).iter().all(|tick| tick.action == Action::Nothing)));
    assert_eq!(restarts(&story.queue(3, 99).ticks(7)), [5]);
}

#[test]
fn a_service_that_is_down_for_us_too_is_a_hold_and_the_agent_gets_time_to_find_it_again() {
    let mut story = Story::with_a_helper();
    story.helper_runs(false).evidence.links.queue = Check::OutOfReach("Telegram is out of reach".to_owned());
    let ticks = story.ticks(120);
    assert_eq!((restarts(&ticks), alerts(&ticks)), (vec![], vec![(Kind::Hold, false)]));
    assert_eq!(story.die().after(1.0), Action::Start);
    assert!(story.pass(9.0).step().line.is_some(), "its own work goes on meanwhile");
    story.ticks(10);
    assert_eq!(restarts(&story.queue(0, 0).ticks(7)), [5]);
}

#[test]
fn a_url_that_answers_is_all_that_is_asked_of_a_program_that_never_beats() {
    let mut story = Story::that_never_beats();
    let well = story.url_answers(true).ticks(100);
    assert!(well.iter().all(|tick| tick.action == Action::Nothing && !tick.sets_flag && tick.alerts.is_empty()));
    assert!(story.inputs().within(story.evidence.sign.at, story.agent.timeout), "the tripwire goes by this");
    assert_eq!(restarts(&story.url_answers(false).ticks(8)), [5]);
    assert_eq!(alerts(&story.url_answers(true).ticks(2)), [(Kind::Restarted, false)]);
}

#[test]
fn a_url_that_answers_is_no_proof_of_work_and_one_that_never_has_is_no_ground_for_a_restart() {
    let mut story = Story::new(WITH_A_URL);
    assert_eq!([story.url_answers(true).after(800.0), story.after(200.0)], [Action::Nothing, Action::Restart]);
    let ticks = Story::that_never_beats().url_answers(false).ticks(60);
    assert_eq!((restarts(&ticks), alerts(&ticks)), (vec![], vec![(Kind::Alarm, true)]));
}
