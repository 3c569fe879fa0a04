//! The pure core, driven through whole histories with no process and no sleep.

mod ceilings;
mod cures;
mod deafness;
mod episodes;

use std::time::Duration;

use proptest::prelude::*;

use super::alerts::{self, Alert};
use super::effects::{Action, Effect, Line, Outcome};
use super::evidence::{Evidence, Inbox};
use super::inputs::Inputs;
use super::machine::{self, World};
use super::progress;
use crate::config::Agent;
use crate::config::tests::agent;
use crate::runner::command::Command;
use crate::runner::{Gone, Presence, Start, Told};
use crate::screen::dialog::Dialog;
use crate::screen::{Reading, Shows};
use crate::state::activity::{Activity, Block, Doing};
use crate::state::control::Spell;
use crate::state::health::{Health, Phase};
use crate::state::timeline::Clock;
use crate::system::clock::Moment;
use crate::system::exit::Exit;

const PLAIN: &str = "command = 'x'\n";
const CLAUDE: &str = "command = ['claude']\n";

/// What came of one step.
#[derive(Debug, Default)]
struct Effects {
    action: Action,
    start: Start,
    line: Option<Line>,
    alerts: Vec<Alert>,
    sets_flag: bool,
    clears_flag: bool,
    excuses: bool,
}

/// An agent and its surroundings, in which every effect succeeds, unless it `loses_lines`.
struct Story {
    loses_lines: bool,
    effects: Effects,
    agent: Agent,
    evidence: Evidence,
    health: Health,
    now: Moment,
}

impl World for Story {
    fn inputs(&self) -> Inputs<'_> {
        Inputs { agent: &self.agent, evidence: &self.evidence, health: &self.health, clock: Clock::at(self.now) }
    }

    fn is_set_aside(&self) -> bool {
        self.inputs().is_set_aside()
    }

    fn store(&mut self, health: &Health) -> anyhow::Result<()> {
        self.health = health.clone();
        Ok(())
    }

    fn perform(&mut self, effect: &Effect, health: &Health) -> anyhow::Result<Outcome> {
        match effect {
            Effect::RaiseFlag(..) => self.effects.sets_flag = true,
            Effect::LowerFlag(_) => self.effects.clears_flag = true,
            Effect::Start(_, start) => self.effects.start = start.clone(),
            Effect::Tell(notice) => {
                self.effects.alerts.extend(alerts::word(notice, &Inputs { health, ..self.inputs() }, "here"))
            }
            Effect::Say(line) => {
                self.effects.line = Some(line.clone());
                let told = if self.loses_lines { Told::NotNow("no key arrived".to_owned()) } else { Told::Delivered };
                return Ok(Outcome::Said(told, self.now));
            }
            _ => {}
        }
        Ok(Outcome::Done)
    }
}

impl Story {
    fn new(keys: &str) -> Self {
        let now = Moment { wall: 1.8e9, awake: 1e6, boot: 1 };
        let health = Health { started: Some(now), ..Health::default() };
        let mut story = Self {
            loses_lines: false,
            effects: Effects::default(),
            agent: agent(keys),
            evidence: Evidence { presence: Presence::Running, started: Some(now), ..Evidence::default() },
            health,
            now,
        };
        story.beat();
        story
    }

    fn pass(&mut self, seconds: f64) -> &mut Self {
        self.now = Moment { wall: self.now.wall + seconds, awake: self.now.awake + seconds, ..self.now };
        self
    }

    fn beat(&mut self) -> &mut Self {
        self.evidence.beat = Some(self.pass(0.5).now);
        self
    }

    fn die(&mut self) -> &mut Self {
        self.evidence.presence = Presence::Gone(Gone::default());
        self
    }

    fn exit(&mut self, exit: Exit) -> &mut Self {
        self.evidence.presence = Presence::Gone(Gone { exit: Some(exit), ..Gone::default() });
        self
    }

    fn probe(&mut self, answered: bool) -> &mut Self {
        self.evidence.sign = progress::after_a_probe(&self.inputs(), answered);
        self
    }

