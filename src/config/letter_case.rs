//! Names that differ only in letter case. On a Mac's file system they would share one folder.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::{Config, Paths};
use crate::system::files;

/// Where letter case counts, such names have always worked, and go on working.
pub(super) fn refuse_shared_files(config: &Config, paths: &Paths) -> Result<()> {
    let twins = [
        ("agents", twins(config.agents.iter().map(|agent| agent.name.as_str()))),
        ("checks", twins(config.checks.iter().map(|check| check.name.as_str()))),
        ("jobs", twins(config.jobs.iter().map(|job| job.name.as_str()))),
    ];
    match twins.into_iter().find_map(|(kind, twins)| Some((kind, twins?))) {
        Some((kind, (one, other))) if files::ignores_letter_case(paths.dir.root()) => bail!(
            "{}: the {kind} {one} and {other} would share their files, since {} ignores letter case; rename one of them",
            paths.config.display(),
            paths.dir.root().display()
        ),
        _ => Ok(()),
    }
}

/// Of two such names at least one has a capital, so a config with no capitals costs nothing.
fn twins<'a>(mut names: impl Iterator<Item = &'a str> + Clone) -> Option<(&'a str, &'a str)> {
    let has_a_capital = |name: &&str| name.bytes().any(|byte| byte.is_ascii_uppercase());
    let capitalised: BTreeMap<String, &str> =
        names.clone().filter(has_a_capital).map(|name| (name.to_ascii_lowercase(), name)).collect();
    if capitalised.is_empty() {
        return None;
    }
    names.find_map(|name| Some((name, *capitalised.get(&name.to_ascii_lowercase()).filter(|twin| **twin != name)?)))
}
