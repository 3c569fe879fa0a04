//! The gateway's routes. Nothing in a request ever becomes a command.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE};
use hyper::{Request, Response, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::refusal::Refusal;
use super::registry::{Ping, Registry};
use super::{Gateway, PATIENCE, access};
use crate::fleet::roster::{self, Filter};
use crate::state::check_name;
use crate::state::mailbox::{self, Line, Origin};
use crate::system::calendar::rfc3339;
use crate::system::clock::wall_now;
use crate::text::metrics::Metrics;
use crate::text::{self, secrets};

const LARGEST_BODY: usize = 64 * 1024;
const LARGEST_CAPABILITIES: usize = 2048;
const LONGEST_DELAY_MS: f64 = 366.0 * 86_400_000.0;
/// A ping does not wait longer than this for a slow disk or Redis.
const STORE_PATIENCE: Duration = Duration::from_millis(500);

static PINGS: AtomicU64 = AtomicU64::new(0);
static REFUSED: AtomicU64 = AtomicU64::new(0);

type Reply = Response<Full<Bytes>>;

fn bad_request(reason: impl std::fmt::Display) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, format!("{reason:#}"))
}

fn unavailable(error: anyhow::Error) -> Refusal {
    let status =
        if error.is::<mailbox::Full>() { StatusCode::TOO_MANY_REQUESTS } else { StatusCode::SERVICE_UNAVAILABLE };
    Refusal(status, secrets::redact(format!("{error:#}")))
}

fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

fn json_reply(status: StatusCode, body: &impl serde::Serialize) -> Reply {
    reply(status, "application/json", serde_json::to_string(body).unwrap_or_default() + "\n")
}

pub async fn answer(gateway: &Arc<Gateway>, request: Request<Incoming>) -> Result<Reply, Infallible> {
    let allowed =
        if matches!(request.uri().path(), "/gateway/heartbeat" | "/gateway/reminders") { "POST" } else { "GET" };
    let challenge =
        if request.uri().path() == "/" { "Basic realm=\"watchchain\", charset=\"UTF-8\"" } else { "Bearer" };
    Ok(route(gateway, request, allowed).await.unwrap_or_else(|Refusal(status, reason)| {
        REFUSED.fetch_add(1, Relaxed);
        let mut response = json_reply(status, &json!({"error": text::cut(&reason, 400)}));
        match status {
            StatusCode::UNAUTHORIZED => {
                response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge))
            }
            StatusCode::METHOD_NOT_ALLOWED => response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed)),
            _ => None,
        };
        response
    }))
}

async fn route(gateway: &Arc<Gateway>, request: Request<Incoming>, allowed: &str) -> Result<Reply, Refusal> {
    let (head, body) = request.into_parts();
    let (path, query) = (head.uri.path(), head.uri.query().unwrap_or_default());
    access::check(&head.headers, path, query, gateway.token.as_deref())?;
    // Uptime monitors ask with HEAD, and hyper leaves the body out of its answer.
    match (path, head.method == allowed || (head.method == "HEAD" && allowed == "GET")) {
        ("/", true) => page(gateway).await,
        ("/gateway/heartbeat", true) => heartbeat(gateway, &read(body).await?).await,
        ("/gateway/reminders", true) => remind(gateway, &read(body).await?).await,
        ("/gateway/agents", true) => agents(gateway, filter(query)?).await,
        ("/healthz", true) => Ok(json_reply(StatusCode::OK, &json!({"ok": true}))),
        ("/metrics", true) => Ok(reply(StatusCode::OK, "text/plain; version=0.0.4", metrics(&gateway.registry))),
        ("/" | "/gateway/heartbeat" | "/gateway/reminders" | "/gateway/agents" | "/healthz" | "/metrics", false) => {
            Err(Refusal(StatusCode::METHOD_NOT_ALLOWED, format!("this route takes {allowed}")))
        }
        _ => Err(Refusal::new(StatusCode::NOT_FOUND, "there is no such route")),
    }
}

async fn page(gateway: &Gateway) -> Result<Reply, Refusal> {
    let page = gateway.page.get().await.map_err(|cause| unavailable(anyhow::anyhow!(cause)))?;
    let mut response = reply(StatusCode::OK, "text/html; charset=utf-8", page);
    for (name, value) in [(CACHE_CONTROL, "no-store"), (CONTENT_SECURITY_POLICY, "frame-ancestors 'none'")] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Ok(response)
}

/// The content type is not looked at, so that a plain `curl -d` works.
async fn read(body: Incoming) -> Result<Bytes, Refusal> {
    let too_large =
        || Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over the limit of {LARGEST_BODY} bytes"));
    if body.size_hint().lower() > LARGEST_BODY as u64 {
        return Err(too_large());
    }
    match timeout(PATIENCE, Limited::new(body, LARGEST_BODY).collect()).await {
        Ok(Ok(whole)) if whole.trailers().is_none() => Ok(whole.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(_) => Err(bad_request("the body could not be read")),
        Err(_) => Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive within 5 seconds")),
    }
}

fn parse<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Refusal> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
    if !body.starts_with(b"{") {
        return Err(bad_request("the body is not a JSON object"));
    }
    serde_json::from_slice(body).map_err(|error| bad_request(format_args!("the body is not valid: {error}")))
}

