//! What blocks an agent, from its screen and its hooks together, and when to try it again. Pure.

use std::time::Duration;

use super::budget::doubled;
use super::ceilings::spending;
use super::inputs::{Inputs, SHORTEST_TURN};
use super::{conversation, deafness, dialog, standing};
use crate::config::minutes;
use crate::screen::{Shows, reset};
use crate::state::activity::{Block, Doing};
use crate::state::deliveries::{BlockedLine, Source};
use crate::state::health::{Ask, Hold, Trial};
use crate::system::calendar::{Zone, local_text};
use crate::system::clock::Moment;

const LONGEST_RETRY: Duration = minutes(15);

/// A ceiling comes before all that a prompt or a restart of ours would try to cure.
pub fn block(inputs: &Inputs) -> Option<Block> {
    match witnessed_block(inputs) {
        Some(Block::Dialog) => Some(Block::Dialog),
        other => inputs.health.ceilings.reached.map(|reached| reached.block).or(other).or_else(|| offline(inputs)),
    }
}

/// It does not stand in the way of work that the agent has, nor of the cure for a hang.
fn offline(inputs: &Inputs) -> Option<Block> {
    let has_work = inputs.is_busy() || inputs.health.lines.owed.is_some() || standing::has_a_parked_goal(inputs);
    deafness::offline(inputs).filter(|_| !has_work && !inputs.health.is_in_a_loop()).map(|_| Block::Offline)
}

fn witnessed_block(inputs: &Inputs) -> Option<Block> {
    let Inputs { evidence, health, clock, .. } = *inputs;
    let is_current = |at| !clock.follows(clock.latest([inputs.last_beat(), health.hold_lifted_at]), Some(at));
    let by_hook =
        evidence.activity.as_ref().filter(|activity| is_current(activity.at)).and_then(|activity| activity.why);
    let seen_before = health.hold().filter(|hold| hold.on_screen);
    let unreported = banner_in_answer_to_us(inputs);
    match inputs.shows() {
        Shows::Blocked(block) => Some(block),
        Shows::Busy => None,
        _ if blocked_line(inputs).is_some() => Some(Block::PromptHook),
        Shows::Idle | Shows::HalfTyped if evidence.screen.as_ref().is_some_and(|screen| screen.scrolled) => {
            by_hook.filter(|&block| block != Block::Dialog)
        }
        Shows::Idle if unreported.is_some() => unreported,
        // No hook fires when a dialog is dismissed or a login succeeds, but the screen changes.
        Shows::Idle | Shows::HalfTyped => {
            let is_news = clock.follows(evidence.activity.as_ref().map(|word| word.at), seen_before.map(|it| it.seen));
            by_hook.filter(|&block| block != Block::Dialog && is_news)
        }
        Shows::Unknown => by_hook
            .or(seen_before.filter(|hold| is_current(hold.seen) && evidence.screen.is_some()).map(|hold| hold.why)),
    }
}

/// A line of ours that a hook has blocked in this run, with no turn since.
pub fn blocked_line<'a>(inputs: &Inputs<'a>) -> Option<&'a BlockedLine> {
    let Inputs { evidence, clock, .. } = *inputs;
    let is_current =
        |line: &&BlockedLine| clock.follows(Some(line.at), clock.latest([inputs.last_beat(), evidence.started]));
    evidence.blocked_line.as_ref().filter(is_current)
}

/// Some failures, such as a missing key, come before any turn and so before any hook.
fn banner_in_answer_to_us(inputs: &Inputs) -> Option<Block> {
    let (prompted_at, word) = (inputs.health.lines.prompted_at, inputs.evidence.activity.as_ref()?);
    let had_no_word = inputs.clock.follows(prompted_at, Some(word.at)) && !inputs.within(prompted_at, SHORTEST_TURN);
    inputs.evidence.screen.as_ref()?.doubted_banner.filter(|_| had_no_word)
}

