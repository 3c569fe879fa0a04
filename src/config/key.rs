//! What an agent key is made of. The keys themselves are declared in `agent_keys.rs`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use regex::Regex;

use super::agent::{Agent, Settings};
use super::ceilings::TokenCeiling;
use super::command::CommandLine;
use super::profile::{Profile, Profiles};
use super::section::Section;
use crate::text::{amount, duration};

/// How a key's flag is typed, and written into the config.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Word,
    Text,
    Duration,
    Number,
    Flag,
    Path,
    Command,
    Pair,
    List,
}

pub struct Key {
    pub name: &'static str,
    pub form: Form,
    pub(super) description: &'static str,
    /// For a default that depends on other keys.
    pub(super) default_in_words: Option<&'static str>,
    /// A running agent keeps the value that it was started with.
    pub needs_restart: bool,
    /// Gives whether the table has the key.
    pub(super) read: fn(&mut Settings, &mut Section, &Profiles) -> Result<bool>,
    pub(super) set_default: fn(&mut Settings, &Profiles),
    /// The agent's value, as a person would type it. `None` if it has none.
    pub show: fn(&Agent) -> Option<String>,
}

impl Key {
    /// `built_in` is an agent with no keys.
    pub fn help(&self, built_in: &Agent) -> String {
        let description = self.description.trim();
        match self.default_in_words.map(str::to_owned).or_else(|| (self.show)(built_in)) {
            Some(default) => format!("{description} [default: {default}]"),
            None => description.to_owned(),
        }
    }
}

/// Where a setting was given.
#[derive(Clone, Debug, PartialEq)]
pub enum Layer {
    /// With the variable's name, and its place.
    Variable(String),
    TopLevel,
    Defaults,
    Agent,
}

/// Makes `Settings`, with a field for each key, and the list `KEYS`.
macro_rules! agent_keys {
    (|$settings:ident, $profiles:ident| $(
        $(#[doc = $description:literal])+
        $name:ident: $type:ty {
            form: $form:ident, read: $read:expr $(, default: $default:expr)? $(, default_in_words: $words:literal)?
            $(, needs_restart: $needs_restart:literal)? $(,)?
        }
    )+) => {
        #[derive(Clone, Debug, Default)]
        pub struct Settings {
            $($(#[doc = $description])+ pub $name: $type,)+
            /// The keys that were given. The others have their defaults.
            pub(super) given: Vec<(&'static str, Layer)>,
        }

        #[allow(unused_variables, reason = "few keys look at other keys or at the profiles")]
        pub const KEYS: &[Key] = &[$(Key {
            name: stringify!($name),
            form: Form::$form,
            description: concat!($($description),+),
            default_in_words: agent_keys!(@optional $($words)?),
            needs_restart: matches!(agent_keys!(@optional $($needs_restart)?), Some(true)),
            read: |settings, section, $profiles| {
                let value = $read(section, stringify!($name))?;
                Ok(value.map(|value| Value::overlay(&mut settings.$name, value.into())).is_some())
            },
            set_default: |$settings, $profiles| { $($settings.$name = $default;)? },
            show: |agent| Value::show(&agent.$name),
        }),+];
    };
    (@optional) => { None };
    (@optional $value:literal) => { Some($value) };
}
pub(super) use agent_keys;

/// Reads a key with a function of its text.
pub(super) fn parsed<T>(
    parse: impl FnOnce(&str) -> Result<T>,
) -> impl FnOnce(&mut Section, &'static str) -> Result<Option<T>> {
    |section, key| section.parsed(key, parse)
}

/// The same, where "off" takes back a default.
pub(super) fn or_off<T>(
    parse: impl FnOnce(&str) -> Result<T>,
) -> impl FnOnce(&mut Section, &'static str) -> Result<Option<Option<T>>> {
    parsed(|text| if is_off(text) { Ok(None) } else { parse(text).map(Some) })
}

fn is_off(text: &str) -> bool {
    ["off", "none", "false"].contains(&text.trim().to_lowercase().as_str())
}

/// A value that is one of a few words.
pub(super) trait Choice: Copy + PartialEq + 'static {
    const WORDS: &[(&str, Self)];

    fn read(section: &mut Section, key: &'static str) -> Result<Option<Self>> {
        section.choice(key, Self::WORDS)
    }
}

/// The type of a setting.
pub(super) trait Value: Sized {
    fn show(&self) -> Option<String>;

    /// Lays an agent's own value over that of `[defaults]`.
    fn overlay(&mut self, given: Self) {
        *self = given;
    }
}

impl<T: Choice> Value for T {
    fn show(&self) -> Option<String> {
        T::WORDS.iter().find(|(_, choice)| choice == self).map(|(word, _)| (*word).to_owned())
    }
}

impl<T: Value> Value for Option<T> {
    fn show(&self) -> Option<String> {
        self.as_ref()?.show()
    }
}

impl<T: Value> Value for Vec<T> {
    fn show(&self) -> Option<String> {
        self.iter().filter_map(T::show).reduce(|list, item| format!("{list}, {item}"))
    }

    fn overlay(&mut self, given: Self) {
        self.extend(given);
    }
}

macro_rules! shown_as {
    ($($type:ty: |$value:pat_param| $text:expr;)+) => {$(
        impl Value for $type {
            fn show(&self) -> Option<String> {
                let $value = self;
                Some($text.to_string())
            }
        }
    )+};
}

shown_as! {
    bool: |flag| flag;
    u32: |number| number;
    u64: |bytes| amount::show_size(*bytes);
    TokenCeiling: |ceiling| ceiling;
    f64: |share| format_args!("{}%", (share * 1000.0).round() / 10.0);
    String: |text| text;
    (String, String): |(name, value)| format_args!("{name}={value}");
    Duration: |length| duration::show(*length);
    PathBuf: |path| path.display();
    CommandLine: |command| command;
    Regex: |pattern| pattern;
    Arc<Profile>: |profile| profile.name;
}
