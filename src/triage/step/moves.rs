//! The moves of the triage table. Each gives the next phase, and the effects that lead there. Pure.

use super::Advice;
use crate::config::agent::Policy;
use crate::runner::Manner;
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{Health, Outage, OwedPrompt, Phase};
use crate::state::message::Kind;
use crate::text::duration::show;
use crate::text::quoting;
use crate::triage::alerts::{self, Problem};
use crate::triage::cause::Cause;
use crate::triage::effects::{Action, Effects, Line};
use crate::triage::evidence::Inbox;
use crate::triage::inputs::Inputs;
use crate::triage::loops::Loop;
use crate::triage::situation::Situation;
use crate::triage::{conversation, holds, rotation};

/// One step while it is being taken.
pub struct Step<'a> {
    pub(super) inputs: Inputs<'a>,
    pub(super) situation: &'a Situation,
    pub(super) advice: Advice<'a>,
    pub(super) next: Health,
    pub(super) effects: Effects,
}

impl<'a> Step<'a> {
    pub fn new(inputs: Inputs<'a>, situation: &'a Situation, advice: Advice<'a>) -> Self {
        let effects = Effects { reason: situation.describe(&inputs), ..Effects::default() };
        Self { inputs, situation, advice, next: inputs.health.clone(), effects }
    }

    pub fn finish(mut self) -> (Health, Effects) {
        let is_well = self.next.phase.outage().is_none() && !matches!(self.situation, Situation::Unseen(_));
        self.effects.clears_flag = is_well && self.inputs.evidence.flagged.is_some();
        let left = (is_well && !self.effects.action.starts())
            .then(|| conversation::confirm_leaving(&self.inputs, &mut self.next.conversations))
            .flatten();
        if is_well && self.leaves_nothing_open() {
            let before = self.advice.before.unwrap_or(self.inputs.health);
            let closing = alerts::close(&self.inputs, before, &mut self.next, &self.effects.reason);
            // Word of the new conversation is word of the restart.
            self.effects.alerts.extend(closing.filter(|alert| left.is_none() || alert.kind != Kind::Restarted));
        }
        self.effects.alerts.extend(left);
        alerts::note_the_tripwires_alarm(&self.inputs, &mut self.next);
        (self.next, self.effects)
    }

    fn leaves_nothing_open(&self) -> bool {
        let is_in_a_loop =
            matches!(self.next.phase, Phase::Halted { .. }) || matches!(self.situation, Situation::Looping(_));
        let is_in_doubt = self.inputs.is_busy() && self.inputs.silence() >= self.inputs.agent.timeout;
        let needs_nothing =
            matches!(self.effects.action, Action::Nothing | Action::Nudge) && !self.inputs.is_set_aside();
        needs_nothing && !is_in_a_loop && !is_in_doubt
    }

    pub fn because(&mut self, reason: &str) -> &mut Self {
        reason.clone_into(&mut self.effects.reason);
        self
    }

    pub fn adding(&mut self, reason: &str) -> &mut Self {
        self.effects.reason = format!("{}; {reason}", self.effects.reason);
        self
    }

    pub fn leave(&mut self) {}

    /// Leaves it be, but for a prompt that it is owed.
    pub fn carry_on(&mut self) {
        if self.inputs.agent.is_managed() && self.inputs.takes_a_line_now() {
            self.effects.line = self.owed_prompt().map(|text| Line { text, manner: Manner::Polite });
        }
    }

    /// A first start has all of `start_grace`, even where `alarm_after` is shorter.
    pub fn let_start(&mut self) {
        self.effects.excuses = true;
        self.carry_on();
    }

    pub fn let_rest(&mut self) {
        self.effects.vouches = self.inputs.is_stale();
        self.carry_on();
    }

    pub fn leave_to_its_user(&mut self) {
        let inputs = self.inputs;
        let rests = matches!(inputs.shows(), Shows::Idle | Shows::HalfTyped) || inputs.rests_out_of_sight();
        let responds = !inputs.ignores_the_probe();
        self.effects.vouches = rests && responds && !inputs.has_work() && self.next.phase.outage().is_none();
    }

