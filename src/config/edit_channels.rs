//! Adding and removing channels.

use anyhow::{Context, Result, ensure};
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, Value, value};

use super::channel::Channel;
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
        let table = table(settings, |setting| {
            secrets.keep(name, setting.entry.as_deref().unwrap_or(setting.key), &setting.text)
        })?;
        table_of(document, "channels")?.insert(name, Item::Table(table));
        alerts_to.map_or(Ok(()), |defaults| edit_alerts(document, defaults, |names| names.push(name)))
    })
}

/// `stand_in` gives what is written for a secret.
fn table(settings: &[Setting], mut stand_in: impl FnMut(&Setting) -> Result<String>) -> Result<Table> {
    let mut table = Table::new();
    for setting in settings {
        let is_named_already = setting.text.starts_with("${") && setting.text.ends_with('}');
        let text = if setting.is_secret && !is_named_already { stand_in(setting)? } else { setting.text.clone() };
        match (&setting.entry, setting.key) {
            (Some(entry), key) => table.entry(key).or_insert(value(InlineTable::new()))[entry] = value(text),
            (_, key @ "listen") => table[key] = value(true),
            (_, key @ ("owners" | "guests")) => table[key] = value(Array::from_iter(text.split(',').map(str::trim))),
            (_, key) => table[key] = value(text),
        }
    }
    Ok(table)
}

/// The channel as it would be in the config, with nothing written.
pub fn on_trial(paths: &Paths, name: &str, settings: &[Setting]) -> Result<Channel> {
    let mut document: DocumentMut = super::read_text(&paths.config)?.unwrap_or_default().parse()?;
    let table = table(settings, |setting| Ok(setting.text.replace("${", "$${")))?;
    table_of(&mut document, "channels")?.insert(name, Item::Table(table));
    Config::parse(&paths.config, &document.to_string(), None)?.0.channels.remove(name).context("it is no channel")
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
