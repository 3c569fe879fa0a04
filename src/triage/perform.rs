//! The world of a real tick: tmux, processes, files and the outbox, while triage has one agent's turn.

use anyhow::{Context, Result, ensure};

use super::alerts::{self, Alert};
use super::effects::{Action, Effect, Launch, Line, Notice, Outcome};
use super::gather::{Gathered, Gatherer};
use super::inputs::Inputs;
use super::machine::World;
use super::{answering, dialog, judge};
use crate::notify::Courier;
use crate::runner::{self, Manner, Parcel, Presence, Start, Told};
use crate::state::deliveries::Source;
use crate::state::events::{Details, Event};
use crate::state::health::{self, Ask, Cause, Health, Incident, IncidentSummary};
use crate::state::marker::Marker;
use crate::state::message::Message;
use crate::state::{callers, control, degraded, outbox, postmortem, store};
use crate::system::clock::{Moment, span};
use crate::system::{host, pool};
use crate::text;
use crate::text::duration::show;

const SCREEN_LINES: usize = 15;

pub struct Performer<'a, 'tick> {
    gatherer: &'tick Gatherer<'a>,
    courier: Courier<'tick>,
    turn: &'tick Marker,
    gathered: &'tick mut Gathered<'a>,
    last_output: Option<String>,
    postmortem: Option<String>,
    /// Its flag was taken down.
    pub has_recovered: bool,
    /// Alerts that could not be stored, and must be sent as they are.
    pub unstored: Vec<Message>,
    /// For senders, and already in the outbox.
    pub replies: Vec<outbox::Entry>,
}

impl World for Performer<'_, '_> {
    fn inputs(&self) -> Inputs<'_> {
        self.gathered.inputs(self.gatherer.timeline)
    }

    fn is_set_aside(&self) -> bool {
        let (dir, name) = (&self.gatherer.paths.dir, &self.gathered.agent.name);
        control::peek(dir, Some(name)).under(&control::peek(dir, None), &self.inputs().clock).sets_aside()
    }

    fn store(&mut self, health: &Health) -> Result<()> {
        let name = &self.gathered.agent.name;
        self.require_our_turn()?;
        // Before it is forgotten. A kill may log it twice, and readers go by its id.
        self.log_a_closed_incident(health);
        store::save(&health::path(&self.gatherer.paths.dir, name), health).with_context(|| name.clone())?;
        self.gathered.health.clone_from(health);
        Ok(())
    }

    fn perform(&mut self, effect: &Effect, health: &Health) -> Result<Outcome> {
        let (dir, name) = (&self.gatherer.paths.dir, self.gathered.agent.name.as_str());
        match effect {
            Effect::AskJudge(proposed) => return self.ask_the_judge(*proposed),
            Effect::Say(line) => return Ok(self.say(line, health)),
            Effect::Stop(launch) => return self.stop(launch),
            Effect::Start(launch, start) => return Ok(self.start(launch, start, health)),
            Effect::RaiseFlag(reason) => self.raise_the_flag(reason, health)?,
            Effect::LowerFlag(why) => {
                let flagged = self.gathered.evidence.flagged;
                self.has_recovered = degraded::clear(dir, name, why, |flag| flag.triage == flagged)?;
            }
            // A sender's reply must not stand in the way of a restart.
            Effect::AnswerSenders(calls) => self.answer_senders(calls, health).unwrap_or_else(text::warn),
            Effect::ForgetCalls => self.forget_calls().unwrap_or_else(text::warn),
            Effect::Answer(id, number) => self.answer(id, *number),
            Effect::Log(event, text) => self.log(event, text),
            Effect::Tell(notice) => self.tell(notice, health),
            Effect::ForgetRequest => {
                let met = self.gathered.evidence.orders.restart.as_ref();
                control::update(dir, Some(name), |control| _ = control.restart.take_if(|now| Some(&*now) == met))?;
            }
            Effect::MarkStopped(reason) => {
                control::update(dir, Some(name), |control| control.stopped = Some(Moment::now()))?;
                self.log("stop", reason);
            }
        }
        Ok(Outcome::Done)
    }
}

impl<'a, 'tick> Performer<'a, 'tick> {
    pub fn new(
        gatherer: &'tick Gatherer<'a>,
        courier: Courier<'tick>,
        turn: &'tick Marker,
        gathered: &'tick mut Gathered<'a>,
    ) -> Self {
        Self {
            gatherer,
            courier,
            turn,
            gathered,
            last_output: None,
            postmortem: None,
            has_recovered: false,
            unstored: Vec::new(),
            replies: Vec::new(),
        }
    }

