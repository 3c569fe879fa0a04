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
        for batch in dir.events_after(cursors.exported.get(name).map(String::as_str)).chunks(BATCH) {
            let records = batch.iter().map(|event| record(event, !ROUTINE.contains(&event.event.as_str())));
            let answer = post(receiver, records.collect(), client);
            // The protocol forbids sending bad or rejected data again; any other refusal may be mended.
            let is_done_with = answer.as_ref().is_ok_and(|answer| matches!(answer.status, 200..300 | 400));
            if let Err(failure) = answer.and_then(taken) {
                text::warn(format_args!("cannot export events to {name}: {failure}"));
                all_taken = false;
            }
            if !is_done_with {
                break;
            }
            cursors.exported.extend(batch.last().map(|event| (name.clone(), event.id.clone())));
            store::save_cached(&path, &cursors)?;
        }
    }
    Ok(all_taken)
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
    let answer = answer.accepted()?;
    let rejected = &answer.json()["partialSuccess"]["rejectedLogRecords"];
    if rejected.is_null() || *rejected == 0 || *rejected == "0" {
        Ok(())
    } else {
        Err(Failure::Permanent(answer.refusal().to_string()))
    }
}
