//! What a person can order: pause, resume, mute, restart, stop and attach.

use std::os::unix::process::CommandExt;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::config_or_last_good;
use crate::config::agent::HIDES_ITS_FLAGS;
use crate::config::agent::Runner;
use crate::config::{Agent, Config, Paths};
use crate::runner::tmux::Server;
use crate::runner::{self, Presence};
use crate::state::control::{self, Control, Haste, Request, Spell};
use crate::state::degraded;
use crate::state::events::{Details, Event};
use crate::state::marker::Marker;
use crate::state::timeline::Timeline;
use crate::status::look::Look;
use crate::system::calendar::local_text;
use crate::system::clock::Moment;
use crate::system::{host, pool};
use crate::text::{self, duration};
use crate::triage::effects::Action;
use crate::triage::situation::Situation;

/// A typo must not look like a pause. An agent that only acks is known by its folder.
fn load_for(paths: &Paths, names: &[String]) -> Result<Config> {
    let (config, _) = config_or_last_good(paths)?;
    for name in names.iter().filter(|name| !paths.dir.agent_folder(name).exists()) {
        config.require_agent(name)?;
    }
    Ok(config)
}

/// With no names, an order is for all agents at once.
fn scopes(names: &[String]) -> impl Iterator<Item = Option<&str>> {
    names.iter().map(|name| Some(name.as_str())).chain(names.is_empty().then_some(None))
}

fn announce(paths: &Paths, agent: Option<&str>, event: &str, what: &str) {
    announce_with(paths, agent, event, what, Details::default());
}

fn announce_with(paths: &Paths, agent: Option<&str>, event: &str, what: &str, details: Details) {
    paths.dir.log_event(&Event::new(agent, event, what).with(details));
    text::say(format_args!("{}: {what}.", agent.unwrap_or("All agents")));
}

fn until(spell: Spell) -> String {
    spell.until.map_or_else(|| "until `watchchain resume`".to_owned(), |until| format!("until {}", local_text(until)))
}

pub fn pause(paths: &Paths, names: &[String], length: Option<Duration>) -> Result<()> {
    load_for(paths, names)?;
    let spell = Spell::starting(Moment::now(), length);
    for agent in scopes(names) {
        control::update(&paths.dir, agent, |control| control.paused = Some(spell))?;
        let details = Details { until: spell.until, ..Details::default() };
        announce_with(paths, agent, "pause", &format!("paused {}", until(spell)), details);
    }
    Ok(())
}

pub fn mute(paths: &Paths, names: &[String], length: Duration) -> Result<()> {
    load_for(paths, names)?;
    let spell = Some(Spell::starting(Moment::now(), Some(length))).filter(|_| !length.is_zero());
    let what = spell.map_or_else(|| "no longer muted".to_owned(), |spell| format!("muted {}", until(spell)));
    for agent in scopes(names) {
        control::update(&paths.dir, agent, |control| control.muted = spell)?;
        announce(paths, agent, "mute", &what);
    }
    Ok(())
}

pub fn resume(paths: &Paths, names: &[String]) -> Result<()> {
    let (config, now) = (load_for(paths, names)?, Moment::now());
    let for_all = control::peek(&paths.dir, None);
    let lift = |name: Option<&str>| {
        control::update(&paths.dir, name, |control| {
            // The start after a stop is one that was asked for.
            if control.stopped.take().is_some()
                && name.and_then(|name| config.agent(name)).is_some_and(Agent::is_managed)
            {
                control.restart.get_or_insert(Request::plain(now));
            }
            let pause = control.paused.take().or(for_all.paused).filter(|pause| pause.lasts(now.wall));
            control.ended_pause = pause.map(|pause| Spell { until: Some(now.wall), ..pause });
            control.resumed = Some(now);
        })
    };
    if names.is_empty() {
        let has_orders = |name: &&String| control::peek(&paths.dir, Some(name)) != Control::default();
        paths.dir.agents()?.iter().filter(has_orders).try_for_each(|name| lift(Some(name)))?;
    }
    for agent in scopes(names) {
        lift(agent)?;
        announce(paths, agent, "resume", "watched again from the next tick");
    }
    let is_meant = |agent: &&Agent| agent.is_managed() && (names.is_empty() || names.contains(&agent.name));
    follow_up_resume(paths, &config.agents.iter().filter(is_meant).collect::<Vec<_>>())
}

/// Names the agents that will be started, and has triage try those that are held.
fn follow_up_resume(paths: &Paths, agents: &[&Agent]) -> Result<()> {
    for (agent, look) in agents.iter().zip(pool::map(agents.to_vec(), |agent| Look::at(paths, agent))) {
        let (name, Ok(look)) = (&agent.name, look) else { continue };
        match look.situation {
            Situation::Gone(_) if look.action.starts() => {
                text::say(format_args!("{name} is not running, and the next tick starts it."));
            }
            Situation::Blocked(block) if look.action == Action::Nudge => {
                text::say(format_args!("{name} was held because {}, and is tried again now.", block.describe()));
                run_triage(paths, name)?;
            }
            Situation::Blocked(_) => text::say(format_args!("{name} is still held: {}.", look.reason)),
            _ => {}
        }
    }
    Ok(())
}

/// Detached, because the caller may be the agent itself.
fn run_triage(paths: &Paths, name: &str) -> Result<()> {
    let mut triage = crate::system::child::detach(paths.sibling("boot-triage")?.arg(name))?;
    ensure!(triage.wait()?.success(), "boot-triage failed");
    Ok(())
}

