//! A model of an agent. It knows the truth, and its hooks say only what a real one's would.

use std::collections::VecDeque;

use super::belongings::Belongings;
use super::plot::{Habits, Mishap, Spell, Spells, Work};
use super::time::{MINUTE, STEP, Time};
use crate::state::ack::Ack;
use crate::state::activity::{Block, Event, Heard, Report};
use crate::state::repeats::Gist;
use crate::state::run_state::RunState;
use crate::system::clock::Moment;
use crate::system::exit::Exit;

const OWN_RETRIES: f64 = 3.0 * MINUTE;
const ONE_POLL: f64 = 30.0;
const SHORT_REPLY: (Work, f64) = (Work::Reply, 10.0);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Dead(Option<Exit>),
    Loads { left: f64 },
    Rests { was_interrupted: bool },
    Works,
    Hangs,
    Retries { block: Block, left: f64 },
    Failed(Block),
    Asks,
    Loops { round: f64, left: f64, calls: u32 },
    WaitsForAnEditor,
    WaitsForAServer,
}

pub struct Model {
    pub habits: Habits,
    pub state: State,
    pub frozen_until: Option<f64>,
    pub mishap: Option<Mishap>,
    /// What it has been asked to do, and has not done.
    pub task: VecDeque<(Work, f64)>,
    /// Senders' messages that it has not been given.
    pub mailbox: Vec<Moment>,
    pub has_a_draft: bool,
    pub has: Belongings,
    /// Its task is to set up standing work too, which it has done by the end of the turn.
    pub is_setting_up: bool,
    pub setups: u32,
    /// It was asked for one word, and for no work.
    pub is_being_checked: bool,
    /// It is out of the plan mode that its owner chose.
    pub is_too_free: bool,
    pub ack: Ack,
    /// Rises with all that is new on its screen.
    pub news: u64,
    pub has_replied: bool,
    /// The seconds that its open call has left.
    pub call: Option<f64>,
    pub resets: Option<String>,
    /// The wall time that those words name.
    pub resets_at: f64,
    /// It has done honest work in the last step.
    pub is_moving: bool,
    /// For the judge to take.
    pub has_ended_a_turn: bool,
    /// Its hooks have said something since a watcher last asked.
    pub has_spoken: bool,
    /// Since when it has been in one call, or has polled for one thing.
    pub waits_since: Option<f64>,
    called_at: f64,
    last_input: String,
    used_conversations: Vec<String>,
    full_conversations: Vec<String>,
}

impl Model {
    pub fn new(habits: Habits) -> Self {
        Self {
            habits,
            state: State::Dead(None),
            frozen_until: None,
            mishap: None,
            task: VecDeque::new(),
            mailbox: Vec::new(),
            has_a_draft: false,
            ack: Ack::default(),
            news: 0,
            has_replied: false,
            call: None,
            resets: None,
            resets_at: 0.0,
            is_moving: false,
            has_ended_a_turn: false,
            has_spoken: false,
            waits_since: None,
            called_at: 0.0,
            last_input: String::new(),
            has: Belongings::new(),
            is_setting_up: false,
            setups: 0,
            is_being_checked: false,
            is_too_free: false,
            used_conversations: Vec::new(),
            full_conversations: Vec::new(),
        }
    }

    pub fn owes_work(&self) -> bool {
        !self.task.is_empty() || !self.mailbox.is_empty()
    }

    pub fn is_done(&self) -> bool {
        !self.owes_work() && self.frozen_until.is_none() && matches!(self.state, State::Rests { .. })
    }

    pub fn has_worked_in(&self, conversation: &str) -> bool {
        self.used_conversations.iter().any(|used| used == conversation)
    }

    pub fn is_up(&self) -> bool {
        !matches!(self.state, State::Dead(_) | State::Loads { .. })
    }

    pub fn takes_keys(&self) -> bool {
        self.is_up() && self.frozen_until.is_none()
    }

    pub fn is_at_its_prompt(&self) -> bool {
        self.takes_keys() && matches!(self.state, State::Rests { .. } | State::Failed(_))
    }

    /// The model has just answered with a call that is no repeat, or that cannot be known for one yet.
    pub fn has_made_a_new_call(&self, time: &Time) -> bool {
        self.called_at == time.awake && !matches!(self.state, State::Loops { calls: 3.., .. })
    }

