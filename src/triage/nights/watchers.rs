//! Our own commands in the simulated world: triage, its followers, the tripwire and the gate.

use anyhow::{Result, ensure};

use super::Night;
use super::model::State;
use super::plot::{Dice, Spell};
use super::post::{Letter, REMIND_EVERY};
use super::time::{MINUTE, STEP};
use crate::runner::{self, Gone, Manner, Presence, Told};
use crate::screen::{Reading, Shows};
use crate::state::activity::Activity;
use crate::state::control::Control;
use crate::state::health::Health;
use crate::state::ledger::{Delivery, Ledger, Problem};
use crate::state::message::Kind;
use crate::state::signs::Sign;
use crate::state::told::{Mention, Weight};
use crate::system::clock::Moment;
use crate::triage::ceilings::spending;
use crate::triage::effects::{Effect, Line, Outcome};
use crate::triage::evidence::{Evidence, PromptFate};
use crate::triage::inputs::Inputs;
use crate::triage::machine::{self, World};
use crate::triage::pace::{self, Role};
use crate::triage::{alerts, progress};
use crate::tripwire::assess::{Context, assess};
use crate::tripwire::forget_what_triage_has_closed;

pub const TICK: f64 = MINUTE;
pub const TRIPWIRES_TICK: f64 = 5.0 * MINUTE;
/// `watcher_alarm_after`. The tripwire then runs triage itself.
pub const TRIAGE_IS_OVERDUE: f64 = 15.0 * MINUTE;
const LONGEST_FOLLOWING: f64 = 10.0 * MINUTE;

/// What they keep on disk, and where their timers stand.
#[derive(Default)]
pub struct Watchers {
    pub orders: Control,
    health: Health,
    sign: Sign,
    flag: Option<Moment>,
    calls: Vec<Moment>,
    /// Its id.
    delivered_prompt: Option<String>,
    ledger: Ledger,
    first_seen: Option<Moment>,
    /// The last look.
    evidence: Evidence,
    next_tick: f64,
    last_tick: f64,
    next_tripwire: f64,
    follower_until: f64,
    awaits_a_word: bool,
    saw_it_up: bool,
    /// How many more writes and effects the present run gets, if it is to be killed.
    killed_after: Option<u64>,
}

impl Watchers {
    pub fn new(dice: &mut Dice) -> Self {
        Self { next_tripwire: dice.below(60) as f64 * STEP, ..Self::default() }
    }

    pub fn is_flagged(&self) -> bool {
        self.flag.is_some()
    }

    pub fn holds_it_at_a_ceiling(&self) -> bool {
        self.health.ceilings.reached.is_some()
    }
}

