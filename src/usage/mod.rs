//! Measuring what an agent uses: its tokens, the share of its plan, and its memory. Nothing here decides; triage does.

pub mod memory;
pub mod status_line;
#[cfg(test)]
mod tests;
mod tokens;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::agents::Kind;
use crate::state::usage::{self, Plan, PlanShare, Spending, UsageLog};
use crate::state::{StateDir, store};

/// An agent that has been told to stop may still have so many requests under way.
pub const FEW_REPLIES: usize = 5;

/// What one look has found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Usage {
    /// `None` if no transcript of the agent's has ever been found.
    pub spending: Option<Spending>,
    /// The times of its last `FEW_REPLIES`, newest first.
    pub last_replies: Vec<f64>,
    /// As it last reported them, though they may have been reset since.
    pub plan: Vec<PlanShare>,
    /// In bytes.
    pub memory: Option<u64>,
    /// The most bytes in each ten minutes of the last day, by their end.
    #[serde(skip)]
    pub past_memory: BTreeMap<u64, u64>,
}

impl Usage {
    /// Of the limits that have not been reset.
    pub fn fullest_share(&self, now: f64) -> Option<PlanShare> {
        self.plan
            .iter()
            .copied()
            .filter(|share| share.resets > now)
            .max_by(|one, other| one.used.total_cmp(&other.used))
    }
}

pub struct Meter<'a> {
    pub dir: &'a StateDir,
    pub agent: &'a str,
    pub kind: Option<&'static dyn Kind>,
    /// The id and the transcript of its conversation.
    pub conversation: Option<(&'a str, &'a Path)>,
    /// What its conversation spent before this time was somebody else's.
    pub counts_from: f64,
    pub memory: Option<u64>,
    pub now: f64,
}

impl Meter<'_> {
    /// Stores nothing.
    pub fn peek(&self) -> Usage {
        let mut log = store::peek(&usage::path(self.dir, self.agent)).unwrap_or_default();
        self.bring_up_to_date(&mut log);
        self.usage(log)
    }

    pub fn read(&self) -> Result<Usage> {
        let (path, lock) = (usage::path(self.dir, self.agent), format!("usage-{}", self.agent));
        let log = self.dir.update(&path, &lock, |log: &mut UsageLog| {
            self.bring_up_to_date(log);
            Ok(log.clone())
        })?;
        Ok(self.usage(log))
    }

    fn bring_up_to_date(&self, log: &mut UsageLog) {
        let before = log.clone();
        if let Some(kind) = self.kind {
            tokens::count(log, kind.usage_format(), self);
        }
        self.memory.into_iter().for_each(|bytes| log.note_memory(bytes, self.now));
        if *log != before {
            log.stored_at = self.now;
        }
    }

    fn usage(&self, log: UsageLog) -> Usage {
        let by_status_line = || store::peek::<Plan>(&usage::plan_path(self.dir, self.agent));
        let has_a_status_line = self.kind.is_some_and(|kind| kind.tells_its_status_line_of_its_plan());
        Usage {
            spending: (log.horizon > 0.0).then_some(log.spending),
            last_replies: log.replies.iter().rev().take(FEW_REPLIES).map(|reply| reply.at).collect(),
            plan: if has_a_status_line { by_status_line().unwrap_or_default() } else { log.plan }.shares,
            memory: self.memory,
            past_memory: log.memory,
        }
    }
}