    fn log(&self, event: &str, text: &str) {
        self.gatherer.paths.dir.log(Some(&self.gathered.agent.name), event, text);
    }

    fn log_a_closed_incident(&self, next: &Health) {
        let is_closed = |old: &&Incident| next.incident.as_ref().is_none_or(|new| new.id != old.id);
        let Some(incident) = self.gathered.health.incident.as_ref().filter(is_closed) else { return };
        let (inputs, mut summary) = (self.inputs(), IncidentSummary::of(incident));
        match summary.cause {
            // The history has its own mark for a first start.
            Cause::Death if summary.is_routine() && next.budget.total_restarts == 0 => return,
            // The start that follows a stop.
            Cause::Death if summary.is_routine() => summary.cause = Cause::Request,
            _ => {}
        }
        let until = incident.moving_since.unwrap_or(inputs.clock.now).wall;
        let text = format!("over after {}: {}", show(span((until - summary.since).round())), summary.cause.describe());
        let summary = IncidentSummary { until: Some(until), set_aside: inputs.is_set_aside(), ..summary };
        let details = Details { incident: Some(summary.into()), ..Details::default() };
        let event = Event::new(Some(&self.gathered.agent.name), "incident", &text);
        self.gatherer.paths.dir.log_event(&event.with(details));
    }

    fn require_our_turn(&self) -> Result<()> {
        ensure!(self.turn.is_ours(), "another triage has taken over, so {} was left to it", self.gathered.agent.name);
        Ok(())
    }

    fn last_output(&mut self) -> &str {
        let Gathered { agent, sight, .. } = &*self.gathered;
        self.last_output.get_or_insert_with(|| runner::last_output(self.gatherer.paths, agent, sight))
    }

    fn raise_the_flag(&mut self, reason: &str, health: &Health) -> Result<()> {
        let (paths, Gathered { agent, sight, .. }) = (self.gatherer.paths, &*self.gathered);
        // A crash is to be mended at once, and both of these wait: one for the disk and one for tmux.
        let is_gone = matches!(sight.presence, Presence::Gone(_));
        let (raised, output) = pool::both(
            || degraded::set_by_triage(&paths.dir, &agent.name, reason, health.hold().map(|hold| hold.why)),
            is_gone.then_some(|| runner::last_output(paths, agent, sight)),
        );
        self.last_output = output;
        raised.map(drop)
    }

    fn answer_senders(&mut self, calls: &[Moment], health: &Health) -> Result<()> {
        self.replies =
            self.courier.answer_senders(self.gathered.agent, calls, &self.gathered.evidence.links.senders, health)?;
        self.forget_calls()
    }

    fn forget_calls(&self) -> Result<()> {
        callers::forget(&self.gatherer.paths.dir, &self.gathered.agent.name, &self.gathered.evidence.calls)
    }

    fn ask_the_judge(&mut self, proposed: Action) -> Result<Outcome> {
        let (agent, screen) = (self.gathered.agent, self.last_output().to_owned());
        let command = agent.judge.as_ref().context("it has no judge")?;
        let verdict = judge::ask(self.gatherer.paths, command, &self.inputs(), proposed, &screen);
        // The judge takes its time, and the agent may have moved meanwhile.
        if let Some(again) = self.gatherer.one(agent) {
            (*self.gathered, self.last_output) = (again, None);
        }
        self.gathered.require_readable()?;
        Ok(Outcome::Judged(verdict.map_err(|error| format!("{error:#}"))))
    }

    fn stop(&mut self, launch: &Launch) -> Result<Outcome> {
        self.require_our_turn()?;
        let screen = self.last_output().to_owned();
        let (paths, Gathered { agent, sight, evidence, .. }) = (self.gatherer.paths, &*self.gathered);
        if evidence.started.is_some() || launch.action() != Action::Start {
            let exit = if let Presence::Gone(gone) = &sight.presence { gone.exit } else { None };
            let (reason, exit) = (launch.reason.to_string(), exit.map(|exit| exit.to_string()));
            self.postmortem = postmortem::save(&paths.dir, &agent.name, &reason, exit, screen).map_err(text::warn).ok();
        }
        Ok(self.outcome_of(runner::stop(paths, agent, sight)))
    }

