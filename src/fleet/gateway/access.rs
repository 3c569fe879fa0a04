//! Who may ask. A reminder is typed into an agent, so a web page must not be able to post one.

use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use super::routes::Refusal;
use crate::notify::http::is_loopback;

pub const LARGEST_HEAD: usize = 16 * 1024;

/// `open` routes tell nothing and need no token, so that a load balancer can probe them.
pub fn check(headers: &HeaderMap, target_length: usize, token: Option<&str>, open: bool) -> Result<(), Refusal> {
    let size: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if size + target_length > LARGEST_HEAD {
        return Err(Refusal::new(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            format!("the headers are over the limit of {LARGEST_HEAD} bytes"),
        ));
    }
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    if let Some(token) = token {
        let given = text(AUTHORIZATION)
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let matches = given.is_some_and(|(_, given)| given.trim().as_bytes().ct_eq(token.as_bytes()).into());
        return if matches || open {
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
