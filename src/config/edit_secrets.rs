//! Secrets that a command is given. They go to the env file, and the config only names them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use toml_edit::{DocumentMut, value};

use super::edit::change;
use super::{Config, Paths, env_file, read_checked};
use crate::state::store;
use crate::system::files::{self, Durability};
use crate::text::encoding;

const OWN_ENV_FILE: &str = "secrets.env";
const PREFIX: &str = "WATCHCHAIN_";

struct EnvFile {
    path: PathBuf,
    text: Option<String>,
}

impl EnvFile {
    fn read(path: &Path) -> Result<Self> {
        // It may be a link into someone's dotfiles.
        Ok(Self {
            path: fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()),
            text: read_checked(path, |_| true)?,
        })
    }

    /// Only its owner can read it afterwards.
    fn write(&self, text: Option<&str>) -> Result<()> {
        match text {
            Some(text) => store::write_bytes(&self.path, text.as_bytes(), Durability::Flushed),
            None => store::remove(&self.path).map(drop),
        }
    }
}

/// The env file's text.
pub(super) struct Secrets(String);

impl Secrets {
    /// Appends it under a name that is free, and gives what stands for it in the config.
    pub fn keep(&mut self, owner: &str, what: &str, secret: &str) -> Result<String> {
        ensure!(!secret.contains(char::is_control), "{what} holds a line end or another control character");
        let wanted = format!("{PREFIX}{owner}_{what}").to_uppercase();
        let mut name = wanted.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
        let taken = env_file::parse(&encoding::decode(self.0.clone().into_bytes()));
        while taken.contains_key(&name) {
            name.push('_');
        }
        let quoted = ['\\', '"', '$']
            .iter()
            .fold(secret.to_owned(), |text, special| text.replace(*special, &format!("\\{special}")));
        let gap = if self.0.is_empty() || self.0.ends_with('\n') { "" } else { "\n" };
        self.0 += &format!("{gap}{name}=\"{quoted}\"\n");
        Ok(format!("${{{name}}}"))
    }
}

/// Changes both files, or neither.
pub(super) fn change_with_secrets(
    paths: &Paths,
    before: &Config,
    edit: impl FnOnce(&mut DocumentMut, &mut Secrets) -> Result<()>,
) -> Result<Config> {
    let path = before.env_file.clone().unwrap_or_else(|| files::folder_of(&paths.config).join(OWN_ENV_FILE));
    let mut replaced = None;
    let changed = change(paths, |document| {
        let file = EnvFile::read(&path)?;
        let mut secrets = Secrets(file.text.clone().unwrap_or_default());
        edit(document, &mut secrets)?;
        if secrets.0 != file.text.clone().unwrap_or_default() {
            replaced.insert(file).write(Some(&secrets.0))?;
            document.entry("env_file").or_insert(value(OWN_ENV_FILE));
        }
        Ok(())
    });
    if let (Err(_), Some(file)) = (&changed, replaced) {
        file.write(file.text.as_deref())?;
    }
    changed
}

/// `remove` gives the text of the table that it took out. The secrets that were kept for that go too, unless something
/// else has come to use them.
pub(super) fn remove_with_secrets(
    paths: &Paths,
    remove: impl FnOnce(&mut DocumentMut) -> Result<String>,
) -> Result<Config> {
    let (mut removed, mut rest) = (String::new(), String::new());
    let config = change(paths, |document| {
        removed = remove(document)?;
        rest = document.to_string();
        Ok(())
    })?;
    let _lock = paths.dir.lock("config")?;
    let Some(file) = config.env_file.as_deref().filter(|_| removed.contains(PREFIX)).map(EnvFile::read).transpose()?
    else {
        return Ok(config);
    };
    let was_its_own = |line: &str| {
        let reference = format!("${{{}}}", line.split('=').next().unwrap_or_default());
        line.starts_with(PREFIX) && removed.contains(&reference) && !rest.contains(&reference)
    };
    let kept: String =
        file.text.as_deref().unwrap_or_default().split_inclusive('\n').filter(|line| !was_its_own(line)).collect();
    file.write(Some(&kept)).map(|()| config)
}
