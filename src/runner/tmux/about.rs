//! What a running server says about itself, for `doctor`.

use anyhow::{Context, Result};

use super::{Script, Server};

const MARK: &str = "watchchain|";

pub struct About {
    /// The server's, which stays the same when the program is upgraded.
    pub version: String,
    pub pid: String,
    pub exits_unattached: bool,
    pub started_over_ssh: bool,
}

impl Server {
    /// `None` if no server runs.
    pub fn about(&self) -> Result<Option<About>> {
        if self.list()?.is_none_or(|listing| listing.panes.is_empty()) {
            return Ok(None);
        }
        let format = format!("{MARK}#{{version}}|#{{pid}}|#{{exit-unattached}}");
        // The global environment is that of whoever started the server.
        let text = self.run(Script::default().then(&["display", "-p", &format]).then(&["show-environment", "-g"]))?;
        let read = || {
            let mut fields = text.lines().find_map(|line| line.strip_prefix(MARK))?.split('|');
            Some(About {
                version: fields.next()?.to_owned(),
                pid: fields.next()?.to_owned(),
                exits_unattached: fields.next()? == "1",
                started_over_ssh: text.lines().any(|line| line.starts_with("SSH_CONNECTION=")),
            })
        };
        read().map(Some).context("tmux did not tell its version")
    }
}
