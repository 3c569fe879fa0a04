//! Who may ask. A reminder is typed into an agent, so a web page must not be able to post one.

use base64::Engine;
use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use super::refusal::Refusal;
use crate::notify::http::is_loopback;

pub const LARGEST_HEAD: usize = 16 * 1024;

pub fn check(headers: &HeaderMap, path: &str, query: &str, token: Option<&str>) -> Result<(), Refusal> {
    let size: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if size + path.len() + query.len() > LARGEST_HEAD {
        return Err(Refusal::new(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            format!("the headers are over the limit of {LARGEST_HEAD} bytes"),
        ));
    }
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    if let Some(token) = token {
        let given = text(AUTHORIZATION).and_then(|value| token_in(value, path));
        // That route tells nothing, and a load balancer must be able to probe it.
        return if path == "/healthz" || given.is_some_and(|given| given.ct_eq(token.as_bytes()).into()) {
            Ok(())
        } else {
            Err(Refusal::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong"))
        };
    }
    let is_ours = |host: &str| is_loopback(host) || host.rsplit_once(':').is_some_and(|(name, _)| is_loopback(name));
    if headers.contains_key(ORIGIN) || !text(HOST).is_none_or(is_ours) {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "without a token, requests with an Origin or a foreign Host are refused",
        ));
    }
    Ok(())
}

/// A browser repeats a password by itself, even for another site's form. So a password opens only the page.
fn token_in(authorization: &str, path: &str) -> Option<Vec<u8>> {
    let (scheme, given) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(given.trim().into()),
        "basic" if path == "/" => {
            let pair = base64::engine::general_purpose::STANDARD.decode(given.trim()).ok()?;
            pair.splitn(2, |&byte| byte == b':').nth(1).map(Vec::from)
        }
        _ => None,
    }
}
