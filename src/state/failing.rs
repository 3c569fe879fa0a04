//! `failing.json`: the channels whose last alert did not arrive, and `ping_url` while it takes no report.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{StateDir, store};
use crate::system::clock::Moment;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    pub since: Moment,
    pub cause: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Failing {
    pub channels: BTreeMap<String, Fault>,
    pub ping: Option<Fault>,
}

impl Fault {
    /// The fault after one more try, which failed with `cause` or worked.
    pub fn after(before: Option<&Self>, cause: Option<&str>) -> Option<Self> {
        Some(Self { cause: cause?.to_owned(), since: before.map_or_else(Moment::now, |before| before.since) })
    }
}

fn path(dir: &StateDir) -> PathBuf {
    dir.file("failing.json")
}

pub fn peek(dir: &StateDir) -> Failing {
    store::peek(&path(dir)).unwrap_or_default()
}

/// It takes no lock while nothing changes.
pub fn update(dir: &StateDir, change: impl Fn(&mut Failing)) -> Result<()> {
    let before = peek(dir);
    let mut after = before.clone();
    change(&mut after);
    if after == before {
        return Ok(());
    }
    dir.update(&path(dir), "failing", |failing| {
        change(failing);
        Ok(())
    })
}

pub fn note_channel(dir: &StateDir, name: &str, cause: Option<&str>) -> Result<()> {
    update(dir, |failing| {
        let fault = Fault::after(failing.channels.remove(name).as_ref(), cause);
        failing.channels.extend(fault.map(|fault| (name.to_owned(), fault)));
    })
}
