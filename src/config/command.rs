//! A command from the config: an array runs as it is, and a string runs in sh.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::Paths;
use super::paths::expand_home;
use crate::system::host;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum CommandLine {
    Words(Vec<String>),
    Script(String),
}

impl CommandLine {
    pub fn words(mut words: Vec<String>) -> Result<Self> {
        ensure!(words.first().is_some_and(|program| !program.trim().is_empty()), "names no program");
        if words[0].starts_with("~/") {
            words[0] = expand_home(Path::new(&words[0]))?.display().to_string();
        }
        Ok(Self::Words(words))
    }

    pub fn script(script: String) -> Result<Self> {
        ensure!(!script.trim().is_empty(), "is empty");
        Ok(Self::Script(script))
    }

    /// The words, if running them directly is the same as running the command.
    pub fn simple_words(&self) -> Option<Vec<String>> {
        match self {
            Self::Words(words) => Some(words.clone()),
            Self::Script(script) if script.contains(|character| "|&;<>()$`*?[{~#\n".contains(character)) => None,
            Self::Script(script) => shell_words::split(script.trim().trim_start_matches("exec "))
                .ok()
                .filter(|words| words.first().is_some_and(|first| !first.contains('='))),
        }
    }

    /// The words of the last program that the command runs, as far as can be told without a shell.
    pub fn last_program(&self) -> Vec<String> {
        let script = match self {
            Self::Words(words) => return words.clone(),
            Self::Script(script) => script,
        };
        let words = shell_words::split(script).unwrap_or_default();
        let last = words.rsplit(|word| word == "&&" || word.ends_with(';')).next().unwrap_or_default();
        let from_program =
            last.iter().skip_while(|word| word.contains('=') || ["exec", "env"].contains(&word.as_str()));
        from_program.take_while(|word| !word.starts_with(['>', '<', '|']) && !word.starts_with("2>")).cloned().collect()
    }

    pub fn argv(&self) -> Vec<String> {
        match self {
            Self::Words(words) => words.clone(),
            Self::Script(script) => vec!["/bin/sh".to_owned(), "-c".to_owned(), script.clone()],
        }
    }

    /// Ready to run, with the toolkit on its `PATH` and pointed at our config and state.
    pub fn prepare(&self, paths: &Paths) -> Command {
        let argv = self.argv();
        let mut command = Command::new(argv.first().map_or("", String::as_str));
        command
            .args(argv.iter().skip(1))
            .envs(paths.variables())
            .env("PATH", host::path_with_toolkit(&host::search_path()));
        command
    }
}

/// A program's name without its folder.
pub fn base_name(word: &str) -> &str {
    word.rsplit('/').next().unwrap_or(word)
}

impl std::fmt::Display for CommandLine {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Words(words) => out.write_str(&shell_words::join(words)),
            Self::Script(script) => out.write_str(script),
        }
    }
}
