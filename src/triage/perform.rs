//! Carrying out one agent's step. What must not be repeated is stored before it is done.

use anyhow::{Context, Result, ensure};

use super::effects::{Action, Alert, Effects};
use super::gather::{Gathered, Gatherer};
use super::inputs::Inputs;
use super::step::{line_delivered, start_failed};
use crate::runner::{self, Manner, Presence, Start, Told};
use crate::state::events::Event;
use crate::state::health::{self, Health, Phase};
use crate::state::marker::Marker;
use crate::state::message::{Kind, Message};
use crate::state::signs::Sign;
use crate::state::{control, degraded, outbox, postmortem, store};
use crate::system::clock::Moment;
use crate::system::pool;
use crate::text;

const SCREEN_LINES: usize = 15;

/// What is left for the tick to do or to report.
#[derive(Default)]
pub struct Outcome {
    pub action: Action,
    pub reason: String,
    pub sign: Sign,
    /// As it was left, if this triage had the agent's turn.
    pub phase: Option<Phase>,
    pub recovered: bool,
    pub line_failed: bool,
    /// Alerts that could not be stored, and must be sent as they are.
    pub unstored: Vec<Message>,
    pub error: Option<anyhow::Error>,
}

impl Outcome {
    pub fn of(inputs: &Inputs, effects: &Effects) -> Self {
        let (now, mut sign) = (inputs.clock.now, inputs.evidence.sign.clone());
        (sign.at, sign.excused_at) = (effects.vouches.then_some(now).or(sign.at), effects.excuses.then_some(now));
        Self { action: effects.action, reason: effects.reason.clone(), sign, ..Self::default() }
    }
}

struct Performance<'a> {
    gatherer: &'a Gatherer<'a>,
    turn: &'a Marker,
    gathered: &'a Gathered<'a>,
    inputs: Inputs<'a>,
    effects: Effects,
    next: Health,
    /// As it is on disk.
    stored: Health,
    outcome: Outcome,
}

pub fn perform(gatherer: &Gatherer, turn: &Marker, gathered: &Gathered, next: Health, effects: Effects) -> Outcome {
    let (inputs, stored) = (gathered.inputs(gatherer.timeline), gathered.stored.clone());
    let outcome = Outcome::of(&inputs, &effects);
    Performance { gatherer, turn, gathered, inputs, effects, next, stored, outcome }.run()
}