/// The hold as it stands after this look.
pub fn updated(inputs: &Inputs) -> Option<Hold> {
    let Inputs { evidence, health, clock, .. } = *inputs;
    let Some(why) = block(inputs).filter(|&block| block != Block::ContextFull) else {
        // While a retry is running, nobody knows yet.
        let undecided = |hold: &Hold| {
            is_lifted_by_a_retry(hold.why) && inputs.is_busy() && !clock.follows(inputs.last_beat(), Some(hold.seen))
        };
        return health.hold().cloned().filter(undecided);
    };
    let now = clock.now;
    let mut hold = health.hold().cloned().filter(|hold| hold.why == why).unwrap_or(Hold {
        why,
        since: now,
        seen: now,
        reported: false,
        on_screen: false,
        resets: None,
        retries: 0,
        retried: None,
    });
    hold.seen = now;
    hold.on_screen |= inputs.shows() == Shows::Blocked(why);
    if let Some(phrase) =
        evidence.screen.as_ref().and_then(|reading| reading.resets.as_ref()).filter(|_| why == Block::Limit)
        && hold.resets.as_ref().is_none_or(|(known, _)| known != phrase)
    {
        let failed_at = evidence
            .activity
            .as_ref()
            .filter(|activity| activity.state == Doing::Failed)
            .map(|activity| activity.at.wall);
        hold.resets =
            reset::resolve(phrase, failed_at.unwrap_or(now.wall), &Zone::Machine).map(|at| (phrase.clone(), at));
    }
    if let Some(reached) = health.ceilings.reached.filter(|_| why.is_a_ceiling()) {
        hold.resets = Some((String::new(), reached.until));
    }
    Some(hold)
}

fn is_lifted_by_a_retry(block: Block) -> bool {
    !matches!(block, Block::Dialog | Block::Offline) && !block.is_a_ceiling()
}

/// The reset time, unless it has been tried already.
fn awaited_reset(hold: &Hold) -> Option<f64> {
    hold.resets.as_ref().map(|(_, at)| *at).filter(|&at| hold.retried.is_none_or(|retried| retried.wall < at))
}

pub fn retry_is_due(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let Some(hold) = health.hold().filter(|hold| is_lifted_by_a_retry(hold.why) && hold.reported) else {
        return false;
    };
    let menu_is_open = evidence.screen.as_ref().is_some_and(|reading| reading.limit_menu) && !evidence.pane_in_use;
    let waited = clock.since(hold.retried.unwrap_or(hold.since));
    let due = match (awaited_reset(hold), hold.why) {
        _ if clock.follows(new_login(inputs), Some(hold.retried.unwrap_or(hold.since))) => true,
        // Its owner may have raised the limit, or mended whatever else holds it.
        _ if clock.follows(evidence.orders.resumed, Some(hold.retried.unwrap_or(hold.since))) => true,
        (Some(reset), _) if continues_by_itself(inputs) => clock.now.wall >= reset + agent.timeout.as_secs_f64(),
        (Some(reset), _) => clock.now.wall >= reset || waited >= agent.retry_after,
        // Only a person can mend these, so a try is rarely worth a request.
        (None, Block::NoModel) => waited >= agent.retry_after,
        (None, Block::Unknown) if hold.retries > 0 => waited >= agent.retry_after,
        (None, Block::Refused) if !conversation::may_be_left(inputs) => waited >= agent.retry_after,
        // A login made in another terminal leaves this screen as it was, so that is tried too, but later.
        (None, Block::LoggedOut | Block::NoCredit) => waited >= doubled(agent.timeout, hold.retries, LONGEST_RETRY),
        (None, _) => waited >= doubled(agent.backoff, hold.retries, LONGEST_RETRY),
    };
    due && agent.is_managed() && (menu_is_open || inputs.takes_a_line_now())
}

/// Of an agent that is held for its account.
fn new_login(inputs: &Inputs) -> Option<Moment> {
    inputs.health.hold().filter(|hold| matches!(hold.why, Block::LoggedOut | Block::NoCredit | Block::Limit))?;
    inputs.evidence.activity.as_ref()?.new_login_at
}

/// A prompt after the new login has failed as before, so only a restart would load it.
pub fn keeps_its_old_login(inputs: &Inputs) -> bool {
    let was_tried = |at| inputs.clock.follows(inputs.health.lines.prompted_at, Some(at));
    new_login(inputs).is_some_and(was_tried) && has_failed_again(inputs)
}

fn continues_by_itself(inputs: &Inputs) -> bool {
    inputs.evidence.screen.as_ref().is_some_and(|screen| screen.continues_by_itself)
}

fn is_retried(inputs: &Inputs) -> bool {
    inputs.agent.is_managed() && inputs.agent.takes_lines()
}

