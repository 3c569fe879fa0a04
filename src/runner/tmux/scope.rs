//! Under systemd, a server that we start gets a scope of its own.
//!
//! Otherwise it stays in the triage's unit. From tmux 3.7 each pane is `PartOf` the server's unit, so restarting
//! the triage would end them all.

use std::process::Command;

use super::Server;
use crate::system::{child, host};

const IN_A_SCOPE: [&str; 5] =
    ["--user", "--scope", "--quiet", "--collect", "--description=tmux server started by watchchain"];
/// By default, one process that is killed for memory stops its whole scope: the server and every agent.
/// A systemd that is too old to do that refuses the property.
const PROPERTIES_TO_TRY: [&[&str]; 2] = [&["--property=OOMPolicy=continue"], &[]];

impl Server {
    /// tmux, for a call that may start the server.
    pub(super) fn command_that_may_start(&self) -> Command {
        // Only a user's manager sets this. Under cron, a scope would tie the server to a login that may end.
        let is_under_systemd = host::variable("MANAGERPID").is_some();
        // Tried apart, so that a failure of tmux is not taken for one of systemd.
        let is_granted = |properties: &&[&str]| {
            child::run(in_a_scope(properties).arg("true"), b"", self.timeout).is_ok_and(|output| output.succeeded())
        };
        let Some(properties) = PROPERTIES_TO_TRY.into_iter().filter(|_| is_under_systemd).find(is_granted) else {
            return self.command();
        };
        let mut command = in_a_scope(properties);
        command.arg(&self.program);
        self.address(command)
    }
}

fn in_a_scope(properties: &[&str]) -> Command {
    let mut command = Command::new("systemd-run");
    command.args(IN_A_SCOPE).args(properties).arg("--");
    command
}