impl Performance<'_> {
    fn run(mut self) -> Outcome {
        let failure = self.carry_out().err();
        self.raise_alerts();
        self.outcome.error = failure.or(self.save().err());
        Outcome { phase: Some(self.next.phase), ..self.outcome }
    }

    fn log(&self, event: &str, text: &str) {
        self.gatherer.paths.dir.log(Some(&self.inputs.agent.name), event, text);
    }

    fn carry_out(&mut self) -> Result<()> {
        let (dir, name) = (&self.gatherer.paths.dir, self.inputs.agent.name.as_str());
        let Effects { action, ref reason, .. } = self.effects;
        let sets_flag = self.effects.sets_flag && self.gathered.flag.is_none();
        // Both wait, one for the disk and one for tmux.
        let (flagged, last_screen) = pool::both(
            || if sets_flag { degraded::set_by_triage(dir, name, reason) } else { Ok(false) },
            action
                .starts()
                .then_some(|| runner::last_output(self.gatherer.paths, self.inputs.agent, &self.gathered.sight)),
        );
        flagged.inspect_err(|_| self.next = self.stored.clone())?;
        if self.effects.clears_flag {
            let flagged = self.inputs.evidence.flagged;
            let why = match self.inputs.has_beaten_after(flagged) {
                true => "a fresh beat",
                false if self.inputs.is_unheard() => "it has stayed up",
                false => "its dialog was answered",
            };
            self.outcome.recovered = degraded::clear(dir, name, why, |flag| flag.triage == flagged)?;
        }
        if self.effects.stops {
            control::update(dir, Some(name), |control| control.stopped = Some(Moment::now()))?;
            self.log("stop", reason);
        }
        let is_news = self.next.phase.name() != self.stored.phase.name();
        if is_news && matches!(action, Action::Wait | Action::GiveUp | Action::Hold) {
            self.log(action.name(), reason);
        }
        if let Some(screen) = last_screen {
            return self.restart(screen);
        }
        self.speak();
        Ok(())
    }

    fn require_our_turn(&self) -> Result<()> {
        ensure!(self.turn.is_ours(), "another triage has taken over, so {} was left to it", self.inputs.agent.name);
        Ok(())
    }

    fn restart(&mut self, last_screen: String) -> Result<()> {
        let (paths, agent, sight) = (self.gatherer.paths, self.inputs.agent, &self.gathered.sight);
        self.require_our_turn()?;
        let how = if self.effects.start == Start::Fresh && agent.fresh_command.is_some() {
            "; using fresh_command"
        } else {
            ""
        };
        let mut event =
            Event::new(Some(&agent.name), self.effects.action.name(), &format!("{}{how}", self.effects.reason));
        event.postmortem = self.save_postmortem(last_screen);
        // The screen that an alert should show is about to go.
        self.raise_alerts();
        let stopped = runner::stop(paths, agent, sight);
        self.require_our_turn()?;
        // Only now, so that the old process's last words are not taken for the new one's first.
        self.next.started = Some(Moment::now());
        self.save()?;
        let request = self.inputs.evidence.orders.restart.as_ref();
        if request.is_some() {
            control::update(&paths.dir, Some(&agent.name), |control| {
                drop(control.restart.take_if(|current| Some(&*current) == request))
            })?;
        }
        paths.dir.log_event(&event);
        let handoff = request.and_then(|request| request.handoff.as_deref());
        if let Err(cause) = stopped.and_then(|()| runner::start(paths, agent, sight, &self.effects.start, handoff)) {
            let cause = format!("{cause:#}");
            text::warn(format_args!("cannot start {}: {cause}", agent.name));
            self.log("start_failed", &cause);
            start_failed(&self.inputs, &cause, &mut self.next, &mut self.effects);
            degraded::set_by_triage(&paths.dir, &agent.name, &cause)?;
        }
        Ok(())
    }

    fn save_postmortem(&self, screen: String) -> Option<String> {
        let (paths, agent, sight) = (self.gatherer.paths, self.inputs.agent, &self.gathered.sight);
        if self.inputs.evidence.started.is_none() && self.effects.action == Action::Start {
            return None;
        }
        let exit =
            if let Presence::Gone(gone) = &sight.presence { gone.exit.map(|exit| exit.to_string()) } else { None };
        postmortem::save(&paths.dir, &agent.name, &self.effects.reason, exit, screen).map_err(text::warn).ok()
    }

    fn speak(&mut self) {
        let Some(line) = self.effects.line.take() else { return };
        let (event, why) = match self.effects.action {
            Action::Nothing => ("prompt", "it can take the prompt that it is owed"),
            action => (action.name(), self.effects.reason.as_str()),
        };
        let told = runner::tell(self.gatherer.paths, self.inputs.agent, &line.text, line.manner);
        match told.unwrap_or_else(|error| Told::NotNow(format!("{error:#}"))) {
            Told::Delivered if line.manner == Manner::InterruptOnly => self.log(event, why),
            Told::Delivered => {
                line_delivered(&self.inputs, self.effects.action, &mut self.next);
                self.log(event, why);
            }
            Told::Unsure(cause) => {
                line_delivered(&self.inputs, self.effects.action, &mut self.next);
                self.log(event, &format!("{why}; it may not have arrived: {cause}"));
                // A typed prompt that brings no beat is escalated anyway.
                if self.inputs.agent.nudge_command.is_some() {
                    let text = format!("A prompt for {} may not have arrived: {cause}.", self.inputs.agent.name);
                    self.effects.alerts.push(Alert::new(Kind::Message, text));
                }
            }
            Told::NotNow(cause) => {
                self.log(&format!("{event}_failed"), &format!("{why}; not delivered: {cause}"));
                self.outcome.line_failed = true;
            }
        }
        self.outcome.sign.awaits_baseline |=
            self.effects.action == Action::Wake && self.inputs.evidence.screen.is_some();
    }

    /// Alerts are stored before the health that calls them sent, so a kill can repeat one but not lose it.
    fn raise_alerts(&mut self) {
        let (paths, agent) = (self.gatherer.paths, self.inputs.agent);
        for alert in std::mem::take(&mut self.effects.alerts) {
            let mut text = alert.text.clone();
            if let Some(steps) = agent.runbook.as_ref().filter(|_| alert.kind.is_urgent()) {
                text += &format!("\nRunbook: {steps}");
            }
            let screen = alert.with_screen.then(|| runner::last_output(paths, agent, &self.gathered.sight));
            if let Some(screen) = screen.filter(|screen| !screen.is_empty()) {
                text += &format!("\n\nIts last output:\n{}", text::last_lines(&screen, SCREEN_LINES));
            }
            let message = Message { digest: alert.digest, ..Message::new(alert.kind, Some(&agent.name), text) };
            self.log(
                if alert.kind.is_urgent() { "alert" } else { "notice" },
                alert.text.lines().next().unwrap_or_default(),
            );
            if outbox::raise(&paths.dir, &message).is_err() {
                self.outcome.unstored.push(message);
            }
        }
    }

    fn save(&mut self) -> Result<()> {
        let name = &self.inputs.agent.name;
        if self.next != self.stored && self.turn.is_ours() {
            store::save(&health::path(&self.gatherer.paths.dir, name), &self.next).with_context(|| name.clone())?;
            self.stored.clone_from(&self.next);
        }
        Ok(())
    }
}
