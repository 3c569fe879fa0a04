//! The daemon in which Codex runs its turns when it is started with no `-c`, as by hand. All such copies share it.
//!
//! It keeps a conversation open when the copy that showed it has died, and no other process may then write to that.

use std::path::PathBuf;

use super::rollout;
use crate::agents::Running;
use crate::agents::on_disk::{self, Candidate};
use crate::system::open_files;
use crate::system::process::{self, Table};

pub fn is_it(pid: u32) -> bool {
    process::arguments(pid).iter().skip(1).take(2).any(|word| word == "app-server")
}

fn open_rollouts(table: &Table) -> Vec<PathBuf> {
    let daemons = table.0.iter().filter(|process| process.name.starts_with("codex") && is_it(process.id.pid));
    let files = daemons.flat_map(|daemon| open_files::of(daemon.id.pid));
    files.filter(|file| rollout::thread_of(file).is_some() && rollout::is_a_conversation(file)).collect()
}

pub fn holds(conversation: &str) -> bool {
    open_rollouts(&Table::read()).iter().any(|file| rollout::thread_of(file) == Some(conversation))
}

pub fn conversations(running: &Running) -> Vec<Candidate> {
    let (settings, folder) = (running.settings_folder("CODEX_HOME", ".codex"), running.folder());
    let settings = settings.canonicalize().unwrap_or(settings);
    let open = open_rollouts(running.table.get_or_init(Table::read)).into_iter().filter(|it| it.starts_with(&settings));
    let mut found = on_disk::candidates(open, running.started, |header| header["payload"]["id"].as_str());
    for Candidate { found, is_likely } in &mut found {
        let header = found.transcript.as_deref().map(on_disk::header).unwrap_or_default();
        *is_likely &= header["payload"]["cwd"].as_str() == folder.to_str();
    }
    found
}
