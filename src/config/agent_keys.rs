//! The agent keys. One declaration gives a key its field in `Settings`, its parsing, its default, its flag in
//! `watchchain add`, and that flag's help.
//!
//! A key with no `default` is empty or off. Defaults are worked out from the top down, so a default sees the keys that
//! were given and the defaults above it. A new type of value needs an `impl Value`, or an `impl Choice`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use regex::Regex;

use super::agent::{Language, OnLoop, Policy, RestartOn, Runner};
use super::ceilings::TokenCeiling;
use super::command::CommandLine;
use super::key::{Choice, Form, Key, Layer, Value, agent_keys, or_off, parsed};
use super::minutes;
use super::profile::{self, Profile};
use super::section::Section;
use crate::agents::openclaw;
use crate::text::amount;

agent_keys! {
    |settings, profiles|

    /// The agent's command as a line for sh, in place of -- CMD
    command: Option<CommandLine> { form: Command, read: Section::command, needs_restart: true }
    /// A built-in profile, plain, or a profile of the config
    profile: Option<Arc<Profile>> {
        form: Word,
        read: parsed(|name| profiles.named(name)),
        default: settings.command.as_ref().and_then(|command| profiles.guess(command)),
        default_in_words: "guessed from the command",
    }
    /// The command that begins a new conversation
    fresh_command: Option<CommandLine> {
        form: Command,
        read: Section::command,
        default: settings.profile.as_ref().and_then(|profile| profile.without_resuming(settings.command.as_ref()?)),
        default_in_words: "the command without its resume flags",
    }
    /// The folder that the agent runs in. `add` gives it the current folder
    cwd: Option<PathBuf> { form: Path, read: Section::path, needs_restart: true }
    /// A variable for the agent; repeat for more
    env: Vec<(String, String)> { form: Pair, read: variables, needs_restart: true }
    /// tmux, process or external
    runner: Runner {
        form: Word,
        read: Runner::read,
        default: match settings.command {
            None => Runner::External,
            // In a terminal it meets a bad config with a question, and waits for ever.
            Some(_) if settings.openclaw().is_some() => Runner::Process,
            Some(_) => Runner::Tmux,
        },
        default_in_words: "tmux; external with no command, and process for OpenClaw",
    }
    /// The tmux session
    tmux_session: Option<String> { form: Word, read: parsed(session_name), default_in_words: "the agent's name" }
    /// The tmux server's socket
    tmux_socket: Option<PathBuf> { form: Path, read: Section::path, default_in_words: "your own server" }
    /// Wire the agent's hooks to hb-ack at start
    hooks: bool { form: Flag, read: Section::flag, default: true, needs_restart: true }

    /// escalate, restart or alert
    policy: Policy { form: Word, read: Policy::read, default: Policy::Escalate }
    /// wake, alert or ignore, when the agent repeats itself
    on_loop: OnLoop { form: Word, read: OnLoop::read, default: OnLoop::Wake }
    /// An ack that the agent writes itself
    ack_file: Option<PathBuf> { form: Path, read: Section::path }
    /// A file or folder that is not empty when work is waiting
    inbox: Option<PathBuf> { form: Path, read: Section::path }
    /// Prints something when work is waiting
    inbox_command: Option<CommandLine> { form: Command, read: Section::command }
    /// For a plain agent: a regular expression for its empty prompt
    prompt_pattern: Option<Regex> { form: Text, read: parsed(profile::compile) }
    /// always, or failure if a clean exit is a stop
    restart_on: RestartOn { form: Word, read: RestartOn::read, default: RestartOn::Always }
    /// Restart the agent after a crash, and see each outage through, without waiting for ticks
    restart_at_once: bool { form: Flag, read: Section::flag, default: true }
    /// false if sitting at its prompt is a fault
    idle_ok: bool { form: Flag, read: Section::flag, default: true }

    /// Silence after which the agent counts as hung
    timeout: Duration {
        form: Duration,
        read: Section::positive,
        default: minutes(15).max(settings.stale_after * 3),
        default_in_words: "15m, and at least three times stale_after",
    }
    /// Silence after which tripwire-check alarms
    alarm_after: Duration {
        form: Duration,
        read: Section::positive,
        default: minutes(30).max(settings.timeout * 2),
        default_in_words: "30m, and at least twice timeout",
    }
    /// Silence after which the agent is looked at closely
    stale_after: Duration {
        form: Duration,
        read: Section::positive,
        default: minutes(5).min(settings.timeout.min(settings.alarm_after) / 3),
        default_in_words: "5m, and at most a third of timeout and of alarm_after",
    }
    /// From a wake to the restart
    wake_grace: Duration {
        form: Duration,
        read: Section::duration,
        default: minutes(5).min(settings.timeout / 3),
        default_in_words: "5m, and at most a third of timeout",
    }
    /// How long a start may take
    start_grace: Duration {
        form: Duration,
        read: Section::duration,
        default: minutes(5).min(settings.timeout),
        default_in_words: "5m, and at most timeout",
    }
    /// From TERM to KILL
    stop_grace: Duration {
        form: Duration,
        read: Section::duration,
        default: if settings.openclaw().is_some() { openclaw::STOP_GRACE } else { Duration::from_secs(10) },
    }
    /// Words of a command line that a restart spares; repeat for more
    shared_helpers: Vec<String> { form: List, read: Section::list }
    /// The ceiling on --busy-for and on one tool call
    max_busy: Duration {
        form: Duration,
        read: Section::duration,
        default: minutes(120).max(settings.timeout),
        default_in_words: "2h, and at least timeout",
    }
    /// Restarts before giving up
    max_restarts: u32 { form: Number, read: Section::count, default: 3 }
    /// The time in which max_restarts counts
    restart_window: Duration { form: Duration, read: Section::positive, default: minutes(30) }
    /// The wait before a second restart; it doubles
    backoff: Duration { form: Duration, read: Section::duration, default: Duration::from_secs(30) }
    /// The wait for one new try after giving up
    retry_after: Duration { form: Duration, read: Section::positive, default: minutes(240) }
    /// How long a dialog may wait before it is reported
    hold_after: Duration { form: Duration, read: Section::duration, default: minutes(2) }
    /// The age at which a conversation hands over to a new one
    rotate_after: Option<Duration> { form: Duration, read: Section::positive }
    /// The share of the context, such as 80%, at which a conversation hands over to a new one
    rotate_at: Option<f64> { form: Word, read: parsed(share) }
    /// Asked about silence, a long tool call and a loop
    judge: Option<CommandLine> { form: Command, read: Section::command }
    /// The judge's deadline
    judge_timeout: Duration { form: Duration, read: Section::positive, default: minutes(1) }

    /// Hold the agent's work past this many tokens, such as 100k/day
    max_tokens: Option<TokenCeiling> { form: Word, read: or_off(TokenCeiling::parse) }
    /// Hold the agent's work past this share of its subscription, such as 80%
    max_plan: Option<f64> { form: Word, read: or_off(share_of_a_plan) }
    /// Restart the agent past this much memory, such as 4GB
    max_memory: Option<u64> { form: Word, read: or_off(amount::parse_size) }
    /// Text in the command line of a helper without which the agent is deaf; repeat for more
    needs: Vec<String> { form: List, read: helpers }
    /// The Telegram channel whose bot the agent reads itself
    hears_on: Option<String> { form: Word, read: Section::channel_name }
    /// A URL that answers while the agent is well
    health_url: Option<String> {
        form: Word,
        read: web_address,
        default: settings.openclaw().map(|gateway| gateway.health_url()),
    }

    /// en or zh, for the built-in texts
    language: Language { form: Word, read: Language::read, default: Language::English }
    /// The answer to people who write during an outage
    outage_reply: Option<String> { form: Text, read: Section::text }
    /// The least time between two such answers to one sender
    reply_every: Duration { form: Duration, read: Section::duration, default: minutes(5) }
    /// What those people are told afterwards
    recovery_notice: Option<String> { form: Text, read: Section::text }
    /// The agent's first prompt after a restart
    recovery_prompt: Option<String> { form: Text, read: Section::text }
    /// The steps to take, sent with the agent's alarms
    runbook: Option<String> { form: Text, read: Section::text }

    /// Starts an external agent
    start_command: Option<CommandLine> { form: Command, read: Section::command }
    /// Stops an external agent
    stop_command: Option<CommandLine> { form: Command, read: Section::command }
    /// Exits 0 while an external agent runs
    alive_command: Option<CommandLine> { form: Command, read: Section::command }
    /// Delivers a line, from stdin, to an agent with no terminal
    nudge_command: Option<CommandLine> { form: Command, read: Section::command }
    /// The deadline of tmux and of the alive, inbox and nudge commands
    command_timeout: Duration { form: Duration, read: Section::positive, default: Duration::from_secs(10) }
}