    fn show(&mut self, shows: Shows) -> &mut Self {
        let draft = match shows {
            Shows::Unknown | Shows::Blocked(Block::Dialog) => None,
            Shows::HalfTyped => Some("x".to_owned()),
            _ => Some(String::new()),
        };
        self.evidence.screen = Some(Reading { shows, draft, ..Reading::default() });
        self
    }

    fn hook(&mut self, state: Doing, why: Option<Block>) -> &mut Self {
        let at = self.pass(0.5).now;
        self.evidence.activity = Some(Activity {
            state,
            why,
            at,
            turn: (state == Doing::Busy).then_some(at),
            reports_turns: true,
            ..Activity::default()
        });
        self
    }

    fn step(&mut self) -> Effects {
        self.evidence.sign = progress::after_a_look(&self.pass(0.5).inputs());
        let decision = machine::run(self, None).unwrap();
        let excuses = decision.sign.excused_at.is_some();
        let effects = Effects { action: decision.action, excuses, ..std::mem::take(&mut self.effects) };
        self.evidence.flagged =
            self.evidence.flagged.filter(|_| !effects.clears_flag).or(effects.sets_flag.then_some(self.now));
        (self.evidence.is_flagged, self.evidence.sign) = (self.evidence.flagged.is_some(), decision.sign);
        if effects.action.starts() {
            (self.evidence.presence, self.evidence.started, self.evidence.activity) =
                (Presence::Running, Some(self.now), None);
        }
        effects
    }

    fn after(&mut self, seconds: f64) -> Action {
        self.pass(seconds).step().action
    }
}

#[test]
fn silence_escalates_to_a_wake_and_then_a_restart() {
    let mut story = Story::new(CLAUDE);
    story.show(Shows::Busy);
    assert_eq!([story.after(890.0), story.after(20.0)], [Action::Nothing, Action::Wake]);
    story.hook(Doing::Busy, None);
    assert_eq!(
        [story.after(290.0), story.after(20.0)],
        [Action::Nothing, Action::Restart],
        "the wake's own prompt is no answer"
    );
}

#[test]
fn the_prompt_after_a_slow_start_has_a_timeout_of_its_own_and_a_nudge_has_none() {
    let mut story = Story::new(CLAUDE);
    assert_eq!(story.die().after(1.0), Action::Start);
    assert!(story.show(Shows::Idle).pass(890.0).step().line.is_some());
    story.show(Shows::Busy);
    assert_eq!([story.after(20.0), story.after(890.0)], [Action::Nothing, Action::Wake]);

    let mut story = Story::new(&format!("{CLAUDE}policy = 'restart'"));
    assert_eq!(story.die().after(1.0), Action::Start);
    story.show(Shows::Idle);
    let actions = [1.0, 400.0, 400.0, 400.0].map(|seconds| story.after(seconds));
    assert_eq!(actions, [Action::Nothing, Action::Nudge, Action::Nudge, Action::Restart]);
}

#[test]
fn a_screen_that_lags_behind_the_word_of_rest_is_no_hang() {
    let mut story = Story::new(CLAUDE);
    story.show(Shows::Busy).pass(2000.0).hook(Doing::Idle, None);
    assert_eq!([story.after(1.0), story.after(600.0)], [Action::Nothing, Action::Wake]);
}

#[test]
fn a_dialog_is_told_once_while_turns_go_on_behind_it_or_it_is_half_drawn() {
    let mut story = Story::new(&format!("{CLAUDE}hold_after = 0"));
    let mut alerts = |digest: Option<u64>, doing| {
        story.show(Shows::Blocked(Block::Dialog)).hook(doing, None);
        story.evidence.screen.as_mut().unwrap().dialog = digest.map(|digest| Dialog { digest, ..Dialog::default() });
        story.step().alerts.len()
    };
    let looks = [(Some(1), Doing::Busy), (Some(1), Doing::Busy), (None, Doing::Idle), (Some(2), Doing::Busy)];
    assert_eq!(looks.map(|(digest, doing)| alerts(digest, doing)), [1, 0, 0, 1]);
}

