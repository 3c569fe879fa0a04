//! One request with a deadline. URLs are credentials, so none ever reaches an error.

use std::io::Read;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use base64::Engine;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use ureq::ProxyProtocol;
pub use ureq::http::Method;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{Connector, DefaultConnector};

use super::Failure;
pub use super::proxy::is_loopback;
use super::proxy::{self, AbsoluteForm};
use crate::config::channel::Channel;
use crate::config::network::Network;
use crate::system::calendar::{self, Zone};
use crate::system::clock::{span, wall_now};
use crate::system::host;
use crate::text;

const LARGEST_ANSWER: u64 = 16 << 20;

type Response = ureq::http::Response<ureq::Body>;

pub struct Answer {
    pub status: u16,
    pub body: String,
    pub retry_after: Option<Duration>,
}

/// How to reach a server, and how long to wait for it.
#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub network: &'a Network,
    pub timeout: Duration,
}

pub struct Request<'a> {
    pub method: Method,
    pub url: &'a str,
    pub headers: &'a [(String, String)],
    /// Its content type, and its text.
    pub body: Option<(&'a str, &'a str)>,
}

impl<'a> Client<'a> {
    pub fn of(channel: &'a Channel) -> Self {
        Self { network: &channel.network, timeout: channel.timeout }
    }

    pub fn post_json(self, url: &str, headers: &[(String, String)], body: &Value) -> Result<Answer, Failure> {
        self.post(url, headers, "application/json", &body.to_string())
    }

    pub fn post(
        self,
        url: &str,
        headers: &[(String, String)],
        content_type: &str,
        body: &str,
    ) -> Result<Answer, Failure> {
        self.send(Request { method: Method::POST, url, headers, body: Some((content_type, body)) })
    }

    pub fn send(self, request: Request) -> Result<Answer, Failure> {
        self.respond(request).map(Answer::of)
    }

    /// The body of a good answer as it comes, until the timeout.
    pub fn stream(self, request: Request) -> Result<impl Read + use<>, Failure> {
        let response = self.respond(request)?;
        match response.status().is_success() {
            true => Ok(response.into_body().into_reader()),
            false => Err(Answer::of(response).accepted().err().unwrap_or(Failure::Passing(String::new()))),
        }
    }

    fn respond(self, request: Request) -> Result<Response, Failure> {
        let (mut uri, login) = parse(request.url)?;
        let mut usual_headers = Vec::from_iter(login.map(|login| ("authorization", basic(&login))));
        let config = ureq::Agent::config_builder()
            .timeout_global(Some(self.timeout))
            .http_status_as_error(false)
            // A redirect would turn the POST into a GET, which succeeds and delivers nothing.
            .max_redirects(0)
            .tls_config(TlsConfig::builder().root_certs(self.roots()?).build())
            .user_agent(concat!("watchchain/", env!("CARGO_PKG_VERSION")));
        let proxy = self.proxy_for(&uri);
        let forwarder = proxy.as_ref().filter(|proxy| forwards(proxy, &uri));
        let agent: ureq::Agent = match forwarder {
            None => config.proxy(proxy.clone()).build().into(),
            Some(proxy) => {
                let server = uri.authority().map(ToString::to_string).unwrap_or_default();
                let connector = DefaultConnector::new().chain(AbsoluteForm(format!("http://{server}")));
                let login = proxy.username().map(|user| format!("{user}:{}", proxy.password().unwrap_or_default()));
                usual_headers.extend(login.map(|login| ("proxy-authorization", basic(login.as_bytes()))));
                usual_headers.push(("host", server));
                let scheme = proxy.uri().scheme_str().unwrap_or("http");
                uri = parse(&format!("{scheme}://{}:{}{}", proxy.host(), proxy.port(), path_of(&uri)))?.0;
                ureq::Agent::with_parts(config.proxy(None).build(), connector, DefaultResolver::default())
            }
        };
        usual_headers.retain(|(name, _)| !request.headers.iter().any(|(given, _)| given.eq_ignore_ascii_case(name)));
        let head = ureq::http::Request::builder().method(request.method).uri(uri);
        let head = usual_headers.into_iter().fold(head, |head, (name, value)| head.header(name, value));
        let head = request.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let sent = match request.body {
            Some((content_type, body)) => {
                head.header("content-type", content_type).body(body).map(|whole| agent.run(whole))
            }
            None => head.body(()).map(|whole| agent.run(whole)),
        };
        let response = sent.unwrap_or_else(|error| Err(error.into())).map_err(failure)?;
        if forwarder.is_some() && is_a_proxys_refusal(&response) {
            return Err(failure(ureq::Error::ConnectProxyFailed(format!("HTTP {}", response.status()))));
        }
        Ok(response)
    }