    pub fn nudge(&mut self) {
        let agent = self.inputs.agent;
        let has_new_work = self.inputs.has_new_work();
        self.effects.vouches = has_new_work && self.inputs.responds() && self.next.phase.outage().is_none();
        self.say(Action::Nudge, Manner::Polite, if has_new_work { agent.work_prompt() } else { agent.check_prompt() });
    }

    pub fn hold(&mut self, block: Block) {
        let Inputs { agent, clock, .. } = self.inputs;
        self.effects.action = Action::Hold;
        let Phase::Held { hold, outage } = &mut self.next.phase else { return };
        hold.reported |= block != Block::Dialog || clock.since(hold.since) >= agent.hold_after;
        if hold.reported {
            outage.get_or_insert(Outage::beginning(clock.now));
            self.effects.sets_flag = true;
            // The owner hears of a refusal when the conversation has been left, or if that does not help.
            let is_being_cured = block == Block::Refused && clock.since(hold.since) < agent.timeout + agent.backoff;
            let is_young = clock.since(hold.since) < agent.timeout + agent.backoff;
            let is_untried = block == Block::Unknown && is_young && holds::is_retried(&self.inputs);
            let awaits_its_prompt = is_untried && !holds::has_failed_again(&self.inputs);
            if (!is_being_cured || !conversation::may_be_left(&self.inputs)) && !awaits_its_prompt {
                self.tell(Problem::Held(block));
            }
        }
    }

    /// A retry counts whether or not its line arrives, so that a failing one backs off too.
    pub fn retry(&mut self, block: Block) {
        self.hold(block);
        if let Phase::Held { hold, .. } = &mut self.next.phase {
            (hold.retries, hold.retried) = (hold.retries + 1, Some(self.inputs.clock.now));
        }
        self.say(Action::Nudge, Manner::PastLimitMenu, self.inputs.agent.check_prompt());
    }

    pub(super) fn warn(&mut self, found: &Loop) {
        if !matches!(self.next.phase, Phase::Warned { .. }) {
            self.next.phase = Phase::Warned { at: self.inputs.clock.now };
        }
        self.effects.action = Action::Wake;
        self.effects.line =
            Some(Line { text: self.inputs.agent.loop_prompt(&found.what), manner: Manner::Interrupting });
    }

    /// Another prompt would only begin the loop again.
    pub(super) fn halt(&mut self) {
        self.next.phase = Phase::Halted { at: self.inputs.clock.now };
        self.adding("it went on after a warning, and is interrupted").report_loop();
        self.effects.action = Action::Wake;
        self.effects.line = Some(Line { text: String::new(), manner: Manner::InterruptOnly });
    }

    pub fn report_loop(&mut self) {
        self.alert(Problem::Loop);
    }

    pub fn ask_for_a_note(&mut self) {
        let now = self.inputs.clock.now;
        (self.next.phase, self.next.conversations.note_asked_at) = (Phase::Rotating { asked_at: now }, Some(now));
        self.because("its conversation is due for rotation, so it is asked for a handoff note");
        self.say(Action::Nudge, Manner::Polite, self.inputs.agent.note_prompt());
    }

    /// With no note, nothing is dropped.
    pub fn rotate(&mut self) {
        self.next.phase = Phase::Well;
        if let Some(note) = rotation::note(&self.inputs) {
            self.next.lines.owed = Some(OwedPrompt::Handoff(self.inputs.agent.handoff_prompt(&note)));
            self.because("its handoff note has come").start(Cause::Rotation);
        }
    }

    pub fn accept_exit(&mut self) {
        self.because("it exited cleanly, which counts as a stop").go_out();
        self.effects.stops = true;
    }

    pub fn report_unseen(&mut self) {
        self.alert(Problem::Unseen);
    }

    pub fn report_waiting_work(&mut self, why: &str) {
        let waited = show(self.inputs.longest_wait());
        self.because(&format!("work has waited {waited}, and nothing is typed because {why}"))
            .alert(Problem::WorkWaits);
    }