#[test]
fn a_view_that_we_do_not_know_is_no_outage_and_closing_it_calls_for_no_wake() {
    let mut story = Story::new(CLAUDE);
    let hidden = story.show(Shows::Unknown).pass(2000.0).probe(true).step();
    assert_eq!((hidden.action, hidden.sets_flag), (Action::Alert, false));
    assert_eq!(story.show(Shows::Idle).after(1.0), Action::Nothing);
}

#[test]
fn backoff_doubles_up_to_ten_minutes() {
    let mut story = Story::new(&format!("{PLAIN}max_restarts = 99\nrestart_window = '1d'"));
    assert_eq!(story.die().after(0.0), Action::Start);
    for backoff in [30.0, 60.0, 120.0, 240.0, 480.0, 600.0, 600.0] {
        assert_eq!([story.die().after(backoff - 2.0), story.after(2.0)], [Action::Wait, Action::Start], "{backoff}");
    }
}

#[test]
fn giving_up_ends_with_a_beat_from_a_running_agent_and_one_try_is_made_each_retry_after() {
    let mut story = Story::new(&format!("{PLAIN}max_restarts = 1"));
    assert_eq!(
        [story.after(1000.0), story.after(1000.0), story.after(14_000.0), story.after(500.0), story.after(1000.0)],
        [Action::Restart, Action::GiveUp, Action::GiveUp, Action::Restart, Action::GiveUp]
    );
    assert_eq!(story.beat().after(1.0), Action::Nothing);
    assert_eq!((story.health.phase, story.evidence.flagged), (Phase::Well, None));
}

#[test]
fn a_clean_exit_at_shutdown_is_no_stop() {
    for (boot, expected) in [(1, Action::Nothing), (2, Action::Start)] {
        let mut story = Story::new(&format!("{PLAIN}restart_on = 'failure'"));
        story.evidence.presence = Presence::Gone(Gone { exit: Some(Exit::Code(0)), ..Gone::default() });
        story.now.boot = boot;
        assert_eq!(story.after(1.0), expected);
    }
}

#[test]
fn a_conversation_with_no_id_is_left_only_after_two_resumes_have_failed() {
    let mut story = Story::new("command = ['claude', '--continue']\nbackoff = 0\nmax_restarts = 9");
    let starts = [(); 4].map(|()| story.exit(Exit::Code(1)).step().start);
    assert_eq!(starts, [Start::AsConfigured, Start::AsConfigured, Start::Fresh, Start::AsConfigured]);
}

#[test]
fn a_kill_or_a_lost_pane_is_never_held_against_the_conversation() {
    let mut story = Story::new("command = ['claude', '--continue']\nbackoff = 0\nmax_restarts = 99");
    for exit in [Exit::Signal(libc::SIGKILL), Exit::Signal(libc::SIGHUP), Exit::Code(143), Exit::Code(127)].repeat(3) {
        assert_eq!(
            [story.exit(exit).step().start, story.die().step().start],
            [Start::AsConfigured, Start::AsConfigured]
        );
    }
}

#[test]
fn a_hang_costs_no_conversation_to_an_agent_that_has_no_voice_to_beat_with() {
    let mut story = Story::new("command = ['pi', '--continue']");
    story.evidence.beat = None;
    story.evidence.sign.at = Some(story.pass(1.0).now);
    story.show(Shows::Busy).step();
    assert_eq!(story.pass(1000.0).probe(true).after(0.0), Action::Wake);
    let effects = story.pass(600.0).step();
    assert_eq!((effects.action, effects.start), (Action::Restart, Start::AsConfigured));
}

#[test]
fn the_tripwire_is_told_of_a_first_start_and_not_of_a_restart() {
    let mut story = Story::new(CLAUDE);
    story.evidence.beat = None;
    assert!(story.show(Shows::Idle).step().excuses);
    story.beat().die().step();
    assert!(!story.step().excuses);
}

#[test]
fn a_first_start_with_nothing_to_resume_is_no_outage() {
    let mut story = Story::new("command = ['claude', '--continue']");
    story.evidence.beat = None;
    let effects = story.exit(Exit::Code(1)).step();
    assert!(effects.start == Start::Fresh && !effects.sets_flag && story.health.lines.owed.is_none());
    assert!(story.health.budget.restarts.is_empty(), "it spends no budget");
    assert!(story.exit(Exit::Code(1)).step().sets_flag);
}

