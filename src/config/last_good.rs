//! A typo must not end the watch: the timer commands keep a private copy of the last good config.

use std::path::PathBuf;

use anyhow::{Error, Result, anyhow};
use serde::{Deserialize, Serialize};

use super::{Config, Inputs, Paths};
use crate::state::store;

#[derive(PartialEq, Serialize, Deserialize)]
struct Copy {
    path: PathBuf,
    inputs: Inputs,
}

pub struct Loaded {
    pub config: Config,
    /// What is wrong with the file, if `config` is not from it.
    pub problem: Option<Error>,
    /// There was no copy either, so `config` holds only the built-in settings.
    pub is_empty: bool,
}

fn path(paths: &Paths) -> PathBuf {
    paths.dir.file("last-good-config.json")
}

fn stored(paths: &Paths) -> Option<Copy> {
    store::peek::<Copy>(&path(paths)).filter(|copy| copy.path == paths.config)
}

/// Such a file is taken for an accident, unless the last good one was blank too.
pub(super) fn is_blank(text: &str) -> bool {
    text.trim().is_empty()
}

/// The config, or else the copy. With `keep`, a good config becomes the copy.
pub fn load(paths: &Paths, keep: bool) -> Result<Loaded> {
    let problem = match Config::load_with_inputs(paths) {
        // A stray `>`, a save on a full disk, or a disk that is not mounted yet must not end the watch either.
        Ok((_, inputs)) if is_blank(&inputs.text) && stored(paths).is_some_and(|copy| !is_blank(&copy.inputs.text)) => {
            anyhow!(
                "cannot read {}: {}; to watch nothing, leave a file with only a comment in it, such as `# nothing`",
                paths.config.display(),
                if paths.config.exists() { "the file is empty" } else { "there is no such file" }
            )
        }
        Ok((config, inputs)) => {
            if keep && paths.config.exists() {
                save(paths, inputs);
            }
            return Ok(Loaded { config, problem: None, is_empty: false });
        }
        Err(problem) => problem,
    };
    let copy = stored(paths)
        .and_then(|Copy { inputs, .. }| Config::parse(&paths.config, &inputs.text, Some(inputs.variables)).ok());
    let is_empty = copy.is_none();
    let config = copy.map_or_else(Config::built_in, |(config, _)| Ok(config))?;
    Ok(Loaded { config, problem: Some(problem), is_empty })
}

fn save(paths: &Paths, inputs: Inputs) {
    let copy = Copy { path: paths.config.clone(), inputs };
    if stored(paths).as_ref() != Some(&copy)
        && let Err(error) = store::save(&path(paths), &copy)
    {
        crate::text::warn(error);
    }
}
