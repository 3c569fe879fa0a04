//! Events as OpenTelemetry logs, over OTLP's HTTP/JSON binding.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Courier, Failure, http};
use crate::config::channel::Transport;
use crate::config::webhook::Receiver;
use crate::state::events::Event;
use crate::state::message::Message;
use crate::state::store;
use crate::system::{clock, host};
use crate::text;

const BATCH: usize = 500;
/// A longer wait is a mistake, the collector's or our clock's.
const LONGEST_WAIT_SECS: f64 = 86_400.0;
/// Every other event says that something is wrong, so a new one cannot be passed off as routine.
const ROUTINE: [&str; 20] = [
    "start",
    "nudge",
    "prompt",
    "judge",
    "waiting",
    "recovered",
    "notice",
    "all_clear",
    "delivered",
    "pause",
    "resume",
    "mute",
    "stop",
    "restart_requested",
    "removed",
    "taken_over",
    "job_fired",
    "job",
    "leader",
    "answer",
];

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Cursors {
    /// For each channel, the id of the last event that it took.
    exported: BTreeMap<String, String>,
    /// For each channel that has sent a `Retry-After`, when that ends.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    retry_at: BTreeMap<String, f64>,
}

/// Sends each otlp channel the events that it has not had. Whether all of them took theirs.
pub fn export(courier: Courier) -> Result<bool> {
    let dir = &courier.paths.dir;
    let mut collectors = courier
        .config
        .channels
        .iter()
        .filter_map(|(name, channel)| {
            if let Transport::Otlp(receiver) = &channel.transport {
                Some((name, receiver, http::Client::of(channel)))
            } else {
                None
            }
        })
        .peekable();
    if collectors.peek().is_none() {
        return Ok(true);
    }
    let Some(_lock) = dir.try_lock("otlp", Duration::ZERO)? else { return Ok(true) };
    let (path, mut all_taken) = (dir.file("otlp.json"), true);
    let mut cursors: Cursors = dir.load(&path)?.unwrap_or_default();
    for (name, receiver, client) in collectors {
        let events = dir.events_after(cursors.exported.get(name).map(String::as_str));
        let save = |cursors: &Cursors| store::save_cached(&path, cursors);
        if let Err(failure) = export_to(name, receiver, client, &events, &mut cursors, save) {
            text::warn(format_args!("cannot export events to {name}: {failure}"));
            all_taken = false;
        }
    }
    Ok(all_taken)
}

/// Stops at the first batch that is not taken.
fn export_to(
    name: &str,
    receiver: &Receiver,
    client: http::Client,
    mut events: &[Event],
    cursors: &mut Cursors,
    save: impl Fn(&Cursors) -> Result<()>,
) -> Result<(), Failure> {
    let wait = cursors.retry_at.get(name).map_or(0.0, |at| at - clock::wall_now());
    if wait > 0.0 && wait <= LONGEST_WAIT_SECS {
        return Err(Failure::RateLimited(clock::span(wait)));
    }
    cursors.retry_at.remove(name);
    let mut size = BATCH;
    while let Some(batch) = events.chunks(size).next() {
        let records = batch.iter().map(|event| record(event, !ROUTINE.contains(&event.event.as_str())));
        let answer = post(receiver, records.collect(), client)?;
        if answer.status == 413 && batch.len() > 1 {
            size = batch.len() / 2;
            continue;
        }
        if !is_to_be_sent_again(&answer) {
            cursors.exported.extend(batch.last().map(|event| (name.to_owned(), event.id.clone())));
        } else if let Some(wait) = answer.retry_after {
            cursors.retry_at.insert(name.to_owned(), clock::wall_now() + wait.as_secs_f64().min(LONGEST_WAIT_SECS));
        }
        save(cursors)?;
        taken(answer)?;
        events = &events[batch.len()..];
    }
    Ok(())
}

/// OTLP allows a retry after four statuses, and after no other answer of a collector's. A sign-in page is not the collector's.
fn is_to_be_sent_again(answer: &http::Answer) -> bool {
    matches!(answer.status, 429 | 502..=504) || (answer.status != 413 && answer.is_for_a_browser())
}

pub(super) fn send_message(receiver: &Receiver, message: &Message, client: http::Client) -> Result<(), Failure> {
    let event = Event {
        id: message.id.clone(),
        epoch: message.at,
        text: message.text.clone(),
        ..Event::new(message.agent.as_deref(), message.kind.name(), "")
    };
    post(receiver, vec![record(&event, message.kind.is_urgent())], client).and_then(taken)
}

fn attribute(key: &str, value: &str) -> Value {
    json!({"key": key, "value": {"stringValue": value}})
}

fn record(event: &Event, is_warning: bool) -> Value {
    // 64-bit numbers are strings in OTLP's JSON.
    let nanos = |epoch: f64| ((epoch * 1e6) as u64 * 1000).to_string();
    let (number, severity) = if is_warning { (13, "WARN") } else { (9, "INFO") };
    let agent = event.agent.as_ref().map(|agent| attribute("watchchain.agent", agent));
    let attributes: Vec<Value> = [attribute("log.record.uid", &event.id), attribute("watchchain.event", &event.event)]
        .into_iter()
        .chain(agent)
        .collect();
    json!({
        "timeUnixNano": nanos(event.epoch),
        "observedTimeUnixNano": nanos(clock::wall_now()),
        "severityNumber": number,
        "severityText": severity,
        "body": {"stringValue": event.text},
        "attributes": attributes,
    })
}

fn post(receiver: &Receiver, records: Vec<Value>, client: http::Client) -> Result<http::Answer, Failure> {
    let base = receiver.url.trim_end_matches('/');
    let url = if base.ends_with("/logs") || base.contains('?') { base.to_owned() } else { format!("{base}/v1/logs") };
    let resource =
        json!({"attributes": [attribute("service.name", "watchchain"), attribute("host.name", &host::hostname())]});
    let scope = json!({"name": "watchchain", "version": env!("CARGO_PKG_VERSION")});
    let body =
        json!({"resourceLogs": [{"resource": resource, "scopeLogs": [{"scope": scope, "logRecords": records}]}]});
    client.post_json(&url, &receiver.headers, &body)
}

fn taken(answer: http::Answer) -> Result<(), Failure> {
    let answer = answer.accepted_by("the collector", |answer| !answer.is_for_a_browser())?;
    let rejected = &answer.json()["partialSuccess"]["rejectedLogRecords"];
    if rejected.is_null() || *rejected == 0 || *rejected == "0" {
        Ok(())
    } else {
        Err(Failure::Permanent(answer.refusal().to_string()))
    }
}