#[test]
fn an_outage_of_the_api_is_retried_with_a_capped_backoff_and_never_restarted() {
    let mut story = Story::new(CLAUDE);
    story.show(Shows::Blocked(Block::ApiDown));
    assert_eq!(story.after(0.0), Action::Hold);
    for wait in [30.0, 60.0, 120.0, 240.0, 480.0, 900.0, 900.0] {
        assert_eq!([story.after(wait - 2.0), story.after(2.0)], [Action::Hold, Action::Nudge], "{wait}");
    }
    assert_eq!(story.show(Shows::Busy).after(60.0), Action::Nothing, "the time held is not silence");
}

#[test]
fn a_failure_that_only_the_hook_knows_is_a_hold() {
    assert_eq!(Story::new(CLAUDE).show(Shows::Idle).hook(Doing::Failed, Some(Block::Limit)).after(1.0), Action::Hold);
}

#[test]
fn a_turn_that_died_for_no_known_reason_is_prompted_once_and_told_if_it_dies_again() {
    let mut story = Story::new(CLAUDE);
    let mut look = |seconds, dies| {
        if dies {
            story.show(Shows::Idle).hook(Doing::Failed, Some(Block::Unknown));
        }
        let effects = story.pass(seconds).step();
        (effects.action, effects.alerts.len())
    };
    assert_eq!(
        [look(1.0, true), look(40.0, false), look(5.0, true), look(3600.0, false)],
        [(Action::Hold, 0), (Action::Nudge, 0), (Action::Hold, 1), (Action::Hold, 0)]
    );
}

#[test]
fn sitting_at_the_prompt_is_a_fault_only_without_idle_ok() {
    for (keys, expected) in
        [("", Action::Nothing), ("policy = 'alert'", Action::Nothing), ("idle_ok = false", Action::Wake)]
    {
        assert_eq!(Story::new(&format!("{CLAUDE}{keys}")).show(Shows::Idle).after(1000.0), expected, "{keys}");
    }
}

#[test]
fn an_idle_hook_excuses_only_an_agent_that_is_seen_to_run() {
    for (presence, expected) in [(Presence::Running, Action::Nothing), (Presence::ByBeats, Action::Restart)] {
        let mut story = Story::new("start_command = 'x'");
        story.hook(Doing::Idle, None).evidence.presence = presence;
        assert_eq!(story.after(1000.0), expected);
    }
}

#[test]
fn an_unrecognised_screen_that_responds_is_shown_to_a_person_and_gets_no_restart() {
    let mut story = Story::new(CLAUDE);
    let effects = story.show(Shows::Unknown).pass(1000.0).probe(true).step();
    assert!(effects.action == Action::Alert && effects.alerts[0].with_screen && effects.line.is_none());
}

#[test]
fn a_compaction_that_shows_no_progress_is_reported_and_not_interrupted_before_max_busy() {
    let mut story = Story::new(CLAUDE);
    story.show(Shows::Busy).evidence.screen.as_mut().unwrap().compacting = true;
    assert_eq!(
        [story.after(800.0), story.after(200.0), story.after(7000.0)],
        [Action::Nothing, Action::Alert, Action::Wake]
    );
}

#[test]
fn a_command_that_stands_still_is_told_by_name_and_one_that_works_or_sleeps_is_not() {
    for (works, sleeps, expected) in [(false, false, Some(29)), (true, false, None), (false, true, None)] {
        let mut story = Story::new(CLAUDE);
        story.show(Shows::Busy).evidence.screen.as_mut().unwrap().in_tool = true;
        let told = (1..100).find(|&minute| {
            let command = Command { name: "git, then vim".to_owned(), effort: if works { minute } else { 0 }, sleeps };
            story.evidence.command = Some(command).filter(|_| minute >= 5);
            let effects = story.pass(59.5).step();
            assert!(effects.line.is_none() && !effects.action.starts());
            effects.alerts.iter().any(|alert| alert.text.contains("git, then vim"))
        });
        assert_eq!(told, expected);
    }
}

