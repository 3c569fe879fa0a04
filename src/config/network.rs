//! `proxy` and `ca_file`: how servers are reached, for all of them or for one channel.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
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
            Some(url) if ureq::Proxy::new(&url).is_ok() => {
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

fn certificates(path: &std::path::Path) -> Result<Vec<Vec<u8>>> {
    let (bytes, _) = files::read(path, 16 << 20)?.context("there is no such file")?;
    let certificate = |item| match item {
        Ok(PemItem::Certificate(found)) => Some(found.der().to_vec()),
        _ => None,
    };
    let text = encoding::decode(bytes).text;
    let found: Vec<_> = parse_pem(text.as_bytes()).take_while(Result::is_ok).filter_map(certificate).collect();
    ensure!(!found.is_empty(), "it holds no certificate in PEM form");
    Ok(found)
}
