//! The six rules of a night, held against the truth and what people heard. docs/contributing/testing.md lists each allowance.

use super::belongings::Belongings;
use super::limits::Limits;
use super::model::{Model, State};
use super::owner::Owner;
use super::post::{Letter, REMIND_EVERY};
use super::time::{HOUR, MINUTE, Time};
use super::truth::{ONE_LOOK, Truth};
use super::watchers::{TICK, TRIAGE_IS_OVERDUE, TRIPWIRES_TICK};
use crate::config::Agent;
use crate::state::message::Kind;
use crate::triage::pace::Role;

/// Retries to a channel are up to ten minutes apart, and one that refuses gets them from the tripwire.
const TIME_TO_FIND_A_CHANNEL: f64 = 10.0 * MINUTE + TRIPWIRES_TICK + TICK;
/// From the healing of the last fault: a retry after 15 minutes, a `timeout`, a wake and a restart.
pub const TIME_TO_GO_ON: f64 = HOUR;
pub const TIME_TO_WIND_UP: f64 = TIME_TO_FIND_A_CHANNEL;
/// An agent that takes none of so many lines in a row cannot be told from one that is deaf.
const MOST_LOST_LINES: u32 = 3;

pub type Fault = String;

/// How things stood when an alert was raised.
#[derive(Clone, Copy)]
struct Occasion {
    at: f64,
    wall: f64,
    chapter: u64,
    stops: u64,
    lacks_its_folder: bool,
    may_look_well: bool,
    may_look_troubled: bool,
}

#[derive(Default)]
pub struct Judge {
    pub truth: Truth,
    /// As its owner left it, or as they have been told that it is. Its standing work is what they may still miss.
    pub left: Belongings,
    could_know_its_mode: bool,
    /// How often the agent had set up its standing work when each part was last said to have ended.
    loop_named_in: Option<u32>,
    task_named_in: Option<u32>,
    alarm_after: f64,
    timeout: f64,
    max_busy: f64,
    fault: Option<Fault>,
    occasions: Vec<Occasion>,
    /// What each channel has said since its last all-clear.
    standing: [Vec<(Letter, Occasion)>; 2],
    /// How many times the agent has been stopped, or we have had bad luck.
    stops: u64,
    /// `stops` at the last word of a restart on each channel.
    restart_told_in: [Option<u64>; 2],
    missed_ticks: Vec<f64>,
    /// Looks that failed or were killed, each with the time to the next.
    failed_looks: Vec<(f64, f64)>,
    lost_lines: u32,
    /// What its owner's ceilings and its deafness allow at this step.
    may_be_parked: bool,
    may_be_restarted: bool,
    /// The last time that a person's presence, or a failure of ours, kept a ceiling from being enforced.
    unenforceable_at: f64,
    /// A loud alert has been raised about its memory, which no all-clear follows.
    was_told_of_its_memory: bool,
}

impl Judge {
    pub fn new(settings: &Agent) -> Self {
        Self {
            truth: Truth::new(settings.stale_after.as_secs_f64()),
            left: Belongings::new(),
            alarm_after: settings.alarm_after.as_secs_f64(),
            timeout: settings.timeout.as_secs_f64(),
            max_busy: settings.max_busy.as_secs_f64(),
            ..Self::default()
        }
    }

    fn find(&mut self, fault: &str) {
        self.fault.get_or_insert_with(|| fault.to_owned());
    }

    pub fn finds_it_standing(&self, time: &Time) -> bool {
        time.awake - self.truth.stands_since > ONE_LOOK
    }

    pub fn see_a_missed_tick(&mut self, time: &Time) {
        self.missed_ticks.push(time.awake);
    }

    pub fn see_a_failed_look(&mut self, time: &Time, role: Role) {
        self.see_a_missed_tick(time);
        match role {
            Role::Timer => self.failed_looks.push((time.awake, TICK)),
            Role::Other => self.failed_looks.push((time.awake, TRIPWIRES_TICK)),
            Role::Follower => {}
        }
    }