pub fn restart(paths: &Paths, agent: &Agent, handoff: Option<&str>, fresh: bool, haste: Haste) -> Result<()> {
    let name = agent.name.as_str();
    ensure!(
        agent.is_managed(),
        "triage does not restart {name}: its policy is alert, or it has no command or start_command"
    );
    ensure!(
        handoff.is_none_or(|text| text.len() <= crate::state::mailbox::LONGEST_LINE),
        "the handoff is over the limit of {} bytes",
        crate::state::mailbox::LONGEST_LINE
    );
    ensure!(!fresh || agent.can_begin_anew(), "{name}'s {HIDES_ITS_FLAGS}");
    let handoff = handoff.filter(|text| !text.trim().is_empty()).map(str::to_owned);
    let request = Request { at: Moment::now(), handoff, fresh, haste };
    control::update(&paths.dir, Some(name), |control| {
        (control.restart, control.stopped) = (Some(request.clone()), None)
    })?;
    let timeline = Timeline::read(&paths.dir, false);
    let is_paused = control::peek(&paths.dir, Some(name))
        .under(&control::peek(&paths.dir, None), &timeline.clock())
        .paused
        .is_some();
    let at_most = duration::show(agent.timeout);
    let when = match haste {
        _ if is_paused => "after its pause".to_owned(),
        Haste::AtRest => format!("at the next tick, or when it stops being busy ({at_most} at most)"),
        Haste::Now => "now, unless it is making progress".to_owned(),
        Haste::Force => "now".to_owned(),
    };
    announce(paths, Some(name), "restart_requested", &format!("restarting {when}"));
    if haste == Haste::AtRest {
        return Ok(());
    }
    run_triage(paths, name)?;
    if !is_paused && haste == Haste::Now && control::peek(&paths.dir, Some(name)).restart == Some(request) {
        text::say(format_args!(
            "{name} is making progress, so the restart waits until that ends ({at_most} at most). --force does not wait."
        ));
    }
    Ok(())
}

pub fn stop(paths: &Paths, config: &Config, agent: &Agent) -> Result<()> {
    let name = agent.name.as_str();
    control::update(&paths.dir, Some(name), |control| {
        (control.stopped, control.restart) = (Some(Moment::now()), None)
    })?;
    // A triage that looked before the order was given may be starting it just now.
    let timeline = Timeline::read(&paths.dir, false);
    let (ttl, patience) = (config.boot_ttl, config.boot_ttl + Duration::from_secs(1));
    let _marker = Marker::take(&paths.dir, ttl, patience, &timeline)?;
    runner::succession::take_over(paths, config);
    let _turn = Marker::take_turn(&paths.dir, name, ttl, patience, &timeline)?;
    let sight = runner::look(paths, agent);
    if let (Presence::CouldNotLook(why), false) = (&sight.presence, agent.runner == Runner::External) {
        bail!("{name} will not be restarted, but it could not be stopped: {why}");
    }
    let cannot = if agent.runner == Runner::External && agent.stop_command.is_none() {
        "has no stop_command, so it is only marked as "
    } else {
        ""
    };
    let what = format!("{cannot}stopped until `watchchain resume {name}`");
    // Before the flag, which the history would otherwise take for an outage.
    paths.dir.log(Some(name), "stop", &what);
    degraded::set_by_triage(&paths.dir, name, "it was stopped", None)?;
    // An agent may stop itself, and its terminal's hang-up must not cut this short.
    crate::system::signals::catch_stop();
    runner::stop(paths, agent, &sight)?;
    if let Some(server) = Server::of(agent).filter(|_| sight.pane.is_some()) {
        server.close(paths, agent)?;
    }
    text::say(format_args!("{name}: {what}."));
    Ok(())
}

pub fn attach(paths: &Paths, name: &str) -> Result<()> {
    let (config, _) = config_or_last_good(paths)?;
    let agent = config.require_agent(name)?;
    let (sight, log) = (runner::look(paths, agent), runner::log_path(paths, agent));
    let mut command = match (sight.pane, Server::of(agent), sight.presence) {
        (Some(pane), Some(server), _) => {
            let mut tmux = server.command();
            // Inside the agent's own server, attaching would nest it in itself.
            let socket = tmux_socket(&server);
            let inside = host::variable("TMUX").filter(|current| current.split(',').next() == socket.as_deref());
            tmux.args(["select-window", "-t", &pane.id, ";", "select-pane", "-t", &pane.id, ";"]);
            tmux.args([if inside.is_some() { "switch-client" } else { "attach-session" }, "-t", &pane.id])
                .envs(inside.map(|current| ("TMUX", current)));
            tmux
        }
        (.., Presence::CouldNotLook(why)) if agent.runner == Runner::Tmux => bail!("cannot find {name}: {why}"),
        _ if log.exists() && (agent.runner != Runner::Tmux || sight.outside_tmux) => {
            text::warn(format_args!("{name} has no terminal; following {}", log.display()));
            let mut tail = std::process::Command::new("tail");
            tail.args(["-n", "40", "-F"]).arg(log);
            tail
        }
        _ if agent.runner == Runner::External => bail!("{name} is run by something else, and has no terminal here"),
        _ => bail!("{name} is not running; `watchchain status {name}` says why"),
    };
    Err(command.exec()).with_context(|| format!("cannot run {}", command.get_program().display()))
}

fn tmux_socket(server: &Server) -> Option<String> {
    let output = crate::system::child::run(
        server.command().args(["display", "-p", "#{socket_path}"]),
        b"",
        Duration::from_secs(10),
    )
    .ok()?;
    Some(output.text().trim().to_owned())
}
