//! What a shell would expand, and a config keeps as it is. Released configs must keep their meaning, so it is only noted.

use super::command::{CommandLine, is_shell};
use super::variables::Variables;

/// In a value that takes `${NAME}`. Nothing else of the value is quoted, since it may be a secret.
pub fn in_a_value(text: &str, variables: &Variables) -> Option<String> {
    let advice = |(at, _): (usize, &str)| {
        let name =
            text[at + 1..].split(|character: char| !character.is_ascii_alphanumeric() && character != '_').next()?;
        let begins_a_word = !text[..at].ends_with(|before: char| before.is_alphanumeric() || before == '$');
        let is_upper_case =
            name.len() > 2 && name.starts_with(|first: char| first.is_ascii_uppercase()) && name == name.to_uppercase();
        (variables.is_set(name) || (begins_a_word && is_upper_case))
            .then(|| format!("${name} is kept as it is; write ${{{name}}}"))
    };
    text.match_indices('$').find_map(advice)
}

/// In a value of `env`, which is no path to us.
pub fn tilde(text: &str) -> Option<String> {
    text.split(':')
        .any(|part| part == "~" || part.starts_with("~/"))
        .then(|| "~ is kept as it is; write ${HOME}".to_owned())
}

pub fn in_a_command(command: &CommandLine) -> Option<String> {
    let CommandLine::Words(words) = command else { return None };
    let found =
        ["~/", "$HOME", "${HOME}"].into_iter().find(|start| words.iter().any(|word| word.starts_with(start)))?;
    let runs_a_shell = words.iter().any(|word| is_shell(word) || word == "ssh");
    (!runs_a_shell)
        .then(|| format!("{found} is kept as it is in an array; write the path out, or the command as one string"))
}
