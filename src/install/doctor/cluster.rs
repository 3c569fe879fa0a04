//! The Redis that a cluster shares.

use super::Doctor;
use crate::fleet::Cluster;

impl Doctor<'_> {
    pub(super) fn cluster(&mut self) {
        match Cluster::connect(self.paths, self.config)
            .map(|cluster| cluster.map(|mut cluster| cluster.eviction_policy()))
        {
            Ok(None) => {}
            Ok(Some(Some(policy))) if policy != "noeviction" => self.fail(
                format!("Redis's maxmemory-policy is {policy}, which can drop a live lease"),
                "redis-cli config set maxmemory-policy noeviction",
            ),
            Ok(Some(_)) => self.ok("Redis answers"),
            Err(error) => self.fail(format!("{error:#}"), &self.edit("check redis_url, or start Redis")),
        }
    }
}
