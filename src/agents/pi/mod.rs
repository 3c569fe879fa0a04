//! pi. It has no hooks of its own, so it is given a small extension that reports as Claude Code's hooks do.

use super::{HOOKS_ARE_OFF, Invocation, Kind, Wiring, with_arguments};

#[derive(Debug)]
pub struct Pi;

impl Kind for Pi {
    fn name(&self) -> &'static str {
        "pi"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn wire(&self, command: &Invocation) -> Wiring {
        if command.hb_ack.is_none() {
            return Wiring::unhooked(command.words.clone(), HOOKS_ARE_OFF);
        }
        let file = command.state_folder.join("pi-extension.ts");
        Wiring {
            words: with_arguments(command.words.clone(), ["--extension".to_owned(), file.display().to_string()]),
            files: vec![(file, include_str!("extension.ts").to_owned())],
            unhooked: None,
        }
    }
}
