//! The moves of the triage table. Each gives the next phase, and the effects that lead there.

use std::time::Duration;

use super::Decision;
use crate::config::agent::Policy;
use crate::runner::Manner;
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{Ask, Cause, Health, OwedPrompt, Phase, Remedy};
use crate::state::run_state::Chore;
use crate::text::duration::show;
use crate::text::quoting;
use crate::triage::effects::{Action, Effect, Line, Notice, Reason};
use crate::triage::inputs::Inputs;
use crate::triage::judge::Verdict;
use crate::triage::loops::Loop;
use crate::triage::situation::{self, Situation};
use crate::triage::{holds, rotation};

/// One step while it is being taken.
pub struct Step<'a> {
    pub(super) inputs: Inputs<'a>,
    pub(super) remind_every: Option<Duration>,
    pub(super) verdict: Option<&'a Result<Verdict, String>>,
    pub(super) decision: Decision,
    /// This step has found something wrong.
    pub(super) is_troubled: bool,
    pub(super) raises_the_flag: bool,
    pub(super) wants_a_verdict: bool,
}

impl<'a> Step<'a> {
    pub fn new(
        inputs: Inputs<'a>,
        remind_every: Option<Duration>,
        verdict: Option<&'a Result<Verdict, String>>,
    ) -> Self {
        let situation = situation::read(&inputs);
        let decision = Decision {
            health: inputs.health.clone(),
            sign: inputs.evidence.sign.clone(),
            reason: Reason { ours: situation.describe(&inputs), judges: None },
            situation,
            action: Action::Nothing,
            ask: None,
            effects: Vec::new(),
            done: Vec::new(),
        };
        Self {
            inputs,
            remind_every,
            verdict,
            decision,
            is_troubled: false,
            raises_the_flag: false,
            wants_a_verdict: false,
        }
    }

    /// `stored` is the health from before the look. What must come before the move's own effects is put there.
    pub fn finish(mut self, stored: &Health) -> Decision {
        let of_the_move = std::mem::take(&mut self.decision.effects);
        self.decision.sign.excused_at.take_if(|at| *at != self.inputs.clock.now);
        // The tripwire reads no screen, so it learns of this beat here.
        self.decision.sign.at = self.inputs.clock.latest([self.decision.sign.at, self.inputs.health.lines.answered_at]);
        self.hear_the_judge(stored);
        self.go_out_if_deaf();
        self.go_out_if_a_link_is_broken();
        self.set_the_flag();
        self.see_to_its_senders();
        let action = self.decision.action;
        let is_news = self.decision.health.phase.name() != stored.phase.name();
        if is_news && matches!(action, Action::Wait | Action::GiveUp | Action::Hold) {
            self.effect(Effect::Log(action.name(), self.decision.reason.to_string()));
        }
        self.keep_the_incident();
        self.tell_what_was_lost();
        self.tell_of_its_ceilings();
        self.decision.effects.extend(of_the_move);
        self.decision
    }

    pub(super) fn effect(&mut self, effect: Effect) {
        self.decision.effects.push(effect);
    }

    pub(super) fn enter(&mut self, phase: Phase) {
        self.decision.health.phase = phase;
    }

    pub fn because(&mut self, reason: &str) -> &mut Self {
        reason.clone_into(&mut self.decision.reason.ours);
        self
    }

    pub fn adding(&mut self, reason: &str) -> &mut Self {
        self.decision.reason.ours += &format!("; {reason}");
        self
    }

    pub fn leave(&mut self) {}

    /// The tripwire may be the first to look when the pause is over.
    pub fn leave_paused(&mut self) {
        if matches!(self.decision.situation, Situation::InCall(_)) {
            self.excuse();
        }
    }

    /// Leaves it be, but for a prompt that it is owed.
    pub fn carry_on(&mut self) {
        if self.inputs.agent.is_managed() && self.inputs.takes_a_line_now() && self.owed_prompt().is_some() {
            self.say(Action::Nothing, Manner::Polite, String::new());
        }
    }

    /// A first start has all of `start_grace`, even where `alarm_after` is shorter.
    pub fn let_start(&mut self) {
        self.excuse();
        self.carry_on();
    }

    pub fn let_rest(&mut self) {
        self.vouch_if(self.inputs.is_stale());
        self.carry_on();
    }

    pub fn leave_to_its_user(&mut self) {
        let inputs = self.inputs;
        let rests = matches!(inputs.shows(), Shows::Idle | Shows::HalfTyped) || inputs.rests_out_of_sight();
        self.vouch_if(rests && !inputs.ignores_the_probe() && !inputs.has_work() && !inputs.health.is_out());
    }

