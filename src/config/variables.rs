//! `${NAME}` and `HEARTBEAT_*`: the environment first, then the env file.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::env_file::{self, Assignment};
use crate::system::{files, host};
use crate::text::{encoding, secrets};

pub struct Variables {
    remembered: Option<BTreeMap<String, String>>,
    file: RefCell<(PathBuf, BTreeMap<String, Assignment>)>,
    used: RefCell<BTreeMap<String, String>>,
}

impl Variables {
    pub fn new(remembered: Option<BTreeMap<String, String>>) -> Self {
        // An agent inherits these, and may print one on the screen that an alert then shows.
        for (name, value) in std::env::vars_os() {
            secrets::register_variable(&name.to_string_lossy(), &value.to_string_lossy());
        }
        Self { remembered, file: RefCell::default(), used: RefCell::default() }
    }

    pub fn add_file(&self, path: &Path) -> Result<()> {
        if self.remembered.is_some() {
            return Ok(());
        }
        let cannot = || format!("cannot read {}", path.display());
        let (bytes, _) =
            files::read(path, 1 << 20).with_context(cannot)?.context("there is no such file").with_context(cannot)?;
        let assignments = env_file::parse(&encoding::decode(bytes));
        assignments.iter().for_each(|(name, assignment)| secrets::register_variable(name, &assignment.value));
        *self.file.borrow_mut() = (path.to_owned(), assignments);
        Ok(())
    }

    pub fn is_set(&self, name: &str) -> bool {
        name.len() > 1 && (host::variable(name).is_some() || self.file.borrow().1.contains_key(name))
    }

    /// The value, and where it was set, for an error about it.
    pub fn get(&self, name: &str) -> Result<Option<(String, String)>> {
        let (path, assignments) = &*self.file.borrow();
        let found = match (&self.remembered, host::variable(name), assignments.get(name)) {
            (Some(remembered), ..) => remembered.get(name).map(|value| (value.clone(), name.to_owned())),
            (None, Some(value), _) => Some((value, format!("{name} in the environment"))),
            (None, None, Some(set)) if set.doubtful => bail!("{}:{}: {}", path.display(), set.line, encoding::DOUBTFUL),
            (None, None, set) => set.map(|set| (set.value.clone(), format!("{}:{}: {name}", path.display(), set.line))),
        };
        if let Some((value, _)) = &found {
            self.used.borrow_mut().insert(name.to_owned(), value.clone());
        }
        Ok(found)
    }

    /// Replaces each `${NAME}`; `$${` stands for `${` itself.
    pub fn expand(&self, text: &str) -> Result<String> {
        self.expand_with(text, str::to_owned)
    }

    pub fn expand_with(&self, text: &str, escape: fn(&str) -> String) -> Result<String> {
        let (mut expanded, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once("${") {
            expanded.push_str(before);
            if before.ends_with('$') {
                expanded.push('{');
                rest = after;
                continue;
            }
            let (name, after) = after
                .split_once('}')
                .filter(|(name, _)| env_file::is_name(name))
                .context("has a `${` that is not of the form `${NAME}`")?;
            let (value, _) = self.get(name)?.with_context(|| {
                format!(
                    "${{{name}}} is not set; put it in the env_file, since timers do not see your shell's variables"
                )
            })?;
            secrets::register_variable(name, &value);
            secrets::register_variable(name, &escape(&value));
            expanded.push_str(&escape(&value));
            rest = after;
        }
        Ok(expanded + rest)
    }

    /// The variables in use that only the caller's environment sets, and a timer would not have.
    pub fn only_in_shell(&self) -> Vec<String> {
        let is_passed_on =
            |name: &str| ["HOME", "USER", "LOGNAME", "PATH"].contains(&name) || name.starts_with("HEARTBEAT_");
        self.used
            .borrow()
            .keys()
            .filter(|name| !is_passed_on(name) && !self.file.borrow().1.contains_key(*name))
            .cloned()
            .collect()
    }

    pub fn used(&self) -> BTreeMap<String, String> {
        self.used.take()
    }
}