    /// Opens the connection that a POST would, to the server or its proxy, and closes it without a word.
    pub fn connect(self, url: &str) -> Result<(), Failure> {
        let (uri, _) = parse(url)?;
        self.roots()?;
        self.knock(&uri).map_err(failure)
    }

    /// Whether the URL's host is this machine, or answers a connection, if only to refuse it. Behind a proxy nobody can tell.
    pub fn has_a_way_to(self, url: &str) -> bool {
        let Ok((uri, _)) = parse(url) else { return true };
        let is_a_refusal =
            |error| matches!(error, ureq::Error::Io(cause) if cause.kind() == std::io::ErrorKind::ConnectionRefused);
        uri.host().is_some_and(is_loopback)
            || (self.proxy_for(&uri).is_none() && self.knock(&uri).err().is_none_or(is_a_refusal))
    }

    fn knock(self, uri: &Uri) -> Result<(), ureq::Error> {
        let usual_port = if uri.scheme_str() == Some("https") { 443 } else { 80 };
        let proxy = self.proxy_for(uri);
        let (host, port) = match &proxy {
            Some(proxy) => (proxy.host(), proxy.port()),
            None => (uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(usual_port)),
        };
        let addresses: Vec<_> = (host.trim_matches(['[', ']']), port).to_socket_addrs().into_iter().flatten().collect();
        let mut error = ureq::Error::HostNotFound;
        for address in &addresses {
            match TcpStream::connect_timeout(address, self.timeout / addresses.len() as u32) {
                Ok(_) => return Ok(()),
                Err(cause) => error = ureq::Error::Io(cause),
            }
        }
        Err(error)
    }

    fn proxy_for(self, uri: &Uri) -> Option<ureq::Proxy> {
        proxy::choose(&self.network.proxy, uri, host::variable)
    }

    fn roots(self) -> Result<RootCerts, Failure> {
        let Some(roots) = self.network.roots()? else { return Ok(RootCerts::PlatformVerifier) };
        Ok(RootCerts::new_with_certs(
            &roots.iter().map(|der| Certificate::from_der(der).to_owned()).collect::<Vec<_>>(),
        ))
    }
}

/// The URL without its login, and that login with its escapes undone.
fn parse(url: &str) -> Result<(Uri, Option<Vec<u8>>), Failure> {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let login = rest.split(['/', '?', '#']).next().and_then(|authority| Some(authority.rsplit_once('@')?.0));
    let uri = format!("{scheme}{}", &rest[login.map_or(0, |login| login.len() + 1)..]).parse();
    let whole = |login: &str| if login.contains(':') { login.to_owned() } else { format!("{login}:") };
    let login = login.map(|login| percent_decode_str(&whole(login)).collect());
    Ok((uri.map_err(|_| Failure::Permanent("its URL is not valid".to_owned()))?, login))
}

fn path_of(uri: &Uri) -> String {
    format!("{}{}", uri.path(), uri.query().map(|query| format!("?{query}")).unwrap_or_default())
}

/// Whether the proxy is to make the request for us, and not to open a tunnel.
fn forwards(proxy: &ureq::Proxy, uri: &Uri) -> bool {
    uri.scheme_str() == Some("http") && matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https)
}

/// A proxy that forwards refuses in the server's place: with 407, or with a page of its own.
fn is_a_proxys_refusal(response: &Response) -> bool {
    response.status() == 407 || (response.status() == 403 && response.body().mime_type() == Some("text/html"))
}

fn basic(login: &[u8]) -> String {
    format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(login))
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
        ureq::Error::ConnectProxyFailed(why) => Failure::Passing(format!("the proxy refused: {why}")),
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => {
            Failure::Permanent("its URL or one of its headers is not valid".to_owned())
        }
        _ => Failure::Passing("the connection failed".to_owned()),
    }
}

/// A server's words, fit to be stored.
pub fn quoted(said: &str) -> String {
    text::cut(&text::one_line(&text::secrets::redact(said.to_owned())), 200)
}

impl Answer {
    fn of(mut response: Response) -> Self {
        let retry_after = response.headers().get("retry-after").and_then(|value| wait_of(value.to_str().ok()?));
        let body = response
            .body_mut()
            .with_config()
            .limit(LARGEST_ANSWER)
            .lossy_utf8(true)
            .read_to_string()
            .unwrap_or_default();
        Self { status: response.status().as_u16(), body, retry_after }
    }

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
        let said =
            ["description", "error", "message", "msg"].iter().find_map(|key| json[key].as_str()).unwrap_or(&self.body);
        let cause = format!("HTTP {} {}", self.status, quoted(said)).trim_end().to_owned();
        Err(match (self.status, wait) {
            (429 | 503, Some(wait)) => Failure::RateLimited(wait),
            (408 | 425 | 429 | 500.., _) => Failure::Passing(cause),
            _ => Failure::Permanent(cause),
        })
    }
}
