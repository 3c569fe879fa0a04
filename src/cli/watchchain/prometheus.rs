//! `watchchain status --prometheus`.

use crate::status::snapshot::{AgentStatus, Snapshot};
use crate::text::metrics::Metrics;

pub fn render(snapshot: &Snapshot) -> String {
    let mut metrics = Metrics::default();
    let flag = |value: bool| f64::from(u8::from(value));
    let mut per_agent = |name: &str, help: &str, value: &dyn Fn(&AgentStatus) -> Option<f64>| {
        metrics.family(
            name,
            help,
            snapshot.agents.iter().filter_map(|agent| Some((vec![("agent", agent.agent.as_str())], value(agent)?))),
        );
    };
    per_agent("agent_up", "Whether the agent is running and well.", &|agent| {
        Some(flag(agent.is_well() && !agent.degraded))
    });
    per_agent("agent_needs_person", "Whether only a person can end its trouble.", &|agent| Some(flag(agent.needs_you)));
    per_agent("agent_degraded", "Whether its degraded flag is set.", &|agent| Some(flag(agent.degraded)));
    per_agent("agent_beat_age_seconds", "Time awake since its last beat.", &|agent| {
        agent.age_secs.map(|age| age as f64)
    });
    per_agent("agent_restarts_total", "Its restarts by triage.", &|agent| Some(agent.restarts as f64));
    per_agent("agent_waiting_senders", "Senders who are owed a recovery notice.", &|agent| {
        Some(agent.waiting.len() as f64)
    });
    per_agent("agent_tokens_total", "Its tokens, but for those read from the cache.", &|agent| {
        agent.usage.tokens.as_ref().map(|tokens| tokens.total_fresh as f64)
    });
    per_agent("agent_cached_tokens_total", "Its tokens that were read from the cache.", &|agent| {
        agent.usage.tokens.as_ref().map(|tokens| tokens.total_cached as f64)
    });
    per_agent("agent_plan_used_ratio", "The share of its subscription that is used.", &|agent| {
        agent.usage.plan.as_ref().map(|plan| plan.used)
    });
    per_agent("agent_memory_bytes", "Its memory, with that of its lasting helpers.", &|agent| {
        agent.usage.memory_bytes.map(|bytes| bytes as f64)
    });
    metrics.family(
        "agent_state",
        "Always 1; the label says the state.",
        snapshot.agents.iter().map(|agent| (vec![("agent", agent.agent.as_str()), ("state", agent.state)], 1.0)),
    );
    let ages = snapshot
        .watchers
        .iter()
        .filter_map(|watcher| Some((vec![("watcher", watcher.name)], watcher.age_secs? as f64)));
    metrics.family("watcher_age_seconds", "Time awake since the timer command last ran.", ages);
    let checks = snapshot
        .checks
        .iter()
        .filter(|check| check.result.is_some())
        .map(|check| (vec![("check", check.name.as_str())], flag(!check.finding)));
    metrics.family("check_ok", "Whether the check has no finding.", checks);
    let messages = [("waiting", snapshot.outbox_waiting), ("failed", snapshot.outbox_failed)]
        .map(|(state, count)| (vec![("state", state)], count as f64));
    metrics.family("outbox_messages", "Messages that are not delivered.", messages);
    metrics.finish()
}