/// Whether our retry has met the same failure. One that cannot be prompted has had its chance.
pub fn has_failed_again(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let Some(hold) = health.hold() else { return false };
    // The prompt that follows a start is the one try that a conversation on retrial gets.
    let is_on_retrial = matches!(health.conversations.trial, Some(Trial::Retrial(_))) && hold.why == Block::Refused;
    let is_a_retry = |&at: &Moment| match is_on_retrial {
        true => clock.follows(Some(at), evidence.started),
        false => hold.retries > 0 && !clock.is_after(hold.since, at),
    };
    let retried_at = health.lines.prompted_at.filter(is_a_retry);
    let has_its_answer = |at| match evidence.activity.as_ref().filter(|activity| activity.reports_turns) {
        Some(activity) => clock.is_after(activity.at, at),
        None => clock.since(at) >= SHORTEST_TURN,
    };
    !inputs.is_attended() && (!agent.takes_lines() || retried_at.is_some_and(has_its_answer))
}

pub fn reason(inputs: &Inputs, block: Block) -> String {
    if let Some(reason) = spending::reason(inputs).filter(|_| block.is_a_ceiling()) {
        return reason;
    }
    if let Some(why) = deafness::offline(inputs).filter(|_| block == Block::Offline) {
        return why.to_owned();
    }
    match inputs.health.hold().and_then(awaited_reset) {
        Some(reset) => format!("{}, and resets at {}", block.describe(), local_text(reset)),
        None => block.describe().to_owned(),
    }
}

/// What its owner should do about a hold. Nothing is asked yet while a cure of ours has its chance.
pub fn ask(inputs: &Inputs, block: Block) -> Option<Ask> {
    let agent = inputs.agent;
    let is_young = inputs.within(inputs.health.hold().map(|hold| hold.since), agent.timeout + agent.backoff);
    let has_blocked_triage = blocked_line(inputs).is_some_and(|line| line.source == Source::Triage);
    match block {
        Block::Refused if is_young && conversation::may_be_left(inputs) => None,
        Block::Unknown if is_young && is_retried(inputs) && !has_failed_again(inputs) => None,
        // The hook may only have minded that one line.
        Block::PromptHook if is_young && is_retried(inputs) && !has_blocked_triage => None,
        Block::Dialog => Some(Ask::Answer(dialog::question(inputs).map(|it| it.topic).unwrap_or_default())),
        Block::Offline if !inputs.health.hearing.is_token_refused => Some(Ask::Wait),
        Block::MaxTokens | Block::MaxPlan if agent.is_managed() && !spending::goes_on_regardless(inputs) => {
            Some(Ask::WaitOrResume)
        }
        Block::Limit | Block::ApiDown if continues_by_itself(inputs) || is_retried(inputs) => Some(Ask::Wait),
        _ => Some(Ask::Mend(block)),
    }
}

/// The same in words.
pub fn advice(inputs: &Inputs, block: Block) -> String {
    let attach = format!("`watchchain attach {}`", inputs.agent.name);
    let retried = is_retried(inputs);
    match block {
        Block::Dialog => match dialog::question(inputs) {
            Some(question) => format!("{}\nOr at its terminal: {attach}.", question.advice(&inputs.agent.name)),
            None => format!("Answer it: {attach}."),
        },
        Block::LoggedOut => format!("Log in again (/login), or mend its API key: {attach}."),
        Block::NoModel => format!("Choose another model, with /model or in its command, and prompt it: {attach}."),
        Block::NoCredit => format!("Add credit, or give it another account: {attach}."),
        Block::PromptHook => format!("Mend that hook or turn it off: {attach}. Its lines are kept until then."),
        Block::Unknown => format!("See what stops it, and prompt it: {attach}."),
        Block::Refused => format!("Mend what the error names, and prompt it: {attach}."),
        Block::Limit if continues_by_itself(inputs) => "Nothing to do: it will continue by itself.".to_owned(),
        Block::ApiDown if continues_by_itself(inputs) => {
            "Nothing to do, unless the network is at fault: it keeps trying.".to_owned()
        }
        Block::Limit if retried => {
            let resume = format!("`watchchain resume {}`", inputs.agent.name);
            format!("Nothing to do: it will be prompted to resume. If you raise the limit, {resume} tries it at once.")
        }
        Block::ApiDown if retried => {
            "Nothing to do, unless the network is at fault: it will be prompted to try again.".to_owned()
        }
        Block::Offline if inputs.health.hearing.is_token_refused => {
            "Mend the token, in the agent's own settings and in the channel that its hears_on names.".to_owned()
        }
        Block::Offline => "Nothing to do, unless the network is at fault: a restart would not help.".to_owned(),
        Block::MaxTokens | Block::MaxPlan => format!(
            "watchchain cannot stop it. Stop it yourself with {attach}, or let it go on with `watchchain resume {}`.",
            inputs.agent.name
        ),
        _ => "Prompt it again once that has passed.".to_owned(),
    }
}
