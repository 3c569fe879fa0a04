//! What an owner sets up in an agent, and how a real one loses it. It goes by the command line that production builds.

use super::plot::Dice;
use crate::agents::Footer;
use crate::state::run_state::{Chore, Dated, PLAN, RunState, Standing};

const WORKTREE: &str = "/project/.claude/worktrees/oak";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Belongings {
    pub conversation: String,
    /// The last in which something was said, which `--continue` takes.
    pub newest: String,
    pub plans: bool,
    pub is_in_a_worktree: bool,
    pub has_a_loop: bool,
    /// It belongs to that conversation.
    pub recurring_task_in: Option<String>,
}

impl Belongings {
    pub fn new() -> Self {
        Self { conversation: "first".to_owned(), newest: "first".to_owned(), ..Self::default() }
    }

    /// Only hooks tell of a worktree.
    pub fn choose(&mut self, dice: &mut Dice, has_hooks: bool) {
        self.plans = dice.one_in(3);
        self.is_in_a_worktree |= has_hooks && dice.one_in(4);
    }

    /// `heeds_the_flag` is false for a version that ignores `--permission-mode`.
    pub fn restart(&mut self, command: &[String], new_conversation: String, heeds_the_flag: bool) {
        let after = |flag: &str| command.iter().skip_while(|word| *word != flag).nth(1).cloned();
        let has = |flag: &str| command.iter().any(|word| word == flag);
        (self.plans, self.has_a_loop) = (heeds_the_flag && after("--permission-mode").as_deref() == Some(PLAN), false);
        match after("--resume") {
            Some(id) => self.conversation = id,
            None if has("--continue") => self.conversation.clone_from(&self.newest),
            None => (self.conversation, self.is_in_a_worktree) = (new_conversation, has("--worktree=oak")),
        }
    }

    pub fn has_a_recurring_task(&self) -> bool {
        self.recurring_task_in.as_ref() == Some(&self.conversation)
    }

    fn mode(&self) -> String {
        if self.plans { PLAN } else { "auto" }.to_owned()
    }

    pub fn footer(&self) -> Footer {
        Footer { mode: Some(self.mode()), ..Footer::default() }
    }

    /// Only the end of a turn lists its standing work.
    pub fn as_a_hook_tells(&self, is_a_stop: bool) -> RunState {
        let chores =
            [(self.has_a_loop, Chore::Loop, "babysit"), (self.has_a_recurring_task(), Chore::Recurring, "check")];
        let list = chores.into_iter().filter(|(has, ..)| *has).map(|(_, chore, words)| Standing::new(chore, words));
        RunState {
            mode: Some(Dated::new(self.mode())),
            worktree: self.is_in_a_worktree.then(|| WORKTREE.into()),
            standing: is_a_stop.then(|| Dated::new(list.collect())),
            ..RunState::default()
        }
    }
}