#[test]
fn a_call_that_opens_after_a_wake_and_does_nothing_is_no_recovery() {
    let mut story = Story::new(CLAUDE);
    assert_eq!(story.show(Shows::Busy).after(1000.0), Action::Wake);
    story.beat().evidence.screen.as_mut().unwrap().in_tool = true;
    story.evidence.command = Some(Command { name: "vim".to_owned(), effort: 0, sleeps: false });
    assert!((0..20).all(|_| story.pass(60.0).step().alerts.is_empty()) && story.health.incident.is_some());
}

#[test]
fn a_hold_that_a_mute_kept_from_its_owner_does_not_put_off_the_alert() {
    let mut story = Story::new(CLAUDE);
    story.evidence.orders.muted = Some(Spell::starting(story.now, None));
    story.show(Shows::Blocked(Block::Limit));
    (0..25).for_each(|_| drop(story.pass(60.0).step()));
    story.show(Shows::Busy).evidence.orders.muted = None;
    assert!((0..5).any(|_| story.pass(60.0).step().alerts.iter().any(|alert| !alert.quiet)));
}

#[test]
fn a_follower_leaves_a_resting_agent_stale_for_the_tick_that_reads_its_inbox() {
    let mut story = Story::new(&format!("{CLAUDE}inbox = '/inbox'"));
    story.evidence.is_between_ticks = true;
    story.show(Shows::Idle).pass(400.0).probe(true).step();
    assert!(story.inputs().is_stale());
}

#[test]
fn a_follower_neither_ends_an_alert_about_waiting_work_nor_wakes_for_it() {
    let mut story = Story::new(&format!("{CLAUDE}inbox = '/inbox'"));
    story.show(Shows::HalfTyped).evidence.inbox = Inbox::Work("new".to_owned());
    assert_eq!([story.after(400.0), story.after(1000.0)], [Action::Nothing, Action::Alert]);
    (story.evidence.inbox, story.evidence.is_between_ticks) = (Inbox::NotRead, true);
    assert!(story.step().alerts.is_empty());
    assert_eq!(story.show(Shows::Idle).probe(true).after(1.0), Action::Nothing);
}

#[derive(Clone, Debug)]
enum Happening {
    Beat,
    Death,
    Blindness(bool),
    Screen(Shows),
    Hook(Doing, Option<Block>),
    Probe(bool),
    Work(u8),
    Lease,
    Nothing,
}

fn happenings() -> impl Strategy<Value = Vec<(Happening, f64)>> {
    let blocks = || {
        prop::sample::select(vec![Block::Dialog, Block::Limit, Block::LoggedOut, Block::ApiDown, Block::ContextFull])
    };
    let screens = prop_oneof![
        prop::sample::select(vec![Shows::Idle, Shows::HalfTyped, Shows::Busy, Shows::Unknown]),
        blocks().prop_map(Shows::Blocked)
    ];
    let happening = prop_oneof![
        2 => Just(Happening::Beat),
        4 => Just(Happening::Death),
        2 => any::<bool>().prop_map(Happening::Blindness),
        2 => screens.prop_map(Happening::Screen),
        1 => prop::sample::select(vec![Doing::Idle, Doing::Busy]).prop_map(|state| Happening::Hook(state, None)),
        1 => blocks().prop_map(|block| Happening::Hook(Doing::Failed, Some(block))),
        1 => any::<bool>().prop_map(Happening::Probe),
        1 => (0..3u8).prop_map(Happening::Work),
        1 => Just(Happening::Lease),
        3 => Just(Happening::Nothing),
    ];
    prop::collection::vec((happening, prop_oneof![6 => 0.0..90.0, 3 => 0.0..1200.0, 1 => 0.0..20_000.0]), 1..120)
}

fn settings() -> impl Strategy<Value = String> {
    let policies = prop::sample::select(vec!["escalate", "restart", "alert"]);
    (any::<bool>(), policies, 0..5u32, 0..60u32).prop_map(|(known, policy, most, backoff)| {
        format!("{}policy = '{policy}'\nmax_restarts = {most}\nbackoff = {backoff}", if known { CLAUDE } else { PLAIN })
    })
}

