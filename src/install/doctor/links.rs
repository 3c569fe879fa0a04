//! Whether an agent's helpers run, its `health_url` answers, and its bot's queue can be seen.

use super::Doctor;
use crate::config::Agent;
use crate::config::agent::Runner;
use crate::triage::deafness::Check;
use crate::triage::gather::{Depth, Gatherer};

impl Doctor<'_> {
    pub(super) fn links(&mut self, agent: &Agent) {
        let name = &agent.name;
        if !agent.needs.is_empty() && agent.runner == Runner::External {
            let text = format!("{name}: needs has no effect, because the process of an external agent is not known");
            self.fail(text, &self.edit("remove needs"));
        }
        let gatherer = agent.has_links().then(|| Gatherer::new(self.paths, &self.timeline, Depth::Glance).ok());
        let Some(gathered) = gatherer.flatten().and_then(|gatherer| gatherer.asking(self.config).one(agent)) else {
            return;
        };
        let is_young = gathered.inputs(&self.timeline).within(gathered.evidence.started, agent.start_grace);
        let checks = gathered.evidence.links;
        for (key, check) in [("needs", checks.helpers), ("health_url", checks.url)] {
            match check {
                Check::Found(None) => self.ok(format!("{name}: its {key} is in order")),
                Check::Found(Some(fault)) | Check::OutOfReach(fault) if !is_young => {
                    self.fail(format!("{name}: {fault}"), &self.edit(&format!("check its {key}")));
                }
                _ => {}
            }
        }
        match checks.queue {
            Check::Found(_) => self.ok(format!("{name}: its Telegram queue can be seen")),
            Check::OutOfReach(fault) | Check::Refused(fault) => {
                self.fail(format!("{name}: {fault}"), &self.edit("check the channel that its hears_on names"));
            }
            Check::Off | Check::Skipped => {}
        }
    }
}
