//! pi. It has no hooks of its own, so it is given a small extension that reports as Claude Code's hooks do.

use super::{Invocation, Kind, Wiring, with_arguments};

#[derive(Debug)]
pub struct Pi;

impl Kind for Pi {
    fn name(&self) -> &'static str {
        "pi"
    }

    fn profile(&self) -> &'static str {
        include_str!("profile.toml")
    }

    fn wire(&self, command: &Invocation) -> Result<Wiring, &'static str> {
        let file = command.state_folder.join("pi-extension.ts");
        Ok(Wiring {
            words: with_arguments(command.words.clone(), ["--extension".to_owned(), file.display().to_string()]),
            files: vec![(file, include_str!("extension.ts").to_owned())],
        })
    }
}
