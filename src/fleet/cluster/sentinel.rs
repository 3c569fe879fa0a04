//! Finding the master through Sentinels, as Redis's Sentinel client spec has it.
//!
//! The redis crate's own Sentinel client has no deadlines, so one stalled Sentinel would hold a tick for ever.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use redis::{Connection, TlsCertificates, Value};

use super::connection::{cause, open_directly};
use crate::config;
use crate::config::webhook::in_a_url;

const USUAL_PORT: u16 = 26379;
/// After this long the next Sentinel is asked as well. A slow answer still counts.
const HEAD_START: Duration = Duration::from_millis(300);

/// All that is needed to ask a Sentinel, and to connect to the master that it names.
#[derive(Clone)]
struct Search {
    scheme: String,
    sentinel_login: String,
    master_login: String,
    master_name: String,
    database: String,
    tls: Option<TlsCertificates>,
}

/// `rest` is `[USER:PASSWORD@]HOST[:PORT],.../NAME[/DB]`.
pub fn connect_to_master(
    scheme: &str,
    rest: &str,
    settings: &config::Cluster,
    tls: Option<TlsCertificates>,
) -> Result<Connection> {
    let (login, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
    let (sentinels, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (name, database) = path.split_once('/').unwrap_or((path, ""));
    ensure!(!name.is_empty(), "redis_url names no master: write {scheme}+sentinel://HOST:PORT,HOST:PORT/NAME");
    let user = in_a_url(settings.sentinel_user.as_deref().unwrap_or_default());
    let sentinel_login = settings.sentinel_password.as_ref().map(|password| format!("{user}:{}@", in_a_url(password)));
    let search = Search {
        scheme: scheme.to_owned(),
        sentinel_login: sentinel_login.unwrap_or_default(),
        master_login: login.to_owned(),
        master_name: name.to_owned(),
        database: database.to_owned(),
        tls,
    };
    search.ask_in_turn(sentinels.split(','))
}

impl Search {
    fn ask_in_turn<'a>(&self, sentinels: impl Iterator<Item = &'a str>) -> Result<Connection> {
        let ((report, answers), mut failures) = (mpsc::channel(), Vec::new());
        let mut take = |answer: Result<Connection>| answer.map_err(|error| failures.push(format!("{error:#}"))).ok();
        for sentinel in sentinels.map(str::to_owned) {
            let (search, report) = (self.clone(), report.clone());
            let ask = move || drop(report.send(search.through(&sentinel).context(format!("Sentinel {sentinel}"))));
            std::thread::Builder::new().spawn(ask)?;
            if let Some(master) = answers.recv_timeout(HEAD_START).ok().and_then(&mut take) {
                return Ok(master);
            }
        }
        drop(report);
        if let Some(master) = answers.iter().find_map(take) {
            return Ok(master);
        }
        failures.sort();
        bail!("no Sentinel leads to the master. {}", failures.join(". "))
    }

    fn through(&self, sentinel: &str) -> Result<Connection> {
        let address = self.master_address(sentinel)?;
        self.open_master(&address).with_context(|| format!("its master {address}"))
    }

    fn master_address(&self, sentinel: &str) -> Result<String> {
        let has_port = sentinel.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let port = if has_port { String::new() } else { format!(":{USUAL_PORT}") };
        let url = format!("{}://{}{sentinel}{port}", self.scheme, self.sentinel_login);
        let ask = |mut connection: Connection| -> Result<Option<(String, u16)>> {
            let mut question = redis::cmd("SENTINEL");
            question.arg("get-master-addr-by-name").arg(&self.master_name).query(&mut connection).map_err(cause)
        };
        let found = open_directly(&url, self.tls.clone()).and_then(ask);
        let (host, port) = found?.with_context(|| format!("it knows no master named {}", self.master_name))?;
        Ok(if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") })
    }

    /// A Sentinel that missed a failover names what is now a replica.
    fn open_master(&self, address: &str) -> Result<Connection> {
        let url = format!("{}://{}{address}/{}", self.scheme, self.master_login, self.database);
        let mut connection = open_directly(&url, self.tls.clone())?;
        match redis::cmd("ROLE").query::<Vec<Value>>(&mut connection) {
            Ok(role) => ensure!(role.first() == Some(&Value::BulkString(b"master".into())), "it is a replica"),
            // An ACL can deny the command, and a config can remove it. A replica still refuses our first write.
            Err(error) if matches!(error.code(), Some("NOPERM" | "ERR")) => {}
            Err(error) => return Err(cause(error)),
        }
        Ok(connection)
    }
}
