//! The random drill's invariants, on the pure core: no wrong action, no missed outage and no needless request.
//!
//! A model of an agent knows the truth, and tells the witnesses only what a real one would.

use proptest::prelude::*;

use super::{CLAUDE, Effects, Story};
use crate::runner::Manner;
use crate::screen::{Reading, Shows};
use crate::state::activity::{Block, Event, Heard, Report};
use crate::state::health::Phase;
use crate::state::message::Kind;
use crate::state::repeats::Gist;
use crate::state::timeline::Clock;
use crate::triage::effects::Action;
use crate::triage::inputs::Inputs;
use crate::triage::progress;

const TICK: f64 = 60.0;
/// `timeout`, `wake_grace`, and a few ticks.
const TICKS_TO_NOTICE: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Truth {
    Rests,
    QuotesABanner,
    Streams,
    RunsACommand,
    WorksThroughFiles,
    Delegates,
    // The outages.
    Hangs,
    StallsHalfWay,
    Freezes,
    FreezesInACall,
    Dies,
    Loops,
    WaitsForAServer,
    Asks,
    HitsItsLimit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Owner {
    Away,
    LeavesADraft,
    OpensAView,
    ScrollsBack,
}

impl Truth {
    fn is_an_outage(self) -> bool {
        self as u8 >= Self::Hangs as u8
    }

    fn is_frozen(self) -> bool {
        matches!(self, Self::Freezes | Self::FreezesInACall)
    }

    fn shows(self) -> Shows {
        match self {
            Self::Rests | Self::Streams | Self::StallsHalfWay | Self::Delegates | Self::Freezes | Self::Dies => {
                Shows::Idle
            }
            Self::QuotesABanner => Shows::Blocked(Block::ContextFull),
            Self::Asks => Shows::Blocked(Block::Dialog),
            Self::HitsItsLimit => Shows::Blocked(Block::Limit),
            _ => Shows::Busy,
        }
    }
}

struct Episode {
    story: Story,
    truth: Truth,
    owner: Owner,
    /// Rises with all that is new on the screen.
    news: u64,
}

impl Episode {
    fn say(&mut self, event: Event) {
        let now = self.story.pass(0.1).now;
        let activity = self.story.evidence.activity.get_or_insert_default();
        if activity.hear(&Report::new("own".to_owned(), event), now) == Heard::Beat {
            self.story.evidence.beat = Some(now);
        }
    }

    fn call(&mut self, tool: &str, input: &str, ends: bool) {
        self.say(Event::CallBegan { id: String::new(), tool: tool.to_owned(), input: Gist::of_input(tool, input) });
        if ends {
            self.say(Event::CallEnded { id: String::new(), result: Gist::default(), failed: false });
        }
    }

    fn begin(&mut self, truth: Truth) {
        (self.truth, self.news) = (truth, self.news + 1);
        self.say(Event::TurnBegan);
        match truth {
            Truth::Rests | Truth::QuotesABanner | Truth::Freezes => self.say(Event::TurnEnded { delegates: false }),
            Truth::Delegates => self.say(Event::TurnEnded { delegates: true }),
            Truth::RunsACommand | Truth::FreezesInACall => self.call("Bash", "make", false),
            Truth::WaitsForAServer => self.call("mcp__mute__ask", "", false),
            Truth::Asks => self.say(Event::Asked),
            Truth::HitsItsLimit => self.say(Event::Failed(Block::Limit)),
            Truth::Dies => _ = self.story.die(),
            _ => {}
        }
    }

    fn reading(&self) -> Reading {
        let shows = self.truth.shows();
        let seen = Reading {
            shows,
            draft: Some(String::new()),
            by_profile: true,
            transcript: self.news,
            ..Reading::default()
        };
        let without_banner = if shows == Shows::Busy { shows } else { Shows::Idle };
        match self.owner {
            _ if self.truth == Truth::Asks => Reading { shows, ..Reading::default() },
            Owner::Away => seen,
            Owner::OpensAView => Reading::default(),
            Owner::ScrollsBack => Reading { shows: without_banner, scrolled: true, transcript: 0, ..seen },
            Owner::LeavesADraft => Reading {
                shows: if shows == Shows::Idle { Shows::HalfTyped } else { shows },
                draft: Some("x".to_owned()),
                ..seen
            },
        }
    }

    fn tick(&mut self) -> Effects {
        self.story.pass(TICK);
        for _ in 0..10 {
            match self.truth {
                Truth::Streams | Truth::Delegates => self.news += 1,
                Truth::Loops => self.call("Bash", "make", true),
                Truth::WorksThroughFiles => {
                    self.news += 1;
                    self.call("Bash", &format!("touch {}", self.news), true);
                }
                _ => {}
            }
        }
        let (reading, Story { agent, evidence, health, now, .. }) = (self.reading(), &mut self.story);
        let clock = Clock::at(*now);
        evidence.screen = Some(reading.weighed_against(evidence.activity.as_ref(), &clock, agent.stale_after));
        evidence.sign = progress::after_a_look(&Inputs { agent, evidence, health, clock });
        if progress::needs_probe(&Inputs { agent, evidence, health, clock }) {
            self.story.probe(!self.truth.is_frozen());
        }
        self.story.step()
    }

    fn tick_after(&mut self, command: &str) -> Effects {
        self.call("Bash", command, true);
        self.tick()
    }

    /// Cures it as the effects would, or else as its owner does, and lets triage see that.
    fn recover(&mut self) {
        self.owner = Owner::Away;
        self.story.evidence.presence = crate::runner::Presence::Running;
        self.begin(Truth::Rests);
        self.tick();
    }
}

#[test]
fn a_long_reply_after_polling_is_no_loop() {
    let mut episode = Episode { story: Story::new(CLAUDE), truth: Truth::Rests, owner: Owner::Away, news: 0 };
    episode.begin(Truth::Streams);
    for _ in 0..30 {
        episode.call("Bash", "sleep 30; status", false);
        episode.story.pass(30.0);
        episode.say(Event::CallEnded { id: String::new(), result: Gist::default(), failed: false });
    }
    assert!((0..150).all(|_| episode.tick().action == Action::Nothing));
}

/// An agent that makes one call a minute, and has just been warned of the first eighteen.
fn warned_of_a_slow_loop() -> Episode {
    let mut episode = Episode { story: Story::new(CLAUDE), truth: Truth::Rests, owner: Owner::Away, news: 0 };
    episode.begin(Truth::Streams);
    let actions: Vec<Action> = (0..18).map(|_| episode.tick_after("make").action).collect();
    assert_eq!(actions.iter().position(|&action| action == Action::Wake), Some(17));
    episode
}

#[test]
fn a_loop_is_no_progress_from_its_first_repeat_and_neither_a_warning_nor_a_restart_makes_it_so() {
    for crashes in [false, true] {
        let mut episode = warned_of_a_slow_loop();
        if crashes {
            episode.begin(Truth::Dies);
            assert_eq!(episode.tick().action, Action::Start);
        }
        episode.begin(Truth::Streams);
        let alerts: Vec<_> = (0..12).flat_map(|_| episode.tick_after("make").alerts).collect();
        let heard: Vec<_> = alerts.iter().map(|alert| (alert.kind, alert.quiet)).collect();
        assert_eq!(heard, [(Kind::Alarm, false)], "{alerts:?}");
    }
}

#[test]
fn the_all_clear_of_a_loop_counts_up_to_its_owners_word_and_not_to_its_last_repeat() {
    let mut episode = warned_of_a_slow_loop();
    episode.call("Bash", "make", true);
    episode.say(Event::CameToRest);
    episode.truth = Truth::Rests;
    episode.story.health.phase = Phase::Halted { at: episode.story.now };
    assert_eq!((0..44).flat_map(|_| episode.tick().alerts).count(), 1);
    episode.story.evidence.keyboard_at = Some(episode.story.now);
    episode.say(Event::TurnBegan);
    episode.tick();
    episode.begin(Truth::Rests);
    let all_clear = episode.tick().alerts.remove(0).text;
    assert!(all_clear.contains("after 1h"), "{all_clear}");
}

#[test]
fn a_new_call_after_a_warning_is_progress() {
    let mut episode = warned_of_a_slow_loop();
    episode.begin(Truth::Streams);
    assert!((0..40).all(|file| episode.tick_after(&format!("touch {file}")).alerts.is_empty()));
    assert!(episode.story.health.incident.is_none());
}

fn episodes() -> impl Strategy<Value = Vec<(Truth, Owner, usize)>> {
    use Truth::*;
    let truths = vec![
        Rests,
        QuotesABanner,
        Streams,
        RunsACommand,
        WorksThroughFiles,
        Delegates,
        Hangs,
        StallsHalfWay,
        Freezes,
        FreezesInACall,
        Dies,
        Loops,
        WaitsForAServer,
        Asks,
        HitsItsLimit,
    ];
    let owners = vec![Owner::Away, Owner::Away, Owner::LeavesADraft, Owner::OpensAView, Owner::ScrollsBack];
    prop::collection::vec((prop::sample::select(truths), prop::sample::select(owners), 1..100usize), 1..8)
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn a_well_agent_is_left_alone_and_every_outage_is_cured_or_reported(episodes in episodes()) {
        let story = Story::new(&format!("{CLAUDE}max_restarts = 99\nbackoff = 0"));
        let mut episode = Episode { story, truth: Truth::Rests, owner: Owner::Away, news: 0 };
        for (truth, owner, ticks) in episodes {
            episode.begin(truth);
            episode.owner = owner;
            if truth.is_an_outage() {
                let effects = (0..TICKS_TO_NOTICE).map(|_| episode.tick()).find(|effects| {
                    matches!(effects.action, Action::Start | Action::Restart | Action::Wake) || !effects.alerts.is_empty()
                });
                let effects = effects.ok_or_else(|| TestCaseError::fail(format!("{truth:?} was missed, {owner:?}")))?;
                let needs_a_person = matches!(truth, Truth::WaitsForAServer | Truth::Asks | Truth::HitsItsLimit);
                let disturbs = effects.action.starts() || effects.line.is_some_and(|line| line.manner == Manner::Interrupting);
                let is_beyond_help = truth.is_frozen() || truth == Truth::Dies;
                prop_assert!(!disturbs || !needs_a_person, "{:?} was disturbed", truth);
                prop_assert!(!disturbs || is_beyond_help || [Owner::Away, Owner::ScrollsBack].contains(&owner), "{:?}", owner);
            } else {
                for effects in (0..ticks).map(|_| episode.tick()) {
                    let is_hidden = [Owner::OpensAView, Owner::ScrollsBack].contains(&owner);
                    prop_assert!(effects.action == Action::Nothing || (is_hidden && effects.action == Action::Alert), "{:?}", effects);
                    prop_assert!(effects.line.is_none() && !effects.sets_flag, "{:?}, {:?}: {:?}", truth, owner, effects);
                }
            }
            episode.recover();
            prop_assert!(episode.story.evidence.flagged.is_none() && episode.story.health.incident.is_none(), "{:?}", episode.story.health);
        }
    }
}
