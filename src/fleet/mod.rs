//! Agents and machines that share no disk: heartbeats over HTTP, the roster, and Redis.
//!
//! The gateway keeps a `Member` for each agent that pings it. A `Cluster` is one connection to the Redis that several
//! machines share. Without one, the roster and the job book are files.

pub mod client;
mod cluster;
pub mod gateway;
pub mod job_book;
pub mod roster;

use anyhow::Result;
pub use cluster::Cluster;

use crate::notify::Courier;
use crate::state::timeline::Timeline;

/// Reports this machine to Redis and does `work`, which is told since when Redis has been in reach.
/// `work` may run twice. A failure raises one alert, however many commands meet it. `None` if no Redis is configured.
pub fn with_cluster<T>(
    courier: Courier,
    timeline: &Timeline,
    mut work: impl FnMut(&mut Cluster, f64) -> Result<T>,
) -> Result<Option<T>> {
    let was_down = courier.is_open("cluster");
    let mut attempt = || {
        let attend = |mut cluster: Cluster| {
            cluster.report_machine(courier.config, was_down).and_then(|contact| work(&mut cluster, contact.since))
        };
        Cluster::connect(courier.paths, courier.config)?.map(attend).transpose()
    };
    // Our own stop or sleep breaks a read too, and that is no outage of Redis.
    let outcome = attempt().or_else(|error| if was_down { Err(error) } else { attempt() });
    let problem = outcome.as_ref().err().map(|error| format!("The cluster is out of reach: {error:#}.\nIts jobs and reminders wait; agents on this machine are watched as usual."));
    courier.track_one("cluster", timeline, problem, "Redis is back");
    outcome
}
