//! Changing an agent's keys or its name in the user's file, with its comments and layout kept.

use anyhow::{Context, Result, bail, ensure};
use toml_edit::{DocumentMut, Item, Key, Table, TableLike};

use super::agent_keys::KEYS;
use super::edit::{change, change_if, keep_comments, table_of};
use super::{Config, Paths};
use crate::text;

/// `env` is merged into the agent's own, and any other key is replaced. In `unset`, `env.NAME` is one variable.
pub fn set(
    paths: &Paths,
    name: &str,
    keys: &Table,
    unset: &[String],
    approve: impl FnOnce(&Config) -> Result<()>,
) -> Result<Config> {
    let edit = |document: &mut DocumentMut| {
        unset.iter().try_for_each(|key| remove(document, name, key))?;
        let own = keys_of(document, name)?;
        for (key, new) in keys {
            match (own.get_mut(key).and_then(Item::as_table_like_mut), new.as_table_like()) {
                (Some(variables), Some(added)) => {
                    added.iter().for_each(|(name, it)| replace(variables, name, it.clone()))
                }
                _ => replace(own, key, new.clone()),
            }
            // The space before a closing brace would otherwise end up in the middle.
            own.get_mut(key).and_then(Item::as_inline_table_mut).into_iter().for_each(tidy_if_on_one_line);
        }
        Ok(())
    };
    change_if(paths, edit, approve)
}

/// Also in the jobs, checks and channels that name the agent.
pub fn rename(paths: &Paths, old: &str, new: &str) -> Result<Config> {
    change(paths, |document| {
        let agents = table_of(document, "agents")?;
        ensure!(!agents.contains_key(new), "an agent named {new} is configured already");
        let decor = agents.key(old).map(|key| key.leaf_decor().clone()).unwrap_or_default();
        let keys = agents.remove(old).with_context(|| format!("{old} is not in the config"))?;
        agents.entry_format(&Key::new(new).with_leaf_decor(decor)).or_insert(keys);
        for (parent, key) in [("jobs", "agent"), ("checks", "on_beat"), ("channels", "agent")] {
            let Some(tables) = document.as_table_mut().get_mut(parent).and_then(Item::as_table_like_mut) else {
                continue;
            };
            for table in tables.iter_mut().filter_map(|(_, table)| table.as_table_like_mut()) {
                if table.get(key).and_then(Item::as_str).map(str::trim) == Some(old) {
                    replace(table, key, toml_edit::value(new));
                }
            }
        }
        Ok(())
    })
}

fn tidy_if_on_one_line(table: &mut toml_edit::InlineTable) {
    if !table.to_string().contains('\n') {
        table.fmt();
    }
}

fn keys_of<'a>(document: &'a mut DocumentMut, name: &str) -> Result<&'a mut dyn TableLike> {
    let keys = table_of(document, "agents")?.get_mut(name).with_context(|| format!("{name} is not in the config"))?;
    // An agent that had only `[agents.NAME.env]` must outlast that table.
    keys.as_table_mut().filter(|table| !table.is_dotted()).into_iter().for_each(|table| table.set_implicit(false));
    keys.as_table_like_mut().with_context(|| format!("agents.{name} is not a table"))
}

/// The comment behind the old value stays.
fn replace(table: &mut dyn TableLike, key: &str, mut new: Item) {
    let Some(old) = table.get_mut(key) else { return drop(table.insert(key, new)) };
    if let Some((old, new)) = old.as_value().zip(new.as_value_mut()) {
        new.decor_mut().clone_from(old.decor());
    }
    *old = new;
}

fn remove(document: &mut DocumentMut, name: &str, typed: &str) -> Result<()> {
    let (key, variable) = typed.split_once('.').map_or((typed, None), |(key, variable)| (key, Some(variable)));
    let key = key.replace('-', "_");
    if KEYS.iter().all(|known| known.name != key) {
        let nearest = text::nearest(&key, KEYS.iter().map(|known| known.name)).unwrap_or_default();
        bail!("{key} is not an agent key; the nearest is {nearest}");
    }
    let position = |item: Option<&Item>| item?.as_table()?.position();
    let agent = document.get("agents").and_then(|agents| agents.get(name));
    let place = position(agent.and_then(|agent| agent.get(&key))).or(position(agent));
    let own = keys_of(document, name)?;
    let (table, key) = match variable {
        Some(variable) => (own.get_mut(&key).and_then(Item::as_table_like_mut), variable),
        None => (Some(own), key.as_str()),
    };
    let table = table.filter(|table| table.contains_key(key));
    ensure!(
        table.is_some(),
        "{name} has no {typed} of its own; `watchchain show {name}` says where each setting is from"
    );
    let comments = table.and_then(|table| remove_and_pass_on_comments(table, key));
    comments.iter().for_each(|comments| keep_comments(document, place, comments.trim_end()));
    Ok(())
}

/// The comments above the key go to the next key. If there is none, they are given back.
fn remove_and_pass_on_comments(table: &mut dyn TableLike, key: &str) -> Option<String> {
    let above = |key: &Key| key.leaf_decor().prefix().and_then(|prefix| prefix.as_str()).unwrap_or_default().to_owned();
    let above_its_header = || Some(table.get(key)?.as_table()?.decor().prefix()?.as_str()?.to_owned());
    let comments = above_its_header().or(table.key(key).map(above)).filter(|comments| comments.contains('#'));
    let later = table.iter().skip_while(|(other, _)| *other != key).skip(1);
    let next = later.filter(|(_, item)| item.is_value()).map(|(next, _)| next.to_owned()).next();
    table.remove(key);
    let Some(next) = next else { return comments };
    let joined = comments? + &table.key(&next).map(above)?;
    table.key_mut(&next)?.leaf_decor_mut().set_prefix(joined);
    None
}
