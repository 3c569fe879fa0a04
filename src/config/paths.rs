//! Where the config file and the state folder are.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::state::{StateDir, watchers};
use crate::system::host;

#[derive(Clone, Debug)]
pub struct Paths {
    pub config: PathBuf,
    /// A missing file is a mistake, not an empty config.
    pub config_required: bool,
    pub dir: StateDir,
}

impl Paths {
    pub fn resolve(config: Option<PathBuf>, dir: Option<PathBuf>) -> Result<Self> {
        Ok(Self {
            config_required: config.is_some(),
            config: choose(config, "HB_CONFIG", "XDG_CONFIG_HOME", ".config", "watchchain/config.toml")?,
            dir: StateDir::new(choose(dir, "HB_DIR", "XDG_STATE_HOME", ".local/state", "watchchain")?),
        })
    }

    /// The variables that lead a child to the same places.
    pub fn variables(&self) -> [(&'static str, &Path); 2] {
        [("HB_CONFIG", &self.config), ("HB_DIR", self.dir.root())]
    }

    /// Another command of the toolkit, working on the same places.
    pub fn sibling(&self, name: &str) -> Result<Command> {
        if name == watchers::TRIAGE {
            watchers::refuse_root_in_a_users_watch(&self.dir)?;
        }
        let mut command = Command::new(host::toolkit()?.join(name));
        command.envs(self.variables());
        Ok(command)
    }
}

fn choose(flag: Option<PathBuf>, variable: &str, xdg: &str, in_home: &str, name: &str) -> Result<PathBuf> {
    let set = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let path = match (flag.or_else(|| set(variable)), set(xdg).filter(|base| base.is_absolute())) {
        (Some(named), _) => expand_home(&named)?,
        (None, Some(base)) => base.join(name),
        (None, None) => host::home()?.join(in_home).join(name),
    };
    // Collecting drops a trailing slash, so that one folder has one spelling.
    Ok(std::path::absolute(&path).with_context(|| format!("cannot resolve {}", path.display()))?.components().collect())
}

/// launchd and quoted arguments leave `~` as it is.
pub fn expand_home(path: &Path) -> Result<PathBuf> {
    Ok(match path.strip_prefix("~") {
        Ok(rest) => host::home()?.join(rest),
        Err(_) => path.to_owned(),
    })
}
