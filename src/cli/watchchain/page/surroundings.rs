//! What the page shows besides the snapshot: jobs, the roster and the other machines.

use anyhow::Result;

use crate::fleet::Cluster;
use crate::fleet::roster::{self, Member, Stored};
use crate::jobs::agenda::{Agenda, Listed};
use crate::notify::Courier;
use crate::state::store;
use crate::system::clock::wall_now;

#[derive(Default)]
pub struct Surroundings {
    pub jobs: Vec<Listed>,
    /// Each with the seconds since its last ping.
    pub roster: Vec<(Member, f64)>,
    /// Names, each with the seconds since it last reported.
    pub machines: Vec<(String, f64)>,
    pub problem: Option<String>,
}

impl Surroundings {
    /// A Redis that is known to be down is not waited for.
    pub fn read(courier: Courier) -> Result<Self> {
        let is_down = courier.config.cluster.redis_url.is_some() && courier.is_open("cluster");
        let shared = || Self::from(courier, Cluster::connect(courier.paths, courier.config)?);
        match (!is_down).then(shared) {
            Some(Ok(surroundings)) => Ok(surroundings),
            Some(Err(error)) if courier.config.cluster.redis_url.is_none() => Err(error),
            _ => Ok(Self {
                problem: Some("Redis is out of reach, so only this machine is shown".to_owned()),
                ..Self::from(courier, None)?
            }),
        }
    }

    fn from(courier: Courier, mut cluster: Option<Cluster>) -> Result<Self> {
        let now = cluster.as_ref().map_or_else(wall_now, Cluster::now);
        let (mut members, mut machines) = match &mut cluster {
            Some(cluster) => {
                let others = cluster.machines()?.into_iter().filter(|(id, _)| *id != cluster.machine);
                let machines = others.map(|(_, contact)| (contact.name, now - contact.at)).collect();
                (cluster.roster()?, machines)
            }
            None => {
                let stored: Option<Stored<Member>> = store::peek(&roster::path(&courier.paths.dir));
                (stored.map(|stored| stored.agents).unwrap_or_default(), Vec::new())
            }
        };
        members.sort_by(|one, other| one.last_seen.total_cmp(&other.last_seen));
        machines.sort_by(|one: &(String, f64), other| one.0.cmp(&other.0));
        let with_age = |member: Member| {
            let age = now - member.last_seen;
            (member, age)
        };
        let roster = members.into_iter().map(with_age).collect();
        Ok(Self { jobs: Agenda::unsynced(courier, cluster).jobs()?, roster, machines, problem: None })
    }
}