impl Night<'_> {
    pub fn run_the_timers(&mut self) {
        let (awake, watchers) = (self.time.awake, &mut self.watchers);
        let is_up = !matches!(self.model.state, State::Dead(_));
        let has_died = std::mem::replace(&mut watchers.saw_it_up, is_up) && !is_up;
        let has_spoken = std::mem::take(&mut self.model.has_spoken);
        if has_died || (has_spoken && (std::mem::take(&mut watchers.awaits_a_word) || self.model.state == State::Asks))
        {
            self.summon_a_follower();
        }
        if awake >= self.watchers.next_tick {
            self.watchers.next_tick += TICK;
            if self.spells.has(Spell::TriageTimerStops) {
                self.judge.see_a_missed_tick(&self.time);
            } else {
                self.watchers.last_tick = awake;
                self.triage(Role::Timer);
            }
        } else if awake < self.watchers.follower_until {
            self.triage(Role::Follower);
        }
        if awake >= self.watchers.next_tripwire {
            self.watchers.next_tripwire += TRIPWIRES_TICK;
            self.trip_the_wire();
            if awake - self.watchers.last_tick >= TRIAGE_IS_OVERDUE {
                self.triage(Role::Other);
            }
        }
        self.hand_over();
    }

    pub fn pass_the_gate(&mut self) {
        let now = Moment::at_wall(self.time.stamp().wall);
        self.model.mailbox.push(now);
        if self.watchers.flag.is_none() {
            self.watchers.calls.push(now);
            self.summon_a_follower();
        }
    }

    fn hand_over(&mut self) {
        let is_available = self.watchers.flag.is_none() && !self.owner.has_paused && !self.cannot_look();
        if is_available && !self.model.mailbox.is_empty() && self.model.takes_keys() && self.screen().takes_a_line() {
            self.time.note("  a sender's message is typed".to_owned());
            self.model.mailbox.clear();
            self.prompt_it();
        }
    }

    fn prompt_it(&mut self) {
        self.judge.see_it_set_to_work(&self.model);
        self.model.prompt(&mut self.time);
    }

    fn summon_a_follower(&mut self) {
        if self.habits.has_followers && self.watchers.follower_until <= self.time.awake {
            self.watchers.follower_until = self.time.awake + LONGEST_FOLLOWING;
        }
    }

    fn word(&self) -> Option<&Activity> {
        self.model.ack.activity_since(self.watchers.health.started, &self.time.clock())
    }

    fn screen(&self) -> Reading {
        self.model.reading().weighed_against(self.word(), &self.time.clock(), self.settings.stale_after)
    }

    /// As `gather` does.
    fn look(&mut self, role: Role) {
        let Self { model, watchers, spells, .. } = &*self;
        let presence = match model.state {
            _ if self.cannot_look() => Presence::CouldNotLook("tmux does not answer".to_owned()),
            State::Dead(exit) => Presence::Gone(Gone { why: "its process is gone".to_owned(), exit, attended: false }),
            _ => Presence::Running,
        };
        let screen = (presence == Presence::Running).then(|| self.screen());
        let is_closed = screen.as_ref().is_some_and(|screen| !screen.takes_a_line());
        self.watchers.evidence = Evidence {
            obstacle: (matches!(presence, Presence::Gone(_)) && spells.has(Spell::FolderIsGone))
                .then(|| "its folder does not exist".to_owned()),
            has_lost_its_folder: presence == Presence::Running && spells.has(Spell::FolderIsGone),
            started: watchers.health.started,
            beat: model.ack.beat,
            ever_hooked: model.ack.activity.is_some(),
            activity: self.word().cloned(),
            sign: watchers.sign.clone(),
            keyboard_at: self.owner.key_at.filter(|_| screen.is_some()),
            line_due_since: model.mailbox.first().copied().filter(|_| is_closed),
            calls: watchers.calls.clone(),
            last_prompt: match watchers.delivered_prompt == watchers.health.lines.id() {
                true => PromptFate::Given,
                false => PromptFate::NotGiven,
            },
            orders: watchers.orders.clone().under(&Control::default(), &self.time.clock()),
            is_flagged: watchers.flag.is_some(),
            flagged: watchers.flag,
            alarm: watchers.ledger.open.get(&self.settings.name).map(|open| open.incident.clone()),
            presence,
            screen,
            ..Evidence::default()
        };
        if let Some(limits) = &mut self.limits {
            let (evidence, is_a_tick) = (&mut self.watchers.evidence, role != Role::Follower);
            let is_running = evidence.presence == Presence::Running;
            evidence.usage = Some(limits.usage(&self.time, is_running));
            evidence.links = limits.links(&self.model, is_running, is_a_tick && !self.owner.has_paused);
            evidence.is_between_ticks = !is_a_tick;
        }
        if progress::needs_command(&self.inputs()) && !self.cannot_look() {
            self.watchers.evidence.command = self.model.command();
        }
        self.watchers.evidence.sign = progress::after_a_look(&self.inputs());
        if self.watchers.evidence.screen.is_some() && progress::needs_probe(&self.inputs()) {
            self.time.stamp();
            self.watchers.evidence.sign = progress::after_a_probe(&self.inputs(), self.model.takes_keys());
        }
        self.time.stamp();
    }

    fn triage(&mut self, role: Role) {
        self.time.begin_a_run();
        self.look(role);
        if self.cannot_look() {
            self.judge.see_a_failed_look(&self.time, role);
        }
        self.watchers.killed_after = self.dice.one_in(self.habits.odds_of_bad_luck).then(|| self.dice.below(12));
        let decision = machine::run(self, REMIND_EVERY).and_then(|decision| self.survive().map(|()| decision));
        let Ok(decision) = decision else {
            self.time.note("  triage is killed".to_owned());
            self.watchers.follower_until = 0.0;
            self.judge.see_bad_luck();
            return self.judge.see_a_failed_look(&self.time, role);
        };
        if self.watchers.evidence.screen.is_some() && self.watchers.health == decision.health {
            self.judge.see_a_whole_look(&self.model);
        }
        let [before, owed] = [&self.watchers.sign, &decision.sign].map(|sign| sign.owed.as_ref().map(|it| it.since));
        if let Some(since) = owed.filter(|_| owed != before && self.judge.finds_it_standing(&self.time)) {
            let stood = self.time.clock().since(since).as_secs();
            self.time.note(format!("  triage: its work has stood for {stood}s"));
        }
        let is_wanted = !self.inputs().is_set_aside();
        let goes_on = is_wanted && pace::needs_a_follower(role, &self.inputs(), &decision, || false);
        let awaits_a_word = is_wanted && (decision.health.is_out() || spending::needs_watching(&self.inputs()));
        (self.watchers.sign, self.watchers.awaits_a_word) = (decision.sign, awaits_a_word);
        if goes_on {
            self.summon_a_follower();
        } else if role == Role::Follower {
            self.watchers.follower_until = 0.0;
        }
    }

    fn survive(&mut self) -> Result<()> {
        ensure!(self.watchers.killed_after != Some(0), "killed");
        self.watchers.killed_after = self.watchers.killed_after.map(|left| left - 1);
        Ok(())
    }

    /// As `tripwire::check` and `Finding::report` do.
    fn trip_the_wire(&mut self) {
        self.time.begin_a_run();
        let Self { settings, watchers, post, .. } = self;
        let (clock, name) = (self.time.clock(), settings.name.as_str());
        let has_arrived = |incident: &str, at_least| post.has_reached_someone(incident, at_least);
        let context = Context {
            owner_knows: watchers.sign.owed.as_ref().is_some_and(|owed| owed.is_a_known_hold(has_arrived)),
            last_pause: watchers.orders.last_pause(clock.now.wall),
            control: watchers.orders.clone().under(&Control::default(), &clock),
            sign: watchers.sign.clone(),
            first_seen: Some(*watchers.first_seen.get_or_insert(clock.now)),
        };
        let found = assess(settings, None, Ok(self.model.ack.clone()), &context, || watchers.health.clone(), &clock);
        let ledger = &mut watchers.ledger;
        forget_what_triage_has_closed(ledger, name, || watchers.health.clone());
        let open = |ledger: &Ledger| ledger.open.get(name).map(|open| open.incident.clone());
        let said = if found.is_well {
            open(ledger).zip(ledger.over(name, &clock).map(|_| Kind::AllClear))
        } else if found.is_alarming() && context.control.muted.is_none() {
            let problem =
                Problem { key: name, incident: found.incident.as_deref(), since: found.since.unwrap_or(clock.now) };
            let kind = ledger.problem(problem, REMIND_EVERY, &clock, |incident| {
                if has_arrived(incident, Weight::Act) { Delivery::Arrived } else { Delivery::Lost }
            });
            open(ledger).zip(kind)
        } else {
            None
        };
        if let Some((incident, kind)) = said {
            let mention = Mention { subject: name.to_owned(), incident, by_the_tripwire: true };
            self.raise(kind, kind.is_urgent(), Some(mention), format!("the tripwire: {}", found.headline()));
        }
    }

    fn raise(&mut self, kind: Kind, is_loud: bool, mention: Option<Mention>, first_line: String) {
        let number = self.judge.see_an_alert_raised(&self.time, &self.model, self.watchers.is_flagged());
        let has_repeats = self.watchers.ledger.open.values().any(|open| open.repeats > 0);
        let is_repeat = kind == Kind::Alarm && has_repeats && mention.as_ref().is_some_and(|it| it.by_the_tripwire);
        self.post.raise(&Letter { kind, is_loud, is_repeat, mention, first_line, number, channel: 0 });
    }

    /// As the typist does.
    fn say(&mut self, line: &Line) -> Told {
        let not_now = |why: &str| Told::NotNow(why.to_owned());
        if !self.model.takes_keys() || self.dice.one_in(self.habits.odds_of_bad_luck) {
            return not_now("the keys had no effect");
        }
        let (screen, may_interrupt) =
            (self.screen(), matches!(line.manner, Manner::Interrupting | Manner::InterruptOnly));
        let interrupts = may_interrupt && screen.shows == Shows::Busy && !screen.has_draft();
        if interrupts {
            self.judge.see_an_interrupt(&self.time, &self.model, &self.owner);
            self.judge.see_a_risk_to_its_work(&self.model);
            self.model.interrupt();
        }
        match line.manner {
            Manner::Command if self.habits.heeds_slash_plan => self.model.has.plans = true,
            Manner::Command => self.judge.see_a_command_ignored(&self.time),
            Manner::InterruptOnly if interrupts => {}
            Manner::InterruptOnly => return not_now("no turn could be interrupted"),
            Manner::Polite if matches!(screen.shows, Shows::Blocked(_)) => return not_now("it is blocked"),
            _ if !self.screen().takes_a_line() => return not_now("its empty prompt is not in sight"),
            _ if line.text == self.settings.control_prompt() => self.model.ask_for_a_word(&mut self.time),
            _ => self.prompt_it(),
        }
        Told::Delivered
    }

    fn carry_out(&mut self, effect: &Effect, health: &Health) -> Outcome {
        let now = self.time.stamp();
        match effect {
            Effect::RaiseFlag(_) => self.watchers.flag = Some(now),
            Effect::LowerFlag(_) => {
                self.watchers.flag = None;
                self.judge.see_the_flag_lowered(&self.time, &self.model);
            }
            Effect::AnswerSenders(_) | Effect::ForgetCalls => self.watchers.calls.clear(),
            Effect::ForgetRequest => self.watchers.orders.restart = None,
            Effect::Tell(notice) => {
                if let Some(alert) = alerts::word(notice, &Inputs { health, ..self.inputs() }, "here") {
                    let first_line = alert.text.lines().next().unwrap_or_default().to_owned();
                    self.judge.see_what_is_named(&alert.text, &self.model);
                    self.raise(alert.kind, alert.kind.is_urgent() && !alert.quiet, alert.incident, first_line);
                }
            }
            Effect::Say(line) => {
                let told = self.say(line);
                self.time.note(format!("  triage: {:?} line, since {}: {told:?}", line.manner, line.reason));
                if told == Told::Delivered && !matches!(line.manner, Manner::Command | Manner::InterruptOnly) {
                    self.watchers.delivered_prompt = health.lines.id();
                }
                self.judge.see_a_line(told == Told::Delivered);
                return Outcome::Said(told, now);
            }
            Effect::Stop(launch) => {
                self.time.note(format!("  triage: stop, since {}", launch.reason));
                self.judge.see_a_stop(&self.time, &self.model, &self.owner);
                self.model.crash();
                self.judge.truth.observe(&self.time, &mut self.model, &self.spells, &self.owner);
                self.watchers.saw_it_up = false;
            }
            Effect::Start(..)
                if self.spells.has(Spell::FolderIsGone) || self.dice.one_in(self.habits.odds_of_bad_luck) =>
            {
                self.time.note("  triage: the start fails".to_owned());
                self.judge.see_bad_luck();
                return Outcome::Failed("it cannot be started".to_owned());
            }
            Effect::Start(_, start) => {
                self.time.note(format!("  triage: start {start:?}"));
                let (command, _) = runner::command_for(self.settings, start, &health.kept).unwrap();
                self.judge.see_a_risk_to_its_work(&self.model);
                self.model.start(&command.argv(), &self.time);
                self.limits.iter_mut().for_each(|limits| limits.restart(&self.spells));
                (self.owner.awaits_a_restart, self.watchers.saw_it_up) = (false, true);
            }
            Effect::AskJudge(_) | Effect::MarkStopped(_) | Effect::Answer(..) => unreachable!("no night has these"),
            Effect::Log(..) => {}
        }
        Outcome::Done
    }
}

impl World for Night<'_> {
    fn inputs(&self) -> Inputs<'_> {
        let Watchers { evidence, health, .. } = &self.watchers;
        Inputs { agent: self.settings, evidence, health, clock: self.time.clock() }
    }

    fn is_set_aside(&self) -> bool {
        self.watchers.orders.sets_aside()
    }

    fn store(&mut self, health: &Health) -> Result<()> {
        self.survive().map(|()| self.watchers.health.clone_from(health))
    }

    fn perform(&mut self, effect: &Effect, health: &Health) -> Result<Outcome> {
        if matches!(effect, Effect::Say(_)) && self.watchers.killed_after == Some(0) {
            self.judge.see_a_line(false);
        }
        self.survive()?;
        let outcome = self.carry_out(effect, health);
        if matches!(effect, Effect::RaiseFlag(_)) && self.time.awake < super::DAWN && self.dice.one_in(50) {
            self.time.note("* the owner pauses it in the middle of a tick".to_owned());
            let length = self.dice.length(MINUTE, 30.0 * MINUTE);
            self.pause(length);
        }
        Ok(outcome)
    }
}