    pub fn crash(&mut self) {
        self.state = State::Dead(Some(Exit::Signal(libc::SIGKILL)));
        (self.frozen_until, self.has_a_draft, self.call, self.is_moving) = (None, false, None, false);
    }

    pub fn freeze(&mut self, until: f64) {
        if self.is_up() {
            (self.frozen_until, self.is_moving) = (Some(until), false);
        }
    }

    pub fn start(&mut self, command: &[String], time: &Time) {
        (self.state, self.is_being_checked) = (State::Loads { left: self.habits.secs_to_load }, false);
        self.has.restart(command, time.awake.to_string(), self.habits.heeds_its_mode_flag);
    }

    pub fn ask_for_a_word(&mut self, time: &mut Time) {
        let task = self.task.clone();
        self.prompt(time);
        (self.task, self.is_being_checked) = (task, true);
    }

    /// Whatever the line says, it takes up what it has left undone.
    pub fn prompt(&mut self, time: &mut Time) {
        if self.task.is_empty() {
            self.task.push_back(SHORT_REPLY);
        }
        (self.state, self.has_replied, self.news) = (State::Works, false, self.news + 1);
        (self.waits_since, self.is_being_checked) = (None, false);
        self.has.newest.clone_from(&self.has.conversation);
        self.say(Event::TurnBegan, time);
    }

    /// No hook tells of it.
    pub fn interrupt(&mut self) {
        (self.state, self.call, self.is_moving) = (State::Rests { was_interrupted: true }, None, false);
        self.has.has_a_loop = false;
        (self.has_replied, self.news, self.called_at) = (false, self.news + 1, 0.0);
    }

    /// A person answers its dialog, closes its editor or restarts its server.
    pub fn unblock(&mut self, time: &mut Time) {
        self.end_call(time);
        (self.state, self.called_at) = (State::Works, time.awake);
    }

    pub fn advance(&mut self, time: &mut Time, spells: &Spells) {
        self.is_moving = false;
        self.frozen_until.take_if(|until| *until <= time.awake);
        let before = std::mem::discriminant(&self.state);
        match self.state {
            _ if self.frozen_until.is_some() => {}
            State::Loads { left } if left > STEP => self.state = State::Loads { left: left - STEP },
            State::Loads { .. } if spells.has(Spell::CrashesOnStart) => self.state = State::Dead(Some(Exit::Code(1))),
            State::Loads { .. } => {
                (self.state, self.news) = (State::Rests { was_interrupted: false }, self.news + 1);
                self.say(Event::Opened, time);
            }
            State::Works if self.call.is_some() => self.work(time),
            State::Works | State::Retries { .. } => self.ask_the_model(time, spells),
            State::Loops { round, left, calls } if left > STEP => {
                self.state = State::Loops { round, left: left - STEP, calls }
            }
            State::Loops { round, calls, .. } => {
                self.begin_call("Bash", "make", time);
                self.end_call(time);
                self.state = State::Loops { round, left: round, calls: calls + 1 };
            }
            _ => {}
        }
        if before != std::mem::discriminant(&self.state) {
            time.note(format!("  the agent: {:?}", self.state));
        }
    }

    fn ask_the_model(&mut self, time: &mut Time, spells: &Spells) {
        match spells.of_the_model() {
            Some((Spell::ModelHangs, _)) => self.state = State::Hangs,
            Some((Spell::ModelRefuses(block), until)) => self.be_refused(block, until, time),
            _ if self.full_conversations.contains(&self.has.conversation) => self.fail(Block::ContextFull, time),
            Some((Spell::ModelLoops(round), _)) => self.state = State::Loops { round, left: round, calls: 0 },
            _ => match self.mishap.take() {
                Some(mishap) => self.suffer(mishap, time),
                None => self.work(time),
            },
        }
    }

    fn be_refused(&mut self, block: Block, until: f64, time: &mut Time) {
        let left = if let State::Retries { left, .. } = self.state { left - STEP } else { OWN_RETRIES };
        if block == Block::ApiDown && (left > 0.0 || self.habits.retries_for_ever) {
            self.state = State::Retries { block, left };
            return;
        }
        let is_shown = block == Block::Limit && self.habits.shows_its_reset;
        self.resets = is_shown.then(|| format!("resetsin{}s", (until - time.wall()).ceil()));
        self.resets_at = if is_shown { until } else { self.resets_at };
        self.fail(block, time);
    }

