//! `watchchain roster`.

use anyhow::{Context, Result, ensure};

use super::config_or_last_good;
use crate::cli::print_json;
use crate::cli::table::show_table;
use crate::config::Paths;
use crate::fleet::roster::{self, Filter, Member};
use crate::fleet::{Cluster, gateway};
use crate::system::clock::{span, wall_now};
use crate::text::{self, duration};

#[derive(clap::Args)]
pub struct Args {
    /// Only agents with this cluster_id
    #[arg(long, value_name = "ID")]
    cluster: Option<String>,
    /// Only agents with this capability; repeat to need more
    #[arg(long, value_name = "NAME")]
    capability: Vec<String>,
    /// Drop a machine that is gone for good, and the jobs of its config
    #[arg(long, value_name = "MACHINE", conflicts_with_all = ["cluster", "capability", "json"])]
    forget: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(paths: &Paths, args: Args) -> Result<()> {
    let (config, _) = config_or_last_good(paths)?;
    let mut cluster = Cluster::connect(paths, &config)?;
    if let Some(name) = args.forget {
        ensure!(
            cluster.context("there is no cluster: redis_url is not set")?.forget_machine(&name)?,
            "there is no machine named {name}; `watchchain roster` lists them"
        );
        text::say(format_args!("Forgot {name}."));
        return Ok(());
    }
    let members = cluster.as_mut().map_or_else(|| roster::read_file(&paths.dir), Cluster::roster)?;
    let members = Filter { cluster: args.cluster, capabilities: args.capability }.apply(members);
    if args.json {
        print_json(&roster::shown(members)?);
        return Ok(());
    }
    let now = cluster.as_ref().map_or_else(wall_now, Cluster::now);
    let ago = |then: f64| format!("{} ago", duration::show(span((now - then).floor())));
    let row = |member: &Member| {
        vec![
            member.agent_id.clone(),
            text::one_line(&member.cluster_id),
            ago(member.last_seen),
            text::one_line(&member.capability_names().join(", ")),
        ]
    };
    if members.is_empty() {
        text::say("No agent has pinged a gateway lately.");
    } else {
        show_table(&["AGENT", "CLUSTER", "LAST SEEN", "CAPABILITIES"], &members.iter().map(row).collect::<Vec<_>>());
    }
    let Some(mut cluster) = cluster else {
        if gateway::running(&paths.dir).is_none() {
            text::say("hb-gateway is not running, so nobody can ping and nobody is evicted.");
        }
        return Ok(());
    };
    let leader = cluster.leader()?;
    let role = |id: String| if Some(id) == leader { "leader" } else { "" }.to_owned();
    text::say("");
    show_table(
        &["MACHINE", "LAST SEEN", "ROLE"],
        &cluster
            .machines()?
            .into_iter()
            .map(|(id, contact)| vec![contact.name, ago(contact.at), role(id)])
            .collect::<Vec<_>>(),
    );
    Ok(())
}
