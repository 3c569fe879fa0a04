//! Connecting to Redis, and saying plainly why that failed.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use base64::Engine;
use redis::{Client, ClientTlsConfig, Connection, ErrorKind, RedisError, TlsCertificates};

use super::sentinel;
use crate::config::Config;
use crate::config::network::{read_pem, with_login_escaped};

const TIMEOUT: Duration = Duration::from_secs(3);

pub fn open(url: &str, config: &Config) -> Result<Connection> {
    let url = if url.contains("unix://") { url.to_owned() } else { with_login_escaped(url) };
    let tls = url.starts_with("rediss").then(|| certificates(config)).transpose()?;
    match url.split_once("+sentinel://") {
        Some((scheme, rest)) => sentinel::connect_to_master(scheme, rest, &config.cluster, tls),
        None => open_directly(&url, tls),
    }
    .context("cannot use Redis")
}

pub(super) fn open_directly(url: &str, tls: Option<TlsCertificates>) -> Result<Connection> {
    let client = Client::open(url).ok().context("redis_url is not valid")?;
    let client = match tls {
        Some(tls) => Client::build_with_tls(url, tls).map_err(cause)?,
        None => client,
    };
    let connection = client.get_connection_with_timeout(TIMEOUT).map_err(cause)?;
    connection.set_read_timeout(Some(TIMEOUT))?;
    connection.set_write_timeout(Some(TIMEOUT))?;
    Ok(connection)
}

fn certificates(config: &Config) -> Result<TlsCertificates> {
    let read = |key: &str, path: &Path, label: &str| {
        read_pem(path, label).with_context(|| format!("cannot use the {key} {}", path.display()))
    };
    let of_the_client = |cert_file: &Path| -> Result<ClientTlsConfig> {
        let key = config.cluster.key_file.as_deref().map_or(("cert_file", cert_file), |path| ("key_file", path));
        Ok(ClientTlsConfig {
            client_cert: read("cert_file", cert_file, "CERTIFICATE")?.into_bytes(),
            client_key: read(key.0, key.1, "PRIVATE KEY")?.into_bytes(),
        })
    };
    Ok(TlsCertificates {
        client_tls: config.cluster.cert_file.as_deref().map(of_the_client).transpose()?,
        root_cert: config.network.roots()?.as_deref().map(as_pem),
    })
}

fn as_pem(certificates: &[Vec<u8>]) -> Vec<u8> {
    let encoded = certificates.iter().map(|der| base64::engine::general_purpose::STANDARD.encode(der));
    encoded
        .flat_map(|text| format!("-----BEGIN CERTIFICATE-----\n{text}\n-----END CERTIFICATE-----\n").into_bytes())
        .collect()
}

pub fn described(error: RedisError) -> Error {
    anyhow!("cannot use Redis: {}", cause(error))
}

pub(super) fn cause(error: RedisError) -> Error {
    Error::msg(match error.code() {
        _ if error.is_timeout() => "it did not answer in time".to_owned(),
        Some("NOAUTH") => "it needs a password".to_owned(),
        code if code == Some("WRONGPASS") || error.kind() == ErrorKind::AuthenticationFailed => {
            "the password or the user name is wrong".to_owned()
        }
        Some("CROSSSLOT" | "MOVED" | "CLUSTERDOWN") => {
            "it is a Redis Cluster, which is not supported; use a single Redis, or one with Sentinels".to_owned()
        }
        Some("READONLY") => "it is a replica; name the master, or its Sentinels with redis+sentinel://".to_owned(),
        _ if error.to_string().contains("CertificateRequired") => {
            "it asks for a client certificate; set cert_file and key_file under [cluster]".to_owned()
        }
        _ => error.to_string(),
    })
}
