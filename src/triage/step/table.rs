//! The triage table: one `match` on the phase and the situation. The first row that fits wins.

use super::moves::Step;
use crate::config::agent::{Policy, RestartOn};
use crate::runner::Gone;
use crate::state::activity::Block;
use crate::state::control::Haste;
use crate::state::health::{Ask, Cause, Incident, Phase};
use crate::system::clock::Moment;
use crate::system::exit::Exit;
use crate::triage::ceilings::{memory, spending};
use crate::triage::effects::Action;
use crate::triage::inputs::Inputs;
use crate::triage::situation::Situation::{self, *};
use crate::triage::{conversation, dialog, holds, loops, restoring, rotation, standing};

const MOST_WAKES: usize = 3;

pub fn choose(step: &mut Step) {
    let inputs = &step.inputs.clone();
    let Inputs { agent, evidence, health, .. } = *inputs;
    let refusal = Cause::Blocked(Block::Refused);
    match (&health.phase, &step.decision.situation.clone()) {
        _ if evidence.orders.paused.is_some() => step.because("paused").leave_paused(),
        _ if evidence.orders.stopped.is_some() => step.because("stopped until `watchchain resume`").leave(),

        (_, Unseen(_)) if has_been_unseen_for_long(inputs) => step.alert(Cause::Unseen, Ask::RunTheDoctor),
        (_, Unseen(_)) => step.leave(),

        (_, Gone(gone)) if has_finished(inputs, gone) => step.accept_exit(),
        (_, Gone(_)) => step.start(Cause::Death),
        (_, situation) if restart_is_due(inputs, situation) => {
            step.because("a restart was requested").start(Cause::Request)
        }
        _ if memory::restart_is_due(inputs) => step.restart_for_its_memory(),

        _ if conversation::has_passed_its_control(inputs) && !inputs.is_busy() => {
            step.because("a new conversation works, so the old one is tried once more").start(Cause::Retrial)
        }
        _ if restoring::is_too_free(inputs) => step.restore_its_mode(),

        (_, Blocked(Block::Dialog)) if dialog::standing_answer(inputs).is_some() => step.give_the_standing_answer(),
        (_, Blocked(block)) if spending::must_interrupt(inputs) => step.park(*block),
        (_, Blocked(block)) if spending::only_a_restart_stops_it(inputs) => {
            step.adding("no key stops a subagent").start(Cause::Blocked(*block));
        }
        (_, Blocked(Block::ContextFull)) => step.start(Cause::Blocked(Block::ContextFull)),
        (_, Blocked(Block::Refused)) if holds::has_failed_again(inputs) && conversation::may_be_left(inputs) => {
            step.start(refusal);
        }
        (Phase::GivenUp { .. }, Blocked(Block::Refused)) => step.start(refusal),
        (_, Blocked(block)) if holds::keeps_its_old_login(inputs) => {
            step.adding("it has not taken up the new login").start(Cause::Blocked(*block));
        }
        (_, Blocked(block)) if holds::retry_is_due(inputs) => step.retry(*block),
        (_, Blocked(block)) => step.hold(*block),

        (_, Deaf(kind)) => step.restart_for_its_deafness(*kind),

        _ if may_resume_its_goal(inputs) => step.resume_its_goal(),

        // It is out already, and a reply that never ends brings no beat.
        (_, Looping(_)) if health.is_out() && !inputs.is_attended() => escalate(step),
        (_, Looping(_)) if inputs.has_a_person_at_the_keyboard() => step.leave(),
        (_, Looping(_)) if !loops::may_interrupt(inputs) => step.report_loop(),
        (Phase::Warned { at }, Looping(found)) if loops::is_owed_its_warning(inputs, *at) => step.warn(found),
        (Phase::Warned { .. } | Phase::Halted { .. }, Looping(found)) => step.unless_excused(found, Step::halt),
        (_, Looping(found)) => step.unless_excused(found, |step| step.warn(found)),

        (_, Resting | Working) if evidence.has_lost_its_folder => step.report_its_folder(),
        (Phase::Halted { .. }, Resting) => step.stay_halted(),
        (Phase::Rotating { .. }, Resting) if rotation::has_replied(inputs) => step.rotate(),
        (Phase::Well, Resting) if rotation::is_due(inputs) => step.ask_for_a_note(),

        (Phase::Well, Starting) => step.let_start(),
        (_, Starting | Working) => step.carry_on(),
        (_, Resting) => step.let_rest(),
        (_, InCall(_)) => step.wait_for_the_call(Step::leave),
        (_, InDoubt(_)) => step.wait_for_the_call(|step| step.alert(Cause::Doubt, Ask::Look)),
        (_, Attended(_)) if health.lines.owed.is_some() && inputs.takes_a_line_now() => step.carry_on(),
        (_, Attended(why)) if inputs.longest_wait() >= agent.timeout => step.report_waiting_work(why),
        (_, Attended(_)) => step.leave_to_its_user(),

        (_, Quiet) if may_nudge(inputs) && inputs.has_new_work() => {
            step.because("work is waiting in its inbox").nudge()
        }
        (_, Quiet) if may_nudge(inputs) && agent.policy == Policy::Restart => step.nudge(),
        (_, Quiet) => step.carry_on(),

        (_, Unheard) => step.keep_running(),
        (_, NeverBeaten) => step.report_set_up(),
        (_, Unrecognised) => step.alert(Cause::Doubt, Ask::Look),
        (_, Stalled | Frozen) => escalate(step),
    }
}

