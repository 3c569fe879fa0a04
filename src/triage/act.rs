//! Carrying out one agent's decision. What must not be repeated is stored before it is done.

use anyhow::{Context, Result, ensure};

use super::decide::{Action, Decision, Row, decide};
use super::judge;
use super::observe::{Case, Watch};
use super::plan::{Plan, plan};
use crate::config::Config;
use crate::runner::{self, Presence, Told};
use crate::state::events::Event;
use crate::state::health::{self, Health};
use crate::state::marker::Marker;
use crate::state::message::Message;
use crate::state::signs::Sign;
use crate::state::{control, degraded, outbox, postmortem, store};
use crate::system::clock::Moment;
use crate::text;

const SCREEN_LINES: usize = 15;

pub struct Actor<'a, 'tick> {
    pub watch: &'tick Watch<'a>,
    pub config: &'tick Config,
    pub marker: &'tick Marker,
}

#[derive(Default)]
pub struct Effects {
    pub sign: Option<Sign>,
    pub recovered: bool,
    /// Alerts that could not be stored, and must be sent as they are.
    pub unstored: Vec<Message>,
    pub error: Option<anyhow::Error>,
}

impl<'a> Actor<'a, '_> {
    pub fn treat(&self, case: &mut Case<'a>) -> (Decision, Effects) {
        let decision = self.decide(case);
        if let Some(cause) = case.unreadable.take() {
            return (decision, Effects { error: Some(anyhow::Error::msg(cause)), ..Effects::default() });
        }
        let facts = case.facts(self.watch.timeline);
        let mut plan = plan(&facts, &case.stored, &decision, self.config.alerts.remind_every);
        let mut effects = Effects { sign: case.sign, ..Effects::default() };
        if plan.sign_of_life {
            effects.sign = Some(Sign {
                at: Some(facts.clock.now),
                transcript: case.seen.screen.as_ref().map_or(0, |reading| reading.transcript),
            });
        }
        let mut stored = case.stored.clone();
        effects.error = self.carry_out(case, &decision, &mut plan, &mut stored, &mut effects).err();
        self.raise(case, &mut plan, &mut effects);
        effects.error = effects.error.take().or(self.save(case, &plan.history, &mut stored).err());
        case.history = plan.history;
        (decision, effects)
    }

    fn decide(&self, case: &mut Case<'a>) -> Decision {
        let (paths, timeline) = (self.watch.paths, self.watch.timeline);
        let by_table = decide(&case.facts(timeline));
        let Some(command) = case.agent.judge.as_ref().filter(|_| judge::is_due(&case.facts(timeline), &by_table))
        else {
            return by_table;
        };
        let verdict = judge::ask(
            paths,
            command,
            &case.facts(timeline),
            &by_table,
            &runner::last_output(paths, case.agent, &case.sight),
        );
        // The judge takes its time, and the agent may have moved meanwhile.
        if let Some(again) = self.watch.one(case.agent) {
            *case = again;
        }
        let by_table = decide(&case.facts(timeline));
        match verdict {
            _ if !judge::is_due(&case.facts(timeline), &by_table) => by_table,
            Err(error) => Decision { reason: format!("{}; the judge failed: {error:#}", by_table.reason), ..by_table },
            Ok(verdict) => {
                let judged = verdict.applied(&case.facts(timeline), &by_table);
                if matches!(judged.action, Action::Nothing | Action::Nudge | Action::Alert) {
                    case.history.put_off = Some(timeline.clock().now);
                    paths.dir.log(Some(&case.agent.name), "judge", &judged.reason);
                }
                judged
            }
        }
    }

    fn carry_out(
        &self,
        case: &Case,
        decision: &Decision,
        plan: &mut Plan,
        stored: &mut Health,
        effects: &mut Effects,
    ) -> Result<()> {
        let (dir, name) = (&self.watch.paths.dir, case.agent.name.as_str());
        if plan.set_flag && case.flag.is_none() {
            degraded::set_by_triage(dir, name, &decision.reason).inspect_err(|_| plan.history = case.stored.clone())?;
        }
        if plan.clear_flag {
            effects.recovered = degraded::clear(dir, name, "a fresh beat", |flag| flag.triage == case.seen.flagged)?;
        }
        if decision.row == Row::Finished {
            control::update(dir, Some(name), |control| control.stopped = Some(Moment::now()))?;
            dir.log(Some(name), "stop", &decision.reason);
        }
        let changed = (plan.history.gave_up.is_some(), plan.history.hold.is_some(), plan.history.seen_gone)
            != (stored.gave_up.is_some(), stored.hold.is_some(), stored.seen_gone);
        if changed && matches!(decision.action, Action::Wait | Action::GiveUp | Action::Hold) {
            dir.log(Some(name), decision.action.name(), &decision.reason);
        }
        if decision.action.starts() {
            return self.restart(case, decision, plan, stored, effects);
        }
        self.speak(case, decision, plan, effects);
        Ok(())
    }

    fn restart(
        &self,
        case: &Case,
        decision: &Decision,
        plan: &mut Plan,
        stored: &mut Health,
        effects: &mut Effects,
    ) -> Result<()> {
        let (paths, agent) = (self.watch.paths, case.agent);
        let check_turn = || {
            ensure!(self.marker.is_ours(), "another triage has taken over, so {} was left to it", agent.name);
            Ok(())
        };
        check_turn()?;
        let mut event = Event::new(
            Some(&agent.name),
            decision.action.name(),
            &format!("{}{}", decision.reason, if plan.fresh { "; using fresh_command" } else { "" }),
        );
        if case.seen.started.is_some() || decision.action == Action::Restart {
            let exit = if let Presence::Gone(gone) = &case.sight.presence {
                gone.exit.map(|exit| exit.to_string())
            } else {
                None
            };
            let screen = runner::last_output(paths, agent, &case.sight);
            event.postmortem =
                postmortem::save(&paths.dir, &agent.name, &decision.reason, exit, screen).map_err(text::warn).ok();
        }
        // The screen that an alert should show is about to go.
        self.raise(case, plan, effects);
        let stopped = runner::stop(paths, agent, &case.sight);
        check_turn()?;
        // Only now, so that the old process's last words are not taken for the new one's first.
        plan.history.started = Some(Moment::now());
        self.save(case, &plan.history, stored)?;
        let request = case.seen.control.restart.as_ref();
        if request.is_some() {
            control::update(&paths.dir, Some(&agent.name), |control| {
                drop(control.restart.take_if(|current| Some(&*current) == request))
            })?;
        }
        paths.dir.log_event(&event);
        let handoff = request.and_then(|request| request.handoff.as_deref());
        if let Err(cause) = stopped.and_then(|()| runner::start(paths, agent, &case.sight, plan.fresh, handoff)) {
            let cause = format!("{cause:#}");
            text::warn(format_args!("cannot start {}: {cause}", agent.name));
            paths.dir.log(Some(&agent.name), "start_failed", &cause);
            plan.start_failed(&case.facts(self.watch.timeline), &cause);
            degraded::set_by_triage(&paths.dir, &agent.name, &cause)?;
        }
        Ok(())
    }

    fn speak(&self, case: &Case, decision: &Decision, plan: &mut Plan, effects: &mut Effects) {
        let Some((line, manner)) = plan.line.take() else { return };
        let (paths, facts) = (self.watch.paths, case.facts(self.watch.timeline));
        let event = if decision.action == Action::Nothing { "prompt" } else { decision.action.name() };
        let why = if decision.action == Action::Nothing {
            "it can take the prompt that it is owed"
        } else {
            &decision.reason
        };
        plan.line_attempted(&facts, decision);
        match runner::tell(paths, case.agent, &line, manner).unwrap_or_else(|error| Told::NotNow(format!("{error:#}")))
        {
            Told::Delivered => {
                plan.line_delivered(&facts, decision);
                paths.dir.log(Some(&case.agent.name), event, why);
            }
            Told::NotNow(cause) => paths.dir.log(
                Some(&case.agent.name),
                &format!("{event}_failed"),
                &format!("{why}; not delivered: {cause}"),
            ),
        }
        if decision.action == Action::Wake && case.seen.screen.is_some() {
            effects.sign = Some(Sign { at: case.seen.sign, transcript: 0 });
        }
    }

    /// Alerts are stored before the history that calls them told, so a kill can repeat one but not lose it.
    fn raise(&self, case: &Case, plan: &mut Plan, effects: &mut Effects) {
        let (paths, agent) = (self.watch.paths, case.agent);
        for alert in std::mem::take(&mut plan.alerts) {
            let runbook =
                agent.runbook.as_ref().filter(|_| alert.kind.is_urgent()).map(|steps| format!("\nRunbook: {steps}"));
            let screen = alert
                .with_screen
                .then(|| text::last_lines(&runner::last_output(paths, agent, &case.sight), SCREEN_LINES));
            let screen =
                screen.filter(|screen| !screen.is_empty()).map(|screen| format!("\n\nIts last output:\n{screen}"));
            let text = format!("{}{}{}", alert.text, runbook.unwrap_or_default(), screen.unwrap_or_default());
            let message = Message { digest: alert.digest, ..Message::new(alert.kind, Some(&agent.name), text) };
            paths.dir.log(
                Some(&agent.name),
                if alert.kind.is_urgent() { "alert" } else { "notice" },
                alert.text.lines().next().unwrap_or_default(),
            );
            if outbox::raise(&paths.dir, &message).is_err() {
                effects.unstored.push(message);
            }
        }
    }

    fn save(&self, case: &Case, history: &Health, stored: &mut Health) -> Result<()> {
        if history != stored && self.marker.is_ours() {
            store::save(&health::path(&self.watch.paths.dir, &case.agent.name), history)
                .with_context(|| case.agent.name.clone())?;
            stored.clone_from(history);
        }
        Ok(())
    }
}
