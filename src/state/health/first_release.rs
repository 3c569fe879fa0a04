//! `health.json` as 0.1.0 wrote it, with loose fields in place of a phase.

use serde::Deserialize;

use super::second_release::{AlertSent, InPhase, Outage, Trouble};
use super::{Budget, Hold, Lines, OwedPrompt, Phase};
use crate::system::clock::Moment;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Health {
    first_seen: Option<Moment>,
    started: Option<Moment>,
    #[serde(flatten)]
    budget: Budget,
    gave_up: Option<Moment>,
    outage: Option<Moment>,
    restarted_for: Option<String>,
    seen_gone: bool,
    put_off: Option<Moment>,
    woken: Option<Moment>,
    nudged: Option<Moment>,
    nudges_sent: u64,
    announced_work: Option<String>,
    work_since: Option<Moment>,
    owed_prompt: Option<OwedPrompt>,
    prompted: Option<Moment>,
    turn_seen: Option<Moment>,
    hold: Option<Hold>,
    hold_lifted: Option<Moment>,
    blind_since: Option<Moment>,
    told: Vec<AlertSent>,
}

impl Health {
    fn phase(&self) -> Phase {
        match (self.hold.clone(), self.gave_up, self.woken) {
            (Some(hold), ..) => Phase::Held { hold },
            (None, Some(at), _) => Phase::GivenUp { at },
            (None, None, None) if self.outage.is_none() => Phase::Well,
            _ if self.seen_gone => Phase::BackingOff,
            (.., Some(woken_at)) => Phase::Waking { woken_at },
            _ => Phase::Recovering,
        }
    }
}

impl From<Health> for super::Health {
    fn from(old: Health) -> Self {
        let (phase, out_since) = (old.phase(), old.outage.or(old.gave_up).or(old.woken));
        let outage = out_since.map(|since| Outage { since, restarted_for: old.restarted_for });
        Trouble { phase: InPhase { outage }, alerts_sent: old.told }.added_to(Self {
            phase,
            first_seen: old.first_seen,
            started: old.started,
            budget: old.budget,
            lines: Lines {
                owed: old.owed_prompt,
                prompted_at: old.prompted,
                answered_at: old.turn_seen,
                nudged_at: old.nudged,
                nudges_sent: old.nudges_sent,
                announced_work: old.announced_work,
                work_since: old.work_since,
                ..Lines::default()
            },
            hold_lifted_at: old.hold_lifted,
            judge_deferred_at: old.put_off,
            unseen_since: old.blind_since,
            ..Self::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::super::{Ask, Health};
    use super::*;

    fn at(wall: f64) -> Value {
        json!({"wall": wall, "awake": 0.0, "boot": 0})
    }

    /// The stored file of an agent that was restarted, with these fields changed.
    fn migrated(changes: Value) -> Health {
        let stored = include_str!("../../../tests/fixtures/state-v1/agents/a/health.json");
        let mut fields: serde_json::Map<String, Value> = serde_json::from_str(stored).unwrap();
        fields.insert("outage".to_owned(), at(1.0));
        fields.extend(changes.as_object().unwrap().clone());
        let health: Health = serde_json::from_value(fields.into()).unwrap();
        assert_eq!(serde_json::from_str::<Health>(&serde_json::to_string(&health).unwrap()).unwrap(), health);
        health
    }

    #[test]
    fn a_well_agent_keeps_its_budget_its_lines_and_its_open_alerts() {
        let health = migrated(json!({
            "outage": null, "nudged": at(2.0), "announced_work": "abc", "owed_prompt": {"handoff": "go on"},
            "blind_since": at(3.0), "told": [{"about": "blind", "at": at(4.0)}],
        }));
        assert_eq!(health.phase, Phase::Well);
        assert_eq!(
            (health.budget.restarts.len(), health.budget.total_restarts, health.budget.failures_in_a_row),
            (1, 1, 1)
        );
        assert_eq!(health.lines.owed, Some(OwedPrompt::Handoff("go on".to_owned())));
        assert_eq!(
            (health.lines.nudged_at, health.lines.announced_work.as_deref()),
            (Some(Moment::at_wall(2.0)), Some("abc"))
        );
        assert_eq!(health.unseen_since, Some(Moment::at_wall(3.0)));
        assert_eq!(health.incident.unwrap().told, [Ask::RunTheDoctor]);
    }

    #[test]
    fn a_restarted_agent_is_recovering_and_still_owed_its_prompt() {
        let health = migrated(json!({}));
        assert_eq!((health.phase, health.lines.owed), (Phase::Recovering, Some(OwedPrompt::Recovery)));
        assert_eq!(health.incident.unwrap().attempts[0].reason, "no sign of life for 1s");
    }

    #[test]
    fn a_woken_agent_is_waking() {
        let health = migrated(json!({"woken": at(2.0), "put_off": at(3.0)}));
        assert_eq!(health.phase, Phase::Waking { woken_at: Moment::at_wall(2.0) });
        assert_eq!(health.judge_deferred_at, Some(Moment::at_wall(3.0)));
    }

    #[test]
    fn an_agent_that_was_seen_gone_is_backing_off() {
        assert_eq!(migrated(json!({"seen_gone": true, "woken": at(2.0)})).phase, Phase::BackingOff);
    }

    #[test]
    fn giving_up_outranks_a_wake_and_a_death() {
        let health = migrated(json!({"gave_up": at(3.0), "woken": at(2.0), "seen_gone": true}));
        assert_eq!(health.phase, Phase::GivenUp { at: Moment::at_wall(3.0) });
    }

    #[test]
    fn a_hold_keeps_its_reset_time_and_is_an_outage_only_if_it_was_one() {
        let hold = json!({
            "why": "limit", "since": at(1.0), "seen": at(2.0), "reported": true, "on_screen": true,
            "resets": ["resets7pm", 9.0], "retries": 2, "retried": at(2.0),
        });
        for (since, expected) in [(at(1.0), Some(Moment::at_wall(1.0))), (Value::Null, None)] {
            let health = migrated(json!({"hold": hold, "outage": since}));
            let (hold, outage) = (health.hold().unwrap().clone(), health.out_since);
            assert_eq!((hold.resets, hold.retries, outage), (Some(("resets7pm".to_owned(), 9.0)), 2, expected));
        }
    }
}
