//! Reading a TOML table key by key, with errors that name the file, the line and the key.
//! No error quotes the file's lines, which may hold secrets.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use toml::de::{DeTable, DeValue};

use super::command::CommandLine;
use super::literal;
use super::paths::expand_home;
use super::variables::Variables;
use crate::system::files;
use crate::text::{self, duration, secrets};

pub struct Source<'a> {
    path: &'a Path,
    text: &'a str,
    pub variables: Variables,
    /// What is valid, and probably not meant.
    pub doubts: RefCell<Vec<String>>,
    /// The channels that `hears_on` names, each with the place of that key. They are read after the agents.
    pub heard_channels: RefCell<Vec<(String, String)>>,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a Path, text: &'a str, remembered: Option<BTreeMap<String, String>>) -> Self {
        Self {
            path,
            text,
            variables: Variables::new(remembered),
            doubts: RefCell::default(),
            heard_channels: RefCell::default(),
        }
    }

    pub fn top(&'a self) -> Result<Section<'a>> {
        let table = DeTable::parse(self.text).map_err(|error| self.syntax_error(&error))?.into_inner();
        Ok(Section::new(self, String::new(), 0, table))
    }

    fn line_at(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let number = self.line_at(error.span().map_or(0, |span| span.start));
        let line = self.text.lines().nth(number - 1).unwrap_or_default();
        let key = line.split_once('=').map(|(key, _)| key.trim()).filter(|key| super::env_file::is_name(key));
        let hint = match key {
            _ if line.contains(['“', '”', '‘', '’']) => "; use straight quotes, not curly ones",
            _ if line.contains(['\u{a0}', '\u{3000}', '\u{200b}']) => "; the line holds an unusual space",
            Some(_) if !line.contains(['"', '\'']) => "; put text and durations in quotes, as in \"15m\"",
            _ => "",
        };
        anyhow!(
            "{}:{number}: {}{}{hint}",
            self.path.display(),
            key.map(|key| format!("{key}: ")).unwrap_or_default(),
            error.message()
        )
    }
}

pub struct Section<'a> {
    source: &'a Source<'a>,
    title: String,
    offset: usize,
    table: DeTable<'a>,
    /// Every key that was asked for, and where it stood.
    asked: Vec<(&'static str, Option<usize>)>,
}

impl<'a> Section<'a> {
    fn new(source: &'a Source<'a>, title: String, offset: usize, table: DeTable<'a>) -> Self {
        Self { source, title, offset, table, asked: Vec::new() }
    }

    fn titled(&self, key: &str) -> String {
        if self.title.is_empty() { key.to_owned() } else { format!("{}.{key}", self.title) }
    }

    fn error_at(&self, offset: usize, key: &str, problem: impl Display) -> Error {
        anyhow!("{}:{}: {}: {problem:#}", self.source.path.display(), self.source.line_at(offset), self.titled(key))
    }

    /// An error on the key's line, or on the table's if the key is missing.
    pub fn error(&self, key: &str, problem: impl Display) -> Error {
        let offset = self.asked.iter().find_map(|(asked, offset)| offset.filter(|_| *asked == key));
        self.error_at(offset.unwrap_or(self.offset), key, problem)
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    pub fn has_table(&self, key: &str) -> bool {
        self.table.get(key).is_some_and(|value| value.get_ref().is_table())
    }

    pub fn variables(&self) -> &'a Variables {
        &self.source.variables
    }

    pub fn folder(&self) -> &Path {
        files::folder_of(self.source.path)
    }

