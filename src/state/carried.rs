//! The proxy and CA variables of the shell that ran `watchchain install`.
//!
//! A proxy's URL may hold a password, so they are kept in a private file and not in the job files.

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::environment::{self, Variables};

const PROXIES: [&str; 4] = ["ALL_PROXY", "HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"];
const CERTIFICATES: [&str; 5] =
    ["SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"];

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Carried {
    variables: Variables,
}

fn path(dir: &StateDir) -> PathBuf {
    dir.file("carried.json")
}

pub fn is_carried(name: &str) -> bool {
    PROXIES.contains(&name.to_uppercase().as_str()) || CERTIFICATES.contains(&name)
}

/// Those of this process, with paths that hold in any folder.
pub fn own() -> Variables {
    let lasting = |(name, value): (String, String)| {
        let path = std::path::absolute(&value).ok().filter(|_| CERTIFICATES.contains(&name.as_str()));
        (name, path.map_or(value, |path| path.display().to_string()))
    };
    environment::variables()
        .into_iter()
        .filter(|(name, value)| is_carried(name) && !value.is_empty())
        .map(lasting)
        .collect()
}

pub fn peek(dir: &StateDir) -> Variables {
    store::peek::<Carried>(&path(dir)).unwrap_or_default().variables
}

/// Whether that changed anything.
pub fn keep(dir: &StateDir, variables: Variables) -> Result<bool> {
    match variables {
        same if same == peek(dir) => Ok(false),
        none if none.is_empty() => store::remove(&path(dir)),
        variables => store::save(&path(dir), &Carried { variables }).map(|()| true),
    }
}

/// Puts them into this process's environment. Only while it has one thread.
pub fn take_on(dir: &StateDir) {
    let carried = peek(dir);
    if carried.iter().any(|(name, value)| std::env::var(name).as_ref() != Ok(value)) {
        environment::replace(&environment::variables().into_iter().chain(carried).collect());
    }
}
