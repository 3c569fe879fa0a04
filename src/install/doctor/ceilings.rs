//! Whether each ceiling of an agent can be measured, and so can ever be reached.

use super::{Doctor, Level};
use crate::config::Agent;
use crate::config::agent::Runner;
use crate::runner::wiring;
use crate::text::amount::show_size;
use crate::triage::ceilings::memory;
use crate::triage::gather::{Depth, Gatherer};

impl Doctor<'_> {
    pub(super) fn ceilings(&mut self, agent: &Agent) {
        let gatherer = agent.has_a_ceiling().then(|| Gatherer::new(self.paths, &self.timeline, Depth::Glance).ok());
        let Some(gathered) = gatherer.flatten().and_then(|gatherer| gatherer.one(agent)) else { return };
        let (name, inputs) = (&agent.name, gathered.inputs(&self.timeline));
        let (usage, has_worked) =
            (gathered.evidence.usage.clone().unwrap_or_default(), inputs.has_beaten_since_start());
        let too_much = memory::too_much_from_the_start(&inputs, &gathered.health.ceilings);
        let kind = agent.profile.as_ref().and_then(|profile| profile.kind);
        let unhooked = agent.command.as_ref().and_then(|command| wiring::plan(self.paths, agent, command).unhooked);
        let fail = |doctor: &mut Self, key: &str, why: &str, cure: &str| {
            doctor.fail(format!("{name}: {key} has no effect, because {why}"), &doctor.edit(cure));
        };

        if agent.max_tokens.is_some() && kind.is_none() {
            fail(self, "max_tokens", "its profile does not say where its tokens are counted", "remove max_tokens");
        } else if agent.max_tokens.is_some() && usage.spending.is_none() && has_worked {
            fail(
                self,
                "max_tokens",
                "its transcript cannot be found",
                "let its hooks run; see docs/reference/agents.md",
            );
        }
        if agent.max_plan.is_some() && usage.plan.is_empty() {
            let by_status_line = kind.is_some_and(|kind| kind.tells_its_status_line_of_its_plan());
            let no_share = "it reports no share of a plan";
            match unhooked.filter(|_| by_status_line) {
                _ if !kind.is_some_and(|kind| kind.reports_its_plan()) => {
                    fail(self, "max_plan", no_share, "use max_tokens");
                }
                Some(why) => fail(self, "max_plan", &format!("{no_share} while {why}"), "use max_tokens"),
                None if has_worked => self.fail(
                    format!("{name}: max_plan has no effect, because {no_share}, as with an API key"),
                    &format!("watchchain restart {name}  # if max_plan is newer than its start; else use max_tokens"),
                ),
                None => self.add(Level::Note, format!("{name}: {no_share} before its first reply"), None),
            }
        }
        if agent.max_memory.is_some() && agent.runner == Runner::External {
            fail(self, "max_memory", "the process of an external agent is not known", "remove max_memory");
        } else if let Some(bytes) = too_much {
            let text = format!("{name}: it takes {} just after a start, which is past max_memory", show_size(bytes));
            self.fail(text, &self.edit("raise max_memory"));
        }
    }
}