/// The rows for an agent that has hung.
fn escalate(step: &mut Step) {
    let inputs = &step.inputs.clone();
    match inputs.health.phase {
        _ if is_deferred(inputs) => step.adding("the judge said to wait").leave_to_others(Cause::Silence),
        Phase::Waking { woken_at } if is_owed_its_wake(inputs, woken_at) => step.wake(),
        Phase::Waking { woken_at } if inputs.within(Some(woken_at), inputs.agent.wake_grace) => {
            step.adding("waiting for it to answer the wake").leave();
        }
        Phase::GivenUp { .. } if has_thawed(inputs) => step.check_on_it(),
        Phase::Waking { .. } | Phase::BackingOff | Phase::GivenUp { .. } => step.unless_judged(Action::Restart),
        _ if can_be_woken(inputs) => step.unless_judged(Action::Wake),
        _ => step.unless_judged(Action::Restart),
    }
}

fn has_been_unseen_for_long(inputs: &Inputs) -> bool {
    inputs.health.unseen_since.is_some_and(|since| inputs.clock.since(since) >= inputs.agent.stale_after)
}

fn has_finished(inputs: &Inputs, gone: &Gone) -> bool {
    // A person who attaches after the exit was seen had no part in it.
    let was_seen_gone = matches!(inputs.health.phase, Phase::BackingOff | Phase::GivenUp { .. } | Phase::Referred);
    let on_purpose = (gone.attended && !was_seen_gone) || inputs.agent.restart_on == RestartOn::Failure;
    // An agent that was ended by a shutdown may well have exited cleanly.
    let is_this_boot = inputs.health.started.is_some_and(|started| started.boot == inputs.clock.now.boot);
    gone.exit == Some(Exit::Code(0)) && on_purpose && is_this_boot && inputs.evidence.orders.restart.is_none()
}

pub fn restart_is_due(inputs: &Inputs, situation: &Situation) -> bool {
    let Some(request) = &inputs.evidence.orders.restart else { return false };
    let waits = match request.haste {
        Haste::AtRest => inputs.is_busy() || standing::works_in_the_background(inputs),
        Haste::Now if inputs.is_busy() => matches!(situation, Starting | Working | InCall(_)),
        Haste::Now => standing::works_in_the_background(inputs) && *situation == Resting,
        Haste::Force => false,
    };
    !waits || !inputs.within(Some(request.at), inputs.agent.timeout)
}

/// During a wake's turn too, since a restart with a parked goal opens a dialog.
fn may_resume_its_goal(inputs: &Inputs) -> bool {
    let Inputs { agent, health, .. } = *inputs;
    let is_kept_from_it = matches!(health.phase, Phase::Held { .. } | Phase::Warned { .. } | Phase::Halted { .. });
    let can_type = !inputs.is_attended() && !inputs.ignores_the_probe();
    let is_time = !inputs.within(health.lines.commanded_at, agent.stale_after);
    standing::has_a_parked_goal(inputs) && !is_kept_from_it && can_type && is_time
}

fn may_nudge(inputs: &Inputs) -> bool {
    let was_just_nudged = inputs.within(inputs.health.lines.nudged_at, inputs.agent.stale_after);
    inputs.agent.policy != Policy::Alert && inputs.takes_a_line_now() && !was_just_nudged
}

fn is_deferred(inputs: &Inputs) -> bool {
    inputs.within(inputs.health.judge_deferred_at, inputs.agent.stale_after) && inputs.silence() < inputs.agent.max_busy
}

/// A wake that never reached it is not unanswered. Keys would only pile up in one that is frozen.
fn is_owed_its_wake(inputs: &Inputs, woken_at: Moment) -> bool {
    let must_wait_for_a_tick = inputs.agent.nudge_command.is_some() && inputs.evidence.is_between_ticks;
    let is_time = !must_wait_for_a_tick && !inputs.within(Some(woken_at), inputs.agent.wake_grace / 5);
    (1..MOST_WAKES).contains(&lost_wakes(inputs)) && is_time && !inputs.ignores_the_probe() && can_be_woken(inputs)
}

/// It took no wake before we gave up, and now it could.
fn has_thawed(inputs: &Inputs) -> bool {
    lost_wakes(inputs) > 0 && inputs.responds() && inputs.takes_a_line_now()
}

fn lost_wakes(inputs: &Inputs) -> usize {
    inputs.health.incident.as_ref().map_or(0, Incident::lost_wakes)
}

fn can_be_woken(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, .. } = *inputs;
    let has_a_way_in = (evidence.screen.is_some() && !inputs.shows_a_dialog()) || agent.nudge_command.is_some();
    agent.policy == Policy::Escalate && agent.takes_lines() && has_a_way_in
}