    fn take<T>(&mut self, key: &'static str, read: impl FnOnce(DeValue<'a>) -> Result<T>) -> Result<Option<T>> {
        let entry = self.table.remove_entry(key);
        self.asked.push((key, entry.as_ref().map(|(found, _)| found.span().start)));
        entry.map(|(_, value)| read(value.into_inner()).map_err(|error| self.error(key, error))).transpose()
    }

    /// Reads any single value from its text, so that `900` and `"900"` are the same.
    pub fn parsed<T>(&mut self, key: &'static str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        self.take(key, |value| parse(&scalar(value)?))
    }

    pub fn text(&mut self, key: &'static str) -> Result<Option<String>> {
        self.take(key, scalar)
    }

    pub fn name(&mut self, key: &'static str, what: &str) -> Result<Option<String>> {
        self.parsed(key, |name| crate::state::check_name(what, name.trim()).map(|()| name.trim().to_owned()))
    }

    pub fn channel_name(&mut self, key: &'static str) -> Result<Option<String>> {
        let name = self.text(key)?.map(|name| name.trim().to_owned());
        self.source
            .heard_channels
            .borrow_mut()
            .extend(name.clone().map(|name| (name, self.error(key, "").to_string())));
        Ok(name)
    }

    pub fn duration(&mut self, key: &'static str) -> Result<Option<Duration>> {
        self.parsed(key, duration::parse)
    }

    pub fn positive(&mut self, key: &'static str) -> Result<Option<Duration>> {
        self.parsed(key, positive_duration)
    }

    pub fn count(&mut self, key: &'static str) -> Result<Option<u32>> {
        self.parsed(key, |text| {
            text.trim()
                .trim_end_matches(".0")
                .parse()
                .map_err(|_| anyhow!("{text:?} is not a whole number of 0 or more"))
        })
    }

    pub fn flag(&mut self, key: &'static str) -> Result<Option<bool>> {
        let words = [
            ("true", true),
            ("false", false),
            ("yes", true),
            ("no", false),
            ("on", true),
            ("off", false),
            ("1", true),
            ("0", false),
        ];
        self.parsed(key, |text| choose(text, &words).map_err(|_| anyhow!("{text:?} is neither true nor false")))
    }

    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.parsed(key, |text| choose(text, choices))
    }

    pub fn expanded(&mut self, key: &'static str) -> Result<Option<String>> {
        let variables = &self.source.variables;
        let Some(text) = self.text(key)? else { return Ok(None) };
        self.doubt(literal::in_a_value(&text, variables).map(|advice| self.error(key, advice)));
        match variables.expand(&text).map_err(|error| self.error(key, error))?.trim() {
            "" => Err(self.error(key, "is empty")),
            value => Ok(Some(value.to_owned())),
        }
    }

    fn doubt(&self, doubt: Option<Error>) {
        self.source.doubts.borrow_mut().extend(doubt.map(|doubt| doubt.to_string()));
    }

    pub fn secret(&mut self, key: &'static str) -> Result<Option<String>> {
        let value = self.expanded(key)?.inspect(|value| secrets::register(value));
        if value.as_ref().is_some_and(|value| !value.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(self.error(key, "holds a space or a character that is not ASCII"));
        }
        Ok(value)
    }

    pub fn url(&mut self, key: &'static str, schemes: &[&str]) -> Result<Option<String>> {
        let Some(url) = self.secret(key)?.inspect(|url| secrets::register_url(url)) else { return Ok(None) };
        match url.split_once("://") {
            Some((scheme, rest)) if !rest.is_empty() && schemes.contains(&scheme.to_lowercase().as_str()) => {
                Ok(Some(format!("{}://{rest}", scheme.to_lowercase())))
            }
            _ => {
                Err(self
                    .error(key, format_args!("is not a URL that starts with {}:// or {}://", schemes[0], schemes[1])))
            }
        }
    }

    /// A relative path starts at the config file's folder, since a timer's own folder is arbitrary.
    pub fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>> {
        self.expanded(key)?.map(|path| Ok(self.folder().join(expand_home(Path::new(&path))?))).transpose()
    }

    /// An array, or one value that stands for an array of one.
    pub fn list(&mut self, key: &'static str) -> Result<Option<Vec<String>>> {
        self.take(key, |value| match value {
            DeValue::Array(items) => items.into_iter().map(|item| scalar(item.into_inner())).collect(),
            single => Ok(vec![scalar(single)?]),
        })
    }

    pub fn command(&mut self, key: &'static str) -> Result<Option<CommandLine>> {
        let command = self.take(key, |value| match value {
            DeValue::Array(items) => {
                CommandLine::words(items.into_iter().map(|item| scalar(item.into_inner())).collect::<Result<_>>()?)
            }
            DeValue::String(script) => CommandLine::script(script.into_owned()),
            _ => bail!("must be a string for sh, or an array of words"),
        })?;
        self.doubt(command.as_ref().and_then(literal::in_a_command).map(|advice| self.error(key, advice)));
        Ok(command)
    }

    /// A table of free names, such as `env`, with `${NAME}` expanded in its values.
    pub fn pairs(&mut self, key: &'static str) -> Result<Vec<(String, String)>> {
        let mut section = self.table_or_empty(key)?;
        let read = |(name, value): (toml::Spanned<_>, toml::Spanned<DeValue>)| {
            let (offset, name) = (name.span().start, String::from(name.into_inner()));
            let value = scalar(value.into_inner()).and_then(|text| {
                let advice = literal::in_a_value(&text, self.variables()).or_else(|| literal::tilde(&text));
                self.doubt(advice.map(|advice| self.error_at(offset, &format!("{key}.{name}"), advice)));
                self.source.variables.expand(&text)
            });
            match value {
                Ok(value) if !name.is_empty() && !name.contains(['=', '\0']) => Ok((name, value)),
                failed => Err(self.error_at(
                    offset,
                    &format!("{key}.{name}"),
                    failed.err().unwrap_or_else(|| anyhow!("is not a valid name")),
                )),
            }
        };
        std::mem::take(&mut section.table)
            .into_iter()
            .map(read)
            .inspect(|pair| pair.iter().for_each(|(name, value)| secrets::register_variable(name, value)))
            .collect()
    }

    pub fn table(&mut self, key: &'static str) -> Result<Option<Self>> {
        let table = self.take(key, into_table)?;
        let offset = self.asked.last().and_then(|(_, offset)| *offset).unwrap_or(self.offset);
        Ok(table.map(|table| Self::new(self.source, self.titled(key), offset, table)))
    }

    pub fn table_or_empty(&mut self, key: &'static str) -> Result<Self> {
        Ok(self.table(key)?.unwrap_or_else(|| Self::new(self.source, self.titled(key), self.offset, DeTable::new())))
    }

    /// Reads each `[key.NAME]`, in the order of their names.
    pub fn each<T>(
        &mut self,
        key: &'static str,
        what: &str,
        mut read: impl FnMut(&str, Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut parent = self.table_or_empty(key)?;
        let one = |(name, value): (toml::Spanned<std::borrow::Cow<str>>, toml::Spanned<DeValue<'a>>)| {
            let (offset, name) = (name.span().start, name.into_inner());
            let table = crate::state::check_name(what, &name).and_then(|()| into_table(value.into_inner()));
            let table = table.map_err(|error| self.error_at(offset, &format!("{key}.{name}"), error))?;
            read(&name, Self::new(self.source, format!("{key}.{name}"), offset, table))
        };
        let mut tables: Vec<_> = std::mem::take(&mut parent.table).into_iter().collect();
        tables.sort_by(|one, other| one.0.get_ref().cmp(other.0.get_ref()));
        tables.into_iter().map(one).collect()
    }

    /// Refuses any key that nobody asked for.
    pub fn finish(&self) -> Result<()> {
        let Some(unknown) = self.table.keys().min_by_key(|key| key.span().start) else { return Ok(()) };
        let nearest = text::nearest(unknown.get_ref(), self.asked.iter().map(|(key, _)| *key)).unwrap_or_default();
        Err(self.error_at(
            unknown.span().start,
            unknown.get_ref(),
            format_args!("unknown key; the nearest known key is `{nearest}`"),
        ))
    }
}

pub fn positive_duration(text: &str) -> Result<Duration> {
    Some(duration::parse(text)?).filter(|length| !length.is_zero()).ok_or_else(|| anyhow!("must be longer than zero"))
}

fn into_table(value: DeValue) -> Result<DeTable> {
    match value {
        DeValue::Table(table) => Ok(table),
        other => bail!("must be a table, not {}", other.type_str()),
    }
}

fn scalar(value: DeValue) -> Result<String> {
    Ok(match value {
        DeValue::String(text) if text.contains('\0') => bail!("holds a NUL character"),
        DeValue::String(text) => text.into_owned(),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())?.to_string(),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(time) => time.to_string(),
        other => bail!("must be a single value, not {}", if other.is_array() { "an array" } else { "a table" }),
    })
}

fn choose<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        anyhow!("{text:?} is not one of {}", choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", "))
    })
}