/// Plays the happenings, and shows `check` each look with what came of it.
fn play(keys: &str, happenings: Vec<(Happening, f64)>, mut check: impl FnMut(&Story, &Evidence, &Effects)) {
    let mut story = Story::new(keys);
    for (happening, seconds) in happenings {
        story.pass(seconds);
        match happening {
            Happening::Beat => _ = story.beat(),
            Happening::Death => _ = story.die(),
            Happening::Blindness(true) => story.evidence.presence = Presence::CouldNotLook(String::new()),
            Happening::Blindness(false) => story.evidence.presence = Presence::Running,
            Happening::Screen(shows) if story.agent.profile.is_some() => _ = story.show(shows),
            Happening::Hook(state, why) => _ = story.hook(state, why),
            Happening::Probe(answer) => _ = story.probe(answer),
            Happening::Work(digest) => {
                story.evidence.inbox = if digest == 0 { Inbox::Empty } else { Inbox::Work(digest.to_string()) }
            }
            Happening::Lease => story.evidence.leased_since = Some(story.now),
            Happening::Screen(_) | Happening::Nothing => {}
        }
        let evidence = story.evidence.clone();
        let effects = story.step();
        check(&story, &evidence, &effects);
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(400))]

    #[test]
    fn no_sequence_exceeds_the_restart_budget(keys in settings(), happenings in happenings()) {
        let (mut starts, mut fruitless) = (Vec::<f64>::new(), 0);
        play(&keys, happenings, |story, evidence, effects| {
            if effects.action.starts() {
                let since = |start: &f64| Duration::from_secs_f64(story.now.awake - start);
                let is_the_new_try = since(starts.last().unwrap_or(&1e6)) >= story.agent.retry_after;
                fruitless = if evidence.beat.unwrap().awake > evidence.started.unwrap().awake { 1 } else { fruitless + 1 };
                starts.push(story.now.awake);
                let in_window = starts.iter().filter(|start| since(start) < story.agent.restart_window).count() as u32;
                assert!(is_the_new_try || in_window.max(fruitless) <= story.agent.max_restarts, "{effects:?}");
            }
        });
    }

    #[test]
    fn nothing_is_done_to_an_agent_that_could_not_be_seen(keys in settings(), happenings in happenings()) {
        play(&keys, happenings, |_, evidence, effects| {
            if matches!(evidence.presence, Presence::CouldNotLook(_)) {
                assert!(matches!(effects.action, Action::Nothing | Action::Alert) && !effects.sets_flag && !effects.clears_flag && effects.line.is_none());
            }
        });
    }

    #[test]
    fn the_flag_is_cleared_only_by_an_answered_dialog_or_a_beat_after_it_and_after_the_start(keys in settings(), happenings in happenings()) {
        let mut in_a_dialog = false;
        play(&keys, happenings, |story, evidence, effects| {
            let was_a_dialog = std::mem::replace(&mut in_a_dialog, story.health.hold().is_some_and(|hold| hold.why == Block::Dialog));
            if effects.clears_flag && !was_a_dialog {
                assert!(evidence.presence == Presence::Running && evidence.beat.unwrap().awake > evidence.started.unwrap().awake.max(evidence.flagged.unwrap().awake));
            }
        });
    }

    #[test]
    fn a_dialog_a_draft_or_the_alert_policy_gets_no_line_and_no_restart(keys in settings(), happenings in happenings()) {
        play(&keys, happenings, |_, evidence, effects| {
            let is_occupied = evidence.screen.as_ref().is_some_and(|screen| match screen.shows {
                Shows::HalfTyped => evidence.sign.unanswered_since.is_none(),
                shows => shows == Shows::Blocked(Block::Dialog),
            });
            if keys.contains("alert") || (is_occupied && evidence.presence == Presence::Running) {
                assert!(effects.line.is_none() && !effects.action.starts(), "{effects:?}");
            }
        });
    }
}
