//! Programs that only pass a command on, such as `caffeinate -i claude`. What follows them is the agent.

use super::command::base_name;

/// Each wrapper, with those of its options and subcommands that do not look like an option or a number.
/// One that ends in a space takes a value.
const WRAPPERS: &[(&str, &[&str])] = &[
    ("arch", &[]),
    ("bun", &["x"]),
    ("bunx", &["-p ", "--package "]),
    ("caffeinate", &[]),
    ("chrt", &[]),
    ("env", &["-u ", "--unset "]),
    ("ionice", &["-c ", "--class "]),
    ("nice", &[]),
    ("node", &[]),
    ("nohup", &[]),
    ("npx", &["-p ", "--package "]),
    ("pnpm", &["dlx", "exec"]),
    ("stdbuf", &["-i ", "-o ", "-e "]),
    ("systemd-inhibit", &["--what ", "--who ", "--why ", "--mode "]),
    ("taskset", &[]),
    ("time", &["-f ", "-o "]),
    ("timeout", &["-s ", "--signal "]),
];

/// Where the program stands that the command finally runs.
pub fn program_index(words: &[String]) -> Option<usize> {
    let (mut at, mut own_words) = (0, None::<&[&str]>);
    loop {
        let word = words.get(at)?;
        let own_word = own_words.and_then(|own| own.iter().find(|own| own.trim_end() == word));
        let is_option = word.starts_with(|first: char| first == '-' || first.is_ascii_digit()) || word.contains('=');
        match WRAPPERS.iter().find(|(name, _)| *name == base_name(word)) {
            _ if own_word.is_some_and(|own| own.ends_with(' ')) => at += 1,
            _ if own_word.is_some() || (own_words.is_some() && is_option) => {}
            Some((_, own)) => own_words = Some(own),
            None => return Some(at),
        }
        at += 1;
    }
}

/// The variables that the wrappers set.
pub fn assignments(wrappers: &[String]) -> impl Iterator<Item = (String, String)> {
    let pairs = wrappers.iter().filter(|word| !word.starts_with('-')).filter_map(|word| word.split_once('='));
    pairs.map(|(name, value)| (name.to_owned(), value.to_owned()))
}

/// `env -i` takes away the variables by which a hook knows its agent.
pub fn clear_the_environment(wrappers: &[String]) -> bool {
    let clears = |option: &str| ["-i", "-", "--ignore-environment"].contains(&option);
    wrappers.windows(2).any(|pair| base_name(&pair[0]) == "env" && clears(&pair[1]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_program_is_found_behind_wrappers_and_never_among_its_arguments() {
        for (line, program) in [
            ("agent --flag", "agent"),
            ("/usr/bin/caffeinate -dims -t 3600 agent -c", "agent"),
            ("env -u agent A=b nice -n 10 nice -5 other", "other"),
            ("npx -y -p @scope/package agent", "agent"),
            ("timeout -s INT 8h pnpm dlx @scope/package@latest", "@scope/package@latest"),
            ("nice python3 bot.py agent", "python3"),
            ("caffeinate -i man agent", "man"),
        ] {
            let words = shell_words::split(line).unwrap();
            assert_eq!(words[program_index(&words).unwrap()], program, "{line}");
        }
        assert_eq!(program_index(&["nice".to_owned(), "-n".to_owned()]), None);
    }
}
