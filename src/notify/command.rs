//! A channel that is the user's own command. The endpoint comes from outside, and stays data.

use super::Failure;
use super::chat::Post;
use crate::config::Paths;
use crate::config::command::{CommandLine, is_shell};
use crate::system::child;

const SLOT: &str = "{endpoint}";

pub fn send(paths: &Paths, line: &CommandLine, post: &Post) -> Result<(), Failure> {
    let (message, endpoint) = (post.message, post.endpoint.unwrap_or_default());
    let mut command =
        filled(line, endpoint).map_err(|why| Failure::Permanent(format!("the endpoint {why}")))?.prepare(paths);
    let agent = message.agent.as_deref().unwrap_or_default();
    command.envs([
        ("HB_ENDPOINT", endpoint),
        ("HB_AGENT", agent),
        ("HB_KIND", message.kind.name()),
        ("HB_PRIORITY", message.priority().name()),
        ("HB_ID", &message.id),
    ]);
    child::run(&mut command, post.text.as_bytes(), post.client.timeout)?.require("its command")?;
    Ok(())
}

fn filled(line: &CommandLine, endpoint: &str) -> Result<CommandLine, &'static str> {
    // Telegram's groups have negative numbers for ids.
    let is_number = endpoint.strip_prefix('-').is_some_and(|rest| {
        rest.starts_with(|first: char| first.is_ascii_digit())
            && rest.bytes().all(|byte| byte.is_ascii_digit() || byte == b':')
    });
    let check_option = |before: &str| {
        let starts_a_word = before.is_empty() || before.trim_end_matches(['"', '\'']).ends_with(' ');
        let could_be_option = endpoint.starts_with('-') && !is_number && starts_a_word && !before.contains(" -- ");
        if could_be_option {
            Err("starts with '-', and would be taken for an option; put \"--\" before {endpoint}")
        } else {
            Ok(())
        }
    };
    let in_script = |script: &str| {
        script.match_indices(SLOT).try_for_each(|(at, _)| check_option(&script[..at])).map(|()| by_variable(script))
    };
    let words = match line {
        CommandLine::Script(script) => return in_script(script).map(CommandLine::Script),
        CommandLine::Words(words) => words,
    };
    let is_inert = endpoint.chars().all(|character| character.is_alphanumeric() || "_.:@+=/,-".contains(character));
    let fill = |(index, word): (usize, &String)| {
        let Some((before, _)) = word.split_once(SLOT) else { return Ok(word.clone()) };
        let is_script = index >= 2
            && words[index - 1].starts_with('-')
            && words[index - 1].ends_with('c')
            && words[..index].iter().any(|word| is_shell(word));
        match index {
            0 => Err("cannot name the program to run"),
            _ if is_script => in_script(word),
            // A longer word with spaces may be a script for some other interpreter.
            _ if word.contains([' ', '(', '"', '\'']) && !is_inert => {
                Err("holds characters that are safe only where {endpoint} is a word of its own")
            }
            _ => check_option(&format!("{} {before}", words[..index].join(" "))).map(|()| word.replace(SLOT, endpoint)),
        }
    };
    words.iter().enumerate().map(fill).collect::<Result<_, _>>().map(CommandLine::Words)
}

/// Puts the variable in each slot, quoted to suit the quotes that the slot stands in.
fn by_variable(script: &str) -> String {
    let (mut result, mut quote) = (String::new(), None);
    let mut pieces = script.split(SLOT).peekable();
    while let Some(piece) = pieces.next() {
        let mut characters = piece.chars();
        while let Some(character) = characters.next() {
            match (quote, character) {
                (None | Some('"'), '\\') => drop(characters.next()),
                (None, '"' | '\'') => quote = Some(character),
                (Some(open), _) if open == character => quote = None,
                _ => {}
            }
        }
        result.push_str(piece);
        result.push_str(match quote {
            _ if pieces.peek().is_none() => "",
            Some('"') => "${HB_ENDPOINT}",
            Some(_) => "'\"${HB_ENDPOINT}\"'",
            None => "\"${HB_ENDPOINT}\"",
        });
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &[&str]) -> CommandLine {
        CommandLine::Words(line.iter().map(|word| word.to_string()).collect())
    }

    #[test]
    fn an_endpoint_is_one_word_however_its_slot_is_quoted() {
        let endpoint = "a b'\"$(echo no);*";
        let script = r#"printf '%s\n' {endpoint} "{endpoint}" '{endpoint}'"#;
        for line in [
            CommandLine::Script(script.to_owned()),
            words(&["sh", "-c", script]),
            words(&["printf", "%s\\n", SLOT, SLOT, SLOT]),
        ] {
            let argv = filled(&line, endpoint).unwrap().argv();
            let output =
                std::process::Command::new(&argv[0]).args(&argv[1..]).env("HB_ENDPOINT", endpoint).output().unwrap();
            assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("{endpoint}\n").repeat(3));
        }
    }

    #[test]
    fn an_endpoint_never_becomes_an_option() {
        assert!(filled(&words(&["send", SLOT]), "--help").is_err());
        assert!(filled(&CommandLine::Script("send \"{endpoint}\"".to_owned()), "-rf").is_err());
        assert!(filled(&words(&["python3", "-c", "send('{endpoint}')"]), "');x('").is_err());
        for (line, endpoint) in [
            (&["send", "--", SLOT][..], "--help"),
            (&["send", "--to={endpoint}"], "-x"),
            (&["send", SLOT], "-100123:7"),
        ] {
            assert!(filled(&words(line), endpoint).is_ok());
        }
    }
}