    /// A start that fails is a new cause, and a kill between an alert and its record repeats the alert.
    pub fn see_bad_luck(&mut self) {
        (self.truth.chapter, self.stops) = (self.truth.chapter + 1, self.stops + 1);
    }

    pub fn see_a_command_ignored(&mut self, time: &Time) {
        self.see_bad_luck();
        self.truth.last.troubled = time.awake;
    }

    pub fn see_a_line(&mut self, has_arrived: bool) {
        self.lost_lines = if has_arrived { 0 } else { self.lost_lines + 1 };
    }

    /// Senders are told that it is back, so their messages wait anew.
    pub fn see_the_flag_lowered(&mut self, time: &Time, model: &Model) {
        if model.task.is_empty() && model.is_at_its_prompt() {
            self.truth.stands_since = time.awake;
        }
    }

    /// How far triage's view of what has happened since then may lag behind the truth.
    fn lag(&self, since: f64) -> f64 {
        let missed = self.missed_ticks.iter().rev().take_while(|at| **at >= since - TRIPWIRES_TICK).count();
        if missed == 0 {
            return ONE_LOOK;
        }
        let failed = self.failed_looks.iter().rev().take_while(|(at, _)| *at >= since);
        let longest = TRIAGE_IS_OVERDUE + TRIPWIRES_TICK + failed.map(|(_, secs)| secs).sum::<f64>();
        ONE_LOOK + (missed as f64 * TICK).clamp(TRIPWIRES_TICK, longest)
    }

    pub fn see_an_interrupt(&mut self, time: &Time, model: &Model, owner: &Owner) {
        let is_past_max_busy = model.waits_since.is_some_and(|since| time.awake - since >= self.max_busy);
        if (model.is_moving && !is_past_max_busy && !self.may_be_parked) || owner.has_paused {
            self.find("rule 1: it was interrupted while it made progress, or was paused");
        }
    }

    pub fn see_a_stop(&mut self, time: &Time, model: &Model, owner: &Owner) {
        let rests = model.is_done() && !self.truth.is_troubled() && self.lost_lines < MOST_LOST_LINES;
        if ((model.is_moving || rests) && !owner.awaits_a_restart && !self.may_be_restarted) || owner.has_paused {
            self.find("rule 1: it was restarted while it was well, or was paused");
        }
        (self.truth.last.troubled, self.stops) = (time.awake, self.stops + 1);
    }

    pub fn see_its_limits(&mut self, limits: &Limits, has_changed: bool, time: &Time, model: &Model, owner: &Owner) {
        let now = time.awake;
        self.may_be_parked = limits.may_be_held_at == Some(now);
        self.may_be_restarted = limits.allow_a_restart(time, model, self.timeout);
        self.truth.chapter += u64::from(has_changed);
        if limits.is_troubled(time) {
            self.truth.last.troubled = now;
        }
        if limits.is_waiting_it_out(time) && model.is_at_its_prompt() {
            self.truth.last.held = now;
        }
        if owner.has_paused || model.has_a_draft || self.lost_lines > 0 || now - owner.acted_at <= self.timeout {
            self.unenforceable_at = now;
        }
        let has_lasted = |since: Option<f64>, allowed: f64| {
            since
                .map(|since| since.max(self.unenforceable_at))
                .is_some_and(|since| now - since > allowed + self.lag(since))
        };
        let could_be_told = self.truth.last.unreachable < Some(now - TIME_TO_FIND_A_CHANNEL - self.alarm_after);
        let is_untold =
            could_be_told && !self.was_told(|letter| letter.is_loud) && now - time.woke_at > self.alarm_after;
        let is_offline = limits.is_offline;
        let fault = match () {
            () if model.is_moving && has_lasted(limits.spent_since, ONE_LOOK) => "it works on past its ceiling",
            () if has_lasted(limits.swollen_since, self.alarm_after) && is_untold && !self.was_told_of_its_memory => {
                "it stays past max_memory, and nobody has been told"
            }
            () if has_lasted(limits.deaf_since, 2.0 * self.alarm_after)
                && is_untold
                && !self.was_told(|it| it.kind == Kind::Hold)
                && !is_offline =>
            {
                "it stays deaf, and nobody has been told"
            }
            () => return,
        };
        self.find(&format!("rule 6: {fault}"));
    }

