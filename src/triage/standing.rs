//! An agent's standing work: a goal, timers and commands in the background. What ends it, and whether it is back. Pure.

use super::holds;
use super::inputs::Inputs;
use crate::agents::Goal;
use crate::state::health::Kept;
use crate::state::run_state::{Chore, Dated, Standing};

fn shown_goal(inputs: &Inputs) -> Option<Goal> {
    inputs.evidence.screen.as_ref()?.footer.goal
}

/// `said` is the agent's own last list.
pub fn follow(inputs: &Inputs, said: Option<Dated<Vec<Standing>>>, next: &mut Kept) {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let known_at = clock.latest([next.run.standing.as_ref().map(|list| list.at), next.lost.as_ref().map(|it| it.at)]);
    // A list that is as before is not stored anew, unless something was lost meanwhile.
    let is_news = |list: &Dated<Vec<Standing>>| list.is != next.run.standing() || next.lost.is_some();
    if let Some(list) = said.filter(|list| clock.follows(Some(list.at), known_at)).filter(is_news) {
        next.run.standing = Some(list);
    }
    // In a turn, the command that it is running may be listed too.
    let at_rest = evidence.screen.as_ref().filter(|screen| screen.takes_a_line());
    next.shows_background = at_rest.map_or(next.shows_background, |screen| screen.footer.has_background);
    let has_background = next.shows_background || next.run.has(Chore::Background);
    next.background_since = next.background_since.or(Some(clock.now)).filter(|_| has_background);

    let trouble = health.incident.as_ref().map(|incident| incident.since).or(holds::block(inputs).map(|_| clock.now));
    let is_for_its_owner = !agent.is_managed() || clock.follows(evidence.keyboard_at, trouble);
    match (shown_goal(inputs), next.run.has(Chore::Goal)) {
        (Some(Goal::Pursued), false) => {
            let list = next.run.standing.get_or_insert(Dated { is: Vec::new(), at: clock.now });
            list.is.push(Standing::new(Chore::Goal, ""));
        }
        (Some(Goal::Parked), true) if trouble.is_some() && is_for_its_owner => next.lose(&[Chore::Goal], clock.now),
        // It has been met or cleared, or was parked on purpose.
        (None | Some(Goal::Parked), true) if trouble.is_none() && inputs.takes_a_line_now() => {
            next.run.standing.iter_mut().for_each(|list| list.is.retain(|work| work.chore != Chore::Goal));
        }
        _ => {}
    }
}

/// A limit, an error or our interrupt has parked it.
pub fn has_a_parked_goal(inputs: &Inputs) -> bool {
    shown_goal(inputs) == Some(Goal::Parked) && inputs.health.kept.run.has(Chore::Goal)
}

/// A server in the background never ends, so it is waited for only up to `max_busy`.
pub fn works_in_the_background(inputs: &Inputs) -> bool {
    inputs.within(inputs.health.kept.background_since, inputs.agent.max_busy)
}

/// What it has not set up again. `None` while it has not had its chance.
pub fn lost_for_good(inputs: &Inputs) -> Option<Vec<Standing>> {
    let Kept { run, lost, .. } = &inputs.health.kept;
    let lost = lost.as_ref().filter(|lost| !inputs.is_busy() || !inputs.within(Some(lost.at), inputs.agent.timeout))?;
    let is_back = |work: &&Standing| run.standing().iter().any(|now| now.words == work.words);
    Some(lost.is.iter().filter(|work| !is_back(work)).cloned().collect())
}
