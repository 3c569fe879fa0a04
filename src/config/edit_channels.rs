//! Adding and removing channels.

use anyhow::{Context, Result, ensure};
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value, value};

use super::edit::{remove_table, table_of};
use super::edit_secrets::{change_with_secrets, remove_with_secrets};
use super::{Config, Paths};

pub struct Setting {
    pub key: &'static str,
    /// Its name within that key's table, as a header has one.
    pub entry: Option<String>,
    pub text: String,
    pub is_secret: bool,
}

/// `alerts_to` gives the new `[alerts] to` where the config has none yet; `None` leaves the alerts as they are.
pub fn add(
    paths: &Paths,
    before: &Config,
    name: &str,
    settings: &[Setting],
    alerts_to: Option<Vec<String>>,
) -> Result<Config> {
    change_with_secrets(paths, before, |document, secrets| {
        let is_new = !table_of(document, "channels")?.contains_key(name);
        ensure!(is_new, "a channel {name} is configured already; run `watchchain channel remove {name}` first");
        let mut table = Table::new();
        for setting in settings {
            let is_named_already = setting.text.starts_with("${") && setting.text.ends_with('}');
            let text = if setting.is_secret && !is_named_already {
                secrets.keep(name, setting.entry.as_deref().unwrap_or(setting.key), &setting.text)?
            } else {
                setting.text.clone()
            };
            match &setting.entry {
                Some(entry) => table.entry(setting.key).or_insert(value(InlineTable::new()))[entry] = value(text),
                None => table[setting.key] = value(text),
            }
        }
        table_of(document, "channels")?.insert(name, Item::Table(table));
        alerts_to.map_or(Ok(()), |defaults| edit_alerts(document, defaults, |names| names.push(name)))
    })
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

pub fn remove(paths: &Paths, before: &Config, name: &str) -> Result<Config> {
    remove_with_secrets(paths, |document| {
        let removed = remove_table(document, "channels", name)
            .with_context(|| format!("{name} is built in, and cannot be removed"))?;
        if before.alerts.to.iter().any(|channel| channel == name) {
            edit_alerts(document, Vec::new(), |names| {
                names.retain(|other| other.as_str().map(str::trim) != Some(name))
            })?;
        }
        Ok(removed.to_string())
    })
}
