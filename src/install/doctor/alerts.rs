//! Whether an alert can reach a person.

use std::path::Path;

use super::Doctor;
use crate::config::channel::Transport;
use crate::notify::desktop;
use crate::state::outbox::{self, Entry, OUTBOX, UNDELIVERED};
use crate::system::host;
use crate::text::counted;

impl Doctor<'_> {
    pub(super) fn alerts(&mut self) {
        let (config, path) = (self.config, self.path.clone());
        for (name, channel) in &config.channels {
            if let Transport::Command(line) = &channel.transport {
                self.command(&format!("channel {name}"), line, &host::home_or_root(), &path);
            }
        }
        let has_desktop = host::which(desktop::PROGRAM, &path, Path::new("/")).is_some()
            && (cfg!(target_os = "macos") || desktop::session_bus().is_some());
        let reaches_a_person = |name: &&String| match config.channels.get(*name).map(|channel| &channel.transport) {
            Some(Transport::Desktop) => has_desktop,
            Some(Transport::Agent(_) | Transport::Otlp(_)) | None => false,
            Some(_) => true,
        };
        match config.alerts.to.iter().filter(reaches_a_person).cloned().collect::<Vec<_>>() {
            reachable if reachable.is_empty() => self.fail(
                "no alert can reach a person",
                &self.edit("add a [channels.NAME], name it in [alerts] to, then run `notify-channels test`"),
            ),
            reachable => self.ok(format!("alerts go to {}; `notify-channels test` proves it", reachable.join(", "))),
        }
        for (folder, what, fix) in [
            (OUTBOX, "waiting to be sent again", "notify-channels list"),
            (UNDELIVERED, "undelivered for good", "notify-channels list; notify-channels retry"),
        ] {
            let failed = outbox::peek::<Entry>(&self.paths.dir, folder)
                .unwrap_or_default()
                .iter()
                .filter(|entry| entry.error.is_some())
                .count();
            if failed > 0 {
                self.fail(format!("{} {what}", counted(failed, "message")), fix);
            }
        }
    }
}