    pub fn report_set_up(&mut self) {
        self.next.phase = Phase::Referred { outage: self.outage() };
        self.alert(Problem::NeverBeaten);
    }

    /// No beat will ever end an outage of its, so staying up does. The owner hears once, in case it was meant to beat.
    pub fn keep_running(&mut self) {
        (self.next.phase, self.effects.excuses) = (Phase::Well, true);
        if self.inputs.silence() >= self.inputs.agent.timeout {
            self.next.budget.failures_in_a_row = 0;
            self.effects.alerts.extend(Problem::Unheard.once(&self.inputs, "", &mut self.next.alerts_sent, None));
        }
    }

    /// It is out, and only a person can help.
    pub fn refer(&mut self) {
        let Inputs { agent, .. } = self.inputs;
        self.go_out();
        self.effects.action = Action::Alert;
        // Whoever asks only for alerts has said with `alarm_after` how much silence is worth one.
        let is_early = agent.policy == Policy::Alert
            && *self.situation == Situation::Stalled
            && self.inputs.silence() < agent.alarm_after;
        if !is_early {
            self.tell(Problem::Down);
        }
    }

    /// It is out, whatever is done about that.
    pub fn go_out(&mut self) {
        let outage = self.outage();
        if !self.next.phase.follows_a_wake() {
            self.next.phase = Phase::Referred { outage };
        }
    }

    pub(super) fn wake(&mut self) {
        if !self.inputs.agent.is_managed() {
            return self.refer();
        }
        self.next.phase = Phase::Waking { outage: self.outage(), woken_at: self.inputs.clock.now };
        self.say(Action::Wake, Manner::Interrupting, self.inputs.agent.wake_prompt());
    }

    /// The outage that is open, or one that begins now. Either way the flag must be up.
    pub(super) fn outage(&mut self) -> Outage {
        self.effects.sets_flag = true;
        self.next.phase.outage().cloned().unwrap_or(Outage::beginning(self.inputs.clock.now))
    }

    fn owed_prompt(&self) -> Option<String> {
        let agent = self.inputs.agent;
        let text = match self.next.lines.owed.as_ref()? {
            OwedPrompt::Recovery => agent.recovery_prompt(),
            OwedPrompt::Check => agent.check_prompt(),
            OwedPrompt::Handoff(text) => quoting::without_labels(text),
        };
        let old = self.next.conversations.leaving.as_ref().and_then(|leaving| leaving.old.as_ref());
        Some(match old.and_then(|old| old.transcript.as_ref()) {
            Some(transcript) => format!("{} {text}", agent.new_conversation_prompt(transcript)),
            None => text,
        })
    }

    /// A prompt that it is owed takes the place of `text`.
    fn say(&mut self, action: Action, manner: Manner, text: String) {
        self.effects.action = action;
        self.effects.line = Some(Line { text: self.owed_prompt().unwrap_or(text), manner });
    }

    pub(super) fn alert(&mut self, problem: Problem) {
        self.effects.action = Action::Alert;
        self.tell(problem);
    }

    pub(super) fn tell(&mut self, problem: Problem) {
        let sent = &mut self.next.alerts_sent;
        self.effects.alerts.extend(problem.once(&self.inputs, &self.effects.reason, sent, self.advice.remind_every));
    }
}

/// Notes that the step's line reached the agent.
pub fn line_delivered(inputs: &Inputs, action: Action, next: &mut Health) {
    let (lines, now) = (&mut next.lines, Some(inputs.clock.now));
    let was_owed = lines.owed.take().is_some();
    lines.prompted_at = now;
    if action == Action::Nudge && !matches!(next.phase, Phase::Rotating { .. }) {
        (lines.nudged_at, lines.nudges_sent) = (now, lines.nudges_sent + 1);
        if let (Inbox::Work(digest), false) = (&inputs.evidence.inbox, was_owed) {
            lines.announced_work = Some(digest.clone());
        }
    }
}
