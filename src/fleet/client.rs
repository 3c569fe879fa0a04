//! `hb-ack --url`: a ping to a gateway.

use std::time::Duration;

use anyhow::{Result, anyhow};
use serde_json::Value;

use crate::notify::http;
use crate::system::host;
use crate::text::secrets;

pub const TOKEN_VARIABLE: &str = "HB_GATEWAY_TOKEN";
const ROUTE: &str = "/gateway/heartbeat";

/// Gives the payloads of the reminders that came with the answer.
pub fn ping(url: &str, body: &Value) -> Result<Vec<Value>> {
    let token = host::variable(TOKEN_VARIABLE).inspect(|token| secrets::register(token));
    let scheme = if url.contains("://") { "" } else { "http://" };
    let url = format!("{scheme}{}{ROUTE}", url.trim_end_matches('/').trim_end_matches(ROUTE));
    let answer = http::Client { network: &Default::default(), timeout: Duration::from_secs(10) }
        .post_json(&url, token.as_deref().map(http::bearer).as_slice(), body)
        .and_then(http::Answer::accepted);
    let answer = answer.map_err(|failure| anyhow!("cannot ping the gateway: {failure}"))?.json();
    Ok(answer["reminders"].as_array().into_iter().flatten().map(|reminder| reminder["payload"].clone()).collect())
}