impl Choice for Runner {
    const WORDS: &[(&str, Self)] = &[("tmux", Self::Tmux), ("process", Self::Process), ("external", Self::External)];
}

impl Choice for Policy {
    const WORDS: &[(&str, Self)] = &[("escalate", Self::Escalate), ("restart", Self::Restart), ("alert", Self::Alert)];
}

impl Choice for OnLoop {
    const WORDS: &[(&str, Self)] = &[("wake", Self::Wake), ("alert", Self::Alert), ("ignore", Self::Ignore)];
}

impl Choice for RestartOn {
    const WORDS: &[(&str, Self)] = &[("always", Self::Always), ("failure", Self::Failure)];
}

impl Choice for Language {
    const WORDS: &[(&str, Self)] = &[("en", Self::English), ("zh", Self::Chinese), ("zh-CN", Self::Chinese)];
}

fn variables(section: &mut Section, key: &'static str) -> Result<Option<Vec<(String, String)>>> {
    Ok(Some(section.pairs(key)?).filter(|pairs| !pairs.is_empty()))
}

fn helpers(section: &mut Section, key: &'static str) -> Result<Option<Vec<String>>> {
    let helpers: Option<Vec<String>> =
        section.list(key)?.map(|list| list.iter().map(|it| it.trim().to_owned()).collect());
    if helpers.iter().flatten().any(String::is_empty) {
        return Err(section.error(key, "has an empty entry; name a part of a command line, as in [\"server.py\"]"));
    }
    Ok(helpers)
}