    pub fn nudge(&mut self) {
        let agent = self.inputs.agent;
        let has_new_work = self.inputs.has_new_work();
        self.vouch_if(has_new_work && self.inputs.responds() && !self.decision.health.is_out());
        self.say(Action::Nudge, Manner::Polite, if has_new_work { agent.work_prompt() } else { agent.check_prompt() });
    }

    /// What was seen counts as a sign of life.
    fn vouch_if(&mut self, is_well: bool) {
        let Inputs { agent, evidence, clock, .. } = self.inputs;
        // The inbox is read only once it is stale, so a look that skips the inbox must leave it so.
        if is_well && !(agent.has_an_inbox() && evidence.is_between_ticks) {
            // The next probe is due `stale_after` after the last, and not after this look.
            let answered_at = evidence.sign.answered_at.filter(|&at| self.inputs.within(Some(at), agent.stale_after));
            self.decision.sign.at = clock.latest([evidence.sign.at, answered_at.or(Some(clock.now))]);
        }
    }

    /// A first start or a long task explains its silence, which the tripwire may have no other way to know.
    pub(super) fn excuse(&mut self) {
        self.decision.sign.excused_at = Some(self.inputs.clock.now);
    }

    pub fn hold(&mut self, block: Block) {
        let Inputs { agent, clock, .. } = self.inputs;
        self.decision.action = Action::Hold;
        self.trouble(Cause::Blocked(block));
        let Phase::Held { hold } = &mut self.decision.health.phase else { return };
        hold.reported |= block != Block::Dialog || clock.since(hold.since) >= agent.hold_after;
        if hold.reported {
            self.go_out(Cause::Blocked(block));
            self.decision.ask = holds::ask(&self.inputs, block);
        }
    }

    /// A retry counts whether or not its line arrives, so that a failing one backs off too.
    pub fn retry(&mut self, block: Block) {
        self.hold(block);
        if let Phase::Held { hold } = &mut self.decision.health.phase {
            (hold.retries, hold.retried) = (hold.retries + 1, Some(self.inputs.clock.now));
        }
        self.attempt(Remedy::Prompt);
        self.say(Action::Nudge, Manner::PastLimitMenu, self.inputs.agent.check_prompt());
    }

    pub(super) fn check_on_it(&mut self) {
        self.because("it answers the probe again").trouble(Cause::Silence);
        self.attempt(Remedy::Prompt);
        self.say(Action::Nudge, Manner::Polite, self.inputs.agent.check_prompt());
    }

    pub(super) fn warn(&mut self, found: &Loop) {
        if !matches!(self.inputs.health.phase, Phase::Warned { .. }) {
            self.enter(Phase::Warned { at: self.inputs.clock.now });
        }
        self.trouble(Cause::Loop);
        self.attempt(Remedy::Warning);
        self.speak(Action::Wake, Manner::Interrupting, self.inputs.agent.loop_prompt(&found.what));
    }

    /// Another prompt would only begin the loop again.
    pub(super) fn halt(&mut self) {
        self.enter(Phase::Halted { at: self.inputs.clock.now });
        self.adding("it went on after a warning, and is interrupted").report_loop();
        self.attempt(Remedy::Interrupt);
        self.speak(Action::Wake, Manner::InterruptOnly, String::new());
    }

    pub fn report_loop(&mut self) {
        self.alert(Cause::Loop, Ask::BreakTheLoop);
    }

    /// It rests, but its task is undone.
    pub fn stay_halted(&mut self) {
        self.because("it was interrupted in a loop, and its task is undone").trouble(Cause::Loop);
        self.decision.ask = Some(Ask::BreakTheLoop);
        self.let_rest();
    }

    pub fn ask_for_a_note(&mut self) {
        let now = self.inputs.clock.now;
        self.enter(Phase::Rotating { asked_at: now });
        self.decision.health.conversations.note_asked_at = Some(now);
        self.because("its conversation is due for rotation, so it is asked for a handoff note");
        self.say(Action::Nudge, Manner::Polite, self.inputs.agent.note_prompt());
    }

    /// With no note, nothing is dropped.
    pub fn rotate(&mut self) {
        match rotation::note(&self.inputs) {
            Some(_) => self.because("its handoff note has come").start(Cause::Rotation),
            None => self.enter(Phase::Well),
        }
    }

    pub fn accept_exit(&mut self) {
        self.because("it exited cleanly, which counts as a stop").leave_to_others(Cause::Request);
        self.effect(Effect::MarkStopped(self.decision.reason.to_string()));
    }

    pub fn report_waiting_work(&mut self, why: &str) {
        let waited = show(self.inputs.longest_wait());
        self.because(&format!("work has waited {waited}, and nothing is typed because {why}"));
        self.alert(Cause::WorkWaits, Ask::Look);
    }

