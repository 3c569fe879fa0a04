//! `proxy` and `ca_file`: how servers are reached, for all of them or for one channel.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use ureq::tls::{PemItem, parse_pem};

use super::section::Section;
use crate::system::{files, host};
use crate::text::{encoding, secrets};

#[derive(Clone, Default)]
pub enum Proxy {
    #[default]
    OfTheEnvironment,
    /// Not for loopback, nor for what `NO_PROXY` lists.
    UnlessNear(String),
    Always(String),
    None,
}

#[derive(Clone, Default)]
pub struct Network {
    pub proxy: Proxy,
    pub ca_file: Option<PathBuf>,
}

impl Network {
    /// These settings, under those of `section`. `using` says how far its proxy holds.
    pub(super) fn under(&self, section: &mut Section, using: fn(String) -> Proxy) -> Result<Self> {
        let proxy = match section.expanded("proxy")? {
            None => self.proxy.clone(),
            Some(word) if word.eq_ignore_ascii_case("none") => Proxy::None,
            Some(url) if parse_proxy(&url).is_some() => {
                secrets::register_variable("proxy", &url);
                using(url)
            }
            Some(_) => {
                return Err(
                    section.error("proxy", "is neither \"none\" nor an http://, https://, socks5:// or socks5h:// URL")
                );
            }
        };
        Ok(Self { proxy, ca_file: section.path("ca_file")?.or_else(|| self.ca_file.clone()) })
    }

    /// The certificates to trust, as DER; `None` leaves that to the system, which on a Mac ignores `SSL_CERT_FILE`.
    pub fn roots(&self) -> Result<Option<Vec<Vec<u8>>>> {
        if self.ca_file.is_none() && host::variable("SSL_CERT_FILE").is_none() {
            return Ok(None);
        }
        let mut roots: Vec<_> = rustls_native_certs::load_native_certs().certs.iter().map(|der| der.to_vec()).collect();
        if let Some(path) = &self.ca_file {
            roots.extend(certificates(path).with_context(|| format!("cannot use the ca_file {}", path.display()))?);
        }
        Ok(Some(roots))
    }
}

pub fn parse_proxy(url: &str) -> Option<ureq::Proxy> {
    ureq::Proxy::new(&with_login_escaped(url.trim())).ok()
}

/// A file's text, if it has a PEM block whose label ends like `label`.
pub fn read_pem(path: &Path, label: &str) -> Result<String> {
    let (bytes, _) = files::read(path, 16 << 20)?.context("there is no such file")?;
    let text = encoding::decode(bytes).text;
    ensure!(text.contains(&format!("{label}-----")), "it holds no {} in PEM form", label.to_lowercase());
    Ok(text)
}

/// Escapes what would end a password too early, in a URL that has no `@` after its host.
pub fn with_login_escaped(url: &str) -> String {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let Some((login, place)) = rest.rsplit_once('@') else { return url.to_owned() };
    let escaped =
        |part: &str| percent_encode(&percent_decode_str(part).collect::<Vec<_>>(), NON_ALPHANUMERIC).to_string();
    format!("{scheme}{}@{place}", login.splitn(2, ':').map(escaped).collect::<Vec<_>>().join(":"))
}

fn certificates(path: &Path) -> Result<Vec<Vec<u8>>> {
    let certificate = |item| match item {
        Ok(PemItem::Certificate(found)) => Some(found.der().to_vec()),
        _ => None,
    };
    let text = read_pem(path, "CERTIFICATE")?;
    let found: Vec<_> = parse_pem(text.as_bytes()).take_while(Result::is_ok).filter_map(certificate).collect();
    ensure!(!found.is_empty(), "it holds no certificate in PEM form");
    Ok(found)
}
