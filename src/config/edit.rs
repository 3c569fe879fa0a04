//! Adding and removing agents in the user's file, with its comments and layout kept.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike, value};

use super::edit_secrets::{change_with_secrets, remove_with_secrets};
use super::{Config, LARGEST, Paths, last_good, read_checked, read_text};
use crate::system::environment::Variables;
use crate::system::files::{self, Durability};
use crate::system::ownership;

/// It stands in a file that would otherwise be blank.
const HEADING: &str = "# watchchain's config. `watchchain add` adds agents here.\n";

pub fn add_agent(paths: &Paths, name: &str, keys: Table) -> Result<Config> {
    change(paths, |document| {
        let agents = table_of(document, "agents")?;
        ensure!(!agents.contains_key(name), "{name} is configured already; `watchchain set {name}` changes it");
        if let Some((twin, _)) = agents.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)) {
            bail!("{name} differs from {twin} only in letter case, which a Mac's folders ignore; choose another name");
        }
        agents.insert(name, Item::Table(keys));
        Ok(())
    })
}

pub fn remove_agent(paths: &Paths, name: &str) -> Result<Config> {
    remove_with_secrets(paths, |document| Ok(remove_table(document, "agents", name).unwrap_or_default().to_string()))
}

pub fn add_check(paths: &Paths, name: &str, keys: Table) -> Result<Config> {
    change(paths, |document| {
        let is_new = table_of(document, "checks")?.insert(name, Item::Table(keys)).is_none();
        ensure!(is_new, "there is a check named {name} already; `hb-cron rm {name}` removes it");
        Ok(())
    })
}

pub fn remove_check(paths: &Paths, name: &str) -> Result<Config> {
    change(paths, |document| remove_table(document, "checks", name).map(drop).context("it is not in the config"))
}

/// Adds them to the agent's `env`, with their values in the env file.
pub fn keep_variables(paths: &Paths, before: &Config, name: &str, variables: &Variables) -> Result<Config> {
    change_with_secrets(paths, before, |document, secrets| {
        let keys = table_of(document, "agents")?.get_mut(name).and_then(Item::as_table_like_mut);
        let env = keys
            .with_context(|| format!("{name} is not in the config"))?
            .entry("env")
            .or_insert(value(InlineTable::new()));
        let env = env.as_table_like_mut().context("its `env` is not a table")?;
        for (variable, secret) in variables {
            env.insert(variable, value(secrets.keep(name, variable, secret)?));
        }
        Ok(())
    })
}

/// It is made if it is missing.
pub(super) fn table_of<'a>(document: &'a mut DocumentMut, key: &str) -> Result<&'a mut dyn TableLike> {
    let mut implicit = Table::new();
    implicit.set_implicit(true);
    document
        .entry(key)
        .or_insert(Item::Table(implicit))
        .as_table_like_mut()
        .with_context(|| format!("`{key}` is not a table"))
}

pub(super) fn remove_table(document: &mut DocumentMut, parent: &str, name: &str) -> Option<Item> {
    let removed = document.get_mut(parent).and_then(Item::as_table_like_mut).and_then(|tables| tables.remove(name));
    // The parser hangs all comments above a table on it, the file's heading included.
    let above = removed.as_ref().and_then(|table| table.as_table()?.decor().prefix()?.as_str()).unwrap_or_default();
    if above.contains('#') {
        let place = removed.as_ref().and_then(|table| table.as_table()?.position());
        keep_comments(document, place, above.rsplit_once("\n\n").map_or(above, |(apart, _)| apart).trim_end());
    }
    removed
}