    /// It still answers, so it is not out. A restart would only find no folder to start in.
    pub fn report_its_folder(&mut self) {
        if self.decision.situation == Situation::Resting {
            self.let_rest()
        } else {
            self.carry_on()
        }
        self.because("its working folder is gone, so no command of its can run");
        self.alert(Cause::NoFolder, Ask::MendItsFolder);
    }

    pub fn report_set_up(&mut self) {
        self.go_out(Cause::NeverBeaten);
        self.enter(Phase::Referred);
        self.alert(Cause::NeverBeaten, Ask::SetItUp);
    }

    /// No beat will ever end an outage of its, so staying up does. The owner hears once, in case it was meant to beat.
    pub fn keep_running(&mut self) {
        let Inputs { agent, evidence, health, .. } = self.inputs;
        self.enter(Phase::Well);
        self.decision.health.out_since = None;
        self.excuse();
        if self.inputs.silence() >= agent.timeout {
            self.decision.health.budget.failures_in_a_row = 0;
            if !health.is_known_to_be_unheard && evidence.orders.muted.is_none() {
                self.effect(Effect::Tell(Notice::Unheard));
            }
        }
    }

    /// It is out, and only a person can help.
    pub fn refer(&mut self, cause: Cause) {
        let Inputs { agent, .. } = self.inputs;
        self.leave_to_others(cause);
        self.decision.action = Action::Alert;
        // Whoever asks only for alerts has said with `alarm_after` how much silence is worth one.
        let is_early = agent.policy == Policy::Alert
            && self.decision.situation == Situation::Stalled
            && self.inputs.silence() < agent.alarm_after;
        if !is_early {
            self.decision.ask.get_or_insert(Ask::Look);
        }
    }

    /// It is out, and we do nothing about that.
    pub fn leave_to_others(&mut self, cause: Cause) {
        self.go_out(cause);
        if !matches!(self.inputs.health.phase, Phase::Waking { .. } | Phase::BackingOff | Phase::GivenUp { .. }) {
            self.enter(Phase::Referred);
        }
    }

    pub(super) fn wake(&mut self) {
        if !self.inputs.agent.is_managed() {
            return self.refer(Cause::Silence);
        }
        self.go_out(Cause::Silence);
        self.tell_if_a_cure_has_failed(Remedy::Wake);
        self.enter(Phase::Waking { woken_at: self.inputs.clock.now });
        self.attempt(Remedy::Wake);
        self.say(Action::Wake, Manner::Interrupting, self.inputs.agent.wake_prompt());
    }

    /// A sender would get no answer, so the flag must be up.
    pub(super) fn go_out(&mut self, cause: Cause) {
        self.trouble(cause);
        self.raises_the_flag = true;
        self.decision.health.out_since.get_or_insert(self.inputs.clock.now);
    }

    pub(super) fn alert(&mut self, cause: Cause, ask: Ask) {
        self.trouble(cause);
        (self.decision.action, self.decision.ask) = (Action::Alert, Some(ask));
    }

    fn owed_prompt(&self) -> Option<String> {
        let Inputs { agent, health, .. } = self.inputs;
        let text = match health.lines.owed.as_ref()? {
            OwedPrompt::Recovery | OwedPrompt::CarryOn => agent.recovery_prompt(),
            OwedPrompt::Check => agent.check_prompt(),
            OwedPrompt::Handoff(text) => quoting::without_labels(text),
        };
        let old = health.conversations.leaving.as_ref().and_then(|leaving| leaving.old.as_ref());
        Some(match old.and_then(|old| old.transcript.as_ref()) {
            Some(transcript) => format!("{} {text}", agent.new_conversation_prompt(transcript)),
            None => text,
        })
    }

    /// A prompt that it is owed takes the place of `text`.
    fn say(&mut self, action: Action, manner: Manner, text: String) {
        self.speak(action, manner, self.owed_prompt().unwrap_or(text));
    }

    pub(super) fn speak(&mut self, action: Action, manner: Manner, text: String) {
        let may_interrupt = matches!(manner, Manner::Interrupting | Manner::InterruptOnly);
        if may_interrupt && self.inputs.is_busy() && !self.inputs.ignores_the_probe() {
            self.decision.health.kept.lose(&[Chore::Loop], self.inputs.clock.now);
        }
        let is_a_control = self.inputs.health.conversations.is_in_a_control();
        let text = if is_a_control { self.inputs.agent.control_prompt() } else { self.naming_what_was_lost(text) };
        self.decision.action = action;
        self.decision.health.lines.typing_since.get_or_insert(self.inputs.clock.now);
        self.decision.sign.awaits_baseline |= action == Action::Wake && self.inputs.evidence.screen.is_some();
        self.effect(Effect::Say(Line { text, manner, action, reason: self.decision.reason.clone() }));
    }
}
