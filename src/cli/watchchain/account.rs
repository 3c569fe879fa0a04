//! Keys that an agent has from a shell, and that its restart at night would lack.

use std::time::Duration;

use anyhow::Result;

use crate::config::{Config, Paths, edit};
use crate::runner::environment;
use crate::system::environment::Variables;
use crate::system::terminal;
use crate::text;

#[derive(clap::Args, Clone, Copy, Default)]
pub struct Keeping {
    /// Keep the variables that choose its account in the env file, without asking
    #[arg(long)]
    pub keep_env: bool,
}

/// Names those of `had`, and keeps them if its owner wants that. Gives the config as it then is.
pub fn settle(paths: &Paths, config: Config, name: &str, had: &Variables, keeping: Keeping) -> Result<Config> {
    let lacking = environment::account_only_in(had, &paths.dir, config.require_agent(name)?);
    if lacking.is_empty() {
        return Ok(config);
    }
    let names = lacking.keys().cloned().collect::<Vec<_>>().join(", ");
    if !keeping.keep_env {
        text::warn(format_args!(
            "a restart of {name} would lack {names}, since the timer does not have your shell's variables"
        ));
        let question = format!(
            "Keep {} for {name}, in a file that only you can read?",
            if lacking.len() == 1 { "it" } else { "them" }
        );
        if !(terminal::has_a_person() && terminal::agrees(&question, Duration::from_secs(60))) {
            text::warn(
                "nothing was stored; `watchchain doctor` offers that at a terminal, and --keep-env does it for a script",
            );
            return Ok(config);
        }
    }
    let config = edit::keep_variables(paths, &config, name, &lacking)?;
    config.env_file.iter().for_each(|file| text::warn(format_args!("{names} kept in {}", file.display())));
    Ok(config)
}