    fn start(&mut self, launch: &Launch, start: &Start, health: &Health) -> Outcome {
        let (paths, Gathered { agent, sight, .. }) = (self.gatherer.paths, &*self.gathered);
        let how = if *start == Start::Fresh && agent.fresh_command.is_some() { "; using fresh_command" } else { "" };
        let event = Event::new(Some(&agent.name), launch.action().name(), &format!("{}{how}", launch.reason));
        let text_without_verdict = launch.reason.judges.is_some().then(|| format!("{}{how}", launch.reason.ours));
        let event = event.with(Details { text_without_verdict, ..Details::default() });
        paths.dir.log_event(&Event { postmortem: self.postmortem.take(), ..event });
        self.outcome_of(runner::start(paths, agent, sight, start, &health.kept, health.lines.handoff.as_deref()))
    }

    fn outcome_of(&self, part_of_a_start: Result<()>) -> Outcome {
        let Err(cause) = part_of_a_start.map_err(|cause| format!("{cause:#}")) else { return Outcome::Done };
        text::warn(format_args!("cannot start {}: {cause}", self.gathered.agent.name));
        self.log("start_failed", &cause);
        Outcome::Failed(cause)
    }

    fn say(&self, line: &Line, health: &Health) -> Outcome {
        let (event, why) = match line.action {
            Action::Nothing => ("prompt", "it can take the prompt that it is owed".to_owned()),
            action => (action.name(), line.reason.to_string()),
        };
        let began = self.inputs().clock.now;
        let id = health.lines.id().filter(|_| line.manner != Manner::Command).unwrap_or_else(host::unique_id);
        let parcel = Parcel { ids: vec![id], source: Source::Triage, text: line.text.clone(), manner: line.manner };
        let told = runner::tell(self.gatherer.paths, self.gathered.agent, &parcel)
            .unwrap_or_else(|error| Told::Failed(format!("{error:#}")));
        match &told {
            Told::Delivered | Told::Resent => self.log(event, &why),
            Told::Unsure(cause) | Told::Pending(cause) => {
                self.log(event, &format!("{why}; it may not have arrived: {cause}"))
            }
            Told::NotNow(cause) | Told::Failed(cause) => {
                self.log(&format!("{event}_failed"), &format!("{why}; not delivered: {cause}"));
            }
        }
        Outcome::Said(told, began)
    }

    fn answer(&self, id: &str, number: usize) {
        match answering::choose(self.gatherer.paths, self.gathered.agent, id, &number.to_string()) {
            Ok(Ok(_)) => {}
            Ok(Err(refusal)) => self.log("answer_failed", refusal),
            Err(error) => self.log("answer_failed", &format!("{error:#}")),
        }
    }

    fn tell(&mut self, notice: &Notice, health: &Health) {
        let agent = self.gathered.agent;
        let Some(alert) = alerts::word(notice, &Inputs { health, ..self.inputs() }, &self.courier.machine()) else {
            return;
        };
        let event = match notice {
            // The tripwire has logged an alarm, and leaves its end to us.
            Notice::AllClear if health.incident.as_ref().is_some_and(|incident| incident.has_tripped) => "all_clear",
            _ if alert.kind.is_urgent() => "alert",
            _ => "notice",
        };
        self.log(event, alert.text.lines().next().unwrap_or_default());
        let mut text = alert.text.clone();
        if let Some(steps) = agent.runbook.as_ref().filter(|_| alert.kind.is_urgent()) {
            text += &format!("\nRunbook: {steps}");
        }
        if alert.with_screen && !self.last_output().is_empty() {
            let screen = text::unframed(&text::secrets::redact(self.last_output().to_owned()));
            text += &format!("\n\nIts last output:\n{}", text::last_lines(&screen, SCREEN_LINES));
        }
        let Alert { kind, digest, quiet, incident, .. } = alert;
        let incidents = incident.into_iter().collect();
        let question =
            matches!(notice, Notice::Trouble { ask: Ask::Answer(_), .. }).then(|| dialog::question(&self.inputs()));
        let dialog = question.flatten().and_then(|question| question.for_buttons());
        let message = Message { digest, quiet, incidents, dialog, ..Message::new(kind, Some(&agent.name), text) };
        if outbox::raise(&self.gatherer.paths.dir, &message).is_err() {
            self.unstored.push(message);
        }
    }
}
