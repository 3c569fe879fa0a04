//! The typist's own loop against a simulated agent. The agent is killed, and so are we, at every step of a line.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, ensure};
use proptest::prelude::*;

use super::machine::{BUSY, Prompt, Seen, Witness};
use super::typist::{Keys, Terminal, Typist};
use super::{Manner, Parcel, Told};
use crate::agents::receipt::Found;
use crate::state::deliveries::{Deliveries, Delivery, Source, Stage};
use crate::system::clock::Moment;
use crate::system::process::ProcessId;

const OWNERS_TEXT: &str = "mine";
const LINES: [&str; 3] = ["one", "two", "three"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    WeAreKilled,
    AgentIsKilled,
    AgentFreezes,
    KeyIsLost,
    OwnerTypes,
}

/// An agent whose every part lags: it reads its keys, writes its transcript and ends its turn a little later.
#[derive(Default)]
struct World {
    secs: f64,
    /// Each look, store and key is a step. A mishap comes just before the step of its number.
    steps: usize,
    mishaps: Vec<(usize, Mishap)>,
    has_a_transcript: bool,
    stored: Deliveries,
    run: u32,
    loads_until: f64,
    frozen_until: f64,
    busy_until: f64,
    loses_a_key: bool,
    unread: VecDeque<(Keys, String)>,
    draft: Vec<String>,
    touched_at: Option<f64>,
    /// With the time at which each reaches the transcript. A crash before that loses it.
    prompts: Vec<(f64, Vec<String>)>,
}

impl World {
    fn pass(&mut self, secs: f64) {
        self.secs += secs;
        while let Some((keys, text)) = (self.secs >= self.frozen_until).then(|| self.unread.pop_front()).flatten() {
            match keys {
                Keys::Paste => self.draft.push(text),
                Keys::Enter => self.submit(),
                Keys::Erase | Keys::Interrupt => self.draft.clear(),
            }
        }
    }

    fn submit(&mut self) {
        if !self.draft.is_empty() {
            self.prompts.push((self.secs + 0.2, std::mem::take(&mut self.draft)));
            self.busy_until = self.secs + 2.0;
        }
    }

    fn step(&mut self) -> Result<()> {
        self.pass(0.01);
        self.steps += 1;
        let due: Vec<_> = self.mishaps.extract_if(.., |(step, _)| *step == self.steps).collect();
        for (_, mishap) in &due {
            match mishap {
                Mishap::WeAreKilled => {}
                Mishap::AgentIsKilled => {
                    self.prompts.retain(|(written_at, _)| *written_at <= self.secs);
                    (self.run, self.loads_until) = (self.run + 1, self.secs + 20.0);
                    (self.draft, self.unread, self.busy_until, self.frozen_until) = Default::default();
                }
                Mishap::AgentFreezes => self.frozen_until = self.secs + 45.0,
                Mishap::KeyIsLost => self.loses_a_key = true,
                Mishap::OwnerTypes
                    if self.unread.is_empty() && self.secs >= self.frozen_until.max(self.loads_until) =>
                {
                    self.draft.push(OWNERS_TEXT.to_owned());
                    self.touched_at = Some(self.secs);
                }
                Mishap::OwnerTypes => {}
            }
        }
        ensure!(due.iter().all(|(_, mishap)| *mishap != Mishap::WeAreKilled), "killed");
        Ok(())
    }

    fn process(&self) -> Option<ProcessId> {
        Some(ProcessId { pid: self.run, ..ProcessId::own()? })
    }

    fn times_taken(&self, line: &str) -> usize {
        self.prompts.iter().flat_map(|(_, parts)| parts).filter(|part| *part == line).count()
    }
}

impl Terminal for &mut World {
    fn now(&self) -> Moment {
        Moment { wall: self.secs, awake: self.secs, boot: 1 }
    }

    fn pause(&mut self) {
        self.pass(0.3);
    }

