//! Man pages and completions, from the same definitions as `--help`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::{boot_triage, degraded_flag, hb_ack, hb_cron, hb_gateway, hb_listen, notify_channels, tripwire_check};
use crate::config::{Paths, last_good};

/// Where each shell looks, under a prefix's `share`.
const COMPLETIONS: [(Shell, &str, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "", ""),
    (Shell::Zsh, "zsh/site-functions", "_", ""),
    (Shell::Fish, "fish/vendor_completions.d", "", ".fish"),
];

/// The hidden verb that the completions run.
pub const AGENT_NAMES: &str = "--agent-names";

pub fn print_agent_names() -> Result<()> {
    let config = last_good::load(&Paths::resolve(None, None)?, false)?.config;
    config.agents.iter().for_each(|agent| crate::text::say(&agent.name));
    Ok(())
}

/// clap's scripts know no values that change.
fn with_agent_names(script: &str, shell: Shell, command: &clap::Command) -> String {
    let takes_an_agent =
        |verb: &&clap::Command| verb.get_positionals().next().is_some_and(|first| first.get_id() == "agent");
    let verbs = command.get_subcommands().filter(takes_an_agent).flat_map(clap::Command::get_name_and_visible_aliases);
    let (verbs, names) = (verbs.collect::<Vec<_>>().join(" "), format!("watchchain {AGENT_NAMES} 2>/dev/null"));
    match shell {
        Shell::Zsh => {
            let mend = |line: &str| match line.trim_start_matches(['\'', '*', ':']).starts_with("agent -- ") {
                true => line.replace(":_default'", &format!(":{{compadd -- $({names})}}'")),
                false => line.to_owned(),
            };
            script.split_inclusive('\n').map(mend).collect()
        }
        Shell::Fish => {
            format!("{script}complete -c watchchain -n '__fish_seen_subcommand_from {verbs}' -f -a '({names})'\n")
        }
        _ => format!(
            r#"{script}
_watchchain_with_agents() {{
    _watchchain "$@"
    if [[ " {verbs} " = *" $3 "* && $2 != -* ]]; then
        COMPREPLY=($(compgen -W "$({names})" -- "$2"))
    fi
}}
complete -F _watchchain_with_agents -o bashdefault -o default watchchain
"#
        ),
    }
}

fn commands() -> [clap::Command; 9] {
    [
        super::Args::command(),
        hb_ack::Args::command(),
        boot_triage::Args::command(),
        tripwire_check::Args::command(),
        degraded_flag::Args::command(),
        notify_channels::Args::command(),
        hb_cron::Args::command(),
        hb_gateway::Args::command(),
        hb_listen::Args::command(),
    ]
}

pub fn run(root: &Path) -> Result<()> {
    write(root).with_context(|| format!("cannot write into {}", root.display()))?;
    crate::text::say(format_args!("Wrote the man pages and completions under {}.", root.display()));
    Ok(())
}

fn write(root: &Path) -> std::io::Result<()> {
    let folder = |name: &str| fs::create_dir_all(root.join(name)).map(|()| root.join(name));
    for mut command in commands() {
        let name = command.get_name().to_owned();
        clap_mangen::generate_to(command.clone(), folder("man/man1")?)?;
        for (shell, place, prefix, suffix) in COMPLETIONS {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            if name == "watchchain" {
                script = with_agent_names(&String::from_utf8_lossy(&script), shell, &command).into_bytes();
            }
            fs::write(folder(place)?.join(format!("{prefix}{name}{suffix}")), script)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    fn check_page(command: &clap::Command, page: &str) {
        let flags = command
            .get_arguments()
            .filter(|arg| !arg.is_hide_set() && !arg.is_global_set() && arg.get_help_heading().is_none())
            .filter_map(|arg| arg.get_long());
        for flag in flags {
            assert!(page.contains(&format!("--{flag}")), "--{flag} of {} is not on its page", command.get_name());
        }
        for verb in command.get_subcommands().filter(|verb| !verb.is_hide_set()) {
            assert!(page.contains(verb.get_name()), "{} is not on its page", verb.get_name());
            check_page(verb, page);
        }
    }

    #[test]
    fn every_command_is_well_defined_and_has_a_page_with_all_its_flags() {
        for command in super::commands() {
            let page = std::fs::read_to_string(format!(
                "{}/docs/reference/commands/{}.md",
                env!("CARGO_MANIFEST_DIR"),
                command.get_name()
            ))
            .unwrap();
            check_page(&command, &page);
            command.debug_assert();
        }
    }
}
