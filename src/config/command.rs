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
            Self::Script(script) => {
                let words = shell_words::split(script.trim().trim_start_matches("exec ")).ok()?;
                let env = words.first()?.contains('=').then(|| "env".to_owned());
                Some(env.into_iter().chain(words).collect())
            }
        }
    }

    /// The words of the last program that the command runs, as far as can be told without a shell.
    pub fn last_program(&self) -> Vec<String> {
        let script = match self {
            Self::Words(words) => return words.clone(),
            Self::Script(script) => script,
        };
        let program_of = |part: &str| {
            let words = shell_words::split(part)
                .ok()?
                .into_iter()
                .skip_while(|word| word.contains('=') || word == "exec" || word == "env");
            let words: Vec<String> =
                words.take_while(|word| !word.starts_with(['>', '<', '|']) && !word.starts_with("2>")).collect();
            // `agent; exec bash` keeps the pane open after the agent, and is still about the agent.
            (words.first().is_some_and(|first| first != "exit") && !is_bare_shell(&words)).then_some(words)
        };
        script
            .rsplit([';', '\n'])
            .flat_map(|part| part.rsplit("&&"))
            .find_map(program_of)
            .or_else(|| self.simple_words())
            .unwrap_or_default()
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

pub fn is_shell(word: &str) -> bool {
    ["sh", "bash", "zsh", "fish", "dash", "ksh", "tcsh", "csh"].contains(&base_name(word).trim_start_matches('-'))
}

/// A shell with nothing to run, which waits for a person.
pub fn is_bare_shell(words: &[String]) -> bool {
    words.first().is_some_and(|program| is_shell(program) || program == "$SHELL")
        && words[1..].iter().all(|word| word.starts_with('-'))
}

/// A program's name without its folder.
pub fn base_name(word: &str) -> &str {
    word.rsplit('/').next().unwrap_or(word)
}

/// Whether a word of a running process's command line stands for that word of a command. Either may have a folder.
/// On macOS, `python3` replaces itself with a program named `Python`.
pub fn is_seen_as(word: &str, seen: &str) -> bool {
    let (word, seen) = (base_name(word), base_name(seen));
    word == seen || (seen == "Python" && word.starts_with("python"))
}

impl std::fmt::Display for CommandLine {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Words(words) => out.write_str(&shell_words::join(words)),
            Self::Script(script) => out.write_str(script),
        }
    }
}
