//! The report to `ping_url`: the last line of defence, and so watched itself.

use std::time::Duration;

use crate::config::channel::Transport;
use crate::config::webhook::in_a_url;
use crate::config::{Config, PingStyle};
use crate::notify::http::{Client, Method, Request};
use crate::notify::{Courier, Failure};
use crate::state::StateDir;
use crate::state::failing::{self, Fault};
use crate::state::timeline::Timeline;
use crate::text;

const TIMEOUT: Duration = Duration::from_secs(10);

/// What is wrong with `ping_url`, for `status` and `doctor`.
pub fn problem(dir: &StateDir, config: &Config) -> Option<String> {
    config.alerts.ping_url.as_ref().and(failing::peek(dir).ping).map(|fault| described(&fault.cause))
}

fn described(cause: &str) -> String {
    format!("ping_url did not take the report: {cause}")
}

/// The channels that should reach a person and do not. The report is the only way left to say so.
pub fn undeliverable(dir: &StateDir, config: &Config) -> Vec<String> {
    let is_for_alerts = |name: &String| {
        let is_named = config.alerts.to.contains(name) || config.checks.iter().any(|check| check.to.contains(name));
        is_named && config.channels.get(name).is_some_and(|channel| !matches!(channel.transport, Transport::Agent(_)))
    };
    let faults = failing::peek(dir).channels.into_iter().filter(|(name, _)| is_for_alerts(name));
    faults.map(|(name, fault)| format!("alerts cannot be delivered to {name}: {}", fault.cause)).collect()
}

/// Reports success if there are no complaints. Whether the report was taken.
pub fn report(courier: Courier, timeline: &Timeline, complaints: &[String]) -> bool {
    let (dir, config) = (&courier.paths.dir, courier.config);
    let failure = config.alerts.ping_url.as_ref().and_then(|url| send(config, url, complaints).err());
    let cause = failure.as_ref().map(Failure::to_string);
    cause.iter().for_each(|cause| text::warn(described(cause)));
    let fault = Fault::after(failing::peek(dir).ping.as_ref(), cause.as_deref());
    // A failure here is the storage's, which is reported where it matters.
    let _ = failing::update(dir, |failing| failing.ping.clone_from(&fault));
    // One lost ping is the network's, and the service allows for it.
    let has_lasted = |fault: &Fault| timeline.clock().since(fault.since) >= config.alerts.watcher_alarm_after;
    if fault.as_ref().is_none_or(has_lasted) || matches!(failure, Some(Failure::Permanent(_))) {
        let problem =
            cause.map(|cause| format!("{}.\nUntil it does, nothing outside watches this machine.", described(&cause)));
        courier.track_one("ping_url", timeline, problem, "ping_url takes the reports again");
    }
    failure.is_none()
}

fn send(config: &Config, url: &str, complaints: &[String]) -> Result<(), Failure> {
    let client = Client { network: &config.network, timeout: TIMEOUT };
    let (is_well, why) = (complaints.is_empty(), text::secrets::redact(complaints.join("\n")));
    let in_brief = text::cut(&text::one_line(&why), 250);
    let get =
        |pairs| client.send(Request { method: Method::GET, url: &with_query(url, pairs), headers: &[], body: None });
    let style = config.alerts.ping_style.unwrap_or_else(|| style_of(url));
    let answer = match style {
        PingStyle::Kuma if is_well => get([("status", "up"), ("msg", "OK")]),
        PingStyle::Kuma => get([("status", "down"), ("msg", &in_brief)]),
        PingStyle::Cronitor => get([("state", if is_well { "complete" } else { "fail" }), ("message", &in_brief)]),
        PingStyle::Healthchecks => {
            let (path, query) = url.split_at(url.find('?').unwrap_or(url.len()));
            let url = if is_well { url.to_owned() } else { format!("{}/fail{query}", path.trim_end_matches('/')) };
            client.post(&url, &[], "text/plain; charset=utf-8", &text::cut(&why, 10_000))
        }
    };
    // Any other URL may be the user's own server, which can answer with anything.
    let answer = match style {
        PingStyle::Kuma => {
            answer?.accepted_by("Uptime Kuma", |answer| answer.json()["ok"].is_boolean())?.delivered()?
        }
        _ => answer?.delivered()?,
    };
    // healthchecks answers "OK (rate limited)" and "OK (not found)" with status 200.
    if answer.body.starts_with("OK (") { Err(answer.refusal()) } else { Ok(()) }
}

fn style_of(url: &str) -> PingStyle {
    let host = url.split('/').nth(2).unwrap_or_default();
    match ["cronitor.link", "cronitor.io"].iter().any(|name| host.ends_with(name)) {
        true => PingStyle::Cronitor,
        false if url.contains("/api/push/") => PingStyle::Kuma,
        false => PingStyle::Healthchecks,
    }
}

/// The URL that Kuma offers for copying has a status in it already.
fn with_query(url: &str, pairs: [(&str, &str); 2]) -> String {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let is_kept = |pair: &&str| !pair.is_empty() && pairs.iter().all(|(key, _)| pair.split('=').next() != Some(key));
    let added = pairs.iter().map(|(key, value)| format!("{key}={}", in_a_url(value)));
    format!("{path}?{}", query.split('&').filter(is_kept).map(str::to_owned).chain(added).collect::<Vec<_>>().join("&"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_service_is_told_from_its_url() {
        let urls = [
            "https://cronitor.link/p/key/job",
            "http://kuma:3001/api/push/x?status=up",
            "https://hc-ping.com/cronitor.io",
        ];
        assert_eq!(urls.map(style_of), [PingStyle::Cronitor, PingStyle::Kuma, PingStyle::Healthchecks]);
    }
}
