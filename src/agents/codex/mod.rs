//! Codex. Its hooks run only after a person has reviewed them in a dialog, so it is wired through `notify`.

use serde_json::json;

use super::{Invocation, Kind, Payload, Wiring, read_settings, with_arguments};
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

    fn wire(&self, command: &Invocation) -> Result<Wiring, &'static str> {
        if has_own_notify(command) {
            return Err("Codex has a notify program already, which ours would replace");
        }
        let notify = format!("notify={}", json!([command.hb_ack, "--hook", "--"]));
        Ok(Wiring { words: with_arguments(command.words.clone(), ["-c".to_owned(), notify]), files: Vec::new() })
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

fn has_own_notify(command: &Invocation) -> bool {
    let config =
        read_settings(&command.settings_folder("CODEX_HOME", ".codex").join("config.toml")).unwrap_or_default();
    let sets_it = |text: &str| text.split_once('=').is_some_and(|(key, _)| key.trim() == "notify");
    command.words.iter().map(String::as_str).chain(config.lines()).any(sets_it)
}