async fn heartbeat(gateway: &Arc<Gateway>, body: &[u8]) -> Result<Reply, Refusal> {
    let ping: Ping = parse(body)?;
    check_name("agent", &ping.agent_id).map_err(bad_request)?;
    if ping.kind.as_deref().is_some_and(|kind| kind != "heartbeat") {
        return Err(bad_request("type must be \"heartbeat\""));
    }
    if ping.cluster_id.as_ref().is_some_and(|id| id.len() > 128 || id.contains(char::is_control)) {
        return Err(bad_request("cluster_id must be at most 128 bytes, with no control characters"));
    }
    if ping.capabilities.is_some_and(|raw| raw.get().len() > LARGEST_CAPABILITIES || !raw.get().starts_with(['[', '{']))
    {
        return Err(bad_request(format_args!(
            "capabilities must be an array or an object of at most {LARGEST_CAPABILITIES} bytes"
        )));
    }
    let noted = gateway.registry.note(&ping).map_err(|reason| Refusal(StatusCode::TOO_MANY_REQUESTS, reason))?;
    PINGS.fetch_add(1, Relaxed);
    if noted.store_now {
        let _ = timeout(STORE_PATIENCE, async {
            tokio::join!(gateway.blocking(Registry::store_acks), gateway.blocking(Registry::store_roster))
        })
        .await;
    }
    if !noted.may_have_lines {
        return Ok(reply(StatusCode::OK, "application/json", "{\"ok\":true,\"reminders\":[]}\n"));
    }
    let agent = ping.agent_id.into_owned();
    let lines = gateway
        .blocking(move |registry| registry.take_lines(&agent).map_err(text::warn).ok())
        .await
        .flatten()
        .unwrap_or_default();
    let show = |line: Line| {
        let mut shown = json!({"id": line.id, "due_at": rfc3339(line.due), "payload": line.text});
        match &line.origin {
            Origin::Held { channel, endpoint } => {
                shown["payload"] = line.worded(false).into();
                shown["held"] = json!({"channel": channel, "endpoint": endpoint, "text": line.text});
            }
            Origin::Guest { .. } | Origin::Forwarded(_) => shown["payload"] = line.worded(false).into(),
            _ => line.payload.into_iter().for_each(|payload| shown["payload"] = payload),
        }
        shown
    };
    Ok(json_reply(StatusCode::OK, &json!({"ok": true, "reminders": lines.into_iter().map(show).collect::<Vec<_>>()})))
}

async fn remind(gateway: &Arc<Gateway>, body: &[u8]) -> Result<Reply, Refusal> {
    #[derive(Deserialize)]
    struct Reminder {
        agent_id: String,
        delay_ms: f64,
        payload: Value,
    }
    let Reminder { agent_id, delay_ms, payload } = parse(body)?;
    check_name("agent", &agent_id).map_err(bad_request)?;
    if !(0.0..=LONGEST_DELAY_MS).contains(&delay_ms) {
        return Err(bad_request("delay_ms must be between 0 and a year"));
    }
    let text = payload.as_str().map_or_else(|| payload.to_string(), str::to_owned);
    if payload.is_null() || text.trim().is_empty() {
        return Err(bad_request("payload is empty"));
    }
    let line = Line::new(&agent_id, Origin::Reminder, text, wall_now() + delay_ms / 1000.0)
        .map_err(|error| Refusal(StatusCode::PAYLOAD_TOO_LARGE, error.to_string()))?;
    let payload = Some(payload).filter(|payload| !payload.is_string());
    let line = Line { payload, sent_by: Some("the gateway".to_owned()), ..line };
    let accepted = json!({"ok": true, "id": line.id, "due_at": rfc3339(line.due)});
    settled(gateway.blocking(move |registry| registry.post(&line)).await)?;
    Ok(json_reply(StatusCode::OK, &accepted))
}

fn settled<T>(outcome: Option<anyhow::Result<T>>) -> Result<T, Refusal> {
    outcome.unwrap_or_else(|| Err(anyhow::anyhow!("the gateway is stopping"))).map_err(unavailable)
}

async fn agents(gateway: &Arc<Gateway>, filter: Filter) -> Result<Reply, Refusal> {
    settled(
        gateway
            .blocking(move |registry| Ok(json_reply(StatusCode::OK, &roster::shown(filter.apply(registry.roster()?))?)))
            .await,
    )
}

fn filter(query: &str) -> Result<Filter, Refusal> {
    let mut filter = Filter::default();
    for (key, value) in
        query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")))
    {
        let value = percent_encoding::percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned();
        match key {
            "cluster" | "cluster_id" => filter.cluster = Some(value),
            "capability" => filter.capabilities.push(value),
            _ => return Err(bad_request("the filters are cluster and capability")),
        }
    }
    Ok(filter)
}

fn metrics(registry: &Registry) -> String {
    let mut metrics = Metrics::default();
    metrics.single("gateway_heartbeats_total", "Pings accepted.", PINGS.load(Relaxed) as f64);
    metrics.single("gateway_refused_total", "Requests refused.", REFUSED.load(Relaxed) as f64);
    metrics.single("gateway_agents", "Agents that have pinged this gateway within evict_after.", registry.len() as f64);
    metrics.finish()
}
