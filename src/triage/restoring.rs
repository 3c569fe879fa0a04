//! What an agent has gained while it ran, and whether a restart has given that back. Pure.

use super::inputs::Inputs;
use super::standing;
use crate::runner::Start;
use crate::screen::Shows;
use crate::state::health::{Conversations, Kept};
use crate::state::run_state::{Chore, Dated, PLAN, RunState, Standing};

fn shown_mode<'a>(inputs: &Inputs<'a>) -> Option<&'a str> {
    inputs.evidence.screen.as_ref()?.footer.mode.as_deref()
}

/// Follows its word and its screen.
pub fn follow(inputs: &Inputs, conversations: &Conversations, next: &mut Kept) {
    let Inputs { evidence, clock, .. } = *inputs;
    let is_its_own = evidence.conversation().is_some();
    next.awaits_its_mode &= !has_its_mode(inputs);
    let said = evidence.activity.as_ref().filter(|_| is_its_own).map(|word| word.run_state.clone()).unwrap_or_default();
    if !conversations.is_in_a_control() {
        standing::follow(inputs, said.standing, next);
    }
    // An alias in its command stays an alias until the owner picks another model.
    let first_model = evidence.activity.as_ref().and_then(|word| word.first_model.as_ref());
    let picked = said.model.filter(|model| next.run.model.is_some() || Some(model) != first_model);
    next.run.model = picked.or(next.run.model.take());
    next.run.permissions = said.permissions.or(next.run.permissions.take());
    if said.worktree.is_some() || said.mode.is_some() {
        next.run.worktree = said.worktree;
    }
    // A key changes the mode and fires no hook, so the screen knows best.
    let shown = shown_mode(inputs).map(|mode| Dated { is: mode.to_owned(), at: clock.now });
    let is_newer = |mode: &Dated<String>| clock.follows(Some(mode.at), next.run.mode.as_ref().map(|known| known.at));
    let mode = shown.or(said.mode.filter(is_newer));
    if let Some(mode) = mode.filter(|mode| !next.awaits_its_mode && next.run.mode() != Some(&mode.is)) {
        next.run.mode = Some(mode);
    }
}

/// Whether the present run is as restricted as the last one, or its owner has taken it as it is.
fn has_its_mode(inputs: &Inputs) -> bool {
    let Inputs { agent, evidence, health, clock } = *inputs;
    let Some(wanted) = health.kept.run.mode() else { return true };
    let rank = |mode: &str| agent.terminal_kind()?.modes().iter().position(|known| *known == mode);
    let word = evidence.activity.as_ref();
    let is_as_strict = match shown_mode(inputs).or(word.and_then(|word| word.run_state.mode())) {
        Some(shown) => shown == wanted || rank(shown).zip(rank(wanted)).is_some_and(|(shown, wanted)| shown <= wanted),
        // The usual mode is not always shown, and a read-only one is.
        None => wanted != PLAN && evidence.screen.as_ref().is_some_and(|screen| screen.takes_a_line()),
    };
    let has_no_screen = evidence.presence.may_be_running() && evidence.headless;
    let was_resumed = clock.follows(evidence.orders.resumed, evidence.started);
    let has_worked = word.map_or(inputs.shows() == Shows::Busy, |word| word.reports_turns);
    let was_set_to_work = has_worked && clock.follows(evidence.keyboard_at, evidence.started);
    is_as_strict || has_no_screen || was_resumed || was_set_to_work
}

/// It could be prompted now, and would do what its owner had not allowed.
pub fn is_too_free(inputs: &Inputs) -> bool {
    let takes_a_line = inputs.evidence.screen.as_ref().is_some_and(|screen| screen.takes_a_line());
    inputs.health.kept.awaits_its_mode && takes_a_line && !inputs.ignores_the_probe()
}

/// Settles what the next run is given.
pub fn prepare(inputs: &Inputs, start: &Start, conversations: &Conversations, next: &mut Kept) {
    let (asked, now) = (inputs.agent.asked(), inputs.clock.now);
    // With no `fresh_command` it has no resume flag, unless a wrapper hides that.
    let is_wrapped = inputs.agent.parsed_command().is_none();
    let is_fresh = *start == Start::Fresh && !conversations.is_in_a_control();
    let begins_anew = is_fresh || (inputs.agent.fresh_command.is_none() && !is_wrapped);
    next.lose(if begins_anew { Chore::OF_A_CONVERSATION } else { Chore::OF_A_RUN }, now);
    if std::mem::take(&mut next.shows_background) {
        next.note_lost(Standing::new(Chore::Background, ""), now);
    }
    if let Some(folder) = next.run.worktree.take_if(|_| inputs.evidence.has_lost_its_worktree) {
        next.note_lost(Standing::new(Chore::Worktree, &folder.display().to_string()), now);
    }
    let before = next.asked.replace(asked.clone()).unwrap_or_else(|| asked.clone());
    if before.folder != asked.folder {
        next.run = RunState::default();
    }
    if before.model != asked.model {
        next.run.model = None;
    }
    if before.mode != asked.mode {
        (next.run.mode, next.run.permissions) = (None, None);
    }
    let last = conversations.leaving.as_ref().map(|leaving| leaving.old.as_ref());
    let was_given = matches!(start, Start::Resume(_)) || last.is_some_and(|old| old.is_none_or(|old| old.was_saved));
    next.has_had_its_prompt = was_given && before.prompt == asked.prompt;
    (next.awaits_its_mode, next.background_since) = (next.run.mode.is_some(), None);
}
