//! Claude Code. Its hooks are given with `--settings`.

mod hooks;
mod records;
mod settings;

use std::path::{Path, PathBuf};

use super::{Invocation, Kind, Payload, Recap, Running, Wiring, transcript};
use crate::state::activity::{Activity, Report};

#[derive(Debug)]
pub struct Claude;

impl Kind for Claude {
    fn name(&self) -> &'static str {
        "claude"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["CLAUDE_CONFIG_DIR"]
    }

    fn inner_variables(&self) -> &'static [&'static str] {
        &["CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT"]
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        settings::wire(command)
    }

    fn hear(&self, payload: &Payload) -> Option<Report> {
        hooks::hear(payload)
    }

    fn listen(&self, running: &Running, hooks: Option<Activity>) -> Option<Activity> {
        records::listen(running, hooks)
    }

    fn recap(&self, path: &Path) -> Recap {
        transcript::recap(path, records::format)
    }
}

fn settings_folder(command: &Invocation) -> PathBuf {
    command.settings_folder("CLAUDE_CONFIG_DIR", ".claude")
}
