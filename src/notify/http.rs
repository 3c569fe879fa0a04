//! One POST with a deadline. URLs are credentials, so none ever reaches an error.

use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use serde_json::Value;
use ureq::http::Uri;
use ureq::tls::{RootCerts, TlsConfig};

use super::Failure;
use crate::system::calendar::{self, Zone};
use crate::system::clock::{span, wall_now};
use crate::text;

const LARGEST_ANSWER: u64 = 16 << 20;

pub struct Answer {
    pub status: u16,
    pub body: String,
    retry_after: Option<Duration>,
}

pub fn post_json(url: &str, headers: &[(String, String)], body: &Value, timeout: Duration) -> Result<Answer, Failure> {
    post(url, headers, "application/json", &body.to_string(), timeout)
}

pub fn post(
    url: &str,
    headers: &[(String, String)],
    content_type: &str,
    body: &str,
    timeout: Duration,
) -> Result<Answer, Failure> {
    let uri = parse(url)?;
    let agent: ureq::Agent = ureq::Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        // A redirect would turn the POST into a GET, which succeeds and delivers nothing.
        .max_redirects(0)
        .proxy(proxy_for(&uri))
        .tls_config(TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build())
        .user_agent(concat!("watchchain/", env!("CARGO_PKG_VERSION")))
        .build()
        .into();
    let request = headers
        .iter()
        .fold(agent.post(uri).content_type(content_type), |request, (name, value)| request.header(name, value));
    let mut response = request.send(body).map_err(failure)?;
    let retry_after = response.headers().get("retry-after").and_then(|value| wait_of(value.to_str().ok()?));
    let body =
        response.body_mut().with_config().limit(LARGEST_ANSWER).lossy_utf8(true).read_to_string().unwrap_or_default();
    Ok(Answer { status: response.status().as_u16(), body, retry_after })
}

/// Opens the connection that a POST would, to the server or its proxy, and closes it without a word.
pub fn connect(url: &str, timeout: Duration) -> Result<(), Failure> {
    let uri = parse(url)?;
    let usual_port = if uri.scheme_str() == Some("https") { 443 } else { 80 };
    let proxy = proxy_for(&uri).filter(|proxy| !proxy.is_no_proxy(&uri));
    let (host, port) = match &proxy {
        Some(proxy) => (proxy.host(), proxy.port()),
        None => (uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(usual_port)),
    };
    let addresses: Vec<_> = (host.trim_matches(['[', ']']), port).to_socket_addrs().into_iter().flatten().collect();
    let mut error = ureq::Error::HostNotFound;
    for address in &addresses {
        match TcpStream::connect_timeout(address, timeout / addresses.len() as u32) {
            Ok(_) => return Ok(()),
            Err(cause) => error = ureq::Error::Io(cause),
        }
    }
    Err(failure(error))
}

fn parse(url: &str) -> Result<Uri, Failure> {
    url.parse().map_err(|_| Failure::Permanent("its URL is not valid".to_owned()))
}

fn proxy_for(uri: &Uri) -> Option<ureq::Proxy> {
    ureq::Proxy::try_from_env().filter(|_| !uri.host().is_some_and(is_loopback))
}

pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
}

pub fn bearer(token: &str) -> (String, String) {
    ("Authorization".to_owned(), format!("Bearer {token}"))
}

/// `Retry-After` holds seconds or a date.
fn wait_of(header: &str) -> Option<Duration> {
    header
        .trim()
        .parse()
        .ok()
        .or_else(|| Some(calendar::parse_instant(header, &Zone::Machine).ok()? - wall_now()))
        .map(span)
}

fn failure(error: ureq::Error) -> Failure {
    match error {
        ureq::Error::Timeout(_) => Failure::Passing("the server did not answer in time".to_owned()),
        ureq::Error::HostNotFound => Failure::Passing("the server's name is not found".to_owned()),
        ureq::Error::Io(error) => Failure::Passing(format!("cannot reach the server: {error}")),
        ureq::Error::Rustls(error) => Failure::Passing(format!("TLS failed: {error}")),
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
            Failure::Permanent("its URL or one of its headers is not valid".to_owned())
        }
        _ => Failure::Passing("the connection failed".to_owned()),
    }
}

impl Answer {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// Sorts a refusal into passing and permanent.
    pub fn accepted(self) -> Result<Self, Failure> {
        if (200..300).contains(&self.status) {
            return Ok(self);
        }
        let json = self.json();
        // Discord's and Telegram's figures are more exact than the header.
        let wait =
            json["retry_after"].as_f64().or(json["parameters"]["retry_after"].as_f64()).map(span).or(self.retry_after);
        let said = ["description", "error", "message"].iter().find_map(|key| json[key].as_str()).unwrap_or(&self.body);
        let said = text::cut(&text::one_line(&text::secrets::redact(said.to_owned())), 200);
        let cause = format!("HTTP {} {said}", self.status).trim_end().to_owned();
        Err(match (self.status, wait) {
            (429 | 503, Some(wait)) => Failure::RateLimited(wait),
            (408 | 425 | 429 | 500.., _) => Failure::Passing(cause),
            _ => Failure::Permanent(cause),
        })
    }
}
