//! Codex. Its hooks run only after a person has reviewed them in a dialog, so it is wired through `notify`.

mod settings;

use super::{Invocation, Kind, Payload, Wiring};
use crate::state::activity::{Event, Report};

#[derive(Debug)]
pub struct Codex;

impl Kind for Codex {
    fn name(&self) -> &'static str {
        "codex"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn settings_variables(&self) -> &'static [&'static str] {
        &["CODEX_HOME"]
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        settings::wire(command)
    }

    /// `notify` is silent until a turn has ended.
    fn reports_its_start(&self) -> bool {
        false
    }

    fn hear(&self, payload: &Payload) -> Option<Report> {
        (payload.notification.as_deref()? == "agent-turn-complete")
            .then(|| Report { session: String::new(), event: Event::TurnEnded })
    }
}

fn settings_folder(command: &Invocation) -> std::path::PathBuf {
    command.settings_folder("CODEX_HOME", ".codex")
}
