//! Agents and machines that share no disk: heartbeats over HTTP, the roster, and Redis.

pub mod client;
mod cluster;
pub mod gateway;
pub mod roster;

use anyhow::Result;
pub use cluster::Cluster;

use crate::notify::Courier;
use crate::state::timeline::Timeline;

/// Reports this machine to Redis and does `work`, which is told since when Redis has been in reach.
/// A failure raises one alert, however many commands meet it. `None` if no Redis is configured.
pub fn with_cluster<T>(
    courier: Courier,
    timeline: &Timeline,
    work: impl FnOnce(&mut Cluster, f64) -> Result<T>,
) -> Result<Option<T>> {
    let was_down = courier.is_open("cluster");
    let outcome = Cluster::connect(courier.paths, courier.config).and_then(|cluster| {
        let attend = |mut cluster: Cluster| {
            cluster.report_machine(courier.config, was_down).and_then(|contact| work(&mut cluster, contact.since))
        };
        cluster.map(attend).transpose()
    });
    let problem = outcome.as_ref().err().map(|error| format!("The cluster is out of reach: {error:#}.\nIts jobs and reminders wait; agents on this machine are watched as usual."));
    courier.track_one("cluster", timeline, problem, "Redis is back");
    outcome
}