/// Hangs comments on the first table after `place`, or else on the end of the file.
pub(super) fn keep_comments(document: &mut DocumentMut, place: Option<isize>, comments: &str) {
    fn first_after(table: &Table, place: Option<isize>) -> Option<isize> {
        let below = table.iter().filter_map(|(_, item)| first_after(item.as_table()?, place));
        below.chain(table.position().filter(|_| table.position() > place && !table.is_implicit())).min()
    }
    fn prepend(table: &mut Table, position: isize, comments: &str) {
        if table.position() == Some(position) && !table.is_implicit() {
            let own = table.decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default().to_owned();
            table.decor_mut().set_prefix(format!("{comments}\n{own}"));
        }
        table
            .iter_mut()
            .filter_map(|(_, item)| item.as_table_mut())
            .for_each(|below| prepend(below, position, comments));
    }
    match first_after(document, place) {
        Some(position) => prepend(document, position, comments),
        None => {
            let trailing = format!("{comments}\n{}", document.trailing().as_str().unwrap_or_default());
            document.set_trailing(trailing);
        }
    }
}

/// The file is replaced only by one that loads.
pub(super) fn change(paths: &Paths, edit: impl FnOnce(&mut DocumentMut) -> Result<()>) -> Result<Config> {
    change_if(paths, edit, |_| Ok(()))
}

/// The same, unless `approve` refuses the new config.
pub(super) fn change_if(
    paths: &Paths,
    edit: impl FnOnce(&mut DocumentMut) -> Result<()>,
    approve: impl FnOnce(&Config) -> Result<()>,
) -> Result<Config> {
    let _lock = paths.dir.lock("config")?;
    // Even a comment in an unknown code page would be garbled by writing it back.
    let before = read_checked(&paths.config, |_| true)?.unwrap_or_default();
    Config::parse(&paths.config, &before, None)?;
    let mut document: DocumentMut =
        before.parse().ok().with_context(|| format!("cannot edit {}", paths.config.display()))?;
    // A file of nothing but comments would otherwise get its first table above them.
    let heading = if document.is_empty() { std::mem::take(&mut document).to_string() } else { String::new() };
    edit(&mut document)?;
    let gap = if heading.trim().is_empty() { "" } else { "\n" };
    let text = format!("{heading}{gap}{document}");
    let text = if last_good::is_blank(&text) { HEADING.to_owned() } else { text };
    let (config, _) = Config::parse(&paths.config, &text, None).context("nothing was changed")?;
    approve(&config).context("nothing was changed")?;
    // It is written as UTF-8, so a declared code page is moot.
    write(paths, text.as_bytes()).map(|()| config)
}

/// The file as it is stored; empty if there is none.
pub fn read_bytes(paths: &Paths) -> Result<Vec<u8>> {
    let found =
        files::read(&paths.config, LARGEST).with_context(|| format!("cannot read {}", paths.config.display()))?;
    Ok(found.map(|(bytes, _)| bytes).unwrap_or_default())
}

/// Puts an edited copy in place of the file, if the copy loads and the file still holds `original`.
pub fn install_copy(
    paths: &Paths,
    copy: &Path,
    original: &[u8],
    approve: impl FnOnce(&Config) -> Result<()>,
) -> Result<Config> {
    let _lock = paths.dir.lock("config")?;
    ensure!(read_bytes(paths)? == original, "{} was changed by someone else meanwhile", paths.config.display());
    let text = read_text(copy)?.unwrap_or_default();
    ensure!(!last_good::is_blank(&text), "the file is empty; to watch nothing, leave a comment in it");
    let (config, _) = Config::parse(&paths.config, &text, None)?;
    approve(&config)?;
    write(paths, &fs::read(copy)?).map(|()| config)
}

fn write(paths: &Paths, content: &[u8]) -> Result<()> {
    // The file may be a link into someone's dotfiles.
    let target = fs::canonicalize(&paths.config).unwrap_or_else(|_| paths.config.clone());
    let replaced = fs::metadata(&target);
    let inherit = |file| replaced.map_or(Ok(()), |replaced| ownership::inherit(&file, &replaced));
    files::replace_then(&target, content, Durability::Flushed, inherit)
        .with_context(|| format!("cannot write {}", target.display()))
}
