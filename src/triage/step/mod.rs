//! The triage table: one `match` on the phase and the situation. The first row that fits wins. Pure.
//!
//! docs/triage.md has the same table in words. The files beside this one hold the rows' moves.

mod judged;
mod moves;
mod starting;

use std::time::Duration;

use self::moves::Step;
pub use self::moves::line_delivered;
pub use self::starting::start_failed;
use super::alerts::Problem;
use super::cause::Cause;
use super::effects::{Action, Effects};
use super::inputs::Inputs;
use super::judge::Verdict;
use super::situation::Situation;
use super::{conversation, holds, loops, rotation};
use crate::config::agent::Policy;
use crate::runner::Gone;
use crate::state::activity::Block;
use crate::state::health::{Health, Phase};
use crate::system::exit::Exit;

/// What a step needs to know besides its agent.
#[derive(Clone, Copy, Default)]
pub struct Advice<'a> {
    /// The health as it was stored, before `settle`.
    pub before: Option<&'a Health>,
    pub remind_every: Option<Duration>,
    pub verdict: Option<&'a Verdict>,
}

pub fn step(inputs: &Inputs, situation: &Situation, advice: Advice) -> (Health, Effects) {
    use Situation::*;
    let Inputs { agent, evidence, health, .. } = *inputs;
    let mut step = Step::new(*inputs, situation, advice);
    match (&health.phase, situation) {
        _ if evidence.orders.paused.is_some() => step.because("paused").leave(),
        _ if evidence.orders.stopped.is_some() => step.because("stopped until `watchchain resume`").leave(),

        (_, Unseen(_)) if has_been_unseen_for_long(inputs) => step.report_unseen(),
        (_, Unseen(_)) => step.leave(),

        (_, Gone(gone)) if has_finished(inputs, gone) => step.accept_exit(),
        (_, Gone(_)) => step.start(Cause::Death),
        _ if restart_is_due(inputs) => step.because("a restart was requested").start(Cause::Request),

        (_, Blocked(Block::ContextFull)) => step.start(Cause::FullContext),
        (_, Blocked(Block::Refused)) if holds::has_failed_again(inputs) && conversation::may_be_left(inputs) => {
            step.start(Cause::Refusal);
        }
        (Phase::GivenUp { .. }, Blocked(Block::Refused)) => step.start(Cause::Refusal),
        (_, Blocked(block)) if holds::retry_is_due(inputs) => step.retry(*block),
        (_, Blocked(block)) => step.hold(*block),

        (_, Looping(_)) if inputs.has_a_person_at_the_keyboard() => step.leave(),
        (_, Looping(_)) if !loops::may_interrupt(inputs) => step.report_loop(),
        (Phase::Warned { at }, Looping(found)) if loops::is_owed_its_warning(inputs, *at) => step.warn(found),
        (Phase::Warned { .. } | Phase::Halted { .. }, Looping(found)) => step.unless_excused(found, Step::halt),
        (_, Looping(found)) => step.unless_excused(found, |step| step.warn(found)),

        (Phase::Rotating { .. }, Resting) if rotation::has_replied(inputs) => step.rotate(),
        (Phase::Well, Resting) if rotation::is_due(inputs) => step.ask_for_a_note(),

        (Phase::Well, Starting) => step.let_start(),
        (_, Starting | Working) => step.carry_on(),
        (_, Resting) => step.let_rest(),
        (_, InCall(_)) => step.wait_for_the_call(Step::leave),
        (_, InDoubt(_)) => step.wait_for_the_call(|step| step.alert(Problem::Doubt)),
        (_, Attended(why)) if inputs.longest_wait() >= agent.timeout => step.report_waiting_work(why),
        (_, Attended(_)) => step.leave_to_its_user(),

        (_, Quiet) if may_nudge(inputs) && inputs.has_new_work() => {
            step.because("work is waiting in its inbox").nudge()
        }
        (_, Quiet) if may_nudge(inputs) && agent.policy == Policy::Restart => step.nudge(),
        (_, Quiet) => step.carry_on(),

        (_, Unheard) => step.keep_running(),
        (_, NeverBeaten) => step.report_set_up(),
        (_, Unrecognised) => step.alert(Problem::Down),
        (_, Stalled | Frozen) if is_deferred(inputs) => step.adding("the judge said to wait").go_out(),
        (Phase::Waking { woken_at, .. }, Stalled | Frozen) if inputs.within(Some(*woken_at), agent.wake_grace) => {
            step.adding("waiting for it to answer the wake").leave();
        }
        (phase, Stalled | Frozen) if !phase.follows_a_wake() && can_be_woken(inputs) => {
            step.unless_judged(Action::Wake)
        }
        (_, Stalled | Frozen) => step.unless_judged(Action::Restart),
    }
    step.finish()
}

fn has_been_unseen_for_long(inputs: &Inputs) -> bool {
    inputs.health.unseen_since.is_some_and(|since| inputs.clock.since(since) >= inputs.agent.stale_after)
}

fn has_finished(inputs: &Inputs, gone: &Gone) -> bool {
    // A person who attaches after the exit was seen had no part in it.
    let was_seen_gone =
        matches!(inputs.health.phase, Phase::BackingOff { .. } | Phase::GivenUp { .. } | Phase::Referred { .. });
    let on_purpose = (gone.attended && !was_seen_gone) || !inputs.agent.restart_after_clean_exit;
    // An agent that was ended by a shutdown may well have exited cleanly.
    let is_this_boot = inputs.health.started.is_some_and(|started| started.boot == inputs.clock.now.boot);
    gone.exit == Some(Exit::Code(0)) && on_purpose && is_this_boot && inputs.evidence.orders.restart.is_none()
}

pub fn restart_is_due(inputs: &Inputs) -> bool {
    let request = inputs.evidence.orders.restart.as_ref();
    request.is_some_and(|request| !inputs.is_busy() || !inputs.within(Some(request.at), inputs.agent.timeout))
}

fn may_nudge(inputs: &Inputs) -> bool {
    let was_just_nudged = inputs.within(inputs.health.lines.nudged_at, inputs.agent.stale_after);
    inputs.agent.policy != Policy::Alert && inputs.takes_a_line_now() && !was_just_nudged
}

fn is_deferred(inputs: &Inputs) -> bool {
    inputs.within(inputs.health.judge_deferred_at, inputs.agent.stale_after) && inputs.silence() < inputs.agent.max_busy
}

fn can_be_woken(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, .. } = *inputs;
    let has_a_way_in = (evidence.screen.is_some() && !inputs.shows_a_dialog()) || agent.nudge_command.is_some();
    agent.policy == Policy::Escalate && agent.takes_lines() && has_a_way_in
}
