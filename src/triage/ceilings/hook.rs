//! Ending a turn through its own hook while the agent is held at a ceiling.
//!
//! That reaches what no key does: subagents in the background, and the prompts of timers before they cost a request.

use super::spending;
use crate::agents::Payload;
use crate::config::{Paths, last_good};
use crate::runner;
use crate::state::timeline::Timeline;
use crate::state::{ack, control, degraded, health, run};
use crate::system::clock::Moment;

/// What the hook is to print, if the turn must end. An agent that is not flagged pays one failed call.
pub fn reply(paths: &Paths, name: &str, payload: &Payload, conversation: &str) -> Option<String> {
    let dir = &paths.dir;
    degraded::path(dir, name).symlink_metadata().ok()?;
    let reached = health::peek(dir, name).ceilings.reached?;
    let (config, timeline) = (last_good::load(paths, false).ok()?.config, Timeline::read(dir, false));
    let (agent, clock) = (config.agent(name)?, timeline.clock());
    let why =
        format!("watchchain holds this agent: {}. `watchchain resume {name}` lets it go on.", reached.block.describe());
    let reply = agent.profile.as_ref()?.kind?.hook_reply_that_ends_the_turn(payload, &why)?;

    let orders = control::peek(dir, Some(name)).under(&control::peek(dir, None), &clock);
    let is_lifted = clock.now.wall >= reached.until || clock.follows(orders.resumed, Some(reached.since));
    let word = ack::read_agent(dir, name, None, &timeline).ok()?.activity?;
    let is_its_own = word.session == conversation && run::is_own(name);
    if is_lifted || orders.sets_aside() || !agent.limits_spending() || !agent.is_managed() || !is_its_own {
        return None;
    }
    let last_key = runner::look(paths, agent).pane.and_then(|pane| pane.client_activity);
    let keyboard_at = last_key.map(|at| Moment::at_wall(at as f64));
    (!spending::is_left_to_its_owner(agent, &reached, keyboard_at, &clock)).then_some(reply)
}
