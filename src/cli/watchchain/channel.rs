//! `watchchain channel add`, `list` and `remove`.

use std::io::IsTerminal;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Command, Subcommand};
use serde_json::json;

use super::{Json, setup, topic};
use crate::cli::table::show_table;
use crate::cli::{Status, notify_channels, print_json};
use crate::config::channel::TYPES;
use crate::config::edit_channels::{self, Setting};
use crate::config::{Config, DESKTOP, Paths, pasted};
use crate::listen::telegram::{Bot, pairing};
use crate::notify::{Courier, desktop};
use crate::state::{chats, check_name, failing};
use crate::system::terminal;
use crate::text;

/// Each key, whether it is a secret, and its help.
const KEYS: [(&str, bool, &str); 22] = [
    ("url", true, "The URL of a webhook or a server"),
    ("token", true, "A bot's token, or a bearer token"),
    ("secret", true, "lark: the signing secret of a webhook"),
    ("app_id", false, "lark: the app's id"),
    ("app_secret", true, "lark: the app's secret"),
    ("chat_id", false, "telegram, lark: the chat"),
    ("channel", false, "slack, discord: the channel, for a bot"),
    ("topic", true, "ntfy: the topic, which whoever knows can read [default: a new one]"),
    ("endpoint", false, "Where a message goes that names no endpoint"),
    ("base_url", false, "The server, for self-hosting"),
    ("command", false, "command: a line for sh, which gets the text on stdin"),
    ("agent", false, "agent: the agent that gets the alerts; telegram: the one that messages go to"),
    ("owners", false, "telegram: the user ids that may command, with commas between them"),
    ("guests", false, "telegram: the user ids that may only talk"),
    ("headers", true, "webhook, otlp: NAME=VALUE; repeat for more"),
    ("body", false, "webhook: a template with {text} in it"),
    ("content_type", false, "webhook: the body's type"),
    ("method", false, "webhook: POST or PUT"),
    ("expect", false, "webhook: a regular expression for a good answer"),
    ("max_length", false, "webhook: the longest text, in characters"),
    ("proxy", true, "The URL of a proxy, or none"),
    ("ca_file", false, "A private CA's certificates"),
];

#[derive(Subcommand)]
pub enum Verb {
    /// Add a channel for alerts, and send it a test. Give a secret as - to keep it out of the shell's history
    Add {
        /// The channel's name
        #[arg(value_parser = |name: &str| check_name("channel", name).map(|()| name.to_owned()))]
        name: String,
        /// The service
        #[arg(value_name = "TYPE", value_parser = PossibleValuesParser::new(TYPES))]
        kind: String,
        /// Use it for recovery notices only
        #[arg(long)]
        no_alerts: bool,
        /// telegram, ntfy: take messages, commands and taps from it; with no --chat-id, finds your chat
        #[arg(long)]
        listen: bool,
        /// How long a delivery may take
        #[arg(long, value_name = "DUR")]
        timeout: Option<String>,
        #[command(flatten)]
        print: Json,
        #[command(flatten)]
        keys: Keys,
    },
    /// Show the channels
    #[command(visible_alias = "ls")]
    List(Json),
    /// Send a test message
    Test {
        /// The channel's name [default: all that reach a person]
        name: Option<String>,
        #[command(flatten)]
        print: Json,
    },
    /// Remove a channel, and the secrets that add stored for it
    #[command(visible_aliases = ["rm", "delete"])]
    Remove {
        /// The channel's name
        name: String,
        #[command(flatten)]
        print: Json,
    },
}

pub struct Keys(ArgMatches);