    fn suffer(&mut self, mishap: Mishap, time: &mut Time) {
        self.state = match mishap {
            Mishap::LostRequest => State::Hangs,
            Mishap::Loop(round) => State::Loops { round, left: round, calls: 0 },
            Mishap::BlankReply => return self.fail(Block::Unknown, time),
            Mishap::FullContext => {
                self.full_conversations.push(self.has.conversation.clone());
                return self.fail(Block::ContextFull, time);
            }
            Mishap::Dialog => {
                self.begin_call("Bash", "rm -r build", time);
                self.say(Event::Asked, time);
                State::Asks
            }
            Mishap::WaitsForAnEditor => {
                self.begin_call("Bash", "git commit", time);
                State::WaitsForAnEditor
            }
            Mishap::MuteServer => {
                self.begin_call("mcp__mute__ask", "", time);
                State::WaitsForAServer
            }
        };
    }

    fn fail(&mut self, block: Block, time: &mut Time) {
        (self.state, self.news) = (State::Failed(block), self.news + 1);
        self.say(Event::Failed(block), time);
    }

    fn work(&mut self, time: &mut Time) {
        if self.is_being_checked {
            (self.state, self.has_replied) = (State::Rests { was_interrupted: false }, true);
            return self.say(Event::TurnEnded { delegates: false }, time);
        }
        (self.state, self.is_moving) = (State::Works, true);
        let Some((work, left)) = self.task.pop_front() else { return };
        match (work, self.call) {
            (Work::Reply, _) => (self.news, self.waits_since) = (self.news + 1, None),
            (_, Some(secs)) if secs > STEP => self.call = Some(secs - STEP),
            (_, Some(_)) => self.end_call(time),
            (_, None) => {
                let input = if work == Work::Polling {
                    format!("sleep 30; status {}", self.task.len())
                } else {
                    self.news.to_string()
                };
                self.begin_call("Bash", &input, time);
                self.call = Some(match work {
                    Work::ManyFiles => STEP,
                    Work::Polling => ONE_POLL,
                    _ => left - STEP,
                });
            }
        }
        if left > STEP || self.call.is_some() {
            self.task.push_front((work, left - STEP));
        } else if self.task.is_empty() {
            (self.state, self.has_replied, self.has_ended_a_turn) =
                (State::Rests { was_interrupted: false }, true, true);
            self.used_conversations.push(self.has.conversation.clone());
            if std::mem::take(&mut self.is_setting_up) {
                self.setups += 1;
                (self.has.has_a_loop, self.has.recurring_task_in) = (true, Some(self.has.conversation.clone()));
            }
            self.say(Event::TurnEnded { delegates: false }, time);
        }
    }

    fn begin_call(&mut self, tool: &str, input: &str, time: &mut Time) {
        (self.news, self.called_at) = (self.news + 1, time.awake);
        if std::mem::replace(&mut self.last_input, input.to_owned()) != input || self.waits_since.is_none() {
            self.waits_since = Some(time.awake);
        }
        self.say(
            Event::CallBegan { id: String::new(), tool: tool.to_owned(), input: Gist::of_input(tool, input) },
            time,
        );
    }

    fn end_call(&mut self, time: &mut Time) {
        (self.call, self.news) = (None, self.news + 1);
        self.say(Event::CallEnded { id: String::new(), result: Gist::default(), failed: false }, time);
    }

    fn say(&mut self, event: Event, time: &mut Time) {
        if self.habits.has_hooks {
            let run_state = match event {
                Event::Opened => RunState { mode: None, ..self.has.as_a_hook_tells(false) },
                _ => self.has.as_a_hook_tells(matches!(event, Event::TurnEnded { .. })),
            };
            let (report, now) =
                (Report { run_state, ..Report::new(self.has.conversation.clone(), event) }, time.stamp());
            if self.ack.activity.get_or_insert_default().hear(&report, now) == Heard::Beat {
                self.ack.beat = Some(now);
            }
            self.has_spoken = true;
        }
    }
}
