//! Whether an alert can reach a person.

use std::path::Path;
use std::time::Duration;

use super::Doctor;
use crate::config::channel::{Access, Lark, Transport};
use crate::notify::{desktop, http};
use crate::state::outbox::{self, Entry, OUTBOX, UNDELIVERED};
use crate::system::{host, pool};
use crate::text::counted;
use crate::tripwire::outside;

const CONNECTING: Duration = Duration::from_secs(5);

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
            reachable if reachable.is_empty() => self
                .fail("no alert can reach a person", "watchchain channel add NAME TYPE  # its --help lists the types"),
            reachable => self.ok(format!("alerts go to {}; `notify-channels test` proves it", reachable.join(", "))),
        }
        let is_desktop = |name: &String| {
            config.channels.get(name).is_some_and(|channel| matches!(channel.transport, Transport::Desktop))
        };
        if config.alerts.to.iter().any(is_desktop) {
            self.desktop_of_a_mac();
        }
    }

    /// Connects to each channel's server, and says nothing to it: any request might reach a person.
    pub(super) fn servers(&mut self) {
        let config = self.config;
        let channels = (config.channels.iter()).filter_map(|(name, channel)| {
            Some((format!("channel {name}"), url_of(&channel.transport)?, &channel.network))
        });
        let ping = config.alerts.ping_url.as_deref().map(|url| ("ping_url".to_owned(), url, &config.network));
        let outcomes = pool::map(channels.chain(ping).collect(), |(owner, url, network)| {
            (owner, http::Client { network, timeout: CONNECTING }.connect(url))
        });
        for (owner, outcome) in outcomes {
            if let Err(failure) = outcome {
                self.fail(format!("{owner}: {failure}"), &self.edit("check its URL, and that its server is up"));
            }
        }
    }

    pub(super) fn outbox(&mut self) {
        if let Some(problem) = outside::problem(&self.paths.dir, self.config) {
            self.fail(problem, &self.edit("check ping_url, then run `tripwire-check`"));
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

fn url_of(transport: &Transport) -> Option<&str> {
    match transport {
        Transport::Webhook(webhook) => Some(&webhook.receiver.url),
        Transport::Otlp(receiver) => Some(&receiver.url),
        Transport::Slack(access) | Transport::Discord(access) => {
            let (Access::Webhook(url) | Access::Bot { base_url: url, .. }) = access;
            Some(url)
        }
        Transport::Telegram { base_url, .. } | Transport::Ntfy { base_url, .. } => Some(base_url),
        Transport::Lark(Lark::Webhook { url, .. } | Lark::App { base_url: url, .. }) => Some(url),
        Transport::Command(_) | Transport::Desktop | Transport::Agent(_) => None,
    }
}