    fn open(&mut self, _: Manner) -> Result<Result<Delivery, &'static str>> {
        self.step()?;
        let is_free = self.draft.is_empty() && self.secs >= self.busy_until.max(self.loads_until);
        Ok(is_free.then(|| Delivery { run: self.process(), ..Delivery::default() }).ok_or(BUSY))
    }

    fn look(&mut self, delivery: &mut Delivery) -> Result<Seen> {
        self.step()?;
        let (is_same_run, began) = (delivery.run == self.process(), delivery.began.wall);
        let prompt = match &self.draft[..] {
            _ if self.secs < self.loads_until => Prompt::Hidden,
            [] => Prompt::Empty,
            [text] if *text == delivery.text && is_same_run => Prompt::Ours,
            _ => Prompt::Theirs,
        };
        delivery.shown_as = delivery.shown_as.take().or((prompt == Prompt::Ours).then(String::new));
        let mut written = self.prompts.iter().filter(|(at, _)| (began..=self.secs).contains(at));
        let found = written
            .find(|(_, parts)| parts.contains(&delivery.text))
            .map_or(Found::Nothing, |(at, _)| Found::Prompt(*at));
        let witness = match self.has_a_transcript {
            true => Witness::Transcript { found, has_worked: false },
            false => Witness::Screen { has_changed: self.secs < self.busy_until },
        };
        let is_touched = self.touched_at.is_some_and(|at| at >= began);
        Ok(Seen { is_same_run, prompt, is_busy: self.secs < self.busy_until, is_touched, witness })
    }

    fn is_frozen(&mut self) -> bool {
        self.pass(1.0);
        self.secs < self.frozen_until
    }

    fn press(&mut self, keys: Keys, delivery: &Delivery) -> Result<bool> {
        self.step()?;
        if self.touched_at.is_some_and(|at| self.secs - at < 2.0) {
            return Ok(false);
        }
        assert!(!self.draft.iter().any(|part| part == OWNERS_TEXT), "{keys:?} would touch the owner's text");
        if !std::mem::take(&mut self.loses_a_key) && delivery.run == self.process() {
            self.unread.push_back((keys, delivery.text.clone()));
        }
        Ok(true)
    }

    fn store(&mut self, deliveries: &Deliveries) -> Result<()> {
        self.step().map(|()| self.stored.clone_from(deliveries))
    }
}

/// A sender comes every few seconds, as followers and ticks do. Gives how each line ended.
fn deliver_all(world: &mut World, owner_sends: bool) -> [Told; 3] {
    LINES.map(|line| {
        let parcel = Parcel {
            ids: vec![line.to_owned()],
            source: Source::Triage,
            text: line.to_owned(),
            manner: Manner::Polite,
        };
        for _ in 0..100 {
            let mut record = world.stored.clone();
            let mut typist = Typist { terminal: &mut *world, record: &mut record, patience: Duration::from_secs(10) };
            if let Ok(told @ (Told::Delivered | Told::Unsure(_))) = typist.give(&parcel) {
                return told;
            }
            world.pass(5.0);
            if world.draft.iter().any(|part| part == OWNERS_TEXT) && world.secs >= world.frozen_until {
                if owner_sends { world.submit() } else { world.draft.clear() }
            }
        }
        panic!("{line} was never settled: {:#?}", world.stored)
    })
}

fn judge(mut world: World, owner_sends: bool) {
    let story = format!("{:?}", world.mishaps);
    let outcomes = deliver_all(&mut world, owner_sends);
    world.pass(100.0);
    for (line, told) in LINES.into_iter().zip(outcomes) {
        // With no transcript, a line that was typed may still be lost in a crash. None comes twice.
        let least = usize::from(told == Told::Delivered && (world.has_a_transcript || world.run == 0));
        let times = world.times_taken(line);
        assert!((least..=1).contains(&times), "{line}: {told:?}, and taken {times} times, after {story}");
    }
    assert!(world.stored.deliveries.iter().all(|delivery| matches!(delivery.stage, Stage::Ended(_))), "{story}");
}

#[test]
fn with_a_transcript_no_single_kill_at_any_step_leaves_a_line_in_doubt() {
    let mut undisturbed = World { has_a_transcript: true, ..World::default() };
    deliver_all(&mut undisturbed, false);
    for step in 1..=undisturbed.steps {
        for kills in
            [&[Mishap::WeAreKilled][..], &[Mishap::AgentIsKilled], &[Mishap::AgentIsKilled, Mishap::WeAreKilled]]
        {
            let mishaps = kills.iter().map(|&kill| (step, kill)).collect();
            let mut world = World { has_a_transcript: true, mishaps, ..World::default() };
            assert_eq!(deliver_all(&mut world, false), [(); 3].map(|()| Told::Delivered), "{kills:?} at {step}");
            assert_eq!(LINES.map(|line| world.times_taken(line)), [1; 3], "{kills:?} at {step}");
        }
    }
}

fn mishaps() -> impl Strategy<Value = Vec<(usize, Mishap)>> {
    use Mishap::*;
    let mishap = prop::sample::select(&[WeAreKilled, AgentIsKilled, AgentFreezes, KeyIsLost, OwnerTypes][..]);
    prop::collection::vec((1..90usize, mishap), 0..8)
}

proptest! {
    #![proptest_config(crate::testing::seeded(3000))]

    #[test]
    fn whatever_happens_each_line_is_taken_once_or_is_called_uncertain(
        mishaps in mishaps(),
        has_a_transcript in any::<bool>(),
        owner_sends in any::<bool>(),
    ) {
        judge(World { mishaps, has_a_transcript, ..World::default() }, owner_sends);
    }
}
