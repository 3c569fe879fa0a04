//! Finding the Redis to use, through Sentinels if need be, and saying plainly why that failed.

use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, bail};
use base64::Engine;
use redis::{Client, Connection, ErrorKind, RedisError, TlsCertificates};

use crate::config::Config;
use crate::config::webhook::in_a_url;

const TIMEOUT: Duration = Duration::from_secs(3);
const SENTINEL_PORT: u16 = 26379;

pub fn open(url: &str, config: &Config) -> Result<Connection> {
    match url.split_once("+sentinel://") {
        Some((scheme, rest)) => open_directly(&master_of(scheme, rest, config)?, config),
        None => open_directly(url, config),
    }
}

fn open_directly(url: &str, config: &Config) -> Result<Connection> {
    let client = match url.starts_with("rediss:").then(|| config.network.roots()).transpose()?.flatten() {
        Some(roots) => {
            Client::build_with_tls(url, TlsCertificates { client_tls: None, root_cert: Some(as_pem(&roots)) })
        }
        None => Client::open(url),
    };
    let connection =
        client.ok().context("redis_url is not valid")?.get_connection_with_timeout(TIMEOUT).map_err(described)?;
    connection.set_read_timeout(Some(TIMEOUT))?;
    connection.set_write_timeout(Some(TIMEOUT))?;
    Ok(connection)
}

fn as_pem(certificates: &[Vec<u8>]) -> Vec<u8> {
    let encoded = certificates.iter().map(|der| base64::engine::general_purpose::STANDARD.encode(der));
    encoded
        .flat_map(|text| format!("-----BEGIN CERTIFICATE-----\n{text}\n-----END CERTIFICATE-----\n").into_bytes())
        .collect()
}

/// The master's URL, from `[USER:PASSWORD@]HOST[:PORT],.../NAME[/DB]`.
/// The redis crate's own Sentinel client has no deadlines, so one stalled Sentinel would hold a tick for ever.
fn master_of(scheme: &str, rest: &str, config: &Config) -> Result<String> {
    let (login, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
    let (sentinels, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (name, database) = path.split_once('/').unwrap_or((path, ""));
    if name.is_empty() {
        bail!("redis_url names no master: write {scheme}+sentinel://HOST:PORT,HOST:PORT/NAME");
    }
    let own_login =
        config.cluster.sentinel_password.as_ref().map(|word| format!(":{}@", in_a_url(word))).unwrap_or_default();
    let ask = |sentinel: &str| -> Result<String> {
        let has_port = sentinel.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
        let mut connection = open_directly(&format!("{scheme}://{own_login}{sentinel}{port}"), config)?;
        let question = redis::cmd("SENTINEL").arg("get-master-addr-by-name").arg(name).query(&mut connection);
        let found: Option<(String, u16)> = question.map_err(described)?;
        let (host, port) = found.with_context(|| format!("it knows no master named {name}"))?;
        let host = if host.contains(':') { format!("[{host}]") } else { host };
        Ok(format!("{scheme}://{login}{host}:{port}/{database}"))
    };
    let mut answers = sentinels.split(',').map(ask);
    let first = answers.next().context("redis_url names no Sentinel")?;
    first
        .or_else(|error| answers.find_map(Result::ok).ok_or(error))
        .context("no Sentinel names the master (it is asked with sentinel_password)")
}

pub fn described(error: RedisError) -> Error {
    let cause = match error.code() {
        _ if error.is_timeout() => "it did not answer in time".to_owned(),
        Some("NOAUTH") => "it needs a password".to_owned(),
        code if code == Some("WRONGPASS") || error.kind() == ErrorKind::AuthenticationFailed => {
            "the password or the user name is wrong".to_owned()
        }
        Some("CROSSSLOT" | "MOVED" | "CLUSTERDOWN") => {
            "it is a Redis Cluster, which is not supported; use a single Redis, or one with Sentinels".to_owned()
        }
        Some("READONLY") => "it is a replica; name the master, or its Sentinels with redis+sentinel://".to_owned(),
        _ => error.to_string(),
    };
    anyhow!("cannot use Redis: {cause}")
}