/// Unlike a channel's URL it is shown, but for a password or a query.
fn web_address(section: &mut Section, key: &'static str) -> Result<Option<String>> {
    let Some(url) = section.expanded(key)? else { return Ok(None) };
    if url.contains(['@', '?']) {
        crate::text::secrets::register_url(&url);
    }
    let is_on_the_web =
        |uri: ureq::http::Uri| matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some();
    match url.parse().is_ok_and(is_on_the_web) {
        true => Ok(Some(url)),
        false => Err(section.error(key, "is not a URL such as \"http://127.0.0.1:8080/health\"")),
    }
}

/// "80%", 80 and 0.8 are the same share, which is kept as 0.8.
fn share(text: &str) -> Result<f64> {
    let number = text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    let share = number.map(|number| if number >= 1.0 || text.contains('%') { number / 100.0 } else { number });
    share
        .filter(|share| *share > 0.0 && *share < 1.0)
        .with_context(|| format!("{text:?} is not a share such as \"80%\""))
}

/// Past the whole of a plan, some accounts are billed by the token.
fn share_of_a_plan(text: &str) -> Result<f64> {
    if text.trim().trim_end_matches('%').trim() == "100" { Ok(1.0) } else { share(text) }
}

fn session_name(name: &str) -> Result<String> {
    let unfit = name.trim().is_empty()
        || name.contains(|character: char| character.is_control() || "#$\\;".contains(character));
    ensure!(!unfit, "{name:?} is empty or holds one of # $ \\ ; which tmux would rewrite");
    Ok(name.trim().to_owned())
}
