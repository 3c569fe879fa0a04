//! Adding and removing channels. Their secrets go to the env file, and the config only names them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value, value};

use super::edit::{change, remove_table, table_of};
use super::{Config, Paths, env_file, read_checked};
use crate::state::store;
use crate::system::files::{self, Durability};
use crate::text::encoding;

const OWN_ENV_FILE: &str = "secrets.env";
const PREFIX: &str = "WATCHCHAIN_";

pub struct Setting {
    pub key: &'static str,
    /// Its name within that key's table, as a header has one.
    pub entry: Option<String>,
    pub text: String,
    pub is_secret: bool,
}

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

/// `alerts_to` gives the new `[alerts] to` where the config has none yet; `None` leaves the alerts as they are.
pub fn add(
    paths: &Paths,
    before: &Config,
    name: &str,
    settings: &[Setting],
    alerts_to: Option<Vec<String>>,
) -> Result<Config> {
    let path = before.env_file.clone().unwrap_or_else(|| files::folder_of(&paths.config).join(OWN_ENV_FILE));
    let mut replaced = None;
    let added = change(paths, |document| {
        let is_new = !table_of(document, "channels")?.contains_key(name);
        ensure!(is_new, "a channel {name} is configured already; run `watchchain channel remove {name}` first");
        let file = EnvFile::read(&path)?;
        let mut secrets = file.text.clone().unwrap_or_default();
        let mut table = Table::new();
        for setting in settings {
            let is_named_already = setting.text.starts_with("${") && setting.text.ends_with('}');
            let text = if setting.is_secret && !is_named_already {
                keep_secret(&mut secrets, name, setting)?
            } else {
                setting.text.clone()
            };
            match &setting.entry {
                Some(entry) => table.entry(setting.key).or_insert(value(InlineTable::new()))[entry] = value(text),
                None => table[setting.key] = value(text),
            }
        }
        table_of(document, "channels")?.insert(name, Item::Table(table));
        if let Some(defaults) = alerts_to {
            edit_alerts(document, defaults, |names| names.push(name))?;
        }
        if secrets != file.text.clone().unwrap_or_default() {
            replaced.insert(file).write(Some(&secrets))?;
            document.entry("env_file").or_insert(value(OWN_ENV_FILE));
        }
        Ok(())
    });
    if let (Err(_), Some(file)) = (&added, replaced) {
        file.write(file.text.as_deref())?;
    }
    added
}

/// Appends it to the env file's text under a name that is free, and gives what stands for it in the config.
fn keep_secret(secrets: &mut String, channel: &str, setting: &Setting) -> Result<String> {
    ensure!(!setting.text.contains(char::is_control), "{} holds a line end or another control character", setting.key);
    let wanted = format!("{PREFIX}{channel}_{}", setting.entry.as_deref().unwrap_or(setting.key)).to_uppercase();
    let mut name = wanted.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
    let taken = env_file::parse(&encoding::decode(secrets.clone().into_bytes()));
    while taken.contains_key(&name) {
        name.push('_');
    }
    let quoted = ['\\', '"', '$']
        .iter()
        .fold(setting.text.clone(), |text, special| text.replace(*special, &format!("\\{special}")));
    let gap = if secrets.is_empty() || secrets.ends_with('\n') { "" } else { "\n" };
    *secrets += &format!("{gap}{name}=\"{quoted}\"\n");
    Ok(format!("${{{name}}}"))
}

fn edit_alerts(document: &mut DocumentMut, defaults: Vec<String>, edit: impl FnOnce(&mut Array)) -> Result<()> {
    let alerts = table_of(document, "alerts")?;
    let mut names = match alerts.get("to").and_then(Item::as_value) {
        Some(Value::Array(names)) => names.clone(),
        Some(one) => one.as_str().into_iter().collect(),
        None => defaults.into_iter().collect(),
    };
    edit(&mut names);
    match alerts.get_mut("to") {
        _ if names.is_empty() => drop(alerts.remove("to")),
        Some(to) => *to = value(names),
        None => drop(alerts.insert("to", value(names))),
    }
    Ok(())
}

/// The secrets that `add` stored for it go too, unless something else has come to use them.
pub fn remove(paths: &Paths, before: &Config, name: &str) -> Result<Config> {
    let (mut removed, mut rest) = (String::new(), String::new());
    let config = change(paths, |document| {
        removed = remove_table(document, "channels", name)
            .with_context(|| format!("{name} is built in, and cannot be removed"))?
            .to_string();
        if before.alerts.to.iter().any(|channel| channel == name) {
            edit_alerts(document, Vec::new(), |names| {
                names.retain(|other| other.as_str().map(str::trim) != Some(name))
            })?;
        }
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
