//! The one way by which a line reaches an agent: from its mailbox, from triage or from a channel.
//!
//! `tell` gives a `Parcel`, and keeps its `Delivery` on disk from before the first key, so that it is given once
//! whoever is killed. `machine` decides each step, `typist` is the loop, and `tmux::typing` its real terminal.

pub(super) mod draft;
pub(super) mod machine;
#[cfg(test)]
mod tests;
pub(super) mod typist;
pub(super) mod witness;

use anyhow::Result;

use super::{follower, tmux};
use crate::agents;
use crate::config::command::CommandLine;
use crate::config::{Agent, Paths};
use crate::state::deliveries::{self, Deliveries, Delivery, Ending, Source, Stage};
use crate::system::child;
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    /// Only into an empty prompt.
    Polite,
    /// The same, for the owner's own text, which `own_text` has worded already.
    AsItIs,
    /// A usage limit's menu may be closed first.
    PastLimitMenu,
    /// A running turn is interrupted first.
    Interrupting,
    /// A running turn is interrupted, and nothing is typed.
    InterruptOnly,
    /// The same on its owner's word. A prompt that the agent then puts back is erased, since it is no longer wanted.
    Cancelling,
    /// A slash command of ours, typed as it is. It begins no turn, and may come during one.
    Command,
}

/// One text for an agent. Given again under the same ids, it is not doubled.
#[derive(Clone)]
pub struct Parcel {
    pub ids: Vec<String>,
    pub source: Source,
    pub text: String,
    pub manner: Manner,
}

#[derive(Debug, PartialEq)]
pub enum Told {
    Delivered,
    /// The prompt that we interrupted was sent again, in the place of the text.
    Resent,
    /// Enter has been pressed, and the agent has yet to show what came of that.
    Pending(String),
    NotNow(String),
    Failed(String),
    /// It may have arrived, so sending it again might double it.
    Unsure(String),
}

impl Told {
    pub fn of(delivery: &Delivery) -> Self {
        match delivery.ending().cloned() {
            Some(Ending::Taken(_) | Ending::Typed) if delivery.is_put_back => Self::Resent,
            Some(Ending::Taken(_) | Ending::Typed) => Self::Delivered,
            Some(Ending::Uncertain(why)) => Self::Unsure(why),
            Some(Ending::Blocked(error)) => Self::Failed(format!("a hook of its own blocked the line: {error}")),
            Some(Ending::Failed(why)) => Self::Failed(why),
            Some(Ending::Withdrawn(_)) if delivery.cancels => Self::Delivered,
            Some(Ending::Withdrawn(why)) => Self::NotNow(why),
            None => Self::Pending(String::new()),
        }
    }
}

impl Parcel {
    pub(super) fn delivery(&self, opening: Delivery, now: Moment) -> Delivery {
        let (ids, text) = (self.ids.clone(), self.text.clone());
        let is_the_owners_command =
            self.manner == Manner::AsItIs && opening.run.is_some() && text.starts_with(['/', '!']);
        let is_a_command = self.manner == Manner::Command || is_the_owners_command;
        Delivery { ids, source: self.source, text, is_a_command, began: now, key_at: now, ..opening }
    }

    /// How an earlier delivery of it ended, unless it is safe to try again. The mailbox counts its failures first.
    fn outcome_in(&self, record: &Deliveries) -> Option<Told> {
        let earlier = self.ids.iter().find_map(|id| record.of_line(id)).filter(|it| it.stage != Stage::Interrupting)?;
        let may_have_arrived = earlier.ending().is_none_or(|it| it.has_arrived() || matches!(it, Ending::Uncertain(_)));
        (may_have_arrived || self.source == Source::Mailbox).then(|| Told::of(earlier))
    }
}

/// Gives the agent one text, made inert. One sender at a time, across all commands.
pub fn tell(paths: &Paths, agent: &Agent, parcel: &Parcel) -> Result<Told> {
    let Some(_lock) = deliveries::lock(&paths.dir, &agent.name, agent.command_timeout)? else {
        return Ok(Told::NotNow("another command is speaking to it".to_owned()));
    };
    let text = match &agent.profile {
        _ if matches!(parcel.manner, Manner::Command | Manner::AsItIs) => parcel.text.clone(),
        Some(profile) => agents::inert(profile.terminal_of, &parcel.text, agent.takes_several_lines(), None),
        None => text::one_line(&text::visible(&parcel.text)),
    };
    let (parcel, mut record) = (Parcel { text, ..parcel.clone() }, deliveries::load(&paths.dir, &agent.name)?);
    let was_blocked = record.blocked.clone();
    let told = match (&agent.nudge_command, parcel.manner) {
        (Some(_), Manner::InterruptOnly | Manner::Cancelling) => {
            Told::NotNow("its nudge_command cannot interrupt it".to_owned())
        }
        (Some(command), manner) if manner != Manner::Command => {
            by_command(paths, agent, command, &parcel, &mut record)?
        }
        _ if agent.takes_lines() => tmux::type_line(paths, agent, &parcel, &mut record)?,
        _ => Told::NotNow("it has no profile, prompt_pattern or nudge_command".to_owned()),
    };
    // Its channel has heard, and tries again under the same id if a person says so.
    if parcel.source == Source::Channel && matches!(told, Told::Unsure(_)) {
        record.deliveries.retain(|delivery| delivery.ids != parcel.ids);
        store(paths, agent, &parcel, &record)?;
    }
    let is_newly_blocked = record.blocked.is_some() && record.blocked != was_blocked;
    // Not every agent says that a turn has begun.
    let may_spend = agent.limits_spending() && matches!(told, Told::Delivered | Told::Pending(_));
    if (is_newly_blocked || may_spend) && parcel.source != Source::Triage && follower::is_wanted(agent) {
        follower::summon_if_wanted(paths, &agent.name);
    }
    Ok(told)
}

/// An alarm about a full disk must still go out.
pub(super) fn store(paths: &Paths, agent: &Agent, parcel: &Parcel, record: &Deliveries) -> Result<()> {
    let saved = deliveries::save(&paths.dir, &agent.name, record);
    if parcel.source == Source::Channel { Ok(()) } else { saved }
}

fn by_command(
    paths: &Paths,
    agent: &Agent,
    command: &CommandLine,
    parcel: &Parcel,
    record: &mut Deliveries,
) -> Result<Told> {
    let now = Moment::now();
    if let Some(index) = record.deliveries.iter().position(|earlier| earlier.is_open() && earlier.run.is_none()) {
        record.end(index, Ending::Uncertain("watchchain was ended while nudge_command had it".to_owned()), now);
        store(paths, agent, parcel, record)?;
    }
    if let Some(told) = parcel.outcome_in(record) {
        return Ok(told);
    }
    let opening = Delivery { stage: Stage::Entered { at: now, presses: 1 }, ..Delivery::default() };
    let index = record.begin(Delivery { text: String::new(), ..parcel.delivery(opening, now) });
    store(paths, agent, parcel, record)?;
    let input = format!("{}\n", parcel.text.trim_end());
    let ending = match child::run(&mut agent.prepare(command, paths), input.as_bytes(), agent.command_timeout) {
        Ok(output) if output.exit == Exit::TimedOut => {
            Ending::Uncertain("nudge_command was given it, and then timed out".to_owned())
        }
        ran => match ran.and_then(|output| output.require("nudge_command")) {
            Ok(_) => Ending::Typed,
            Err(error) => Ending::Failed(text::secrets::redact(format!("{error:#}"))),
        },
    };
    record.end(index, ending, Moment::now());
    store(paths, agent, parcel, record).map(|()| Told::of(&record.deliveries[index]))
}
