//! Whether work is waiting for an agent.

use std::path::Path;

use anyhow::{Context, Result};

use super::evidence::Inbox;
use crate::config::{Agent, Paths};
use crate::system::child;
use crate::system::exit::Exit;
use crate::text::hex_digest;

/// A maildir's own folders are no work, so we look below them; but not for ever.
const DEPTH: usize = 3;
const MOST_ENTRIES: usize = 2000;

pub fn read(paths: &Paths, agent: &Agent) -> Result<Inbox> {
    let listing = listing(paths, agent)?;
    Ok(if listing.is_empty() { Inbox::Empty } else { Inbox::Work(hex_digest(listing.join("\n"))) })
}

/// A line for each file, and what `inbox_command` printed.
pub fn listing(paths: &Paths, agent: &Agent) -> Result<Vec<String>> {
    let mut listing = Vec::new();
    if let Some(path) = &agent.inbox {
        list(path, DEPTH, &mut listing).with_context(|| format!("cannot read the inbox {}", path.display()))?;
    }
    if let Some(command) = &agent.inbox_command {
        let output = child::run(&mut agent.prepare(command, paths), b"", agent.command_timeout)?;
        // grep and its kin say "nothing" with status 1.
        let printed = if output.exit == Exit::Code(1) { String::new() } else { output.require("inbox_command")? };
        listing.extend(Some(printed).filter(|printed| !["", "0", "[]", "null"].contains(&printed.trim())));
    }
    listing.sort();
    Ok(listing)
}

fn list(path: &Path, depth: usize, listing: &mut Vec<String>) -> std::io::Result<()> {
    let metadata = match path.metadata() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
        found => found?,
    };
    if metadata.is_dir() && depth > 0 {
        for entry in path.read_dir()?.flatten().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        {
            if listing.len() < MOST_ENTRIES {
                list(&entry.path(), depth - 1, listing)?;
            }
        }
    } else if metadata.len() > 0 || depth < DEPTH {
        listing.push(format!("{} {} {:?}", path.display(), metadata.len(), metadata.modified().ok()));
    }
    Ok(())
}