    pub fn see_how_it_is_left(&mut self, model: &Model) {
        let Belongings { plans, is_in_a_worktree, .. } = model.has;
        (self.left.plans, self.left.is_in_a_worktree, self.could_know_its_mode) =
            (plans, is_in_a_worktree, model.habits.has_hooks);
    }

    pub fn see_a_risk_to_its_work(&mut self, model: &Model) {
        self.left.plans &= self.could_know_its_mode || model.is_up();
        self.left.has_a_loop |= model.has.has_a_loop && self.loop_named_in != Some(model.setups);
        if model.has.has_a_recurring_task() && self.task_named_in != Some(model.setups) {
            self.left.recurring_task_in.clone_from(&model.has.recurring_task_in);
        }
    }

    /// Without hooks, a mode is known only once a look has seen it, and stored that.
    pub fn see_a_whole_look(&mut self, model: &Model) {
        self.could_know_its_mode |= model.is_up() && model.state != State::Asks;
    }

    pub fn see_it_set_to_work(&mut self, model: &Model) {
        if (self.left.plans && !model.has.plans) || (self.left.is_in_a_worktree && !model.has.is_in_a_worktree) {
            self.find("rule 5: it was set to work out of its plan mode or its worktree");
        }
    }

    /// As its owner reads it.
    pub fn see_what_is_named(&mut self, alert: &str, model: &Model) {
        self.was_told_of_its_memory |= alert.contains("left running");
        if alert.contains("babysit") {
            (self.left.has_a_loop, self.loop_named_in) = (false, Some(model.setups));
        }
        if alert.contains("recurring task") {
            (self.left.recurring_task_in, self.task_named_in) = (None, Some(model.setups));
        }
        if alert.contains("new conversation, and left") {
            self.left.conversation.clone_from(&model.has.conversation);
        }
    }

    fn has_lost_something_untold(&self, model: &Model) -> bool {
        // One in which nothing was ever answered is nothing to lose.
        let has_moved =
            self.left.conversation != model.has.conversation && model.has_worked_in(&self.left.conversation);
        let lacks_its_task = self.left.recurring_task_in.is_some() && !model.has.has_a_recurring_task();
        has_moved || lacks_its_task || (self.left.has_a_loop && !model.has.has_a_loop)
    }

    /// Gives the alert's number.
    pub fn see_an_alert_raised(&mut self, time: &Time, model: &Model, is_flagged: bool) -> usize {
        let Truth { last, stale_after, chapter, lacks_its_folder, .. } = &self.truth;
        let is_recent = |at: f64| time.awake - at <= self.lag(at);
        let is_unprobed = last.frozen == time.awake && is_recent(last.responded + stale_after);
        let was_unwatched = self.lag(last.moved) > ONE_LOOK || is_recent(last.lacked_its_folder);
        let seems_well = is_recent(last.well) || is_unprobed || (was_unwatched && is_recent(last.moved));
        let can_work = is_recent(last.had_its_folder) && is_recent(last.unbarred + self.timeout);
        let takes_no_line = is_flagged && (model.has_a_draft || self.lost_lines > 0);
        let loops = matches!(model.state, State::Loops { .. });
        self.occasions.push(Occasion {
            at: time.awake,
            wall: time.wall(),
            chapter: *chapter,
            stops: self.stops,
            lacks_its_folder: *lacks_its_folder,
            may_look_well: (seems_well && can_work) || is_recent(last.owner_acted),
            may_look_troubled: is_recent(last.troubled) || loops || takes_no_line || is_recent(last.paused),
        });
        self.occasions.len() - 1
    }

