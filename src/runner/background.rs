//! An agent's conversation may have moved into a shared helper, which a restart spares. It must end there too:
//! it would work on unseen, and the next run could not resume it.

use crate::config::command::CommandLine;
use crate::config::{Agent, Paths};
use crate::state::run::Run;
use crate::state::timeline::Timeline;
use crate::state::{ack, health};
use crate::system::child;
use crate::system::process::{self, ProcessId};
use crate::text;

/// Gives the process that holds the conversation, for the caller to end if the helper has not.
pub fn ask_to_end(paths: &Paths, agent: &Agent, last: &Run) -> Option<ProcessId> {
    let profile = agent.profile.as_ref()?;
    let kind = profile.kind?;
    let ack = ack::read(&ack::default_path(&paths.dir, &agent.name), &Timeline::read(&paths.dir, false));
    let word = ack.unwrap_or_default().activity.filter(|word| word.run == last.id);
    let recorded = health::peek(&paths.dir, &agent.name).conversations.own.map(|own| (own.id, own.transcript));
    let mut conversations = word.map(|word| (word.session, word.transcript)).into_iter().chain(recorded);
    let found = conversations.find_map(|(id, transcript)| kind.in_the_background(&id, &transcript?))?;
    let holder = process::find(found.pid)?.id;
    let program = match agent.command.as_ref().and_then(|command| profile.split(command)) {
        Some((wrappers, own)) => [wrappers, own[..1].to_vec()].concat(),
        None => vec![kind.name().to_owned()],
    };
    let line = CommandLine::Words([program, found.arguments_to_end].concat());
    let asked = child::run(&mut agent.prepare(&line, paths), b"", agent.command_timeout);
    asked.and_then(|output| output.require(&line.to_string())).map(drop).unwrap_or_else(text::warn);
    Some(holder)
}
