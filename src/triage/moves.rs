//! The moves of the triage table. Each gives the next phase, and the effects that lead there. Pure.

use super::alerts::{self, Problem};
use super::budget::{self, Permit};
use super::conversation;
use super::effects::{Action, Effects, Line};
use super::evidence::Inbox;
use super::holds;
use super::inputs::Inputs;
use super::loops::Loop;
use super::rotation;
use super::situation::Situation;
use super::step::Advice;
use crate::config::agent::Policy;
use crate::runner::Manner;
use crate::screen::Shows;
use crate::state::activity::Block;
use crate::state::health::{Health, Outage, OwedPrompt, Phase};
use crate::state::message::Kind;
use crate::text::duration::show;

/// Why an agent is to be started.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Death,
    Request,
    Rotation,
    FullContext,
    Refusal,
    Silence,
}

/// One step while it is being taken.
pub struct Step<'a> {
    inputs: Inputs<'a>,
    situation: &'a Situation,
    advice: Advice<'a>,
    next: Health,
    effects: Effects,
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
        let is_settled =
            !matches!(self.next.phase, Phase::Halted { .. }) && !matches!(self.situation, Situation::Looping(_));
        if is_well
            && is_settled
            && matches!(self.effects.action, Action::Nothing | Action::Nudge)
            && !self.inputs.is_set_aside()
        {
            let before = self.advice.before.unwrap_or(self.inputs.health);
            let closing = alerts::close(&self.inputs, before, &mut self.next, &self.effects.reason);
            // Word of the new conversation is word of the restart.
            self.effects.alerts.extend(closing.filter(|alert| left.is_none() || alert.kind != Kind::Restarted));
        }
        self.effects.alerts.extend(left);
        alerts::note_the_tripwires_alarm(&self.inputs, &mut self.next);
        (self.next, self.effects)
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

    pub fn let_rest(&mut self) {
        self.effects.vouches = self.inputs.is_stale();
        self.carry_on();
    }

    pub fn wait_for_the_call(&mut self) {
        self.effects.excuses = true;
    }

    pub fn report_doubt(&mut self) {
        self.alert(Problem::Doubt);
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
            if block != Block::Refused || !holds::is_retried(&self.inputs) || !conversation::may_be_left(&self.inputs) {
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

    pub fn warn(&mut self, found: &Loop) {
        self.next.phase = Phase::Warned { at: self.inputs.clock.now };
        self.effects.action = Action::Wake;
        self.effects.line =
            Some(Line { text: self.inputs.agent.loop_prompt(&found.what), manner: Manner::Interrupting });
    }

    /// Another prompt would only begin the loop again.
    pub fn halt(&mut self) {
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

    /// The judge's verdict replaces the table's action, and passes the same budget.
    pub fn unless_judged(&mut self, by_table: Action) {
        let verdict = self.advice.verdict.filter(|_| self.inputs.silence() < self.inputs.agent.max_busy);
        if let Some(verdict) = verdict {
            self.adding(&format!("the judge says {}: {}", verdict.action.name(), verdict.reason));
        }
        match verdict.map_or(by_table, |verdict| verdict.action) {
            Action::Wake => self.wake(),
            Action::Restart => self.start(Cause::Silence),
            lesser => {
                self.next.judge_deferred_at = Some(self.inputs.clock.now);
                self.go_out();
                match lesser {
                    Action::Nudge => self.nudge(),
                    Action::Alert => self.refer(),
                    _ => {}
                }
            }
        }
        // Past `max_busy` its word could change nothing that matters.
        let acts = matches!(self.effects.action, Action::Wake | Action::Restart);
        self.effects.asks_judge = acts && self.inputs.silence() < self.inputs.agent.max_busy;
    }

    fn wake(&mut self) {
        if !self.inputs.agent.is_managed() {
            return self.refer();
        }
        self.next.phase = Phase::Waking { outage: self.outage(), woken_at: self.inputs.clock.now };
        self.say(Action::Wake, Manner::Interrupting, self.inputs.agent.wake_prompt());
    }

    pub fn start(&mut self, cause: Cause) {
        let inputs = self.inputs;
        if cause == Cause::Death && alerts::could_not_run(&inputs) {
            self.tell(Problem::CannotRun);
        }
        if !inputs.agent.is_managed() {
            return if cause == Cause::Request { self.alert(Problem::Down) } else { self.refer() };
        }
        match budget::permit(&inputs, cause) {
            Permit::Free | Permit::Spent => self.launch(cause),
            Permit::OneNewTry => {
                self.adding("one new try").launch(cause);
                // If this one brings no beat, it is given up on again at once.
                self.next.budget.failures_in_a_row = self.next.budget.failures_in_a_row.max(inputs.agent.max_restarts);
            }
            Permit::Wait(why) => {
                // A hold remembers that its retry has failed.
                if cause != Cause::Refusal {
                    self.next.phase = Phase::BackingOff { outage: self.outage() };
                }
                self.adding(&why).effects.action = Action::Wait;
            }
            Permit::GiveUp(why) => {
                let at = if let Phase::GivenUp { at, .. } = self.next.phase { at } else { inputs.clock.now };
                self.next.phase = Phase::GivenUp { outage: self.outage(), at };
                self.adding(&why).effects.action = Action::GiveUp;
                self.tell(Problem::GaveUp);
            }
        }
    }

    fn launch(&mut self, cause: Cause) {
        let inputs @ Inputs { agent, evidence, health, clock } = self.inputs;
        self.effects.action = if cause == Cause::Death { Action::Start } else { Action::Restart };
        if cause == Cause::Silence && inputs.is_unrecognised() {
            self.tell(Problem::RestartedUnrecognised);
        }
        let (is_new, is_free) = (is_new(&inputs, cause), budget::permit(&inputs, cause) == Permit::Free);
        self.effects.start = conversation::choose(&inputs, cause, &mut self.next.conversations);
        // An agent that rests until spoken to could clear a flag only by a prompt that nobody needs.
        let is_quiet = cause == Cause::Death && is_new && agent.takes_lines() && agent.idle_ok;
        let mut outage = if is_quiet { self.next.phase.outage().cloned() } else { Some(self.outage()) };
        let next = &mut self.next;
        if !is_new && (health.started.is_some() || cause != Cause::Death) {
            next.budget.total_restarts += 1;
            let reason = evidence.orders.restart.is_none().then(|| self.effects.reason.clone());
            outage.iter_mut().for_each(|outage| outage.restarted_for.clone_from(&reason));
        }
        if !is_free {
            budget::spend(&inputs, &mut next.budget);
        }
        let handoff = evidence.orders.restart.as_ref().and_then(|request| request.handoff.clone());
        let undelivered = next.lines.owed.clone().filter(|owed| matches!(owed, OwedPrompt::Handoff(_)));
        let owed = handoff.map(OwedPrompt::Handoff).or(undelivered).or(outage.as_ref().map(|_| OwedPrompt::Recovery));
        (next.lines.owed, next.lines.announced_work) = (owed.filter(|_| agent.takes_lines()), None);
        (next.started, next.judge_deferred_at) = (Some(clock.now), None);
        next.phase = outage.map_or(Phase::Well, |outage| Phase::Recovering { outage });
    }

    /// The outage that is open, or one that begins now. Either way the flag must be up.
    fn outage(&mut self) -> Outage {
        self.effects.sets_flag = true;
        self.next.phase.outage().cloned().unwrap_or(Outage::beginning(self.inputs.clock.now))
    }

    fn owed_prompt(&self) -> Option<String> {
        let agent = self.inputs.agent;
        let text = match self.next.lines.owed.as_ref()? {
            OwedPrompt::Recovery => agent.recovery_prompt(),
            OwedPrompt::Check => agent.check_prompt(),
            OwedPrompt::Handoff(text) => text.clone(),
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

    fn alert(&mut self, problem: Problem) {
        self.effects.action = Action::Alert;
        self.tell(problem);
    }

    fn tell(&mut self, problem: Problem) {
        let sent = &mut self.next.alerts_sent;
        self.effects.alerts.extend(problem.once(&self.inputs, &self.effects.reason, sent, self.advice.remind_every));
    }
}

/// Its very first start, or the fresh one after a first start that had no conversation to resume.
fn is_new(inputs: &Inputs, cause: Cause) -> bool {
    let Inputs { evidence, health, .. } = *inputs;
    let has_worked = inputs.last_beat().is_some() || evidence.sign.at.is_some() || inputs.reports_turns();
    let is_first = health.started.is_none() && health.first_seen.is_none() && !evidence.ever_hooked;
    let is_fallback = cause == Cause::Death && conversation::had_nothing_to_resume(inputs);
    !has_worked && (is_first || is_fallback)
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

/// Notes that the step's start did not come about.
pub fn start_failed(inputs: &Inputs, cause: &str, next: &mut Health, effects: &mut Effects) {
    if next.phase == Phase::Well {
        next.phase = Phase::Recovering { outage: Outage::beginning(inputs.clock.now) };
    }
    effects.alerts.extend(Problem::CannotStart.once(inputs, cause, &mut next.alerts_sent, None));
}