    pub fn hear(&mut self, letter: &Letter, time: &Time) {
        let (occasion, standing) = (self.occasions[letter.number], &mut self.standing[letter.channel]);
        let alike = standing.iter().filter(|(told, then)| says_the_same((told, then), (letter, &occasion), time));
        let is_an_alert = matches!(letter.kind, Kind::Alarm | Kind::Hold | Kind::GaveUp);
        let fault = match letter.kind {
            Kind::Restarted if self.restart_told_in[letter.channel].replace(occasion.stops) == Some(occasion.stops) => {
                Some("a second word of one restart")
            }
            Kind::AllClear if !occasion.may_look_well => Some("an all-clear while the trouble lasts"),
            _ if is_an_alert && !occasion.may_look_troubled => Some("an alert with no trouble"),
            _ if is_an_alert && alike.count() > usize::from(occasion.lacks_its_folder) => Some("a second alert"),
            _ => None,
        };
        if letter.kind == Kind::AllClear {
            standing.clear();
            self.truth.stands_since = self.truth.stands_since.max(occasion.at);
        } else if letter.kind.is_urgent() && letter.mention.is_some() {
            standing.push((letter.clone(), occasion));
        }
        if let Some(fault) = fault {
            self.find(&format!("rule 3: {fault}: {}", letter.first_line));
        }
    }

    fn was_told(&self, is_such: impl Fn(&Letter) -> bool) -> bool {
        self.standing.iter().flatten().any(|(letter, _)| is_such(letter))
    }

    fn alert_is_due_at(&self, was_refused: bool) -> f64 {
        let Truth { last, stale_after, stands_since, .. } = &self.truth;
        let was_told_to_wait = self.was_told(|letter| matches!(letter.kind, Kind::Hold | Kind::Reminder));
        let mut since = if was_told_to_wait { stands_since.max(last.held) } else { *stands_since };
        // A freeze is first seen by a probe.
        if last.frozen > since {
            since += stale_after;
        }
        // What a channel has refused is said again by the tripwire.
        if was_refused {
            since += TRIPWIRES_TICK;
        }
        since + self.alarm_after + self.lag(since)
    }

    pub fn verdict(&mut self, time: &Time, was_refused: bool) -> Result<(), Fault> {
        let has_a_channel = self.truth.last.unreachable < Some(time.awake - TIME_TO_FIND_A_CHANNEL);
        let has_just_woken = time.awake - time.woke_at <= self.truth.stale_after + self.lag(time.woke_at);
        if time.awake > self.alert_is_due_at(was_refused)
            && has_a_channel
            && !has_just_woken
            && !self.was_told(|it| it.is_loud)
        {
            self.find("rule 2: its work has stood for alarm_after, and nobody has been told");
        }
        self.fault.take().map_or(Ok(()), Err)
    }

    pub fn sum_up(&self, model: &Model, is_flagged: bool) -> Result<(), Fault> {
        let lacks_its_all_clear =
            |channel: usize| self.standing[channel].iter().any(|(_, then)| then.at > self.truth.last.silenced[channel]);
        match model.is_done() && !is_flagged {
            true if (0..2).any(lacks_its_all_clear) => {
                Err("rule 3: the trouble is over, and no all-clear came".to_owned())
            }
            true if self.has_lost_something_untold(model) => {
                Err(format!("rule 5: it has lost something untold: {:?} is now {:?}", self.left, model.has))
            }
            false if model.state != State::Works && !self.was_told(|letter| letter.is_loud) => {
                Err("rule 4: all has healed, and its work does not go on".to_owned())
            }
            _ => Ok(()),
        }
    }
}

fn says_the_same((earlier, then): (&Letter, &Occasion), (letter, now): (&Letter, &Occasion), time: &Time) -> bool {
    let asks_more =
        (letter.is_loud && !earlier.is_loud) || (letter.kind == Kind::GaveUp && earlier.kind != Kind::GaveUp);
    // Triage counts tokens by the minute and confirms that a chat is down, so it meets these later than the truth does.
    let is_news = |cause: &str| letter.first_line.contains(cause) && !earlier.first_line.contains(cause);
    let names_the_cause = ["has reached its max_", "is out of reach"].into_iter().any(is_news)
        || (letter.kind == Kind::Hold && earlier.mention.as_ref().is_some_and(|it| it.by_the_tripwire));
    let is_due_again = REMIND_EVERY.is_some_and(|every| time.wall() - then.wall >= every.as_secs_f64());
    then.chapter == now.chapter && !is_due_again && !asks_more && !names_the_cause
}
