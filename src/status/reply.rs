//! Waiting for the reply to a line. It follows the turn that took the line, also through a wake or a restart.

use std::path::PathBuf;

use super::look::Look;
use super::snapshot;
use crate::agents::transcript::{self, Turn};
use crate::config::{Agent, Config, Paths};
use crate::runner::follower;
use crate::state::deliveries::{self, Delivery, Source, Stage};
use crate::state::mailbox::Receipt;
use crate::state::timeline::Timeline;
use crate::system::clock::wall_now;
use crate::triage::situation::Situation;

/// With no transcript, a prompt that is empty sooner may only not have begun its turn.
const SHORTEST_TURN_SECS: f64 = 3.0;
const WENT_DOWN: &str = "it went down in that turn";

/// The reply, which is `None` where the agent has no transcript that we can read; or why there is none.
pub type Reply = Result<Option<String>, String>;

pub struct Awaited {
    /// Of the line, or of the last prompt with which triage had the agent carry on.
    pub receipt: Receipt,
    had_ended: bool,
    /// The open turn in which the transcript was last read.
    read_in: Option<f64>,
}

struct Follower<'a> {
    paths: &'a Paths,
    agent: &'a Agent,
    config: &'a Config,
    awaited: &'a mut Awaited,
}

impl Awaited {
    pub fn after(receipt: Receipt) -> Self {
        Self { receipt, had_ended: false, read_in: None }
    }

    /// The last look found the turn ended, and the next will give its reply if it agrees.
    pub fn seems_to_have_ended(&self) -> bool {
        self.had_ended
    }

    /// `None` while it is yet to come.
    pub fn reply(&mut self, paths: &Paths, config: &Config, agent: &Agent, look: &Look) -> Option<Reply> {
        Follower { paths, agent, config, awaited: self }.reply(look)
    }
}

impl Follower<'_> {
    fn reply(&mut self, look: &Look) -> Option<Reply> {
        let (word, given_at) = (look.evidence.activity.as_ref(), self.awaited.receipt.at);
        let restarted_at = look.evidence.started.map(|started| started.wall).filter(|&at| at > given_at);
        let is_lost = restarted_at.is_some() || matches!(look.situation, Situation::Gone(_));
        if let Some(word) = word.filter(|_| !self.awaited.receipt.transcript.as_ref().is_some_and(|path| path.exists()))
        {
            self.awaited.receipt.transcript.clone_from(&word.transcript);
        }
        // Its subagents may work on. While one and the same turn runs, the transcript has no news for us.
        let open_turn = word.and_then(|word| word.turn).filter(|_| look.is_busy && !is_lost).map(|at| at.wall);
        if std::mem::replace(&mut self.awaited.read_in, open_turn) == open_turn && open_turn.is_some() {
            return None;
        }
        let carried_on = self.next_prompt_of_triage();
        let cut_at = restarted_at.or(carried_on.as_ref().map(|prompt| prompt.began.wall));
        let turn = self.turn_until(cut_at.unwrap_or(f64::INFINITY));
        if self.awaited.receipt.is_a_command && !is_lost && turn.as_ref().is_none_or(|turn| turn.reply.is_none()) {
            let is_over = look.rests && wall_now() - given_at >= SHORTEST_TURN_SECS;
            return is_over.then(|| if look.is_stuck() { Err(look.reason.clone()) } else { Ok(None) });
        }
        let Some(turn) = turn else {
            return match is_lost {
                true => Some(Err(WENT_DOWN.to_owned())),
                false => self
                    .has_come_to_rest(look)
                    .then(|| if look.is_stuck() { Err(look.reason.clone()) } else { Ok(None) }),
            };
        };
        // The transcript is written a moment after the hook has run.
        let has_ended = turn.has_ended && open_turn.is_none();
        let is_over = std::mem::replace(&mut self.awaited.had_ended, has_ended) && has_ended;
        let failure = |why: &str| Some(Err(if look.is_stuck() { &look.reason } else { why }.to_owned()));
        match carried_on {
            _ if turn.reply.is_some() => (turn.is_followed || is_over || cut_at.is_some()).then_some(Ok(turn.reply)),
            Some(prompt) if !turn.is_followed => {
                self.awaited.read_in = None;
                (self.awaited.receipt, self.awaited.had_ended) = (Receipt::of(&prompt)?, false);
                self.reply(look)
            }
            _ if look.is_being_cured && !turn.is_followed && self.is_watched() => None,
            _ if is_lost && !turn.has_ended => Some(Err(WENT_DOWN.to_owned())),
            _ if turn.is_followed || is_over => failure("its turn was interrupted, or failed"),
            _ => {
                let spoke_long_ago =
                    word.is_some_and(|word| (given_at..wall_now() - SHORTEST_TURN_SECS).contains(&word.at.wall));
                (look.rests && !turn.has_ended && spoke_long_ago).then(|| failure("its turn was interrupted")).flatten()
            }
        }
    }

    /// Whether anything will bring the agent back from a crash. A timer may stop while we wait.
    fn is_watched(&self) -> bool {
        let timeline = Timeline::read(&self.paths.dir, false);
        follower::is_wanted(self.agent) || snapshot::why_unwatched(self.paths, self.config, &timeline).is_none()
    }

    fn turn_until(&self, until: f64) -> Option<Turn> {
        let (kind, path): (_, &PathBuf) = self.agent.terminal_kind().zip(self.awaited.receipt.transcript.as_ref())?;
        Some(transcript::turn_within(path, kind.transcript_format(), self.awaited.receipt.at..until))
    }

    /// One that has arrived or may yet, in the same conversation. Another one would know nothing of the line.
    fn next_prompt_of_triage(&self) -> Option<Delivery> {
        deliveries::peek(&self.paths.dir, &self.agent.name).deliveries.into_iter().find(|prompt| {
            let is_here = prompt.conversation.is_some() && prompt.conversation == self.awaited.receipt.conversation;
            let carries_on = if prompt.is_open() {
                prompt.stage != Stage::Interrupting
            } else {
                is_here && prompt.arrived_at().is_some()
            };
            prompt.source == Source::Triage
                && !prompt.is_a_command
                && prompt.began.wall > self.awaited.receipt.at
                && carries_on
        })
    }

    /// By its screen, or else by its next beat. Of a program with neither, no more will be heard.
    fn has_come_to_rest(&self, look: &Look) -> bool {
        match (self.agent.has_readable_screen(), look.evidence.beat) {
            (true, _) => {
                look.evidence.screen.as_ref().is_some_and(|screen| screen.takes_a_line())
                    && wall_now() - self.awaited.receipt.at >= SHORTEST_TURN_SECS
            }
            (false, Some(beat)) => beat.wall > self.awaited.receipt.at && !look.is_busy,
            (false, None) => true,
        }
    }
}
