//! Giving an agent a new name, with everything that is its own.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::config::{Config, Paths, edit_keys};
use crate::jobs::agenda::Agenda;
use crate::notify::Courier;
use crate::runner::succession;
use crate::state::chats;
use crate::state::marker::Marker;
use crate::state::timeline::Timeline;

/// The config changes first. If we are killed after that, the next tick moves the process and the state, as it does
/// after a rename by hand.
pub fn rename(paths: &Paths, old: &str, new: &str) -> Result<Config> {
    let before = Config::load(paths)?;
    before.require_agent(old)?;
    ensure!(before.agent(new).is_none(), "an agent named {new} is configured already");
    ensure!(
        !paths.dir.agent_folder(new).exists(),
        "there is state under the name {new} already; `watchchain remove {new}` sets it aside"
    );
    // With Redis down its jobs could not follow, so nothing is begun.
    Agenda::open(Courier { paths, config: &before })?;
    let patience = before.boot_ttl + Duration::from_secs(1);
    let marker = Marker::take(&paths.dir, before.boot_ttl, patience, &Timeline::read(&paths.dir, false))?;
    let _marker = marker.context("boot-triage does not come to an end; nothing was changed")?;
    succession::take_over(paths, &before);
    let after = edit_keys::rename(paths, old, new)?;
    succession::rename(paths, &after, old, after.require_agent(new)?)?;
    Agenda::open(Courier { paths, config: &after })?.readdress(old, new)?;
    for channel in after.listening() {
        chats::update(&paths.dir, channel, |chat| {
            let awaiting = chat.requests.iter_mut().filter_map(|request| request.agent.as_mut());
            chat.chosen.values_mut().chain(awaiting).filter(|name| *name == old).for_each(|name| new.clone_into(name));
            Ok(())
        })?;
    }
    Ok(after)
}