impl clap::Args for Keys {
    fn augment_args(command: Command) -> Command {
        command.args(KEYS.map(|(key, _, help)| {
            let flag = Arg::new(key).long(key.replace('_', "-")).aliases(Some(key).filter(|key| key.contains('_')));
            let action = if key == "headers" { ArgAction::Append } else { ArgAction::Set };
            flag.help(help).help_heading("Channel keys").value_name("VALUE").allow_negative_numbers(true).action(action)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Keys {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.clone_from(matches);
        Ok(())
    }
}

pub fn run(paths: &Paths, verb: Verb) -> Result<Status> {
    let before = Config::load(&Paths { config_required: false, ..paths.clone() })?;
    match verb {
        Verb::List(print) => list(paths, &before, print.json),
        Verb::Add { name, kind, no_alerts, listen, timeout, print, keys } => {
            let plain = |key, text| Setting { key, entry: None, text, is_secret: false };
            let mut settings = vec![plain("type", kind.clone())];
            settings.extend(keys.settings(&kind)?.into_iter().chain(timeout.map(|text| plain("timeout", text))));
            if listen {
                ensure!(["telegram", "ntfy"].contains(&kind.as_str()), "only telegram and ntfy can listen");
                if kind == "telegram" && !settings.iter().any(|setting| ["chat_id", "endpoint"].contains(&setting.key))
                {
                    ensure!(!before.channels.contains_key(&name), "a channel {name} is configured already");
                    settings.push(plain("chat_id", find_chat(paths, &name, &settings)?.to_string()));
                }
                settings.push(plain("listen", "true".to_owned()));
            }
            let needs_a_topic = kind == "ntfy" && !no_alerts && !has_a_topic(&mut settings);
            if needs_a_topic {
                settings.push(Setting { key: "topic", entry: None, text: topic::make_up()?, is_secret: true });
            }
            let config = add(paths, &before, &name, &settings, !no_alerts, print.json)?;
            if needs_a_topic && !print.json {
                topic::show(config.require_channel(&name)?);
            }
            let status = test(paths, &config, &name, print.json);
            return reschedule(paths, &before, &config, print.json).and(status);
        }
        Verb::Test { name, print } => {
            notify_channels::reach_out_as_the_jobs_do(paths);
            return notify_channels::test(Courier { paths, config: &before }, name, print.json);
        }
        Verb::Remove { name, print } => {
            before.require_channel(&name)?;
            let config = edit_channels::remove(paths, &before, &name)?;
            match print.json {
                true => print_json(&json!({"removed": name, "alerts_to": config.alerts.to})),
                false => text::say(format_args!("Removed {name}. {}", where_alerts_go(&config))),
            }
            chats::forget(&paths.dir, &name)?;
            reschedule(paths, &before, &config, print.json)?;
        }
    }
    Ok(Status::Fine)
}

impl Keys {
    /// A secret that the type cannot do without is asked for at a terminal.
    fn settings(&self, kind: &str) -> Result<Vec<Setting>> {
        let given = |key: &str| self.0.get_many::<String>(key).into_iter().flatten().cloned().collect::<Vec<_>>();
        let needed = match kind {
            "telegram" => "token",
            "lark" | "feishu" if !given("app_id").is_empty() => "app_secret",
            "slack" | "discord" if !given("channel").is_empty() => "token",
            "slack" | "discord" if !given("token").is_empty() => "",
            "command" | "desktop" | "agent" | "ntfy" => "",
            _ => "url",
        };
        let mut settings = Vec::new();
        for (key, is_secret, _) in KEYS {
            let is_asked_for = key == needed && given(key).is_empty() && std::io::stdin().is_terminal();
            for typed in given(key).into_iter().chain(is_asked_for.then(|| "-".to_owned())) {
                let (entry, text) = match key {
                    "headers" => typed
                        .split_once('=')
                        .map(|(name, text)| (Some(name), text))
                        .context("--headers takes NAME=VALUE")?,
                    _ => (None, typed.as_str()),
                };
                let text = match key {
                    _ if text == "-" => read_secret(entry.unwrap_or(key))?,
                    "ca_file" => super::keys::absolute(text)?,
                    _ => text.to_owned(),
                };
                settings.push(Setting {
                    key,
                    entry: entry.map(str::to_owned),
                    is_secret: is_secret && text != "none",
                    text,
                });
            }
        }
        Ok(settings)
    }
}

fn find_chat(paths: &Paths, name: &str, settings: &[Setting]) -> Result<i64> {
    notify_channels::reach_out_as_the_jobs_do(paths);
    let channel = edit_channels::on_trial(paths, name, settings)?;
    pairing::find_owner(&Bot::of(&channel).context("it has no bot")?, |bot, code| {
        let link = format!("https://t.me/{bot}?start={code}");
        let picture = text::qr::draw(&link).filter(|_| std::io::stderr().is_terminal()).unwrap_or_default();
        eprintln!(
            "{picture}\nSend the code {code} to @{bot} in a private chat, or open {link}\nWhoever sends it first can run commands on this machine. Waiting..."
        );
    })
}

/// `hb-listen` is scheduled only if a channel listens.
fn reschedule(paths: &Paths, before: &Config, after: &Config, json: bool) -> Result<()> {
    match crate::install::record(&paths.dir) {
        _ if before.listens() == after.listens() => Ok(()),
        Some(_) if !json => setup::install(paths, None, None, false),
        _ => {
            after
                .listens()
                .then(|| text::warn("`watchchain install` schedules hb-listen, and `watchchain run` runs it"));
            Ok(())
        }
    }
}

/// A topic's link that was given as the `url` becomes the topic.
fn has_a_topic(settings: &mut [Setting]) -> bool {
    let is_given = |settings: &[Setting]| settings.iter().any(|setting| ["topic", "endpoint"].contains(&setting.key));
    if !is_given(settings) {
        let links = settings.iter_mut().filter(|it| it.key == "url" && pasted::ntfy_topic(&it.text).is_some());
        links.for_each(|link| link.key = "topic");
    }
    is_given(settings)
}

fn read_secret(what: &str) -> Result<String> {
    let line = match std::io::stdin().is_terminal() {
        true => terminal::ask_hidden(&format!("The {what} (it is not shown)")),
        false => std::io::stdin().lines().next().unwrap_or(Ok(String::new())),
    };
    let line = line
        .with_context(|| format!("cannot read the {what}"))?
        .trim_matches(|edge: char| edge.is_whitespace() || edge == '\u{feff}')
        .to_owned();
    ensure!(!line.is_empty(), "no {what} was given");
    Ok(line)
}

fn add(
    paths: &Paths,
    before: &Config,
    name: &str,
    settings: &[Setting],
    takes_alerts: bool,
    json: bool,
) -> Result<Config> {
    // A machine with no desktop would fail at each alert for ever.
    let defaults = Vec::from_iter((desktop::is_available() && name != DESKTOP).then(|| DESKTOP.to_owned()));
    let config = edit_channels::add(paths, before, name, settings, takes_alerts.then_some(defaults))?;
    if !json {
        let secrets = config.env_file.as_ref().filter(|_| settings.iter().any(|setting| setting.is_secret));
        let secrets = secrets.map(|path| format!(", with its secrets in {}", path.display())).unwrap_or_default();
        text::say(format_args!("Added {name} to {}{secrets}.\n{}", paths.config.display(), where_alerts_go(&config)));
    }
    Ok(config)
}

fn test(paths: &Paths, config: &Config, name: &str, json: bool) -> Result<Status> {
    if config.require_channel(name)?.lacks_endpoint() {
        text::warn(format_args!("{name} was not tested, since it has no endpoint of its own"));
        json.then(|| print_json(&json!({"messages": []})));
        return Ok(Status::Fine);
    }
    notify_channels::reach_out_as_the_jobs_do(paths);
    let status = notify_channels::test(Courier { paths, config }, Some(name.to_owned()), json)?;
    if status != Status::Fine {
        text::warn(format_args!(
            "{name} is kept; `watchchain channel test {name}` tries again, and `watchchain channel remove {name}` takes it out"
        ));
    }
    Ok(status)
}

fn where_alerts_go(config: &Config) -> String {
    format!(
        "Alerts go to {}.",
        if config.alerts.to.is_empty() { "nobody".to_owned() } else { config.alerts.to.join(", ") }
    )
}

fn list(paths: &Paths, config: &Config, json: bool) {
    let failing = failing::peek(&paths.dir).channels;
    let channels = config.channels.iter().map(|(name, channel)| {
        (name, channel.kind, config.alerts.to.contains(name), failing.get(name).map(|fault| &fault.cause))
    });
    if json {
        let shown = channels
            .map(|(name, kind, alerts, error)| json!({"name": name, "type": kind, "alerts": alerts, "error": error}));
        return print_json(&json!({"channels": shown.collect::<Vec<_>>()}));
    }
    let rows = channels.map(|(name, kind, alerts, error)| {
        vec![
            name.clone(),
            kind.to_owned(),
            if alerts { "yes" } else { "no" }.to_owned(),
            error.cloned().unwrap_or_default(),
        ]
    });
    show_table(&["CHANNEL", "TYPE", "ALERTS", "FAILING"], &rows.collect::<Vec<_>>());
}
