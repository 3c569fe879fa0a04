//! Which proxy a request takes, and plain HTTP through it. Both follow curl.

use std::net::IpAddr;

use ureq::http::Uri;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

use crate::config::network::{Proxy, parse_proxy};

/// `variable` reads the environment. Pure.
pub fn choose(setting: &Proxy, uri: &Uri, variable: impl Fn(&str) -> Option<String>) -> Option<ureq::Proxy> {
    let in_either_case = |name: &str| variable(name).or_else(|| variable(&name.to_uppercase()));
    let host = uri.host().unwrap_or_default();
    let is_near = is_loopback(host) || in_either_case("no_proxy").is_some_and(|list| is_listed(host, &list));
    let for_its_scheme = if uri.scheme_str() == Some("https") { "https_proxy" } else { "http_proxy" };
    match setting {
        Proxy::Always(url) => parse_proxy(url),
        Proxy::UnlessNear(url) if !is_near => parse_proxy(url),
        Proxy::OfTheEnvironment if !is_near => {
            parse_proxy(&[for_its_scheme, "all_proxy"].into_iter().find_map(in_either_case)?)
        }
        _ => None,
    }
}

pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || address(host).is_some_and(|address| address.is_loopback())
}

fn address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// A name covers its subdomains, and an address may be a CIDR range. A `*` may stand for the beginning or the end.
fn is_listed(host: &str, no_proxy: &str) -> bool {
    let (host, no_proxy) = (host.trim_end_matches('.').to_lowercase(), no_proxy.to_lowercase());
    let covers = |entry: &str| match (entry.strip_prefix('*'), entry.strip_suffix('*'), address(&host)) {
        (Some(end), ..) => host.ends_with(end),
        (_, Some(beginning), _) => host.starts_with(beginning),
        (.., Some(address)) => is_in_range(address, entry) == Some(true),
        _ => format!(".{host}").ends_with(&format!(".{}", entry.trim_matches('.'))),
    };
    no_proxy.split([',', ' ', '\t']).filter(|entry| !entry.is_empty()).any(covers)
}

fn is_in_range(wanted: IpAddr, range: &str) -> Option<bool> {
    let (first, prefix) = range.split_once('/').map_or((range, None), |(first, prefix)| (first, Some(prefix)));
    let (differing, width): (u128, u32) = match (wanted, address(first)?) {
        (IpAddr::V4(one), IpAddr::V4(other)) => ((one.to_bits() ^ other.to_bits()).into(), 32),
        (IpAddr::V6(one), IpAddr::V6(other)) => (one.to_bits() ^ other.to_bits(), 128),
        _ => return None,
    };
    let free_bits = width.checked_sub(prefix.map_or(Some(width), |prefix| prefix.parse().ok())?)?;
    Some(differing.checked_shr(free_bits).unwrap_or(0) == 0)
}

/// Puts an origin, such as `http://example.com`, before the path of a request that is sent to a proxy.
/// ureq only tunnels, which a stock Squid allows to port 443 alone, and it has no setting for this form.
#[derive(Debug)]
pub struct AbsoluteForm(pub String);

#[derive(Debug)]
pub struct ToTheProxy<T> {
    connection: T,
    unsent_origin: Option<String>,
}

impl<T: Transport> Connector<T> for AbsoluteForm {
    type Out = ToTheProxy<T>;

    fn connect(&self, _: &ConnectionDetails, connection: Option<T>) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(connection.map(|connection| ToTheProxy { connection, unsent_origin: Some(self.0.clone()) }))
    }
}

impl<T: Transport> Transport for ToTheProxy<T> {
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        let Some(origin) = self.unsent_origin.take() else { return self.connection.transmit_output(amount, timeout) };
        let buffer = self.connection.buffers().output();
        let (method, rest) =
            buffer[..amount].split_at(buffer[..amount].iter().take_while(|&&byte| byte != b'/').count());
        let head = [method, origin.as_bytes(), rest].concat();
        for part in head.chunks(buffer.len()) {
            self.connection.buffers().output()[..part.len()].copy_from_slice(part);
            self.connection.transmit_output(part.len(), timeout)?;
        }
        Ok(())
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.connection.buffers()
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.connection.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.connection.is_open()
    }

    fn is_tls(&self) -> bool {
        self.connection.is_tls()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_variable_for_the_scheme_wins_and_lower_case_first() {
        for (url, variables, expected) in [
            ("https://a.test", "HTTPS_PROXY https_proxy ALL_PROXY http_proxy", Some("https_proxy")),
            ("https://a.test", "HTTPS_PROXY all_proxy", Some("HTTPS_PROXY")),
            ("https://a.test", "ALL_PROXY http_proxy", Some("ALL_PROXY")),
            ("https://a.test", "http_proxy", None),
            ("http://a.test", "https_proxy HTTP_PROXY", Some("HTTP_PROXY")),
            ("http://a.test", "https_proxy", None),
            ("http://[::1]:80", "http_proxy", None),
        ] {
            let variable = |name: &str| variables.split(' ').find(|set| *set == name).map(str::to_owned);
            let chosen = choose(&Proxy::OfTheEnvironment, &url.parse().unwrap(), variable);
            assert_eq!(chosen.as_ref().map(ureq::Proxy::host), expected, "{url} with {variables}");
        }
    }

    #[test]
    fn no_proxy_is_read_as_curl_reads_it() {
        for (list, direct, by_proxy) in [
            ("corp.test", "corp.test a.b.CORP.test corp.test.", "notcorp.test corp.test.example"),
            ("other, .Corp.test\tthird ", "corp.test a.corp.test third", "test"),
            ("*.corp.test,10.1.*", "a.corp.test 10.1.2.3", "corp.test 10.10.2.3"),
            ("10.0.0.0/8 192.168.1.7", "10.255.0.1 192.168.1.7", "11.0.0.1 192.168.1.70 [::a00:1]"),
            ("fd00::/8,[2001:db8::1]", "[fd12::1] [2001:db8::1]", "[fe80::1] 10.0.0.1"),
            ("::/0,10.0.0.0/33,10.0.0.0/x,0.1", "[fe80::1]", "10.0.0.0 10.0.0.1"),
            ("*", "a.test 10.0.0.1", ""),
            (",.", "", "a.test"),
        ] {
            assert!(direct.split_whitespace().all(|host| is_listed(host, list)), "{list}");
            assert!(!by_proxy.split_whitespace().any(|host| is_listed(host, list)), "{list}");
        }
    }
}
